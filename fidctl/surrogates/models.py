"""The models of all the outputs in one window, stacked so that one pass predicts them all.

An output has a column for each scenario that could matter to the next step, and so is a smooth
constraint in each. A mean over the scenarios is one column.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import log_ndtr

from fidctl.method.arrays import Array, Indices
from fidctl.method.problem import Point
from fidctl.surrogates import constants as c
from fidctl.surrogates.posterior import Posterior
from fidctl.surrogates.process import CONSTANT, kernel
from fidctl.surrogates.surrogate import Fit, Surrogate
from fidctl.surrogates.window import Window

_LATEST_POINTS = 3  # at which, beside the centre, a scenario may show that it matters
_LATEST_ROWS = 200  # among which those are sought
_DOUBT = 2.0  # standard deviations, by which it may be worse than predicted


@dataclass(frozen=True)
class View:
    """One truth that a group predicts: that of one scenario, or a mean over them."""

    group: Surrogate
    shares: Array  # (the group's places,)
    scenario: int | None  # None for a mean, and for what is the same in all
    columns: slice  # among those of the models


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
            if not (group := Surrogate(window, columns)).is_idle:
                self.fits[name] = group.fitted(fits.get(name), due is None or name in due)
                self.groups[name] = group
        self.views: list[View] = []
        for group in self.groups.values():
            self._add_views(group)
        self._of_group = _slices(len(self.views_of(group)) for group in self.groups.values())
        self._predicted: dict[Point, Array] = {}
        self._stack_columns()
        self._stack_views()

    def views_of(self, group: Surrogate) -> list[View]:
        return [view for view in self.views if view.group is group]

    @property
    def has_rivals(self) -> bool:
        """Whether some output has several columns, any of which could be its worst."""
        return len(self.views) > len(self.groups)

    def _add_views(self, group: Surrogate) -> None:
        wanted: list[tuple[Array, int | None]]
        if (shares := group.shares()) is not None:
            wanted = [(shares, None)]
        else:
            alone = np.eye(len(group.applies))
            wanted = [(alone[place], group.scenario_of(place)) for place in self._rivals(group)]
        for shares, scenario in wanted:
            first = self.views[-1].columns.stop if self.views else 0
            self.views.append(
                View(group, shares, scenario, slice(first, first + len(group.columns)))
            )

    def _rivals(self, group: Surrogate) -> Indices:
        """Return the places that could be some column's worst, here or at the latest points."""
        if group.applies.sum() <= c.RIVAL_SCENARIOS:
            return np.flatnonzero(group.applies)
        latest = list(dict.fromkeys(row.x for row in reversed(self.evidence.rows[-_LATEST_ROWS:])))
        points = [self.window.centre, *self.encode(latest[:_LATEST_POINTS])]
        leads = []
        for mean, sd in map(Posterior(group).across, points):
            badness = np.where(group.applies[:, None], group.badness(mean), -np.inf)
            worst = badness.max(axis=0)
            if group.columns[0] >= self.evidence.aims:
                worst = np.maximum(worst, 0.0)
            leads.append((badness + _DOUBT * sd - worst).max(axis=1))
        lead = np.max(leads, axis=0)
        most = c.RIVAL_SCENARIOS * min(len(group.columns), c.RIVALS_OF_A_VECTOR)
        count = min(most, int(group.applies.sum()), max(int((lead > -c.RIVAL_REACH).sum()), 1))
        return np.argsort(-lead, kind="stable")[:count]

    def _stack_columns(self) -> None:
        evidence, groups = self.evidence, [view.group for view in self.views]
        self.columns = np.array([j for group in groups for j in group.columns], int)
        self.aims = len(set(self.columns[self.columns < evidence.aims]))
        self.owner = np.repeat(np.arange(len(groups)), [len(g.columns) for g in groups]).astype(int)
        self.censored = np.array([group.censored for group in groups], bool)[self.owner]
        self._own = [view.columns for view in self.views]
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
        window, groups = self.window, [view.group for view in self.views]
        size, d = window.u.shape
        self._whitener = np.zeros((len(self.groups), size, size))
        for k, group in enumerate(self.groups.values()):
            self._whitener[k][np.ix_(group.rows, group.rows)] = group.whitener
        self._link, self._constant = np.zeros((2, len(groups), size))
        self._prior = np.zeros(len(groups))  # each truth's own variance
        for k, view in enumerate(self.views):
            group, p = view.group, view.group.parameters
            coupling, offsets = view.shares @ group.coupling, view.shares @ group.offsets
            # The truth's covariance with the rows: for a kernel of 1, and beyond the kernel.
            self._link[k, group.rows] = p.variance * p.gains[group.level] * coupling[group.place]
            self._constant[k, group.rows] = CONSTANT + offsets[group.place]
            self._prior[k] = (p.variance * coupling + offsets) @ view.shares + CONSTANT
        # The kernel's squared distance is `move @ metric @ move`.
        self._metrics = np.reshape(
            [g.basis.T * g.parameters.weights @ g.basis for g in groups], (-1, d, d)
        )
        self._sizes = (window.u @ self._metrics * window.u).sum(axis=2)
        self._column_metrics = self._metrics[self.owner]
        self._kinks = np.array([group.parameters.kinks for group in groups])[:, None]
        self._floor = np.array([group.roughness for group in groups])

    def _whitened(self, cross: Array, back: bool = False) -> Array:
        """(views, points, rows), times each one's whitener. `back` takes its transpose."""
        whiteners = self._whitener if back else self._whitener.mT
        if len(self.views) == len(self.groups):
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
                for view, own in zip(self.views, self._own, strict=True):
                    if view.group.exact[level]:
                        self._correct(view, self._known(view, new, level), mean[:, own], sd[:, own])
            self._predicted |= zip(new, np.stack([mean, sd], axis=1), strict=True)
        found = np.array([self._predicted[x] for x in points]).reshape(
            len(points), 2, len(self.columns)
        )
        return found[:, 0], found[:, 1]

    def _known(self, view: View, points: list[Point], level: int) -> Indices:
        """Return each point's row that has this view's values at this level; -1 if it has none."""
        evidence, column, found = self.evidence, view.group.columns[0], []
        for x in points:
            if view.group.is_common:
                rows = evidence.rows_at(x, level).values()
                row = next((k for k in rows if not np.isnan(evidence.y[k, column])), None)
            elif view.scenario is None:
                row = evidence.row_of(x, evidence.top)
            else:
                row = evidence.row_of(x, level, view.scenario)
            found.append(-1 if row is None else row)
        return np.array(found, int)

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
        if not self.has_rivals:
            return by_column
        order = np.argsort(self.columns, kind="stable")
        firsts = np.unique(self.columns[order], return_index=True)[1]
        return np.maximum.reduceat(by_column[:, order], firsts, axis=1)

    def log_chance(self, mean: Array, sd: Array) -> Array:
        """(points, columns): of keeping the limits."""
        above, below = (
            (gap + 1e-300) / (sd + 1e-305) for gap in (self.upper - mean, mean - self.lower)
        )
        nearer, farther = np.clip([np.minimum(above, below), np.maximum(above, below)], -1e4, 1e4)
        beyond = np.minimum(np.exp(log_ndtr(-farther) - log_ndtr(nearer)), 1 - 1e-12)
        return log_ndtr(nearer) + np.log1p(-beyond)


def _slices(lengths: Iterable[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(accumulate(lengths, initial=0))]


def tuned(window: Window, rounds: int) -> Models:
    """Fit models from no earlier fit. Each round takes a few steps towards the best parameters."""
    models = Models(window, {}, None)
    for _ in range(rounds - 1):
        models = Models(window, models.fits, None)
    return models
