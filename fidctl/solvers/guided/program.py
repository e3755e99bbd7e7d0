"""The subproblem as SLSQP solves it: smooth, with limits that may be relaxed at a penalty."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from fidctl.method.arrays import Array
from fidctl.solvers.guided.aims import Aim
from fidctl.solvers.guided.tuning import Tuning
from fidctl.surrogates.constants import TINY
from fidctl.surrogates.models import Models

_REACHABLE = 3  # standard deviations beyond the margin, within which a limit could be reached
_LIMITS = (20, 4)  # a + b n limits enter: of very many, those that a step could reach soonest
_INSIDE = 1e-7  # each limit, so that SLSQP's tolerance leaves the point within
_RELAXED = 1e-6  # a smaller relaxation is none
_ASTRAY = 1e-5  # a point so far beyond its own relaxation shows that SLSQP has failed
_SLSQP = {"maxiter": 40, "ftol": 1e-8}
_LEAST_WIDTH = 1e-13  # of SLSQP's bounds
_LEAST_SWING = 1e-12


class Statement(Protocol):
    """What a program needs of the subproblem."""

    models: Models
    aim: Aim
    guard: Array

    def margins(self, sd: Array, margin: float) -> Array: ...


@dataclass(frozen=True)
class Solution:
    u: Array  # the ordered coordinates
    relaxation: float  # of the limits, that SLSQP has paid for
    violation: float  # that its point has; no more than that, unless it has failed
    multipliers: Array  # by the models' column

    @property
    def is_relaxed(self) -> bool:
        return self.relaxation > _RELAXED


class Program:
    """Its vector is the ordered coordinates, then the limits' relaxation."""

    def __init__(
        self,
        subproblem: Statement,
        choices: Array,
        guess: Array,
        reach: Array,
        margin: float,
        optimism: float,
    ) -> None:
        self._subproblem = subproblem
        self._choices = choices  # their coordinates, which stay as they are
        self._guess = guess
        self._n = n = len(guess)
        self._size = float(reach.max())
        self._margin = margin
        self._optimism = optimism
        self._memo: dict[bytes, tuple[Array, Array, Array, Array]] = {}
        models = subproblem.models
        mean, sd, slope, _ = self._predicted(guess)
        swing = 2 * abs(slope[:, :n]) @ reach + (margin + _REACHABLE) * sd + subproblem.guard
        room = np.r_[models.upper - mean, mean - models.lower] / np.tile(swing + _LEAST_SWING, 2)
        count = min(int(np.isfinite(room).sum()), _LIMITS[0] + _LIMITS[1] * n)
        sides = np.argsort(room)[:count]
        self._columns = sides % len(mean)  # of the limits that enter
        self._signs = np.where(sides < len(mean), -1.0, 1.0)
        self._limits = np.r_[models.upper, models.lower][sides]

    def solve(
        self, low: Array, high: Array, known: list[dict[str, Any]], penalty: float
    ) -> Solution:
        """Solve within the bounds and known constraints. A unit of slack costs `penalty`."""
        n = self._n
        objective = partial(self._objective, penalty=penalty)
        first = np.append(self._guess, self.violation(self._guess))
        bounds = np.r_[low, 0], np.r_[high, np.inf]
        found = _descend(objective, first, *bounds, self._conditions() + known, self._size)
        equalities = sum(len(k["fun"](found.x)) for k in known if k["type"] == "eq")
        own = np.nan_to_num(found.multipliers[equalities:][: len(self._columns)])
        by_column = np.bincount(self._columns, own, len(self._subproblem.models.columns))
        u = np.clip(np.where(np.isfinite(found.x[:n]), found.x[:n], self._guess), low, high)
        return Solution(
            u,
            relaxation=float(found.x[n]) if len(self._columns) else 0.0,
            violation=self.violation(u),
            multipliers=np.clip(by_column, 0, penalty),
        )

    def violation(self, u: Array) -> float:
        """The relaxation that a point needs."""
        return float(-self._slack(np.append(u, 0.0)).min(initial=0.0))

    def _predicted(self, v: Array) -> tuple[Array, Array, Array, Array]:
        u = v[: self._n]
        if (key := u.tobytes()) not in self._memo:
            self._memo[key] = self._subproblem.models.slopes(np.concatenate([u, self._choices]))
        return self._memo[key]

    def _objective(self, v: Array, penalty: float) -> tuple[float, Array]:
        mean, sd, mean_slope, sd_slope = self._predicted(v)
        value, by_column = self._subproblem.aim.scaled(mean)
        deviation = np.linalg.norm(by_column * sd) + TINY
        slope = by_column @ mean_slope - self._optimism * (by_column**2 * sd / deviation) @ sd_slope
        merit = value - self._optimism * deviation + penalty * v[-1]
        return merit, np.append(slope[: self._n], penalty)

    def _conditions(self) -> list[dict[str, Any]]:
        if not len(self._columns):
            return []
        return [{"type": "ineq", "fun": self._slack, "jac": self._slack_slopes}]

    def _slack(self, v: Array) -> Array:
        mean, sd = self._predicted(v)[:2]
        margins = self._subproblem.margins(sd, self._margin)[self._columns]
        return self._signs * (mean[self._columns] - self._limits) - margins - _INSIDE + v[-1]

    def _slack_slopes(self, v: Array) -> Array:
        _, sd, mean_slope, sd_slope = self._predicted(v)
        subproblem, columns, n = self._subproblem, self._columns, self._n
        # A margin that a narrow band has cut short no longer follows the deviation.
        is_whole = subproblem.margins(sd, self._margin) == self._margin * sd + subproblem.guard
        factors = np.where(is_whole, self._margin, 0.0)[columns, None]
        slopes = self._signs[:, None] * mean_slope[columns, :n] - factors * sd_slope[columns, :n]
        return np.column_stack([slopes, np.ones(len(columns))])


def steered(
    mild: Solution, solve: Callable[[float], Solution], violation: float, tuning: Tuning
) -> Solution:
    """Solve with the least penalty at which the step heads for the limits.

    `violation` is that of the point which it starts from.
    Limits that meet at a sharp angle have multipliers above any fixed penalty, and then it pays to
    break them. This is the steering rule of exact-penalty methods.
    """
    kept_share = 1 - tuning.least_repair
    if mild.relaxation <= kept_share * violation:
        return mild
    strict = solve(tuning.higher_penalties[-1])
    if strict.violation > strict.relaxation + _ASTRAY:
        return mild
    removable = max(violation - strict.relaxation, 0.0)
    enough = strict.relaxation + kept_share * removable + _RELAXED
    if mild.relaxation <= enough:
        return mild
    for penalty in tuning.higher_penalties[:-1]:
        found = solve(penalty)
        if found.relaxation <= enough:
            return found
    return strict


def _descend(
    objective: Callable[[Array], tuple[float, Array]],
    first: Array,
    low: Array,
    high: Array,
    conditions: list[dict[str, Any]],
    size: float,
) -> OptimizeResult:
    """SLSQP in units of the region's size, since its first step takes the curvature to be 1."""
    scale = np.append(np.full(len(first) - 1, size), 1.0)

    def scaled(w: Array) -> tuple[float, Array]:
        value, slope = objective(w * scale)
        return value, slope * scale

    def scaled_condition(condition: dict[str, Any]) -> dict[str, Any]:
        return {
            "type": condition["type"],
            "fun": lambda w: condition["fun"](w * scale),
            "jac": lambda w: condition["jac"](w * scale) * scale,
        }

    found = minimize(
        scaled,
        first / scale,
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([low / scale, np.maximum(high / scale, low / scale + _LEAST_WIDTH)]),
        constraints=list(map(scaled_condition, conditions)),
        options=_SLSQP,
    )
    found.x = found.x * scale
    return found
