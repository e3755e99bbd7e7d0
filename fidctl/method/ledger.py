"""The ledger of a search. It looks each call up, claims it, and records it before it is used."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from fidctl.method.budget import Budget, Slice
from fidctl.method.calls import Blackbox, Call, CallRequest, Key, Status
from fidctl.method.prices import Prices
from fidctl.method.problem import Problem
from fidctl.method.record import Record
from fidctl.method.scenarios.sweep import Sweeps, wholes_of
from fidctl.method.scenarios.sweep_plan import CallPrices


class Unwind(BaseException):
    """Passes through a solver's code, which must not catch it, back to the search."""


class BudgetSpent(Unwind):
    pass


class Deferred(Unwind):
    """The call is asked of the user, whose answer comes in a later process."""


class Diverged(Unwind):
    """Replay asked for something other than what the record holds."""


class Ledger:
    """It keeps the simulator's own calls apart from those that stand for a point.

    So nothing that ranks points can take one scenario's result for all of them.

    Attributes:
        single_calls: The simulator's: those that the run was given, and then its own.
        calls: One for each point and fidelity whose single calls have settled it.
        full_calls: How many of the run's own single calls at fidelity 1 count against its budget.
    """

    def __init__(
        self,
        problem: Problem,
        blackbox: Blackbox,
        record: Record,
        budget: Budget,
        share: Slice,
        given: Sequence[Call],
    ) -> None:
        """`given` are calls that the run knows from its start. It uses them at no cost."""
        self._problem, self._blackbox, self._record = problem, blackbox, record
        self._budget, self._slice = budget, share
        self.single_calls = list(given)
        self.calls = wholes_of(problem, given)
        binding = [call for call in given if call.binding and call.status != Status.CAPPED]
        self._given = {call.key: call for call in (*binding, *wholes_of(problem, binding))}
        self._known: dict[Key, Call] = {}
        self.sweeps = Sweeps(problem, binding)
        self.cost = 0.0
        self.full_calls = 0
        self.prices = Prices()
        self.call_prices = CallPrices(problem)
        for call in given:
            self.prices.note(call)
            self.call_prices.note(call)

    def given(self, key: Key) -> Call | None:
        return self._given.get(key)

    def known(self, key: Key) -> Call | None:
        """A call that an earlier step of this run paid for, and that need not be made again."""
        call = self._known.get(key)
        return call if call and call.status != Status.CAPPED else None

    def has(self, key: Key) -> bool:
        """Whether this call has had its answer, even if that was to be capped."""
        return key in self._known or key in self._given

    def pay(self, step: int, rung: int, evaluation: int | None, request: CallRequest) -> Call:
        """Make a call, and record it before anyone uses it."""
        if recorded := self._record.calls.get(step, {}).get(rung):
            if recorded.key != request.key:
                raise Diverged
            return recorded
        return self.make(request, partial(self.record, step, rung, evaluation))

    def make(self, request: CallRequest, keep: Callable[[Call], None]) -> Call:
        """Make a call. No other process makes it until `keep` has recorded it."""
        with self._record.claim(request.key):
            keep(call := self._obtain(request))
        return call

    def _obtain(self, request: CallRequest) -> Call:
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

    def book(self, call: Call) -> list[Call]:
        """Count a call, and return the points that it settles, each as one call.

        The controller books in step order, whichever call finished first.
        """
        self.cost += call.cost
        if given := self.given(call.key):
            self._known[call.key] = given
            return wholes_of(self._problem, [call])
        self._known[call.key] = call
        self.single_calls.append(call)
        self.prices.note(call)
        self.call_prices.note(call)
        self.full_calls += call.fidelity == 1 and call.status != Status.CAPPED
        settled = self._settled_by(call)
        self._known |= {whole.key: whole for whole in settled}
        self.calls += settled
        return settled

    def _settled_by(self, call: Call) -> list[Call]:
        """A point that had failed is open again once a result takes the failure's place."""
        sweeps = self.sweeps.add(call)
        if call.is_whole:
            return [call]
        for sweep in sweeps:
            before = self._known.get(sweep.key) or self._given.get(sweep.key)
            if before and not before.ok and not sweep.failure:
                self._known.pop(sweep.key, None)
                self._given.pop(sweep.key, None)
        return [sweep.whole() for sweep in sweeps if not self.has(sweep.key) and sweep.is_settled]
