"""The table that `fidctl ask` prints, and that `fidctl tell` reads once it is filled in."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from fidctl.blackboxes.sources import read_table
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.files.points import choices_of, fidelity_value, variable_value
from fidctl.campaign.files.problem import choice_position, source_of
from fidctl.errors import InputError, raise_mistakes, sentence
from fidctl.method.calls import Key
from fidctl.method.cases import Case
from fidctl.method.curves import Curve
from fidctl.method.problem import Output, Problem, Variable
from fidctl.method.scenarios.layout import layout_of, view_of
from fidctl.tables import workbooks
from fidctl.tables.cells import is_blank
from fidctl.tables.columns import NoColumn
from fidctl.tables.sheets import Worksheet, read_sheet
from fidctl.tables.text import folded

_ROUNDING = 1e-3  # of a variable's size: a difference that a spreadsheet may have made
_AS_RUN = "If that is what was run, tell it with --as-run"


@dataclass(frozen=True)
class CallInputs:
    """What a call was given, in the user's terms."""

    x: dict[str, Any]
    fidelity: str
    seed: int | None
    scenario: str | None = None
    analysis: str | None = None

    @property
    def case(self) -> Case:
        return Case(self.scenario, self.analysis)


@dataclass(frozen=True)
class Filled:
    """A result. `values` are the outputs that the simulator gives, or None if the call failed."""

    id: int
    values: list[float] | None
    cost: float | None
    curves: tuple[Curve, ...]
    ran: CallInputs | None = None  # if that is not what was asked


def own_name(problem: Problem, name: str) -> str:
    """A column of fidctl's gives way to a variable or an output of the same name."""
    taken = {folded(v.name) for v in problem.variables} | {folded(o.name) for o in problem.outputs}
    return f"call_{name}" if name in taken else name


def _output_names(problem: Problem) -> list[str]:
    variables = {folded(variable.name) for variable in problem.variables}
    names = (problem.outputs[j].name for j in problem.given)
    return [f"output_{name}" if folded(name) in variables else name for name in names]


def _case_columns(problem: Problem) -> list[str]:
    """Which scenario and analysis a row is of, and then that scenario's values."""
    own = (["scenario"] if problem.scenarios else []) + (["analysis"] if problem.analyses else [])
    values = dict(problem.scenarios[0].values) if problem.scenarios else {}
    return [own_name(problem, name) for name in (*own, *values)]


def _parameters(campaign: Campaign) -> list[str]:
    return list(dict.fromkeys(k for own in campaign.settings.programs for k in own.parameters))


def header(campaign: Campaign) -> list[str]:
    problem = campaign.problem
    own = [own_name(problem, name) for name in ("id", "fidelity", "seed", "cost")]
    return [
        own[0],
        *(variable.name for variable in problem.variables),
        own[1],
        *_parameters(campaign),
        *(own[2:3] if problem.noisy else []),
        *_case_columns(problem),
        *_output_names(problem),
        *(own[3:] if problem.cost is None else []),
    ]


def asked_cells(campaign: Campaign, number: int, asked: CallInputs, key: Key) -> list[Any]:
    """A row's first cells. The others are for the user to fill in."""
    problem = campaign.problem
    given = campaign.spec.each[asked.analysis].parameters.get(key.fidelity, {})
    conditions = view_of(problem, asked.case).conditions
    names = dict(problem.scenarios[0].values) if problem.scenarios else {}
    pairs = zip(problem.variables, asked.x.values(), strict=True)
    return [
        number,
        *(asked.x.get(variable.name, value) for variable, value in pairs),
        asked.fidelity,
        *(given.get(name, "") for name in _parameters(campaign)),
        *([asked.seed] if problem.noisy else []),
        *([asked.scenario or ""] if problem.scenarios else []),
        *([asked.analysis] if problem.analyses else []),
        *(conditions.get(name, "") for name in names),
    ]


def read_filled(
    path: Path, campaign: Campaign, asked: Mapping[int, CallInputs], as_run: bool = False
) -> tuple[list[Filled], int]:
    """The rows that have a result, and how many have none yet.

    `asked` has each id's setting. With `as_run`, a row's own cells say what was run.
    """
    problem, mistakes = campaign.problem, list[str]()
    outputs = dict(zip(problem.given, _output_names(problem), strict=True))
    needed = [name for j, name in outputs.items() if problem.outputs[j].role != "ignore"]
    texts = choices_of(problem.variables) | {outputs[j]: () for j in problem.fits}
    labels = [*problem.labels, *(label for own in problem.analyses for label in own.labels)]
    texts |= {own_name(problem, "fidelity"): labels} if labels else {}
    texts |= dict.fromkeys(_case_columns(problem), ())
    sheet = read_sheet(path, [own_name(problem, "id"), *needed], header(campaign), texts)
    rows = []
    for line, cells in sheet.rows:
        try:
            if any(cells[name] for name in needed):
                rows.append(_Row(path, campaign, sheet, cells).filled(asked, as_run))
        except ValueError as error:
            mistakes.append(f"line {line}: {sentence(error)}")
    raise_mistakes(str(path), mistakes)
    return rows, len(sheet.rows) - len(rows)


class _Row:
    """Each method raises `ValueError`, with a clause that says what is wrong."""

    def __init__(
        self, path: Path, campaign: Campaign, sheet: Worksheet, cells: dict[str, str]
    ) -> None:
        self._folder, self._campaign, self._problem = path.parent, campaign, campaign.problem
        self._sheet, self._cells = sheet, cells

    def _own(self, name: str) -> str:
        return self._cells.get(own_name(self._problem, name), "")

    def _number(self, name: str) -> float:
        cell = self._cells.get(name, "")
        if is_blank(cell):
            return math.nan
        if math.isnan(value := self._sheet.number(cell)):
            raise ValueError(
                f'{name} is "{cell}", which is not a number. For a failure, write "failed"'
            )
        return value

    def filled(self, asked: Mapping[int, CallInputs], as_run: bool) -> Filled:
        cells = self._cells
        if (number := self._number(own_name(self._problem, "id"))) not in asked:
            raise ValueError(f'this campaign has asked for no call with id "{self._own("id")}"')
        identity = int(number)
        self._problem = problem = self._view(asked[identity])
        ran = self._setting(asked[identity], as_run)
        names = dict(zip(problem.given, _output_names(problem), strict=True))
        judged = [n for j, n in names.items() if problem.outputs[j].role not in ("ignore", "cost")]
        cost_name = own_name(problem, "cost") if problem.cost is None else names[problem.cost]
        cost = None if math.isnan(stated := self._number(cost_name)) else stated
        if all(is_blank(cells[name]) for name in judged) and any(cells[name] for name in judged):
            return Filled(identity, None, cost, (), ran)
        if empty := [name for name in judged if not cells[name]]:
            raise ValueError(
                f'{empty[0]} is empty. Fill it in, or write "nan" if the call gave none'
            )
        curves = tuple(self._curve(problem.outputs[j], cells[names[j]]) for j in problem.fits)
        values = [math.nan if j in problem.fits else self._number(n) for j, n in names.items()]
        if problem.cost is not None and cost is None:
            raise ValueError(f"{cost_name} is empty. Fill in the call's cost")
        return Filled(identity, values, cost, curves, ran)

    def _view(self, asked: CallInputs) -> Problem:
        """The problem as that call has it. Another scenario in its row means rows mixed up."""
        problem = self._campaign.problem
        if problem.is_split and asked.case not in layout_of(problem).cases:
            raise ValueError(f"it was asked in {asked.case}, which the campaign no longer has")
        for kind, name in asked.case._asdict().items():
            cell = self._own(kind).removeprefix("'")
            if name and cell and choice_position((name,), cell) is None:
                raise ValueError(f"{kind} is {cell}, but that id was asked with {name}. Correct it")
        return view_of(problem, asked.case)

    def _curve(self, output: Output, file: str) -> Curve:
        name = output.vector or output.name
        written = next(o for o in self._campaign.settings.outputs if o.name == name)
        path = self._folder / file
        try:
            curve = read_table(source_of(written), workbooks.only_page(path))[1]
            return replace(curve, name=output.name)
        except (NoColumn, InputError) as error:
            why = f"{path} {error}" if isinstance(error, NoColumn) else error
            raise ValueError(f"{name} must name the file with its curve. {why}") from None

    def _setting(self, asked: CallInputs, as_run: bool) -> CallInputs | None:
        """What was run, if that is not what was asked."""
        x = dict(asked.x)
        for variable in self._problem.variables:
            if self._cells.get(variable.name) and variable.name in x:
                x[variable.name] = self._input(variable, x[variable.name], as_run)
        ran = replace(
            asked, x=x, fidelity=self._fidelity(asked.fidelity), seed=self._seed(asked.seed)
        )
        for name, value in (("fidelity", asked.fidelity), ("seed", asked.seed)):
            if getattr(ran, name) != value and not as_run:
                raise ValueError(
                    f"{name} is {self._own(name)}, but that id was asked with {value}. {_AS_RUN}"
                )
        self._check_parameters(ran.fidelity)
        return None if ran == asked else ran

    def _input(self, variable: Variable, asked: Any, as_run: bool) -> Any:
        """A spreadsheet rounds. A larger difference means another point, or rows mixed up."""
        cell = self._cells[variable.name]
        number = variable_value(self._sheet, variable, cell)
        value = variable.choices[int(number)] if variable.choices else number
        if variable.choices or isinstance(asked, str):
            is_same = value == asked
        elif as_run:
            is_same = math.isclose(number, asked, rel_tol=1e-12)  # Excel keeps 15 digits
        else:
            is_same = abs(number - asked) <= max(_half_a_digit(cell), _ROUNDING * abs(asked))
        if not (is_same or as_run):
            raise ValueError(
                f"{variable.name} is {cell}, but that id was asked with {asked}. {_AS_RUN}"
            )
        return asked if is_same else value

    def _fidelity(self, asked: str) -> str:
        cell = self._own("fidelity").removeprefix("'")
        if not cell or folded(cell) == folded(asked):
            return asked
        return self._problem.label(fidelity_value(self._sheet, self._problem, cell))

    def _seed(self, asked: int | None) -> int | None:
        if asked is None or not (cell := self._own("seed")):
            return asked
        if abs((seed := self._sheet.number(cell)) - asked) <= _half_a_digit(cell):
            return asked
        if not (0 <= seed < 2**63 and seed.is_integer()):
            raise ValueError(f'seed is "{cell}", which is no whole number')
        return int(seed)

    def _check_parameters(self, label: str) -> None:
        """They follow from the fidelity, so other values are another call."""
        problem = self._problem
        level = next((f for f in problem.fidelities if problem.label(f) == label), math.nan)
        for name, value in (
            self._campaign.spec.each[problem.case.analysis].parameters.get(level, {}).items()
        ):
            cell = self._cells.get(name, "").removeprefix("'")
            if name == "fidelity" or not cell or folded(cell) == folded(str(value)):
                continue
            is_number = not isinstance(value, str)
            if not (is_number and math.isclose(self._sheet.number(cell), value, rel_tol=_ROUNDING)):
                raise ValueError(
                    f"{name} is {cell}, but it is {value} at fidelity {label}. Correct it, or list "
                    "that setting among the fidelities"
                )


def _half_a_digit(cell: str) -> float:
    """Return half of the last digit written, and a little more."""
    digits = re.sub(r"[,.](?=.*[,.])|[^-+\d.,eE]", "", cell).replace(",", ".")
    try:
        return 0.51 * 10.0 ** int(Decimal(digits).as_tuple().exponent)
    except (InvalidOperation, OverflowError):
        return 0.0
