"""Best objective against cost."""

import math

from fidctl.storage.database import Database
from fidctl.storage.folder import Folder
from fidctl.storage.points import cell
from fidctl.storage.summary import RunSummary

# At each improvement: the cost that the budget has counted so far, and the minimized objective.
Curve = list[tuple[float, float]]


def curves_from(database: Database, summaries: list[RunSummary]) -> dict[str, Curve]:
    rows = database.rows(
        """
        WITH spent AS (
            SELECT run_id, step, sum(sum(cost)) OVER (PARTITION BY run_id ORDER BY step) AS so_far
            FROM sub_evaluations GROUP BY run_id, step
        )
        SELECT run_id, so_far, y
        FROM (SELECT run_id, step, y FROM evaluations WHERE outcome = 'improved')
        ASOF JOIN spent USING (run_id, step) ORDER BY run_id, step
        """
    )
    curves: dict[str, Curve] = {}
    for summary in summaries:
        names, before = summary.run.names, summary.cost_before
        objective = names.output(names.objective)
        curves[summary.run_id] = [
            (before + row["so_far"], objective.inside(cell(row["y"], objective.name)))
            for row in rows
            if row["run_id"] == summary.run_id
        ]
    return curves


def read_curves(folder: Folder, runs: list[RunSummary]) -> dict[str, Curve]:
    only = {run.run_id for run in runs}
    with Database(folder, ("evaluations", "sub_evaluations"), only) as database:
        database.require_whole()
        return curves_from(database, runs)


def cost_to_reach(curve: Curve, objective: float) -> float:
    return next((cost for cost, value in curve if value <= objective), math.inf)


def best_within(curve: Curve, budget: float) -> float:
    return min((value for cost, value in curve if cost <= budget), default=math.inf)
