"""When a search ends, and when it pauses."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from fidctl.errors import InputError

LATE = timedelta(minutes=30)  # a slice that begins up to this long after its `until` has missed it


@dataclass(frozen=True)
class Budget:
    """No new point starts once a limit is reached. A point that has started is finished.

    Calls in flight count at their expected cost, so several workers pass it by no more than one.
    """

    max_evaluations: int | None = None
    max_cost: float | None = None
    target: float | None = None  # a feasible objective that is good enough
    strict: bool = False  # for benchmarks: abandon the call that would pass `max_cost`
    prior_cost: float = 0.0  # spent before the search, and counted against it
    prior_evaluations: float = 0

    def share(self, evaluations: float, cost: float) -> float:
        """Return the share spent of the nearer limit.

        The totals include what was spent before the search.
        """
        return max(
            evaluations / (self.max_evaluations or math.inf), cost / (self.max_cost or math.inf)
        )

    def covers(self, cost: float, in_flight: float) -> bool:
        """Whether another call may begin, beside those that are expected to cost `in_flight`."""
        return self.max_cost is None or cost + self.prior_cost + in_flight < self.max_cost

    def spent(self, evaluations: float, cost: float, best: float) -> bool:
        return (
            evaluations + self.prior_evaluations >= (self.max_evaluations or math.inf)
            or cost + self.prior_cost >= (self.max_cost or math.inf)
            or (self.target is not None and best <= self.target)
        )


@dataclass(frozen=True)
class BudgetLeft:
    """A budget, and what the search has spent of it."""

    budget: Budget = Budget()
    evaluations: float = 0  # trial points; with scenarios, sweeps' worth of full calls
    cost: float = 0.0

    def in_full_calls(self, full_cost: float) -> tuple[float, float]:
        """The whole, and what is left. Both are infinite without a limit."""
        budget = self.budget
        points, cost = budget.max_evaluations or math.inf, budget.max_cost or math.inf
        left = points - budget.prior_evaluations - self.evaluations
        return min(points, cost / full_cost), min(
            left, (cost - budget.prior_cost - self.cost) / full_cost
        )


class Slice:
    """What one scheduled run may spend before it pauses, on sampling and search together."""

    def __init__(
        self, cost: float | None = None, seconds: float | None = None, until: float | None = None
    ) -> None:
        self._until = until or math.inf  # by the wall clock, which goes on through a suspend
        self._cost_left = math.inf if cost is None else cost
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds
        self._begun = False
        self.cancelled = False
        self.interrupted: Callable[[], bool] = lambda: False

    def charge(self, cost: float) -> None:
        self._cost_left -= cost
        self._begun = True

    @property
    def over(self) -> bool:
        """Only `until` can end it before the first call, so a short slice still advances."""
        spent = self._cost_left <= 0 or time.monotonic() >= self._deadline
        return self.cancelled or self.late or (self._begun and spent) or self.interrupted()

    @property
    def late(self) -> bool:
        return time.time() >= self._until


def make_slice(
    cost: float | None, seconds: float | None, until: str | None, due: datetime | None = None
) -> Slice:
    """`until` is a local time of day, such as "06:00". `due` is when a tick should have begun."""
    if any(limit is not None and not limit > 0 for limit in (cost, seconds)):
        raise InputError("A slice's cost and seconds must be greater than 0.")
    return Slice(cost, seconds, None if until is None else end_of(until, due or datetime.now()))


def end_of(until: str, due: datetime) -> float:
    """The next such time of day, in seconds since 1970; or the last, if it has only just passed."""
    try:
        clock = datetime.strptime(until, "%H:%M")
    except ValueError:
        raise InputError(f'until = "{until}" must be a time of day, such as 06:00.') from None
    since = datetime.fromtimestamp(due.timestamp()) - LATE
    end = since.replace(hour=clock.hour, minute=clock.minute, second=0, microsecond=0)
    return (end + timedelta(days=end <= since)).timestamp()
