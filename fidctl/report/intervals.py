"""A noisy answer for the page: an interval for each mean, and what would halve them."""

from dataclasses import dataclass

from scipy.special import stdtrit

from fidctl.storage.summary import RunSummary


@dataclass(frozen=True)
class Intervals:
    confidence: float
    bounds: dict[str, tuple[float, float]]  # by output
    more_calls: int  # replications that would halve them
    more_cost: float


def intervals(run: RunSummary) -> Intervals | None:
    best, confidence = run.best, run.run.settings["search"].get("confidence", 0.95)
    if not (best and best.errors and best.replications > 1):
        return None

    def width(count: int) -> float:
        """Return the interval's width, in units of one call's noise."""
        return float(stdtrit(count - 1, (1 + confidence) / 2)) / count**0.5

    count = best.replications
    reach = {
        name: width(count) * count**0.5 * error for name, error in best.errors.items() if error
    }
    bounds = {name: ((best.y[name] or 0) - r, (best.y[name] or 0) + r) for name, r in reach.items()}
    enough = next(n for n in range(count, 4 * count + 1) if width(n) <= width(count) / 2)
    calls, cost = run.calls.get(1.0, (1, 0.0))
    more = (enough - count) * len(run.front)
    return Intervals(confidence, bounds, more, more * cost / calls)
