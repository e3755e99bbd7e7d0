"""Read the outputs from what a Python function returns."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fidctl.method.curves import Curve, Values
from fidctl.method.problem import Output, Problem


def slots(problem: Problem) -> list[Output]:
    """The outputs that the simulator gives, with a vector as its first member."""
    given = (problem.outputs[j] for j in problem.given)
    return list({output.vector or output.name: output for output in given}.values())


def _flatten(outputs: Any, names: list[str]) -> list[float]:
    if isinstance(outputs, Mapping):
        outputs = _by_name(outputs, names)
    if isinstance(outputs, list | tuple):
        return [value for part in outputs for value in _flatten(part, names)]
    if outputs is None:
        raise TypeError("expected numbers as outputs, but got None")
    return [float(value) for value in _real(np.ravel(outputs), "an output that is no fit")]


def _real(values: Values, what: str) -> Values:
    """numpy would drop an imaginary part, with no more than a warning."""
    if np.iscomplexobj(values) and values.imag[np.isfinite(values)].any():
        raise TypeError(
            f"{what} must be real, but is complex. Return its size, or one of its parts"
        )
    return values.real


def _by_name(outputs: Mapping[str, Any], names: list[str]) -> list[Any]:
    if missing := [name for name in names if name not in outputs]:
        raise LookupError(f"it returned {list(outputs)}, without {missing}")
    return [outputs[name] for name in names]


def _optional(problem: Problem) -> dict[str, list[float]]:
    """NaN for each output that does not count in this call's scenario."""
    found: dict[str, list[float]] = {}
    for output in (problem.outputs[j] for j in problem.given):
        if output.is_optional:
            found.setdefault(output.vector or output.name, []).append(math.nan)
    return found


def read_return(problem: Problem, returned: Any) -> tuple[list[float], tuple[Curve, ...]]:
    """Accept a number, a sequence, `(objective, constraints)`, or a mapping by output name.

    A fit's place among the numbers is NaN. Its curve is an array, or a pair of the array that it
    runs against and its own; in a mapping, that other array may have its own key.
    """
    wanted = slots(problem)
    names = [output.vector or output.name for output in wanted]
    if isinstance(returned, Mapping):
        returned = {**_optional(problem), **returned}
    if returned is None and not names:  # an analysis may only prepare for another
        return [], ()
    if not problem.fits:
        return _flatten(returned, names), ()
    if isinstance(returned, Mapping):
        parts = _by_name(returned, names)
    else:
        wrapped = (
            isinstance(returned, list | tuple) and len(returned) == 1 and np.size(returned[0]) > 1
        )
        parts = list(returned) if len(wanted) > 1 or wrapped else [returned]
    if len(parts) != len(wanted):
        raise LookupError(f"it returned {len(parts)} things, but needs one for each of {names}")
    curves = []
    for k, output in enumerate(wanted):
        if output.data:
            shared = returned.get(output.data.against) if isinstance(returned, Mapping) else None
            curves.append(_curve(output, parts[k], shared))
            parts[k] = math.nan
    return _flatten(parts, names), tuple(curves)


def read_streamed(problem: Problem, part: Any) -> tuple[list[float], tuple[Curve, ...]]:
    """Read what a stream yields. Its fidelity is first, among the numbers too."""
    if not problem.fits:
        return read_return(problem, part)
    fidelity, *rest = part
    values, curves = read_return(problem, rest[0] if len(rest) == 1 else rest)
    return [float(fidelity), *values], curves


def _curve(output: Output, returned: Any, against: Any) -> Curve:
    assert output.data
    is_complex = np.iscomplexobj(returned)
    values = np.array(returned, dtype=complex if is_complex else float).squeeze()
    if against is None and output.data.against and values.ndim == 2 and 2 in values.shape:
        against, values = values if len(values) == 2 else values.T
    if against is not None:
        axis = _real(np.ravel(against), f"the {output.data.against} of {output.name}")
        against = tuple(axis.astype(float).tolist())
    values = np.ravel(values)
    imaginary = tuple(values.imag.tolist()) if is_complex else None
    return Curve(output.name, tuple(values.real.tolist()), against, imaginary)
