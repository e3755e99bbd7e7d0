"""The ledger of a problem whose points take many calls."""

from collections.abc import Sequence

from fidctl.method.budget import Budget, Slice
from fidctl.method.calls import Blackbox, Call, Key, Status
from fidctl.method.cases import WHOLE
from fidctl.method.ledger import Ledger
from fidctl.method.problem import Problem
from fidctl.method.record import Record
from fidctl.method.scenarios.agendas import Tariff
from fidctl.method.scenarios.sheet import Sheet, Sheets


class SweepLedger(Ledger):
    """`parts` are the simulator's calls. `calls` has one whole call for each settled sheet.

    So nothing that ranks `calls` can take one scenario's result for the point's.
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
        super().__init__(blackbox, record, budget, share, given)
        self.parts = list(given)
        self.calls = []
        self.sheets = Sheets(problem)
        self.tariff = Tariff(problem)
        self.full_calls = 0  # of its own
        self._settled: dict[Key, bool] = {}  # by whole key: whether it had failed
        for part in given:
            self.tariff.note(part)
            if self.given(part.key):
                self._enter(part)

    def has(self, key: Key) -> bool:
        return key in self._settled if key.case == WHOLE else super().has(key)

    def book(self, call: Call) -> None:
        self.cost += call.cost
        if self.given(call.key):
            return
        self._known[call.key] = call
        self.parts.append(call)
        self.prices.note(call)
        self.tariff.note(call)
        self.full_calls += call.fidelity == 1 and call.status != Status.CAPPED
        self._enter(call)

    def _enter(self, part: Call) -> None:
        for sheet in self.sheets.add(part):
            if self._is_news(sheet):
                self._settled[sheet.key] = bool(sheet.failure)
                self.calls.append(sheet.whole())

    def _is_news(self, sheet: Sheet) -> bool:
        """A result that is told in the place of a failure opens its sheet again."""
        if self._settled.get(sheet.key) and not sheet.failure:
            del self._settled[sheet.key]
        return sheet.key not in self._settled and sheet.is_settled
