"""Read the measurements that outputs of type `fit` are fitted to."""

import math
import os
from pathlib import Path

import numpy as np

from fidctl import limits
from fidctl.campaign.files.settings import OutputSettings, Settings
from fidctl.errors import InputError
from fidctl.method.curves import Measured
from fidctl.tables.columns import NoColumn, read_columns
from fidctl.tables.sheets import MissingHeading, Sheet, is_blank, read_cells, read_sheet
from fidctl.tables.text import read_text

Columns = dict[str, list[float]]  # "values", and maybe "at" and "sigma"; NaN is a gap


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
    is_file = isinstance(output.data, str)
    columns = (
        _from_file(output, home / os.path.expanduser(str(output.data)))
        if is_file
        else _from_list(output)
    )
    rows = len(columns["values"])
    if isinstance(output.sigma, list | float):
        columns["sigma"] = output.sigma if isinstance(output.sigma, list) else [output.sigma] * rows
    if len(columns.get("sigma", columns["values"])) != rows:
        raise InputError(f"there are {rows} rows, so sigma must be one number or {rows}.")
    table = np.array(
        [columns.get("at", range(rows)), columns["values"], columns.get("sigma", [1] * rows)], float
    )
    at, values, sigma = map(tuple, table[:, np.isfinite(table).all(axis=0)].tolist())
    if not values or min(sigma) <= 0:
        raise InputError("it needs at least one measurement, and each sigma must be above 0.")
    against = str(output.against) if "at" in columns else None
    return Measured(at, values, sigma if "sigma" in columns else None, rows, against)


def _from_list(output: OutputSettings) -> Columns:
    """Values; or with `against`, pairs or two rows."""
    try:
        table = np.array(output.data, dtype=float)
    except ValueError:
        table = np.zeros((0, 0))
    if isinstance(output.sigma, str):
        raise InputError("sigma names a column, but the data are no file. Give it as numbers.")
    if table.ndim == 1 and output.against is None:
        return {"values": table.tolist()}
    if table.ndim != 2 or 2 not in table.shape or output.against is None:
        raise InputError(
            "give a list of values; or, with against, a list of pairs such as [time, value]."
        )
    at, values = table.T if table.shape[1] == 2 else table
    return {"at": at.tolist(), "values": values.tolist()}


def _from_file(output: OutputSettings, path: Path) -> Columns:
    """The values are headed as the simulator's column is, or else as the output is named."""
    given = {
        "at": output.against,
        "sigma": output.sigma if isinstance(output.sigma, str) else None,
    }
    others = {key: column for key, column in given.items() if column is not None}
    if any(isinstance(column, int) for column in (output.column, output.against)):
        wanted = others | {"values": output.column or output.name}
        try:
            found = read_columns(read_text(path, limits.POINTS_FILE_BYTES), list(wanted.values()))
        except NoColumn as error:
            raise InputError(f"{path} {error}") from None
        return {key: cells.values for key, cells in zip(wanted, found, strict=True)}
    errors = []
    for heading in dict.fromkeys(filter(None, [output.column, output.name])):
        names = {key: str(column) for key, column in (others | {"values": heading}).items()}
        try:
            sheet = read_sheet(path, list(names.values()), [], {})
        except MissingHeading as error:
            errors.append(error)
            continue
        return dict(zip(names, _numbers(path, sheet, list(names.values())), strict=True))
    raise errors[0]


def _numbers(path: Path, sheet: Sheet, names: list[str]) -> list[list[float]]:
    def value(name: str, cell: str) -> float:
        if not is_blank(cell) and not math.isfinite(sheet.number(cell)):
            raise ValueError(f'"{cell}" is not a number; for a gap, leave the cell empty')
        return math.nan if is_blank(cell) else sheet.number(cell)

    return [list(column) for column in zip(*read_cells(path, sheet, names, value), strict=True)]
