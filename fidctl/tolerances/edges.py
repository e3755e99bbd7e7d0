"""The parts that lie so near a modelled limit that the model's doubt decides whether they pass."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fidctl.method.arrays import Array, Indices
from fidctl.surrogates.posterior import Posterior, Sites
from fidctl.surrogates.validation import Validation
from fidctl.tolerances.limits import Batch, Modelled
from fidctl.tolerances.tails import Tail

_REACH = 5.0  # standard deviations of the doubt, within which a part is on the edge
_BLUR = 0.1  # of the scatter's effect: the least width of an edge, so that it holds many parts
_MOST_PARTS = 4000  # on the edge of one output, over its scenarios: those that weigh most
# A model of verdicts takes each for a normal reading, about one deviation from the other verdict.
# Its deviations are narrowed so much that the parts which were run keep the verdicts they had.
_OF_VERDICTS = 0.35
_RANK = 24  # of the joint doubt; what is left of each part's is drawn alone


@dataclass(frozen=True)
class Edge:
    """It has the parts near one output's limits, in all of its scenarios.

    A part is listed once for each limit that it is near.
    Values are in the model's scaled units, and include the widening.
    """

    posterior: Posterior
    sites: Sites
    parts: Indices  # their positions in the sample
    signs: Array  # 1 at an upper limit
    beyond: Array  # as expected
    scale: float  # turns the posterior's standard deviations into these units
    influence: Array  # the change in the share that fails, for a unit of the output at each site
    freedom: int
    factor: Array  # (sites, rank): the doubt that they share
    rest: Array  # and the standard deviation of the rest
    pivots: list[int]  # the sites that tell most about the others

    def failures(self, noise: Array, rng: np.random.Generator) -> Array:
        """(sites, draws): whether each fails, in draws of what the truth may be.

        `noise` is a table of standard normal numbers, with a column for each draw.
        """
        draws = noise.shape[1]
        shared = self.factor @ rng.normal(size=(self.factor.shape[1], draws))
        alone = self.rest[:, None] * noise[rng.integers(len(noise), size=len(self.rest))]
        tails = np.sqrt(self.freedom / rng.chisquare(self.freedom, draws))
        errors = self.signs[:, None] * (shared + alone) * tails
        return np.asarray(self.beyond[:, None] + errors > 0)


def edge_of(
    tails: Sequence[Tail], beyond: Array, batch: Batch, weights: Array, validation: Validation
) -> Edge:
    """`tails` are of one column of one model, and `beyond` is (tails, parts).

    `weights` are each limit's: a part's own, or 0 where it is sure to fail for another reason.
    """
    limits = [tail.limit for tail in tails if isinstance(tail.limit, Modelled)]
    posterior, column = limits[0].posterior, limits[0].column
    widening = _OF_VERDICTS if posterior.group.censored else validation.widening
    scale = widening * float(posterior.group.relative_sd[column])
    widths = np.zeros(beyond.shape)
    for k, (tail, limit) in enumerate(zip(tails, limits, strict=True)):
        variances = posterior.variances(posterior.sites(batch.u, limit.place))
        doubt = scale**2 * (variances + posterior.roughness)
        widths[k] = np.sqrt(doubt + (_BLUR * tail.steepness) ** 2)
    distances = beyond / widths
    density = weights * np.exp(-(distances**2) / 2) / np.sqrt(2 * np.pi)
    mass = np.where(abs(distances) < _REACH, density, 0.0).ravel()
    chosen = np.argsort(-mass, kind="stable")[: min(_MOST_PARTS, np.count_nonzero(mass))]
    owners, parts = np.unravel_index(chosen, beyond.shape)
    signs = np.array([float(limit.sign) for limit in limits])[owners]
    places = np.array([limit.place for limit in limits])[owners]
    sites = posterior.sites(batch.u[parts], places)
    influence = signs * (density / widths)[owners, parts]
    factor, rest, pivots = _factorized(posterior, sites, abs(influence))
    return Edge(
        posterior,
        sites,
        parts,
        signs,
        beyond[owners, parts],
        scale,
        influence,
        validation.freedom,
        scale * factor,
        scale * np.sqrt(rest + posterior.roughness),
        pivots,
    )


def _factorized(
    posterior: Posterior, sites: Sites, importance: Array
) -> tuple[Array, Array, list[int]]:
    """Cholesky's factor, pivoted on the important sites; the variance left; and the pivots."""
    rest = posterior.variances(sites)
    factor, pivots = np.zeros((len(rest), _RANK)), list[int]()
    least = max(posterior.roughness, 1e-6 * rest.max(initial=0.0))
    while len(pivots) < min(_RANK, len(rest)):
        pivot = int((importance * rest).argmax())
        if rest[pivot] <= least:
            break
        shared = posterior.covariance(sites, sites.taken([pivot]))[:, 0] - factor @ factor[pivot]
        # Rounding in a model that is all but sure must not pass for doubt.
        column = np.clip(shared / np.sqrt(rest[pivot]), -np.sqrt(rest), np.sqrt(rest))
        factor[:, len(pivots)] = column
        rest = np.maximum(rest - column**2, 0.0)
        pivots.append(pivot)
    return factor, rest, pivots
