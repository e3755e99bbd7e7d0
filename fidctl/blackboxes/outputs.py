"""From the numbers and curves that a call gave to all of its outputs, or to its fault."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fidctl.blackboxes.streams import quote
from fidctl.method import expressions
from fidctl.method.calls import Call, CallRequest, Fault, Status, Trace
from fidctl.method.curves import Curve, Uncovered
from fidctl.method.problem import Outputs, Point, Problem, is_the_mark


def _finite(values: Sequence[float | None]) -> Outputs:
    return tuple(v if v is not None and math.isfinite(v) else None for v in values)


def read_values(
    problem: Problem, x: Point, values: Sequence[float], curves: Sequence[Curve] = ()
) -> tuple[Outputs, str | None]:
    """All the outputs in the user's terms; and any fault, as a clause on the call."""
    nothing, values = (None,) * len(problem.outputs), list(values)
    if len(values) != (count := len(problem.given)):
        fault = f"gave {len(values)} numbers, but outputs lists {count} values: {quote(values)}"
        return nothing, fault
    given = [None if is_the_mark(value) else value for value in values]
    faults = []
    for j, curve in zip(problem.fits, curves, strict=False):
        try:
            given[problem.given.index(j)] = problem.outputs[j].misfit(curve)
        except Uncovered as error:
            if np.isfinite(curve.whole).all():  # then the campaign is at fault, not the point
                return nothing, str(error)
            faults.append(str(error))
    found = expressions.complete(problem, x, given)
    for j in (*problem.given, *expressions.evaluation_order(problem)):
        output, value = problem.outputs[j], found[j]
        if value is None or output.role == "ignore":
            continue
        if output.expression and not math.isfinite(value):
            faults.append(f"ran, but {expressions.undefined(problem, j, x, found)}")
        elif not math.isfinite(value) or (output.role in ("cost", "error") and value < 0):
            faults.append(f"gave {value} for {output.name}: {quote(values)}")
    raw = _finite(found)
    # Many simulators give no objective where a constraint is broken; its value shows the way out.
    explained = problem.violated(problem.inside(raw), problem.constraints) is not None
    explained &= all(
        (value or 0) >= 0
        for value, o in zip(raw, problem.outputs, strict=True)
        if o.role in ("cost", "error")
    )
    return (nothing, faults[0]) if faults and not explained else (raw, None)


def is_a_formulas_fault(problem: Problem, x: Point, values: Sequence[float]) -> bool:
    """Whether the simulator's numbers are sound, but a formula has no value at them."""
    if len(values) != len(problem.given):
        return False
    pairs = zip(problem.given, values, strict=True)
    given = [None if j in problem.fits or is_the_mark(value) else value for j, value in pairs]
    found = expressions.complete(problem, x, given)
    is_finite = [math.isfinite(value or 0.0) for value in found]
    return all(is_finite[j] for j in problem.given) and not all(is_finite)


def undefined_formula(problem: Problem, x: Point) -> str | None:
    """Return a clause on the first formula of the variables alone that has no value here."""
    found = expressions.complete(problem, x, [None] * len(problem.given))
    for j in (*problem.objectives, *problem.constraints):
        if not math.isfinite(found[j] or 0.0):
            return expressions.undefined(problem, j, x, found)
    return None


def named_as_fits(problem: Problem, curves: Sequence[Curve]) -> tuple[Curve, ...]:
    """A program names a curve alike in every experiment, but each has an output of its own."""
    names = (problem.outputs[j].name for j in problem.fits)
    return tuple(replace(curve, name=name) for curve, name in zip(curves, names, strict=False))


def short_curve(problem: Problem, curves: Sequence[Curve]) -> str | None:
    """Of one that ends before its data do, unless the user has said what follows its end."""
    return next((data.shortfall(curve) for data, curve in problem.short_curves(curves)), None)


def held_curve(problem: Problem, curves: Sequence[Curve]) -> str | None:
    """The warning that goes with such a curve."""
    if shortfall := short_curve(problem, curves):
        return (
            f"it {shortfall}. Its last value stands for the rest while searching, but it cannot be "
            'the answer. If curves are meant to end early, set beyond to "hold" or to a value.'
        )
    return None


def ruled_out(problem: Problem, request: CallRequest) -> Call | None:
    """The answer that needs no simulator: a formula of the variables is violated, or undefined."""
    if len(problem.given) == len(problem.outputs):
        return None
    x, fidelity = request.x, request.fidelity
    raw = _finite(expressions.complete(problem, x, [None] * len(problem.given)))
    y = problem.inside(raw)
    call = Call(x, fidelity, Status.OK, 0.0, y, since=request.since, raw=raw, seed=request.seed)
    call = replace(call, case=request.case)
    if problem.violated(y, problem.a_priori) is not None:
        return call
    if (clause := undefined_formula(problem, x)) is None:
        return None
    call = replace(call, trace=Trace(fault=Fault.NO_CALL))
    return call.without_a_result(Status.FAILED, f"No call was made, since {clause}")
