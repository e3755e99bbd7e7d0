"""The table that `fidctl ask` prints, and that `fidctl tell` reads once it is filled in."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from fidctl import limits
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.files.points import choices_of, variable_value
from fidctl.campaign.files.problem import source_of
from fidctl.errors import InputError, raise_mistakes, sentence
from fidctl.method.curves import Curve
from fidctl.method.problem import Problem, Variable
from fidctl.tables.columns import NoColumn, read_columns
from fidctl.tables.sheets import Sheet, is_blank, read_sheet
from fidctl.tables.text import folded, read_text


@dataclass(frozen=True)
class Filled:
    """A result. `values` are the outputs that the simulator gives, or None if the call failed."""

    id: int
    values: list[float] | None
    cost: float | None
    curves: tuple[Curve, ...]


def own_name(problem: Problem, name: str) -> str:
    """A column of fidctl's gives way to a variable or an output of the same name."""
    taken = {folded(v.name) for v in problem.variables} | {folded(o.name) for o in problem.outputs}
    return f"call_{name}" if name in taken else name


def _output_names(problem: Problem) -> list[str]:
    variables = {folded(variable.name) for variable in problem.variables}
    names = (problem.outputs[j].name for j in problem.given)
    return [f"output_{name}" if folded(name) in variables else name for name in names]


def header(campaign: Campaign) -> list[str]:
    problem = campaign.problem
    own = [own_name(problem, name) for name in ("id", "fidelity", "seed", "cost")]
    return [
        own[0],
        *(variable.name for variable in problem.variables),
        own[1],
        *campaign.settings.blackbox.parameters,
        *own[2:3] * problem.noisy,
        *_output_names(problem),
        *own[3:] * (problem.cost is None),
    ]


def read_filled(
    path: Path, campaign: Campaign, asked: Mapping[int, Mapping[str, Any]]
) -> tuple[list[Filled], int]:
    """The rows that have a result, and how many have none yet. `asked` has each id's point."""
    problem, mistakes = campaign.problem, list[str]()
    outputs, (number, cost) = _output_names(problem), (own_name(problem, n) for n in ("id", "cost"))
    needed = [
        n
        for n, j in zip(outputs, problem.given, strict=True)
        if problem.outputs[j].role != "ignore"
    ]
    curves = {outputs[problem.given.index(j)]: () for j in problem.fits}
    optional = [*(v.name for v in problem.variables), *outputs, *[cost] * (problem.cost is None)]
    sheet = read_sheet(path, [number, *needed], optional, choices_of(problem.variables) | curves)
    rows = []
    for line, cells in sheet.rows:
        try:
            if any(cells[name] for name in needed):
                rows.append(_filled(path, campaign, sheet, cells, asked))
        except ValueError as error:
            mistakes.append(f"line {line}: {sentence(error)}")
    raise_mistakes(str(path), mistakes)
    return rows, len(sheet.rows) - len(rows)


def _filled(
    path: Path,
    campaign: Campaign,
    sheet: Sheet,
    cells: dict[str, str],
    asked: Mapping[int, Mapping[str, Any]],
) -> Filled:
    problem, written = campaign.problem, {o.name: o for o in campaign.settings.outputs}

    def number(name: str) -> float:
        cell = cells.get(name, "")
        if math.isnan(value := math.nan if is_blank(cell) else sheet.number(cell)) and not is_blank(
            cell
        ):
            raise ValueError(
                f'{name} is "{cell}", which is not a number. For a failure, write "failed"'
            )
        return value

    if (identity := number(own_name(problem, "id"))) not in asked:
        raise ValueError(
            f'this campaign has asked for no call with id "{cells[own_name(problem, "id")]}"'
        )
    for variable in problem.variables:
        if cells.get(variable.name) and variable.name in (x := asked[int(identity)]):
            _check_input(sheet, variable, cells[variable.name], x[variable.name])
    names = dict(zip(problem.given, _output_names(problem), strict=True))
    judged = [
        name for j, name in names.items() if problem.outputs[j].role not in ("ignore", "cost")
    ]
    cost = number(own_name(problem, "cost") if problem.cost is None else names[problem.cost])
    stated = None if math.isnan(cost) else cost
    if all(is_blank(cells[name]) for name in judged) and any(cells[name] for name in judged):
        return Filled(int(identity), None, stated, ())
    if empty := [name for name in judged if not cells[name]]:
        raise ValueError(f'{empty[0]} is empty. Fill it in, or write "nan" if the call gave none')
    curves = []
    for j in problem.fits:
        source, file = source_of(written[problem.outputs[j].name]), path.parent / cells[names[j]]
        columns = [source.column or source.name, *filter(None, [source.against])]
        try:
            values, *against = (
                tuple(c.values)
                for c in read_columns(read_text(file, limits.POINTS_FILE_BYTES), columns)
            )
        except (NoColumn, InputError) as error:
            why = f"{file} {error}" if isinstance(error, NoColumn) else error
            raise ValueError(f"{source.name} must name the file with its curve. {why}") from None
        curves.append(Curve(source.name, values, *against))
    values_ = [math.nan if j in problem.fits else number(name) for j, name in names.items()]
    if problem.cost is not None and stated is None:
        raise ValueError(f"{names[problem.cost]} is empty. Fill in the call's cost")
    return Filled(int(identity), values_, stated, tuple(curves))


def _check_input(sheet: Sheet, variable: Variable, cell: str, asked: Any) -> None:
    """A spreadsheet rounds. A larger difference means another point, or rows that are mixed up."""
    value = variable_value(sheet, variable, cell)
    if variable.choices:
        is_same = variable.choices[int(value)] == asked
    else:
        try:
            digit = 10.0 ** int(
                Decimal(re.sub(r"[,.](?=.*[,.])|[^-+\d.,eE]", "", cell).replace(",", "."))
                .as_tuple()
                .exponent
            )
        except InvalidOperation:
            digit = 0.0
        is_same = abs(value - asked) <= max(0.51 * digit, 1e-3 * abs(asked))
    if not is_same:
        raise ValueError(
            f"{variable.name} is {cell}, but that id was asked with {asked}. A result must be of "
            "the point that was asked; for other points, use sampling.results"
        )
