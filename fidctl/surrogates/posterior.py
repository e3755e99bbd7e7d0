"""One model's joint posterior at any points, levels and scenarios, for questions beyond a step."""

from dataclasses import dataclass

import numpy as np

from fidctl.method.arrays import Array, Indices
from fidctl.surrogates.constants import LEAST_VARIANCE
from fidctl.surrogates.process import kernel, squared_distances
from fidctl.surrogates.surrogate import Surrogate

TRUTH = -1  # as a level


@dataclass(frozen=True)
class Sites:
    """Where a model is asked. A *place* is a scenario's position among those that it models."""

    inputs: Array  # (sites, d), in the model's own coordinates
    places: Indices
    level: int
    white: Array  # (sites, rows): the covariance with the data, whitened

    def taken(self, positions: Indices | list[int]) -> "Sites":
        return Sites(
            self.inputs[positions], self.places[positions], self.level, self.white[positions]
        )


class Posterior:
    """It is in the group's scaled units.

    A column's deviations are `group.relative_sd` times these.
    """

    def __init__(self, group: Surrogate) -> None:
        self.group = group
        self._p = group.parameters
        self._place, self._coupling, self._offsets = group.place, group.coupling, group.offsets
        self.places = np.flatnonzero(group.applies)
        # What a deterministic simulator's model takes for noise is real, and may fall either way.
        is_noisy = group.window.evidence.problem.noisy
        self.roughness = LEAST_VARIANCE + (0.0 if is_noisy else float(group.noise[TRUTH]))

    def scenario_of(self, place: int) -> int | None:
        """Its position in the problem; None if the model is the same in them all."""
        return self.group.scenario_of(place)

    def place_of(self, scenario: int | None) -> int | None:
        """None if that scenario is not modelled, or this output does not count in it."""
        for place in self.places.tolist():
            if self.scenario_of(place) in (None, scenario):
                return int(place)
        return None

    def inputs(self, u: Array) -> Array:
        window = self.group.window
        return np.asarray((u - window.centre) / window.length @ self.group.basis.T)

    def _kernel(self, a: Array, b: Array) -> Array:
        p = self._p
        return np.asarray(p.variance * kernel(squared_distances(a, b, p.weights), p.kinks)[0])

    def nearness(self, u: Array) -> Array:
        """(points, rows): the kernel alone, which all columns and scenarios share."""
        return self._kernel(self.inputs(u), self.group.data.u)

    def _cross(self, nearness: Array, places: Indices, level: int) -> Array:
        """(sites, rows): the covariance with the data."""
        p, rows = self._p, self.group.level
        link = self._coupling[:, self._place] * p.coupling[level, rows]
        constants = self._offsets[:, self._place] + p.constants[level, rows]
        return np.asarray(nearness * link[places] + constants[places])

    def weights(self, column: int, place: int) -> tuple[Array, float]:
        """The truth's mean is `nearness @ the first + the second`."""
        p, rows, alpha = self._p, self.group.level, self.group.alpha[:, column]
        link = self._coupling[place, self._place] * p.coupling[TRUTH, rows]
        constants = self._offsets[place, self._place] + p.constants[TRUTH, rows]
        return link * alpha, float(constants @ alpha)

    def sites(self, u: Array, places: Indices | int, level: int = TRUTH) -> Sites:
        places = np.broadcast_to(places, len(u))
        level = TRUTH if self.group.exact[level] else level
        cross = self._cross(self.nearness(u), places, level)
        return Sites(self.inputs(u), places, level, cross @ self.group.whitener.T)

    def means(self, sites: Sites) -> Array:
        """(sites, columns)."""
        return np.asarray(sites.white @ (self.group.whitener @ self.group.data.z))

    def variances(self, sites: Sites) -> Array:
        """Return the variances without the roughness."""
        p, level = self._p, sites.level
        prior = p.variance * p.coupling[level, level] * self._coupling.diagonal()
        prior = prior + p.constants[level, level] + self._offsets.diagonal()
        return np.maximum(prior[sites.places] - (sites.white**2).sum(axis=1), 0.0)

    def across(self, u: Array) -> tuple[Array, Array]:
        """(places, columns): the truth's mean and standard deviation at one point."""
        places = np.arange(len(self.group.applies))
        cross = self._cross(self.nearness(u[None]), places, TRUTH)
        sites = Sites(self.inputs(u[None]), places, TRUTH, cross @ self.group.whitener.T)
        deviations = np.sqrt(self.variances(sites) + self.roughness)
        return cross @ self.group.alpha, np.outer(deviations, self.group.relative_sd)

    def variances_of_a_mean(self, each: list[Sites], shares: Array) -> Array:
        """Return the variances of the truth's mean over several scenarios, weighted by `shares`."""
        p, places = self._p, [int(sites.places[0]) for sites in each]
        pairs = np.ix_(places, places)
        prior = (
            p.variance * self._coupling[pairs] + self._offsets[pairs] + p.constants[TRUTH, TRUTH]
        )
        white = np.tensordot(shares, [sites.white for sites in each], 1)
        unknown = np.maximum(shares @ prior @ shares - (white**2).sum(axis=1), 0.0)
        return np.asarray(unknown + self.roughness * shares @ shares)

    def covariance(self, a: Sites, b: Sites) -> Array:
        p, places = self._p, np.ix_(a.places, b.places)
        trend = self._kernel(a.inputs, b.inputs) * p.coupling[a.level, b.level]
        prior = trend * self._coupling[places] + self._offsets[places]
        return np.asarray(prior + p.constants[a.level, b.level] - a.white @ b.white.T)
