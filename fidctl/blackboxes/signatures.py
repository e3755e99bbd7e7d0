"""What a user's function can be called with."""

import inspect
import re
from collections.abc import Callable, Iterable
from typing import Any

_FIDELITY_LIKE = re.compile(r"(?i).*fid.*|_+|f|phi|level|accuracy|resolution")


def accepts(function: Callable[..., Any], keyword: str) -> bool:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # a built-in may have no signature
        return False
    return keyword in parameters or any(p.kind == p.VAR_KEYWORD for p in parameters.values())


def binds(function: Callable[..., Any], count: int, keywords: Iterable[str] = ()) -> bool:
    """Whether it takes so many positional arguments, beside these keywords."""
    try:
        inspect.signature(function).bind(*range(count), **dict.fromkeys(keywords))
    except TypeError:
        return False
    except ValueError:  # no signature
        pass
    return True


def takes_fidelity(
    function: Callable[..., Any], arguments: int, keywords: list[str], several: bool
) -> bool:
    """Whether it is `f(x, fidelity, *args)`, and not SciPy's `f(x, *args)`.

    If both would do, a list of several fidelities decides, and else its second parameter's name.
    """
    ours, theirs = (binds(function, arguments + own, keywords) for own in (2, 1))
    if ours != theirs or several:
        return ours or not theirs
    try:
        second = [*inspect.signature(function).parameters.values()][:2][-1]
    except (ValueError, IndexError):
        return True
    if second.kind == second.VAR_POSITIONAL:
        return not arguments
    return not ours or bool(_FIDELITY_LIKE.fullmatch(second.name))
