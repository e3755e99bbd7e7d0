"""A yield by plain counting: each of some random parts was run, and has passed or not."""

from collections import Counter
from collections.abc import Sequence

from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem
from fidctl.method.scatter import CONFIDENCE, Count, Loss
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sweep import governing_rows, sweep_of


def _faults(problem: Problem, call: Call) -> dict[str | None, str | None]:
    """The outputs that break their limits, each with its worst scenario. None is a failure."""
    broken = [j for j in problem.constraints if (call.y[j] or 0.0) > 0]
    if not broken:
        failed = next((part.case.scenario for part in call.parts if not part.ok), None)
        return {} if problem.feasible(call.y) else {None: failed}
    rows = governing_rows(problem, sweep_of(problem, call).table())
    return {problem.outputs[j].name: layout_of(problem).names[rows[j] or 0] for j in broken}


def count(problem: Problem, design: Point, calls: Sequence[Call]) -> Count:
    """Count the parts that pass, with Clopper and Pearson's interval.

    One at which the simulator fails has not passed.
    """
    from scipy.stats import binomtest  # slow to import

    faults = [_faults(problem, call) for call in calls]
    passed, losses = sum(not own for own in faults), []
    for output, number in Counter(name for own in faults for name in own).most_common():
        ((scenario, _),) = Counter(own[output] for own in faults if output in own).most_common(1)
        losses.append(Loss(output, scenario, number / len(calls)))
    low, high = binomtest(passed, len(calls)).proportion_ci(CONFIDENCE)
    return Count(problem.named(design), len(calls), passed, float(low), float(high), losses)
