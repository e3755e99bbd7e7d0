"""fidctl check and fidctl verify."""

import shlex
import sys
from pathlib import Path

from fidctl.blackboxes.spec import Spec
from fidctl.campaign.files.campaign import default_folder, load_campaign
from fidctl.campaign.record import verification
from fidctl.campaign.steps.methods import check_method, remarks_on
from fidctl.cli.own_points import simulator_of
from fidctl.cli.terminal import plain, printable, table, warn
from fidctl.decks import templates
from fidctl.errors import InputError, SimulatorError
from fidctl.flows.dask_clusters import check_cluster, walltime_remark
from fidctl.method.calls import Call
from fidctl.method.cases import Case
from fidctl.method.endings import explain_infeasible
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import layout_of, view_of
from fidctl.storage.folder import Folder

_DECK_LINES = 60  # of a longer deck, only the lines that were filled are shown


def check(file: Path, directory: Path | None) -> None:
    campaign = load_campaign(file)
    check_method(campaign)
    check_cluster(campaign)
    problem, folder = campaign.problem, Folder(directory or default_folder(file), may_be_new=True)
    x, where = campaign.allowed(problem.middle), "start point" if problem.start else "middle"
    for remark in filter(None, [*remarks_on(campaign), walltime_remark(campaign)]):
        print(plain(remark))
    if campaign.spec.is_asked:
        print(f"{file} is valid. It has no command and no function, so you run the calls yourself.")
        print(f"Next: fidctl ask {shlex.quote(str(file))}")
        return
    print(f"{file} is valid. Calling {campaign.spec.label} at the {where}.", flush=True)
    for case in layout_of(problem).first_cases:
        _show_decks(campaign.spec.each[case.analysis], view_of(problem, case), x)
    calls = verification.check_point(
        campaign,
        folder,
        x,
        lambda f: print(f"Fidelity {problem.label(f)} ...", file=sys.stderr, flush=True),
    )
    print(_table_of(problem, calls))
    last = calls[-1]
    if places := {k: place for call in calls for k, place in call.trace.places.items()}:
        label = view_of(problem, last.case).label(last.fidelity)
        print(f"\nWhere each output was found, at fidelity {label}")
        print(table(("Output", "Found in"), places.items()), end="\n\n")
    if problem.is_split:
        count = len(layout_of(problem).cases)
        print(f"Each analysis has run in one scenario. A sweep of them all takes {count} calls.")
    elif last.ok and problem.feasible(last.y):
        print(f"The {where} is feasible at fidelity 1.")
    elif last.ok:
        print(plain(explain_infeasible(problem, last).replace("start point", where)))
    for doubt in dict.fromkeys(filter(None, (call.trace.warning for call in calls))):
        warn(doubt)
    alike = [call for call in calls if call.case == last.case]
    if len(alike) > 1 and last.ok and not problem.stream and alike[0].cost > last.cost / 2:
        warn("The lowest fidelity costs over half as much as the highest: there is little to save.")
    if errors := [call.error for call in calls if call.error]:
        sys.stdout.flush()
        raise SimulatorError(
            printable(f"{len(errors)} of {len(calls)} calls failed.\n{errors[-1]}")
        )
    print(f"Next: fidctl run {shlex.quote(str(file))}")


def _table_of(problem: Problem, calls: list[Call]) -> str:
    own = [kind for kind in Case._fields if any(getattr(call.case, kind) for call in calls)]
    header = [*map(str.title, own), "Fidelity", "Status", "Cost"]
    rows = [
        (
            *(getattr(call.case, kind) for kind in own),
            view_of(problem, call.case).label(call.fidelity),
            call.status.value,
            f"{call.cost:.3g}",
            *call.values,
        )
        for call in calls
    ]
    return table([*header, *(output.name for output in problem.outputs)], rows)


def _show_decks(spec: Spec, problem: Problem, x: Point) -> None:
    values = spec.values(problem, x, 1.0)
    for name, deck in spec.decks.items():
        before, after = (
            d.decode(errors="replace").splitlines() for d in (deck, templates.fill(deck, values))
        )
        whole, unchanged = len(after) <= _DECK_LINES, set(before)
        which = "" if whole else ", the lines that were filled"
        print(f"\n{plain(name)} at fidelity 1{plain(problem.case.in_brackets)}{which}:")
        for number, line in enumerate(after, 1):
            if whole or line not in unchanged:
                print(f"{' ' if line in unchanged else '>'}{number:4} | {plain(line.expandtabs())}")
    if spec.decks:
        print(flush=True)


def verify(file: Path, directory: Path | None) -> None:
    campaign, folder = load_campaign(file), Folder(directory or default_folder(file))
    if campaign.spec.is_asked:
        raise InputError(
            "fidctl verify needs a command or a function, to run the best point again."
        )
    print("Running the best point again, at fidelity 1 ...", file=sys.stderr, flush=True)
    is_remote = bool(campaign.settings.cluster and campaign.settings.cluster.search)
    with simulator_of(campaign, folder, is_remote) as blackbox:
        found = verification.verify(campaign, folder, blackbox)
    problem = campaign.problem
    print(f"The best point of run {found.run_id}")
    print(
        table(("Variable", "Value"), [(k, str(v)) for k, v in problem.named(found.now.x).items()])
    )
    rows = zip(problem.outputs, found.recorded.values, found.now.values, strict=True)
    print(
        table(
            ("Output", "Recorded", "Now"),
            [(o.name, *(v and f"{v:.12g}" for v in vs)) for o, *vs in rows],
        ),
        flush=True,
    )
    if found.replications > 1 and not found.faults:
        print(
            f"Verified by {found.replications} replications with new seeds: they agree with "
            "the recorded means, and no constraint is shown to be broken."
        )
        return
    if found.faults:
        cure = " The next fidctl run keeps the old calls apart, and searches on from this point."
        raise SimulatorError(
            printable(
                "It is not the recorded answer: "
                f"{'; '.join(found.faults)}.{found.advice or cure * found.now.ok}"
            )
        )
    print(f"Verified: it is feasible, and agrees within {campaign.settings.blackbox.tolerance:g}.")
