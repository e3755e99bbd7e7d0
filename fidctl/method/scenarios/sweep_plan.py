"""Some of a point's calls, in an order, and when the rest are no longer worth making."""

import math
import statistics
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import filterfalse

from fidctl.method.calls import Call, CallRequest, Key
from fidctl.method.cases import Case
from fidctl.method.problem import Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sweep import Sweep, Sweeps

FAR_DEARER = 2.0  # times as much
_REMEMBERED = 9  # calls, whose median is a price


class Until(Enum):
    """When the calls that are left are no longer worth making. A failure always ends them."""

    DONE = auto()  # never
    LOST = auto()  # once the point breaks a limit, or cannot win
    RULED_OUT = auto()  # only those of an analysis far dearer than one whose limit is broken


@dataclass(frozen=True)
class SweepPlan:
    key: Key  # of the point as a whole
    cases: Sequence[Case]
    until: Until = Until.DONE


class CallPrices:
    """What one call costs, by analysis and fidelity."""

    def __init__(self, problem: Problem) -> None:
        self._layout = layout_of(problem)
        self._costs = defaultdict[tuple[str | None, float], deque[float]](
            lambda: deque(maxlen=_REMEMBERED)
        )

    def note(self, part: Call) -> None:
        """A stream's call is charged from the fidelity before, but a price from the start."""
        if part.ok and part.cost:
            before = () if part.since is None else self.timings(part.case.analysis, part.since)
            cost = part.cost + statistics.median(before or [0.0])
            self._costs[part.case.analysis, part.fidelity].append(cost)

    def is_timed(self, analysis: str | None, fidelity: float) -> bool:
        return (analysis, fidelity) in self._costs

    def timings(self, analysis: str | None, fidelity: float) -> Sequence[float]:
        return self._costs.get((analysis, fidelity), ())

    def of(self, analysis: str | None, fidelity: float = 1.0) -> float:
        """Return a call's cost.

        Until it is timed, that is the nearest fidelity's scaled by their ratio, or another
        analysis's.
        """
        fidelity = self._layout.analyses[analysis].level_for(fidelity)
        if own := self.timings(analysis, fidelity):
            return statistics.median_low(own)
        timed = [key for key in self._costs if key[0] == analysis] or list(self._costs)
        if not timed:
            return fidelity
        like = min(timed, key=lambda key: abs(key[1] - fidelity))
        ratio = fidelity / like[1] if like[1] else 1.0
        return ratio * statistics.median_low(self._costs[like])

    def of_all(self, cases: Sequence[Case], fidelity: float = 1.0) -> float:
        prices = {analysis: self.of(analysis, fidelity) for analysis in self._layout.analyses}
        return sum(prices[case.analysis] for case in cases)


def lost_by(sweep: Sweep, to_beat: float) -> int | None:
    """The output that shows, at fidelity 1, that the point cannot be the best."""
    problem, so_far = sweep.problem, sweep.so_far()
    if (broken := problem.violated(so_far, problem.constraints)) is not None:
        return broken
    objective = so_far[problem.objective]
    cannot_win = problem.is_plain and objective is not None and objective >= to_beat
    return problem.objective if cannot_win else None


def ruled_out_analyses(sweep: Sweep, call_prices: CallPrices) -> set[str | None]:
    """Those that are far dearer than the ones which have shown a violation."""
    problem, layout = sweep.problem, layout_of(sweep.problem)
    prices = {name: call_prices.of(name) for name in layout.analyses}
    if not sweep.parts or max(prices.values()) <= FAR_DEARER * min(prices.values()):
        return set()
    so_far = sweep.so_far()
    broken = [j for j in problem.simulated if (so_far[j] or 0.0) > 0]
    if not broken:
        return set()
    least = min(sum(map(call_prices.of, layout.needs[j])) for j in broken)
    return {name for name, price in prices.items() if price > FAR_DEARER * least}


def next_calls(
    sweep_plan: SweepPlan, sweep: Sweep, call_prices: CallPrices, to_beat: float
) -> Iterator[Key]:
    """Yield those that could begin now, or have begun. There are none once the plan is over."""
    layout = layout_of(sweep.problem)
    if sweep.is_settled:
        return
    if sweep_plan.until == Until.LOST and sweep.parts and lost_by(sweep, to_beat) is not None:
        return
    cases: Iterable[Case] = filterfalse(sweep.parts.__contains__, sweep_plan.cases)
    if sweep_plan.until == Until.RULED_OUT and len(layout.analyses) > 1:
        cases = _cheapest_first(list(cases), sweep, call_prices)
    yielded = set()
    for case in cases:
        ready = next(own for own in (*layout.before(case), case) if own not in sweep.parts)
        if ready not in yielded:
            yielded.add(ready)
            fidelity = layout.fidelity(ready, sweep_plan.key.fidelity)
            yield sweep_plan.key._replace(fidelity=fidelity, case=ready)


def _cheapest_first(cases: list[Case], sweep: Sweep, call_prices: CallPrices) -> list[Case]:
    """But before all else, one call of each analysis whose price is not known."""
    layout, fidelity = layout_of(sweep.problem), sweep.key.fidelity
    tried = {case.analysis for case in sweep.parts}
    untimed = {
        case.analysis: case
        for case in reversed(cases)
        if not call_prices.is_timed(case.analysis, layout.fidelity(case, fidelity))
        and case.analysis not in tried
    }
    spared = ruled_out_analyses(sweep, call_prices)
    prices = {name: call_prices.of(name, fidelity) for name in layout.analyses}
    cases = sorted((c for c in cases if c.analysis not in spared), key=lambda c: prices[c.analysis])
    return [*reversed(untimed.values()), *cases]


def sweep_in_turn(
    problem: Problem,
    key: Key,
    call_at: Callable[[CallRequest], Call],
    known: list[Call],
    cases: Sequence[Case] = (),
) -> Call:
    """Make a point's calls one after the other, outside any search, and return them as one.

    With `cases`, only those are made. `known` are calls that need not be; it gains the new ones.
    """
    sweep = Sweeps(problem, known).at(key)
    sweep_plan = SweepPlan(key, cases or layout_of(problem).cases)
    while wanted := next(next_calls(sweep_plan, sweep, CallPrices(problem), math.inf), None):
        known.append(call_at(wanted.request(begin_in=sweep.begin_in(wanted.case))))
        sweep.add(known[-1])
    return sweep.whole()
