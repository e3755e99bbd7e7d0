"""Turn scipy's arguments into a campaign file's tables."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from fidctl.errors import InputError

Ranges: TypeAlias = Bounds | Sequence[tuple[float | None, float | None]]
Tables = list[dict[str, Any]]


def _plain(table: Mapping[str, Any]) -> dict[str, Any]:
    """Without numpy's types."""
    if not isinstance(table, Mapping):
        raise InputError(
            f'A variable is a dictionary such as {{"name": "width"}}, not {table!r:.60}.'
        )
    return {
        key: value.tolist() if hasattr(value, "tolist") else value for key, value in table.items()
    }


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


def output_tables(outputs: Sequence[str | Mapping[str, Any]]) -> Tables:
    names = {"objective": "f", "cost": "cost"}
    return [
        {"name": names.get(entry, f"c{j}"), "type": entry}
        if isinstance(entry, str)
        else _plain(entry)
        for j, entry in enumerate(outputs)
    ]
