"""A fit for the page: each curve at the best point, beside its data."""

from dataclasses import dataclass

from fidctl.method.curves import Curve, Measured
from fidctl.storage.database import Database
from fidctl.storage.folder import Folder
from fidctl.storage.old_calls import renamed
from fidctl.storage.rows import row_curves
from fidctl.storage.summary import RunSummary


@dataclass(frozen=True)
class Overlay:
    curve: Curve
    data: Measured


def overlays(folder: Folder, run: RunSummary) -> list[Overlay]:
    """The best call may be one that an earlier run made."""
    problem = run.run.names.problem()
    if not (problem.fits and run.best):
        return []
    owners = {run.run_id, run.run.sample_id, *run.run.inherits}
    with Database(folder, ("calls",), only=owners) as database:
        points = database.rows(
            "SELECT x, ended FROM calls WHERE fidelity = 1 AND status = 'ok' AND curves IS NOT NULL"
        )
        wanted = [*run.best.x.values()]
        ends = [
            row["ended"]
            for row in points
            if [v for v in row["x"].values() if v is not None] == wanted
        ]
        rows = (
            database.rows(
                "SELECT curves FROM calls WHERE fidelity = 1 AND curves IS NOT NULL AND "
                f"ended = '{max(ends)}' LIMIT 1"
            )
            if ends
            else []
        )
    curves = renamed(problem, row_curves(rows[0]["curves"])) if rows else ()
    data = [problem.outputs[j].data for j in problem.fits]
    return [Overlay(curve, own) for curve, own in zip(curves, data, strict=False) if own]
