"""fidctl check."""

import shlex
import sys
from contextlib import closing
from pathlib import Path

from fidctl.blackboxes.simulator import Simulator
from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.steps.methods import check_method
from fidctl.cli.terminal import printable, table, warn
from fidctl.errors import SimulatorError
from fidctl.method.calls import Call, Request
from fidctl.method.sampling import climb_sample, sampling_range
from fidctl.method.endings import explain_infeasible


def check(file: Path) -> None:
    campaign = load_campaign(file)
    check_method(campaign)
    problem = campaign.problem
    middle = [sum(sampling_range(v, 1e-9, centred=True)) / 2 for v in problem.variables]
    x, where = problem.snap(problem.start or middle), "start point" if problem.start else "middle"
    print(f"{file} is valid. Calling {campaign.spec.label} at the {where}.", flush=True)
    calls: list[Call] = []
    with closing(Simulator(campaign.spec, problem)) as simulator:
        simulator.check()

        def call_at(request: Request) -> Call:
            print(f"Fidelity {request.fidelity:g} ...", file=sys.stderr, flush=True)
            calls.append(simulator.call(request))
            return calls[-1]

        climb_sample(problem, x, call_at)
    header = ["Fidelity", "Status", "Cost", *(output.name for output in problem.outputs)]
    print(table(header, [(c.fidelity, c.status.value, f"{c.cost:.3g}", *c.y) for c in calls]))
    last = calls[-1]
    if last.ok and problem.feasible(last.y):
        print(f"The {where} is feasible at fidelity 1.")
    elif last.ok:
        print(explain_infeasible(problem, last).replace("start point", where))
    if len(calls) > 1 and last.ok and not problem.stream and calls[0].cost > last.cost / 2:
        warn("The lowest fidelity costs over half as much as the highest: there is little to save.")
    if errors := [call.error for call in calls if call.error]:
        sys.stdout.flush()
        raise SimulatorError(
            printable(f"{len(errors)} of {len(calls)} calls failed.\n{errors[-1]}")
        )
    print(f"Next: fidctl run {shlex.quote(str(file))}")
