"""What one decision rests on: the models around the centre, the aim, and the best point."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from fidctl.method.arrays import Array, Mask
from fidctl.method.problem import Point
from fidctl.solvers.guided.aims import Aim, over_scenarios
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.state import Probing
from fidctl.solvers.guided.subproblem import Subproblem
from fidctl.surrogates.constants import TINY
from fidctl.surrogates.models import Models
from fidctl.surrogates.window import Window

AimOf = Callable[[Models, Region], Aim]

_RISKS = (1e-4, 0.45)  # epsilon is taken within these, so that its quantile is finite and positive
_DIFFERENCE = 1e-3  # in merit, by which the aim's slope is taken
_TIE_BREAK = 10.0  # divides the aim, beside the log chance of a first feasible point
_LOWEST_Z, _CERTAIN_Z = -30.0, 1e8  # in standard deviations of the gain
_LEAST_MEAN_GAIN = 1e-9  # likewise


def look_around(context: Context, aim_of: AimOf) -> "Situation":
    """Fit the models of the region, or while probing of the box, and keep their parameters."""
    evidence, state = context.evidence, context.state
    is_wide = isinstance(state.phase, Probing)
    holder = state.survey if is_wide else state
    centre = context.domain.encode([state.region.centre])[0]
    radius = np.inf if is_wide else state.region.radius
    window = Window(evidence, centre, radius, context.hidden_rows(), state.trust.ignored)
    models = Models(window, holder.fits, _due_for_tuning(context))
    holder.fits = models.fits
    return Situation(context, models, over_scenarios(aim_of(models, state.region), models))


def _due_for_tuning(context: Context) -> set[str]:
    """The groups of columns take turns, more often if they matter to the step."""
    evidence, state, tuning = context.evidence, context.state, context.tuning
    active = {evidence.columns[j].group for j in (*range(evidence.aims), *state.region.multipliers)}
    period = 1 + len(active) * context.domain.dimension // tuning.tuning_effort
    has_new_truth = evidence.top > 0 and evidence.level[-1] == evidence.top
    due = set(active) if has_new_truth else set()
    for turn, name in enumerate(dict.fromkeys(column.group for column in evidence.columns)):
        own_period = period if name in active else period * tuning.idle_period
        if (state.steps + turn) % own_period == 0:
            due.add(name)
    return due


class Situation:
    """Values and gains are in the aim's own units, and merits in the models' scaled ones."""

    def __init__(self, context: Context, models: Models, aim: Aim) -> None:
        self.context = context
        self.evidence = evidence = context.evidence
        self.tuning = context.tuning
        self.region = context.state.region
        self.models = models
        self.aim = aim
        self.subproblem = Subproblem(context, models, aim)
        self.prices = evidence.account.prices()
        self.coarse_gain = 0.0  # the job's: see `Job.coarse_gain`
        self.choices: dict[object, Any] = {}  # kept by `cases.best_calls`
        rows = evidence.feasible()
        values = np.nan_to_num(aim.true(evidence.y[rows]), nan=np.inf)
        self.best = evidence.rows[rows[values.argmin()]].x if len(rows) else None
        self.incumbent = float(values.min(initial=np.inf))  # the value of the best point
        self.first = float(values[0]) if len(rows) else np.inf  # and of the first feasible one
        # A point is worth a full call unless it is this many deviations short of winning.
        self.optimism = float(-ndtri(np.clip(context.options.epsilon, *_RISKS)))

    @property
    def gained(self) -> float:
        """This is the gain since the first feasible point."""
        return abs(self.first - self.incumbent)

    def value(self, x: Point, optimism: float = 0.0) -> float:
        """As predicted, less so many standard deviations."""
        value, deviation = self.aim.with_deviation(*self.models.at([x]))
        return self.aim.unscaled(float(value[0] - optimism * deviation[0]))

    def unit(self) -> float:
        """The aim's change for one of the merit, at the centre."""
        here = float(self.aim.scaled(self.models.at([self.region.centre])[0])[0][0])
        change = self.aim.unscaled(here + _DIFFERENCE) - self.aim.unscaled(here)
        return change * (1 / _DIFFERENCE) or 1.0

    def gain(self, x: Point, optimism: float = 0.0) -> float:
        """Return the predicted gain over the centre, with violations counted."""
        merits = self.subproblem.merits
        return float(merits([self.region.centre])[0] - merits([x], optimism)[0]) * self.unit()

    def expected_gains(self, points: list[Point]) -> Array:
        """Return the expected gains in merit over the centre, where a loss counts as no gain."""
        here, *there = self.subproblem.merits([self.region.centre, *points])
        spread = self.aim.with_deviation(*self.models.at(points))[1] + TINY
        z = (here - np.array(there)) / spread
        return spread * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))

    def slope(self, u: Array) -> Array:
        """Return the slope of the aim, in merit."""
        mean, _, slopes, _ = self.models.slopes(u)
        return self.aim.scaled(mean)[1] @ slopes

    def log_chance(self, x: Point) -> float:
        """That it is feasible."""
        return float(-self.models.worst(-self.models.log_chance(*self.models.at([x]))).sum())

    def noise_of_aim(self, x: Point, noises: Array) -> float:
        """Return the aim's noise in merit, from a standard deviation for each column."""
        return float(self.aim.with_deviation(self.models.at([x])[0][0], noises)[1])

    def log_improvements(self, points: list[Point], without: Mask | None = None) -> Array:
        """The expected improvement of a full call, times its chance of being feasible.

        Until a point is feasible, it is nearly that chance alone. `without` masks columns.
        """
        mean, sd = self.models.at(points)
        chances = self.models.log_chance(mean, sd * self.region.caution)
        if without is None:  # an output's scenarios tend to break its limit together
            chance = -self.models.worst(-chances).sum(axis=1)
        else:
            chance = chances[:, ~without].sum(axis=1)
        value, deviation = self.aim.with_deviation(mean, sd)
        if self.best is None:
            return chance - value / _TIE_BREAK
        # Beyond the window the best value is known only by itself, so the gap is in its own units.
        true = np.array([self.aim.unscaled(v) for v in value.tolist()])
        spread = true - [self.aim.unscaled(v) for v in (value - deviation).tolist()] + TINY
        z = np.clip((self.incumbent - true) / spread, _LOWEST_Z, _CERTAIN_Z)
        hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        mean_gain = np.maximum(z + hazard, _LEAST_MEAN_GAIN)  # given that there is one
        gain = np.where(z < _CERTAIN_Z, spread * mean_gain, self.incumbent - true)
        return np.log(np.maximum(gain, TINY)) + log_ndtr(z) + chance
