"""The model of one group of columns in a window: its readings, warped and scaled, in a process."""

from dataclasses import dataclass, field, replace

import numpy as np

from fidctl.method.arrays import Array, Indices, Mask
from fidctl.surrogates import constants as c
from fidctl.surrogates import likeness, readings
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

_WARP_PERIOD = 2  # tunings, between two choices of the warp
_RESTART_PERIOD, _RESTART_TURN = 5, 2  # tunings, between two fresh starts of the parameters
_ROUGH_START = -2.0  # the log noise of such a start
_NEAREST_CALLS = 5  # of a level, whose stated noise stands for that of the next


@dataclass(frozen=True)
class Fit:
    """What is kept of a model from one step to the next."""

    theta: list[float]
    censored: bool
    warp: Warp = Warp()
    tunings: int = 0
    ridges: list[list[float]] = field(default_factory=list)  # directions with their own lengths


class Surrogate:
    """Its values are `(warp(y) - origin) / scale`. `rows` are those of the window that it uses.

    In each scenario it is a common trend, a deviation from that, and an offset. A *place* is a
    scenario's position among those that it tells apart: the window's, or one if `is_common`.

    Attributes:
        place: (rows,): each row's.
        applies: (places,): where it counts.
        coupling: (places, places): the covariance of their processes, for the trend's 1.
        offsets: Likewise, of their constants.
    """

    def __init__(self, window: Window, columns: list[int]) -> None:
        evidence = window.evidence
        self.window = window
        self.columns = columns
        self.is_common = evidence.is_common(columns)
        self.warp = Warp()
        self.lower = evidence.lower[columns]
        self.upper = evidence.upper[columns]
        self._is_failure = columns[0] == len(evidence.columns) - 1
        self._is_limit = len(columns) == 1 and columns[0] >= evidence.aims
        name = evidence.columns[columns[0]].group
        ignored = [level for level, names in window.ignored.items() if name in names]

        y = window.y[:, columns]
        is_used = self._usable(y) & ~np.isin(window.level, ignored)
        # For each level: whether it gives the truth, and its values beside the truth's nearby.
        self.exact = np.full(evidence.truth + 1, evidence.a_priori[columns].all())
        self._pairs: dict[int, tuple[Array, Array]] = {}
        for cheap_level in range(evidence.truth):
            is_used &= self._compare_with_the_truth(cheap_level, y, is_used)
        self.exact[ignored] = False
        self.exact[evidence.truth] = True

        level = np.where(self.exact[window.level], evidence.truth, window.level)
        excess = np.maximum(y - self.upper, self.lower - y)[:, 0]
        self.censored = self._is_failure or self._hides_its_slack(y, excess, level, is_used)
        if self.censored:
            is_used &= _has_seen_both_verdicts(excess, level, is_used, evidence.truth)
        self.rows = np.flatnonzero(is_used)
        self.y = y[is_used]
        self.level = level[is_used]
        self._excess = excess[is_used]
        self.is_idle = self._says_nothing()
        self.informative = self._informative_levels()
        self.informative[ignored] = False
        self._tell_scenarios_apart()

    def _usable(self, y: Array) -> Mask:
        """What is the same in every scenario needs one row for each point and level."""
        is_known = ~np.isnan(y).any(axis=1)
        if not self.is_common:
            return np.asarray(is_known)
        sites = self.window.evidence.site[self.window.rows[is_known]]
        first = np.flatnonzero(is_known)[np.unique(sites, return_index=True)[1]]
        return np.bincount(first, minlength=len(y)) > 0

    def _tell_scenarios_apart(self) -> None:
        window = self.window
        self.offsets = np.zeros((1, 1))
        if self.is_common:
            self.place = np.zeros(len(self.rows), int)
            self.applies = np.ones(1, bool)
            self._likeness = np.zeros((0, 1, 1))
            return
        self.place = window.place[self.rows]
        self.applies = window.evidence.applies[window.scenarios, self.columns[0]]
        own = [] if self._is_failure else self.columns
        by_outputs = likeness.by_outputs(window.ranking.signatures[window.scenarios], own)
        self._likeness = np.array([np.eye(len(by_outputs)), window.likeness_by_values, by_outputs])

    def scenario_of(self, place: int) -> int | None:
        """Return its position in the problem; None if the model is the same in them all."""
        return None if self.is_common else int(self.window.scenarios[place])

    def shares(self) -> Array | None:
        """(places,): if the output is a mean over the scenarios."""
        if self.is_common or self.columns[0] not in self.window.evidence.means:
            return None
        return self.window.shares(self.columns[0])

    def badness(self, z: Array) -> Array:
        """Return an objective's scaled value, or how far a constraint is beyond its limit."""
        if self.columns[0] < self.window.evidence.aims:
            return z
        lower, upper = self.scaled_limits()
        return np.maximum(z - upper, lower - z)

    def _compare_with_the_truth(self, level: int, y: Array, is_used: Mask) -> Mask:
        """Note whether a cheap level is exact. It gives the rows that may still be used."""
        window, evidence = self.window, self.window.evidence
        pairs = window.pairs[evidence.level[window.pairs[:, 0]] == level]
        cheap, true = evidence.y[:, self.columns][pairs.T]
        is_whole = ~np.isnan(cheap + true).any(axis=1)
        cheap, true = cheap[is_whole], true[is_whole]
        if len(true):
            self._pairs[level] = cheap[0], true[0]
        is_own = is_used & (window.level == level)
        if self._is_failure:  # a cheap crash counts until one does not
            is_same = not ((cheap > 0) & (true < 0)).any()
            self.exact[level] |= is_same
            return ~is_own | (is_same & ((y[:, 0] > 0) | (cheap == true).all()))
        self.exact[level] |= true.any() and np.allclose(cheap, true, rtol=c.SAME, atol=0)
        is_constant = is_own.sum() > 1 and not np.ptp(y[is_own], axis=0).any()
        if is_constant and not self.exact[level]:  # it says the same whatever the design
            return ~is_own
        return is_used

    def _hides_its_slack(self, y: Array, excess: Array, level: Indices, is_used: Mask) -> bool:
        """Judged by the true values, once there are a few."""
        evidence = self.window.evidence
        if not self._is_limit or evidence.problem.noisy:
            return False
        is_true = is_used & (level == evidence.truth)
        judged = is_true if is_true.sum() > 2 else is_used
        return readings.hides_its_slack(y[judged, 0], excess[judged], evidence.domain.size)

    def _says_nothing(self) -> bool:
        """Whether it says nothing, as a constraint does that has always held and never moved."""
        if not len(self.rows):
            return True
        is_still = self.censored or not np.ptp(self.y, axis=0).any()
        return bool(self._is_limit and is_still and (self._excess <= 0).all())

    def _informative_levels(self) -> Mask:
        """An untried level has the benefit of the doubt."""
        levels = np.arange(len(self.exact))
        tried = self.window.level[~np.isnan(self.window.y[:, -1])]
        return self.exact | np.isin(levels, self.level) | ~np.isin(levels, tried)

    def fitted(self, last: Fit | None, retune: bool) -> Fit:
        """Condition on the window, with the last parameters or with better ones."""
        prior, d = self._prior(), self.window.u.shape[1]
        if last is None or last.censored != self.censored or len(last.theta) != len(prior.mean):
            last, retune = Fit(prior.mean.tolist(), self.censored), True
        theta = np.array(last.theta)
        self.basis = np.vstack([np.eye(d), last.ridges or np.zeros((c.RIDGES, d))])
        if self.censored:
            data = self._censored(theta)
        else:
            data = self._smooth(theta, last.warp, retune and last.tunings % _WARP_PERIOD == 0)
        if retune and data.z.any():
            theta = _tuned(data, prior, theta, last.tunings)
            if self.censored:
                data = self._censored(theta)
        self._condition(data, Parameters(theta, prior.d))
        ridges = last.ridges
        if retune and len(data.z) > 2 * d + 1 and not self.censored:
            ridges = self._ridges()
        return Fit(theta.tolist(), self.censored, self.warp, last.tunings + retune, ridges)

    def _prior(self) -> Prior:
        window, evidence = self.window, self.window.evidence
        is_stated = any(row.variances[0][self.columns].any() for row in evidence.rows[-3:])
        is_noisy = evidence.problem.noisy and not is_stated and not self.censored
        lengths = window.u.shape[1] + c.RIDGES
        fidelities = evidence.fidelities[: len(self.exact)]
        return Prior(lengths, fidelities, window.amplitude, is_noisy, len(self._likeness))

    def _condition(self, data: Data, parameters: Parameters) -> None:
        self.data = data
        self.parameters = parameters
        self.coupling = 1 + np.tensordot(parameters.deviations, self._likeness, 1)
        self.whitener = Covariance(data, parameters).whitener()
        white = self.whitener @ data.z
        self.alpha = self.whitener.T @ white
        # Columns that share parameters are not equally hard to predict.
        power = (white**2).sum(axis=0)
        power = power + 1e-3 * power.mean() + c.TINY
        self.relative_sd = np.sqrt(power / power.mean()) * (data.z.any() or 1e-6)
        # (levels,): the variance of one more call, which is stated to be like the nearest ones'.
        is_near = np.cumsum(data.member, axis=0) <= _NEAREST_CALLS
        nearest = np.zeros_like(data.member) if self.censored else data.member * is_near
        self.noise = parameters.noise + data.noise @ nearest / np.maximum(nearest.sum(axis=0), 1)

    @property
    def roughness(self) -> float:
        """This is the variance that stays in a prediction, however many calls are near.

        What a deterministic simulator's model takes for noise is real, and may fall either way. The
        rounding of an objective is no gain to hope for, but a constraint's can break it.
        """
        evidence = self.window.evidence
        if evidence.problem.noisy:
            return c.LEAST_VARIANCE
        noise = self.noise if self.columns[0] >= evidence.aims else self.parameters.noise
        return c.LEAST_VARIANCE + float(noise[-1])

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
        found = (sizes / (sizes[0] or 1.0))[:, None] ** 0.5 * directions / 2
        if len(self.columns) > 1:
            found = np.zeros_like(found)
        return np.pad(found, ((0, c.RIDGES), (0, 0)))[: c.RIDGES].round(4).tolist()

    def scaled(self, y: Array) -> Array:
        if self.censored:
            y = np.maximum(np.maximum(y - self.upper, self.lower - y), 0.0)
        return (self.warp(y) - self.origin) / self.scale

    def scaled_limits(self) -> tuple[Array, Array]:
        if self.censored:
            return np.full(len(self.lower), -np.inf), np.zeros(len(self.upper))
        lower, upper = (np.where(np.isinf(y), y, self.scaled(y)) for y in (self.lower, self.upper))
        return lower, upper

    def unscaled(self, z: Array) -> Array:
        return self.warp.inverse(z * self.scale + self.origin)

    def _data(self, z: Array, noise: Array) -> Data:
        window, rows = self.window, self.rows
        data = Data(window.u[rows] @ self.basis.T, self.level, len(self.exact), z, noise)
        if self.is_common:
            return data
        pairs = np.ix_(self.place, self.place)
        self.offsets = max(float(z.var(axis=0).mean()), 1.0) * self._likeness.mean(axis=0)
        alike = np.array([matrix[pairs] for matrix in self._likeness])
        return replace(data, likeness=alike, offsets=self.offsets[pairs])

    def _smooth(self, theta: Array, warp: Warp, retune: bool) -> Data:
        evidence = self.window.evidence
        self.digit = readings.resolution(self.y[:, 0])
        if len(self.columns) > 1:
            self.digit = np.zeros_like(self.digit)
        span = np.r_[self.y[:, 0], self.lower[:1], self.upper[:1]]
        span = span[np.isfinite(span)]
        # The mean of a logarithm is not the logarithm of the mean, and a front needs plain values.
        is_part_of_an_aim = self.columns[0] < evidence.aims
        is_part_of_an_aim &= evidence.aims > 1 or evidence.problem.is_fit
        plain = evidence.problem.noisy or is_part_of_an_aim or self.columns[0] in evidence.means
        plain = plain or len(self.columns) > 1 or not np.ptp(self.y)
        data = self._aligned(warp if not plain and warp.covers(span) else Warp())
        if not plain and (retune or self.warp != warp):
            whitener = Covariance(data, Parameters(theta, data.u.shape[1])).whitener()

            def unlikeliness(warp: Warp) -> float:
                white = whitener @ self._aligned(warp).z
                size = np.log(np.vdot(white, white) + 1e-300) / 2 + np.log(self.scale[0])
                penalty = 0 if warp == Warp() else 4 + c.WARP_PENALTY * len(white)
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
        spread = self._spread_in_levels(z) if self.is_common else self._spread_in_scenarios(z)
        self.origin = z[0].copy()
        self.scale = np.where(spread > 0, spread, np.where(z[0] == 0, 1.0, abs(z[0]) / 10))
        rounding = (self.digit * warp.slopes(self.y[:, 0]) / self.scale[0]) ** 2 / 12
        return self._data((z - self.origin) / self.scale, rounding)

    def _spread_in_scenarios(self, z: Array) -> Array:
        """Steps must resolve the spread within a scenario, however far apart the scenarios lie."""
        _, sets = np.unique(self.place * len(self.exact) + self.level, return_inverse=True)
        member = np.eye(sets.max() + 1)[sets]
        means = member.T @ z / member.sum(axis=0)[:, None]
        within = np.sqrt(((z - means[sets]) ** 2).sum(axis=0) / max(len(z) - len(means), 1))
        least = z.std(axis=0) / c.WIDEST_SCENARIOS
        return np.where(within > 0, np.maximum(within, least), z.std(axis=0))

    def _spread_in_levels(self, z: Array) -> Array:
        member = np.eye(len(self.exact))[self.level]
        means = member.T @ z / np.maximum(member.sum(axis=0), 1)[:, None]
        within = np.sqrt(((z - means[self.level]) ** 2).mean(axis=0))
        return np.maximum(within, z.std(axis=0) / 10)

    def _censored(self, theta: Array) -> Data:
        """Violations can be wild, so they are on a logarithmic scale set by the smaller ones."""
        breaks = self._excess[self._excess > 0]
        typical = float(np.quantile(breaks, 0.4))
        self.warp, self.origin, self.scale = Warp(-typical), np.log([typical]), np.ones(1)
        self.digit, z = np.zeros(1), self.scaled(self.y)
        is_a_flag = np.ptp(breaks) == 0 and (len(breaks) > 1 or self._is_failure)
        bare = (z[:, 0] > 3) | is_a_flag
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


def _has_seen_both_verdicts(excess: Array, level: Indices, is_used: Mask, top: int) -> Mask:
    """The rows of the truth, and of each cheap level at which a constraint has held and broken."""
    is_telling = np.ones(len(level), bool)
    for cheap_level in range(top):
        breaks = excess[is_used & (level == cheap_level)] > 0
        if breaks.all() or not breaks.any():
            is_telling[level == cheap_level] = False
    return is_telling


def _tuned(data: Data, prior: Prior, theta: Array, tunings: int) -> Array:
    """The likelihood has several peaks, so now and then a rough start competes with the last."""
    starts = [theta]
    if tunings % _RESTART_PERIOD == _RESTART_TURN:
        rough = prior.mean.copy()
        rough[prior.d + 3 : prior.d + 3 + data.levels] = _ROUGH_START
        starts.append(rough)
    return min((tune(data, prior, start) for start in starts), key=lambda found: found[1])[0]
