"""The best point of the models within a trust region, and the merit by which points compete."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided.aims import Aim
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.program import Program, steered
from fidctl.solvers.guided.state import Descending
from fidctl.surrogates.models import Models
from fidctl.surrogates.window import reach_of

_BAND_SHARE = 0.45  # the most that a margin takes from each side of a narrow band
_LOST = 10  # times the penalty, on a known violation that shows no slope and so no way back
_JITTER = 0.45  # of the distance to the next value, for a random rounding
_OFFSET = 0.3  # of the reach: a deviation is flat at a known point, so optimism starts beside it
_MARGIN_CUT, _LEAST_MARGIN = 5, 0.09  # margins that leave no room are divided by this, down to that


class Subproblem:
    """Minimize `aim - optimism * sd`, with constraints `margin` deviations inside their limits."""

    def __init__(self, context: Context, models: Models, aim: Aim) -> None:
        self.models = models
        self.aim = aim
        self.tuning = context.tuning
        self._region = context.state.region
        self._domain = context.domain
        self._rng = context.rng
        # Like with like: a call in a lucky dip would make every step from it look like a loss.
        # Refining is after the very dip, and a fit's residuals are far larger than their ripples.
        self._smooths = models.aims == 1 and isinstance(context.state.phase, Descending)
        self._smooths &= not context.evidence.problem.noisy  # whose values are all predictions
        self.guard = context.guard * models.noise  # (columns,): a further margin
        self.guard[: models.aims] = 0.0
        known = self._region.multipliers
        self.multipliers = np.array([known.get(j, 0.0) for j in models.columns.tolist()])
        self.multipliers /= np.bincount(models.columns)[models.columns]  # among its scenarios

    def active_multipliers(self) -> dict[int, float]:
        """Return the multipliers of the last solution, by the evidence's column."""
        weights = np.bincount(self.models.columns, self.multipliers).tolist()
        return {j: weight for j, weight in enumerate(weights) if weight}

    def margins(self, sd: Array, margin: float) -> Array:
        width = self.models.upper - self.models.lower
        return np.minimum(margin * sd + self.guard, _BAND_SHARE * width)

    def excess(self, mean: Array, sd: Array, margin: float) -> Array:
        beyond = np.maximum(mean - self.models.upper, self.models.lower - mean)
        return np.maximum(beyond + self.margins(sd, margin), 0.0)

    def merits(self, points: Sequence[Point], optimism: float = 0.0) -> Array:
        """The aim plus each violation, weighted above its multiplier to make the penalty exact."""
        mean, sd = self.models.at(points)
        value, deviation = self.aim.with_deviation(mean, sd)
        if self._smooths:
            value = self.aim.scaled(self.models.predict(self.models.encode(points))[0])[0]
        is_lost = self.models.censored & (sd == 0)
        columns = self.models.columns
        usual = np.maximum(2 * np.bincount(columns, self.multipliers)[columns], 1.0)
        weights = np.where(is_lost, _LOST * self.tuning.penalty, usual)
        weights = weights * self._region.strictness
        violations = self.excess(mean, sd, self.tuning.margin) * weights
        return value - optimism * deviation + self.models.worst(violations).sum(axis=1)

    def best(self, margin: float, optimism: float = 0.0) -> Point:
        """Discrete variables are relaxed, then rounded."""
        domain, region, evidence = self._domain, self._region, self.models.evidence
        reach = np.maximum(region.radius, domain.grain(region.centre))
        if region.is_pinned:
            reach[domain.discrete] = 0.0
        # The models forget a value that lies beyond their window, and would try it again and again.
        reach[reach > reach_of(region.radius, domain.dimension)] = 0.0
        reach[domain.held(region.centre)] = 0.0
        u = self._solved(region.centre, reach, margin, optimism)
        found = [domain.decode(u, region.centre)]
        has_choices = domain.dimension > len(u)
        if not region.is_pinned and (domain.discrete.any() or has_choices):
            found = self._roundings(u, reach)
            if not domain.discrete.all():
                found = self._retuned(found, reach, margin, optimism)
        found = domain.allowed(found) or [region.centre]
        fresh = [x for x in found if not evidence.account.was_called(x, evidence.top)] or found
        return fresh[int(self.merits(fresh, optimism).argmin())]

    def _roundings(self, u: Array, reach: Array) -> list[Point]:
        """The nearest first, then random ones, then the nearest with each other choice."""
        domain, centre = self._domain, self._region.centre
        found = [domain.decode(u, centre)]
        grain = np.where(reach > 0, domain.grain(found[0]), 0.0)
        if grain.any():
            for _ in range(self.tuning.roundings):
                move = _JITTER * grain * self._rng.normal(size=len(u))
                found.append(domain.decode(u + move, centre))
        return list(dict.fromkeys([*found, *domain.other_choices(found[0])]))

    def _retuned(
        self, roundings: list[Point], reach: Array, margin: float, optimism: float
    ) -> list[Point]:
        """The best of them and the centre, with continuous variables that make up for rounding."""
        merits = self.merits(roundings, optimism)
        merits[0] = -np.inf
        chosen = [roundings[k] for k in np.argsort(merits)[: self.tuning.retuned_roundings]]
        continuous = np.where(self._domain.discrete, 0.0, reach)
        return [
            self._domain.decode(self._solved(x, continuous, margin, optimism), x)
            for x in (*chosen, self._region.centre)
        ]

    def _solved(self, like: Point, reach: Array, margin: float, optimism: float) -> Array:
        """The ordered coordinates. Those that have no reach stay as they are in `like`."""
        domain, n = self._domain, len(reach)
        whole, centre = domain.encode([like, self._region.centre])
        middle = np.where(reach > 0, centre[:n], whole[:n])
        low = np.maximum(middle - reach, domain.low)
        high = np.minimum(middle + reach, domain.high)
        if not (high > low).any() or not len(self.models.columns):
            return whole[:n]
        offset = _OFFSET if optimism > 0 else 0.0
        guess = np.clip(whole[:n] + offset * reach * self._rng.uniform(-1, 1, n), low, high)
        program = Program(self, whole[n:], guess, reach, margin, optimism)
        known = domain.conditions(like, 1)
        solve = partial(program.solve, low, high, known)
        found = solve(self.tuning.penalty)
        if found.is_relaxed and margin > _LEAST_MARGIN:
            return self._solved(like, reach, margin / _MARGIN_CUT, optimism)
        if found.is_relaxed:
            violation = program.violation(np.clip(whole[:n], low, high))
            found = steered(found, solve, violation, self.tuning)
        if optimism == 0 and reach[domain.discrete].all():
            self.multipliers = found.multipliers
        return found.u
