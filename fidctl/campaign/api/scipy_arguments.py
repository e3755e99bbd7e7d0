"""SciPy's ways of calling `minimize`, in fidctl's terms."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fidctl.blackboxes.callables import WithArguments
from fidctl.blackboxes.signatures import accepts, binds, fidelity_passing, require_a_fidelity
from fidctl.errors import InputError

_BUDGETS = ("maxfev", "maxfun", "maxiter")


def simulator_of(
    fun: Callable[..., Any],
    args: Any,
    jac: Any,
    fidelities: Sequence[Any],
    parameters: list[str],
    noisy: bool,
    conditions: Sequence[str] = (),
) -> WithArguments:
    """`fun` may be ours, `fun(x, fidelity, *args)`, or SciPy's, `fun(x, *args)`."""
    arguments = tuple(args) if isinstance(args, tuple | list) else (args,)
    keywords = [*parameters, *conditions, *(["seed"] if noisy and accepts(fun, "seed") else [])]
    passing = fidelity_passing(fun, len(arguments), keywords, fidelities)
    if passing == "position" and not binds(fun, 2 + len(arguments), keywords):
        name = getattr(fun, "__name__", "fun").replace("<lambda>", "fun")
        wanted = ", ".join(["x", "fidelity", *(["*args"] if arguments else []), *keywords])
        raise InputError(
            f"{name} cannot be called as {name}({wanted}). Change it, or args and parameters."
        )
    if not parameters:
        require_a_fidelity(fun, passing, len(fidelities))
    return WithArguments(fun, arguments, passing, with_gradient=jac is True)


def budget_of(options: Mapping[str, Any] | None, **unused: Any) -> int | None:
    """The most trial points that `options` allows. The user is told of what has no effect."""
    options = dict(options or {})
    idle = [name for name, value in unused.items() if value is not None and value is not False]
    idle += [f'options["{name}"]' for name in options if name not in (*_BUDGETS, "disp")]
    if idle:
        logging.getLogger("fidctl").warning(
            "fidctl has its own method, which uses no derivatives, so it ignores "
            f"{', '.join(idle)}. To end a search sooner, give max_evaluations, max_cost or target."
        )
    return next((int(options[name]) for name in _BUDGETS if options.get(name)), None)
