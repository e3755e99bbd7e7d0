"""The models of all the outputs in one window, stacked so that one pass predicts them all."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import log_ndtr

from fidctl.method.arrays import Array, Indices
from fidctl.method.problem import Point
from fidctl.surrogates.constants import LEAST_VARIANCE
from fidctl.surrogates.process import CONSTANT, JITTER, kernel, squared_distances
from fidctl.surrogates.surrogate import Fit, Surrogate
from fidctl.surrogates.window import Window


@dataclass(frozen=True)
class View:
    """One truth that a group predicts. Without scenarios it has only one."""

    group: Surrogate
    link: Array  # (its rows,): their covariance with that truth, for a kernel of 1
    constant: Array | float  # and beyond the kernel
    prior: float  # the truth's own variance
    scenario: int | None = None


class Models:
    """Arrays are by column, the objective's first, in scaled units. Idle columns are left out.

    `owner` gives each column's view.
    """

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
            if not (group := self._surrogate(columns)).is_idle:
                self.fits[name] = group.fitted(fits.get(name), due is None or name in due)
                self.groups[name] = group
        by_group = list(map(self._views_of, self.groups.values()))
        self._views = [view for views in by_group for view in views]
        self._of_group = _slices(map(len, by_group))  # each group's views
        self._predicted: dict[Point, Array] = {}
        self._stack_columns()
        self._stack_views()

    def _surrogate(self, columns: list[int]) -> Surrogate:
        return Surrogate(self.window, columns)

    def _views_of(self, group: Surrogate) -> list[View]:
        p = group.parameters
        return [View(group, p.variance * p.gains[group.level], CONSTANT, p.variance + CONSTANT)]

    def _stack_columns(self) -> None:
        evidence, groups = self.evidence, [view.group for view in self._views]
        self.columns = np.array([j for group in groups for j in group.columns], int)
        self.aims = len(set(self.columns[self.columns < evidence.aims]))
        self.owner = np.repeat(np.arange(len(groups)), [len(g.columns) for g in groups]).astype(int)
        self.censored = np.array([group.censored for group in groups], bool)[self.owner]
        self._own = _slices(len(group.columns) for group in groups)  # each view's columns
        self._alpha = np.zeros((len(self.columns), len(self.window.rows)))
        self.lower, self.upper, self._relative_sd = np.zeros((3, len(self.columns)))
        self.noises = np.zeros((len(self.columns), evidence.truth + 1))  # of one call at each level
        for group, own in zip(groups, self._own, strict=True):
            self._alpha[own, group.rows] = group.alpha.T
            self.lower[own], self.upper[own] = group.scaled_limits()
            self._relative_sd[own] = group.relative_sd
            self.noises[own] = np.outer(group.relative_sd, np.sqrt(group.noise))
        self.noise = self.noises[:, -1]

    def _stack_views(self) -> None:
        evidence, window, groups = self.evidence, self.window, [view.group for view in self._views]
        size, d = window.u.shape
        self._whitener = np.zeros((len(self.groups), size, size))
        for k, group in enumerate(self.groups.values()):
            self._whitener[k][np.ix_(group.rows, group.rows)] = group.whitener
        self._link, self._constant = np.zeros((2, len(groups), size))
        for k, view in enumerate(self._views):
            self._link[k, view.group.rows] = view.link
            self._constant[k, view.group.rows] = view.constant
        # The kernel's squared distance is `move @ metric @ move`.
        self._metrics = np.reshape(
            [g.basis.T * g.parameters.weights @ g.basis for g in groups], (-1, d, d)
        )
        self._sizes = (window.u @ self._metrics * window.u).sum(axis=2)
        self._column_metrics = self._metrics[self.owner]
        self._kinks = np.array([group.parameters.kinks for group in groups])[:, None]
        self._prior = np.array([view.prior for view in self._views])
        # What a deterministic simulator's model takes for noise is real, and may fall either way.
        # The rounding of an objective is no gain to hope for, but a constraint's can break it.
        rough = [
            (g.noise if g.columns[0] >= evidence.aims else g.parameters.noise)[-1] for g in groups
        ]
        self._floor = LEAST_VARIANCE + (
            np.zeros(len(rough)) if evidence.problem.noisy else np.array(rough)
        )

    def _whitened(self, cross: Array, back: bool = False) -> Array:
        """(views, points, rows), times each one's whitener. `back` takes its transpose."""
        whiteners = self._whitener if back else self._whitener.mT
        if len(self._views) == len(self.groups):
            return cross @ whiteners
        each = zip(self._of_group, whiteners, strict=True)
        flat = [cross[views].reshape(-1, cross.shape[2]) @ whitener for views, whitener in each]
        return np.concatenate(flat).reshape(cross.shape)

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
        unknown = self._prior[:, None] - (self._whitened(cross) ** 2).sum(axis=2)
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
            for level in range(0 if evidence.problem.noisy else evidence.truth + 1):
                for view, own in zip(self._views, self._own, strict=True):
                    if view.group.exact[level]:
                        self._correct(view, self._known(view, new, level), mean[:, own], sd[:, own])
            self._predicted |= zip(new, np.stack([mean, sd], axis=1), strict=True)
        found = np.array([self._predicted[x] for x in points]).reshape(
            len(points), 2, len(self.columns)
        )
        return found[:, 0], found[:, 1]

    def _known(self, view: View, points: list[Point], level: int) -> Indices:
        """Each point's row at this level; -1 if it has none."""
        return np.array([self.evidence.index.get((x, level), -1) for x in points], int)

    def _correct(self, view: View, rows: Indices, mean: Array, sd: Array) -> None:
        """Write the values of those rows over the predictions."""
        group, called = view.group, np.flatnonzero(rows >= 0)
        if len(called):
            z = group.scaled(self.evidence.y[rows[called]][:, group.columns])
            z = np.where(z <= 0, -0.1, np.maximum(z, 0.1)) if group.censored else z
            mean[called] = np.where(np.isnan(z), mean[called], z)
            sd[called] *= np.isnan(z)

    def slopes(self, u: Array) -> tuple[Array, Array, Array, Array]:
        """The means and deviations at one point, and their gradients: (columns, d)."""
        length, owner = self.window.length, self.owner
        v = (u - self.window.centre) / length
        away, pulled = self.window.u - v, self._metrics @ v
        squared = self._sizes + (pulled @ v)[:, None] - 2 * pulled @ self.window.u.T
        value, steepness, _ = kernel(abs(squared), self._kinks)
        cross, slope = value * self._link + self._constant, steepness * self._link
        white = self._whitened(cross[:, None])[:, 0]
        sd = np.sqrt(np.maximum(self._prior - (white**2).sum(axis=1), 0.0) + self._floor)
        back = self._whitened(white[:, None], back=True)[:, 0]
        sd_slope = np.matvec(self._metrics, (back * slope) @ away) / (-length * sd[:, None])
        mean_slope = np.matvec(self._column_metrics, (self._alpha * slope[owner]) @ away) / length
        mean = (self._alpha * cross[owner]).sum(axis=1)
        return (
            mean,
            sd[owner] * self._relative_sd,
            mean_slope,
            sd_slope[owner] * self._relative_sd[:, None],
        )

    def worst(self, by_column: Array) -> Array:
        """(points, columns): of those that are one output in several scenarios, the largest."""
        return by_column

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
        window, found = self.window, np.zeros((len(self.columns), self.evidence.truth + 1))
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


def _slices(lengths: Iterable[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(accumulate(lengths, initial=0))]


def tuned(window: Window, rounds: int, kind: type[Models] = Models) -> Models:
    """Fit models from no earlier fit. Each round takes a few steps towards the best parameters."""
    models = kind(window, {}, None)
    for _ in range(rounds - 1):
        models = kind(window, models.fits, None)
    return models
