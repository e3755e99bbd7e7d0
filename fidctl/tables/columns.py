"""Read columns of the tables that a simulator wrote, by their headings or their numbers.

Each line of such a table is understood, or `NoColumn` quotes it.
"""

import cmath
import re
from collections.abc import Sequence
from dataclasses import dataclass

from fidctl.tables import finding, layouts
from fidctl.tables.bodies import Table, Unaccounted, quoted
from fidctl.tables.cells import Kind, Notation, decimal_mark, is_blank, kind_of, members_of
from fidctl.tables.clocks import Clock, clock_of
from fidctl.tables.finding import Choice
from fidctl.tables.layouts import DELIMITERS
from fidctl.tables.named_rows import refuse_lost_rows
from fidctl.tables.units import unit_at

Column = str | int  # a number counts from 1
NoColumn = Unaccounted

_SAMPLED_ROWS = 200  # that show how a table writes its numbers
_USUAL_DIGITS = 6  # significant ones, as "%g" prints
# Rows. A longer table is taken for a history or a mesh, unless its rows have names.
_MOST_CASES = 50
_TITLE_WITHIN = 3  # lines above a header
_SUMMARY = re.compile(r"(?i)\W*(?:(?:grand|sub)\W*)?(?:totals?|sum|summe|net|mean|average|avg)\W*")


@dataclass(frozen=True)
class Cells:
    values: list[float]  # NaN where a cell holds no number
    lines: list[int]  # counted from 1
    imaginary: list[float] | None = None  # if any cell is complex
    lists_cases: bool = False  # so that a call with fewer rows has lost one
    has_names: bool = False  # of its rows, in their first cells
    summary: int | None = None  # the line of a total or a mean, which is no row like the others
    unreadable: int | None = None  # the first line whose cell is neither a number nor left empty
    heading: str = ""  # as it is written
    titles: Sequence[str] = ()  # of each row's table, where they tell the tables apart
    units: Sequence[str] = ()  # of each row, if a column of them follows this one
    clock: Clock | None = None

    @property
    def whole(self) -> list[complex]:
        if self.imaginary is None:
            return list(self.values)
        return list(map(complex, self.values, self.imaginary))


def read_columns(text: str, columns: Sequence[Column], table: Choice = None) -> list[Cells]:
    """`table` narrows the tables that have the columns."""
    lines = text.split("\n")
    names = list(dict.fromkeys(column for column in columns if isinstance(column, str)))
    if names:
        tables = finding.by_heading(lines, names, table)
    else:
        tables = finding.by_number(lines, max(map(int, columns)), table)
    if not any(part.rows for part in tables):
        raise NoColumn("has no row of numbers below its header")
    refuse_lost_rows(lines, tables)
    return [_column(lines, tables, names, column) for column in columns]


def _column(lines: list[str], tables: list[Table], names: list[str], column: Column) -> Cells:
    values: list[complex] = []
    cells: list[str] = []
    units: list[str] = []
    rows = [row for table in tables for row in table.rows]
    sample = list(zip(*rows[:_SAMPLED_ROWS], strict=False))
    shared = Notation.of(sample, tables[0].layout.splitter.separator)
    for table in tables:
        places = _places(table, names, column)
        values += _values(lines, table, places, column, shared)
        cells += (row[places[0]] for row in table.rows)
        units += _units(table, places[0] + 1)
    numbers = [line + 1 for table in tables for line in table.lines]
    is_complex = any(isinstance(value, complex) for value in values)
    summaries = (n for n, row in zip(numbers, rows, strict=True) if _SUMMARY.fullmatch(row[0]))
    return Cells(
        [value.real for value in values],
        numbers,
        [value.imag for value in values] if is_complex else None,
        _lists_cases(tables[0], len(rows)),
        kind_of(rows[0][0]) == Kind.TEXT,
        next(summaries, None) if len(rows) > 1 else None,
        next(
            (
                n
                for n, v, cell in zip(numbers, values, cells, strict=True)
                if _is_unreadable(v, cell)
            ),
            None,
        ),
        tables[-1].layout.headings[places[0]],
        [title for t, title in zip(tables, _titles(lines, tables), strict=True) for _ in t.rows],
        units,
        clock_of(lines, tables, places[0]),
    )


def _units(table: Table, place: int) -> list[str]:
    """Return the cells at this place, if they are all units. Else each row has none."""
    cells = [row[place] if place < len(row) else "" for row in table.rows]
    are_units = all(cell and unit_at(cell) == cell for cell in cells)
    return cells if are_units else [""] * len(cells)


def _titles(lines: list[str], tables: list[Table]) -> list[str]:
    """The text above a lone table, or above the pages of a history, is mere chatter."""
    tops = [table.lines[0] if table.header is None else table.header for table in tables]
    if layouts.names_columns_in_title(lines[tops[0]]):
        return [lines[top].partition(" and time")[0].strip() for top in tops]
    titles = [_title_above(lines, top) for top in tops]
    wordings = {re.sub(r"[\W\d]+", "", title) for title in titles}
    return titles if len(wordings) > 1 and not tables[0].is_history else [""] * len(tables)


def _title_above(lines: list[str], top: int) -> str:
    above = lines[max(top - _TITLE_WITHIN, 0) : top]
    title = next((text.strip() for text in reversed(above) if not layouts.is_rule(text)), "")
    is_a_row = layouts.share_of_values(layouts.layout_of_row(title).split(title)) >= 0.5
    is_a_row &= not layouts.NUMBERED_TITLE.fullmatch(title)
    return "" if is_a_row or layouts.is_statement(title.rstrip(":")) else title


def _is_unreadable(value: complex, cell: str) -> bool:
    return not (cmath.isfinite(value) or is_blank(cell))


def _lists_cases(table: Table, count: int) -> bool:
    """Whether the rows are cases, as corners are, and not time steps or a mesh's nodes."""
    first = kind_of(table.rows[0][0]) if table.rows else Kind.BLANK
    if table.is_history or first == Kind.STAMP:
        return False
    return first == Kind.TEXT or (count <= _MOST_CASES and any(table.layout.headings))


def _places(table: Table, names: list[str], column: Column) -> list[int]:
    if isinstance(column, str):
        return finding.places_of(table.layout, names)[names.index(column)]
    if column > table.layout.width:
        raise NoColumn(f"has only {table.layout.width} columns, which count from 1")
    return [column - 1]


def _values(
    lines: list[str], table: Table, places: list[int], column: Column, shared: Notation
) -> list[complex]:
    """The `shared` notation, of all the tables that are read, serves one that proves none."""
    cells = [row[places[0]] for row in table.rows]
    if any(row[place] != row[places[0]] for place in places[1:] for row in table.rows):
        numbers = ", ".join(str(place + 1) for place in places)
        raise NoColumn(
            f'has several columns "{column}". Give the number of the one that is meant: {numbers}'
        )
    if cells and len(members_of(cells[0])) > 2:
        raise NoColumn(
            f'has a vector in its column "{column}", in {quoted(lines, table.lines[0])}\nGive the '
            "number of the column, for which each member of a vector counts as one"
        )
    _refuse_a_cut(lines, table, places[0])
    sample = list(zip(*table.rows[:_SAMPLED_ROWS], strict=False))
    notation = Notation.of(sample, table.layout.splitter.separator)
    if not notation.marks and shared.marks:
        notation = shared
    values = []
    for line, cell in zip(table.lines, cells, strict=True):
        try:
            values.append(_number(notation, cell))
        except ValueError as error:
            raise NoColumn(f"cannot be read: {error}. It is in {quoted(lines, line)}") from None
    return values


def _number(notation: Notation, cell: str) -> complex:
    if cell.count(".") > 1 and "." in notation.marks and decimal_mark(cell):
        raise ValueError(f'"{cell}" may be two numbers that ran together')
    return notation.complex_number(cell)


def _refuse_a_cut(lines: list[str], table: Table, place: int) -> None:
    """A program that is stopped leaves half a number, and no line end, at the end of its file."""
    ends_the_file = table.lines[-1:] == [len(lines) - 1] and place == table.layout.width - 1
    if not ends_the_file or len(table.rows) < 3:
        return
    if lines[-1].rstrip().endswith(DELIMITERS) or _ends_in_full(table.rows):
        return
    *before, last = (_form(row[place]) for row in table.rows[-_SAMPLED_ROWS:])
    is_fixed = len(set(before)) == 1 and (len(before) > 3 or len(before[0]) > len(".00"))
    if is_fixed and last != before[0] and before[0].startswith(last):
        raise NoColumn(f"ends in the middle of a number, in {quoted(lines, table.lines[-1])}")


def _ends_in_full(rows: list[list[str]]) -> bool:
    """Whether the last cell has as many significant digits as any above it, and many."""
    digits = [len(re.sub(r"^\D*[0.,]*|\D", "", row[-1])) for row in rows[-_SAMPLED_ROWS:]]
    return digits[-1] >= max(_USUAL_DIGITS, *digits)


def _form(cell: str) -> str:
    """What follows the whole part, with each digit and sign alike: ".000e+00"."""
    tail = re.sub(r"^[-+]?\d*", "", cell)
    return re.sub(r"\d", "0", tail).replace("-", "+")
