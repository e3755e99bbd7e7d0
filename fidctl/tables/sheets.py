"""Read a table that a person has saved: a CSV file in any dialect, or an Excel workbook."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar

from fidctl import limits
from fidctl.errors import InputError, raise_mistakes, sentence
from fidctl.tables import workbooks
from fidctl.tables.cells import Kind, Notation, is_blank, kind_of, match_headings
from fidctl.tables.text import folded

T = TypeVar("T")
Row = tuple[int, dict[str, str]]  # a line's number, and its cells by our names

_HEADER_WITHIN = 100  # lines
_MOST_MISTAKES = 1000


class MissingHeading(InputError):
    pass


@dataclass(frozen=True)
class Worksheet:
    rows: list[Row]
    notation: Notation = Notation()

    def number(self, cell: str) -> float:
        return self.notation.number(cell)


@dataclass(frozen=True)
class _Header:
    delimiter: str
    line: int
    cells: list[str]
    names: list[str | None]  # ours, for each cell
    missing: list[str]


def read_sheet(
    path: Path,
    needed: Sequence[str],
    optional: Sequence[str],
    texts: Mapping[str, Sequence[str]],
    case_counts: bool = False,
) -> Worksheet:
    """Other columns, lines above the header and a row of units below it are ignored.

    `texts` has the choices of the columns that hold text. Unless `case_counts`, an unknown column
    `N` beside the known `n` is taken for a second `n`.
    """
    sheet = _sheet(path, workbooks.read_pages(path), needed, optional, texts, case_counts)
    has_units = sheet.rows[1:] and _are_units(sheet.rows[0][1], texts)
    return Worksheet(sheet.rows[1:], sheet.notation) if has_units else sheet


def _sheet(
    path: Path,
    pages: Mapping[str, str],
    needed: Sequence[str],
    optional: Sequence[str],
    texts: Collection[str],
    case_counts: bool,
) -> Worksheet:
    try:
        text, header = _page(path, pages, needed, optional)
        _refuse_twins(path, header, case_counts)
        rows = _rows_below(path, text, header)
    except csv.Error as error:
        raise InputError(f"{path} is not valid CSV: {error}. Check its quotes.") from None
    if not 0 < len(rows) <= limits.SAMPLES:
        raise InputError(f"{path} has {len(rows):,} rows; it needs 1 to {limits.SAMPLES:,}.")
    columns = ([row[name] for _, row in rows] for name in rows[0][1] if name not in texts)
    return Worksheet(rows, Notation.of(columns, header.delimiter))


def read_sheet_with_any(
    path: Path, names: Sequence[str], texts: Mapping[str, Sequence[str]]
) -> Worksheet:
    """Read as many of these columns as the table has, which must be one at least."""
    try:
        pages = workbooks.read_pages(path).values()
        headers = list(filter(None, (_likeliest_header(text, names, []) for text in pages)))
    except csv.Error:
        headers = []  # reading it says why
    missing = min((header.missing for header in headers), key=len, default=[])
    return read_sheet(path, [name for name in names if name not in missing] or names, [], texts)


def read_whole_sheet(path: Path, first: Sequence[str]) -> Worksheet:
    """Every column of a table whose headings are not known, but may include those of `first`.

    The header is the first line that is as wide as most lines are. A unit in brackets is no part
    of a heading.
    """
    text = workbooks.only_page(path, marks_text=True)
    try:
        tables = [[cells for _, cells in _records(text, d) if any(cells)] for d in ";\t,"]
    except csv.Error as error:
        raise InputError(f"{path} is not valid CSV: {error}. Check its quotes.") from None
    headings = next(filter(None, (_headings(table, several=True) for table in tables)), None)
    headings = headings or _headings(tables[0], several=False)
    if not headings or any(kind_of(heading) == Kind.NUMBER for heading in headings):
        raise InputError(f"{path} needs a header that names the columns, and a row below it.")
    names = [next((own for own in first if own == folded(h)), h) for h in headings]
    if twins := [name for name in names if names.count(name) > 1]:
        raise InputError(f'{path}: two columns are named "{twins[0]}". Rename one.')
    return _without_units(_sheet(path, {"": text}, names, [], (), case_counts=True))


def _headings(table: list[list[str]], several: bool) -> list[str]:
    """None if `several` are wanted, and this delimiter gives one."""
    rows = [cells for cells in table if not re.match(r"(?i)sep=", cells[0])]
    widths = [sum(map(bool, cells)) for cells in rows]
    usual = max(widths, key=lambda width: (widths.count(width), width), default=0)
    header = next((cells for cells, w in zip(rows, widths, strict=True) if w >= usual), [])
    names = [re.sub(r"^#\s*|\s*[(\[][^()]*[)\]]$", "", cell) for cell in header]
    return list(filter(None, names)) if usual > 1 or not several else []


def _without_units(sheet: Worksheet) -> Worksheet:
    """A first row is of units if it has no number, in columns where all the others have one."""
    (_, first), *others = sheet.rows
    numeric = [k for k in first if all(kind_of(row[k]) == Kind.NUMBER for _, row in others)]
    if others and numeric and _are_units({k: first[k] for k in numeric}, {}):
        is_named = any(first[k] and first[k] != "-" for k in first if k not in numeric)
        return sheet if is_named else Worksheet(others, sheet.notation)
    return sheet


def _page(
    path: Path, pages: Mapping[str, str], needed: Sequence[str], optional: Sequence[str]
) -> tuple[str, _Header]:
    """The text that has the columns, and its header."""
    found = {name: _likeliest_header(text, needed, optional) for name, text in pages.items()}
    headers = {name: header for name, header in found.items() if header}
    if not headers:
        raise InputError(f"{path} is empty. It needs a header that names the columns.")
    if len(whole := [name for name, header in headers.items() if not header.missing]) > 1:
        raise workbooks.several_sheets(path, whole)
    page = min(headers, key=lambda name: len(headers[name].missing))
    header = headers[page]
    if header.missing:
        raise MissingHeading(
            f"{path}, line {header.line}: the header has no column for "
            f'{", ".join(header.missing)}. It reads "{header.delimiter.join(header.cells)[:200]}". '
            "Name the columns as in the campaign file; if accents look wrong, save the file as "
            "UTF-8."
        )
    return pages[page], header


def _refuse_twins(path: Path, header: _Header, case_counts: bool) -> None:
    others = [cell for cell, name in zip(header.cells, header.names, strict=True) if not name]
    for name in filter(None, header.names):
        has_twin = not case_counts and folded(name) in map(folded, others)
        if has_twin or header.names.count(name) > 1:
            raise InputError(
                f'{path}, line {header.line}: two columns are named "{name}". Rename one.'
            )


def _likeliest_header(text: str, needed: Sequence[str], optional: Sequence[str]) -> _Header | None:
    found = []
    for delimiter in ";\t,| ":
        for line, cells in islice(_records(text, delimiter), _HEADER_WITHIN):
            names = match_headings(cells, [*optional, *needed])
            missing = [name for name in needed if name not in names]
            found.append(_Header(delimiter, line, cells, names, missing))
    return min(found, key=lambda h: (len(h.missing), h.delimiter == " ", h.line), default=None)


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, [cell.strip() for cell in row]


def _rows_below(path: Path, text: str, header: _Header) -> list[Row]:
    names, width = header.names, len(header.cells)
    lines = [
        (line, cells)
        for line, cells in _records(text, header.delimiter)
        if line > header.line and any(cells) and cells != header.cells
    ]
    lines = [
        (n, cells) for n, cells in lines if not cells[0].startswith("#") or len(cells) >= width
    ]
    if header.cells[0] == "#" and all(len(cells) < width for _, cells in lines):  # a comment's mark
        names, width = names[1:], width - 1
    for line, cells in lines:
        if any(cells[width:]):
            raise InputError(
                f"{path}: line {line} has {len(cells)} cells but the header has {width}. With "
                "decimal commas, separate the cells by semicolons or tabs."
            )
    places = {name: place for place, name in enumerate(names) if name}
    return [
        (line, {name: cells[k] if k < len(cells) else "" for name, k in places.items()})
        for line, cells in lines
    ]


def _are_units(row: dict[str, str], texts: Mapping[str, Sequence[str]]) -> bool:
    """No cell is a number, a failure, a choice or a file. "1" and "1/s" are units among others."""
    for name in texts.keys() & row.keys():
        is_file = not texts[name] and re.search(r"\w\.\w", row[name])
        if is_file or folded(row[name]) in map(folded, texts[name]):
            return False
    if any(kind_of(cell) == Kind.BROKEN for cell in row.values()):
        return False
    numbers = [c for c in row.values() if re.match(r"[-+\u2212'(]?[.,]?\d(?!/|0\^)", c)]
    words = [cell for cell in row.values() if cell not in numbers and not is_blank(cell)]
    return set(numbers) <= {"1"} and (bool(words) or not numbers)


def read_cells(
    path: Path, sheet: Worksheet, names: list[str], value: Callable[[str, str], T]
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
        if len(mistakes) > _MOST_MISTAKES:
            break
    raise_mistakes(str(path), mistakes)
    return rows
