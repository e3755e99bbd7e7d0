"""The rows that the models are fitted to: those nearest a centre."""

from collections.abc import Collection, Mapping

import numpy as np

from fidctl.method.arrays import Array, Indices, Mask
from fidctl.surrogates import constants as c
from fidctl.surrogates.evidence import Evidence


def reach_of(radius: float, dimension: int) -> float:
    """How far from its centre a window takes calls, if it has enough within."""
    return c.REACH * np.sqrt(dimension) * radius


def window_size(evidence: Evidence) -> int:
    least, per_variable, most = c.WINDOW
    n, wide = evidence.domain.dimension, evidence.problem.noisy
    return max(most if wide else min(max(least, per_variable * n), most), 2 * n + 20)


class Window:
    """`u` counts from the centre, in units of the usual length scale. The nearest row is first."""

    def __init__(
        self,
        evidence: Evidence,
        centre: Array,
        radius: float,
        hidden: Mask | None = None,
        ignored: Mapping[int, Collection[str]] | None = None,
        pinned: Mask | None = None,
    ) -> None:
        """`hidden` rows are left out. `ignored` has, by level, the groups that skip its rows.

        `pinned` rows are kept, however far they are.
        """
        self.ignored = ignored or {}
        self.evidence, self.centre, n = evidence, centre, evidence.domain.dimension
        distance = np.linalg.norm(evidence.u - centre, axis=1)
        full = evidence.level == evidence.truth
        rank = distance * np.where(full, c.FULL_CALL_PULL, 1.0)
        rank[-3:] /= 10  # else a step that failed could be proposed again
        if pinned is not None and len(rank) > window_size(evidence):
            rank[pinned] = np.minimum(rank[pinned], np.sort(rank)[n])
        order = np.lexsort((~full, rank))
        if hidden is not None:
            order = order[~hidden[order]]
        self._paired = order
        self.rows = self._chosen(order, rank, radius)
        self.level, self.y = evidence.level[self.rows], evidence.y[self.rows]
        moves = evidence.u[self.rows] - centre
        extent = float(np.sqrt((moves**2).sum(axis=1).mean())) or c.STENCIL_STEP
        self.length = min(c.LENGTH[0] * np.sqrt(n), c.LENGTH[1] * extent) / (
            3 if radius == np.inf else 1
        )
        self.u, self.amplitude = moves / self.length, float(np.log(self.length / extent))
        # The rows of each cheap call and of the full call at the same point, nearest first.
        cheap = self._paired[evidence.level[self._paired] < evidence.truth]
        twins = ((k, evidence.twin(k)) for k in cheap)
        self.pairs = np.array([pair for pair in twins if pair[1] is not None], int).reshape(-1, 2)
        self.count = self.overlap = None
        if evidence.problem.noisy:
            seeds = [evidence.rows[k].seeds for k in self.rows]
            self.count = np.array([float(len(own)) for own in seeds])
            # A call from before the simulator was known to be noisy has no seed to share.
            self.seeds = [[s or -k - 1 for s in own] for k, own in enumerate(seeds)]
            self._place = {s: j for j, s in enumerate({s: 0 for own in self.seeds for s in own})}
            self._shares = np.array([self._spread(own) for own in self.seeds])
            self.overlap = self._shares @ self._shares.T

    def _chosen(self, order: Indices, rank: Array, radius: float) -> Indices:
        """Choose among the rows in `order`, the nearest first.

        `rank` is each row's weighted distance.
        """
        evidence, size = self.evidence, window_size(self.evidence)
        full, n = evidence.level == evidence.truth, evidence.domain.dimension
        if radius == np.inf:  # the whole box, where a few calls can stand for a crowd
            order = thinned(evidence, order, size)
        self._paired = order = without_a_flood(order, full, size)
        near = int((rank[order] <= reach_of(radius, n)).sum())
        kept = order[: min(size, max(near, 2 * n + 2))]
        return kept if full[kept].any() else np.append(kept, order[full[order]][:1])

    def _spread(self, seeds: list[int]) -> Array:
        places = [self._place[seed] for seed in seeds if seed in self._place]
        return np.bincount(places, minlength=len(self._place)) / len(seeds)

    def overlap_with(self, seeds: list[int]) -> Array:
        """(rows,): the share of each row's noise that new calls with these seeds could repeat."""
        return self._shares @ self._spread(seeds)


def without_a_flood(order: Indices, full: Mask, size: int) -> Indices:
    """Many cheap calls must not push out the true ones."""
    return order[full[order] | (np.cumsum(~full[order]) <= max(0.7 * size, size - full.sum()))]


def thinned(evidence: Evidence, order: Indices, size: int) -> Indices:
    """The rows in an order where each is as far as it can be from those before it."""
    places = np.column_stack([evidence.u, 0.1 * evidence.level])[order]
    gaps, chosen = np.full(len(order), np.inf), [0]
    while len(chosen) < min(size, len(order)):
        gaps = np.minimum(gaps, np.linalg.norm(places - places[chosen[-1]], axis=1))
        if gaps.max() < c.STENCIL_STEP / 4:
            break
        chosen.append(int(gaps.argmax()))
    return order[chosen]
