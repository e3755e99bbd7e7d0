"""`fidctl.minimize`: a campaign from Python, in scipy's manner."""

import inspect
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from fidctl import registry
from fidctl.blackboxes.dispatch import Dispatcher
from fidctl.campaign.api import habits
from fidctl.campaign.api.arguments import (
    Ranges,
    Scenarios,
    known_constraints,
    levels,
    output_tables,
    scenario_tables,
    variable_tables,
)
from fidctl.campaign.api.follower import Follower
from fidctl.campaign.api.programs import Programs, with_functions
from fidctl.campaign.api.result import Result, result_of
from fidctl.campaign.changes.edits import Verdict
from fidctl.campaign.files.campaign import Campaign, build_campaign
from fidctl.campaign.record.checks import Checker
from fidctl.campaign.record.identity import simulator_parts
from fidctl.campaign.steps.lifecycle import Choices, open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.campaign.watcher import watching
from fidctl.errors import InputError
from fidctl.method import seeds
from fidctl.method.budget import Slice
from fidctl.method.calls import Key
from fidctl.method.health import failed_start
from fidctl.method.scenarios.layout import layout_of
from fidctl.storage.folder import Folder
from fidctl.storage.revisions import Revisions

# The outputs until the first call has shown them. A scatter is refused without a constraint.
_PROVISIONAL = ["objective", "constraint"]


def minimize(
    fun: Callable[..., Any] | None = None,
    x0: ArrayLike | None = None,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    *,
    bounds: Ranges | None = None,
    constraints: Any = (),
    fidelities: Sequence[float | str] = (1.0,),
    max_cost: float | None = None,
    max_evaluations: int | None = None,
    integrality: ArrayLike | None = None,
    outputs: Sequence[str | Mapping[str, Any]] | None = None,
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
    variables: Sequence[Mapping[str, Any]] | None = None,
    parameters: Mapping[str, Sequence[Any]] | None = None,
    results: str | os.PathLike[str] | None = None,
    target: float | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool | None = None,
    restarts: bool = False,
    asynchronous: bool | None = None,
    retries: int = 0,
    depends: Sequence[str | os.PathLike[str]] = (),
    tolerance: float = 1e-6,
    fresh: bool = False,
    retry_failed: bool = False,
    simulator: Verdict | None = None,
    noisy: bool = False,
    scope: str = "auto",
    confidence: float = 0.95,
    scenarios: Scenarios | None = None,
    analyses: Mapping[str, Callable[..., Any] | Mapping[str, Any]] | None = None,
    min_yield: float | None = None,
    title: str | None = None,
    accept: Sequence[str] = (),
    hess: Any = None,
    hessp: Any = None,
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
    correlations: Sequence[Sequence[str | float]] = (),
) -> Result:
    """Minimize `fun(x, fidelity, *args)`, which returns the objective, then constraints `<= 0`.

    With a `directory`, the same call resumes or continues the run. `fun` runs in this process
    unless `timeout` or `workers` is given. Arguments that are not listed here mean what the keys of
    the same name mean in a campaign file.

    Args:
        fun: The simulator. It gets `x` as an array, and `parameters` and a noisy call's `seed` as
            keywords. With one fidelity it may be SciPy's `fun(x, *args)`.
        x0: The start point. Without one, the search starts from the best sample.
        bounds: As in scipy: `Bounds`, or a `(lower, upper)` pair for each variable.
        constraints: Those known without a call: formulas as in a campaign file, or SciPy's
            `LinearConstraint`, `NonlinearConstraint` and dictionaries. They are computed thousands
            of times, so a constraint that needs the simulator belongs among `outputs`.
        method: Ignored, as are `jac`, `hess`, `hessp` and `tol`, so that SciPy's calls run.
        options: SciPy's. `maxfev` or `maxiter` stands for `max_evaluations`, and `disp` for
            `progress`.
        integrality: A flag for each variable that is an integer.
        variables: A campaign file's tables as dictionaries, in place of `bounds` and `integrality`.
        outputs: Each output's type, or its table as a dictionary. Without it, the first call shows
            how many constraints there are.
        scenarios: As in a campaign file: a list of dictionaries, a table's file, or a dictionary
            of lists for every combination. `fun` gets one scenario's values as keywords, and its
            name as `scenario` if it has that parameter.
        analyses: By name, in place of `fun`: a function that gives the outputs which name it. Or a
            dictionary with that `function`, and its own `fidelities`, `parameters` or `timeout`.
        samples: The campaign file's `sampling.size`.
        callback: Called after each trial point with the best `x`, or with a `Result` if its
            parameter is named `intermediate_result`. Raising `StopIteration` ends the search.
            Unlike in SciPy, `success` still says whether a feasible point was found.
        progress: Whether to show progress. By default, on a terminal and in a notebook.
        fresh: As `fidctl run --fresh`.
        retry_failed: As `fidctl run --retry-failed`.
        simulator: "same" or "changed", as `fidctl run --simulator`.

    Returns:
        The best point that is feasible at fidelity 1, and how the search went.

    Raises:
        InputError: An argument is wrong. No call has been made.
        FidctlError: The simulator or the folder is broken. Every finished call is kept.
    """
    if not callable(callback or print):
        raise InputError(f"callback must be a function, but is {callback!r:.60}.")
    if simulator not in (None, "same", "changed"):
        raise InputError(f'simulator must be "same" or "changed", but is {simulator!r:.60}.')
    written = scenario_tables(scenarios)
    programs = Programs(fun, analyses, written, outputs)
    functions = programs.bound(args, jac, fidelities, parameters, noisy)
    most = habits.budget_of(options, method=method, jac=jac, hess=hess, hessp=hessp, tol=tol)
    progress = (options or {}).get("disp") if progress is None else progress
    tables = variable_tables(x0, bounds, integrality, variables)
    formulas, known = known_constraints(constraints, tables)
    raw = {
        "title": title,
        "variables": tables,
        "constraints": formulas,
        "correlations": correlations,
        "scenarios": written,
        "analyses": programs.tables,
        "blackbox": {
            "function": programs.label,
            "noisy": noisy,
            "accept": accept if isinstance(accept, str) else list(accept),
            "stream": stream or inspect.isgeneratorfunction(fun),
            "depends": [os.fspath(name) for name in depends],
        }
        | levels(fidelities, parameters)
        | {"timeout": timeout, "version": version, "retries": retries, "tolerance": tolerance},
        "sampling": {
            "size": samples,
            "workers": workers,
            "results": results and os.fspath(results),
        },
        "control": {"policy": policy, "epsilon": epsilon},
        "search": {"solver": solver, "seed": seed, "workers": workers, "target": target}
        | {
            "max_cost": max_cost,
            "max_evaluations": most if max_evaluations is None else max_evaluations,
        }
        | {
            "restarts": restarts,
            "asynchronous": asynchronous,
            "scope": scope,
            "confidence": confidence,
            "min_yield": min_yield,
        },
    }

    def campaign_with(roles: Sequence[str | Mapping[str, Any]], **sections: Any) -> Campaign:
        whole = raw | {"outputs": output_tables(roles)} | sections
        campaign = build_campaign(
            whole, Path.cwd(), "fidctl.minimize", known=known, blind=programs.blind
        )
        return replace(campaign, spec=with_functions(campaign.spec, functions, workers))

    has_scatter = any(table.get("scatter") is not None for table in tables)
    first = (
        campaign_with(outputs)
        if outputs
        else campaign_with(_PROVISIONAL[: 1 + has_scatter], sampling={"size": samples})
    )
    path, share = Path(directory or tempfile.mkdtemp(prefix="fidctl-run-")), Slice()
    try:
        with watching(Follower(callback, progress, share)) as follower:
            campaign = (
                first if outputs else campaign_with(_roles(first, Folder(path, may_be_new=True)))
            )
            follower.problem = campaign.problem
            with open_job(campaign, path, share, Choices(fresh, retry_failed, simulator)) as job:
                run_steps(job)
    except BaseException as error:
        if not directory and not any(path.glob("*/*/*/*.parquet")):
            shutil.rmtree(path, ignore_errors=True)
        elif not isinstance(error, InputError) or not directory:
            _say_where(error, path)
        raise
    result = result_of(job, temporary=not directory, stopped=share.cancelled)
    if not directory:  # the folder lasts as long as the result does
        weakref.finalize(result, shutil.rmtree, path, ignore_errors=True)
    return result


def _say_where(error: BaseException, path: Path) -> None:
    text = (
        f"Every finished call is kept in {path}. To go on, call minimize with "
        f"directory={str(path)!r}."
    )
    error.directory = path  # type: ignore[attr-defined]
    if isinstance(error, KeyboardInterrupt):
        error.args = (text,)
    else:
        error.add_note(text)


def _roles(campaign: Campaign, folder: Folder) -> list[str]:
    """The outputs of this function's last run, or else as many as its first call gives.

    That call is like any other: it obeys the timeout, is recorded, and is reused by the run.
    """
    problem, blackbox = campaign.problem, campaign.settings.blackbox
    if problem.stream:
        raise InputError('A stream needs outputs=["objective", "constraint", ...].')
    revisions, parts = Revisions(folder), simulator_parts(campaign)
    known = revisions.find(parts, blackbox.version)
    for run in sorted(folder.runs(), key=lambda run: run.opened, reverse=True):
        before = run.settings["blackbox"]
        same = (before.get("function"), before.get("version")) == (
            blackbox.function,
            blackbox.version,
        )
        code = "the code of the function"
        revision = revisions.all.get(run.revision or "")
        if same and (
            known
            or not (revision and revision.parts)
            or revision.parts.get(code) == parts.get(code)
        ):
            return [
                role
                for name, role in run.names.outputs.items()
                if not run.names.output(name).implied
            ]
    checker = Checker(folder, campaign, (known or revisions.draft(parts, blackbox.version)).id)
    is_opened = campaign.has_opening and not campaign.opens_with_a_sweep
    x, ladder = campaign.opening[0] if is_opened else (campaign.allowed(problem.middle), [1.0])
    with closing(Dispatcher(campaign.spec, problem)) as runner:
        for fidelity, seed in _first_calls(campaign, folder, ladder):
            case = layout_of(problem).cases[0]
            request = Key(x, fidelity, seed, case).request(afresh=True)
            call = checker.keep(runner.call(request), "first call")
            if call.trace.by_name or "LookupError: it returned" in (call.error or ""):
                raise InputError(
                    'A function that returns a dictionary needs outputs=[{"name": ..., '
                    '"type": ...}].'
                )
            if call.ok or call.trace.printed:
                return ["objective", *["constraint"] * (len(call.trace.printed or [0]) - 1)]
    raise failed_start(call)


def _first_calls(
    campaign: Campaign, folder: Folder, ladder: Sequence[float]
) -> Iterator[tuple[float, int | None]]:
    """The fidelities and seeds to try in turn. A rerun leaves out the seeds that have failed."""
    tried = seeds.START_ATTEMPTS * len(folder.checks())
    for fidelity in dict.fromkeys([*ladder, 1.0]):
        if not campaign.problem.noisy:
            yield fidelity, None
            continue
        offered = seeds.for_samples(campaign.settings.sampling.seed, fidelity, 0)
        yield from (
            (fidelity, seed) for seed in islice(offered, tried, tried + seeds.START_ATTEMPTS)
        )
