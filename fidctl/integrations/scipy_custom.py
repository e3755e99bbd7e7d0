"""A custom method for `scipy.optimize.minimize`."""

import inspect
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from fidctl.campaign.api.minimize import minimize
from fidctl.campaign.api.result import STOPPED_BY_CALLBACK, Result


def scipy_method(
    fun: Callable[..., Any], x0: ArrayLike, args: tuple[Any, ...] = (), **options: Any
) -> Result:
    """Pass it as `method`. `options` may hold any argument of `fidctl.minimize`.

    With `fidelities` among them, `fun` is called as `fun(x, fidelity, *args)`. As in SciPy, a
    callback that raises `StopIteration` gives `success=False` and status 99.
    """
    own = {
        name: options.pop(name)
        for name in inspect.signature(minimize).parameters
        if name in options
    }
    if getattr(own.get("jac"), "__self__", None) is fun and hasattr(fun, "fun"):
        # For jac=True, SciPy wraps `fun` in a cache that knows a call by its x alone.
        fun, own["jac"] = fun.fun, True
    if "fidelities" not in own:
        fun = _OfThePointAlone(fun)
    result = minimize(fun, x0, args, options=options, **own)
    result.success &= result.status != STOPPED_BY_CALLBACK
    return result


class _OfThePointAlone:
    """Whatever its signature would allow, SciPy's function gets no fidelity."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function
        self.__qualname__ = self.__name__ = getattr(function, "__qualname__", "fun")
        self.__signature__ = inspect.signature(self.__call__)

    def __call__(self, x: Any, fidelity: float, *args: Any) -> Any:
        return self.__wrapped__(x, *args)
