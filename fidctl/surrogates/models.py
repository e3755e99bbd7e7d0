"""The models of all the outputs in one window, stacked so that one pass predicts them all."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import log_ndtr

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.surrogates.process import CONSTANT, JITTER, kernel, squared_distances
from fidctl.surrogates.surrogate import Fit, Surrogate
from fidctl.surrogates.window import Window


class Models:
    """Arrays are by column, the objective's first, in scaled units. Idle columns are left out."""

    def __init__(
        self, window: Window, fits: Mapping[str, Fit], due: Collection[str] | None
    ) -> None:
        """The groups in `due`, or all, get new parameters. `self.fits` serves the next models."""
        self.fits = dict(fits)
        self.window, self.evidence = window, (evidence := window.evidence)
        members = defaultdict(list)
        for j, column in enumerate(evidence.columns):
            members[column.group].append(j)
        self.groups: dict[str, Surrogate] = {}
        for name, columns in members.items():
            if not (group := Surrogate(window, columns)).is_idle:
                self.fits[name] = group.fitted(fits.get(name), due is None or name in due)
                self.groups[name] = group
        groups = list(self.groups.values())
        self.columns = np.array([j for group in groups for j in group.columns], int)
        self.aims = int((self.columns < evidence.aims).sum())
        self.owner = np.repeat(np.arange(len(groups)), [len(g.columns) for g in groups]).astype(int)
        self.censored = np.array([group.censored for group in groups], bool)[self.owner]
        ends = np.cumsum([0, *(len(group.columns) for group in groups)]).tolist()
        self._own = [slice(*pair) for pair in pairwise(ends)]  # each group's columns
        self._predicted: dict[Point, Array] = {}
        size, d = window.u.shape
        self._alpha = np.zeros((len(self.columns), size))
        self._whitener = np.zeros((len(groups), size, size))
        self._link, self._constant = np.zeros((2, len(groups), size))
        self.lower, self.upper, self._relative_sd = np.zeros((3, len(self.columns)))
        self.noises = np.zeros((len(self.columns), evidence.top + 1))  # of one call at each level
        for k, group in enumerate(groups):
            p, rows, own = group.parameters, group.rows, self._own[k]
            self._alpha[own, rows] = group.alpha.T
            self._whitener[k][np.ix_(rows, rows)] = group.whitener
            self._link[k, rows] = p.variance * p.gains[group.level]
            self._constant[k, rows] = CONSTANT
            for limits, side in ((self.lower, group.lower), (self.upper, group.upper)):
                limits[own] = np.where(np.isinf(side), side, group.scaled(side))
            if group.censored:
                self.lower[own], self.upper[own] = -np.inf, 0.0
            self._relative_sd[own] = group.relative_sd
            self.noises[own] = np.outer(group.relative_sd, np.sqrt(group.noise))
        self.noise = self.noises[:, -1]
        parameters = [group.parameters for group in groups]
        # The kernel's squared distance is `move @ metric @ move`.
        self._metrics = np.reshape(
            [g.basis.T * g.parameters.weights @ g.basis for g in groups], (-1, d, d)
        )
        self._sizes = (window.u @ self._metrics * window.u).sum(axis=2)
        self._column_metrics = self._metrics[self.owner]
        self._kinks = np.array([p.kinks for p in parameters])[:, None]
        self._prior = np.array([p.variance + CONSTANT for p in parameters])
        # What a deterministic simulator's model takes for noise is real, and may fall either way.
        # The rounding of an objective is no gain to hope for, but a constraint's can break it.
        rough = [
            (g.noise if g.columns[0] >= evidence.aims else g.parameters.noise)[-1] for g in groups
        ]
        self._floor = np.array(rough) * (not evidence.problem.noisy) + 1e-20

    @property
    def roughness(self) -> float:
        """The rough kernel's share in the model of the first objective."""
        return float(self._kinks[0, 0]) if self.aims else 0.0

    def encode(self, points: Sequence[Point]) -> Array:
        return self.evidence.domain.encode(points)

    def predict(self, u: Array) -> tuple[Array, Array]:
        """(points, columns): the truth's mean and standard deviation."""
        v, known = (u - self.window.centre) / self.window.length, self.window.u
        pulled = v @ self._metrics  # (groups, points, d)
        squared = (pulled * v).sum(axis=2)[:, :, None] + self._sizes[:, None] - 2 * pulled @ known.T
        cross = (
            kernel(abs(squared), self._kinks[:, None])[0] * self._link[:, None]
            + self._constant[:, None]
        )
        unknown = self._prior[:, None] - ((cross @ self._whitener.mT) ** 2).sum(axis=2)
        sd = (
            np.sqrt(np.maximum(unknown, 0.0) + self._floor[:, None])[self.owner].T
            * self._relative_sd
        )
        means = [
            np.zeros((len(u), 0)),
            *(cross[k] @ self._alpha[own].T for k, own in enumerate(self._own)),
        ]
        return np.concatenate(means, axis=1), sd

    def at(self, points: Sequence[Point]) -> tuple[Array, Array]:
        """Predictions, but a deterministic simulator's own values where it has given the truth."""
        if new := [x for x in points if x not in self._predicted]:
            evidence, (mean, sd) = self.evidence, self.predict(self.encode(new))
            for level in range((evidence.top + 1) * (not evidence.problem.noisy)):
                rows = np.array([evidence.index.get((x, level), -1) for x in new], int)
                called = np.flatnonzero(rows >= 0)
                for group, own in zip(self.groups.values(), self._own, strict=True):
                    if len(called) and group.exact[level]:
                        z = group.scaled(evidence.y[rows[called]][:, group.columns])
                        z = np.where(z <= 0, -0.1, np.maximum(z, 0.1)) if group.censored else z
                        mean[called, own] = np.where(np.isnan(z), mean[called, own], z)
                        sd[called, own] *= np.isnan(z)
            self._predicted |= zip(new, np.stack([mean, sd], axis=1), strict=True)
        found = np.array([self._predicted[x] for x in points]).reshape(
            len(points), 2, len(self.columns)
        )
        return found[:, 0], found[:, 1]

    def slopes(self, u: Array) -> tuple[Array, Array, Array, Array]:
        """The means and deviations at one point, and their gradients: (columns, d)."""
        length, owner = self.window.length, self.owner
        v = (u - self.window.centre) / length
        away, pulled = self.window.u - v, self._metrics @ v
        squared = self._sizes + (pulled @ v)[:, None] - 2 * pulled @ self.window.u.T
        value, steepness, _ = kernel(abs(squared), self._kinks)
        cross, slope = value * self._link + self._constant, steepness * self._link
        white = (self._whitener @ cross[:, :, None])[:, :, 0]
        sd = np.sqrt(np.maximum(self._prior - (white**2).sum(axis=1), 0.0) + self._floor)
        back = (white[:, None, :] @ self._whitener)[:, 0]
        sd_slope = np.matvec(self._metrics, (back * slope) @ away) / (-length * sd[:, None])
        mean_slope = np.matvec(self._column_metrics, (self._alpha * slope[owner]) @ away) / length
        mean = (self._alpha * cross[owner]).sum(axis=1)
        return (
            mean,
            sd[owner] * self._relative_sd,
            mean_slope,
            sd_slope[owner] * self._relative_sd[:, None],
        )

    def log_chance(self, mean: Array, sd: Array) -> Array:
        """(points, columns): of keeping the limits."""
        above, below = (
            (gap + 1e-300) / (sd + 1e-305) for gap in (self.upper - mean, mean - self.lower)
        )
        nearer, farther = np.clip([np.minimum(above, below), np.maximum(above, below)], -1e4, 1e4)
        beyond = np.minimum(np.exp(log_ndtr(-farther) - log_ndtr(nearer)), 1 - 1e-12)
        return log_ndtr(nearer) + np.log1p(-beyond)

    def variance_removed(self, u: Array, against: Array, seeds: Sequence[list[int]] = ()) -> Array:
        """(columns, levels): the variance that a call at `u` would remove, with each level's seeds.

        For a constraint it is the variance of its value there; for the objective, of its difference
        from `against`, since a constant error misleads nobody.
        """
        window, found = self.window, np.zeros((len(self.columns), self.evidence.top + 1))
        ends = (np.array([u, against]) - window.centre) / window.length
        for k, group in enumerate(self.groups.values()):
            p, level, noise = group.parameters, group.level, group.noise
            others = np.vstack([group.data.u, ends[1:] @ group.basis.T])
            near = (
                p.variance
                * kernel(squared_distances(ends @ group.basis.T, others, p.weights), p.kinks)[0]
            )
            cross = p.coupling[:, level] * near[0, :-1] + p.constants[:, level]
            truth, prior = cross[-1].copy(), p.variance * p.gains + CONSTANT
            if group.columns[0] < self.evidence.aims and (u != against).any():
                truth -= p.gains[level] * near[1, :-1] + CONSTANT
                prior -= p.gains * near[0, -1] + CONSTANT
            if seeds and not group.censored:
                shared = np.array([window.overlap_with(own)[group.rows] for own in seeds])
                cross += (
                    p.common
                    * shared
                    * np.sqrt(noise[:, None] * (p.noise[level] + group.data.noise))
                )
                noise = noise / len(seeds[0])
            calls = cross @ group.whitener.T
            own = p.variance * p.coupling.diagonal() + p.constants.diagonal() + noise
            own = np.maximum(own - (calls**2).sum(axis=1), 0.0) + 10 * JITTER * (p.variance + 100)
            removed = (prior - calls @ (group.whitener @ truth)) ** 2 / own
            removed[-1] += self._floor[k]
            found[self._own[k]] = np.where(group.exact, removed[-1], removed * group.informative)
        return found * self._relative_sd[:, None] ** 2


def tuned(window: Window, rounds: int) -> Models:
    """From no earlier fit. Each round takes a few steps towards the best parameters."""
    models = Models(window, {}, None)
    for _ in range(rounds - 1):
        models = Models(window, models.fits, None)
    return models
