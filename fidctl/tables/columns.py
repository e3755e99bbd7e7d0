"""Read a column of a table that a simulator wrote, by its heading or its number.

OpenFOAM comments its header out, SU2 quotes and pads it, XFOIL underlines it below a page of text,
and spreadsheets use any separator and decimal mark.
"""

import csv
import math
import re
from dataclasses import dataclass

from fidctl.errors import suggestion
from fidctl.tables.sheets import Sheet, decimal_mark, heading, is_blank, spellings

Column = str | int  # a number counts from 1

_SEPARATORS = (";", "|", "\t", ",", " ")
_NUMBER = re.compile(
    r"(?i)'?[-+]?((\d[\d.,' ]*|[.,]\d+)([ed][-+]?\d+|[-+]\d{3})?|nan|inf(inity)?|\*{3,})"
)
_COMMENT = re.compile(r"^\s*(?:[#%!]+|//|(?i:variables)\s*=)\s*")


class NoColumn(ValueError):
    """The message says what the table has instead."""


@dataclass(frozen=True)
class Cells:
    values: list[float]  # NaN where a cell holds no number
    lines: list[int]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        words = re.findall(r"""(?:"[^"]*"|'[^']*'(?!\S)|\S)+""", line)
        # OpenFOAM puts a vector in brackets. In a header, those are around a unit.
        numeric = [word.strip("()") for word in words if word.strip("()")]
        words = (
            numeric
            if all(map(_NUMBER.fullmatch, numeric))
            else [w for w in words if w[0] not in "[("]
        )
        return [word.strip("\"'") for word in words]
    line = line.strip().strip("|") if separator == "|" else line
    cells = [
        cell.strip().strip('"').strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    """Mostly numbers: a column may hold text, such as the name of a solver."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return 0 < numbers >= sum(not is_blank(cell) for cell in cells) / 2


def _separator(lines: list[str]) -> str:
    """The one that the last rows of numbers are split by."""
    rows = [line for line in lines if re.search(r"\d", line) and not _COMMENT.match(line)][-50:]

    def score(separator: str) -> int:
        split = [cells for line in rows if _is_data(cells := _split(line, separator))]
        return sum(
            len(cells) > 1 and not any(re.search(r"\d\s+[-+.\d]", c) for c in cells)
            for cells in split
        )

    # Between blanks, a comma that has digits on both sides is a decimal mark.
    commas = any(re.search(r"\d,\d+(?:[eE][-+]?\d+)?[ \t]+[-+\d]", line) for line in rows)
    return max(
        (s for s in _SEPARATORS if not (s == "," and commas)),
        key=lambda s: (score(s), s == " " and not score(s)),
    )


def _header(lines: list[str], separator: str, names: list[str]) -> tuple[int, list[str]]:
    """The first line that names every column, above a row of as many cells if there is one."""
    found, nearest = [], list[str]()
    for number, line in enumerate(lines):
        if re.search(r"[^\W\d]", line) and not _is_data(_split(line, separator)):
            for cells in (_split(_COMMENT.sub("", line), s) for s in (separator, " ", ",")):
                if all(_positions(cells, name) for name in names):
                    found.append((number, cells))
            nearest = _split(_COMMENT.sub("", line), separator) or nearest
        elif _is_data(cells := _split(line, separator)):
            fitting = [(n, header) for n, header in found if len(header) >= len(cells)]
            if found and (fitting or len(found[-1][1]) > 1):
                return min(
                    fitting or found[-1:],
                    key=lambda option: (len(option[1]) != len(cells), -option[0]),
                )
            above = nearest
    if found:
        return found[-1]
    headings = locals().get("above") or nearest
    missing = (
        next(name for name in names if not _positions(headings, name)) if headings else names[0]
    )
    cure = (
        suggestion(missing, headings)
        if headings
        else "It has no header: give the number of the column."
    )
    raise NoColumn(f'has no column "{missing}". {cure}')


def _positions(cells: list[str], name: str) -> list[int]:
    """Letter case counts if it has to, since Cd and CD can be two columns."""
    known = spellings([name])
    return [k for k, cell in enumerate(cells) if cell == name] or [
        k for k, cell in enumerate(cells) if heading(cell, known)
    ]


def read_columns(text: str, columns: list[Column]) -> list[Cells]:
    lines = text.split("\n")
    separator, names = _separator(lines), [c for c in columns if isinstance(c, str)]
    first, header = _header(lines, separator, names) if names else (-1, [])
    for name in names:
        if len(_positions(header, name)) > 1:
            raise NoColumn(
                f'has several columns "{name}". Give the number of the one that is meant.'
            )
    places = [c - 1 if isinstance(c, int) else _positions(header, c)[0] for c in columns]
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(lines[first + 1 :], first + 2):
        if not _COMMENT.match(line) and _is_data(cells := _split(line, separator)):
            rows.append((number, cells))
        elif (
            rows
            and header
            and len(cells := _split(_COMMENT.sub("", line), separator)) == len(header) > 1
            and not any(map(_NUMBER.fullmatch, cells))
            and all(re.search(r"[^\W\d]", c) for c in cells)
            and cells != header
        ):
            break  # the header of another table
    if not header:  # lines of text that happen to hold numbers are no part of the table
        rows = [
            (n, cells)
            for n, cells in rows
            if len(cells) == len(rows[-1][1])
            and sum(map(bool, map(_NUMBER.fullmatch, cells))) > len(cells) / 2
        ]
    if not rows:
        raise NoColumn("has no row of numbers" + " below its header" * bool(header) + ".")
    for number, cells in rows:
        # Between blanks, a missing cell would shift the others into the wrong columns.
        if header and (len(cells) > len(header) or (separator == " " and len(cells) < len(header))):
            raise NoColumn(
                f"has {len(cells)} cells in line {number}, but {len(header)} in its header. If the "
                "line is whole, give the number of the column."
            )
        if not header and max(places) >= len(cells):
            raise NoColumn(f"has only {len(cells)} columns, which count from 1.")
    sheet = Sheet(
        [],
        {
            mark
            for _, cells in rows[:200]
            for cell in cells
            if _NUMBER.fullmatch(cell) and (mark := decimal_mark(cell))
        },
    )

    def value(cells: list[str], place: int) -> float:
        cell = cells[place] if place < len(cells) else ""
        try:
            return sheet.number(re.sub(r"(?<=\d)(?=[-+]\d{3}$)", "e", cell)) if cell else math.nan
        except ValueError as error:
            raise NoColumn(f"cannot be read: {error}.") from None

    return [Cells([value(cells, p) for _, cells in rows], [n for n, _ in rows]) for p in places]
