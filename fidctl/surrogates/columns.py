"""The values that are modelled, and how a call's outputs are read as those."""

from dataclasses import dataclass

import numpy as np

from fidctl.method import expressions
from fidctl.method.arrays import Array, Mask
from fidctl.method.calls import Call
from fidctl.method.problem import NOT_COMPUTED, is_computed
from fidctl.surrogates import constants as c
from fidctl.surrogates.domain import Domain


@dataclass(frozen=True)
class Column:
    """One value that is modelled. An objective is minimized, and a constraint has its own units."""

    group: str  # the columns of a group share one model's parameters
    lower: float = -np.inf
    upper: float = np.inf
    a_priori: bool = False  # every level gives the truth


class ColumnReader:
    """The columns are the objectives or a fit's residuals, the constraints, and whether it failed.

    Attributes:
        outputs: For each column but the last, the position of the output that it comes from.
        aims: How many columns make up the objective.
        residuals: How many of those are a fit's residuals.
    """

    def __init__(self, domain: Domain) -> None:
        self._problem = problem = domain.problem
        limited = [j for j in problem.constraints if j not in domain.known]
        self._scalars = [*([] if problem.is_fit else problem.objectives), *limited]
        self.outputs: list[int] = []
        for j in problem.fits if problem.is_fit else ():
            data = problem.outputs[j].data
            self.outputs += [j] * (data.size if data else 0)
        self.residuals = len(self.outputs)
        self.columns = [Column(problem.outputs[j].name) for j in self.outputs]
        self.outputs += self._scalars
        for output in (problem.outputs[j] for j in self._scalars):
            worst = np.inf if output.worst is None else output.inside(output.worst)
            limits = (output.lower, output.upper) if output.is_limited else (-np.inf, worst)
            group = output.vector or output.name
            self.columns.append(Column(group, *limits, output.role == "a_priori"))
        self.aims = len(self.columns) - len(limited)
        self.columns.append(Column("", upper=0.0))
        self.lower, self.upper = np.array([(k.lower, k.upper) for k in self.columns]).T
        self._usual: dict[float, Mask] = {}  # by fidelity: the columns that it gives
        self._sizes = np.zeros(len(self.columns))  # the largest values that are not huge

    def read(self, call: Call, expected: Mask) -> tuple[Array, Array]:
        """Return each column's value, or NaN, and the variance that the simulator states for it.

        `expected` marks the columns, but for the last, that this call could have given.
        """
        problem = self._problem
        values = np.array([*self._outputs_of(call), None], dtype=float)
        signs = [-1 if problem.outputs[j].maximize else 1 for j in self._scalars]
        errors = [problem.error_of(j) if problem.noisy else None for j in self._scalars]
        y, variance = np.full(len(self.columns), np.nan), np.zeros(len(self.columns))
        scalars = slice(self.residuals, -1)
        y[scalars] = signs * values[self._scalars]
        variance[scalars] = np.nan_to_num(values[[-1 if j is None else j for j in errors]]) ** 2
        if problem.is_fit and call.ok and (residuals := problem.residuals(call.curves)) is not None:
            y[: self.aims] = residuals
        y[:-1][~expected] = np.nan
        if call.ok and not call.binding:  # what another source has left out is no failure
            expected = expected & ~np.isnan(y[:-1])
        y[np.isinf(y) | self._are_penalties(y)] = np.nan
        y[-1] = self._failure(call, y, expected)
        return y, variance

    def _outputs_of(self, call: Call) -> list[float | None]:
        """A call that has failed may have printed some of its outputs all the same."""
        problem, printed = self._problem, call.trace.printed or ()
        if call.ok or call.is_unhealthy or len(printed) != len(problem.given):
            return list(call.values)
        computed = [value if is_computed(value) else None for value in printed]
        return list(expressions.complete(problem, call.x, computed))

    def _are_penalties(self, y: Array) -> Mask:
        """A value such as 1e99 among ordinary ones marks a failure, and would swamp a model."""
        is_huge = y >= NOT_COMPUTED
        self._sizes = np.fmax(self._sizes, np.where(is_huge, 0.0, np.abs(y)))
        return np.asarray(is_huge & (self._sizes > 0) & (y / c.PENALTY_RATIO > self._sizes))

    def _failure(self, call: Call, y: Array, expected: Mask) -> float:
        """Return 1 if the call failed and -1 if it worked; NaN if a violation ended it early."""
        is_missing = np.isnan(y[:-1]) & expected
        is_violated = ((y > self.upper) | (y < self.lower))[self.aims :]
        # A cheap level need not give everything.
        usual = self._usual.setdefault(call.fidelity, np.full(len(expected), call.fidelity == 1))
        usual |= ~np.isnan(y[:-1])
        if is_missing.any() and is_violated.any():
            return np.nan
        if not call.ok or (is_missing & usual).any():
            return 1.0
        # How early a curve ends shows the way to whole ones.
        short = self._problem.short_curves(call.curves) if call.fidelity == 1 else []
        return max((data.lack(curve) for data, curve in short), default=-1.0)
