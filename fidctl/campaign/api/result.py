"""What `minimize` returns."""

import os
import shutil
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.optimize import OptimizeResult

from fidctl.campaign.steps.job import Job
from fidctl.errors import InputError
from fidctl.loading import load_object
from fidctl.method.problem import Problem
from fidctl.storage.database import Database, literal, name
from fidctl.storage.folder import Folder
from fidctl.storage.rows import row_point

STOPPED_BY_CALLBACK = 99  # scipy's status for it


class Result(OptimizeResult):
    """The best point, in the user's own values. Without a feasible one, its numbers are NaN.

    Attributes:
        x: The point, as `fun` gets it.
        fun: Its objective.
        constr: Its constraints, in their order.
        variables: The point by name, with integers as `int` and choices as text.
        outputs: Its outputs by name.
        success: Whether a feasible point was found.
        status: 0 with a feasible point, 1 without, and 99 if the callback ended the search.
        message: Why the search ended.
        nfev: The number of trial points.
        cost: Of all calls, samples included.
        assignment: The lowest fidelity at which each constraint can stop a point.
        run_id: The run's id in the folder.
        directory: The campaign folder, if one was given.
    """

    def _folder(self) -> Folder:
        if not (path := self.get("directory") or vars(self).get("_scratch")):
            raise InputError("This result has no folder. Give minimize a directory.")
        return Folder(path)

    def history(self) -> pa.Table:
        """A row for each call that the run rests on, in order. `.to_pandas()` makes a data frame.

        Its columns are the variables and outputs by name, then `fidelity`, `status`, `cost` and
        `error`. Where a variable or an output has such a name, that column is `call_cost` or the
        like.
        """
        folder = self._folder()
        run = folder.run(self.run_id).description
        owners = ", ".join(map(literal, [run.id, run.sample_id, *run.inherits]))
        columns = {f"x.{name(n)}": n for n in run.names.variables}
        columns |= {
            f"y.{name(n)}": f"output_{n}" if n in columns.values() else n for n in run.names.outputs
        }
        taken = {n.lower() for n in columns.values()}
        columns |= {
            n: f"call_{n}" if n in taken else n for n in ("fidelity", "status", "cost", "error")
        }
        with Database(folder, ("calls",)) as database:
            rows = database.rows(
                f"SELECT {', '.join(f'{source} AS {name(n)}' for source, n in columns.items())} "
                f"FROM calls WHERE owner_id IN ({owners}) AND source <> 'set_aside' "
                "AND NOT (reused AND cost = 0) ORDER BY ended NULLS FIRST, step"
            )
        return pa.table({n: [row[n] for row in rows] for n in columns.values()})

    def report(self, path: str | os.PathLike[str] | None = None) -> Path:
        """Write the HTML report, by default as `report.html` in the folder, or else here."""
        # The report is built on this package, and matplotlib is slow to import.
        write = load_object("fidctl.report.page:write_report", Path.cwd())
        return write(self._folder(), Path(path or Path(self.get("directory") or "", "report.html")))

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (dict(self),)


def point_result(
    problem: Problem, x: dict[str, Any] | None, y: dict[str, float | None], **more: Any
) -> Result:
    point = row_point(problem, {"x": x}) if x else [np.nan] * len(problem.variables)
    values = np.array([y.get(output.name) for output in problem.outputs], dtype=float)
    return Result(
        x=np.array(point),
        fun=float(values[problem.objective]),
        constr=values[list(problem.constraints)],
        variables=x or {},
        outputs=y,
        success=x is not None,
        **more,
    )


def result_of(job: Job, temporary: bool, stopped: bool) -> Result:
    summary = job.summary()
    best, stopped = summary.best, stopped and summary.status != "finished"
    result = point_result(
        job.campaign.problem,
        best.x if best else None,
        best.y if best else {},
        status=STOPPED_BY_CALLBACK if stopped else 0 if best else 1,
        message="`callback` raised `StopIteration`." if stopped else summary.explanation,
        nfev=summary.evaluations,
        cost=summary.sampling_cost + summary.search_cost,
        assignment=summary.run.assignment,
        run_id=summary.run_id,
        directory=None if temporary else job.folder.path,
    )
    if temporary:  # it lasts as long as the result does
        object.__setattr__(result, "_scratch", job.folder.path)
        weakref.finalize(result, shutil.rmtree, job.folder.path, ignore_errors=True)
    return result
