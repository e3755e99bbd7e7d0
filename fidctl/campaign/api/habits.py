"""SciPy's ways of calling `minimize`, in fidctl's terms."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fidctl.blackboxes.callables import WithArguments
from fidctl.blackboxes.signatures import accepts, binds, takes_fidelity
from fidctl.errors import InputError

_BUDGETS = ("maxfev", "maxfun", "maxiter")


def simulator_of(
    fun: Callable[..., Any],
    args: Any,
    jac: Any,
    fidelities: Sequence[Any],
    parameters: list[str],
    noisy: bool,
) -> WithArguments:
    """`fun` may be ours, `fun(x, fidelity, *args)`, or SciPy's, `fun(x, *args)`."""
    arguments = tuple(args) if isinstance(args, tuple | list) else (args,)
    several = len(fidelities) > 1
    keywords = [*parameters, *["seed"] * (noisy and accepts(fun, "seed"))]
    with_fidelity = takes_fidelity(fun, len(arguments), keywords, several)
    name = getattr(fun, "__name__", "fun").replace("<lambda>", "fun")
    if not binds(fun, 1 + with_fidelity + len(arguments), keywords):
        wanted = ", ".join(["x", "fidelity", *["*args"] * bool(arguments), *keywords])
        raise InputError(
            f"{name} cannot be called as {name}({wanted}). Change it, or args and parameters."
        )
    if several and not with_fidelity and not parameters:
        raise InputError(
            f"{name} takes no fidelity, but fidelities lists {len(fidelities)}. Write "
            f"def {name}(x, fidelity), or leave fidelities out."
        )
    return WithArguments(fun, arguments, with_fidelity, with_gradient=jac is True)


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
