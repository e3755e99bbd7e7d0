"""Best objective against cost."""

import math
from typing import Any

from fidctl.storage.database import Database
from fidctl.storage.folder import Folder

Curve = list[tuple[float, float]]  # at each improvement: the search's cost so far, the objective


def curves_from(database: Database, runs: list[dict[str, Any]]) -> dict[str, Curve]:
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
    for meta in runs:
        roles = meta["names"]["outputs"]
        objective = next(name for name in roles if roles[name] == "objective").lower()
        curves[meta["id"]] = [
            (row["so_far"], next(v for key, v in row["y"].items() if key.lower() == objective))
            for row in rows
            if row["run_id"] == meta["id"]
        ]
    return curves


def read_curves(folder: Folder, runs: list[dict[str, Any]]) -> dict[str, Curve]:
    only = {meta["id"] for meta in runs}
    with Database(folder, ("evaluations", "sub_evaluations"), only) as database:
        database.require_whole()
        return curves_from(database, runs)


def cost_to_reach(curve: Curve, objective: float) -> float:
    return next((cost for cost, value in curve if value <= objective), math.inf)


def best_within(curve: Curve, budget: float) -> float:
    return min((value for cost, value in curve if cost <= budget), default=math.inf)
