"""The correlations between scatters, as a campaign states them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fidctl.errors import suggestion
from fidctl.method.problem import Variable
from fidctl.method.scatter import Correlation, correlation_matrix
from fidctl.tables.text import folded

_EXAMPLE = 'correlations = [["r1", "r2", 0.9]]'
_ROUNDING = 1e-9  # of an eigenvalue


def correlations_of(
    written: Any, variables: Sequence[Variable], mistakes: list[str]
) -> tuple[Correlation, ...]:
    """They are in order, so that another order of writing them is the same problem."""
    if not (isinstance(written, list | tuple) and all(map(_is_an_entry, written))):
        mistakes.append(
            f"correlations should list two names and a number for each pair, as in {_EXAMPLE}, "
            f"but is {written!r:.60}."
        )
        return ()
    found: dict[tuple[int, int], float] = {}
    for *names, value in written:
        try:
            first, second = sorted(_position(name, variables) for name in names)
            if first == second:
                raise ValueError("it names one variable twice. Name two.")
            if not -1 <= value <= 1:
                raise ValueError(f"{value:g} is no correlation. Give one from -1 to 1.")
            if found.setdefault((first, second), float(value)) != value:
                raise ValueError("the pair has another correlation too. Keep one.")
        except ValueError as error:
            mistakes.append(f"correlations, of {' and '.join(names)}: {error}")
    pairs = tuple((*pair, value) for pair, value in sorted(found.items()) if value)
    if pairs and np.linalg.eigvalsh(correlation_matrix(pairs, len(variables)))[0] < -_ROUNDING:
        mistakes.append(
            "correlations contradict each other: no parts could have them all. A pair that is "
            "left out counts as 0, so if a follows b and b follows c, state a and c too."
        )
    return pairs


def _is_an_entry(entry: Any) -> bool:
    match entry:
        case [str(), str(), int() | float() as value]:
            return not isinstance(value, bool)
    return False


def _position(name: str, variables: Sequence[Variable]) -> int:
    """Return the variable's position among those that scatter."""
    names = [variable.name for variable in variables]
    if folded(name) not in map(folded, names):
        raise ValueError(f'there is no variable "{name}". {suggestion(name, names)}')
    scattered = [folded(variable.name) for variable in variables if variable.scatter]
    if folded(name) not in scattered:
        raise ValueError(f"{name} has no scatter. Give it one, or remove the pair.")
    return scattered.index(folded(name))
