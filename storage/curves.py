"""Best objective against cost."""

import math

from fidctl.storage.database import Database
from fidctl.storage.descriptions import RunDescription
from fidctl.storage.folder import Folder

Curve = list[tuple[float, float]]  # at each improvement: the search's cost so far, the objective


def curves_from(database: Database, runs: list[RunDescription]) -> dict[str, Curve]:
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
    for run in runs:
        objective = run.names.objective.lower()
        curves[run.id] = [
            (row["so_far"], next(v for key, v in row["y"].items() if key.lower() == objective))
            for row in rows
            if row["run_id"] == run.id
        ]
    return curves


def read_curves(folder: Folder, runs: list[RunDescription]) -> dict[str, Curve]:
    only = {run.id for run in runs}
    with Database(folder, ("evaluations", "sub_evaluations"), only) as database:
        database.require_whole()
        return curves_from(database, runs)


def cost_to_reach(curve: Curve, objective: float) -> float:
    return next((cost for cost, value in curve if value <= objective), math.inf)


def best_within(curve: Curve, budget: float) -> float:
    return min((value for cost, value in curve if cost <= budget), default=math.inf)
