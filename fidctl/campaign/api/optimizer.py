"""`fidctl.Optimizer`: ask and tell from Python."""

import operator
import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fidctl.blackboxes.returns import read_return
from fidctl.campaign.api import arguments
from fidctl.campaign.api.programs import analysis_table
from fidctl.campaign.api.result import Result, result_of
from fidctl.campaign.files.campaign import build_campaign
from fidctl.campaign.files.request_table import CallInputs, Filled
from fidctl.campaign.record.asked_calls import AskedCall, AskedCalls
from fidctl.campaign.steps import ask_and_tell
from fidctl.errors import InputError
from fidctl.method.arrays import Array
from fidctl.method.cases import SCENARIO, Case
from fidctl.method.problem import Problem
from fidctl.method.scenarios.layout import layout_of, view_of
from fidctl.storage.folder import Folder


@dataclass(frozen=True)
class Request:
    """A call for you to make.

    Attributes:
        id: What `tell` takes. It stays the same in another process.
        x: The point. A choice is its position.
        fidelity: As you listed it.
        parameters: The values of `parameters` at this fidelity, and those of the scenario.
        seed: For a noisy simulator; else None.
        variables: The point by name, with integers as `int` and choices as text.
        scenario: Its name, if the problem has scenarios.
        analysis: Its name, if the problem has analyses. Tell only that one's outputs.
    """

    id: int
    x: Array
    fidelity: Any
    parameters: dict[str, Any]
    seed: int | None
    variables: dict[str, Any]
    scenario: str | None = None
    analysis: str | None = None


def _analysis_tables(analyses: Any) -> dict[str, Any] | None:
    if analyses is None:
        return None
    given = analyses if isinstance(analyses, Mapping) else dict.fromkeys(analyses)
    if not all(isinstance(table, Mapping | None) for table in given.values()):
        raise InputError('You run the analyses yourself, so give their names: ["ac", "noise"].')
    return {name: analysis_table(table or {}) for name, table in given.items()}


class Optimizer:
    """It optimizes a simulator that fidctl cannot start. The arguments mean what `minimize`'s do.

    All its state is in `directory`. The same arguments, in any process, go on from there. Without
    `outputs`, a result is the objective alone. `analyses` are names, or a dictionary that gives
    each name its own `fidelities` and `parameters`.
    """

    _keeps_busy = False  # `ask` gives as many as are wanted, for as long as the budget lasts

    def __init__(
        self,
        x0: ArrayLike | None = None,
        *,
        bounds: arguments.Ranges | None = None,
        outputs: Sequence[str | Mapping[str, Any]] = ("objective",),
        fidelities: Sequence[float | str] = (1.0,),
        directory: str | os.PathLike[str] | None = None,
        max_cost: float | None = None,
        max_evaluations: int | None = None,
        integrality: ArrayLike | None = None,
        variables: Sequence[Mapping[str, Any]] | None = None,
        constraints: Any = (),
        parameters: Mapping[str, Sequence[Any]] | None = None,
        results: str | os.PathLike[str] | None = None,
        target: float | None = None,
        epsilon: float = 0.05,
        seed: int = 0,
        noisy: bool = False,
        scope: str = "auto",
        confidence: float = 0.95,
        version: str | None = None,
        scenarios: arguments.Scenarios | None = None,
        analyses: Sequence[str] | Mapping[str, Mapping[str, Any] | None] | None = None,
        min_yield: float | None = None,
        title: str | None = None,
        correlations: Sequence[Sequence[str | float]] = (),
    ) -> None:
        tables = arguments.variable_tables(x0, bounds, integrality, variables)
        formulas, known = arguments.known_constraints(constraints, tables)
        raw = {
            "title": title,
            "variables": tables,
            "outputs": arguments.output_tables(outputs),
            "constraints": formulas,
            "correlations": correlations,
            "scenarios": arguments.scenario_tables(scenarios),
            "analyses": _analysis_tables(analyses),
            "blackbox": arguments.levels(fidelities, parameters)
            | {"noisy": noisy, "version": version},
            "sampling": {"results": results and os.fspath(results)},
            "control": {"epsilon": epsilon},
            "search": {"max_cost": max_cost, "max_evaluations": max_evaluations, "target": target}
            | {"seed": seed, "scope": scope, "confidence": confidence, "min_yield": min_yield},
        }
        self._campaign = build_campaign(raw, Path.cwd(), "fidctl.Optimizer", known=known)
        self._temporary = not directory
        self._path = Path(directory or tempfile.mkdtemp(prefix="fidctl-run-")).absolute()
        if self._temporary:
            weakref.finalize(self, shutil.rmtree, self._path, ignore_errors=True)

    def ask(self, count: int = 1) -> list[Request]:
        """Up to `count` calls: those that are outstanding first, then new ones. [] when it is over.

        It gives fewer while the next calls depend on the outstanding ones.
        """
        if not (isinstance(count, int | np.integer) and count >= 1):
            raise InputError(f"ask takes how many calls are wanted, at least 1, not {count!r:.60}.")
        entries, _ = ask_and_tell.ask(self._campaign, self._path, int(count), self._keeps_busy)
        return list(map(self._request, entries[:count]))

    def _request(self, entry: AskedCall) -> Request:
        problem = self._campaign.problem
        key = entry.key(problem)
        assert key
        given = dict(self._campaign.spec.each[entry.analysis].parameters.get(key.fidelity, {}))
        fidelity = given.pop("fidelity", key.fidelity)
        given |= {name: value for name, value in entry.conditions.items() if name != SCENARIO}
        named = problem.named(key.x)
        return Request(entry.id, np.array(key.x), fidelity, given, entry.seed, named, *key.case)

    def _problem_of(self, number: int) -> Problem:
        """Return the problem as the call of that id has it."""
        problem = self._campaign.problem
        if not problem.is_split:
            return problem
        entry = ask_and_tell.entry_of(
            AskedCalls(Folder(self._path, may_be_new=True)).entries, number
        )
        key = entry.key(problem)
        return view_of(problem, key.case if key else layout_of(problem).cases[0])

    def tell(
        self,
        id: int,
        values: Any,
        cost: float | None = None,
        *,
        ran: Mapping[str, Any] | None = None,
        correct: bool = False,
    ) -> None:
        """Record a result, in any order. Telling it again changes nothing, unless `correct`.

        Args:
            id: The request's.
            values: As `minimize`'s function would return them. None says that the call failed.
            cost: By default, the output of type cost, or else the fidelity's share of a full call.
            ran: What was really run, where that is not what was asked: variables by name,
                `"fidelity"` or `"seed"`.
            correct: Replace the result that this id was told before.
        """
        try:
            number, stated = operator.index(id), None if cost is None else float(cost)
            numbers, curves = (
                (None, ()) if values is None else read_return(self._problem_of(number), values)
            )
        except (TypeError, ValueError, LookupError) as error:
            raise InputError(
                f"tell takes a request's id, its outputs and a cost: {error}."
            ) from None
        filled = Filled(number, numbers, stated, curves, self._setting(number, ran))
        ask_and_tell.tell(self._campaign, self._path, [filled], "correct" if correct else "warn")

    def _setting(self, number: int, ran: Mapping[str, Any] | None) -> CallInputs | None:
        if ran is None:
            return None
        if not isinstance(ran, Mapping):
            raise InputError(f'ran is a dictionary such as {{"x0": 3.1}}, not {ran!r:.60}.')
        entries = AskedCalls(Folder(self._path, may_be_new=True)).entries
        return ask_and_tell.setting_of(
            self._campaign, ask_and_tell.entry_of(entries, number).asked, ran
        )

    def adopt(
        self,
        variables: Mapping[str, Any],
        fidelity: Any = None,
        *,
        scenario: str | None = None,
        analysis: str | None = None,
    ) -> int:
        """The id under which to tell a call that was not asked for; by default, at fidelity 1."""
        case = Case(scenario, analysis)
        return ask_and_tell.adopt(self._campaign, self._path, variables, fidelity, case)

    def result(self) -> Result:
        """The best point so far. It may be asked for at any time."""
        found = result_of(
            ask_and_tell.ask(self._campaign, self._path, 0)[1], self._temporary, False
        )
        object.__setattr__(found, "_owner", self)  # a temporary folder lasts as long as either does
        return found
