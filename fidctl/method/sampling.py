"""Step 1: where to sample, and the calls that one sample costs."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fidctl.method import coding
from fidctl.method.calls import Call, CallRequest, Key
from fidctl.method.cases import Case
from fidctl.method.problem import Point, Problem, Variable
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sweep import Sweeps
from fidctl.method.scenarios.sweep_plan import sweep_in_turn

Design = list[tuple[Point, Sequence[float]]]  # sample points, each with the fidelities it runs at


def width(variable: Variable, centre: float) -> float:
    """`u - l`, or where a bound is absent `2|x0|` (10 when `x0` is 0)."""
    low, high = variable.bounds
    return high - low if math.isfinite(high - low) else 2 * abs(centre) or 10.0


def sampling_range(variable: Variable, rho: float, centred: bool) -> tuple[float, float]:
    """Equations (1) and (2) of the paper, or the variable's whole range if not centred."""
    low, high = variable.bounds
    centre = variable.start
    if centre is not None and centred:
        reach = rho * width(variable, centre)
    elif math.isfinite(high - low):
        return low, high
    else:
        centre = variable.snap(0.0) if centre is None else centre
        reach = max(width(variable, centre), 10.0 if variable.start is None else 0.0)
        centre_to_bound = max((abs(b - centre) for b in (low, high) if math.isfinite(b)), default=0)
        reach = max(reach, centre_to_bound)
    return max(low, centre - reach), min(high, centre + reach)


def latin_hypercube(
    problem: Problem, size: int, rho: float, seed: int, centred: bool = True
) -> list[Point]:
    """Up to `size` distinct points. Each value of a discrete variable gets an equal share."""
    from scipy.stats import qmc  # slow to import, and needed once for a sample set

    unit = qmc.LatinHypercube(len(problem.variables), rng=seed).random(size)
    columns = []
    for variable, u in zip(coding.plain(problem).variables, unit.T, strict=True):
        low, high = sampling_range(variable, rho, centred)
        if variable.choices:  # none is nearer the start than another
            low, high = variable.bounds
        if variable.grain and not variable.fixed:
            first = math.ceil(low / variable.grain - 1e-9)
            count = math.floor(high / variable.grain + 1e-9) - first + 1
            columns.append((first + np.floor(u * count)) * variable.grain)
        else:
            columns.append(low + u * (high - low))
    return list(
        dict.fromkeys(coding.decode(problem, row) for row in np.transpose(columns).tolist())
    )


def climb_sample(
    problem: Problem,
    x: Point,
    call_at: Callable[[CallRequest], Call],
    fidelities: Sequence[float] = (),
    cases: Sequence[Case] = (),
) -> Call:
    """Run a point at these fidelities, by default all, until it breaks an a priori constraint.

    With `cases`, only those are run. Return the calls of the last fidelity reached, as one.
    """
    fidelities = fidelities or problem.fidelities
    if problem.stream:
        return _stream_sample(problem, x, call_at, fidelities, cases)
    known: list[Call] = []
    for fidelity in fidelities:
        whole = sweep_in_turn(problem, Key(x, fidelity), call_at, known, cases)
        if problem.violated(whole.y, problem.a_priori) is not None:
            break
    return whole


def _stream_sample(
    problem: Problem,
    x: Point,
    call_at: Callable[[CallRequest], Call],
    fidelities: Sequence[float],
    cases: Sequence[Case],
) -> Call:
    """Each stream runs to its end before the next begins, so that only one is open at a time."""
    layout, sweeps = layout_of(problem), Sweeps(problem)
    for case in cases or layout.cases:
        top, since = layout.fidelity(case, fidelities[-1]), None
        begin_in = sweeps.at(Key(x, fidelities[-1])).begin_in(case)
        for level in dict.fromkeys(layout.fidelity(case, fidelity) for fidelity in fidelities):
            call = call_at(
                CallRequest(x, level, since=since, top=top, case=case, begin_in=begin_in)
            )
            sweeps.add(call)
            if not call.ok or problem.violated(call.y, problem.a_priori) is not None:
                return sweeps.at(Key(x, level)).whole()
            since = level
    return sweeps.at(Key(x, fidelities[-1])).whole()
