"""Where a design's parts fail, and weighted deviations that crowd there.

Few of a plain sample's parts would fail a design with a high yield. So most are drawn around each
limit's likeliest failure, and weighted back: importance sampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, stdtrit

from fidctl.method.arrays import Array, Indices
from fidctl.method.problem import Point
from fidctl.method.scatter import CONFIDENCE
from fidctl.surrogates.constants import TINY
from fidctl.surrogates.domain import Domain
from fidctl.tolerances.limits import Batch, Limit
from fidctl.tolerances.parts import built, even_deviations

# Lengths are in standard deviations.
FARTHEST = 7.0  # beyond it, under one part in 10¹¹ fails
_DIFFERENCE = 0.05  # the step that gives a slope
_ITERATIONS, _SETTLED = 8, 0.02
_DAMPING = 0.6  # of all moves but the first two, since a curved limit makes them swing
_PLAIN_SHARE, _WIDE_SHARE = 0.25, 0.125  # of the sample, for failures that no tail has found
_WIDER = 0.8  # over the root of the dimension: what the wide share adds to the spread
_BLOCKS = 8
_RUN = 64  # parts: Sobol's sequence is even only over such stretches
_COMMON = 0.7  # a failure this near needs no draws of its own


@dataclass(frozen=True)
class Tail:
    """The likeliest deviation at which one limit breaks: its most probable point."""

    limit: Limit
    deviation: Array
    index: float  # its length, the reliability index; negative if the design itself breaks it
    slope: Array  # of the limit there, by the deviation

    @property
    def steepness(self) -> float:
        return float(np.linalg.norm(self.slope))


def tail_of(domain: Domain, design: Point, limit: Limit, nearest: float = -FARTHEST) -> Tail:
    """Find a limit's tail by Hasofer and Lind's iteration.

    It is at least `nearest` along the way up.
    """
    size = len(domain.problem.scattered)
    steps = _DIFFERENCE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    z, index, slope = np.zeros(size), 0.0, np.zeros(size)
    for iteration in range(_ITERATIONS):
        values = limit.beyond(Batch(domain, built(domain.problem, design, z + steps)))
        slope = (values[1 : size + 1] - values[size + 1 :]) / (2 * _DIFFERENCE)
        steepness = np.linalg.norm(slope) + TINY
        index = float(np.clip((slope @ z - values[0]) / steepness, -FARTHEST, FARTHEST))
        move = max(index, nearest) * slope / steepness - z
        z = z + (move if iteration < 2 else _DAMPING * move)
        if np.linalg.norm(move) < _SETTLED:
            break
    return Tail(limit, z, index, slope)


@dataclass(frozen=True)
class Sample:
    deviations: Array  # (parts, scattered variables)
    weights: Array  # they add up to 1
    blocks: Indices  # each is a smaller sample of the same kind

    def error_of(self, values: Array) -> float:
        """The half-width of the interval of their weighted mean, from how the blocks differ."""
        totals = np.bincount(self.blocks, self.weights)
        means = np.bincount(self.blocks, self.weights * values) / totals
        reach = stdtrit(_BLOCKS - 1, (1 + CONFIDENCE) / 2)
        return float(reach * means.std(ddof=1) / np.sqrt(_BLOCKS))


def sample_around(tails: Sequence[Tail], count: int, size: int) -> Sample:
    """Tails that lie together share their draws."""
    centres: list[Array] = []
    for tail in sorted(tails, key=lambda tail: tail.index):
        others = (np.zeros(size), *centres)
        is_apart = all(np.linalg.norm(tail.deviation - other) > _COMMON for other in others)
        if is_apart and 0 < tail.index < FARTHEST:
            centres.append(tail.deviation)
    rest = 1 - _PLAIN_SHARE - _WIDE_SHARE
    shares = [_PLAIN_SHARE, _WIDE_SHARE, *[rest / len(centres) for _ in centres]]
    means = np.array([np.zeros(size), np.zeros(size), *centres])
    spreads = np.array([1.0, 1 + _WIDER / np.sqrt(size), *[1.0] * len(centres)])
    runs = np.diff(np.round(count / _RUN * np.cumsum(shares) / sum(shares)), prepend=0)
    counts = _RUN * runs.astype(int)
    source = np.repeat(np.arange(len(counts)), counts)
    blocks = np.concatenate([np.repeat(np.arange(_BLOCKS), own // _BLOCKS) for own in counts])
    z = means[source] + spreads[source, None] * even_deviations(count, size)
    squares = ((z[:, None] - means) ** 2).sum(axis=2)
    proposed = logsumexp(-squares / (2 * spreads**2) - size * np.log(spreads), axis=1, b=counts)
    weights = np.exp(-(z**2).sum(axis=1) / 2 - proposed)
    return Sample(z, weights / weights.sum(), blocks)
