"""Cross a plateau of infeasible points, where neither slopes nor a shrinking poll show the way."""

from collections.abc import Callable

import numpy as np

from fidctl.method.sampling import sampling_range
from fidctl.method.search import Search
from fidctl.method.trials import Evaluation

Merit = Callable[[Evaluation], tuple[float, ...]]

REDRAWN = 0.2  # the share of the variables that a step draws afresh
POINTS_PER_VARIABLE = 100  # most are refused at once, by an a priori constraint or the simulator


def wander(
    search: Search, start: Evaluation, merit: Merit, patience: int, rng: np.random.Generator
) -> None:
    """Redraw a few variables at a time, and move whenever the point is no worse.

    It ends at a better point with all its outputs, or after `patience` such points that were not.
    """
    problem = search.problem
    free = [i for i, variable in enumerate(problem.variables) if not variable.fixed]
    low, high = np.array([sampling_range(v, 1.0, centred=False) for v in problem.variables]).T
    here, first = start, len(search.history)

    def step() -> list[float]:
        x = np.array(here.x)
        redrawn = rng.choice(free, max(rng.binomial(len(free), REDRAWN), 1), replace=False)
        x[redrawn] = rng.uniform(low[redrawn], high[redrawn])
        return list(x.tolist())

    for _ in range(0, POINTS_PER_VARIABLE * len(free), search.workers):
        tried = search.evaluate([step() for _ in range(search.workers)])
        here = min([*tried, here], key=lambda evaluation: merit(evaluation)[:2])
        if problem.complete(here.last.y) and merit(here)[:2] < merit(start)[:2]:
            return
        patience -= sum(e.number >= first and problem.complete(e.last.y) for e in tried)
        if patience <= 0:
            return
