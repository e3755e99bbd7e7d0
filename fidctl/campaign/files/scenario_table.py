"""Read scenarios from a table's file, so that each cell keeps its type and its text."""

import math
import re
from pathlib import Path

from fidctl import limits
from fidctl.errors import InputError
from fidctl.method.cases import IN_COLUMNS, NAME, SCENARIO, WEIGHT, Spelled, Value
from fidctl.tables import workbooks
from fidctl.tables.cells import is_a_spreadsheet_error
from fidctl.tables.sheets import Worksheet, read_whole_sheet

Cell = Value | Spelled

_TOTAL = re.compile(r"(?i)\W*(?:grand\W*)?(?:totals?|sum|summe)\W*")
_PRINTED_TOLERANCE = 0.01  # a spreadsheet saves a sum with the digits that it shows
_TRUTH = {"true": True, "false": False}
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# Part numbers such as 007, 12-345 and 4D2, which only Fortran would take for numbers.
_CODE = re.compile(r"0\d+|\d+(?:[dDqQ]|[-+])\d+")
_WHOLE = re.compile(r"[-+]?\d+")


def read_table(path: Path) -> list[dict[str, Cell]]:
    sheet = read_whole_sheet(path, first=(NAME, SCENARIO, WEIGHT))
    tables: list[dict[str, Cell]] = [{} for _ in sheet.rows]
    for heading in sheet.rows[0][1]:
        key = NAME if heading == SCENARIO else heading
        for table, cell in zip(tables, _column(path, sheet, heading), strict=True):
            table[key] = cell.value if key == WEIGHT and isinstance(cell, Spelled) else cell
    if _ends_with_a_total(tables):
        raise InputError(
            f'{path}, line {sheet.rows[-1][0]}: "{tables[-1][NAME]}" adds up the rows above it. '
            "Remove that row; or if it is a scenario, give it another name."
        )
    return tables


def _column(path: Path, sheet: Worksheet, heading: str) -> list[Cell]:
    """A column is of truth values or of numbers if all its cells are, and else of text."""
    cells = [row[heading] for _, row in sheet.rows]
    for (line, _), cell in zip(sheet.rows, cells, strict=True):
        if not cell:
            hint = f" {IN_COLUMNS}" if _has_a_column_for_each(sheet) else ""
            raise InputError(f"{path}, line {line}: {heading} is empty. Fill it in.{hint}")
        if cell.endswith(workbooks.NOT_COMPUTED) or is_a_spreadsheet_error(cell):
            raise InputError(f"{path}, line {line}: {heading} has no value, but {cell}.")
    texts = [cell.removeprefix(workbooks.TEXT_MARK) for cell in cells]
    is_marked = all(
        cell != text or not _is_a_number(sheet, cell)
        for cell, text in zip(cells, texts, strict=True)
    )
    if heading in (NAME, SCENARIO) or (heading != WEIGHT and any(map(_CODE.fullmatch, texts))):
        return list(texts)
    if all(cell.lower() in _TRUTH for cell in cells):
        return [_spelled(_TRUTH[cell.lower()], cell) for cell in cells]
    if is_marked and heading != WEIGHT:
        return list(texts)
    for (line, _), cell in zip(sheet.rows, cells, strict=True):
        if not _is_a_number(sheet, cell):
            cure = "Correct it; or for a mix of both, list the scenarios in the campaign file."
            raise InputError(
                f'{path}, line {line}: {heading} is "{cell}", but other rows have numbers there. '
                f"{IN_COLUMNS if _has_a_column_for_each(sheet) else cure}"
            )
    try:
        return [_number(sheet, text, is_typed=workbooks.is_workbook(path)) for text in texts]
    except ValueError as error:
        raise InputError(f"{path}, column {heading}: {error}.") from None


def _is_a_number(sheet: Worksheet, cell: str) -> bool:
    try:
        return math.isfinite(sheet.number(cell))
    except ValueError:  # it has two readings
        return True


def _spelled(value: Value, text: str) -> Cell:
    return value if text == str(value) else Spelled(value, text)


def _number(sheet: Worksheet, cell: str, is_typed: bool) -> Cell:
    """A workbook's numbers have no text. A deck may need a whole one without its point."""
    number = sheet.number(cell)
    if _WHOLE.fullmatch(cell):
        return int(cell)  # with every digit, which a float may lack
    value = int(number) if number.is_integer() and abs(number) < limits.MAGNITUDE else number
    reads_alike = _PLAIN_NUMBER.fullmatch(cell) and float(cell) == number
    return _spelled(value, cell) if reads_alike and not is_typed else value


def _has_a_column_for_each(sheet: Worksheet) -> bool:
    """Whether its rows, and not its columns, are each of one kind."""
    rows = [list(row.values())[1:] for _, row in sheet.rows]
    kinds = [{_is_a_number(sheet, cell) for cell in row if cell} for row in rows]
    is_by_row = all(len(own) <= 1 for own in kinds) and len(set().union(*kinds)) > 1
    return is_by_row and len(rows[0]) > 1


def _ends_with_a_total(tables: list[dict[str, Cell]]) -> bool:
    *rows, last = (
        {key: cell.value if isinstance(cell, Spelled) else cell for key, cell in table.items()}
        for table in tables
    )
    if not _TOTAL.fullmatch(str(last.get(NAME, ""))):
        return False
    return all(
        math.isclose(value, sum(float(row[key]) for row in rows), rel_tol=_PRINTED_TOLERANCE)
        for key, value in last.items()
        if not isinstance(value, str)
    )
