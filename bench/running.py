"""Run a benchmark's campaigns. They are ordinary ones, so it resumes and can be queried."""

import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from fidctl.bench.cases import BASE, METHODS, Case
from fidctl.bench.results import TOLERANCES, Row
from fidctl.campaign.campaign import Campaign, build_campaign
from fidctl.campaign.job import open_job
from fidctl.campaign.steps import run_directly
from fidctl.storage.curves import Curve, best_within, cost_to_reach, read_curves
from fidctl.storage.summary import RunSummary


@dataclass(frozen=True)
class Selection:
    case: Case
    methods: list[str]
    seeds: range
    budget: float


def campaign_for(
    selection: Selection, method: str, seed: int, target: float | None
) -> Campaign | None:
    """None where the method would only repeat another."""
    case, chosen = selection.case, METHODS[method]
    raw = {**case.sections, "control": chosen.control}
    raw["search"] = chosen.search | {"seed": seed, "max_cost": selection.budget, "target": target}
    if chosen.control["policy"] == "paper" or "sampling" in raw:
        samples = {"size": case.paper_samples, "seed": 0 if case.slow else seed}
        raw["sampling"] = raw.get("sampling", {}) | samples
    if chosen.needs_clock and build_campaign(case.sections, Path.cwd()).problem.cost is not None:
        return None
    campaign = build_campaign(raw, Path.cwd())
    if campaign.problem.cost is not None:  # it counts its own cost, and is too quick to isolate
        campaign = replace(campaign, spec=replace(campaign.spec, inline=True))
    return campaign


def run_case(
    selection: Selection, directory: Path, stop_at_target: bool, say: Callable[[str], None]
) -> Iterator[list[Row]]:
    """The rows of each method in turn. The base case runs first, and fixes the targets."""
    case, budget = selection.case, selection.budget

    def run(method: str, seed: int, target: float | None) -> tuple[RunSummary, Curve] | None:
        campaign = campaign_for(selection, method, seed, target)
        if campaign is None:
            return None
        folder = directory / (case.name if case.slow else f"{case.name}/seed-{seed}")
        with open_job(campaign, folder, strict=case.slow) as job:
            run_directly(job)
        summary = job.summary()
        curve = read_curves(job.folder, [summary.meta])[summary.run_id]
        say(f"{case.name}, {method}, seed {seed}: {best_within(curve, budget):.6g}")
        return summary, curve

    base = [result for seed in selection.seeds if (result := run(BASE, seed, None))]
    target = statistics.median_low(best_within(curve, budget) for _, curve in base)
    first = statistics.median_low(curve[0][1] if curve else math.inf for _, curve in base)
    # With no feasible base case, any feasible point is the target.
    targets = [
        target + tau * (first - target) if target < math.inf else 1e300 for tau in TOLERANCES
    ]
    for method in dict.fromkeys([BASE, *selection.methods]):
        goal = targets[-1] if stop_at_target else None
        results = base if method == BASE else [run(method, s, goal) for s in selection.seeds]
        yield [
            _row(selection, method, *result, targets) for result in results if result is not None
        ]


def _row(
    selection: Selection, method: str, summary: RunSummary, curve: Curve, targets: list[float]
) -> Row:
    budget = selection.budget
    within = [(cost, value) for cost, value in curve if cost <= budget]
    return Row(
        problem=selection.case.name,
        method=method,
        seed=summary.meta["seed"],
        budget=budget,
        target=targets[-1],
        sampling=summary.sampling_cost,
        spent=min(summary.search_cost, budget),
        final=best_within(curve, budget),
        cut_short=summary.meta["ending"] == "target",
        costs=tuple(cost_to_reach(within, target) for target in targets),
    )
