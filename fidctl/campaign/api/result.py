"""What `minimize` returns."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.optimize import OptimizeResult

from fidctl.campaign.job import Job
from fidctl.errors import InputError
from fidctl.loading import load_object
from fidctl.method.problem import Problem
from fidctl.storage.database import Database, literal, name
from fidctl.storage.descriptions import Best
from fidctl.storage.folder import Folder
from fidctl.storage.rows import row_point

STOPPED_BY_CALLBACK = 99  # scipy's status for it


class Result(OptimizeResult):
    """The best point, in the user's own values. Without a feasible one, its numbers are NaN.

    Attributes:
        x: The point, as `fun` gets it.
        fun: Its objective; an array if there are several, and then `x` is the most balanced point.
        constr: Its constraints, in their order. The known ones come last.
        error: The standard error of `fun`; 0 without noise.
        constr_error: The same for `constr`.
        replications: The number of calls that those are means of.
        confidence: With noise, how sure it is that every constraint holds in the mean.
        front: A result for each point of the front, by its first objective.
        x_error: For a fit, each variable's standard error. It is NaN for a discrete one.
        correlation: For a fit, the variables' correlations.
        undetermined: For a fit, the names of the variables that the data cannot determine.
        variables: The point by name, with integers as `int` and choices as text.
        outputs: Its outputs by name.
        scenarios: With scenarios: each one's outputs by name. `fun` and `constr` are over them all.
        governing: With scenarios: the worst one of each objective and constraint, by name.
        success: Whether a feasible point was found; with noise, at the confidence asked.
        status: 0 with a feasible point, 1 without, 2 with one that is not shown to be feasible,
            and 99 if the callback ended the search.
        message: Why the search ended.
        nfev: The number of trial points, and so is `nit`. With scenarios, sweeps' worth of calls.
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
        own = [*["seed"] * run.names.noisy, *["scenario", "analysis"] * run.names.is_split]
        taken = {n.lower() for n in columns.values()}
        columns |= {
            n: f"call_{n}" if n in taken else n
            for n in ("fidelity", "status", "cost", "error", *own)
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

    def __repr__(self) -> str:
        count = len(self.get("front", ()))
        shown = {key: value for key, value in self.items() if key != "front"}
        # SciPy cannot print an empty dict.
        shown |= {
            key: "{}" for key, value in shown.items() if isinstance(value, dict) and not value
        }
        if "scenarios" in shown:
            shown["scenarios"] = f"{len(self['scenarios'])} scenarios"
        return repr(OptimizeResult(shown, **({"front": f"{count} points"} if count > 1 else {})))

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (dict(self),)


def point_result(problem: Problem, point: Best | None, **more: Any) -> Result:
    x = row_point(problem, {"x": point.x}) if point else [np.nan] * len(problem.variables)
    y = point.y if point else {}
    spread = (point.errors or dict.fromkeys(y, 0.0)) if point else {}
    values, errors = (
        np.array([cells.get(o.name) for o in problem.outputs], float) for cells in (y, spread)
    )
    aims, limited = list(problem.objectives), list(problem.constraints)
    return Result(
        x=np.array(x),
        fun=values[aims] if aims[1:] else float(values[aims[0]]),
        constr=values[limited],
        error=errors[aims] if aims[1:] else float(errors[aims[0]]),
        constr_error=errors[limited],
        replications=point.replications if point else 0,
        confidence=point.confidence if point else None,
        variables=point.x if point else {},
        outputs=y,
        **_over_scenarios(problem, point),
        **{"success": point is not None, **more},
    )


def _over_scenarios(problem: Problem, point: Best | None) -> dict[str, Any]:
    if not problem.scenarios:
        return {}
    return {
        "scenarios": point.scenarios if point else {},
        "governing": point.governing if point else {},
    }


def _fit_fields(problem: Problem, fit: dict[str, Any] | None) -> dict[str, Any]:
    names, errors = [v.name for v in problem.variables], (fit or {}).get("errors", {})
    places, correlation = [names.index(name) for name in errors], np.full((len(names),) * 2, np.nan)
    correlation[np.ix_(places, places)] = (fit or {}).get("correlations", 0.0)
    return {
        "x_error": np.array([errors.get(name, np.nan) for name in names]),
        "correlation": correlation,
        "undetermined": (fit or {}).get("undetermined", []),
    }


def result_of(job: Job, temporary: bool, stopped: bool) -> Result:
    summary, problem = job.summary(), job.campaign.problem
    best, is_over = summary.best, summary.status == "finished"
    going = "`callback` raised `StopIteration`." if stopped else "The search is not over."
    result = point_result(
        problem,
        best,
        success=summary.is_sure,
        status=STOPPED_BY_CALLBACK
        if stopped and not is_over
        else 0
        if summary.is_sure
        else 2
        if best
        else 1,
        message=summary.explanation
        if is_over
        else " ".join(filter(None, [summary.run.noise, going, *summary.caveats])),
        front=[point_result(problem, point, success=summary.is_sure) for point in summary.front],
        nfev=summary.evaluations,
        nit=summary.evaluations,
        cost=summary.sampling_cost + summary.search_cost,
        assignment=summary.run.assignment,
        run_id=summary.run_id,
        directory=None if temporary else job.folder.path,
        **(_fit_fields(problem, summary.run.fit) if problem.is_fit else {}),
    )
    if temporary:
        object.__setattr__(result, "_scratch", job.folder.path)
    return result
