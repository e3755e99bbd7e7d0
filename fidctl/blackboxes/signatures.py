"""What a user's function can be called with."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from inspect import Parameter
from typing import Any, Literal

from fidctl.errors import InputError
from fidctl.method.cases import SCENARIO

Passing = Literal["position", "keyword", "none"]  # how a function gets the fidelity

KEYWORD = "fidelity"
_NAMED_FOR_IT = re.compile(r"(?i)(?:.*_)?fid(?:elity)?(?:_.*)?")
_MAY_BE_IT = re.compile(r"(?i)_+|f|phi|level|accuracy|resolution|mesh|cells|grid")


def accepts(function: Callable[..., Any], keyword: str) -> bool:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # a built-in may have no signature
        return False
    return keyword in parameters or any(p.kind == p.VAR_KEYWORD for p in parameters.values())


def wanted_conditions(function: Callable[..., Any], conditions: Iterable[str]) -> list[str]:
    """The names of those of a scenario's that it takes.

    `**keywords` gets the scenario's own name only where there is nothing else to give.
    """
    names = list(conditions)
    taken = [name for name in names if accepts(function, name)]
    if (
        SCENARIO in taken
        and len(names) > 1
        and SCENARIO not in inspect.signature(function).parameters
    ):
        taken.remove(SCENARIO)
    return taken


def parameters_for(
    function: Callable[..., Any], parameters: Mapping[str, Any], analysis: str | None
) -> dict[str, Any]:
    """Return those that the function is given. One of several analyses takes what it needs."""
    return {
        name: value
        for name, value in parameters.items()
        if analysis is None or name == KEYWORD or accepts(function, name)
    }


def further_parameters(function: Callable[..., Any]) -> list[str]:
    """Return the names of its parameters, but for the point and the fidelity."""
    try:
        names = list(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # a built-in may have no signature
        return []
    return [name for name in names[1:] if not is_named_for_fidelity(name)]


def binds(function: Callable[..., Any], count: int, keywords: Iterable[str] = ()) -> bool:
    """Whether it takes so many positional arguments, beside these keywords."""
    try:
        inspect.signature(function).bind(*range(count), **dict.fromkeys(keywords))
    except TypeError:
        return False
    except ValueError:  # no signature
        pass
    return True


def is_named_for_fidelity(name: str) -> bool:
    return bool(_NAMED_FOR_IT.fullmatch(name))


def fidelity_passing(
    function: Callable[..., Any], arguments: int, keywords: Sequence[str], listed: Sequence[Any]
) -> Passing:
    """Whether it is `f(x, fidelity, *args)`, SciPy's `f(x, *args)`, or has a keyword for it.

    A parameter with a default is the function's own, unless it is plainly meant for the fidelity.
    `listed` are the fidelities as the user lists them.
    """
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # a built-in may have no signature
        return "position"
    is_wanted = list(listed) != [1]  # the user has fidelities, so something must get them
    ours, theirs = (binds(function, arguments + own, keywords) for own in (2, 1))
    later = [p.name for p in parameters[1:] if p.kind == p.KEYWORD_ONLY or p is not parameters[1]]
    if KEYWORD in later and binds(function, arguments + 1, [*keywords, KEYWORD]):
        return "keyword"
    if not (ours and theirs):
        return "none" if theirs else "position"
    second = parameters[:2][-1]
    if second.kind == second.VAR_POSITIONAL:
        return "position" if is_wanted or not arguments else "none"
    if is_named_for_fidelity(second.name):
        return "position"
    if second.default is Parameter.empty:
        return "position" if is_wanted else "none"
    # As in f(x, mesh="fine"), whose default is one of the fidelities.
    is_listed = isinstance(second.default, int | float | str) and second.default in listed
    is_distinctive = is_listed and second.default != 1
    is_likely = _MAY_BE_IT.fullmatch(second.name) and (is_listed or second.default is None)
    return "position" if is_wanted and (is_distinctive or is_likely) else "none"


def require_a_fidelity(function: Callable[..., Any], passing: Passing, listed: int) -> None:
    """Refuse a function that takes no fidelity, though several are listed."""
    if listed > 1 and passing == "none":
        name = getattr(function, "__name__", "fun").replace("<lambda>", "fun")
        raise InputError(
            f"{name} takes no fidelity, but fidelities lists {listed}. A parameter with a default "
            f'is not taken for it, unless it is named "{KEYWORD}". Write def {name}(x, fidelity), '
            "or leave fidelities out."
        )


def call_with(
    function: Callable[..., Any],
    passing: Passing,
    x: Any,
    fidelity: Any,
    arguments: Sequence[Any],
    keywords: dict[str, Any],
) -> Any:
    if passing == "position":
        return function(x, fidelity, *arguments, **keywords)
    if passing == "keyword":
        return function(x, *arguments, **keywords, **{KEYWORD: fidelity})
    return function(x, *arguments, **keywords)
