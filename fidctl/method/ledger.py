"""Answer a search's calls: from its record if they were made before, else from the blackbox."""

from collections.abc import Sequence
from dataclasses import replace

from fidctl.method.budget import Budget, Slice
from fidctl.method.calls import Blackbox, Call, Key, Request, Status
from fidctl.method.prices import Prices
from fidctl.method.record import Record


class Unwind(BaseException):
    """Passes through a solver's code, which must not catch it, back to the search."""


class BudgetSpent(Unwind):
    pass


class Deferred(Unwind):
    """The call is asked of the user, whose answer comes in a later process."""


class Diverged(Unwind):
    """Replay asked for something other than what the record holds."""


class Ledger:
    """`given` are calls that the run knows from its start. It uses them at no cost."""

    def __init__(
        self,
        blackbox: Blackbox,
        record: Record,
        budget: Budget,
        share: Slice,
        given: Sequence[Call],
    ) -> None:
        self._blackbox, self._record, self._budget, self._slice = blackbox, record, budget, share
        self._known: dict[Key, Call] = {}
        self._given = {
            call.key: call for call in given if call.binding and call.status != Status.CAPPED
        }
        self.calls = list(given)  # and then the run's own, as they are booked
        self.cost = 0.0
        self.prices = Prices()
        for call in given:
            self.prices.note(call)

    def given(self, key: Key) -> Call | None:
        return self._given.get(key)

    def known(self, key: Key) -> Call | None:
        """A call that an earlier step of this run paid for, and that need not be made again."""
        call = self._known.get(key)
        return call if call and call.status != Status.CAPPED else None

    def has(self, key: Key) -> bool:
        """Whether this call has had its answer, even if that was to be capped."""
        return key in self._known or key in self._given

    def pay(self, step: int, rung: int, evaluation: int | None, request: Request) -> Call:
        """Make a call, and record it before anyone uses it."""
        if recorded := self._record.calls.get(step, {}).get(rung):
            if recorded.key != request.key:
                raise Diverged
            return recorded
        call = self.obtain(request)
        self.record(step, rung, evaluation, call)
        return call

    def obtain(self, request: Request) -> Call:
        if given := self.given(request.key):
            return replace(given, cost=0.0, reused=True)
        left = (self._budget.max_cost or 0.0) - self._budget.prior_cost - self.cost
        cut_short = self._budget.strict and (request.cap is None or left < request.cap)
        call = self._blackbox.call(replace(request, cap=left) if cut_short else request)
        if cut_short and call.status == Status.CAPPED:
            if not call.reused:
                self._record.set_aside(call, "past the budget")
            raise BudgetSpent
        return call

    def record(self, step: int, rung: int, evaluation: int | None, call: Call) -> None:
        self._record.add_call(step, rung, evaluation, call)
        if not self.given(call.key):
            self._slice.charge(call.cost)

    def book(self, call: Call) -> None:
        """Count a call. The controller books in step order, whichever call finished first."""
        given = self.given(call.key)
        self._known[call.key] = given or call
        self.calls += [] if given else [call]
        self.cost += call.cost
        if not given:
            self.prices.note(call)
