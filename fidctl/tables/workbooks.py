"""Read an Excel workbook as text, so that it goes the way of a CSV file."""

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from fidctl import limits
from fidctl.errors import InputError, suggestion
from fidctl.tables.text import read_bytes, read_text

_ZIP = b"PK\3\4"
_SHEET_MARK = "#"  # results.xlsx#Run 2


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


def read_pages(path: Path) -> dict[str, str]:
    """The text of each sheet that could be meant, by its name. A text file has one, unnamed."""
    if not is_workbook(path):
        return {"": read_text(split_sheet(path)[0], limits.POINTS_FILE_BYTES)}
    file, wanted = split_sheet(path)
    pages = _sheets(file)
    if wanted is None:
        return pages or {"": ""}
    if wanted not in pages:
        raise InputError(f'{file} has no sheet "{wanted}". {suggestion(wanted, pages)}')
    return {wanted: pages[wanted]}


def only_page(path: Path) -> str:
    """For a reader that has no headings to choose a sheet by."""
    pages = {name: text for name, text in read_pages(path).items() if re.search(r"\d", text)}
    if len(pages) > 1:
        raise several_sheets(path, list(pages))
    return next(iter(pages.values()), "")


def several_sheets(path: Path, names: list[str]) -> InputError:
    return InputError(
        f"{path} has several sheets that could be meant: {', '.join(names)}. Name the one that is "
        f'meant, as in "{path.name}{_SHEET_MARK}{names[0]}".'
    )


def _sheets(path: Path) -> dict[str, str]:
    import openpyxl  # slow to import

    data = io.BytesIO(read_bytes(path, limits.POINTS_FILE_BYTES))
    try:
        if sum(part.file_size for part in zipfile.ZipFile(data).infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(f"{path} unpacks to more than the limit. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
            values = openpyxl.load_workbook(data, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(data, read_only=True)
            return {
                sheet.title: _as_text(sheet, formulas[sheet.title])
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            }
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere in zipfile, XML or openpyxl
        raise InputError(
            f"{path} is no whole Excel workbook ({error}). Save it as .xlsx or as CSV."
        ) from None


def _as_text(values: Any, formulas: Any) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";", lineterminator="\n")
    values.reset_dimensions()  # some programs store wrong ones
    formulas.reset_dimensions()
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        writer.writerow(map(_cell_text, row, written))
    return text.getvalue()


def _cell_text(cell: Any, written: Any) -> str:
    value = cell.value
    if value is None:
        # A program that writes a formula stores no value for it, which is not an empty cell.
        is_uncomputed = written.data_type == "f" and cell.data_type != "str"
        return f"{written.value} (not computed: open and save the file)" if is_uncomputed else ""
    if isinstance(value, float) and re.search(r"\.\d{3}$", repr(value)):
        return f"{value!r}0"  # which cannot be read as thousands
    return " ".join(str(value).split())
