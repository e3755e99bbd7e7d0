"""Fronts of several objectives, all minimized: who is on one, and the volume that it dominates."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fidctl.method.arrays import Array
from fidctl.method.calls import Call
from fidctl.method.problem import Problem

MARGIN = 0.1  # of the front's range, from its worst value to the reference point


def undominated(values: Array) -> NDArray[np.int64]:
    """Rows of (points, objectives), by rising first objective. Of equal rows, the first."""
    kept: list[int] = []
    for k in np.lexsort(values.T[::-1]).tolist():
        if not (values[kept] <= values[k]).all(axis=1).any():
            kept.append(k)
    return np.array(kept, dtype=np.int64)


def limits_of_interest(problem: Problem) -> Array:
    """Each objective's `worst`, minimized; infinite without one."""
    outputs = [problem.outputs[j] for j in problem.objectives]
    return np.array([np.inf if o.worst is None else o.inside(o.worst) for o in outputs])


def objectives_of(problem: Problem, calls: Sequence[Call]) -> Array:
    rows = [[call.y[j] for j in problem.objectives] for call in calls]
    return np.array(rows, dtype=float).reshape(len(rows), len(problem.objectives))


def of_interest(problem: Problem, values: Array) -> NDArray[np.int64]:
    """The undominated rows within every `worst`; all of the undominated if none is."""
    rows = undominated(values)
    within = (values[rows] <= limits_of_interest(problem)).all(axis=1)
    return rows[within] if within.any() else rows


def front_of(problem: Problem, calls: Sequence[Call]) -> list[Call]:
    """Return the front of the calls that are feasible at fidelity 1."""
    feasible = [c for c in calls if c.fidelity == 1 and c.binding]
    feasible = [call for call in feasible if problem.allows(call.x)]
    feasible = [call for call in feasible if problem.may_win(call.y, call.curves)]
    return [feasible[k] for k in of_interest(problem, objectives_of(problem, feasible))]


def reference_point(problem: Problem, front: Array) -> Array:
    worst, size = limits_of_interest(problem), np.ptp(front, axis=0)
    size = np.where(size > 0, size, np.maximum(abs(front[0]), 1e-300))
    return np.where(np.isfinite(worst), worst, front.max(axis=0) + MARGIN * size)


def hypervolume(values: Array, reference: Array) -> float:
    """The volume between the points and the reference, summed in slices of the last objective."""
    values = values[(values < reference).all(axis=1)]
    values = values[np.argsort(values[:, -1], kind="stable")]
    depths = np.diff(values[:, -1], append=reference[-1])
    if values.shape[1] == 2:
        return float(depths @ (reference[0] - np.minimum.accumulate(values[:, 0])))
    slices = (values[: k + 1, :-1] for k in range(len(values)))
    return sum(
        float(depth) * hypervolume(below, reference[:-1])
        for depth, below in zip(depths, slices, strict=True)
        if depth
    )
