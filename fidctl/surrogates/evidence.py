"""All that the calls have shown. A row is one point, at one level, in one scenario.

A row merges the calls of its analyses, and its replications. The rows at the level `top` are whole
sweeps, and say which point is best. The models see the levels up to `truth`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from fidctl.method.arrays import Array, Indices, Mask
from fidctl.method.calls import Call, Fault
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sweep import Sweep
from fidctl.surrogates import constants as c
from fidctl.surrogates import readings
from fidctl.surrogates.account import Account
from fidctl.surrogates.columns import ColumnReader
from fidctl.surrogates.domain import Domain


def levels_of(problem: Problem) -> list[float]:
    """Return the fidelities that are modelled: at most three cheap ones, then 1.

    Fidelity 0 often simulates nothing.
    """
    cheap = [f for f in problem.fidelities[:-1] if f > 0] or list(problem.fidelities[:-1])
    if len(cheap) > 3:
        cheap = sorted({cheap[0], *(min(cheap, key=lambda f: abs(f - t)) for t in (0.15, 0.4))})
    return [*cheap, 1.0]


def needs_whole_sweeps(problem: Problem) -> bool:
    """A replication needs the calls of every case, and so does a misfit."""
    return problem.noisy or bool(problem.fits)


@dataclass
class Row:
    x: Point
    level: int
    scenario: int
    y: list[Array] = field(default_factory=list)  # of each replication; NaN where not known
    variances: list[Array] = field(default_factory=list)  # as the simulator states them
    seeds: list[int | None] = field(default_factory=list)
    binding: bool = False
    analyses: set[str | None] = field(default_factory=set)  # those that have run


class Evidence:
    """Its arrays have an entry for each row, and `y` has the columns of `ColumnReader`.

    Attributes:
        by_sweeps: Whether it reads each sweep as if it were one call.
        truth: The level of one call at fidelity 1.
        top: The level of a sweep at fidelity 1, which is the same if a sweep is one call.
        applies: (scenarios, columns): where each column counts.
        needs: For each column, the analyses that it takes. Failures take none, and nor does a
            formula of the variables alone.
        means: The scenarios' shares, in each column that is a mean over them.
        site: (rows,): the first row that has the same point and level.
        has_run: By analysis, (rows,): whether it has run there.
    """

    def __init__(self, domain: Domain, by_sweeps: bool = False) -> None:
        self.domain, self.problem = domain, (problem := domain.problem)
        self.by_sweeps = by_sweeps or needs_whole_sweeps(problem)
        levels = levels_of(problem)
        self.account = Account(problem, levels, self.by_sweeps)
        self.layout = layout = layout_of(seen := self.account.seen)
        self.fidelities = self.account.fidelities
        self.truth, self.top = len(levels) - 1, len(self.fidelities) - 1

        self._reader = reader = ColumnReader(domain)
        self.columns, self.aims = reader.columns, reader.aims
        self.lower, self.upper = reader.lower, reader.upper
        self.a_priori = np.array([column.a_priori for column in self.columns])
        everywhere = np.ones(len(layout.names), bool)
        self.applies = np.column_stack([layout.applies[:, reader.outputs], everywhere])
        self.needs = [*(frozenset(layout.needs[j]) for j in reader.outputs), frozenset()]
        self.means = {
            k: layout.shares[:, j]
            for k, j in enumerate(reader.outputs)
            if seen.outputs[j].over == "mean"
        }

        self.rows: list[Row] = []
        self.u, self.y = np.zeros((0, domain.dimension)), np.zeros((0, len(self.columns)))
        self.level, self.scenario, self.site = np.zeros((3, 0), int)
        self.usable = np.zeros(0, bool)
        self.has_run = {name: np.zeros(0, bool) for name in layout.analyses}
        self._calls_read = 0
        self._members: dict[tuple[Point, int], dict[int, int]] = {}  # rows, by scenario
        self._fragile: set[str | None] = set()  # the analyses that have ever failed
        self._varies = np.zeros(len(self.columns), bool)  # from one scenario to another
        self._most_alike = np.zeros(len(self.columns), int)  # scenarios compared at one point
        self._best_value = np.inf  # of the first column, among the sweeps that hold
        self._spent_at_the_best = 0.0

    def read(self, calls: Sequence[Call]) -> None:
        """Take in the calls that are new since last time: whole ones if `by_sweeps`."""
        before, fragile = len(self.rows), len(self._fragile)
        changed = {k for call in calls[self._calls_read :] for k in self._take(call)}
        self._calls_read = len(calls)
        self._extend_arrays(self.rows[before:])
        for k in range(len(self.rows)) if len(self._fragile) > fragile else changed:
            row = self.rows[k]
            values = np.array(row.y)
            self.y[k] = np.nansum(values, axis=0) / _count_or_nan(~np.isnan(values))
            for name in row.analyses:
                self.has_run[name][k] = True
            if self.y[k, -1] < 0 and not self._fragile <= row.analyses:
                self.y[k, -1] = np.nan  # the analysis that might fail has not been tried

    def _extend_arrays(self, new: list[Row]) -> None:
        def extended(array: Indices, values: Iterable[int]) -> Indices:
            return np.append(array, list(values)).astype(int)

        self.u = np.vstack([self.u, self.domain.encode(row.x for row in new)])
        self.y = np.vstack([self.y, np.zeros((len(new), len(self.columns)))])
        self.level = extended(self.level, (row.level for row in new))
        self.scenario = extended(self.scenario, (row.scenario for row in new))
        firsts = (next(iter(self.rows_at(row.x, row.level).values())) for row in new)
        self.site = extended(self.site, firsts)
        for name, has_run in self.has_run.items():
            self.has_run[name] = np.append(has_run, np.zeros(len(new), bool))
        # An inherited point may no longer be one of the problem's.
        allowed = [self.problem.allows(row.x) and not self.domain.excess(row.x) for row in new]
        self.usable = np.append(self.usable, allowed).astype(bool)

    def _take(self, call: Call) -> list[int]:
        """Take in one call, and return the rows that it has changed."""
        self.account.note(call)
        is_in_the_domain = self.domain.shows(call.x) and not self.domain.excess(call.x)
        is_modelled = call.fidelity in self.fidelities and is_in_the_domain
        if not is_modelled or call.trace.fault == Fault.ABANDONED:
            return []
        sweep = self.account.sweeps.at(call.key)
        level = self.fidelities.index(call.fidelity)
        self.account.note_price(call)
        if not call.ok:
            self._fragile.add(call.case.analysis)
        changed = {}
        for scenario in self._scenarios_changed_by(call, level):
            changed[level, scenario] = self._in_scenario(sweep, scenario)
        if call.fidelity == 1 and sweep.is_settled:
            everything = np.ones(len(self.columns) - 1, bool)
            changed[self.top, 0] = sweep.whole(), set(self.layout.analyses), everything
        rows = [self._fill(own, k, *shown) for (own, k), shown in changed.items()]
        others = islice(self.rows_at(call.x, level).values(), c.ENOUGH_ALIKE)
        self._compare([*others, rows[0]])
        return rows

    def _compare(self, rows: list[int]) -> None:
        """Note which columns differ among these rows, which are one point's in some scenarios."""
        y = np.array([self.rows[k].y[0] for k in dict.fromkeys(rows)])
        low, high = np.fmin.reduce(y), np.fmax.reduce(y)
        self._varies |= high - low > c.SAME * abs(high)
        self._most_alike = np.maximum(self._most_alike, (~np.isnan(y)).sum(axis=0))

    def _scenarios_changed_by(self, call: Call, level: int) -> list[int]:
        """A call that serves them all needs only as many rows as show each of its outputs."""
        if call.case.scenario is not None:
            return [self.layout.rows[call.case.scenario]]
        own = [k for k, needs in enumerate(self.needs) if needs == {call.case.analysis}]
        showing = {0, *self.applies[:, own].argmax(axis=0).tolist()}
        return sorted(showing | self.rows_at(call.x, level).keys())

    def _in_scenario(self, sweep: Sweep, scenario: int) -> tuple[Call, set[str | None], Mask]:
        """Return its calls there as one, their analyses, and the columns that those could give.

        An analysis that lacks the sweep's fidelity runs at a higher one, and is read there.
        """
        call, analyses = sweep.in_scenario(scenario), self.layout.analyses
        ran = {name for name in analyses if self.layout.case(scenario, name) in sweep.parts}
        own = {name for name in ran if sweep.key.fidelity in analyses[name].fidelities}
        is_given = [not needs or (needs <= ran and bool(needs & own)) for needs in self.needs[:-1]]
        return call, ran, self.applies[scenario, :-1] & np.array(is_given, bool)

    def _fill(
        self, level: int, scenario: int, call: Call, analyses: set[str | None], expected: Mask
    ) -> int:
        """A replication adds to its row. Any other call that is made again replaces what it had."""
        k = self._members.setdefault((call.x, level), {}).setdefault(scenario, len(self.rows))
        if k == len(self.rows):
            self.rows.append(Row(call.x, level, scenario))
        if not self.problem.noisy:
            self.rows[k] = Row(call.x, level, scenario)
        row, (y, variance) = self.rows[k], self._reader.read(call, expected)
        row.y.append(y)
        row.variances.append(variance)
        row.seeds.append(call.seed)
        row.binding |= call.binding
        row.analyses |= analyses
        is_sweep = level == self.top and call.binding
        if is_sweep and y[0] < self._best_value and self.problem.feasible(call.y):
            self._best_value, self._spent_at_the_best = y[0], self.account.spent
        return k

    def rows_at(self, x: Point, level: int) -> dict[int, int]:
        """Return the rows of a point at a level, by their scenarios."""
        return self._members.get((x, level), {})

    def row_of(self, x: Point, level: int, scenario: int = 0) -> int | None:
        """A sweep's row stands under the first scenario."""
        return self.rows_at(x, level).get(scenario)

    def twin(self, k: int) -> int | None:
        """Return the row that has the truth for this one."""
        return self.row_of(self.rows[k].x, self.truth, self.rows[k].scenario)

    def output_of(self, column: int) -> int | None:
        """Return its position among the problem's outputs; None for a residual or failures."""
        reader = self._reader
        return reader.outputs[column] if reader.residuals <= column < len(reader.outputs) else None

    def name_of(self, column: int) -> str | None:
        j = self.output_of(column)
        return None if j is None else self.problem.outputs[j].name

    def is_common(self, columns: list[int]) -> bool:
        """Whether these read the same in every scenario where they count, as a weight does."""
        count = int(self.applies[:, columns[0]].sum())
        if count == 1 or columns[0] == len(self.columns) - 1:
            return count == 1
        analyses = (self.layout.analyses[name] for name in self.needs[columns[0]])
        is_blind = not any(analysis.sees_scenario for analysis in analyses)
        is_tested = self._most_alike[columns].min() >= min(count, c.ENOUGH_ALIKE)
        return bool((is_blind or is_tested) and not self._varies[columns].any())

    def badness(self, y: Array) -> Array:
        """Return, for rows, an objective's value and how far a constraint is beyond its limit."""
        beyond = np.maximum(y - self.upper, self.lower - y)
        return np.where(np.arange(len(self.columns)) < self.aims, y, beyond)

    def feasible(self) -> Indices:
        """Return the rows that are complete and feasible at fidelity 1."""
        holds = ((self.y <= self.upper) & (self.y >= self.lower))[:, self.aims :].all(axis=1)
        rows = np.flatnonzero(holds & self.usable & (self.level == self.top))
        return np.array([k for k in rows if self.rows[k].binding], dtype=int)

    def best_point(self) -> Point | None:
        """Return the feasible point whose objective, or first one of several, is best."""
        rows = self.feasible()
        if not len(rows):
            return None
        aims = self.y[rows, : self.aims]
        values = (aims**2).sum(axis=1) if self.problem.is_fit else aims[:, 0]
        return self.rows[rows[values.argmin()]].x

    def working_points(self) -> list[Point]:
        """Return those that have been run at fidelity 1 without a failure."""
        works = (self.level == self.top) & self.usable & (self.y[:, -1] < 0)
        return [self.rows[k].x for k in np.flatnonzero(works)]

    @property
    def call_count(self) -> int:
        """This counts each replication."""
        return sum(len(row.y) for row in self.rows)

    def last_digit(self) -> float:
        """Return what the best objective's last digit is worth, if few are printed; else 0."""
        y = self.y[~np.isnan(self.y[:, 0]), 0]
        digits = readings.resolution(np.append(y, min(self.y[self.feasible(), 0], default=0.0)))
        return 0.0 if self.domain.discrete.all() else float(digits[-1])

    def shortest_steps(self, x: Point) -> Array:
        """(ordered variables,): steps that show the slopes at `x`, above the outputs' rounding."""
        if self.last_digit():
            return np.full(len(self.domain.ordered), c.ROUNDED_STEP)
        if not self.problem.is_fit:
            return np.full(len(self.domain.ordered), c.SHORT_STEP)
        # Under a bound far beyond a parameter, a share of the range would be a long step.
        return np.clip(c.FIT_STEP_SHARE * self.domain.magnitudes(x), c.LEAST_FIT_STEP, c.FIT_STEP)

    @property
    def spent_since_a_gain(self) -> float:
        return self.account.spent - self._spent_at_the_best


def _count_or_nan(is_known: Mask) -> Array:
    """Count each column's known values. Where there is none, a mean divided by this is NaN."""
    return np.where(is_known.any(axis=0), is_known.sum(axis=0), np.nan)
