"""`fidctl.minimize`: a campaign from Python, in scipy's manner."""

import inspect
import os
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from fidctl import registry
from fidctl.blackboxes.function import flatten
from fidctl.blackboxes.simulator import Simulator
from fidctl.campaign.files.campaign import Campaign, build_campaign
from fidctl.campaign.steps.job import Job, open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.campaign.steps.recalling import PYTHON_FUNCTION
from fidctl.errors import InputError, SimulatorError
from fidctl.method.calls import Request
from fidctl.storage.folder import Folder
from fidctl.storage.records import CallLog

Ranges: TypeAlias = Bounds | Sequence[tuple[float | None, float | None]]


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike | None,
    *,
    bounds: Ranges | None = None,
    fidelities: Sequence[float] = (1.0,),
    max_cost: float | None = None,
    max_evaluations: int | None = None,
    args: tuple[Any, ...] = (),
    integrality: ArrayLike | None = None,
    outputs: Sequence[str] | None = None,
    stream: bool = False,
    policy: str = registry.DEFAULT_POLICY,
    solver: str | None = None,
    epsilon: float = 0.05,
    seed: int = 0,
    samples: int | None = None,
    workers: int = 1,
    timeout: float | None = None,
    directory: str | os.PathLike[str] | None = None,
    version: str | None = None,
) -> OptimizeResult:
    """Minimize `fun(x, fidelity, *args)`, which returns the objective, then constraints `<= 0`.

    `outputs` gives each output's type, as in a campaign file; without it, the first call shows how
    many constraints there are. With a `directory`, the same call resumes or continues the run.
    `fun` runs in this process unless `timeout` or `workers` is given. docs/python.md has the rest.

    The result has `x`, `fun`, `constr`, `success`, `message`, `nfev`, `cost`, `assignment`,
    `run_id` and `directory`. Without a feasible point, `success` is false and `fun` is NaN.
    """
    if not callable(fun):
        raise InputError(f"fun must be a function of (x, fidelity), but is {fun!r:.60}.")
    name = PYTHON_FUNCTION + getattr(fun, "__qualname__", type(fun).__name__)
    stream = stream or inspect.isgeneratorfunction(fun)
    blackbox = {"function": name, "fidelities": list(fidelities), "stream": stream}
    raw = {
        "variables": _variables(x0, bounds, integrality),
        "blackbox": blackbox | {"timeout": timeout, "version": version},
        "sampling": {"size": samples, "workers": workers},
        "control": {"policy": policy, "epsilon": epsilon},
        "search": {"solver": solver, "seed": seed, "workers": workers, "max_cost": max_cost}
        | {"max_evaluations": max_evaluations},
    }

    def campaign_with(roles: Sequence[str]) -> Campaign:
        named = [
            {"name": "f" if r == "objective" else f"c{j}", "type": r} for j, r in enumerate(roles)
        ]
        named = [entry | {"name": "cost"} if entry["type"] == "cost" else entry for entry in named]
        campaign = build_campaign(raw | {"outputs": named}, Path.cwd(), "fidctl.minimize")
        function = (lambda x, fidelity: fun(x, fidelity, *args)) if args else fun
        spec = replace(campaign.spec, function=function, inline=timeout is None and workers == 1)
        return replace(campaign, spec=spec)

    with ExitStack() as stack:
        folder = directory or stack.enter_context(tempfile.TemporaryDirectory(prefix="fidctl-"))
        roles, first = outputs or _recorded_roles(folder, name, version), None
        if roles is None:
            first = _FirstCall(campaign_with(["objective"]))
            roles = ["objective", *["constraint"] * (len(first.values) - 1)]
        with open_job(campaign_with(roles), folder) as job:
            if first:
                first.keep(job)
            run_steps(job)
        return _result(job, directory)


def _variables(
    x0: ArrayLike | None, bounds: Ranges | None, integrality: ArrayLike | None
) -> list[dict[str, Any]]:
    if x0 is None and bounds is None:
        raise InputError("fidctl.minimize needs x0, or bounds to sample a start point in.")
    sides: tuple[Any, ...]
    try:
        if bounds is None or isinstance(bounds, Bounds):
            sides = (bounds.lb, bounds.ub) if bounds else (None, None)
        else:
            sides = tuple(zip(*bounds, strict=True))
        columns = [np.atleast_1d(np.array(c, dtype=float)) for c in (x0, *sides, integrality)]
        starts, lowers, uppers, integers = (c.tolist() for c in np.broadcast_arrays(*columns))
        return [
            {"name": f"x{i}", "type": "integer" if integer > 0 else "real"}
            | {k: v for k, v in {"start": start, "lower": lower, "upper": upper}.items() if v == v}
            for i, (start, lower, upper, integer) in enumerate(
                zip(starts, lowers, uppers, integers, strict=True)
            )
        ]
    except (TypeError, ValueError) as error:
        raise InputError(
            "x0, bounds and integrality must each have one entry for each variable, with bounds as "
            f"scipy's Bounds or as (lower, upper) pairs: {error}"
        ) from error


def _recorded_roles(
    directory: str | os.PathLike[str], function: str, version: str | None
) -> list[str] | None:
    for run in reversed(Folder(directory, may_be_new=True).runs()):
        blackbox = run.settings["blackbox"]
        if (blackbox.get("function"), blackbox.get("version")) == (function, version):
            return list(run.names.outputs.values())
    return None


class _FirstCall:
    """The call that shows how many outputs there are. It is kept, so it is not paid for twice."""

    def __init__(self, campaign: Campaign) -> None:
        problem, function = campaign.problem, campaign.spec.function
        assert callable(function)
        if problem.stream:
            raise InputError('A stream needs outputs=["objective", "constraint", ...].')
        middle = [np.nan_to_num(sum(v.bounds) / 2, posinf=0, neginf=0) for v in problem.variables]
        cheap = campaign.settings.control.policy == registry.DEFAULT_POLICY
        self._request = Request(
            problem.start or problem.snap(middle), problem.fidelities[cheap - 1]
        )
        began = time.monotonic()
        try:
            answer = function(np.array(self._request.x), self._request.fidelity)
            self._seconds = time.monotonic() - began
            if isinstance(answer, Mapping):
                raise TypeError("return the objective and the constraints in a list")
            self.values = flatten(answer, [])
        except Exception as error:
            raise SimulatorError(
                f"fun failed at its first point, {list(self._request.x)}, at fidelity "
                f"{self._request.fidelity:g}: {type(error).__name__}: {error}"
            ) from error

    def keep(self, job: Job) -> None:
        spec = replace(job.campaign.spec, function=lambda *_: self.values, inline=True)
        call = Simulator(spec, job.campaign.problem).call(self._request)
        log = CallLog(job.run, "sub_evaluations", job.campaign.problem)
        log.set_aside(replace(call, cost=self._seconds), "first call")


def _result(job: Job, directory: str | os.PathLike[str] | None) -> OptimizeResult:
    summary, problem = job.summary(), job.campaign.problem
    best = summary.best
    names = [problem.outputs[j].name for j in problem.constraints]
    ending = "The solver ended." if summary.run.ending == "solver" else "The budget is spent."
    return OptimizeResult(
        x=np.array(list(best.x.values()) if best else [np.nan] * len(problem.variables), float),
        fun=best.objective if best else np.nan,
        constr=np.array([best.y[name] if best else np.nan for name in names], float),
        success=best is not None,
        status=0 if best else 1,
        message=ending if best else f"{ending} No feasible point was found.",
        nfev=summary.evaluations,
        cost=summary.sampling_cost + summary.search_cost,
        assignment=summary.as_json()["assignment"],
        run_id=summary.run_id,
        directory=job.folder.path if directory else None,
    )
