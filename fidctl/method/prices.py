"""What a call is expected to cost, from those that have been made."""

import math
import statistics
from collections import defaultdict, deque
from collections.abc import Iterable

from fidctl.method.calls import Call

_REMEMBERED = 200  # calls of each fidelity


class Prices:
    def __init__(self, known: Iterable[tuple[float, float]] = ()) -> None:
        """`known` are the fidelities and costs of earlier calls that worked."""
        self._costs: dict[float, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._any = 0.0  # the most that any call has cost, for want of better
        for fidelity, cost in known:
            self._costs[fidelity].append(cost)

    def note(self, call: Call) -> None:
        """A call that broke off, or that returned at once with outputs left out, is no guide."""
        if call.ok and (None not in call.y or not call.is_whole):
            self._costs[call.fidelity].append(call.cost)
        self._any = max(self._any, call.cost)

    def of(self, fidelity: float) -> float | None:
        """With no call at this fidelity yet, the nearest one's cost is scaled by their ratio."""
        if not (levels := [level for level, costs in list(self._costs.items()) if costs]):
            return None
        like = min(levels, key=lambda level: abs(level - fidelity))
        ratio = fidelity / like if like else 1.0
        return ratio * statistics.median(list(self._costs[like]))

    def of_all(self, fidelities: Iterable[float]) -> float:
        """Return the price of calls in flight.

        Before any call has ended, one may cost the whole budget.
        """
        each = (self.of(fidelity) for fidelity in fidelities)
        return sum((self._any or math.inf) if price is None else price for price in each)
