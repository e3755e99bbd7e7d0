"""What one decision rests on: the models around the centre, the best point, and the prices."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

from fidctl.method.arrays import Array, Mask
from fidctl.method.problem import Point
from fidctl.method.search import SolverOptions
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.aims import Aim, Misfit, Shortfall
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.models import Models
from fidctl.solvers.guided.state import Proposal, Purpose, State
from fidctl.solvers.guided.subproblem import Subproblem
from fidctl.solvers.guided.window import Window


@dataclass
class Context:
    evidence: Evidence
    state: State
    options: SolverOptions
    wanted: int  # how many calls
    has_budget: bool
    guard: float = 0.0  # a further margin inside each constraint, in units of one call's noise

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng([self.options.seed, self.state.steps])

    def is_open(self, x: Point, level: int) -> bool:
        """Whether this call would bring something new."""
        asked = any((p.x, p.level) == (x, level) for p in self.state.open)
        stopped = level == self.evidence.top and x in self.state.stopped
        return not (asked or stopped or self.evidence.was_called(x, level))

    def propose(self, x: Point, level: int, purpose: Purpose, gain: float = 0.0) -> None:
        if self.is_open(x, level):
            self.state.open.append(Proposal(x, level, purpose, self.state.region.centre, gain))
            self.wanted -= 1

    def levels(self) -> list[int]:
        """Those in use, the cheapest first."""
        return [k for k in range(self.evidence.top + 1) if k not in self.state.dropped]


class Situation:
    """Of the present region, or with `wide` of the whole box."""

    def __init__(self, context: Context, wide: bool = False) -> None:
        evidence, state, region = context.evidence, context.state, context.state.region
        self.context, self.evidence, self.region = context, evidence, region
        centre = evidence.domain.encode([region.centre])[0]
        radius = np.inf if wide else region.radius
        window = Window(evidence, centre, radius, state.dropped)
        self.models = models = Models(
            window, state.survey.fits if wide else state.fits, self._due()
        )
        self.aim = (
            Shortfall(models, region.target, region.ranges)
            if region.target
            else (Misfit if evidence.problem.is_fit else Aim)(models)
        )
        self.subproblem = Subproblem(models, self.aim, region, context.guard, context.rng)
        self.prices, rows = evidence.prices(), evidence.feasible()
        values = np.nan_to_num(self.aim.true(evidence.y[rows]), nan=np.inf)
        self.best = evidence.rows[rows[values.argmin()]].x if len(rows) else None
        self.incumbent = float(values.min(initial=np.inf))
        self.first = float(values[0]) if len(rows) else np.inf
        # A point is worth a full call unless it is this many deviations short of winning.
        self.doubt = float(-ndtri(np.clip(context.options.epsilon, 1e-4, 0.45)))

    def _due(self) -> set[str]:
        """The groups to tune. They take turns, more often if they matter to the step."""
        evidence, steps = self.evidence, self.context.state.steps
        names = list(dict.fromkeys(column.group for column in evidence.columns))
        active = {
            evidence.columns[j].group for j in (*range(evidence.aims), *self.region.multipliers)
        }
        period = 1 + len(active) * evidence.domain.dimension // 25
        news = evidence.top and evidence.level[-1] == evidence.top
        return {
            name
            for k, name in enumerate(names)
            if (steps + k) % (period * (1 if name in active else 3)) == 0
            or (news and name in active)
        }

    def value(self, x: Point, optimism: float = 0.0) -> float:
        """The aim there, as predicted, in its own units."""
        value, doubt = self.aim.with_doubt(*self.models.at([x]))
        return self.aim.unscaled(float(value[0] - optimism * doubt[0]))

    def unit(self) -> float:
        """The aim's change for one of the merit, at the centre."""
        here = float(self.aim.scaled(self.models.at([self.region.centre])[0])[0][0])
        return (self.aim.unscaled(here + 1e-3) - self.aim.unscaled(here)) * 1e3 or 1.0

    def log_gains(self, points: list[Point], without: Mask | None = None) -> Array:
        """The expected improvement of a full call, times its chance of being feasible.

        Until a point is feasible, that chance nearly alone. `without` masks columns.
        """
        mean, sd = self.models.at(points)
        chances = self.models.log_chance(mean, sd * self.region.caution)
        chance = chances.sum(axis=1) if without is None else chances[:, ~without].sum(axis=1)
        value, doubt = self.aim.with_doubt(mean, sd)
        if self.best is None:
            return chance - value / 10
        # Beyond the window the best value is known only by itself, so the gap is in its own units.
        true = np.array([self.aim.unscaled(v) for v in value.tolist()])
        spread = true - [self.aim.unscaled(v) for v in (value - doubt).tolist()] + 1e-300
        z = np.clip((self.incumbent - true) / spread, -30, 1e8)
        mean_gain = np.maximum(z + np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi), 1e-9)
        gain = np.where(z < 1e8, spread * mean_gain, self.incumbent - true)
        return np.log(np.maximum(gain, 1e-300)) + log_ndtr(z) + chance

    def worth(self, x: Point, against: Point, seeds: list[list[int]] | None = None) -> Array:
        """(levels,): the variance of the Lagrangian that a call removes, for its price."""
        models, (u, other) = self.models, self.models.encode([x, against])
        mean, sd = (found[0] for found in models.predict(u[None]))
        near = (
            np.minimum(models.upper - mean, mean - models.lower)
            < 2 * sd + self.context.guard * models.noise
        )
        weights = np.maximum(np.minimum(self.subproblem.multipliers, 3.0), 0.5 * near) + abs(
            self.aim.scaled(mean)[1]
        )
        removed = weights**2 @ models.lessons(u, other, seeds or ()) + 1e-300
        worth = removed / (self.prices + c.NEARLY_FREE) ** c.THRIFT
        usable = [
            k in self.context.levels() and self.context.is_open(x, k) for k in range(len(worth))
        ]
        return np.where(usable, worth, -1.0)
