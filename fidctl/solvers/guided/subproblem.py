"""The best point of the models within a trust region, and the merit by which points compete."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.aims import Aim
from fidctl.solvers.guided.models import Models
from fidctl.solvers.guided.state import Region


class Subproblem:
    """Minimize `aim - optimism * sd`, with each constraint `margin` deviations inside its limits.

    `guard` is a further margin, in units of one call's noise.
    """

    def __init__(
        self, models: Models, aim: Aim, region: Region, guard: float, rng: np.random.Generator
    ) -> None:
        self.models, self.aim, self.region, self._rng = models, aim, region, rng
        self.domain, self._guard = models.evidence.domain, guard * models.noise
        self._guard[: models.aims] = 0.0
        self.multipliers = np.array(
            [region.multipliers.get(j, 0.0) for j in models.columns.tolist()]
        )

    def active_multipliers(self) -> dict[int, float]:
        """Of the last solution, by the evidence's column."""
        each = zip(self.models.columns.tolist(), self.multipliers.tolist(), strict=True)
        return {j: weight for j, weight in each if weight}

    def _margins(self, sd: Array, margin: float) -> Array:
        """A narrow band keeps some of its middle."""
        return np.minimum(margin * sd + self._guard, 0.45 * (self.models.upper - self.models.lower))

    def excess(self, mean: Array, sd: Array, margin: float) -> Array:
        beyond = np.maximum(mean - self.models.upper, self.models.lower - mean)
        return np.maximum(beyond + self._margins(sd, margin), 0.0)

    def merits(self, points: Sequence[Point], optimism: float = 0.0) -> Array:
        """The aim plus each violation, weighted above its multiplier to make the penalty exact."""
        mean, sd = self.models.at(points)
        value, doubt = self.aim.with_doubt(mean, sd)
        # What shows no slope gives no way back, so a point that is known to break it is lost.
        weights = np.where(
            self.models.opaque & (sd == 0), 10 * c.PENALTY, np.maximum(2 * self.multipliers, 1.0)
        )
        return value - optimism * doubt + (self.excess(mean, sd, c.MARGIN) * weights).sum(axis=1)

    def best(self, margin: float, optimism: float = 0.0, share: float = 1.0) -> Point:
        """Within this share of the radius. Discrete variables are relaxed, then rounded."""
        domain, region = self.domain, self.region
        centre, held = region.centre, domain.discrete & region.pinned
        reach = np.maximum(share * region.radius, domain.grain(centre)) * ~held
        u = self._solved(centre, reach, margin, optimism)
        found = [domain.decode(u, centre)]
        if not region.pinned and (domain.discrete.any() or domain.dimension > len(u)):
            grain = domain.grain(found[0])
            found += [
                domain.decode(u + 0.45 * grain * self._rng.normal(size=len(u)), centre)
                for _ in range(40 * grain.any())
            ]
            found = list(dict.fromkeys([*found, *domain.other_choices(found[0])]))
            if not domain.discrete.all():  # the others make up for the rounding
                hopes = self.merits(found, optimism)
                hopes[0] = -np.inf
                stay = np.where(domain.discrete, 0.0, reach)
                likes = [*(found[k] for k in np.argsort(hopes)[:3]), centre]
                found = [domain.decode(self._solved(x, stay, margin, optimism), x) for x in likes]
        found = domain.allowed(found) or [centre]
        fresh = [
            x for x in found if not self.models.evidence.was_called(x, self.models.evidence.top)
        ] or found
        return fresh[int(self.merits(fresh, optimism).argmin())]

    def _solved(self, like: Point, reach: Array, margin: float, optimism: float) -> Array:
        """The ordered coordinates. Those that have no reach stay as they are in `like`."""
        models, domain, n = self.models, self.domain, len(reach)
        whole, centre = domain.encode([like, self.region.centre])
        middle = np.where(reach > 0, centre[:n], whole[:n])
        low, high = np.maximum(middle - reach, domain.low), np.minimum(middle + reach, domain.high)
        if not (high > low).any() or not len(models.columns):
            return whole[:n]
        memo: dict[bytes, tuple[Array, Array, Array, Array]] = {}

        def predicted(v: Array) -> tuple[Array, Array, Array, Array]:
            if (key := v[:n].tobytes()) not in memo:
                memo[key] = models.slopes(np.concatenate([v[:n], whole[n:]]))
            return memo[key]

        # A deviation has no slope at a known point, so an optimistic step starts beside it.
        guess = np.clip(
            whole[:n] + 0.3 * (optimism > 0) * reach * self._rng.uniform(-1, 1, n), low, high
        )
        mean, sd, slope, _ = predicted(guess)
        # Of very many limits, only those enter that a step could reach soonest.
        swing = 2 * abs(slope[:, :n]) @ reach + (margin + 3) * sd + self._guard + 1e-12
        room = np.r_[models.upper - mean, mean - models.lower] / np.tile(swing, 2)
        sides = np.argsort(room)[: min(int(np.isfinite(room).sum()), 4 * n + 20)]
        j, sign = sides % len(mean), np.where(sides < len(mean), -1.0, 1.0)
        limit = np.r_[models.upper, models.lower][sides]

        def objective(v: Array) -> tuple[float, Array]:
            mean, sd, mean_slope, sd_slope = predicted(v)
            value, pull = self.aim.scaled(mean)
            doubt = np.linalg.norm(pull * sd) + 1e-300
            slope = pull @ mean_slope - optimism * (pull**2 * sd / doubt) @ sd_slope
            return value - optimism * doubt + c.PENALTY * v[n], np.append(slope[:n], c.PENALTY)

        def slack(v: Array) -> Array:
            mean, sd = predicted(v)[:2]
            return sign * (mean[j] - limit) - self._margins(sd, margin)[j] - 1e-7 + v[n]

        def slack_slopes(v: Array) -> Array:
            _, sd, mean_slope, sd_slope = predicted(v)
            free = (self._margins(sd, margin) == margin * sd + self._guard)[j, None]
            found = sign[:, None] * mean_slope[j, :n] - margin * free * sd_slope[j, :n]
            return np.column_stack([found, np.ones(len(j))])

        first = np.append(guess, 0.0)
        first[n] = -slack(first).min(initial=0.0)
        limits = [{"type": "ineq", "fun": slack, "jac": slack_slopes}] * bool(len(j))
        known = domain.conditions(like, 1)
        found = _descend(
            objective, first, np.r_[low, 0], np.r_[high, np.inf], limits + known, reach.max()
        )
        if len(j) and found.x[n] > 1e-6 and margin > 0.09:
            return self._solved(like, reach, margin / 5, optimism)  # the margins leave no room
        if optimism == 0 and reach[domain.discrete].all():
            equalities = sum(len(k["fun"](found.x)) for k in known if k["type"] == "eq")
            pulls = np.bincount(
                j, np.nan_to_num(found.multipliers[equalities:][: len(j)]), len(mean)
            )
            self.multipliers = np.clip(pulls, 0, c.PENALTY)
        return np.clip(np.where(np.isfinite(found.x[:n]), found.x[:n], guess), low, high)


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

    conditions = [
        {
            "type": k["type"],
            "fun": lambda w, k=k: k["fun"](w * scale),
            "jac": lambda w, k=k: k["jac"](w * scale) * scale,
        }
        for k in conditions
    ]
    bounds = np.column_stack([low / scale, np.maximum(high / scale, low / scale + 1e-13)])
    found = minimize(
        scaled,
        first / scale,
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints=conditions,
        options={"maxiter": 40, "ftol": 1e-8},
    )
    found.x = found.x * scale
    return found
