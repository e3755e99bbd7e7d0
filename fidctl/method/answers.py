"""What a search reports: its best point, a front, or a noisy simulator's means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from fidctl.method import pareto, seeds
from fidctl.method.arrays import Array
from fidctl.method.calls import Call
from fidctl.method.problem import Outputs, Point, Problem
from fidctl.method.scenarios.sweep import as_outputs, governing_rows, sweep_of


@dataclass(frozen=True)
class Answer:
    """It has the user's values. With noise they are means, and the rest says how sure they are."""

    x: Point
    values: Outputs
    folder: str | None = None
    errors: Outputs | None = None  # standard errors; each is None after a single call
    replications: int = 1
    failures: int = 0  # replications that gave no result
    confidence: float | None = None  # that every constraint holds in the mean
    confirmed: bool = False  # by replications that played no part in choosing the point
    by_scenario: tuple[Outputs, ...] = ()
    governing: Mapping[int, int] = field(default_factory=dict)  # by output: its worst of those
    warning: str | None = None


def answer_of(problem: Problem, call: Call) -> Answer:
    found = Answer(call.x, call.values, call.trace.folder, warning=call.trace.warning)
    return _with_table(problem, found, sweep_of(problem, call).table())


def _with_table(problem: Problem, answer: Answer, table: Array) -> Answer:
    rows, judged = governing_rows(problem, table), (*problem.objectives, *problem.simulated)
    governing = {j: row for j in judged if (row := rows[j]) is not None}
    return replace(answer, by_scenario=tuple(map(as_outputs, table)), governing=governing)


def estimate(problem: Problem, calls: Sequence[Call], confirmed: bool) -> Answer | None:
    """Estimate a point's means from its replications at fidelity 1.

    The confidence is that of the least certain one-sided t-test. A point passes only if every test
    does, so several constraints need no correction (Berger's intersection-union test).
    """
    whole = [call for call in calls if problem.complete(call.y)]
    if not whole:
        return None
    values, count = np.array([call.values for call in whole], dtype=float), len(whole)
    # It is the worst of the scenarios' means, and not the mean of each draw's worst.
    tables = np.array([sweep_of(problem, call).table() for call in whole])
    means = _mean_and_error(tables)[0]
    for j, row in enumerate(governing_rows(problem, means)):
        if row is not None and j != problem.cost and problem.outputs[j].over == "worst":
            values[:, j] = tables[:, row, j]
    confidence = min(_confidence(problem, draws) for draws in tables.swapaxes(0, 1))
    mean, error = map(as_outputs, _mean_and_error(values))
    found = Answer(
        whole[0].x,
        mean,
        whole[0].trace.folder,
        error,
        count,
        len(calls) - count,
        confidence,
        confirmed and count > 1,
    )
    return _with_table(problem, found, means)


def _mean_and_error(draws: Array) -> tuple[Array, Array]:
    """Return the mean and its error over the first axis. One draw gives no error."""
    still = np.ptp(draws, axis=0) == 0
    mean = np.where(still, draws[0], draws.mean(axis=0))
    if len(draws) == 1:
        return mean, mean * np.nan
    return mean, np.where(still, 0.0, draws.std(axis=0, ddof=1) / np.sqrt(len(draws)))


def _confidence(problem: Problem, draws: Array) -> float:
    """That each constraint which has values among (replications, outputs) holds in the mean."""
    from scipy.special import stdtr  # slow to import, and only noise needs it

    (mean, error), found = _mean_and_error(draws), [1.0]
    for j in (j for j in problem.constraints if not np.isnan(mean[j])):
        slack = -problem.outputs[j].inside(float(mean[j]))
        if j in problem.a_priori or error[j] == 0:
            found.append(float(slack >= 0))
        elif len(draws) > 1:
            found.append(float(stdtr(len(draws) - 1, slack / error[j])))
        else:
            found.append(0.5 if slack >= 0 else 0.0)
    return min(found)


def replicated(problem: Problem, calls: Sequence[Call], points: Sequence[Point]) -> list[Answer]:
    """Estimate each point by the calls that confirmed it, or else by all its full calls.

    Calls from before an edit of the simulator give an estimate, but confirm nothing.
    """
    found = []
    for x in points:
        own = [call for call in calls if call.x == x and call.fidelity == 1]
        fresh = [call for call in own if seeds.confirms(call.seed)]
        binding = [call for call in fresh if call.binding]
        confirmed = len(binding) > 1
        found.append(estimate(problem, binding if confirmed else fresh or own, confirmed))
    return [answer for answer in found if answer]


def answers(
    problem: Problem, calls: Sequence[Call], leaders: Sequence[Point], over: bool
) -> list[Answer]:
    """`leaders` are a noisy search's favourites, which stand until the last calls confirm some.

    With a least yield they are the answer, though other points have a better objective.
    """
    if not problem.noisy:
        if problem.min_yield and (led := [call for call in calls if call.x in leaders]):
            calls = led if pareto.front_of(problem, led) else calls
        return [answer_of(problem, call) for call in pareto.front_of(problem, calls)]
    last = list(takewhile(lambda call: seeds.confirms(call.seed), reversed(calls)))
    if over and last:
        return replicated(problem, last, list(dict.fromkeys(call.x for call in last)))
    full = [
        call for call in calls if call.fidelity == 1 and call.binding and problem.complete(call.y)
    ]
    points = leaders or [call.x for call in sorted(full, key=lambda c: problem.merit(c.y))[:1]]
    found = (estimate(problem, [call for call in full if call.x == x], False) for x in points)
    return [answer for answer in found if answer]


def standing(problem: Problem, found: list[Answer], confidence: float) -> list[Answer]:
    """Those that pass their test, or else the nearest; and of those, the undominated."""
    if not (problem.noisy and found):
        return found
    sure = [answer for answer in found if (answer.confidence or 0) >= confidence]
    found = sure or [max(found, key=lambda answer: answer.confidence or 0)]
    values = np.array([problem.inside(answer.values) for answer in found], dtype=float)
    return [found[k] for k in pareto.of_interest(problem, values[:, list(problem.objectives)])]
