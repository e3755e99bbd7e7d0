"""Read a list of designs."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from fidctl import limits
from fidctl.campaign.files.problem import choice_position
from fidctl.errors import suggestion
from fidctl.method.problem import Point, Problem, Variable
from fidctl.tables.sheets import Worksheet, read_cells, read_sheet
from fidctl.tables.text import folded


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


def fidelity_value(sheet: Worksheet, problem: Problem, cell: str) -> float:
    """The fidelity that a cell names, in the user's terms."""
    for fidelity in problem.fidelities:
        label = problem.label(fidelity)
        with suppress(ValueError):
            if folded(label) == folded(cell) or math.isclose(
                float(label), sheet.number(cell), rel_tol=2e-3
            ):
                return fidelity
    raise ValueError(
        f'"{cell}" is not a fidelity. {suggestion(cell, map(problem.label, problem.fidelities))}'
    )


def variable_value(sheet: Worksheet, variable: Variable, cell: str) -> float:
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
