"""All that the calls have shown. A row is one point at one level, with its replications merged."""

import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fidctl.method import expressions, seeds
from fidctl.method.arrays import Array, Indices
from fidctl.method.calls import Call
from fidctl.method.problem import NOT_COMPUTED, Point, Problem, is_computed
from fidctl.surrogates import constants as c
from fidctl.surrogates import readings
from fidctl.surrogates.domain import Domain


def levels_of(problem: Problem) -> list[float]:
    """The fidelities that are modelled: at most three cheap ones, then 1.

    Fidelity 0 often simulates nothing.
    """
    cheap = [f for f in problem.fidelities[:-1] if f > 0] or list(problem.fidelities[:-1])
    if len(cheap) > 3:
        cheap = sorted({cheap[0], *(min(cheap, key=lambda f: abs(f - t)) for t in (0.15, 0.4))})
    return [*cheap, 1.0]


@dataclass(frozen=True)
class Column:
    """One value that is modelled. An objective is minimized, and a constraint has its own units."""

    group: str  # the columns of a group share one model's parameters
    lower: float = -np.inf
    upper: float = np.inf
    a_priori: bool = False  # every level gives the truth


@dataclass
class Row:
    x: Point
    level: int
    y: list[Array] = field(default_factory=list)  # of each replication; NaN where not known
    variances: list[Array] = field(default_factory=list)  # as the simulator states them
    seeds: list[int | None] = field(default_factory=list)
    binding: bool = False
    scenario: int = 0  # see `scenarios.evidence`


class Evidence:
    """Columns: the objectives or a fit's residuals, the constraints, and whether a call failed."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.problem = domain, (problem := domain.problem)
        self.fidelities = levels_of(problem)
        self.top = len(self.fidelities) - 1  # the level at which a point can be the best
        self.truth = self.top  # and at which a call is exact: with scenarios, the one below
        self._limited = [j for j in problem.constraints if j not in domain.known]
        self._scalars = [*([] if problem.is_fit else problem.objectives), *self._limited]
        outputs = problem.outputs
        fitted = [outputs[j] for j in problem.fits if problem.is_fit]
        self.columns = [Column(o.name) for o in fitted if o.data for _ in range(o.data.size)]
        for o in (outputs[j] for j in self._scalars):
            worst = np.inf if o.worst is None else o.inside(o.worst)
            limits = (o.lower, o.upper) if o.is_limited else (-np.inf, worst)
            self.columns.append(Column(o.vector or o.name, *limits, o.role == "a_priori"))
        self.aims = len(self.columns) - len(self._limited)  # how many make up the objective
        self.columns.append(Column("", upper=0.0))
        self.lower, self.upper = np.array([(k.lower, k.upper) for k in self.columns]).T
        self.a_priori = np.array([column.a_priori for column in self.columns])
        self.means: dict[int, Array] = {}  # the scenarios' shares, in each column that is a mean
        self.rows: list[Row] = []
        self.index: dict[tuple[Point, int], int] = {}
        self.timings = [deque[float](maxlen=9) for _ in self.fidelities]
        self.spent, self._read, self.latest = 0.0, 0, 0  # the last is the row of the latest call
        self._spent_at_the_best = 0.0  # only a mean over scenarios needs it
        self._usual: dict[float, NDArray[np.bool_]] = {}  # by fidelity: the columns that it gives
        self._sizes = np.zeros(len(self.columns))  # the largest values that are not huge
        self.confirming: list[Point] = []  # of the latest calls, as far back as all confirm
        self.closed: set[Point] = set()  # no full call can be had, or would tell anything
        self.u, self.y = np.zeros((0, domain.dimension)), np.zeros((0, len(self.columns)))
        self.level, self.usable = np.zeros(0, int), np.zeros(0, bool)

    @property
    def has_cases(self) -> bool:
        """Whether it reads the calls of single cases, and has a level above them for a sweep."""
        return self.truth < self.top

    @property
    def spent_since_a_gain(self) -> float:
        return self.spent - self._spent_at_the_best

    def read(self, calls: Sequence[Call]) -> None:
        """Take in those that are new since last time."""
        before = len(self.rows)
        changed = {k for call in calls[self._read :] for k in self._take(call)}
        self._read, new = len(calls), self.rows[before:]
        self.u = np.vstack([self.u, self.domain.encode(row.x for row in new)])
        self.y = np.vstack([self.y, np.zeros((len(new), len(self.columns)))])
        self.level = np.append(self.level, [row.level for row in new]).astype(int)
        # An inherited point may no longer be one of the problem's.
        allowed = [self.problem.allows(row.x) and not self.domain.excess(row.x) for row in new]
        self.usable = np.append(self.usable, allowed).astype(bool)
        for k in changed:
            values = np.array(self.rows[k].y)
            self.y[k] = np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)

    def _take(self, call: Call) -> list[int]:
        """It gives the rows that the call has changed."""
        row = self._add(call)
        return [] if row is None else [row]

    def _is_modelled(self, call: Call) -> bool:
        is_in_the_domain = self.domain.shows(call.x) and not self.domain.excess(call.x)
        return call.fidelity in self.fidelities and is_in_the_domain

    def output_of(self, column: int) -> int | None:
        """Its position among the problem's outputs; None for a residual, and for failures."""
        position = column - (len(self.columns) - 1 - len(self._scalars))
        return self._scalars[position] if 0 <= position < len(self._scalars) else None

    def name_of(self, column: int) -> str | None:
        j = self.output_of(column)
        return None if j is None else self.problem.outputs[j].name

    def twin(self, k: int) -> int | None:
        """The row that has the truth for this one."""
        return self.index.get((self.rows[k].x, self.truth))

    def _add(self, call: Call) -> int | None:
        problem = self.problem
        self.spent += call.cost if call.binding else 0.0
        if seeds.confirms(call.seed) and call.binding:
            self.confirming.append(call.x)
        else:
            self.confirming.clear()
        rejected = problem.violated(call.y, problem.a_priori) is not None
        if call.binding and (rejected or (problem.stream and not call.ok)):
            self.closed.add(call.x)
        if not self._is_modelled(call):
            return None
        level = self.fidelities.index(call.fidelity)
        k = self.index.setdefault((call.x, level), len(self.rows))
        if k == len(self.rows):
            self.rows.append(Row(call.x, level))
        row, self.latest = self.rows[k], k
        if row.binding and not problem.noisy and not call.binding:
            return None
        kept = slice(None if problem.noisy else 0)  # else a call that is made again replaces it
        y, variance = self._values(call)
        row.y, row.variances = [*row.y[kept], y], [*row.variances[kept], variance]
        row.seeds, row.binding = [*row.seeds[kept], call.seed], row.binding or call.binding
        if (
            call.cost
            and not rejected
            and (problem.complete(call.y) or call.ok and level < self.top)
        ):
            # A stream's call is charged from the fidelity before, but a price from the start.
            since = self.fidelities.index(call.since) if call.since in self.fidelities else None
            before = statistics.median(self.timings[since] or [0]) if since is not None else 0.0
            self.timings[level].append(call.cost + before)
        return k

    def _values(self, call: Call) -> tuple[Array, Array]:
        problem, raw = self.problem, call.values
        is_partial = len(call.trace.printed or ()) == len(problem.given) and not call.is_unhealthy
        if not call.ok and is_partial:
            printed = [v if is_computed(v) else None for v in call.trace.printed or ()]
            raw = tuple(expressions.complete(problem, call.x, printed))
        values = np.array([*raw, None], dtype=float)
        signs = [-1 if problem.outputs[j].maximize else 1 for j in self._scalars]
        errors = [problem.error_of(j) if problem.noisy else None for j in self._scalars]
        y, variance = np.full(len(self.columns), np.nan), np.zeros(len(self.columns))
        scalars = slice(len(y) - 1 - len(signs), -1)
        y[scalars] = signs * values[self._scalars]
        variance[scalars] = np.nan_to_num(values[[-1 if j is None else j for j in errors]]) ** 2
        if problem.is_fit and call.ok and (residuals := problem.residuals(call.curves)) is not None:
            y[: self.aims] = residuals
        y[np.isinf(y) | self._are_penalties(y)] = np.nan
        # What a violation leaves out is no failure, and a cheap level need not give everything.
        missing, violated = np.isnan(y[:-1]), ((y > self.upper) | (y < self.lower))[self.aims :]
        usual = self._usual.setdefault(call.fidelity, np.full(len(missing), call.fidelity == 1))
        usual |= ~missing
        fails = not call.ok or (missing & usual).any()
        y[-1] = np.nan if missing.any() and violated.any() else 1.0 if fails else -1.0
        if call.fidelity == 1 and y[-1] < 0:  # how early a curve ends shows the way to whole ones
            short = problem.short_curves(call.curves)
            y[-1] = max((data.lack(curve) for data, curve in short), default=-1.0)
        return y, variance

    def _are_penalties(self, y: Array) -> NDArray[np.bool_]:
        """A value such as 1e99 among ordinary ones marks a failure, and would swamp a model."""
        is_huge = y >= NOT_COMPUTED
        self._sizes = np.fmax(self._sizes, np.where(is_huge, 0.0, np.abs(y)))
        return np.asarray(is_huge & (self._sizes > 0) & (y / c.PENALTY_RATIO > self._sizes))

    def was_called(self, x: Point, level: int) -> bool:
        """Whether asking again would bring nothing new."""
        k = self.index.get((x, level))
        return x in self.closed or (
            k is not None and self.rows[k].binding and not self.problem.noisy
        )

    def feasible(self) -> Indices:
        """The rows that are complete and feasible at fidelity 1."""
        holds = ((self.y <= self.upper) & (self.y >= self.lower))[:, self.aims :].all(axis=1)
        rows = np.flatnonzero(holds & self.usable & (self.level == self.top))
        return np.array([k for k in rows if self.rows[k].binding], dtype=int)

    def working_points(self) -> list[Point]:
        """Those that have been run at fidelity 1 without a failure."""
        works = (self.level == self.top) & self.usable & (self.y[:, -1] < 0)
        return [self.rows[k].x for k in np.flatnonzero(works)]

    @property
    def call_count(self) -> int:
        """This counts each replication."""
        return sum(len(row.y) for row in self.rows)

    def last_digit(self) -> float:
        """What the best objective's last digit is worth, if the simulator prints few; else 0."""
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

    def prices(self) -> Array:
        """(levels,): in full calls. Until a level has been timed, its fidelity is its price."""
        each = zip(self.timings, self.fidelities, strict=True)
        timed = bool(self.timings[-1])
        return np.array(
            [statistics.median_low(t) / self.full_cost if t and timed else f for t, f in each]
        )

    @property
    def full_cost(self) -> float:
        return statistics.median_low(self.timings[-1] or [1.0])
