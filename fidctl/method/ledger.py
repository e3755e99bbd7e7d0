"""Answer a search's calls: from its record if they were made before, else from the blackbox."""

from dataclasses import replace

from fidctl.method.budget import Budget, Slice
from fidctl.method.calls import Blackbox, Call, Request, Status
from fidctl.method.problem import Point
from fidctl.method.record import Record


class Unwind(BaseException):
    """Passes through a solver's code, which must not catch it, back to the search."""


class BudgetSpent(Unwind):
    pass


class Diverged(Unwind):
    """Replay asked for something other than what the record holds."""


class Ledger:
    def __init__(self, blackbox: Blackbox, record: Record, budget: Budget, share: Slice) -> None:
        self._blackbox, self._record, self._budget, self._slice = blackbox, record, budget, share
        self._known: dict[tuple[Point, float], Call] = {}
        self.cost = 0.0

    def known(self, x: Point, fidelity: float) -> Call | None:
        """A call that an earlier step of this run paid for, and that need not be made again."""
        call = self._known.get((x, fidelity))
        return call if call and call.status != Status.CAPPED else None

    def pay(self, step: int, rung: int, evaluation: int | None, request: Request) -> Call:
        """Make a call, and record it before anyone uses it."""
        if recorded := self._record.calls.get(step, {}).get(rung):
            if (recorded.x, recorded.fidelity) != (request.x, request.fidelity):
                raise Diverged
            return recorded
        left = (self._budget.max_cost or 0.0) - self.cost
        cut_short = self._budget.strict and (request.cap is None or left < request.cap)
        call = self._blackbox.call(replace(request, cap=left) if cut_short else request)
        if cut_short and call.status == Status.CAPPED:
            if not call.reused:
                self._record.set_aside(call, "past the budget")
            raise BudgetSpent
        self._record.add_call(step, rung, evaluation, call)
        self._slice.charge(call.cost)
        return call

    def book(self, call: Call) -> None:
        """Count a call. The controller books in step order, whichever call finished first."""
        self._known[call.x, call.fidelity] = call
        self.cost += call.cost
