"""A fit for the page: each curve at the best point, beside its data."""

from dataclasses import dataclass

from fidctl.method.cases import WHOLE, Case
from fidctl.method.curves import Curve, Measured
from fidctl.method.scenarios.layout import layout_of, view_of
from fidctl.storage.database import Database, literal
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
            "SELECT x, ended, scenario, analysis FROM calls WHERE fidelity = 1 AND status = 'ok' "
            "AND curves IS NOT NULL ORDER BY ended"
        )
        wanted = [*run.best.x.values()]
        latest = {
            Case(row["scenario"], row["analysis"]): row["ended"]
            for row in points
            if [v for v in row["x"].values() if v is not None] == wanted
        }
        curves: dict[str, Curve] = {}
        for case in latest.keys() & (layout_of(problem).cases if problem.is_split else [WHOLE]):
            (row,) = database.rows(
                "SELECT curves FROM calls WHERE fidelity = 1 AND curves IS NOT NULL AND "
                f"ended = '{latest[case]}' AND scenario IS NOT DISTINCT FROM "
                f"{literal(case.scenario)} AND analysis IS NOT DISTINCT FROM "
                f"{literal(case.analysis)} LIMIT 1"
            )
            found = renamed(view_of(problem, case), row_curves(row["curves"]))
            curves |= {curve.name: curve for curve in found}
    fits = (problem.outputs[j] for j in problem.fits)
    return [Overlay(curves[fit.name], fit.data) for fit in fits if fit.data and fit.name in curves]
