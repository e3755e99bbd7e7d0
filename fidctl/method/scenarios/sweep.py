"""One point's calls at one fidelity, and what they say together: its worst cases and its means."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from fidctl.method import expressions
from fidctl.method.arrays import Array
from fidctl.method.calls import Call, Fault, Key, Status, Trace
from fidctl.method.cases import WHOLE, Case
from fidctl.method.problem import Output, Outputs, Problem
from fidctl.method.scenarios.layout import layout_of


def as_outputs(values: Array) -> Outputs:
    return tuple(None if value != value else value for value in values.tolist())


def badness(output: Output, values: Array) -> Array:
    """`Output.inside`, for many values."""
    if output.is_limited:
        return np.maximum(values - output.upper, output.lower - values)
    return -values if output.maximize else values


def governing_rows(problem: Problem, table: Array) -> list[int | None]:
    """For each output, the row of its worst value; None if it has no value yet."""
    found: list[int | None] = []
    for output, column in zip(problem.outputs, table.T, strict=True):
        is_known = not np.isnan(column).all()
        found.append(int(np.nanargmax(badness(output, column))) if is_known else None)
    return found


def combined(problem: Problem, table: Array) -> Array:
    """(outputs,) from (rows, outputs): the worst so far, or a mean once it has all its terms."""
    layout = layout_of(problem)
    found = np.full(len(problem.outputs), np.nan)
    for j, row in enumerate(governing_rows(problem, table)):
        if problem.outputs[j].over == "mean":
            rows = layout.applies[:, j]
            found[j] = layout.shares[rows, j] @ table[rows, j]
        elif row is not None:
            found[j] = table[row, j]
    for j in problem.objectives:
        if problem.outputs[j].implied and problem.fits:  # the experiments' misfits add up
            found[j] = found[list(problem.fits)].sum()
    return found


class Sweep:
    def __init__(self, problem: Problem, key: Key, parts: Iterable[Call] = ()) -> None:
        self.problem = problem
        self.key = key
        self.parts: dict[Case, Call] = {}
        self._layout = layout_of(problem)
        self.failure: Call | None = None  # the first call that gave no result
        self._table: Array | None = None
        self._changed: set[int] = set()  # the rows of the table that are out of date
        for part in parts:
            self.add(part)

    def add(self, part: Call) -> None:
        """Take in a call, unless it was abandoned.

        One that binds prevails over one that only informs, and else a result over a failure.
        """
        before = self.parts.get(part.case)
        is_weaker = before and (part.binding, part.ok) < (before.binding, before.ok)
        if is_weaker or part.trace.fault == Fault.ABANDONED:
            return
        self.parts[part.case] = part
        if before or not part.ok:
            self.failure = next((own for own in self.parts.values() if not own.ok), None)
        self._changed.update(self._layout.rows_of(part.case))

    def row(self, row: int) -> Array:
        """Return the user's values in one scenario, with NaN where not known or not wanted."""
        layout, problem = self._layout, self.problem
        values: list[float | None] = [None] * len(problem.outputs)
        for case in (layout.case(row, analysis) for analysis in layout.analyses):
            for j in layout.view(case).given if case in self.parts else ():
                values[j] = self.parts[case].values[j]
        seen = layout.view(Case(layout.names[row]))
        found = expressions.complete(seen, self.key.x, [values[j] for j in seen.given])
        numbers = np.array(found, dtype=float)
        return np.where(layout.applies[row] & np.isfinite(numbers), numbers, np.nan)

    def in_scenario(self, row: int) -> Call:
        """Return the calls that it has in one scenario as one, with what those could give."""
        layout, problem = self._layout, self.problem
        cases = (layout.case(row, analysis) for analysis in layout.analyses)
        parts = tuple(self.parts[case] for case in cases if case in self.parts)
        if parts[0].is_whole:
            return parts[0]
        raw = as_outputs(self.row(row))
        return Call(
            self.key.x,
            self.key.fidelity,
            next((part.status for part in parts if not part.ok), Status.OK),
            sum(part.cost for part in parts),
            problem.inside(raw),
            binding=all(part.binding for part in parts),
            raw=raw,
            seed=self.key.seed,
            parts=parts,
        )

    def table(self) -> Array:
        """Return every row, as (rows, outputs)."""
        if self._table is None:
            self._table = np.full(self._layout.applies.shape, np.nan)
        for row in self._changed:
            self._table[row] = self.row(row)
        self._changed = set()
        return self._table.copy()

    @property
    def missing(self) -> int:
        """The number of its calls that have yet to be made."""
        return self._layout.size - len(self.parts)

    def begin_in(self, case: Case) -> str | None:
        """The kept folder of the call that this case comes after."""
        earlier = [self.parts.get(other) for other in self._layout.before(case)]
        return earlier[-1].trace.folder if earlier and earlier[-1] else None

    def so_far(self) -> Outputs:
        """Return the outputs in the method's terms.

        A call that is still missing can only make a worst case worse.
        """
        return self.problem.inside(as_outputs(combined(self.problem, self.table())))

    @property
    def is_settled(self) -> bool:
        """Whether it is complete, or no further call could be of use."""
        if self.failure or not self.missing:
            return True
        a_priori = self.problem.a_priori
        if not (a_priori and self.parts):
            return False
        return self.problem.violated(self.so_far(), a_priori) is not None

    def whole(self) -> Call:
        """All its calls as one. That is feasible only if every case has run, and has held."""
        if WHOLE in self.parts:
            return self.parts[WHOLE]
        problem, parts, table = self.problem, tuple(self.parts.values()), self.table()
        values = combined(problem, table)
        for j, output in enumerate(problem.outputs):
            is_open = np.isnan(table[self._layout.applies[:, j], j]).any()
            is_broken = output.is_limited and output.inside(values[j]) > 0
            if output.role == "objective" and output.implied:
                is_open = False
            if (is_open and not is_broken) or (output.role == "objective" and self.missing):
                values[j] = np.nan
        cost = sum(part.cost for part in parts)
        if problem.cost is not None:
            values[problem.cost] = cost
        if failure := self.failure:
            values[:] = np.nan
        raw = as_outputs(values)
        return Call(
            self.key.x,
            self.key.fidelity,
            failure.status if failure else Status.OK,
            cost,
            problem.inside(raw),
            failure.error if failure else None,
            binding=all(part.binding for part in parts),
            raw=raw,
            trace=self._trace(table),
            seed=self.key.seed,
            curves=tuple(curve for part in parts for curve in part.curves),
            parts=parts,
        )

    def _trace(self, table: Array) -> Trace:
        """Return a trace with the folder of the objective's worst call, and any call's warning."""
        row = governing_rows(self.problem, table)[self.problem.objective] or 0
        cases = [self._layout.case(row, analysis) for analysis in self._layout.analyses]
        needed = self._layout.needs[self.problem.objective]
        cases.sort(key=lambda case: (case.analysis not in needed, -len(self._layout.before(case))))
        folders = (self.parts[case].trace.folder for case in cases if case in self.parts)
        warnings = (part.trace.warning for part in self.parts.values())
        return Trace(
            folder=next(folders, None),
            warning=next(filter(None, warnings), None),
            fault=self.failure.trace.fault if self.failure else None,
        )


def sweep_of(problem: Problem, whole: Call) -> Sweep:
    return Sweep(problem, whole.key, whole.single_calls)


class Sweeps:
    """Sorts calls by point. An analysis with few fidelities serves the sweeps of several."""

    def __init__(self, problem: Problem, parts: Iterable[Call] = ()) -> None:
        self._problem = problem
        self._layout = layout_of(problem)
        self._sweeps: dict[Key, Sweep] = {}
        for part in parts:
            self.add(part)

    def __iter__(self) -> Iterator[Sweep]:
        return iter(self._sweeps.values())

    def at(self, key: Key) -> Sweep:
        """Of the point, the fidelity and the seed of this key. It is empty before any call."""
        key = key._replace(case=WHOLE)
        return self._sweeps.get(key) or Sweep(self._problem, key)

    def add(self, part: Call) -> list[Sweep]:
        """Take in a call, and return the sweeps that it belongs to."""
        found = []
        for fidelity in self._layout.served_by(part.case, part.fidelity):
            sweep = self.at(Key(part.x, fidelity, part.seed))
            sweep.add(part)
            found.append(self._sweeps.setdefault(sweep.key, sweep))
        return found


def wholes_of(problem: Problem, calls: Iterable[Call]) -> list[Call]:
    """Return those that stand for their points already, and one for each settled sweep."""
    calls = list(calls)
    # A call that binds comes last, so that it prevails.
    parts = sorted((call for call in calls if not call.is_whole), key=lambda call: call.binding)
    settled = (sweep.whole() for sweep in Sweeps(problem, parts) if sweep.is_settled)
    return [*(call for call in calls if call.is_whole), *settled]


def as_known_so_far(sweep: Sweep) -> Call:
    """Return the worst values so far, for a policy that stops a point on high values alone.

    The call must not be ranked.
    """
    whole = sweep.whole()
    if not (whole.ok and sweep.missing):
        return whole
    raw = as_outputs(combined(sweep.problem, sweep.table()))
    return replace(whole, y=sweep.problem.inside(raw), raw=raw)
