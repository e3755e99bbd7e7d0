"""The model of one group of columns in a window: its readings, warped and scaled, in a process."""

from dataclasses import dataclass, field, replace

import numpy as np

from fidctl.method.arrays import Array
from fidctl.surrogates import constants as c
from fidctl.surrogates import readings
from fidctl.surrogates.process import (
    Covariance,
    Data,
    Parameters,
    Prior,
    kernel,
    squared_distances,
    tune,
)
from fidctl.surrogates.readings import Warp
from fidctl.surrogates.window import Window


@dataclass(frozen=True)
class Fit:
    """What is kept of a model from one step to the next."""

    theta: list[float]
    censored: bool
    warp: Warp = Warp()
    tunings: int = 0
    ridges: list[list[float]] = field(
        default_factory=list
    )  # directions with length scales of their own


class Surrogate:
    """Its values are `(warp(y) - origin) / scale`. `rows` are those of the window that it uses."""

    def __init__(self, window: Window, columns: list[int]) -> None:
        evidence, top = window.evidence, window.evidence.top
        self.window, self.columns, self.warp = window, columns, Warp()
        self.lower, self.upper = evidence.lower[columns], evidence.upper[columns]
        y, noisy = window.y[:, columns], evidence.problem.noisy
        known = ~np.isnan(y).any(axis=1)
        name = evidence.columns[columns[0]].group
        ignored = [level for level, names in window.ignored.items() if name in names]
        known &= ~np.isin(window.level, ignored)
        # For each level: whether it gives the truth, and its values beside the truth's nearby.
        self.exact, self._pairs = np.full(top + 1, evidence.a_priori[columns].all()), {}
        for k in range(top):
            cheap, true = evidence.y[:, columns][
                window.pairs[evidence.level[window.pairs[:, 0]] == k].T
            ]
            whole = ~np.isnan(cheap + true).any(axis=1)
            cheap, true, own = cheap[whole], true[whole], known & (window.level == k)
            same = true.any() and np.allclose(cheap, true, rtol=1e-9, atol=0)
            if len(true):
                self._pairs[k] = cheap[0], true[0]
            if columns[0] == len(evidence.columns) - 1:  # a cheap crash counts until one does not
                same = not ((cheap > 0) & (true < 0)).any()
                known &= ~own | (same & ((y[:, 0] > 0) | (cheap == true).all()))
            elif not (same or self.exact[k]) and own.sum() > 1 and not np.ptp(y[own], axis=0).any():
                known &= ~own  # it says the same whatever the design
            self.exact[k] |= same
        self.exact[ignored] = False
        self.exact[top] = True
        level = np.where(self.exact[window.level], top, window.level)
        excess = np.maximum(y - self.upper, self.lower - y)[:, 0]
        truth = known & (level == top)
        judged = truth if truth.sum() > 2 else known
        limit = len(columns) == 1 and columns[0] >= evidence.aims
        self.censored = columns[0] == len(evidence.columns) - 1 or (
            limit
            and not noisy
            and readings.hides_its_slack(y[judged, 0], excess[judged], evidence.domain.size)
        )
        for cheap_level in range(top * self.censored):  # such a level must have seen both verdicts
            verdicts = excess[known & (level == cheap_level)] > 0
            known &= (level != cheap_level) | (verdicts.any() and not verdicts.all())
        self.rows = np.flatnonzero(known)
        self.y, self.level, self._excess = y[known], level[known], excess[known]
        # A constraint that has always held, and never moved, says nothing.
        still = not known.any() or (self.censored or not np.ptp(self.y, axis=0).any()) and limit
        self.is_idle = bool(still and (self._excess <= 0).all())
        tried = window.level[
            ~np.isnan(window.y[:, -1])
        ]  # an untried level has the benefit of the doubt
        self.informative = (
            self.exact
            | np.isin(np.arange(top + 1), self.level)
            | ~np.isin(np.arange(top + 1), tried)
        )
        self.informative[ignored] = False

    def fitted(self, last: Fit | None, retune: bool) -> Fit:
        """Condition on the window, with the last parameters or with better ones."""
        window, evidence = self.window, self.window.evidence
        stated = any(row.variances[0][self.columns].any() for row in evidence.rows[-3:])
        noisy = evidence.problem.noisy and not stated and not self.censored
        d = window.u.shape[1]
        prior = Prior(d + c.RIDGES, evidence.fidelities, window.amplitude, noisy)
        if last is None or last.censored != self.censored or len(last.theta) != len(prior.mean):
            last, retune = Fit(prior.mean.tolist(), self.censored), True
        theta = np.array(last.theta)
        self.basis = np.vstack([np.eye(d), last.ridges or np.zeros((c.RIDGES, d))])
        data = (
            self._censored(theta)
            if self.censored
            else self._smooth(theta, last.warp, retune and last.tunings % 2 == 0)
        )
        if retune and data.z.any():
            starts = [theta]
            if last.tunings % 5 == 2:  # the likelihood has several peaks: a rough one, for example
                starts.append(prior.mean.copy())
                starts[1][prior.d + 3 : prior.d + 3 + data.levels] = -2.0
            theta = min((tune(data, prior, start) for start in starts), key=lambda t: t[1])[0]
            data = self._censored(theta) if self.censored else data
        self.data, self.parameters = data, Parameters(theta, prior.d)
        self.whitener = Covariance(data, self.parameters).whitener()
        white = self.whitener @ data.z
        self.alpha = self.whitener.T @ white
        # Columns that share parameters are not equally hard to predict.
        power = (white**2).sum(axis=0) + 1e-3 * (white**2).sum(axis=0).mean() + 1e-300
        self.relative_sd = np.sqrt(power / power.mean()) * (data.z.any() or 1e-6)
        # (levels,): the variance of one more call, which is stated to be like the nearest ones'.
        nearest = data.member * (np.cumsum(data.member, axis=0) <= 5) * (not self.censored)
        self.noise = self.parameters.noise + data.noise @ nearest / np.maximum(
            nearest.sum(axis=0), 1
        )
        ridges = (
            self._ridges()
            if retune and len(data.z) > 2 * d + 1 and not self.censored
            else last.ridges
        )
        return Fit(theta.tolist(), self.censored, self.warp, last.tunings + retune, ridges)

    def _ridges(self) -> list[list[float]]:
        """The directions in which the model changes most, for the next one to bend across.

        They lead the mean outer product of its gradients (Radhakrishnan et al., 2024).
        """
        p, u = self.parameters, self.data.u
        pulls = kernel(squared_distances(u, u, p.weights), p.kinks)[1] * (
            self.alpha[:, 0] * p.gains[self.level]
        )
        slopes = (pulls @ u - pulls.sum(axis=1)[:, None] * u) * p.weights @ self.basis
        _, sizes, directions = np.linalg.svd(np.nan_to_num(slopes), full_matrices=False)
        found = (
            (sizes / (sizes[0] or 1.0))[:, None] ** 0.5 * directions * (len(self.columns) == 1) / 2
        )
        return np.pad(found, ((0, c.RIDGES), (0, 0)))[: c.RIDGES].round(4).tolist()

    def scaled(self, y: Array) -> Array:
        if self.censored:
            y = np.maximum(np.maximum(y - self.upper, self.lower - y), 0.0)
        return (self.warp(y) - self.origin) / self.scale

    def unscaled(self, z: Array) -> Array:
        return self.warp.inverse(z * self.scale + self.origin)

    def _data(self, z: Array, noise: Array) -> Data:
        window, rows = self.window, self.rows
        return Data(window.u[rows] @ self.basis.T, self.level, len(self.exact), z, noise)

    def _smooth(self, theta: Array, warp: Warp, retune: bool) -> Data:
        evidence = self.window.evidence
        self.digit = readings.resolution(self.y[:, 0]) * (len(self.columns) == 1)
        span = np.r_[self.y[:, 0], self.lower[:1], self.upper[:1]]
        span = span[np.isfinite(span)]
        # The mean of a logarithm is not the logarithm of the mean, and a front needs plain values.
        plain = evidence.problem.noisy or len(self.columns) > 1 or not np.ptp(self.y)
        plain = (
            plain
            or (evidence.aims > 1 or evidence.problem.is_fit)
            and self.columns[0] < evidence.aims
        )
        data = self._aligned(warp if not plain and warp.covers(span) else Warp())
        if not plain and (retune or self.warp != warp):
            whitener = Covariance(data, Parameters(theta, data.u.shape[1])).whitener()

            def unlikeliness(warp: Warp) -> float:
                white = whitener @ self._aligned(warp).z
                size = np.log(np.vdot(white, white) + 1e-300) / 2 + np.log(self.scale[0])
                penalty = (4 + c.WARP_PENALTY * len(white)) * (warp != Warp())
                return len(white) * size - np.log(warp.slopes(self.y)).sum() + penalty

            data = self._aligned(min([self.warp, *readings.warps_for(span)], key=unlikeliness))
        if self.window.overlap is None or self.window.count is None:
            return data
        rows = [evidence.rows[k] for k in self.window.rows[self.rows]]
        stated = np.array([np.mean(row.variances, axis=0)[self.columns] for row in rows])
        scatter = np.array([np.nanvar(np.array(row.y)[:, self.columns], axis=0) for row in rows])
        count = self.window.count[self.rows]
        return replace(
            data,
            noise=data.noise + (stated / self.scale**2).mean(axis=1),
            count=count,
            overlap=self.window.overlap[np.ix_(self.rows, self.rows)],
            scatter=count * (scatter / self.scale**2).mean(axis=1),
        )

    def _aligned(self, warp: Warp) -> Data:
        """Shift each level by its error at the nearest pair, and scale to a spread of 1."""
        z, self.warp = warp(self.y).copy(), warp
        for level, pair in self._pairs.items():
            clear = warp.pole is None or (warp.side * (np.array(pair) - warp.pole) > 0).all()
            if clear and level in self.level and self.window.count is None:
                z[self.level == level] += warp(pair[1]) - warp(pair[0])
        member = np.eye(len(self.exact))[self.level]
        means = member.T @ z / np.maximum(member.sum(axis=0), 1)[:, None]
        spread = np.maximum(
            np.sqrt(((z - means[self.level]) ** 2).mean(axis=0)), z.std(axis=0) / 10
        )
        self.origin = z[0].copy()
        self.scale = np.where(spread > 0, spread, np.where(z[0] == 0, 1.0, abs(z[0]) / 10))
        rounding = (self.digit * warp.slopes(self.y[:, 0]) / self.scale[0]) ** 2 / 12
        return self._data((z - self.origin) / self.scale, rounding)

    def _censored(self, theta: Array) -> Data:
        """Violations can be wild, so they are on a logarithmic scale set by the smaller ones."""
        breaks = self._excess[self._excess > 0]
        typical = float(np.quantile(breaks, 0.4))
        self.warp, self.origin, self.scale = Warp(-typical), np.log([typical]), np.ones(1)
        self.digit, z = np.zeros(1), self.scaled(self.y)
        bare = (z[:, 0] > 3) | (
            np.ptp(breaks) == 0
            and (len(breaks) > 1 or self.columns[0] == self.window.y.shape[1] - 1)
        )
        side = np.where(self._excess <= 0, -1, bare.astype(int))
        return readings.uncensor(self._data(z, np.zeros(len(z))), side, theta)

    def trust(self) -> Array:
        """(levels,): each level's correlation with the truth, over the window's extent."""
        p = self.parameters
        signal = p.variance * min((self.data.u**2 @ p.weights).mean(), 1.0) + 1e-300
        rough = 0.0 if self.window.count is not None else p.noise / signal
        trust = self.informative * p.gains / np.sqrt(p.coupling.diagonal() + rough)
        # The prior holds a gain near 1, so a level that is mostly noise is judged by its values.
        near = kernel(squared_distances(self.data.u, self.data.u, p.weights), p.kinks)[0]
        truth = near @ (self.alpha[:, 0] * p.gains[self.level])
        for level in np.flatnonzero(self.data.member.sum(axis=0) > 5).tolist():
            own, own_truth = self.data.z[self.level == level, 0], truth[self.level == level]
            if self.window.count is None and p.noise[level] > own.var() / 2 > 0:
                trust[level] = min(trust[level], np.nan_to_num(np.corrcoef(own, own_truth)[0, 1]))
        return np.where(self.exact, 1.0, np.maximum(trust, 0.0))
