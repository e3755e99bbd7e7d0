"""What a search reports when no one call is its answer: a front, or a noisy simulator's means."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from fidctl.method import pareto, seeds
from fidctl.method.calls import Call
from fidctl.method.problem import Outputs, Point, Problem


@dataclass(frozen=True)
class Answer:
    """In the user's values. With noise they are means, and the rest says how sure they are."""

    x: Point
    values: Outputs
    folder: str | None = None
    errors: Outputs | None = None  # standard errors; each is None after a single call
    replications: int = 1
    failures: int = 0  # replications that gave no result
    confidence: float | None = None  # that every constraint holds in the mean
    confirmed: bool = False  # by replications that played no part in choosing the point


def estimate(problem: Problem, calls: Sequence[Call], confirmed: bool) -> Answer | None:
    """From one point's replications at fidelity 1.

    The confidence is that of the least certain one-sided t-test. A point passes only if every test
    does, so several constraints need no correction (Berger's intersection-union test).
    """
    from scipy.special import stdtr  # slow to import, and only noise needs it

    whole = [call for call in calls if problem.complete(call.y)]
    if not whole:
        return None
    values, count = np.array([call.values for call in whole], dtype=float), len(whole)
    still = np.ptp(values, axis=0) == 0
    mean = np.where(still, values[0], values.mean(axis=0))
    error = (
        np.where(still, 0.0, values.std(axis=0, ddof=1) / np.sqrt(count))
        if count > 1
        else mean * np.nan
    )
    confidence = 1.0
    for j in problem.constraints:
        slack = -problem.outputs[j].inside(float(mean[j]))
        if j in problem.a_priori or error[j] == 0:
            confidence = min(confidence, float(slack >= 0))
        else:
            confidence = min(
                confidence,
                float(stdtr(count - 1, slack / error[j])) if count > 1 else 0.5 * (slack >= 0),
            )
    means, errors = (tuple(None if v != v else v for v in row.tolist()) for row in (mean, error))
    return Answer(
        whole[0].x,
        means,
        whole[0].trace.folder,
        errors,
        count,
        len(calls) - count,
        confidence,
        confirmed and count > 1,
    )


def replicated(problem: Problem, calls: Sequence[Call], points: Sequence[Point]) -> list[Answer]:
    """Of these points: by the calls that confirmed them, or else by all their full calls.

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
    """`leaders` are a noisy search's favourites, which stand until the last calls confirm some."""
    if not problem.noisy:
        return [Answer(c.x, c.values, c.trace.folder) for c in pareto.front_of(problem, calls)]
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
