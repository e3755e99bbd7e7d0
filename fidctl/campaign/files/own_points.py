"""The points that a user names in a command: a file, some values, or a grid."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from fidctl import limits
from fidctl.campaign.files.points import choices_of, variable_value
from fidctl.errors import InputError, suggestion
from fidctl.method.problem import Point, Problem, Variable
from fidctl.tables.sheets import Worksheet, read_cells, read_sheet_with_any
from fidctl.tables.text import folded

Values = dict[int, float]  # by the variable's position


class OwnPoints:
    """With `extrapolates`, a variable that is not fixed may lie beyond its bounds."""

    def __init__(self, problem: Problem, extrapolates: bool) -> None:
        self._variables = problem.variables
        self._extrapolates = extrapolates

    def _position(self, name: str) -> int:
        names = [variable.name for variable in self._variables]
        known = list(map(folded, names))
        if folded(name) not in known:
            raise ValueError(f'there is no variable "{name}". {suggestion(name, names)}')
        return known.index(folded(name))

    def _checked(self, variable: Variable, value: float) -> float:
        """A built part may have any value of a variable that scatters."""
        if not abs(value) <= limits.MAGNITUDE:
            raise ValueError(f"{value:g} is not a number of at most {limits.MAGNITUDE:g} in size")
        if not (objection := variable.objection(value)):
            return variable.snap(value)
        keeps_its_sign = value > 0 or variable.lower <= 0
        is_real = not (variable.fixed or variable.integer)
        if variable.scatter or (self._extrapolates and is_real and keeps_its_sign):
            return value + 0.0
        raise ValueError(f"{objection}. To allow it, change {variable.name} in the campaign file")

    def _value(self, variable: Variable, text: str, sheet: Worksheet | None = None) -> float:
        if sheet is None and "," in text and not variable.choices:
            raise ValueError(f'"{text}" has a comma. Write decimals with a point')
        return self._checked(
            variable, variable_value(sheet or Worksheet([]), variable, text.strip())
        )

    def _split(self, word: str, form: str) -> tuple[int, str]:
        name, sign, text = word.partition("=")
        whole = next((v.name for v in self._variables if word.startswith(f"{v.name}=")), None)
        if whole:  # its name may hold the sign itself
            name, text = whole, word[len(whole) + 1 :]
        if not (sign and text.strip()):
            raise ValueError(f"it should look like {form}")
        return self._position(name), text

    def settings(self, words: Sequence[str]) -> Values:
        found: Values = {}
        for word in words:
            try:
                i, text = self._split(word, "NAME=VALUE")
                if i in found:
                    raise ValueError("that variable is set twice. Keep one")
                found[i] = self._value(self._variables[i], text)
            except ValueError as error:
                raise _refusal(f"--set {word}", error) from None
        return found

    def _axis(self, word: str) -> tuple[int, list[float]]:
        i, text = self._split(word, "NAME=LOW:HIGH:COUNT")
        variable, parts = self._variables[i], text.split(":")
        if variable.choices:
            raise ValueError("choices have no order. List them in a points file")
        if len(parts) != 3 or not parts[2].strip().isdecimal():
            raise ValueError("it should look like NAME=LOW:HIGH:COUNT, with a whole COUNT")
        if not 2 <= (count := int(parts[2])) <= limits.OWN_POINTS:
            raise ValueError(f"COUNT should be from 2 to {limits.OWN_POINTS:,}")
        low, high = (self._value(variable, end) for end in parts[:2])
        spaced = np.geomspace if variable.scale == "log" and min(low, high) > 0 else np.linspace
        values = [float(f"{value:.12g}") for value in spaced(low, high, count)]
        return i, list(dict.fromkeys(map(variable.snap, values) if variable.discrete else values))

    def grid(self, words: Sequence[str]) -> list[Values]:
        """Every combination. The last variable changes fastest."""
        axes: dict[int, list[float]] = {}
        for word in words:
            try:
                i, values = self._axis(word)
                if i in axes:
                    raise ValueError("that variable is varied twice. Keep one")
            except ValueError as error:
                raise _refusal(f"--vary {word}", error) from None
            axes[i] = values
        _require_few(math.prod(map(len, axes.values())))
        return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]

    def rows(self, path: Path) -> list[Values]:
        """A variable that has no column is left open."""
        by_name = {variable.name: variable for variable in self._variables}
        sheet = read_sheet_with_any(path, list(by_name), choices_of(self._variables))
        _require_few(len(sheet.rows))
        names = [name for name in by_name if name in sheet.rows[0][1]]
        rows = read_cells(path, sheet, names, lambda n, cell: self._value(by_name[n], cell, sheet))
        return [dict(zip(map(self._position, names), row, strict=True)) for row in rows]

    def given(self, x: Any) -> Values:
        """Read a point from Python: all the values in order, or some by name."""
        variables = self._variables
        try:
            if not isinstance(x, Mapping):
                values = np.atleast_1d(np.array(x, dtype=float)).tolist()
                if np.shape(values) != (len(variables),):
                    raise ValueError(f"it needs {len(variables)} values, or a dictionary of some")
                return {i: self._checked(variables[i], value) for i, value in enumerate(values)}
            found = {self._position(str(name)): value for name, value in x.items()}
            return {i: self._value(variables[i], str(value)) for i, value in found.items()}
        except (TypeError, ValueError) as error:
            raise _refusal("The point", error) from None

    def points(
        self, path: Path | None, settings: Sequence[str], grid: Sequence[str], base: Values
    ) -> tuple[list[Point], list[int]]:
        """Each row at each place of the grid; and the variables that `base` has had to fill."""
        fixed, places = self.settings(settings), self.grid(grid)
        rows = self.rows(path) if path else [{}]
        for one, other in ((fixed, places[0]), (fixed, rows[0]), (places[0], rows[0])):
            if both := one.keys() & other.keys():
                name = self._variables[min(both)].name
                raise InputError(f"{name} is given twice: by --set, --vary or the file. Keep one.")
        _require_few(len(rows) * len(places))
        given = fixed | rows[0] | places[0]
        left_open = [i for i, v in enumerate(self._variables) if not (v.fixed or i in given)]
        points = [self.whole(base | fixed | row | place) for row in rows for place in places]
        return points, left_open

    def whole(self, values: Values) -> Point:
        variables = self._variables
        values = {i: v.bounds[0] for i, v in enumerate(variables) if v.fixed} | values
        if missing := [v.name for i, v in enumerate(variables) if i not in values]:
            raise InputError(
                f"{', '.join(missing)} has no value, and there is no best design or start to take "
                f"it from. Add --set {missing[0]}=VALUE."
            )
        return tuple(values[i] for i in range(len(variables)))

    def of_a_design(self, named: Mapping[str, Any]) -> Values:
        """Those of its values that today's variables can take."""
        found: Values = {}
        for i, variable in enumerate(self._variables):
            value = named.get(variable.name)
            if variable.choices and value in variable.choices:
                found[i] = float(variable.choices.index(value))
            elif isinstance(value, int | float) and not variable.objection(value):
                found[i] = float(value)
        return found


def _refusal(what: str, error: Exception) -> InputError:
    text = str(error)
    return InputError(f"{what}: {text}{'' if text.endswith(('.', '?')) else '.'}")


def _require_few(count: int) -> None:
    if count > limits.OWN_POINTS:
        raise InputError(f"That is {count:,} points. Give at most {limits.OWN_POINTS:,} at a time.")
