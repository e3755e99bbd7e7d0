"""Turn scipy's arguments into a campaign file's tables."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from fidctl.campaign.files.campaign import build_campaign
from fidctl.campaign.files.formulas import with_tolerance
from fidctl.errors import InputError
from fidctl.method.problem import Output, Point

Ranges: TypeAlias = Bounds | Sequence[tuple[float | None, float | None]]
Scenarios: TypeAlias = (
    Sequence[Mapping[str, Any] | str] | Mapping[str, Any] | str | os.PathLike[str]
)
Tables = list[dict[str, Any]]


def _plain(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return the table without numpy's types."""
    if not isinstance(table, Mapping):
        raise InputError(
            f'A variable is a dictionary such as {{"name": "width"}}, not {table!r:.60}.'
        )
    return {key: _listed(value) for key, value in table.items()}


def _listed(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_listed, value))
    if isinstance(value, Mapping):
        return _plain(value)
    return (
        value.tolist()
        if hasattr(value, "tolist")
        else os.fspath(value)
        if isinstance(value, Path)
        else value
    )


def variable_tables(
    x0: ArrayLike | None,
    bounds: Ranges | None,
    integrality: ArrayLike | None,
    variables: Sequence[Mapping[str, Any]] | None,
) -> Tables:
    if variables is not None:
        if bounds is not None or integrality is not None:
            raise InputError("variables takes the place of bounds and integrality. Keep one.")
        return _with_starts(list(map(_plain, variables)), x0)
    if x0 is None and bounds is None:
        raise InputError("fidctl.minimize needs x0, or bounds to sample a start point in.")
    sides: tuple[Any, ...]
    try:
        if bounds is None or isinstance(bounds, Bounds):
            sides = (bounds.lb, bounds.ub) if bounds else (None, None)
        else:
            sides = tuple(zip(*bounds, strict=True))
        columns = [np.atleast_1d(np.array(c, dtype=float)) for c in (x0, *sides, integrality)]
        starts, lowers, uppers, integers = (c.tolist() for c in np.broadcast_arrays(*columns))
        return [
            {"name": f"x{i}", "type": "integer" if integer > 0 else "real"}
            | {k: v for k, v in {"start": start, "lower": lower, "upper": upper}.items() if v == v}
            for i, (start, lower, upper, integer) in enumerate(
                zip(starts, lowers, uppers, integers, strict=True)
            )
        ]
    except (TypeError, ValueError) as error:
        raise InputError(
            "x0, bounds and integrality must each have one entry for each variable, with bounds as "
            f"scipy's Bounds or as (lower, upper) pairs: {error}"
        ) from error


def _with_starts(tables: Tables, x0: Any) -> Tables:
    """A choice in `x0` is its text or, as in a result's `x`, its position."""
    if x0 is None:
        return tables
    starts = list(np.atleast_1d(np.array(x0, dtype=object)))
    if len(starts) != len(tables):
        raise InputError(f"x0 has {len(starts)} entries, but variables has {len(tables)}.")
    for table, start in zip(tables, starts, strict=True):
        choices = list(table.get("choices") or ())
        table["start"] = choices[int(start)] if start in range(len(choices)) else start
    return tables


def scenario_tables(scenarios: Any) -> Any:
    """Return the scenarios without numpy's types. A data frame gives one for each row."""
    if hasattr(scenarios, "to_dict") and hasattr(scenarios, "columns"):
        scenarios = scenarios.to_dict("records")
    if isinstance(scenarios, Mapping):
        return {k: _listed(list(v) if isinstance(v, range) else v) for k, v in scenarios.items()}
    return _listed(scenarios)


def output_tables(outputs: Sequence[str | Mapping[str, Any]]) -> Tables:
    several = [entry for entry in outputs if isinstance(entry, str)].count("objective") > 1

    def name(j: int, role: str) -> str:
        return {"objective": f"f{j}" if several else "f", "cost": "cost"}.get(role, f"c{j}")

    return [
        {"name": name(j, entry), "type": entry} if isinstance(entry, str) else _plain(entry)
        for j, entry in enumerate(outputs)
    ]


def levels(
    fidelities: Sequence[Any], parameters: Mapping[str, Sequence[Any]] | None
) -> dict[str, Any]:
    """The keys of [blackbox] that say what each fidelity is."""
    listed = {name: _listed(list(values)) for name, values in (parameters or {}).items()}
    return {"fidelities": _listed(list(fidelities)), "parameters": listed}


def known_constraints(constraints: Any, variables: Tables) -> tuple[list[str], list[Output]]:
    """The formulas; and SciPy's constraints, as outputs that are functions of the point."""
    several = isinstance(constraints, list | tuple)
    each = [k for k in (constraints if several else [constraints]) if k is not None]
    others, found = [k for k in each if not isinstance(k, str)], []
    raw = {
        "variables": variables,
        "outputs": [{"name": "f", "type": "objective"}],
        "blackbox": {"function": "a:b"},
    }
    problem = build_campaign(raw, Path.cwd(), "fidctl.minimize").problem if others else None
    for number, constraint in enumerate(others):
        assert problem
        function, lower, upper = _sides(constraint)
        try:
            count = len(function(problem.middle))
            sides = np.array([np.broadcast_to(v, count) for v in (lower, upper)], float)
        except Exception as error:
            raise InputError(
                f"constraints[{number}] cannot be computed at the start: "
                f"{type(error).__name__}: {error}"
            ) from error
        for k, (low, high) in enumerate(sides.T.tolist()):
            if not low <= high:
                raise InputError(
                    f"constraints[{number}] has the lower limit {low:g} above its upper, {high:g}."
                )
            if math.isfinite(low) or math.isfinite(high):
                formula = _Member(function, k)
                name = f"constraints[{number}]" + (f"[{k}]" if count > 1 else "")
                output = Output(
                    name, "a_priori", False, low, high, repr(name), formula, implied=True
                )
                found.append(with_tolerance(output, problem, formula))
    return [k for k in each if isinstance(k, str)], found


def _sides(constraint: Any) -> tuple["_Vector", Any, Any]:
    if hasattr(constraint, "A"):
        return _Vector(constraint.A.dot, ()), constraint.lb, constraint.ub
    if hasattr(constraint, "fun") and hasattr(constraint, "lb"):
        return _Vector(constraint.fun, ()), constraint.lb, constraint.ub
    kind = str(constraint.get("type")).lower() if isinstance(constraint, Mapping) else None
    if kind in ("eq", "ineq") and callable(constraint.get("fun")):
        function = _Vector(constraint["fun"], tuple(constraint.get("args", ())))
        return function, 0.0, 0.0 if kind == "eq" else math.inf
    raise InputError(
        'A constraint is a formula such as "x0 + x1 <= 1", a LinearConstraint, a '
        "NonlinearConstraint "
        f'or {{"type": "ineq", "fun": f}}, not {constraint!r:.60}. For bounds, use bounds.'
    )


class _Vector:
    """One of SciPy's constraints. It remembers its last point, which all its members ask about."""

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self._function, self._args = function, args
        self._last: tuple[Point | None, list[float]] = None, []

    def __call__(self, x: Point) -> list[float]:
        if (last := self._last)[0] != x:
            values = np.ravel(self._function(np.array(x), *self._args)).astype(float)
            self._last = last = x, values.tolist()
        return last[1]


@dataclass(frozen=True)
class _Member:
    vector: _Vector
    position: int

    def __call__(self, x: Point) -> float:
        """Where the function has no value, the point is not allowed."""
        try:
            return self.vector(x)[self.position]
        except (ArithmeticError, ValueError):
            return math.nan
