"""Read an Excel workbook as text, so that it goes the way of a CSV file."""

import csv
import io
import logging
import re
import warnings
import zipfile
from datetime import datetime, time
from pathlib import Path
from typing import Any, NamedTuple

from fidctl import limits
from fidctl.errors import InputError, suggestion
from fidctl.tables.cells import is_plain_number
from fidctl.tables.text import read_bytes, read_text

NOT_COMPUTED = "(a formula that is not computed: recalculate the workbook, and save it)"
TEXT_MARK = "'"  # before a cell of text that looks like a number, as one types it in a spreadsheet

_ZIP = b"PK\3\4"
_SHEET_MARK = "#"  # results.xlsx#Run 2
# XlsxWriter stores 0 for each formula, and asks whoever opens the workbook to compute them.
_TO_BE_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?(?:row|col) [^>]*hidden=["'](?:1|true)""")
_LISTED = 8  # hidden rows in a message


def split_sheet(path: Path) -> tuple[Path, str | None]:
    """The file, and the sheet that its name asks for."""
    match = re.fullmatch(rf"(?i)(.+\.xls[xm]){_SHEET_MARK}(.+)", path.name)
    if match and not path.exists():
        return path.with_name(match[1]), match[2]
    return path, None


def is_workbook(path: Path) -> bool:
    try:
        with split_sheet(path)[0].open("rb") as file:
            return file.read(len(_ZIP)) == _ZIP
    except OSError:
        return False


def read_pages(path: Path, marks_text: bool = False) -> dict[str, str]:
    """The text of each sheet that could be meant, by its name. A text file has one, unnamed."""
    if not is_workbook(path):
        return {"": read_text(split_sheet(path)[0], limits.POINTS_FILE_BYTES)}
    file, wanted = split_sheet(path)
    pages = _sheets(file, marks_text)
    if wanted is None:
        return pages or {"": ""}
    if wanted not in pages:
        raise InputError(f'{file} has no sheet "{wanted}". {suggestion(wanted, pages)}')
    return {wanted: pages[wanted]}


def only_page(path: Path, marks_text: bool = False) -> str:
    """Return the one sheet, for a reader that has no headings to choose by.

    Sheets of notes are passed over.
    """
    pages = {name: text for name, text in read_pages(path, marks_text).items() if text.strip(";\n")}
    tables = {name: text for name, text in pages.items() if re.search(r"\d|[^;\n];[^;\n]", text)}
    with_numbers = {name: text for name, text in tables.items() if re.search(r"\d", text)}
    if len(pages := with_numbers or tables or pages) > 1:
        raise several_sheets(path, list(pages))
    return next(iter(pages.values()), "")


def several_sheets(path: Path, names: list[str]) -> InputError:
    return InputError(
        f"{path} has several sheets that could be meant: {', '.join(names)}. Name the one that is "
        f'meant, as in "{path.name}{_SHEET_MARK}{names[0]}".'
    )


def _sheets(path: Path, marks_text: bool) -> dict[str, str]:
    import openpyxl  # slow to import

    data = io.BytesIO(read_bytes(path, limits.POINTS_FILE_BYTES))
    try:
        archive = zipfile.ZipFile(data)
        if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(f"{path} unpacks to more than the limit. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
            values = openpyxl.load_workbook(data, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(data, read_only=True)
            if _holds(archive, "worksheets/", _HIDDEN):
                _say_what_is_hidden(path, openpyxl.load_workbook(data))
            style = _Style(_holds(archive, "workbook.xml", _TO_BE_COMPUTED), marks_text)
            return {
                sheet.title: _as_text(sheet, formulas[sheet.title], style)
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            }
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in zipfile, XML or openpyxl
        raise InputError(
            f"{path} is no whole Excel workbook ({error}). Save it as .xlsx or as CSV."
        ) from None


def _holds(archive: zipfile.ZipFile, part: str, pattern: re.Pattern[bytes]) -> bool:
    return any(pattern.search(archive.read(name)) for name in archive.namelist() if part in name)


def _say_what_is_hidden(path: Path, book: Any) -> None:
    """Hidden cells count, since a filter that was left on must not drop a load case."""
    for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
        for kind, dimensions in (
            ("rows", sheet.row_dimensions),
            ("columns", sheet.column_dimensions),
        ):
            if hidden := [str(name) for name, own in dimensions.items() if own.hidden]:
                listed = ", ".join(hidden[:_LISTED]) + (" and more" if hidden[_LISTED:] else "")
                logging.getLogger("fidctl").warning(
                    f'{path}, sheet "{sheet.title}", has hidden {kind}: {listed}. They count as '
                    "all others do. To leave one out, delete it."
                )


class _Style(NamedTuple):
    has_placeholders: bool  # a formula's stored 0 is no value
    marks_text: bool


def _as_text(values: Any, formulas: Any, style: _Style) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";", lineterminator="\n")
    values.reset_dimensions()  # some programs store wrong ones
    formulas.reset_dimensions()
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        writer.writerow(_cell_text(*pair, style) for pair in zip(row, written, strict=False))
    return text.getvalue()


def _cell_text(cell: Any, written: Any, style: _Style) -> str:
    value = cell.value
    if written.data_type == "f":
        is_absent = value is None and cell.data_type != "str"
        if is_absent or (style.has_placeholders and value == 0):
            return f"{getattr(written.value, 'text', written.value)} {NOT_COMPUTED}"
    if value is None:
        return ""
    if isinstance(value, float) and re.search(r"\.\d{3}$", repr(value)):
        return f"{value!r}0"  # which cannot be read as thousands
    if type(value) is int and style.marks_text and re.fullmatch("00+", cell.number_format or ""):
        return f"{value:0{len(cell.number_format)}}"  # as the sheet shows it
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    text = re.sub(r"\s*[\r\n]\s*", " ", str(value)).strip()
    looks_typed = is_plain_number(text) or text.lower() in ("true", "false")
    return TEXT_MARK + text if style.marks_text and isinstance(value, str) and looks_typed else text
