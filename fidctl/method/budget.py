"""When a search ends, and when it pauses."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from fidctl.errors import InputError


@dataclass(frozen=True)
class Budget:
    """No new point starts once a limit is reached. A point that has started is finished."""

    max_evaluations: int | None = None
    max_cost: float | None = None
    target: float | None = None  # a feasible objective that is good enough
    strict: bool = False  # for benchmarks: abandon the call that would pass `max_cost`
    prior_cost: float = 0.0  # spent before the search, and counted against it
    prior_evaluations: int = 0

    def share(self, evaluations: int, cost: float) -> float:
        """Of the nearer limit, for totals that include what was spent before the search."""
        return max(
            evaluations / (self.max_evaluations or math.inf), cost / (self.max_cost or math.inf)
        )

    def spent(self, evaluations: int, cost: float, best: float) -> bool:
        return (
            evaluations + self.prior_evaluations >= (self.max_evaluations or math.inf)
            or cost + self.prior_cost >= (self.max_cost or math.inf)
            or (self.target is not None and best <= self.target)
        )


class Slice:
    """What one scheduled run may spend before it pauses, on sampling and search together."""

    def __init__(self, cost: float | None = None, seconds: float | None = None) -> None:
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
        """Never before the first call, so that a slice shorter than replay still advances."""
        spent = self._cost_left <= 0 or time.monotonic() >= self._deadline
        return self.cancelled or (self._begun and spent) or self.interrupted()


def make_slice(cost: float | None, seconds: float | None, until: str | None) -> Slice:
    """`until` is a local time of day, such as "06:00": its next occurrence ends the slice."""
    if any(limit is not None and not limit > 0 for limit in (cost, seconds)):
        raise InputError("A slice's cost and seconds must be greater than 0.")
    if until is not None:
        try:
            clock = datetime.strptime(until, "%H:%M")
        except ValueError:
            raise InputError(f'until = "{until}" must be a time of day, such as 06:00.') from None
        now = datetime.now()
        end = now.replace(hour=clock.hour, minute=clock.minute, second=0)
        end += timedelta(days=end <= now)
        seconds = min(end.timestamp() - now.timestamp(), seconds or math.inf)
    return Slice(cost, seconds)
