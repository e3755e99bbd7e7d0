"""fidctl plan."""

import json
from dataclasses import asdict
from pathlib import Path

from fidctl.campaign.steps.plan import Interval, make_plan
from fidctl.cli.terminal import plain, table
from fidctl.errors import InputError
from fidctl.storage.folder import Folder


def plan(directory: Path, epsilons: list[float], more: list[str], as_json: bool) -> None:
    try:
        epsilons = [*epsilons, *map(float, more)]
    except ValueError:
        raise InputError(f"--epsilon takes numbers, but got: {' '.join(more)}") from None
    result = make_plan(Folder(directory), epsilons)
    if as_json:
        print(json.dumps(asdict(result)))
        return
    predictions = result.predictions
    print(
        f"{result.usable} of {result.sampled} samples pass the a priori constraints and have a "
        f"result; {result.feasible} are feasible.\n\nThe paper's method, with 95% intervals"
    )
    rows = [
        (
            p.epsilon,
            _percent(p.cost_share),
            "{:.0%} to {:.0%}".format(*p.cost_share_in_search),
            _percent(p.wrongly_stopped),
        )
        for p in predictions
    ]
    header = ("Epsilon", "Cost of a sample", "Of a point in a search", "Feasible wrongly stopped")
    print(table(header, rows))
    print(
        "Costs are against the base case. Budget by the range for a search, whose points are "
        "better than samples and so go to fidelity 1 more often."
    )
    if names := list(predictions[0].assignment):
        print("\nThe assignment B: the fidelity at which each constraint is judged")
        columns = ["Constraint", *(f"epsilon {p.epsilon:g}" for p in predictions)]
        print(table(columns, [(n, *(p.assignment[n] for p in predictions)) for n in names]))
    remarks = [f"At epsilon {p.epsilon:g}: {remark}" for p in predictions for remark in p.remarks]
    for remark in [*remarks, *result.remarks]:
        print(f"\n{plain(remark)}")


def _percent(interval: Interval | None) -> str:
    return "unknown" if interval is None else "{:.0%} ({:.0%} to {:.0%})".format(*interval)
