"""Split an axis that turns back, as in a hysteresis loop, into the stretches that do not."""

from itertools import pairwise

import numpy as np

from fidctl.method.arrays import Array

LEAST_TURN = 0.05  # of the axis's range: a smaller reversal is jitter


def sweeps_of(axis: Array) -> list[slice]:
    """Each has the points at which it turns, so two in a row share one.

    A jump straight back, as from the end of one run to the start of the next, is no sweep.
    """
    least = LEAST_TURN * float(np.ptp(axis))
    values: list[float] = axis.tolist()
    turns = [0]
    direction = 0.0
    farthest = 0
    for k, value in enumerate(values):
        ahead = value - values[farthest]
        if direction * ahead >= 0 and direction:
            farthest = k
        elif abs(ahead) > least:
            if direction:
                turns.append(farthest)
            direction = float(np.sign(ahead))
            farthest = k
    found = [slice(first, last + 1) for first, last in pairwise([*turns, len(values) - 1])]
    jumps = [sweep for sweep in found[1:-1] if sweep.stop - sweep.start == 2]
    return [sweep for sweep in found if sweep not in jumps]


def direction_of(axis: Array) -> float:
    return -1.0 if axis[0] > axis[-1] else 1.0
