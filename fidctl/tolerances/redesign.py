"""The models' best design near another, among those that have a given reliability index.

A small move of the design is taken to move all the parts along a limit alike: by as much as it
moves that limit's likeliest failure. So one sample serves every design that SLSQP tries.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from fidctl.method.arrays import Array, Mask
from fidctl.method.problem import Point
from fidctl.surrogates.constants import TINY
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.posterior import Posterior
from fidctl.tolerances.limits import Batch, Limit, Modelled, limits_of
from fidctl.tolerances.parts import built
from fidctl.tolerances.study import Study
from fidctl.tolerances.tails import sample_around, tail_of

_PARTS = 2048
_BLUR = 0.08  # standard deviations, over which a part goes from passing to failing
_DIFFERENCE = 1e-5  # in the design's coordinates
_RIVALRY = 100.0  # of the smoothed worst scenario, over the objective's spread
_PENALTY = 100.0  # on a standard deviation that is lacking, in the objective's change across a move
_NEARNESS = 1e-3  # on the square of the move, so that a variable with no effect stays
_LEAST_STEEPNESS = 1e-3  # of a limit's change across a move, for one that the scatter leaves alone
_MOST_LIMITS = 16
_ROUNDS = 3  # each draws the sample again, around the last one's design
_SETTLED = 0.02  # of the scatter's reach
_ROUNDINGS, _RETUNED = 30, 3
_JITTER = 0.5  # of the distance to the next value, for a random rounding
_SLSQP = {"maxiter": 30, "ftol": 1e-7}


@dataclass(frozen=True)
class Redesign:
    x: Point
    value: float  # of the objective, minimized
    shortfall: float  # the reliability index that it lacks
    price: float  # of one more unit of that index, in the objective


class Objective:
    """It is the objective that the models expect at a nominal design, scaled."""

    def __init__(self, study: Study) -> None:
        models, self._domain = study.models, study.evidence.domain
        self._group = group = next(iter(models.groups.values()))
        self._posterior = Posterior(group)
        each = [self._posterior.weights(0, place) for place in self._posterior.places.tolist()]
        self._weights = np.array([weights for weights, _ in each]).T
        self._constants = np.array([constant for _, constant in each])
        shares = group.shares()
        self._shares = None if shares is None else shares[self._posterior.places]

    def scaled(self, designs: Array) -> Array:
        u = self._domain.encode_many(designs)
        values = self._posterior.nearness(u) @ self._weights + self._constants
        if self._shares is not None:
            return np.asarray(values @ self._shares)
        return np.asarray(logsumexp(_RIVALRY * values, axis=1) / _RIVALRY)

    def unscaled(self, z: float) -> float:
        return float(self._group.unscaled(np.array([z]))[0])

    def at(self, x: Point) -> float:
        return self.unscaled(float(self.scaled(np.array([x]))[0]))


class _Reliability:
    """It models the reliability of designs near `base`.

    Each limit is in standard deviations of its own scatter.
    """

    def __init__(self, study: Study, limits: list[Limit], base: Point, index: float) -> None:
        self._domain = domain = study.evidence.domain
        self._limits = limits
        tails = [tail_of(domain, base, limit, nearest=index) for limit in limits]
        # Each is judged at the wanted index, however far within or beyond that it is now.
        lengths = np.array([np.linalg.norm(tail.deviation) + TINY for tail in tails])
        self._deviations = np.array([tail.deviation for tail in tails]) * (index / lengths)[:, None]
        aimed = [
            replace(tail, deviation=deviation, index=index)
            for tail, deviation in zip(tails, self._deviations, strict=True)
        ]
        sample = sample_around(aimed, _PARTS, len(domain.problem.scattered))
        batch = Batch(domain, built(domain.problem, base, sample.deviations))
        beyond = np.array([limit.beyond(batch) for limit in limits])
        centred = beyond - (beyond @ sample.weights)[:, None]
        self._units = np.sqrt(centred**2 @ sample.weights) + _LEAST_STEEPNESS * study.reach
        self._beyond = beyond / self._units[:, None]
        self._log_weights = np.log(sample.weights + TINY)
        self._origin = self._at_the_tails(np.array([base]))[:, 0]
        order = np.argsort(-self._beyond, axis=1)
        is_past = np.cumsum(sample.weights[order], axis=1) > ndtr(-index)
        rows = np.arange(len(limits))
        self.quantiles = self._beyond[rows, order[rows, is_past.argmax(axis=1)]]

    def _at_the_tails(self, designs: Array) -> Array:
        problem, found = self._domain.problem, []
        for limit, deviation in zip(self._limits, self._deviations, strict=True):
            deviations = np.broadcast_to(deviation, (len(designs), len(deviation)))
            found.append(limit.beyond(Batch(self._domain, built(problem, designs, deviations))))
        return np.asarray(np.array(found) / self._units[:, None])

    def shifts(self, designs: Array) -> Array:
        """(limits, designs)."""
        return np.asarray(self._at_the_tails(designs) - self._origin[:, None])

    def index(self, shifts: Array) -> tuple[float, Array]:
        """Return the reliability index of all limits, and its slope by each shift."""
        beyond = self._beyond + shifts[:, None]
        nearest, worst = beyond.argmax(axis=0), beyond.max(axis=0) / _BLUR
        log_failures = min(float(logsumexp(self._log_weights + log_ndtr(worst))), -1e-9)
        index = -float(ndtri_exp(log_failures))
        densities = np.exp(np.minimum(self._log_weights + (index**2 - worst**2) / 2, 50)) / _BLUR
        return index, -np.bincount(nearest, densities, len(shifts)).astype(float)


class _Program:
    """What SLSQP solves. Its vector is the move in units of the radius, and then the shortfall."""

    def __init__(
        self,
        domain: Domain,
        objective: Objective,
        reliability: _Reliability,
        like: Point,
        centre: Array,
        radius: float,
        index: float,
    ) -> None:
        self._domain = domain
        self._objective = objective
        self._reliability = reliability
        self._like = like
        self._centre = centre
        self._radius = radius
        self._index = index
        self._memo: dict[bytes, tuple[Array, Array]] = {}
        self._unit = float(abs(self._values(np.zeros(len(centre) + 1))[1][0]).sum()) + 1e-9

    def place(self, v: Array) -> Array:
        return np.asarray(self._centre + self._radius * v[:-1])

    def _values(self, v: Array) -> tuple[Array, Array]:
        """The objective and then each limit's shift, and their slopes by the move."""
        if (key := v[:-1].tobytes()) not in self._memo:
            n = len(self._centre)
            steps = _DIFFERENCE * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
            designs = self._domain.relaxed_many(self.place(v) + steps, self._like)
            values = np.vstack([self._objective.scaled(designs), self._reliability.shifts(designs)])
            rises = values[:, 1 : n + 1] - values[:, n + 1 :]
            self._memo[key] = values[:, 0], rises * self._radius / (2 * _DIFFERENCE)
        return self._memo[key]

    def _merit(self, v: Array) -> tuple[float, Array]:
        values, slopes = self._values(v)
        merit = values[0] / self._unit + _NEARNESS * v[:-1] @ v[:-1] + _PENALTY * v[-1]
        return merit, np.append(slopes[0] / self._unit + 2 * _NEARNESS * v[:-1], _PENALTY)

    def _slack(self, v: Array) -> Array:
        """Each limit alone must reach the index too. That shows the way from far outside."""
        shifts = self._values(v)[0][1:]
        together = self._reliability.index(shifts)[0] - self._index
        return np.append(together, -self._reliability.quantiles - shifts) + v[-1]

    def _slack_slopes(self, v: Array) -> Array:
        values, slopes = self._values(v)
        together = self._reliability.index(values[1:])[1] @ slopes[1:]
        return np.column_stack([np.vstack([together, -slopes[1:]]), np.ones(len(values))])

    def _known(self) -> list[dict[str, Any]]:
        def moved(condition: dict[str, Any]) -> dict[str, Any]:
            scale = np.append(np.full(len(self._centre), self._radius), 1.0)
            return {
                "type": condition["type"],
                "fun": lambda v: condition["fun"](np.append(self.place(v), 0.0)),
                "jac": lambda v: condition["jac"](np.append(self.place(v), 0.0)) * scale,
            }

        return list(map(moved, self._domain.conditions(self._like, 1)))

    def _vector(self, x: Point) -> Array:
        u = self._domain.encode([x])[0, : len(self._centre)]
        v = np.append((u - self._centre) / self._radius, 0.0)
        v[-1] = max(-self._slack(v).min(), 0.0)
        return v

    def merit_of(self, x: Point) -> float:
        return self._merit(self._vector(x))[0]

    def outcome(self, x: Point, price: float) -> Redesign:
        return Redesign(x, self._objective.at(x), float(self._vector(x)[-1]), price)

    def solve(self, first: Point, is_free: Mask) -> tuple[Array, float]:
        """The coordinates of the best design, and the price of the index there."""
        domain, start = self._domain, self._vector(first)
        low = np.maximum((domain.low - self._centre) / self._radius, -1.0)
        high = np.minimum((domain.high - self._centre) / self._radius, 1.0)
        bounds = np.where(is_free, [low, high], [start[:-1], start[:-1] + 1e-12]).T
        known = self._known()
        found = minimize(
            self._merit,
            start,
            jac=True,
            method="SLSQP",
            bounds=np.vstack([bounds, [0.0, np.inf]]),
            constraints=[{"type": "ineq", "fun": self._slack, "jac": self._slack_slopes}, *known],
            options=_SLSQP,
        )
        v = np.where(np.isfinite(found.x), found.x, start)
        v[:-1] = np.clip(v[:-1], *bounds.T)
        equalities = sum(len(k["fun"](v)) for k in known if k["type"] == "eq")
        own = np.nan_to_num(found.multipliers[equalities:][: len(self._slack(v))])
        value = float(self._values(v)[0][0])
        dearer = value + min(float(own.sum()), _PENALTY) * self._unit * _BLUR
        price = (self._objective.unscaled(dearer) - self._objective.unscaled(value)) / _BLUR
        return self.place(v), max(price, 0.0)


def _limits_in_reach(study: Study, domain: Domain, radius: float, index: float) -> list[Limit]:
    """Those that the shortest move would bring to the wanted index."""
    limits, design, n = list(limits_of(study.models)), study.design, len(domain.ordered)
    problem, built_domain = study.evidence.problem, study.evidence.domain
    size = len(problem.scattered)
    u = domain.encode([design])[0, :n]
    moved = domain.relaxed_many(u + _DIFFERENCE * np.vstack([np.zeros(n), np.eye(n)]), design)
    batch = Batch(built_domain, np.vstack([moved, built(problem, design, np.eye(size))]))
    rooms = []
    for limit in limits:
        values = limit.beyond(batch)
        by_move = abs(values[1 : n + 1] - values[0]).sum() * radius / _DIFFERENCE
        by_scatter = np.linalg.norm(values[n + 1 :] - values[0])
        rooms.append(-values[0] / (by_move + index * by_scatter + TINY))
    ranked = [limits[k] for k in np.argsort(rooms, kind="stable").tolist()]
    near = {_identity(tail.limit) for tail in study.tails if tail.index < index + 1}
    ranked.sort(key=lambda limit: _identity(limit) not in near)
    return ranked[:_MOST_LIMITS]


def _identity(limit: Limit) -> tuple[object, ...]:
    return limit.output, limit.scenario, limit.sign if isinstance(limit, Modelled) else None


def _rounded(program: _Program, domain: Domain, u: Array, like: Point) -> Point:
    """The best of some roundings, with continuous variables that make up for it."""
    nearest = domain.decode(u, like)
    if not domain.discrete.any():
        return nearest
    moves = np.random.default_rng(0).normal(size=(_ROUNDINGS, len(u)))
    moves *= _JITTER * domain.grain(nearest)
    found = [nearest, like, *(domain.decode(u + move, like) for move in moves)]
    found = sorted(domain.allowed(found) or [like], key=program.merit_of)
    if not domain.discrete.all():
        tried = dict.fromkeys([nearest, like, *found[:_RETUNED]])
        found = [domain.decode(program.solve(x, ~domain.discrete)[0], x) for x in tried]
    return min(found, key=program.merit_of)


def redesign(study: Study, domain: Domain, index: float, radius: float) -> Redesign:
    """`domain` has the designs. The move is at most `radius`, or one value of a discrete one."""
    objective, x = Objective(study), study.design
    limits = _limits_in_reach(study, domain, radius, index) if domain.ordered else []
    if not limits:
        return Redesign(x, objective.at(x), 0.0, 0.0)
    centre = domain.encode([x])[0, : len(domain.ordered)]
    radius = max(radius, float(domain.grain(x).max()))
    for _ in range(_ROUNDS):
        reliability = _Reliability(study, limits, x, index)
        program = _Program(domain, objective, reliability, x, centre, radius, index)
        u, price = program.solve(x, ~domain.held(x))
        before, x = x, domain.nearest(_rounded(program, domain, u, x)) or x
        if abs(np.diff(domain.encode([before, x]), axis=0)).max() < _SETTLED * study.reach:
            break
    return program.outcome(x, price)
