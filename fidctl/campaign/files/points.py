"""Read a list of designs from a CSV file, however a spreadsheet saved it."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from fidctl import limits
from fidctl.campaign.files.text import folded, read_text
from fidctl.errors import InputError, raise_mistakes
from fidctl.method.problem import Point, Variable

_HEADER_WITHIN = 100  # lines
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"


def read_points(path: Path, variables: Sequence[Variable]) -> list[Point]:
    """A fixed variable may be left out. Other columns, and lines above the header, are ignored."""
    text = read_text(path, limits.POINTS_FILE_BYTES)
    try:
        delimiter, header_line, header, columns = _find_header(path, text, variables)
        rows = [(n, row) for n, row in _rows(text, delimiter) if n > header_line and any(row)]
    except csv.Error as error:
        raise InputError(f"{path} is not valid CSV: {error}. Check its quotes.") from None
    rows = [(n, row) for n, row in rows if not row[0].startswith("#") or len(row) >= len(header)]
    if not 0 < len(rows) <= limits.SAMPLES:
        raise InputError(f"{path} has {len(rows):,} points; it needs 1 to {limits.SAMPLES:,}.")
    cells = (row[i] for _, row in rows for i in columns.values() if i < len(row))
    marks = {mark for cell in cells if (mark := _decimal_mark(cell))}

    points, mistakes = [], []
    for line, row in rows:
        if any(row[len(header) :]):
            mistakes.append(
                f"line {line} has {len(row)} cells but the header has {len(header)}. With "
                "decimal commas, separate the cells by semicolons or tabs."
            )
            continue
        values = []
        for variable in variables:
            position = columns.get(variable.name)
            cell = row[position] if position is not None and position < len(row) else ""
            try:
                values.append(_value(variable, cell, marks))
            except ValueError as error:
                mistakes.append(f'line {line}, column "{variable.name}": {error}.')
        points.append(tuple(values))
        if len(mistakes) > 1000:
            break
    raise_mistakes(str(path), mistakes)
    return points


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, [cell.strip() for cell in row]


def _find_header(
    path: Path, text: str, variables: Sequence[Variable]
) -> tuple[str, int, list[str], dict[str, int]]:
    needed = [variable.name for variable in variables if not variable.fixed]
    # The second and third spellings are how fidctl sql writes a header.
    spellings = {folded(p + v.name): v.name for p in ("'", "x.", "") for v in variables}
    found = []
    for order, delimiter in enumerate(";\t,| "):
        for line, row in islice(_rows(text, delimiter), _HEADER_WITHIN):
            names = [spellings.get(folded(cell)) for cell in row]
            missing = [name for name in needed if name not in names]
            found.append(
                (len(missing), delimiter == " ", line, order, delimiter, row, names, missing)
            )
    if not found:
        raise InputError(f"{path} is empty. It needs a header that names the variables.")
    *_, line, _, delimiter, row, names, missing = min(found, key=lambda option: option[:4])
    if missing:
        raise InputError(
            f"{path}, line {line}: the header has no column for {', '.join(missing)}. It reads "
            f'"{delimiter.join(row)[:200]}". Name the columns as the variables; if accents look '
            "wrong, save the file as UTF-8."
        )
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f'{path}, line {line}: two columns are named "{name}". Rename one.')
    return delimiter, line, row, {name: i for i, name in enumerate(names) if name}


def _bare(cell: str) -> str:
    cell = cell.removeprefix("'").replace("\u2212", "-")
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", cell)  # 1 000 and 1'000


def _decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves. "1,234" and "1.234" prove none."""
    cell = _bare(cell)
    if not re.search("[.,]", cell) or re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
        return None
    for group, mark in ((",", "."), (r"\.", ",")):
        if re.fullmatch(_GROUPED % group, cell):
            return mark
    return max(".,", key=cell.rfind)


def _value(variable: Variable, cell: str, marks: set[str]) -> float:
    if not cell and variable.fixed:
        return variable.bounds[0]
    if not cell:
        raise ValueError("the cell is empty; give a number or remove the row")
    text, mark = _bare(cell), _decimal_mark(cell)
    if mark is None and re.search("[.,]", text):
        if len(marks) != 1 and (marks or "," in text):
            raise ValueError(
                f'"{cell}" could have a decimal mark or a thousands separator; write it '
                "with more or fewer decimals, or with no separator"
            )
        mark = next(iter(marks), ".")
    group = "." if mark == "," else ","
    whole = text.partition(mark or ".")[0]
    if re.fullmatch(_GROUPED % re.escape(group), whole):
        text = text.replace(group, "")
    elif group in text:
        text = ""
    try:
        value = float(re.sub("[dD]", "e", text.replace(",", ".").replace("_", "?")))
    except ValueError:
        value = math.nan
    if not abs(value) <= limits.MAGNITUDE:
        raise ValueError(f'"{cell}" is not a number of at most {limits.MAGNITUDE:g} in size')
    if objection := variable.objection(value):
        raise ValueError(objection)
    return variable.snap(value)
