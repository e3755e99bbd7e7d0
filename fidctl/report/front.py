"""A front for the page: where each design is drawn, and the hypervolume against cost."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from matplotlib.ticker import MaxNLocator

from fidctl.method import pareto
from fidctl.storage.database import Database, literal
from fidctl.storage.descriptions import Best
from fidctl.storage.points import cell
from fidctl.storage.summary import RunSummary

MOST_STEPS = 40  # at which the hypervolume is computed


@dataclass(frozen=True)
class Axis:
    name: str
    maximize: bool
    ticks: list[tuple[float, float]]  # each value, and its place in per cent
    places: list[float]  # of the front's points


@dataclass(frozen=True)
class FrontSection:
    points: list[Best]
    panels: list[tuple[Axis, Axis]]  # one for each pair of objectives
    growth: list[tuple[float, float]]  # cost, and the share of today's hypervolume

    @property
    def outlook(self) -> str:
        if len(self.growth) < 2:
            return "Too early to say."
        before = [share for cost, share in self.growth if cost <= 0.75 * self.growth[-1][0]]
        gain = 1 - max(before, default=0.0)
        verdict = "Probably" if gain > 0.01 else "Probably little"
        return (
            f"{verdict}: the last quarter of the cost added {100 * gain:.2g}% of the hypervolume."
        )


def front_of(database: Database, run: RunSummary) -> FrontSection | None:
    names = run.run.names.having("objective")
    if len(names) < 2 or not run.front:
        return None
    axes = [_axis(run, name) for name in names]
    return FrontSection(run.front, list(combinations(axes, 2)), _growth(database, run))


def _axis(run: RunSummary, name: str) -> Axis:
    values = np.array([point.y[name] for point in run.front], dtype=float)
    room = 0.06 * (np.ptp(values) or abs(values[0]) or 1.0)
    low, high = values.min() - room, values.max() + room
    ticks = [t for t in MaxNLocator(5).tick_values(low, high) if low <= t <= high]
    places = (100 * (np.r_[ticks, values] - low) / (high - low)).round(2).tolist()
    pairs = list(zip(map(float, ticks), places, strict=False))
    return Axis(name, run.run.names.output(name).maximize, pairs, places[len(ticks) :])


def _growth(database: Database, run: RunSummary) -> list[tuple[float, float]]:
    """With noise no call improves the front, so there is no such curve."""
    problem, own = run.run.names.problem(), f"run_id = {literal(run.run_id)}"
    outputs = [problem.outputs[j] for j in problem.objectives]
    rows = database.rows(
        "WITH spent AS (SELECT step, sum(sum(cost)) OVER (ORDER BY step) AS so_far FROM "
        f"sub_evaluations WHERE {own} GROUP BY step) SELECT so_far, y FROM (FROM evaluations "
        f"WHERE outcome = 'improved' AND {own}) ASOF JOIN spent USING (step) ORDER BY step"
    )
    known = database.rows(
        f"SELECT 0 AS so_far, y FROM inherited WHERE fidelity = 1 AND binding AND {own}"
    )
    rows = [r for r in known if problem.feasible(problem.inside(tuple(r["y"].values())))] + rows
    if problem.noisy or not rows:
        return []
    values, final = (
        np.array([[o.inside(cell(y, o.name)) for o in outputs] for y in cells])
        for cells in ([row["y"] for row in rows], [point.y for point in run.front])
    )
    reference = pareto.reference_point(problem, final)
    whole = pareto.hypervolume(final, reference) or 1.0
    ends = np.unique(np.linspace(0, len(rows) - 1, MOST_STEPS).round().astype(int)).tolist()
    fronts = (values[: k + 1][pareto.undominated(values[: k + 1])] for k in ends)
    shares = [pareto.hypervolume(front, reference) / whole for front in fronts]
    costs = [run.cost_before + rows[k]["so_far"] for k in ends]
    return [*zip(costs, shares, strict=True), (run.counted_cost, shares[-1])]
