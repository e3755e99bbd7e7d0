"""Read a list of designs."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from fidctl import limits
from fidctl.campaign.files.problem import choice_position
from fidctl.campaign.files.sheets import Sheet, read_sheet
from fidctl.errors import raise_mistakes, suggestion
from fidctl.method.problem import Point, Variable

T = TypeVar("T")


def read_points(path: Path, variables: Sequence[Variable]) -> list[Point]:
    """A fixed variable may be left out."""
    needed, fixed = ([v.name for v in variables if v.fixed == state] for state in (False, True))
    sheet = read_sheet(path, needed, fixed, choices_of(variables))
    by_name = {variable.name: variable for variable in variables}

    def value(name: str, cell: str) -> float:
        variable = by_name[name]
        if objection := variable.objection(found := variable_value(sheet, variable, cell)):
            raise ValueError(objection)
        return variable.snap(found)

    return [tuple(row) for row in read_cells(path, sheet, list(by_name), value)]


def choices_of(variables: Sequence[Variable]) -> dict[str, Sequence[str]]:
    return {variable.name: variable.choices for variable in variables if variable.choices}


def read_cells(
    path: Path, sheet: Sheet, names: list[str], value: Callable[[str, str], T]
) -> list[list[T]]:
    """Each row's values. All the cells that `value` refuses are reported at once."""
    rows, mistakes = [], list[str]()
    for line, cells in sheet.rows:
        rows.append(row := list[T]())
        for name in names:
            try:
                row.append(value(name, cells.get(name, "")))
            except ValueError as error:
                mistakes.append(f'line {line}, column "{name}": {str(error).rstrip(".")}.')
        if len(mistakes) > 1000:
            break
    raise_mistakes(str(path), mistakes)
    return rows


def variable_value(sheet: Sheet, variable: Variable, cell: str) -> float:
    if not cell and variable.fixed:
        return variable.bounds[0]
    if not cell:
        raise ValueError("the cell is empty; give a value or remove the row")
    if variable.choices:
        for text in (cell, cell.removeprefix("'")):
            if (position := choice_position(variable.choices, text)) is not None:
                return float(position)
        raise ValueError(f'"{cell}" is not a choice. {suggestion(cell, variable.choices)}')
    if not abs(value := sheet.number(cell)) <= limits.MAGNITUDE:
        raise ValueError(f'"{cell}" is not a number of at most {limits.MAGNITUDE:g} in size')
    return value
