"""One output's model in every scenario: a common trend, a deviation from it, and an offset."""

from dataclasses import replace

import numpy as np

from fidctl.method.arrays import Array, Mask
from fidctl.surrogates import constants as c
from fidctl.surrogates.process import CONSTANT, JITTER, Data, Parameters, kernel, squared_distances
from fidctl.surrogates.scenarios import likeness
from fidctl.surrogates.scenarios.window import ScenarioWindow
from fidctl.surrogates.surrogate import Surrogate


class ScenarioSurrogate(Surrogate):
    """Its arrays have an axis of the window's modelled scenarios; of length 1 if `is_common`.

    Attributes:
        coupling: (scenarios, scenarios): the covariance of their processes, for the trend's 1.
        offsets: Likewise, of their constants.
    """

    window: ScenarioWindow

    def __init__(self, window: ScenarioWindow, columns: list[int]) -> None:
        self.is_common = window.evidence.is_common(columns)
        super().__init__(window, columns)
        if self.is_common:
            self.place = np.zeros(len(self.rows), int)
            self.applies = np.ones(1, bool)
            self._likeness = np.zeros((0, 1, 1))
            return
        self.place = window.place[self.rows]
        self.applies = window.evidence.applies[window.scenarios, columns[0]]
        own = [] if self._is_failure else columns
        by_outputs = likeness.by_outputs(window.signatures[window.scenarios], own)
        self._likeness = np.array([np.eye(len(by_outputs)), window.by_values, by_outputs])

    def _usable(self, y: Array) -> Mask:
        is_used = super()._usable(y)
        if self.is_common:  # one row for each point
            places = np.column_stack([self.window.u, self.window.level])[is_used]
            first = np.flatnonzero(is_used)[np.unique(places, axis=0, return_index=True)[1]]
            return np.isin(np.arange(len(y)), first)
        return is_used

    @property
    def _deviations(self) -> int:
        return len(self._likeness)

    def _spread(self, z: Array) -> Array:
        """Return the spread within the scenarios.

        Steps must resolve that, however far apart they lie.
        """
        if self.is_common:
            return super()._spread(z)
        _, sets = np.unique(self.place * len(self.exact) + self.level, return_inverse=True)
        member = np.eye(sets.max() + 1)[sets]
        means = member.T @ z / member.sum(axis=0)[:, None]
        within = np.sqrt(((z - means[sets]) ** 2).sum(axis=0) / max(len(z) - len(means), 1))
        least = z.std(axis=0) / c.WIDEST_SCENARIOS
        return np.where(within > 0, np.maximum(within, least), z.std(axis=0))

    def _data(self, z: Array, noise: Array) -> Data:
        data = super()._data(z, noise)
        if self.is_common:
            self.offsets = np.zeros((1, 1))
            return data
        pairs = np.ix_(self.place, self.place)
        self.offsets = max(float(z.var(axis=0).mean()), 1.0) * self._likeness.mean(axis=0)
        alike = np.array([matrix[pairs] for matrix in self._likeness])
        return replace(data, likeness=alike, offsets=self.offsets[pairs])

    def _condition(self, data: Data, parameters: Parameters) -> None:
        super()._condition(data, parameters)
        self.coupling = 1 + np.tensordot(parameters.deviations, self._likeness, 1)

    def _near(self, v: Array, others: Array) -> Array:
        """The trend's covariance. `v` is in the window's coordinates, `others` in the data's."""
        p = self.parameters
        return (
            p.variance * kernel(squared_distances(v @ self.basis.T, others, p.weights), p.kinks)[0]
        )

    def _cross(self, v: Array, level: int) -> Array:
        """(scenarios, rows): of a call at one point, with the data."""
        p = self.parameters
        near = self._near(v[None], self.data.u)[0] * p.coupling[level, self.level]
        constants = p.constants[level, self.level] + self.offsets[:, self.place]
        return self.coupling[:, self.place] * near + constants

    def across(self, v: Array) -> tuple[Array, Array]:
        """(scenarios, columns): the truth's mean and standard deviation at one point."""
        p, cross = self.parameters, self._cross(v, -1)
        prior = p.variance * self.coupling.diagonal() + CONSTANT + self.offsets.diagonal()
        variance = np.maximum(prior - ((cross @ self.whitener.T) ** 2).sum(axis=1), 0.0)
        sd = np.sqrt(variance + self.noise[-1] + c.LEAST_VARIANCE)
        return cross @ self.alpha, np.outer(sd, self.relative_sd)

    def variance_removed(self, v: Array, against: Array | None, targets: Array) -> Array:
        """(targets, levels, scenarios): by one call at `v`.

        Each of `targets` weights the scenarios' truths at `v`; less those at `against`, if given.
        """
        p, found = self.parameters, []
        truth, share = self._cross(v, -1), p.variance
        constants = CONSTANT + self.offsets
        if against is not None:
            truth = truth - self._cross(against, -1)
            share -= float(self._near(v[None], against[None] @ self.basis.T)[0, 0])
            constants = np.zeros(constants.shape)
        white_truth = targets @ truth @ self.whitener.T
        for level in range(len(self.exact)):
            if not self.informative[level]:
                found.append(np.zeros(targets.shape))
                continue
            level = -1 if self.exact[level] else level
            calls = self._cross(v, level) @ self.whitener.T
            own = p.variance * p.coupling[level, level] * self.coupling.diagonal()
            own = own + p.constants[level, level] + self.offsets.diagonal()
            own = (
                np.maximum(own - (calls**2).sum(axis=1), 0.0)
                + self.noise[level]
                + JITTER * own * 100
            )
            prior = targets @ (share * p.gains[level] * self.coupling + constants)
            rough = targets**2 * p.noise[-1] if level == -1 else 0.0
            found.append(((prior - white_truth @ calls.T) ** 2 / own + rough) * self.applies)
        return np.stack(found, axis=1)
