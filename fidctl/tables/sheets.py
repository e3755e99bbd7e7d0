"""Read a table of numbers from a CSV file, however a spreadsheet saved it."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar

from fidctl import limits
from fidctl.errors import InputError, raise_mistakes, sentence
from fidctl.tables.text import folded, read_text

T = TypeVar("T")

_HEADER_WITHIN = 100  # lines
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"
_UNIT = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))$")  # as in a header "mass [kg]"
_BLANKS = {
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
    "n/a",
    "na",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "failed",
}


class MissingHeading(InputError):
    pass


@dataclass(frozen=True)
class Sheet:
    rows: list[tuple[int, dict[str, str]]]  # each line's number, and its cells by our names
    marks: set[str]  # the decimal marks that its cells prove

    def number(self, cell: str) -> float:
        text, mark = _bare(cell), decimal_mark(cell)
        if mark is None and re.search("[.,]", text):
            if len(self.marks) != 1 and (self.marks or "," in text):
                raise ValueError(
                    f'"{cell}" could have a decimal mark or a thousands separator; write it '
                    "with more or fewer decimals, or with no separator"
                )
            mark = next(iter(self.marks), ".")
        group = "." if mark == "," else ","
        if re.fullmatch(_GROUPED % re.escape(group), text.partition(mark or ".")[0]):
            text = text.replace(group, "")
        elif group in text:
            text = ""
        try:
            return float(re.sub("[dD]", "e", text.replace(",", ".").replace("_", "?")))
        except ValueError:
            return math.nan


def is_blank(cell: str) -> bool:
    """Whether it says that there is no value, also as a spreadsheet's error."""
    return folded(cell) in _BLANKS or bool(re.fullmatch(r"#[A-Z/0]+[!?]", cell))


def spellings(names: Sequence[str]) -> dict[str, str]:
    """Ways to head each name's column. Those with a prefix are how fidctl sql writes one."""
    return {folded(prefix + name): name for prefix in ("'", "x.", "y.", "") for name in names}


def heading(cell: str, known: Mapping[str, str]) -> str | None:
    return known.get(folded(cell)) or known.get(folded(_UNIT.sub("", cell).lstrip("# ")))


def read_sheet(
    path: Path, needed: Sequence[str], optional: Sequence[str], texts: Mapping[str, Sequence[str]]
) -> Sheet:
    """Other columns, lines above the header and a row of units below it are ignored.

    `texts` has the choices of the columns that hold text.
    """
    text = read_text(path, limits.POINTS_FILE_BYTES)
    try:
        delimiter, first, header, columns = _find_header(path, text, needed, optional)
        lines = [
            (n, row)
            for n, row in _rows(text, delimiter)
            if n > first and any(row) and row != header
        ]
    except csv.Error as error:
        raise InputError(f"{path} is not valid CSV: {error}. Check its quotes.") from None
    lines = [(n, row) for n, row in lines if not row[0].startswith("#") or len(row) >= len(header)]
    if header[0] == "#" and all(len(row) < len(header) for _, row in lines):  # a comment's mark
        header, columns = header[1:], {name: place - 1 for name, place in columns.items()}
    for line, row in lines:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}: line {line} has {len(row)} cells but the header has {len(header)}. With "
                "decimal commas, separate the cells by semicolons or tabs."
            )
    rows = [
        (n, {k: row[i] if i < len(row) else "" for k, i in columns.items()}) for n, row in lines
    ]
    if rows[1:] and _are_units(rows[0][1], texts):
        del rows[0]
    if not 0 < len(rows) <= limits.SAMPLES:
        raise InputError(f"{path} has {len(rows):,} rows; it needs 1 to {limits.SAMPLES:,}.")
    cells = (cell for _, row in rows for name, cell in row.items() if name not in texts)
    return Sheet(
        rows, {mark for cell in cells if not is_blank(cell) and (mark := decimal_mark(cell))}
    )


def _are_units(row: dict[str, str], texts: Mapping[str, Sequence[str]]) -> bool:
    """No cell is a number or a choice. "1" and "1/s" are units among others."""
    chosen = any(folded(row[name]) in map(folded, texts[name]) for name in texts if name in row)
    numbers = [c for c in row.values() if re.match(r"[-+\u2212']?[.,]?\d(?!/|0\^)", c)]
    return not chosen and set(numbers) <= {"1"} and len(numbers) < sum(map(bool, row.values()))


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, [cell.strip() for cell in row]


def _find_header(
    path: Path, text: str, needed: Sequence[str], optional: Sequence[str]
) -> tuple[str, int, list[str], dict[str, int]]:
    known, found = spellings([*optional, *needed]), []
    for order, delimiter in enumerate(";\t,| "):
        for line, row in islice(_rows(text, delimiter), _HEADER_WITHIN):
            names = [heading(cell, known) for cell in row]
            missing = [name for name in needed if name not in names]
            found.append(
                (len(missing), delimiter == " ", line, order, delimiter, row, names, missing)
            )
    if not found:
        raise InputError(f"{path} is empty. It needs a header that names the columns.")
    *_, line, _, delimiter, row, names, missing = min(found, key=lambda option: option[:4])
    if missing:
        raise MissingHeading(
            f"{path}, line {line}: the header has no column for {', '.join(missing)}. It reads "
            f'"{delimiter.join(row)[:200]}". Name the columns as in the campaign file; if accents '
            "look wrong, save the file as UTF-8."
        )
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f'{path}, line {line}: two columns are named "{name}". Rename one.')
    return delimiter, line, row, {name: i for i, name in enumerate(names) if name}


def _bare(cell: str) -> str:
    cell = cell.removeprefix("'").replace("\u2212", "-")
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", cell)  # 1 000 and 1'000


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves. "1,234" and "1.234" prove none."""
    cell = _bare(cell)
    if not re.search("[.,]", cell) or re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
        return None
    for group, mark in ((",", "."), (r"\.", ",")):
        if re.fullmatch(_GROUPED % group, cell):
            return mark
    return max(".,", key=cell.rfind)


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
                mistakes.append(f'line {line}, column "{name}": {sentence(error)}')
        if len(mistakes) > 1000:
            break
    raise_mistakes(str(path), mistakes)
    return rows
