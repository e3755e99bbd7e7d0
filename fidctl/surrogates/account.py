"""Which calls have been made, what they have cost, and which could still be made."""

from collections.abc import Iterable

import numpy as np

from fidctl.method import seeds
from fidctl.method.arrays import Array
from fidctl.method.calls import Call, Key
from fidctl.method.cases import WHOLE, Case
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import as_one_call, layout_of, view_of
from fidctl.method.scenarios.sweep import Sweeps
from fidctl.method.scenarios.sweep_plan import CallPrices, ruled_out_analyses


class Account:
    """A level is a position among `fidelities`, the last of which is that of a whole sweep.

    Attributes:
        seen: The problem as its calls are read: with `by_sweeps`, each sweep as one call.
        confirming: The points of the latest calls, as far back as all of them confirm an answer.
        closed: The points at which no full call can be had, or would tell anything.
    """

    def __init__(self, problem: Problem, fidelities: list[float], by_sweeps: bool) -> None:
        self._problem, self._by_sweeps = problem, by_sweeps
        self.seen = as_one_call(problem) if by_sweeps else problem
        self._layout = layout_of(self.seen)
        # One call at fidelity 1 is a level of its own, unless it is the whole sweep.
        self.fidelities = [*fidelities, 1.0] if self._layout.size > 1 else fidelities
        self.sweeps, self.call_prices = Sweeps(self.seen), CallPrices(self.seen)
        self.spent = 0.0
        self.confirming: list[Point] = []
        self.closed: set[Point] = set()
        self._called: set[Key] = set()  # asking for these again would bring nothing new
        self._spent_then: dict[str | None, float] = {}  # at each analysis's last full call

    def note(self, call: Call) -> None:
        """Take in any call, even one that is not modelled."""
        problem = self._problem
        self.sweeps.add(call)
        if seeds.confirms(call.seed) and call.binding:
            self.confirming.append(call.x)
        else:
            self.confirming.clear()
        if call.binding:
            self.spent += call.cost
            if not problem.noisy:
                self._called.add(call.key)
            if self._is_rejected(call) or (problem.stream and not call.ok):
                self.closed.add(call.x)
        if call.fidelity == 1:
            self._spent_then[call.case.analysis] = self.spent

    def _is_rejected(self, call: Call) -> bool:
        view = view_of(self._problem, call.case)
        return view.violated(call.y, view.a_priori) is not None

    def note_price(self, call: Call) -> None:
        """A call that ended early says nothing of the price."""
        view = view_of(self._problem, call.case)
        judged = {*view.objectives, *view.constraints}.intersection(view.given)
        is_whole = call.fidelity < 1 or all(call.y[j] is not None for j in judged)
        if is_whole and not self._is_rejected(call):
            self.call_prices.note(call)

    def positions_of(self, cases: Iterable[Case]) -> list[int]:
        """Return where these cases stand among those of the problem's own sweep."""
        places = layout_of(self._problem).places
        return [k for case in cases for k in (places.values() if case == WHOLE else [places[case]])]

    def cases_at(self, positions: Iterable[int]) -> list[Case]:
        """This undoes `positions_of`."""
        cases = layout_of(self._problem).cases
        return [WHOLE] if self._by_sweeps else [cases[k] for k in positions]

    def open_cases(self, x: Point, level: int) -> list[Case]:
        """Return those that could be run at this level's fidelity, or at their next one up."""
        fidelity, layout = self.fidelities[level], self._layout
        sweep = self.sweeps.at(Key(x, fidelity))
        has_failed = sweep.failure is not None and sweep.failure.key in self._called
        if x in self.closed or has_failed:
            return []
        if sweep.parts and sweep.missing and not sweep.failure and sweep.is_settled:
            return []
        if spared := ruled_out_analyses(sweep, self.call_prices):
            spared -= self.overdue()
        return [
            case
            for case in layout.cases
            if case.analysis not in spared
            and Key(x, layout.fidelity(case, fidelity), None, case) not in self._called
        ]

    def was_called(self, x: Point, level: int) -> bool:
        """Whether asking would bring nothing new. Once a call has broken a limit, no sweep does."""
        if not self.open_cases(x, level):
            return True
        sweep = self.sweeps.at(Key(x, 1.0))
        if level < len(self.fidelities) - 1 or not sweep.parts:
            return False
        if not all(part.key in self._called for part in sweep.parts.values()):
            return False
        return self._problem.violated(sweep.so_far(), self._problem.constraints) is not None

    @property
    def full_cost(self) -> float:
        """This is the cost of a sweep at fidelity 1."""
        return self.call_prices.of_all(self._layout.cases)

    def prices(self) -> Array:
        """(levels,): of one call on average, in sweeps; and at the top, of a sweep."""
        cases = self._layout.cases
        each = [self.call_prices.of_all(cases, f) / len(cases) for f in self.fidelities[:-1]]
        return np.append(np.array(each) / self.full_cost, 1.0)

    def spent_since(self, analysis: str | None) -> float:
        """Return what has been spent since its last call at fidelity 1."""
        return self.spent - self._spent_then.get(analysis, 0.0)

    def overdue(self) -> set[str | None]:
        """Return the analyses that have had no full call for the cost of a sweep.

        They are not spared. Where a cheap one rules out every point nearby, the way to a feasible
        one depends on their limits too.
        """
        full_cost = self.full_cost
        return {name for name in self._layout.analyses if self.spent_since(name) > full_cost}
