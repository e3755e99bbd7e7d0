"""Read recorded calls under today's problem: other names, roles, limits, bounds or fidelities.

A call is known by what the simulator received. A program that reads the point in order knows no
names; a deck knows names, and the text of a choice, but no order.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fidctl.method import expressions
from fidctl.method.arrays import Array
from fidctl.method.calls import IMPORTED
from fidctl.method.curves import Curve, Uncovered
from fidctl.method.problem import Problem, Variable
from fidctl.method.signs import UNLABELLED, Matches
from fidctl.storage.descriptions import CallsDescription, Interface
from fidctl.storage.old_cases import Group
from fidctl.storage.rows import row_curves, row_matches


@dataclass(frozen=True)
class Reread:
    x: Array  # (rows, variables)
    values: Array  # (rows, outputs), in the user's terms; NaN where not known
    fidelity: Array
    usable: NDArray[np.bool_]  # the row is a point of this problem's space
    same: NDArray[np.bool_]  # the simulator would receive the same, and no more is asked of it
    same_reading: bool  # outputs are found as they were, so a failure to find them stands
    same_places: bool  # and in the same order, so numbers that were only printed can be read anew
    matches: list[tuple[Matches, ...]]  # of each row, under today's names


def _numbers(column: pa.ChunkedArray) -> Array:
    return column.cast(pa.float64(), safe=False).to_numpy()


def reread(group: Group, edited: bool) -> Reread:
    """`edited` says that the simulator has changed since, so that its order may have too."""
    rows, old, problem, interface = group.rows, group.old, group.problem, group.interface
    x, usable, same_input = _variables(rows, old, problem, interface, edited)
    values, complete = _outputs(group, edited)
    complete |= rows["printed"].is_valid().to_numpy(False)  # those numbers are read anew when asked
    fidelity, same_level = _fidelities(_numbers(rows["fidelity"]), old.interface, interface)
    # An imported row has only its misfit, and no curve from which to work that out again.
    has_curves = problem.fits and old.revision != IMPORTED
    for k, cell in enumerate(rows["curves"].to_pylist() if has_curves else ()):
        complete[k] &= _refit(problem, row_curves(cell), values[k])
    # A call with a seed is not one without, though each tells something of the other.
    complete &= rows["seed"].is_valid().to_numpy(False) == problem.noisy
    if any(output.expression for output in problem.outputs):
        for k in np.flatnonzero(usable & ~np.isnan(values).all(axis=1)).tolist():
            given = [None if v != v else v for v in values[k, list(problem.given)].tolist()]
            found = expressions.complete(problem, tuple(x[k].tolist()), given)
            values[k] = np.array(found, dtype=float)
        values[~np.isfinite(values)] = np.nan
    given_before = [old.names.outputs[name] for name in group.gave]
    given_now = [problem.outputs[j].role for j in problem.given]
    fitted = [output.data for output in problem.outputs]
    same_places = list(old.interface.sources.values()) == list(interface.sources.values())
    same_reading = (
        [role == "ignore" for role in given_before] == [role == "ignore" for role in given_now]
        and same_places
        and all(old.names.output(n).data in fitted for n in old.names.having("fit"))
        and list(old.names.expressions.values())
        == [o.expression for o in problem.outputs if o.expression]
    )
    same = same_input & same_level & complete
    matches = _counted(rows, old, problem, interface)
    return Reread(x, values, fidelity, usable, same, same_reading, same_places, matches)


def _counted(
    rows: pa.Table, old: CallsDescription, problem: Problem, interface: Interface
) -> list[tuple[Matches, ...]]:
    """An output is known by where it is read."""
    if rows["matches"].null_count == len(rows):
        return [()] * len(rows)
    before = {
        old.names.output(name).vector or name: place
        for name, place in old.interface.sources.items()
    }
    now = {o.vector or o.name: interface.sources.get(o.name) for o in problem.outputs}
    heirs = {name: [heir for heir in now if now[heir] == place] for name, place in before.items()}
    heirs[UNLABELLED] = [UNLABELLED]
    return [
        tuple(
            replace(found, name=heir)
            for found in row_matches(cell)
            for heir in heirs.get(found.name, ())
        )
        for cell in rows["matches"].to_pylist()
    ]


def renamed(problem: Problem, curves: tuple[Curve, ...]) -> tuple[Curve, ...]:
    """Recorded curves, under the names and in the order of today's fits."""
    names, by_name = [problem.outputs[j].name for j in problem.fits], {c.name: c for c in curves}
    matches = zip(names, _matches(list(by_name), names, by_name=True), strict=True)
    return tuple(replace(by_name[old], name=name) for name, old in matches if old)


def _refit(problem: Problem, curves: tuple[Curve, ...], values: Array) -> bool:
    """Put each fit's misfit to today's data among the values; whether all could be had."""
    gave, found = not np.isnan(values[list(problem.fits)]).all(), renamed(problem, curves)
    values[list(problem.fits)] = np.nan
    if not gave or len(found) < len(problem.fits):
        return not gave
    for j, curve in zip(problem.fits, found, strict=True):
        with suppress(Uncovered):
            values[j] = problem.outputs[j].misfit(curve)
    return not np.isnan(values[list(problem.fits)]).any()


def _matches(before: list[str], now: list[str], by_name: bool) -> list[str | None]:
    """Return the old name for each of today's.

    A name in the place of one that is gone is a rename.
    """
    if len(before) == len(now) and not by_name:
        return list(before)
    gone = [name for name in before if name not in now]
    renamed = dict(zip((name for name in now if name not in before), gone, strict=False))
    same_count = len(before) == len(now)
    return [name if name in before else renamed.get(name) if same_count else None for name in now]


def _variables(
    rows: pa.Table, old: CallsDescription, problem: Problem, interface: Interface, edited: bool
) -> tuple[Array, NDArray[np.bool_], NDArray[np.bool_]]:
    before, now = old.names.variables, [variable.name for variable in problem.variables]
    columns = dict(zip(before, rows["x"].flatten(), strict=True))
    matches = _matches(before, now, edited or not interface.in_order)
    x = np.empty((len(rows), len(now)))
    same = np.full(len(rows), len(before) == len(now) or not interface.in_order)
    same &= set(old.interface.by_name) <= set(now)
    for i, (variable, name) in enumerate(zip(problem.variables, matches, strict=True)):
        received = interface.in_order or variable.name in interface.by_name
        if name is None:
            x[:, i], same = problem.middle[i], same & (not received)
            continue
        x[:, i], kept = _column(columns[name], old.names.choices.get(name), variable, interface)
        if variable.rounding and edited and name in old.interface.by_name:
            x[:, i] = [variable.written(value) for value in x[:, i].tolist()]
        rewritten = interface.as_text and (name in old.names.integers) != variable.integer
        moved = name != variable.name and variable.name in interface.by_name and not edited
        same &= kept & (not (rewritten and received or moved))
    usable = np.asarray(~np.isnan(x).any(axis=1) & any(matches))
    return np.nan_to_num(x) + 0.0, usable, same


def _column(
    column: pa.ChunkedArray, choices: list[str] | None, variable: Variable, interface: Interface
) -> tuple[Array, NDArray[np.bool_]]:
    """A variable's values, and where they are what the simulator would receive."""
    everywhere = np.ones(len(column), bool)
    if choices is None:
        values = _numbers(column)
        whole = (values == np.round(values)) | (not variable.integer)
        listed = (values >= 0) & (values < len(variable.choices)) | (not variable.choices)
        as_text = bool(variable.choices) and variable.name in interface.by_name
        return np.where(whole & listed, values, np.nan), everywhere & (not as_text)
    position = _numbers(pc.index_in(column, pa.array(choices, pa.string())))
    by_text = _numbers(pc.index_in(column, pa.array(variable.choices, pa.string())))
    if not interface.in_order:
        return by_text, everywhere
    position = np.where(position < (len(variable.choices) or np.inf), position, np.nan)
    return position, (position == by_text) | (variable.name not in interface.by_name)


def _outputs(group: Group, edited: bool) -> tuple[Array, NDArray[np.bool_]]:
    """The outputs that the simulator gives, and for which rows none that matters is unknown."""
    rows, old, problem, interface = group.rows, group.old, group.problem, group.interface
    columns = dict(zip(old.names.outputs, map(_numbers, rows["y"].flatten()), strict=True))
    before = group.gave
    now = [problem.outputs[j].name for j in problem.given]
    plain_before = [name for name in before if name not in old.interface.sources]
    plain_now = [name for name in now if name not in interface.sources]
    in_order = dict(zip(plain_now, _matches(plain_before, plain_now, edited), strict=True))
    by_source = {source: name for name, source in old.interface.sources.items()}
    flags = rows["by_name"].to_pylist() if not interface.as_text else []
    named = np.array([bool(flag) for flag in flags] or [False] * len(rows))
    values = np.full((len(rows), len(problem.outputs)), np.nan)
    complete = np.ones(len(rows), bool)
    for j, name in zip(problem.given, now, strict=True):
        match = (
            by_source.get(interface.sources[name]) if name in interface.sources else in_order[name]
        )
        own = name if name in before else None
        for rows_of, source in ((~named, match or own), (named, own)):
            values[rows_of, j] = columns[source][rows_of] if source else np.nan
        needed = problem.outputs[j].role not in ("ignore", "cost")
        complete &= ~(needed & np.where(named, own is None, match is None))
        if needed and own and match != own and flags:  # format 1 did not record how it was given
            complete &= np.array([flag is not None for flag in flags])
    return values, complete


def _fidelities(fidelity: Array, old: Interface, new: Interface) -> tuple[Array, NDArray[np.bool_]]:
    """Each call's fidelity today: the one with the same parameters."""
    found, same = fidelity.copy(), np.ones(len(fidelity), bool)
    if old.levels or new.levels:
        today = {given: float(level) for level, given in new.levels.items()}
        for level in np.unique(fidelity).tolist():
            given = old.levels.get(repr(level))
            unchanged = given is not None and new.levels.get(repr(level)) == given
            found[fidelity == level] = level if unchanged else today.get(given or "", level)
            same[fidelity == level] = given in today
    return found, same
