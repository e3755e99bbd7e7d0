"""Read calls that were made elsewhere: from CSV, Parquet, or NOMAD's history and cache files."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fidctl import limits
from fidctl.campaign.files.points import choices_of, fidelity_value, variable_value
from fidctl.errors import InputError, raise_mistakes, sentence, suggestion
from fidctl.method import expressions
from fidctl.method.calls import IMPORTED, Call, Status, Trace
from fidctl.method.cases import SCENARIO, Value
from fidctl.method.problem import Point, Problem, Variable, is_computed
from fidctl.method.scenarios.layout import layout_of
from fidctl.tables import workbooks
from fidctl.tables.cells import is_blank, match_headings
from fidctl.tables.sheets import Worksheet, read_cells, read_sheet
from fidctl.tables.text import folded, read_bytes, read_text

_NEAR_FIDELITY = 2e-3  # a share that is printed with three digits still names its fidelity


def read_results(path: Path, problem: Problem) -> list[Call]:
    """A row may lie outside today's bounds, and may lack outputs.

    Without a fidelity it is at 1. It gives a call of each analysis of which it has an output.
    """
    variables = {variable.name: variable for variable in problem.variables}
    given = [problem.outputs[j].name for j in problem.given]
    sheet, is_nomads = _sheet(path, problem)

    def value(name: str, cell: str) -> float | None:
        return (
            _variable(sheet, variables[name], cell) if name in variables else _output(sheet, cell)
        )

    calls, mistakes = list[Call](), []
    rows = read_cells(path, sheet, [*variables, *given], value)
    for (line, cells), numbers in zip(sheet.rows, rows, strict=True):
        x = tuple(number or 0.0 for number in numbers[: len(variables)])
        values = dict(zip(problem.given, numbers[len(variables) :], strict=True))
        if is_nomads:
            values = {
                j: v if v is None else problem.outputs[j].outside(v) for j, v in values.items()
            }
        try:
            calls += _calls_of_a_row(problem, sheet, cells, x, values)
        except ValueError as error:
            mistakes.append(f"line {line}, {sentence(error)}")
    raise_mistakes(str(path), mistakes)
    if not calls:
        raise InputError(f"{path} has no row with an output. Check the names in its header.")
    return list({call.key: call for call in calls}.values())


def _variable(sheet: Worksheet, variable: Variable, cell: str) -> float:
    found = variable_value(sheet, variable, cell)
    if variable.integer and abs(found - round(found)) > 1e-6:
        raise ValueError(f"{found:g} is not a whole number")
    return (variable.snap(found) if variable.objection(found) is None else found) + 0.0


def _output(sheet: Worksheet, cell: str) -> float | None:
    if is_blank(cell) or re.fullmatch(r"(?i)[-+]?inf(inity)?", cell):
        return None
    if math.isnan(found := sheet.number(cell)):
        raise ValueError(f'"{cell}" is not a number')
    return found if is_computed(found) else None


def _heading(problem: Problem, name: str) -> str:
    """Return the heading of a call's own column, as `fidctl export --calls` writes it."""
    taken = [*(v.name for v in problem.variables), *(output.name for output in problem.outputs)]
    return f"call_{name}" if name in map(folded, taken) else name


def _calls_of_a_row(
    problem: Problem,
    sheet: Worksheet,
    cells: dict[str, str],
    x: Point,
    values: dict[int, float | None],
) -> Iterator[Call]:
    layout = layout_of(problem)
    named = cells.get(_heading(problem, "analysis"), "")
    for name, analysis in layout.analyses.items():
        own = [j for j, value in values.items() if value is not None]
        own = [j for j in own if problem.outputs[j].analysis == name]
        if not own and (name is None or name != named):
            continue
        row = _scenario_row(problem, sheet, cells) if analysis.sees_scenario else 0
        case = layout.case(row, name)
        if case not in layout.cases:
            continue
        view = layout.view(case)
        found = expressions.complete(view, x, [values[j] for j in view.given])
        raw = tuple(v if v is not None and math.isfinite(v) else None for v in found)
        if any(raw[j] is not None for j in view.given):
            fidelity, trace = _fidelity(view, sheet, cells), Trace(revision=IMPORTED)
            fields: dict[str, Any] = {"binding": False, "raw": raw, "trace": trace, "case": case}
            yield Call(x, fidelity, Status.OK, 0.0, problem.inside(raw), **fields)


def _fidelity(view: Problem, sheet: Worksheet, cells: dict[str, str]) -> float:
    """An export has each fidelity as a share, and beside it in the user's terms as its `level`."""
    heading = _heading(view, "fidelity")
    cell, level = cells.get(heading, ""), cells.get(_heading(view, "level"), "")
    if is_blank(cell):
        return 1.0
    try:
        if view.labels:
            return fidelity_value(sheet, view, level if level in view.labels else cell)
        if not 0 <= (share := sheet.number(cell)) <= 1:
            raise ValueError(f'"{cell}" is not a number from 0 to 1')
    except ValueError as error:
        raise ValueError(f'column "{heading}": {error}') from None
    listed = (f for f in view.fidelities[:-1] if math.isclose(f, share, rel_tol=_NEAR_FIDELITY))
    return next(listed, share)


def _scenario_row(problem: Problem, sheet: Worksheet, cells: dict[str, str]) -> int:
    """A row names its scenario, or has a column for each of that scenario's values."""
    layout = layout_of(problem)
    if not problem.scenarios:
        return 0
    if name := cells.get(_heading(problem, SCENARIO), ""):
        for text in (name, name.removeprefix("'")):
            if text in layout.rows:
                return layout.rows[text]
        hint = suggestion(name, [scenario.name for scenario in problem.scenarios])
        raise ValueError(f'column "scenario": there is no scenario "{name}". {hint}')

    def holds(cell: str, value: Value) -> bool:
        if isinstance(value, str | bool):
            return folded(cell) == folded(str(value))
        return not is_blank(cell) and math.isclose(sheet.number(cell), value, rel_tol=1e-9)

    for row, scenario in enumerate(problem.scenarios):
        if scenario.values and all(holds(cells.get(key, ""), v) for key, v in scenario.values):
            return row
    raise ValueError(
        'the row is of no scenario. Give its name in a column "scenario", or its values in columns '
        "of their own"
    )


def _sheet(path: Path, problem: Problem) -> tuple[Worksheet, bool]:
    """Return the file's table, and whether it is NOMAD's, whose outputs have other signs."""
    free = [variable.name for variable in problem.variables if not variable.fixed]
    given = [problem.outputs[j].name for j in problem.given]
    own = [*(variable.name for variable in problem.variables), *given]
    texts = {_heading(problem, name): () for name in ("level", SCENARIO, "analysis")}
    conditions = problem.scenarios[0].values if problem.scenarios else ()
    optional = [*own, _heading(problem, "fidelity"), *texts, *dict(conditions)]
    objective = problem.outputs[problem.objective]
    needed = free if objective.expression else [*free, objective.name]
    is_workbook = workbooks.is_workbook(path)
    if not is_workbook and read_bytes(path, limits.POINTS_FILE_BYTES).startswith(b"PAR1"):
        sheet = _from_parquet(path, needed, optional)
    elif not is_workbook and (nomads := _from_nomad(path, problem)):
        return nomads, True
    else:
        sheet = read_sheet(path, needed, optional, choices_of(problem.variables) | texts)
    return sheet, False


def _from_parquet(path: Path, needed: list[str], optional: list[str]) -> Worksheet:
    try:
        with path.open("rb") as file:
            table = pq.read_table(file).flatten()
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} is not whole Parquet: {error}") from None
    matched = match_headings(table.column_names, optional)
    columns = {name: k for k, name in enumerate(matched) if name}
    if missing := [name for name in needed if name not in columns]:
        raise InputError(
            f"{path} has no column for {', '.join(missing)}. It has: "
            f"{', '.join(table.column_names)}."
        )
    cells = {name: table.column(k).to_pylist() for name, k in columns.items()}
    rows = [
        {name: "" if v[k] is None else str(v[k]) for name, v in cells.items()}
        for k in range(len(table))
    ]
    return Worksheet(list(enumerate(rows, 1)))


def _from_nomad(path: Path, problem: Problem) -> Worksheet | None:
    """A history is lines of the variables and then the outputs. A cache has each in brackets."""
    lines = [
        (n, line.strip())
        for n, line in enumerate(read_text(path, limits.POINTS_FILE_BYTES).split("\n"), 1)
    ]
    lines = [(n, line) for n, line in lines if line]
    cache = [
        (n, re.findall(r"\(([^()]*)\)", line))
        for n, line in lines
        if re.match(r"\(.*\).*BB_EVAL|\([-+\d.e\s]+\)\s*\w*EVAL", line)
    ]
    if cache:
        found = [(n, " ".join(groups[:2]).split()) for n, groups in cache if len(groups) > 1]
    elif lines and all(re.fullmatch(r"(?i)([-+\d.e\s]|inf|nan)+", line) for _, line in lines[:5]):
        found = [(n, line.split()) for n, line in lines]
    else:
        return None
    variables = [variable.name for variable in problem.variables]
    given = [problem.outputs[j].name for j in problem.given]
    layouts = [variables + names for names in ([output.name for output in problem.outputs], given)]
    if two_sided := [
        o.name
        for o in problem.outputs
        if o.lower > -math.inf and o.upper < math.inf and o.name in given
    ]:
        raise InputError(
            f"{path} is NOMAD's, whose slack does not tell the value of {two_sided[0]}. Give "
            "a CSV file."
        )
    rows = []
    for line, words in found:
        layout = next((names for names in layouts if len(names) == len(words)), None)
        if layout is None and len(words) > len(variables) + 1:
            raise InputError(
                f"{path}, line {line}: {len(words)} numbers, but there are {len(variables)} "
                f"variables and {len(given)} outputs. If it is not NOMAD's, give it a header."
            )
        cells = dict(zip(layout or (), words, strict=False))
        for variable in (v for v in problem.variables if v.choices and cells):
            position = cells[variable.name].removesuffix(".0")
            cells[variable.name] = dict(enumerate(variable.choices)).get(
                int(position) if position.isdecimal() else -1, position
            )
        if cells:
            rows.append((line, cells))
    return Worksheet(rows)
