"""fidctl demo."""

import json
import shlex
import sys
from dataclasses import replace
from pathlib import Path

from fidctl.campaign.files.template import write_new
from fidctl.campaign.steps.order import RunOrder
from fidctl.cli.run_commands import runner
from fidctl.cli.summaries import closing_summary
from fidctl.cli.terminal import table
from fidctl.registry import BASE_CASE
from fidctl.storage.curves import cost_to_reach, read_curves
from fidctl.storage.folder import Folder
from fidctl.storage.summary import RunSummary

BASE_SECONDS = 25.0
CAMPAIGN = """\
# The lightest steel cantilever that is strong and stiff enough. The fidelity is the mesh.
[blackbox]
builtin = "beam"

[search]
max_cost = 6  # seconds of simulation
"""


def demo(directory: Path, as_json: bool, with_prefect: bool) -> None:
    Folder(directory, may_be_new=True)
    file = directory / "beam.toml"
    if not file.exists():
        write_new(file, CAMPAIGN)
    order = RunOrder(str(file.absolute()), str(directory.absolute()))
    with runner(with_prefect) as campaigns:
        print("1 of 2: the base case, NOMAD with every point on the finest mesh", file=sys.stderr)
        policy, solver = BASE_CASE
        base = campaigns.run(replace(order, policy=policy, solver=solver, max_cost=BASE_SECONDS))
        print("2 of 2: fidctl, which looks on coarse meshes first", file=sys.stderr)
        ours = campaigns.run(order)
    query = "SELECT outcome, count(*), sum(cost) FROM evaluations GROUP BY ALL"
    commands = [
        ["run", str(file), "--dir", str(directory), "--max-cost", "12"],
        ["sql", str(directory), query],
        ["report", str(directory)],
    ]
    print(
        _steps(ours),
        closing_summary(ours),
        _comparison(Folder(directory), base, ours),
        "Try next:\n" + "\n".join(f"  fidctl {shlex.join(words)}" for words in commands),
        sep="\n\n",
        file=sys.stderr if as_json else sys.stdout,
    )
    if as_json:
        print(json.dumps(ours.as_json()))


def _steps(run: RunSummary) -> str:
    calls = ", ".join(f"{count} at fidelity {f:g}" for f, (count, _) in run.calls.items())
    return (
        f"fidctl first sampled {run.sampled} points, most of them on the coarsest mesh alone.\n"
        f"Its search then made these calls, where fidelity 1 is the finest mesh: {calls}."
    )


def _comparison(folder: Folder, base: RunSummary, ours: RunSummary) -> str:
    if not (base.best and ours.best):
        return "A run found no feasible point, so there is nothing to compare."
    curves = read_curves(folder, [base, ours])
    mass = max(base.minimized, ours.minimized)
    costs = [cost_to_reach(curves[run.run_id], mass) for run in (base, ours)]
    rows = [
        (name, f"{run.minimized:.2f}", f"{run.counted_cost:.1f}", f"{cost:.1f}")
        for name, run, cost in zip(("base case", "fidctl"), (base, ours), costs, strict=True)
    ]
    ratio = costs[0] / costs[1]
    verdict = f"{ratio:.1f} times cheaper" if ratio >= 1 else f"{1 / ratio:.1f} times dearer"
    header = ("", "Best mass, kg", "Seconds simulated", f"Seconds to reach {mass:.2f} kg")
    return f"Saving against the base case: fidctl was {verdict} here\n{table(header, rows)}"
