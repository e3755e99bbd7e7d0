"""`fidctl.minimize`: a campaign from Python, in scipy's manner."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from fidctl import registry
from fidctl.campaign.api import function_campaign
from fidctl.campaign.api.arguments import Ranges, Scenarios
from fidctl.campaign.api.result import Result
from fidctl.campaign.changes.edits import Verdict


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
    return function_campaign.run(locals())
