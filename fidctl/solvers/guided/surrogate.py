"""The model of one output near the centre: its readings, warped and scaled, in a process."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from fidctl.method.arrays import Array
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.censoring import uncensor
from fidctl.solvers.guided.process import Data, Process
from fidctl.solvers.guided.readings import Reading
from fidctl.solvers.guided.tuning import Prior, contest, tune
from fidctl.solvers.guided.warping import Warp, warps_for


@dataclass(frozen=True)
class Fit:
    """What is kept of a model from one step to the next."""

    theta: list[float]
    pole: float | None
    side: float
    kind: str
    rival: list[float] | None = None  # the parameters that lost the last contest
    tunings: int = 0


class Surrogate:
    """Its values are in units of the output's spread, and `lower` and `upper` are its limits there.

    `u` has a row for each of the reading's points, from the centre, nearest first.
    """

    def __init__(
        self,
        reading: Reading,
        u: Array,
        distance: Array,
        reach: float,
        last: Fit | None,
        retune: bool,
        lengths: Array,
    ) -> None:
        self.reading, self.key = reading, reading.key
        self._point, self._level = _window(reading.values, distance, reach, u.shape[1])
        moves = u[self._point]
        radius = float(np.sqrt((moves**2).sum(axis=1).mean())) or c.STENCIL_STEP
        self._length = min(c.LENGTH[0] * np.sqrt(u.shape[1]), c.LENGTH[1] * radius)
        self._u = moves / self._length
        prior = Prior(lengths, reading.values.shape[1], float(np.log(self._length / radius)))
        if last is None or last.kind != reading.kind or len(last.theta) != len(prior.mean):
            last, retune = Fit(prior.mean.tolist(), None, 1.0, reading.kind), True
        theta, self._warp = np.array(last.theta), Warp(last.pole, last.side)
        data = self._censored(theta) if self.opaque else self._smooth(theta, retune)
        if retune and not self.flat:
            last = _tuned(last, data, prior)
            theta = np.array(last.theta)
            data = self._censored(theta) if self.opaque else data
        self.process = Process(data, theta)
        self.fit = replace(last, pole=self._warp.pole, side=self._warp.side)
        limits = np.array([reading.lower, reading.upper])
        self.lower, self.upper = np.where(
            np.isinf(limits), limits, self.scaled(np.nan_to_num(limits, posinf=0, neginf=0))
        )

    @property
    def opaque(self) -> bool:
        return self.reading.kind != "smooth"

    @property
    def slopeless(self) -> bool:
        """Whether it gives no slope, or has had too few calls to show one."""
        return self.opaque or len(self._point) <= self._u.shape[1] // 2

    def scaled(self, y: Array) -> Array:
        return (self._warp(y) - self._origin) / self._scale

    def unscaled(self, z: float) -> float:
        return self._warp.inverse(z * self._scale + self._origin)

    def _smooth(self, theta: Array, retune: bool) -> Data:
        values = self.reading.values
        y = values[self._point, self._level]
        self.flat = np.ptp(y) == 0
        limits = [v for v in (self.reading.lower, self.reading.upper) if np.isfinite(v)]
        span = np.append(y, limits)
        if not self._warp.covers(span):
            self._warp, retune = Warp(), True
        data = self._aligned(values, self._warp)
        if retune and not self.flat:
            whitener = Process(data, theta).whitener
            penalty = c.WARP_PENALTY[0] + c.WARP_PENALTY[1] * len(y)

            def unlikeliness(warp: Warp) -> float:
                white = whitener @ self._aligned(values, warp).z
                size = np.log(max(float(white @ white), 1e-300)) / 2 + np.log(self._scale)
                return len(y) * size - warp.log_slopes(y) + penalty * (warp != Warp())

            self._warp = min([self._warp, *warps_for(span)], key=unlikeliness)
            data = self._aligned(values, self._warp)
        return data

    def _aligned(self, values: Array, warp: Warp) -> Data:
        """Shift each level by its error at the nearest pair, and scale to a spread of 1."""
        level, y = self._level, values[self._point, self._level]
        shifts = np.zeros(values.shape[1])
        paired = ~np.isnan(values + values[:, -1:])
        for k in np.flatnonzero(paired[:, :-1].any(axis=0)):
            pair = values[paired[:, k].argmax()][[int(k), -1]]
            if warp.covers(np.append(y, pair)):
                shifts[k] = np.diff(warp(pair))[0]
        z = warp(y) + shifts[level]
        self._origin = float(z[0])
        means = np.bincount(level, z) / np.maximum(np.bincount(level), 1)
        spread = float(np.sqrt(np.mean((z - means[level]) ** 2)))
        self._scale = max(spread, float(np.std(z)) / 10) or abs(self._origin) / 10 or 1.0
        offsets = np.minimum((shifts / self._scale) ** 2, 1e3) + c.OFFSET_VARIANCE
        offsets[-1] = 0.0
        return Data(self._u, level, (z - self._origin) / self._scale, np.zeros(len(z)), offsets)

    def _censored(self, theta: Array) -> Data:
        """Violations can be wild, so they are on a logarithmic scale set by the smaller ones."""
        y = self.reading.values[self._point, self._level]
        self.flat = False
        typical = float(np.quantile(y[y > 0], c.USUAL_VIOLATION)) if (y > 0).any() else 1.0
        self._warp, self._origin, self._scale = Warp(-typical), float(np.log(typical)), 1.0
        z = self.scaled(np.maximum(y, 0.0))
        wild = (z > c.WILD) | (self.reading.kind == "flag")
        side = np.where(y <= 0, -1.0, np.where(wild, 1.0, 0.0))
        offsets = np.append(np.full(self.reading.values.shape[1] - 1, 0.1), 0.0)
        return uncensor(Data(self._u, self._level, z, np.zeros(len(z)), offsets), side, theta)

    def predict(self, u: Array) -> tuple[Array, Array]:
        return self.process.predict(u / self._length)

    def with_slopes(self, u: Array) -> tuple[float, float, Array, Array]:
        mean, sd, mean_slope, sd_slope = self.process.with_slopes(u / self._length)
        return mean, sd, mean_slope / self._length, sd_slope / self._length

    def lessons(self, u: Array, against: Array | None = None) -> Array:
        """(levels,): the variance that a call at `u` would remove."""
        other = None if against is None else against / self._length
        removed = self.process.lessons(u / self._length, other)
        return np.where(self.reading.exact, removed[-1], removed * self.reading.informative)

    def at_known(self, rows: NDArray[np.int64], u: Array) -> tuple[Array, Array]:
        """Predictions, but the truth where a row of the reading (-1: none) has it."""
        mean, sd = self.predict(u)
        truth = np.where(rows >= 0, self.reading.values[rows, -1], np.nan)
        known = ~np.isnan(truth)
        if self.opaque:
            sure = np.where(truth > 0, np.maximum(self.scaled(np.abs(truth)), 0.1), -0.1)
        else:
            sure = self.scaled(np.where(known, truth, self.unscaled(0.0)))
        return np.where(known, sure, mean), np.where(known, 1e-300, sd)

    def excess(self, mean: Array) -> Array:
        """By how much values break the limits."""
        return np.maximum(np.maximum(mean - self.upper, self.lower - mean), 0.0)

    def log_chance(self, mean: Array, sd: Array) -> Array:
        """Of keeping the limits."""
        with np.errstate(over="ignore", divide="ignore"):
            above, below = (
                np.clip(gap / sd, -1e4, 1e4) for gap in (self.upper - mean, mean - self.lower)
            )
            nearer, farther = np.minimum(above, below), np.maximum(above, below)
            beyond = np.minimum(np.exp(log_ndtr(-farther) - log_ndtr(nearer)), 1 - 1e-12)
        return np.where((sd < 1e-200) & (nearer >= 0), 0.0, log_ndtr(nearer) + np.log1p(-beyond))

    def trust(self) -> Array:
        """(levels,): each level's correlation with the truth, as the model has it."""
        p = self.process.parameters
        found = p.slopes / np.sqrt(p.coupling.diagonal() + p.roughness / p.variance + 1e-300)
        return np.where(self.reading.exact, 1.0, found * self.reading.informative)


def _tuned(fit: Fit, data: Data, prior: Prior) -> Fit:
    count, d = data.u.shape
    theta, fit = np.array(fit.theta), replace(fit, tunings=fit.tunings + 1)
    may_have_ridge = fit.kind == "smooth" and d > 1 and count > c.RIDGE_FROM * d
    theta[-d:] *= may_have_ridge
    if not may_have_ridge or fit.tunings % c.RIDGE_PERIOD:
        return replace(fit, theta=tune(data, prior, theta)[0].tolist())
    theta, rival = contest(data, prior, theta, None if fit.rival is None else np.array(fit.rival))
    return replace(fit, theta=theta.tolist(), rival=rival.tolist())


def _window(
    values: Array, distance: Array, reach: float, n: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The points and levels of the calls to fit, nearest first."""
    point, level = np.nonzero(~np.isnan(values))
    least, per_variable, most = c.WINDOW
    size = max(min(max(least, per_variable * n), most), 2 * n + 1)
    top = values.shape[1] - 1
    order = np.lexsort((-level, distance[point] * np.where(level == top, c.FULL_CALL_PULL, 1.0)))
    # No cheap level may fill the window, or a flood of its calls would push out the true ones.
    for k in range(top):
        order = order[(level[order] != k) | (np.cumsum(level[order] == k) <= c.LEVEL_SHARE * size)]
    near = int((distance[point[order]] <= reach).sum())
    kept = order[: min(size, max(near, c.FEWEST[0] + c.FEWEST[1] * n))]
    order = np.append(
        kept, [] if (level[kept] == top).any() else order[level[order] == top][:1]
    ).astype(int)
    return point[order], level[order]
