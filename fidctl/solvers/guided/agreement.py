"""How well a cheap level, or a forecast, agrees with the truth. Each output is judged alone.

Only changes from point to point count, since a constant error misleads nobody.
"""

import numpy as np

from fidctl.method.arrays import Array, Mask
from fidctl.method.problem import Point
from fidctl.solvers.guided.tuning import Tuning
from fidctl.surrogates.evidence import Evidence

_LEAST_PAIRS = 3  # two always correlate fully


def values_at(evidence: Evidence, points: list[Point], level: int, scenario: int) -> Array:
    """(points, columns), with NaN where there has been no call."""
    found = np.full((len(points), len(evidence.columns)), np.nan)
    for k, x in enumerate(points):
        if (row := evidence.row_of(x, level, scenario)) is not None:
            found[k] = evidence.y[row]
    return found


def misses(claimed: Array, true: Array, extent: Array, tuning: Tuning) -> Mask:
    """(columns,): whether a claimed change is far from the true one, and that is no small matter.

    `extent` is the range of the true values so far.
    """
    error = abs(claimed - true)
    is_far = error > tuning.miss_share * np.maximum(abs(claimed), abs(true))
    return is_far & (error > tuning.miss_extent * extent)


def is_blind(cheap: Array, true: Array, tuning: Tuning) -> bool:
    """Whether the truth moves where the level does not. Both are one output's (points, columns)."""
    claimed = cheap[1:] - cheap[0]
    real = true[1:] - true[0]
    real = np.nan_to_num(np.where(np.isnan(real), claimed, real))
    return bool(np.linalg.norm(real[claimed == 0]) > tuning.most_unseen * np.linalg.norm(real))


def is_unrelated(cheap: Array, true: Array, tuning: Tuning) -> bool:
    """Whether the level correlates too little with the truth, where both are known."""
    is_paired = ~np.isnan(cheap + true).any(axis=1)
    if is_paired.sum() < _LEAST_PAIRS:
        return False
    claimed, real = (y[is_paired] - y[is_paired].mean(axis=0) for y in (cheap, true))
    sizes = np.linalg.norm(claimed) * np.linalg.norm(real)
    return bool(np.vdot(claimed, real) < tuning.least_correlation * sizes)
