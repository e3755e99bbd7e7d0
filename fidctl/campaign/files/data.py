"""Read the measurements that outputs of type `fit` are fitted to."""

import cmath
import math
import os
from pathlib import Path

import numpy as np

from fidctl import limits
from fidctl.campaign.files.settings import OutputSettings, Settings
from fidctl.errors import InputError
from fidctl.method.curves import Measured
from fidctl.tables import workbooks
from fidctl.tables.bodies import quoted
from fidctl.tables.cells import Notation, is_blank
from fidctl.tables.columns import Column, NoColumn, read_columns
from fidctl.tables.sheets import MissingHeading, read_cells, read_sheet

Columns = dict[
    str, list[complex]
]  # "values", and maybe "imaginary", "at" and "sigma"; NaN is a gap


def read_data(settings: Settings, home: Path, mistakes: list[str]) -> dict[str, Measured]:
    found = {}
    for output in settings.outputs:
        if output.type == "fit" and output.data is not None:
            try:
                found[output.name] = _measured(output, home)
            except InputError as error:
                mistakes.append(f'outputs["{output.name}"].data: {error}'.replace("\n", "\n  "))
    if sum(len(data.values) for data in found.values()) > limits.DATA_POINTS:
        mistakes.append(f"The fits have over {limits.DATA_POINTS:,} data points. Thin them out.")
    return found


def _measured(output: OutputSettings, home: Path) -> Measured:
    if isinstance(output.data, str):
        columns = _from_file(output, home / os.path.expanduser(output.data))
    else:
        columns = _from_list(output)
    rows = len(columns["values"])
    if isinstance(output.sigma, list):
        columns["sigma"] = list(output.sigma)
    elif isinstance(output.sigma, float):
        columns["sigma"] = [output.sigma] * rows
    if len(columns.get("sigma", columns["values"])) != rows:
        raise InputError(f"there are {rows} rows, so sigma must be one number or {rows}.")
    measured = np.array(columns["values"], complex)
    if "imaginary" in columns:
        measured.imag = np.real(columns["imaginary"])
    table = np.array([columns.get("at", range(rows)), measured, columns.get("sigma", [1] * rows)])
    table = table[:, np.isfinite(table).all(axis=0)]
    at, values, sigma = map(tuple, table.real.tolist())
    if not values or min(sigma) <= 0:
        raise InputError("it needs at least one measurement, and each sigma must be above 0.")
    if table[[0, 2]].imag.any():
        raise InputError("only the measured values may be complex.")
    is_complex = "imaginary" in columns or table[1].imag.any()
    return Measured(
        at,
        values,
        sigma if "sigma" in columns else None,
        rows,
        against=str(output.against) if "at" in columns else None,
        imaginary=tuple(table[1].imag.tolist()) if is_complex else None,
        beyond=output.beyond,
        sweep=output.sweep,
    )


def _from_list(output: OutputSettings) -> Columns:
    """Values; or with `against`, pairs or two rows."""
    try:
        table = np.vectorize(_listed_number, otypes=[complex])(np.array(output.data, dtype=object))
    except TypeError:  # rows of different lengths
        table = np.zeros((0, 0))
    if isinstance(output.sigma, str) or output.data_column or output.data_against:
        raise InputError("a column is named, but the data are no file. Give them all as numbers.")
    if table.ndim == 1 and output.against is None:
        return {"values": table.tolist()}
    if table.ndim != 2 or 2 not in table.shape or output.against is None:
        raise InputError(
            "give a list of values; or, with against, a list of pairs such as [time, value]."
        )
    at, values = table.T if table.shape[1] == 2 else table
    return {"at": at.tolist(), "values": values.tolist()}


def _listed_number(entry: float | str) -> complex:
    if not isinstance(entry, str):
        return complex(entry)
    try:
        return _cell_value(Notation(), entry)
    except ValueError as error:
        raise InputError(f"{error}.") from None


def _cell_value(notation: Notation, cell: str) -> complex:
    if is_blank(cell) or cell.lower().startswith("(nan"):
        return math.nan
    if not cmath.isfinite(value := notation.complex_number(cell)):
        raise ValueError(f'"{cell}" is not a number; for a gap, leave the cell empty')
    return value


def _from_file(output: OutputSettings, path: Path) -> Columns:
    """Without headings of their own, the data have the simulator's, or the output's name."""
    given = {
        "at": output.data_against or output.against,
        "sigma": output.sigma if isinstance(output.sigma, str) else None,
    }
    others = {role: column for role, column in given.items() if column is not None}
    errors = []
    for heading in [output.data_column] if output.data_column else [output.column, output.name]:
        parts = heading if isinstance(heading, list) else [heading] if heading else []
        wanted = others | dict(zip(("values", "imaginary"), parts, strict=False))
        if any(isinstance(column, int) for column in wanted.values()) and parts:
            return _by_number(path, wanted)
        try:
            if parts:
                return _by_heading(path, {role: str(column) for role, column in wanted.items()})
        except MissingHeading as error:
            errors.append(error)
    raise InputError(
        f"{errors[0]} If the data have headings of their own, give them as data_column and "
        "data_against."
    )


def _by_heading(path: Path, headings: dict[str, str]) -> Columns:
    names = list(headings.values())
    if len(set(names)) < len(names):
        raise InputError(f"{path}: one column is named twice, among {', '.join(names)}.")
    sheet = read_sheet(path, names, [], {}, case_counts=True)
    rows = read_cells(path, sheet, names, lambda _, cell: _cell_value(sheet.notation, cell))
    return dict(zip(headings, map(list, zip(*rows, strict=True)), strict=True))


def _by_number(path: Path, wanted: dict[str, Column]) -> Columns:
    text = workbooks.only_page(path)
    try:
        found = dict(zip(wanted, read_columns(text, list(wanted.values())), strict=True))
    except NoColumn as error:
        raise InputError(f"{path} {error}") from None
    for cells in found.values():
        if cells.unreadable:
            line = quoted(text.split("\n"), cells.unreadable - 1)
            raise InputError(f"{path}, {line}\nA cell is no number. For a gap, leave it empty.")
    return {role: cells.whole for role, cells in found.items()}
