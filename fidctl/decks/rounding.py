"""Make the design what the decks hold of it, so that the record is what the program has read."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fidctl import limits
from fidctl.decks import formulas
from fidctl.decks.numerals import parse_numbers
from fidctl.decks.templates import Field, Unfit
from fidctl.method.problem import Variable

_ROUNDS = 4  # through the fields, until the value suits them all
_PROBES = 33  # at which a formula must rise, or fall
_DIGITS = 13  # of a value that is found from a formula's


def _as_written(field: Field, name: str, value: float) -> float:
    """A value that does not fit its field stays as it is, and fails its call."""
    try:
        return parse_numbers(field.filled({name: value}).replace(" ", "").encode())[0]
    except (Unfit, IndexError):
        return value


@dataclass(frozen=True)
class ByFields:
    """The rounding of a variable whose own value these fields write."""

    name: str
    fields: tuple[Field, ...]

    def __call__(self, value: float) -> float:
        for _ in range(_ROUNDS):
            before = value
            for field in self.fields:
                value = _as_written(field, self.name, value)
            if value == before:
                break
        return value


@dataclass(frozen=True)
class ByFormula:
    """The rounding of a variable that reaches the program only as a rounded function of itself."""

    name: str
    field: Field
    lower: float
    upper: float

    def exact(self, value: float) -> float:
        return float(formulas.evaluate(self.field.formula, {self.name: value}, rounds=False))

    def __call__(self, value: float) -> float:
        """Return the value for which the formula needs no rounding; infinite if out of bounds."""
        from scipy.optimize import brentq  # slow to import

        written = _as_written(self.field, self.name, value)
        gaps = [self.exact(bound) - written for bound in (self.lower, self.upper)]
        for bound, gap in zip((self.lower, self.upper), gaps, strict=True):
            if abs(gap) <= 10**-_DIGITS * abs(written):
                return bound
        if gaps[0] * gaps[1] > 0:
            return -math.inf if abs(gaps[0]) < abs(gaps[1]) else math.inf
        least = 1e-6 * 10**-_DIGITS * min(self.upper - self.lower, 1.0)
        root = brentq(
            lambda x: self.exact(x) - written, self.lower, self.upper, xtol=least, maxiter=500
        )
        return float(f"{root:.{_DIGITS}g}") if abs(root) > least else 0.0

    def is_monotonic(self) -> bool:
        probes = np.linspace(self.lower, self.upper, _PROBES).tolist()
        try:
            steps = np.diff([self.exact(value) for value in probes])
            is_a_number = not math.isnan(_as_written(self.field, self.name, probes[1]))
        except (ArithmeticError, TypeError, ValueError):
            return False
        return is_a_number and bool((steps > 0).all() or (steps < 0).all())


def rounding_of(
    variable: Variable, fields: Sequence[Field], known: Mapping[str, Any], elsewhere: Iterable[str]
) -> ByFields | ByFormula | None:
    """`known` has every name, and `elsewhere` those that a program is also given in full.

    A formula beside the variable itself, such as a number of cells, leaves the variable as it is.
    """
    name = variable.name
    own = [field for field in fields if name in formulas.names_in(field.formula, known)]
    own = list({(f.formula, f.format, f.room): f for f in own}.values())
    alone = tuple(field for field in own if field.formula == name)
    if alone and not variable.choices:
        return ByFields(name, alone)
    if len(own) != 1 or name in elsewhere or variable.discrete or variable.fixed:
        return None
    (field,) = own
    if formulas.names_in(field.formula, known) != {name}:
        return None
    lower, upper = np.clip(variable.bounds, -limits.MAGNITUDE, limits.MAGNITUDE).tolist()
    if _only_rounds(field, name, np.linspace(lower, upper, _PROBES).tolist()):
        return ByFields(name, (field,))
    is_rounded = field.format or field.is_nastran or "round" in field.formula
    rounding = ByFormula(name, field, lower, upper)
    return rounding if is_rounded and rounding.is_monotonic() else None


def _only_rounds(field: Field, name: str, probes: list[float]) -> bool:
    """Whether a formula gives the variable back, once rounded, as "%.3f" % t and floor(t) do."""
    written = [_as_written(field, name, value) for value in probes]
    again = [_as_written(field, name, value) for value in written]
    is_near = probes[0] <= written[len(probes) // 2] <= probes[-1]
    return is_near and written == again == sorted(written) and written[0] < written[-1]
