"""The rows that the models are fitted to: those nearest a centre."""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from fidctl.method.arrays import Array, Indices, Mask
from fidctl.surrogates import constants as c
from fidctl.surrogates import likeness
from fidctl.surrogates.evidence import Evidence

_CHEAP_SHARE = 0.7  # of a window, which cheap calls may fill however many true ones there are


def reach_of(radius: float, dimension: int) -> float:
    """Return how far from its centre a window takes calls, if it has enough within."""
    return c.REACH * np.sqrt(dimension) * radius


def window_size(evidence: Evidence) -> int:
    least, per_variable, most = c.WINDOW
    n, wide = evidence.domain.dimension, evidence.problem.noisy
    return max(most if wide else min(max(least, per_variable * n), most), 2 * n + 20)


class Window:
    """The nearest row is first. Each modelled scenario keeps its nearest, however far that is.

    Attributes:
        u: From the centre, in units of the usual length scale.
        scenarios: Those that are modelled: all, or of very many the harshest and busiest.
        place: (rows,): each row's scenario, as a position among those.
        pairs: The rows of each cheap call and of the true one at the same point, nearest first.
    """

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

        `pinned` rows are kept, however far they are. An infinite radius stands for the whole box.
        """
        self.ignored = ignored or {}
        self.evidence, self.centre, n = evidence, centre, evidence.domain.dimension
        self._radius = radius
        self._rank = self._weighted_distances(pinned)
        order = np.lexsort((evidence.level != evidence.truth, self._rank))
        order = order[evidence.level[order] <= evidence.truth]
        self._order = order if hidden is None else order[~hidden[order]]
        self.scenarios = self._modelled_scenarios()
        self.rows, candidates = self._choose_rows()
        self.level, self.y = evidence.level[self.rows], evidence.y[self.rows]
        self.place = np.searchsorted(self.scenarios, evidence.scenario[self.rows])
        moves = evidence.u[self.rows] - centre
        extent = float(np.sqrt((moves**2).sum(axis=1).mean())) or c.STENCIL_STEP
        self.length = min(c.LENGTH[0] * np.sqrt(n), c.LENGTH[1] * extent) / (
            3 if radius == np.inf else 1
        )
        self.u, self.amplitude = moves / self.length, float(np.log(self.length / extent))
        cheap = candidates[evidence.level[candidates] < evidence.truth]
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

    def _weighted_distances(self, pinned: Mask | None) -> Array:
        evidence = self.evidence
        distance = np.linalg.norm(evidence.u - self.centre, axis=1)
        rank = distance * np.where(evidence.level == evidence.truth, c.FULL_CALL_PULL, 1.0)
        rank[-3:] /= 10  # else a step that failed could be proposed again
        if pinned is not None and len(rank) > window_size(evidence):
            rank[pinned] = np.minimum(rank[pinned], np.sort(rank)[evidence.domain.dimension])
        return rank

    @cached_property
    def ranking(self) -> likeness.Ranking:
        return likeness.Ranking(self.evidence, self._order)

    @cached_property
    def likeness_by_values(self) -> Array:
        return likeness.by_values(self.evidence.problem, self.scenarios)

    def _usage(self, rows: Indices) -> Indices:
        """Count these rows in each scenario."""
        return np.bincount(self.evidence.scenario[rows], minlength=len(self.evidence.applies))

    def _modelled_scenarios(self) -> Indices:
        """Of too many, keep those called most, whose calls show the slopes, and the harshest."""
        usage = self._usage(self._order)
        if len(usage) <= c.MOST_SCENARIOS:
            return np.arange(len(usage))
        busiest = np.argsort(-usage, kind="stable")[: c.BUSIEST_SCENARIOS]
        ranks = self.ranking.harshness.copy()
        ranks[busiest[usage[busiest] > usage.min()]] = -1
        return np.sort(np.argsort(ranks, kind="stable")[: c.MOST_SCENARIOS])

    def unmodelled(self) -> list[str]:
        """Return a warning, if some scenarios are left out."""
        count = len(self.evidence.applies) - len(self.scenarios)
        return [f"The {count} mildest scenarios are not modelled."] if count else []

    def _choose_rows(self) -> tuple[Indices, Indices]:
        """Return the window's rows, and those from which they were taken.

        Each analysis has its own share, since each has its own outputs.
        """
        evidence = self.evidence
        order = self._order[np.isin(evidence.scenario[self._order], self.scenarios)]
        chosen, candidates = [], []
        for analysis in evidence.layout.analyses:
            own = order[evidence.has_run[analysis][order]]
            candidates.append(self._candidates(own[self._is_telling(own)]))
            near = self._near(candidates[-1])
            nearest = own[np.unique(evidence.scenario[own], return_index=True)[1]]
            chosen += [near, nearest, self._anchors(near, own)]
        return self._merged(chosen), self._merged([*candidates, *chosen])

    def _merged(self, sets: list[Indices]) -> Indices:
        """Rows that are spread over the whole box keep the order in which they were chosen."""
        rows = np.concatenate(sets)
        if self._radius < np.inf:
            return self._order[np.isin(self._order, rows)]
        return rows[np.sort(np.unique(rows, return_index=True)[1])]

    def _is_telling(self, rows: Indices) -> Mask:
        """Of a sweep's rows, mark those of the few scenarios that have been called most."""
        sites, scenarios = self.evidence.site[rows], self.evidence.scenario[rows]
        found = np.ones(len(rows), bool)
        if np.bincount(sites).max(initial=0) > c.ROWS_OF_A_POINT:
            keys = self.ranking.harshness[scenarios], -self._usage(rows)[scenarios], sites
            order = np.lexsort(keys)
            turn = np.arange(len(rows)) - np.searchsorted(sites[order], sites[order])
            found[order] = turn < c.ROWS_OF_A_POINT
        return found

    def _candidates(self, order: Indices) -> Indices:
        """Many cheap calls must not push out the true ones."""
        evidence, size = self.evidence, window_size(self.evidence)
        is_true = evidence.level == evidence.truth
        room = max(_CHEAP_SHARE * size, size - is_true[order].sum())
        if self._radius == np.inf:  # a few calls can stand for a crowd
            order = thinned(evidence, order, size)
        return order[is_true[order] | (np.cumsum(~is_true[order]) <= room)]

    def _near(self, order: Indices) -> Indices:
        """Return those within reach, but enough to show the slopes, and at least one true call."""
        evidence, n = self.evidence, self.evidence.domain.dimension
        within = int((self._rank[order] <= reach_of(self._radius, n)).sum())
        least = 2 * n + 2 + min(evidence.layout.size - 1, c.ROWS_OF_A_POINT)
        kept = order[: min(window_size(evidence), max(within, least))]
        is_true = evidence.level == evidence.truth
        return kept if is_true[kept].any() else np.append(kept, order[is_true[order]][:1])

    def _anchors(self, near: Indices, order: Indices) -> Indices:
        """Add a row to each scenario that has one near, or a slope would pass for its offset."""
        scenarios = self.evidence.scenario
        others = order[(self._usage(near)[scenarios[order]] == 1) & ~np.isin(order, near)]
        return others[np.unique(scenarios[others], return_index=True)[1]]

    def shares(self, column: int) -> Array:
        """(modelled,): of a mean. One that is not modelled hands its share to the most alike."""
        shares, own = self.evidence.means[column], self.ranking.signatures[:, column]
        applies = self.evidence.applies[self.scenarios, column]
        gaps = np.where(applies, abs(own[:, None] - own[self.scenarios]), np.inf)
        gaps[self.scenarios, np.arange(len(self.scenarios))] = -1.0
        return np.bincount(gaps.argmin(axis=1), shares, len(self.scenarios)).astype(float)

    def _spread(self, seeds: list[int]) -> Array:
        places = [self._place[seed] for seed in seeds if seed in self._place]
        return np.bincount(places, minlength=len(self._place)) / len(seeds)

    def overlap_with(self, seeds: list[int]) -> Array:
        """(rows,): the share of each row's noise that new calls with these seeds could repeat."""
        return self._shares @ self._spread(seeds)


def thinned(evidence: Evidence, order: Indices, size: int) -> Indices:
    """Return the rows in an order where each is as far as it can be from those before it."""
    places = np.column_stack([evidence.u, 0.1 * evidence.level])[order]
    gaps, chosen = np.full(len(order), np.inf), [0]
    while len(chosen) < min(size, len(order)):
        gaps = np.minimum(gaps, np.linalg.norm(places - places[chosen[-1]], axis=1))
        if gaps.max() < c.STENCIL_STEP / 4:
            break
        chosen.append(int(gaps.argmax()))
    return order[chosen[: len(order)]]
