"""The optimization problem: variables, outputs and fidelities."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.cases import WHOLE, Analysis, Case, Scenario, Value
from fidctl.method.curves import Curve, Measured, Uncovered
from fidctl.method.scatter import Correlation, Scatter

Point = tuple[float, ...]
Outputs = tuple[float | None, ...]  # None: not computed
Role = Literal["objective", "constraint", "a_priori", "cost", "ignore", "fit", "error"]

NOT_COMPUTED = 1e20
_SINGLE_PRECISION = 1e-7
_MOST_IN_WORDS = 8  # variables
_GROWTH = 1.5  # of a search for the next value that can be written; 2 could pass over one


def is_the_mark(value: float) -> bool:
    """Whether it is `NOT_COMPUTED`, also as a number of single precision holds that."""
    return math.isclose(value, NOT_COMPUTED, rel_tol=_SINGLE_PRECISION)


def is_computed(value: float) -> bool:
    return math.isfinite(value) and not is_the_mark(value)


@dataclass(frozen=True)
class Variable:
    """One design variable. An absent bound is infinite; equal bounds fix the variable."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    start: float | None = None
    integer: bool = False
    step: float | None = None
    scale: Literal["linear", "log"] | None = None  # without one, each solver has its own way
    values: tuple[float, ...] = ()  # if any, it takes only these, which are in rising order
    choices: tuple[str, ...] = ()  # if any, it is a position among these, which have no order
    scatter: Scatter | None = None  # of a built part's value, about the design's
    # From a value to the nearest that the simulator's decks can hold.
    rounding: Callable[[float], float] | None = field(default=None, compare=False, repr=False)

    @property
    def discrete(self) -> bool:
        return bool(self.grain or self.values)

    @property
    def grain(self) -> float:
        """The variable takes only multiples of this; 0 if it is continuous."""
        return self.step or (1.0 if self.integer else 0.0)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest value that the variable can take."""
        low, high = self.lower, self.upper
        if self.grain and low != high:
            if math.isfinite(low):
                low = self.multiple(math.ceil(low / self.grain - 1e-9))
            if math.isfinite(high):
                high = self.multiple(math.floor(high / self.grain + 1e-9))
        if low == high or self.discrete:
            return self.written(low), self.written(high)
        return self._written_within(low, 1), self._written_within(high, -1)

    def written(self, value: float) -> float:
        """Return the value as the simulator gets it, whatever the bounds."""
        rounded = self.rounding(value) if self.rounding and math.isfinite(value) else value
        return rounded if math.isfinite(rounded) else value

    def _written_within(self, bound: float, direction: int) -> float:
        """Return the value nearest to a bound, on its inner side, that the simulator can get."""
        if self.rounding is None or not math.isfinite(bound):
            return bound
        value, move = self.rounding(bound), math.ulp(bound)
        while direction * (value - bound) < 0 and move < self.upper - self.lower:
            value, move = self.rounding(bound + direction * move), _GROWTH * move
        return value if direction * (value - bound) >= 0 else direction * math.inf

    @property
    def fixed(self) -> bool:
        return self.bounds[0] == self.bounds[1]

    def multiple(self, count: int) -> float:
        """`count` grains, in decimal arithmetic, so that three times 0.1 is 0.3."""
        return float(count * Decimal(repr(self.grain)))

    def snap(self, value: float) -> float:
        """The allowed value nearest to `value`."""
        low, high = self.bounds
        if self.values:
            value = min(self.values, key=lambda allowed: abs(allowed - value))
        elif self.grain:
            value = self.multiple(round(value / self.grain))
        if self.rounding and low < value < high:
            value = self.rounding(value)
        return float(min(max(value, low), high)) + 0.0  # adding zero turns -0.0 into 0.0

    def beside(self, value: float, direction: int) -> float:
        """A discrete variable's next value up (1) or down (-1); the same at a bound."""
        if not self.values:
            return self.snap(value + direction * self.grain)
        position = self.values.index(self.snap(value)) + direction
        return self.values[min(max(position, 0), len(self.values) - 1)]

    @property
    def count(self) -> float:
        """How many values it can take."""
        if self.fixed or self.values:
            return len(self.values) or 1
        return (self.bounds[1] - self.bounds[0]) / self.grain + 1 if self.grain else math.inf

    def objection(self, value: float) -> str | None:
        """Why the variable cannot take `value`, if it cannot."""
        if not self.lower <= value <= self.upper:
            return f"{value:.12g} is outside the bounds [{self.lower:.12g}, {self.upper:.12g}]"
        nearest = self.snap(value)
        if self.values and abs(nearest - value) > 1e-9 * abs(nearest):
            return f"{value:.12g} is not one of its values; the nearest is {nearest:.12g}"
        if self.grain and not self.values and abs(nearest - value) > 1e-6 * self.grain:
            kind = f"a multiple of the step {self.step:g}" if self.step else "a whole number"
            return f"{value:.12g} is not {kind}; the nearest is {nearest:.12g}"
        return None


@dataclass(frozen=True)
class Output:
    name: str
    role: Role
    maximize: bool = False
    lower: float = -math.inf
    upper: float = 0.0
    expression: str | None = None  # without one, the simulator gives it
    formula: Callable[[Point], float] | None = field(default=None, compare=False)  # in its place
    worst: float | None = None  # of one objective among several: nothing beyond it is of interest
    vector: str | None = None  # the name of the vector that it is a member of
    of: str | None = None  # the output whose standard error it is
    data: Measured | None = None  # of a fit, whose value is its sum of squared residuals
    implied: bool = (
        False  # fidctl adds it: a known constraint, or the objective of a file with none
    )
    analysis: str | None = None  # that gives it; a cost without one is given by each
    scenarios: tuple[str, ...] = ()  # in which it counts; by default, all
    over: Literal["worst", "mean"] = "worst"  # the scenarios
    is_absent: bool = False  # in a case's view of the problem: that call does not give it
    is_optional: bool = False  # likewise: it does not count there, so the call need not give it

    @property
    def is_limited(self) -> bool:
        return self.role in ("constraint", "a_priori")

    def misfit(self, curve: Curve) -> float:
        assert self.data
        return float((self.data.residuals(curve) ** 2).sum())

    def inside(self, value: float) -> float:
        """Turn the user's value into the method's: minimized, or holding at 0 and below."""
        if self.is_limited:
            return max(value - self.upper, self.lower - value)
        return -value if self.maximize else value

    def outside(self, value: float, near: float | None = None) -> float:
        """Turn the method's value back. Between two limits, it is on the side that `near` is on."""
        if not self.is_limited:
            return -value if self.maximize else value
        above = self.lower == -math.inf or (near is not None and 2 * near > self.lower + self.upper)
        return self.upper + value if above and self.upper < math.inf else self.lower - value

    @property
    def limits(self) -> str:
        if self.lower == -math.inf:
            return f"<= {self.upper:.12g}"
        if self.upper == math.inf:
            return f">= {self.lower:.12g}"
        return f"{self.lower:.12g} to {self.upper:.12g}"


@dataclass(frozen=True)
class Problem:
    """Minimize the objectives subject to constraints `<= 0`, all judged at fidelity 1."""

    variables: tuple[Variable, ...]
    outputs: tuple[Output, ...]
    fidelities: tuple[float, ...]  # rising, ending with 1
    stream: bool = False  # one run of the simulator passes through every fidelity
    noisy: bool = False  # each call has a seed, and the problem is about means
    labels: tuple[str, ...] = ()  # each fidelity in the user's terms, if it has any
    scenarios: tuple[Scenario, ...] = ()
    analyses: tuple[Analysis, ...] = ()
    case: Case = WHOLE  # else it is one call's view: see `scenarios.layout`
    min_yield: float | None = None  # the share of built parts that must keep every limit
    correlations: tuple[Correlation, ...] = ()  # of the normal numbers behind the scatters

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached, since a worker is sent the problem with every call."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def is_split(self) -> bool:
        """Whether a point takes a call in each scenario, by each analysis."""
        return bool(self.scenarios or self.analyses) and self.case == WHOLE

    @property
    def conditions(self) -> dict[str, Value]:
        """These are the values and the name of a view's scenario."""
        return {} if self.case.scenario is None else self.scenarios[0].conditions

    def label(self, fidelity: float) -> str:
        return dict(zip(self.fidelities, self.labels, strict=False)).get(fidelity, f"{fidelity:g}")

    def _having(self, *roles: Role) -> tuple[int, ...]:
        return tuple(j for j, output in enumerate(self.outputs) if output.role in roles)

    @cached_property
    def objectives(self) -> tuple[int, ...]:
        return self._having("objective")

    @cached_property
    def objective(self) -> int:
        """The first, and usually the only one."""
        return self.objectives[0]

    @property
    def is_plain(self) -> bool:
        """Whether the best trial point is the answer: there is no noise, front or least yield."""
        return len(self.objectives) == 1 and not self.noisy and not self.min_yield

    @cached_property
    def scattered(self) -> tuple[int, ...]:
        """Positions of the variables that differ from one built part to the next."""
        return tuple(i for i, variable in enumerate(self.variables) if variable.scatter)

    @property
    def is_fit(self) -> bool:
        """Whether the least misfit is all that is sought, so that parameters are estimated."""
        return bool(self.fits) and len(self.objectives) == 1 and not self.min_yield

    @property
    def is_aimless(self) -> bool:
        """Whether any feasible point will do."""
        return self.outputs[self.objective].implied and not self.fits

    @cached_property
    def fits(self) -> tuple[int, ...]:
        return tuple(j for j in self._having("fit") if j in self.given)

    def residuals(self, curves: Iterable[Curve]) -> Array | None:
        """Return the residuals of all the fits, if these curves cover their data."""
        by_name, fitted = {c.name: c for c in curves}, [self.outputs[j] for j in self.fits]
        try:
            return np.concatenate([o.data.residuals(by_name[o.name]) for o in fitted if o.data])
        except (KeyError, Uncovered):
            return None

    def short_curves(self, curves: Iterable[Curve]) -> Iterator[tuple[Measured, Curve]]:
        """Those that end before their data do, unless the user has said what follows their end."""
        by_name = {self.outputs[j].name: self.outputs[j].data for j in self.fits}
        for curve in curves:
            with suppress(Uncovered):
                if (data := by_name.get(curve.name)) and data.lack(curve):
                    yield data, curve

    def error_of(self, j: int) -> int | None:
        """The position of the output that gives this one's standard error."""
        name = self.outputs[j].name
        return next((k for k in self._having("error") if self.outputs[k].of == name), None)

    @cached_property
    def constraints(self) -> tuple[int, ...]:
        """Positions of all the constraints among the outputs."""
        return self._having("constraint", "a_priori")

    @cached_property
    def a_priori(self) -> tuple[int, ...]:
        return self._having("a_priori")

    @cached_property
    def simulated(self) -> tuple[int, ...]:
        """Positions of the constraints that need a simulation: the paper's J_F."""
        return self._having("constraint")

    @cached_property
    def cost(self) -> int | None:
        return next((j for j in self._having("cost") if j in self.given), None)

    @cached_property
    def given(self) -> tuple[int, ...]:
        """Positions of the outputs that the simulator gives."""
        return tuple(j for j, o in enumerate(self.outputs) if not (o.expression or o.is_absent))

    @cached_property
    def middle(self) -> Point:
        """Each variable's start, else the middle of its range, else its value nearest 0."""

        def value(variable: Variable) -> float:
            low, high = variable.bounds
            if variable.start is not None or not math.isfinite(high - low):
                return variable.start or 0.0
            return math.sqrt(low * high) if variable.scale == "log" else (low + high) / 2

        return self.snap(map(value, self.variables))

    def inside(self, raw: Outputs) -> Outputs:
        pairs = zip(self.outputs, raw, strict=True)
        return tuple(None if value is None else output.inside(value) for output, value in pairs)

    @cached_property
    def start(self) -> Point | None:
        """The start point, if every variable that is not fixed has a start."""
        values = [v.bounds[0] if v.fixed else v.start for v in self.variables]
        given = [value for value in values if value is not None]
        return self.snap(given) if len(given) == len(values) else None

    def snap(self, x: Iterable[float]) -> Point:
        return tuple(v.snap(float(value)) for v, value in zip(self.variables, x, strict=True))

    def allows(self, x: Point) -> bool:
        return self.snap(x) == x

    def typed(self, x: Point) -> list[float]:
        """The point with integers, and the positions of choices, as `int`."""
        return [
            int(value) if v.integer else value for v, value in zip(self.variables, x, strict=True)
        ]

    def named(self, x: Point) -> dict[str, Any]:
        """The point by variable name, with integers as `int` and choices as text."""
        pairs = zip(self.variables, self.typed(x), strict=True)
        return {v.name: v.choices[int(value)] if v.choices else value for v, value in pairs}

    def in_words(self, x: Point) -> str:
        """Return the point for a message, with its first few variables and few digits."""
        pairs = list(self.named(x).items())
        said = [f"{k} = {v:.6g}" if isinstance(v, float) else f"{k} = {v}" for k, v in pairs]
        return ", ".join(said[:_MOST_IN_WORDS]) + (", ..." if said[_MOST_IN_WORDS:] else "")

    def shown(self, x: Point) -> dict[str, Any]:
        """The same for a deck, where a listed value of 3 is written 3 and not 3.0."""
        whole = {v.name for v in self.variables if v.values}
        return {k: int(v) if k in whole and v == int(v) else v for k, v in self.named(x).items()}

    def violated(self, y: Outputs, among: Iterable[int]) -> int | None:
        """The first of these constraints that `y` violates. A missing value is no verdict."""
        return next((j for j in among if (y[j] or 0.0) > 0), None)

    def complete(self, y: Outputs) -> bool:
        """Whether every objective and every constraint was computed."""
        return all(y[j] is not None for j in (*self.objectives, *self.constraints))

    def feasible(self, y: Outputs) -> bool:
        return self.complete(y) and self.violated(y, self.constraints) is None

    def may_win(self, y: Outputs, curves: Iterable[Curve]) -> bool:
        """Whether a full call may be the answer. One whose curve ends early only guides."""
        return self.feasible(y) and not any(self.short_curves(curves))

    def merit(self, y: Outputs) -> tuple[int, float, float]:
        """A key that sorts feasible outputs first, by objective, then the least violating."""
        missing = sum(y[j] is None for j in (*self.objectives, *self.constraints))
        violation = math.hypot(*(max(y[j] or 0.0, 0.0) for j in self.constraints))
        objective = y[self.objective]
        return missing, violation, math.inf if objective is None else objective
