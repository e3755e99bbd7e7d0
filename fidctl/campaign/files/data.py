"""Read the measurements that outputs of type `fit` are fitted to."""

import cmath
import math
import os
import re
from pathlib import Path

import numpy as np

from fidctl import limits
from fidctl.campaign.files.scenarios import scenario_of
from fidctl.campaign.files.settings import OutputSettings, Settings
from fidctl.errors import InputError
from fidctl.method.cases import Scenario
from fidctl.method.curves import Measured
from fidctl.tables import workbooks
from fidctl.tables.bodies import quoted
from fidctl.tables.cells import Notation, is_blank
from fidctl.tables.columns import Column, NoColumn, read_columns
from fidctl.tables.sheets import MissingHeading, read_cells, read_sheet

Columns = dict[
    str, list[complex]
]  # "values", and maybe "imaginary", "at" and "sigma"; NaN is a gap

_PLACEHOLDER = re.compile(r"\{\{?\s*([^{}]+?)\s*\}?\}")  # as in a command, or in a deck


def read_data(settings: Settings, home: Path, mistakes: list[str]) -> dict[str, Measured]:
    found = {}
    for output in (o for o in settings.outputs if o.type == "fit" and o.data is not None):
        try:
            for name, own in data_sources(output, settings).items():
                found[name] = _measured(own, home)
        except InputError as error:
            mistakes.append(f'outputs["{output.name}"].data: {error}'.replace("\n", "\n  "))
    if sum(len(data.values) for data in found.values()) > limits.DATA_POINTS:
        mistakes.append(f"The fits have over {limits.DATA_POINTS:,} data points. Thin them out.")
    return found


def experiments_of(output: OutputSettings, settings: Settings) -> dict[str, Scenario]:
    """A fit has an output for each of its scenarios; these are their names."""
    scenarios = map(scenario_of, settings.scenarios or ()) if output.type == "fit" else ()
    own = (s for s in scenarios if not output.scenarios or s.name in output.scenarios)
    return {f"{output.name}[{scenario.name}]": scenario for scenario in own}


def data_sources(output: OutputSettings, settings: Settings) -> dict[str, OutputSettings]:
    """Return the fit with each experiment's data alone, by the name of the problem's output."""
    experiments = experiments_of(output, settings)
    if isinstance(output.data, dict):
        wanted = [scenario.name for scenario in experiments.values()]
        if sorted(output.data) != sorted(wanted):
            raise InputError(f"a table of data needs a key for each scenario: {', '.join(wanted)}.")
    found = {name: _in_experiment(output, scenario) for name, scenario in experiments.items()}
    if len(found) > 1 and all(own == output for own in found.values()):
        raise InputError(
            'each scenario is an experiment with data of its own. Write "{scenario}.csv", or a '
            'table such as { hot = "hot.csv" }; or list one in this output\'s scenarios.'
        )
    return found or {output.name: output}


def _in_experiment(output: OutputSettings, scenario: Scenario) -> OutputSettings:
    values = scenario.conditions
    data = output.data[scenario.name] if isinstance(output.data, dict) else output.data
    own = {"data": data, "data_column": output.data_column}
    for key, text in own.items():
        if isinstance(text, str):
            own[key] = _PLACEHOLDER.sub(lambda found: str(values.get(found[1], found[0])), text)
    return output.model_copy(update=own)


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
