"""The rows that the models of scenarios are fitted to."""

import numpy as np

from fidctl.method.arrays import Array, Indices, Mask
from fidctl.method.problem import Point
from fidctl.surrogates import constants as c
from fidctl.surrogates.scenarios import likeness
from fidctl.surrogates.scenarios.evidence import ScenarioEvidence
from fidctl.surrogates.window import Window, reach_of, thinned, window_size, without_a_flood


class ScenarioWindow(Window):
    """Each modelled scenario keeps its nearest row, however far that is.

    Attributes:
        scenarios: Those that are modelled: all, or of very many the harshest and busiest.
        place: (rows,): each row's scenario, as a position among those.
        signatures: (all scenarios, columns): standardized outputs, at one point where possible.
        harshness: (all scenarios,): 0 for one that is some output's worst, and then higher.
    """

    evidence: ScenarioEvidence

    def _chosen(self, order: Indices, rank: Array, radius: float) -> Indices:
        evidence = self.evidence
        order = order[evidence.level[order] < evidence.top]
        self.signatures = likeness.standardized(self._fullest_table(order))
        self.harshness = self._ranks(self._nearest_values(order))
        self.scenarios = self._modelled(order)
        order = order[np.isin(evidence.scenario[order], self.scenarios)]
        is_kept = np.zeros(len(evidence.rows), bool)
        for analysis in evidence.layout.analyses:
            own = order[evidence.given_by(analysis)[order]]
            is_kept[own[np.unique(evidence.scenario[own], return_index=True)[1]]] = True
            near = self._near(own[self._is_telling(own)], rank, radius)
            is_kept[near] = True
            is_kept[self._anchors(near, own)] = True
        rows = order[is_kept[order]] if is_kept.any() else order[:1]
        self.place = np.searchsorted(self.scenarios, evidence.scenario[rows])
        self.by_values = likeness.by_values(evidence.problem, self.scenarios)
        return rows

    def _modelled(self, order: Indices) -> Indices:
        """The harshest; but first those called most, whose calls alone may show the slopes."""
        usage = np.bincount(self.evidence.scenario[order], minlength=len(self.harshness))
        busiest = np.argsort(-usage, kind="stable")[: c.BUSIEST_SCENARIOS]
        ranks = self.harshness.copy()
        ranks[busiest[usage[busiest] > usage.min()]] = -1
        return np.sort(np.argsort(ranks, kind="stable")[: c.MOST_SCENARIOS])

    def _near(self, order: Indices, rank: Array, radius: float) -> Indices:
        evidence, size = self.evidence, window_size(self.evidence)
        if radius == np.inf:
            return thinned(evidence, order, size) if len(order) else order
        n = evidence.domain.dimension
        is_true = np.isin(np.arange(len(rank)), order) & (evidence.level == evidence.truth)
        order = without_a_flood(order, is_true, size)
        near = int((rank[order] <= reach_of(radius, n)).sum())
        return order[: min(size, max(near, 2 * n + 2 + c.ROWS_OF_A_POINT))]

    def _anchors(self, near: Indices, order: Indices) -> Indices:
        """A second row of each scenario that has one near, or a slope would pass for its offset."""
        scenarios = self.evidence.scenario
        counts = np.bincount(scenarios[near], minlength=len(self.harshness))
        others = order[(counts[scenarios[order]] == 1) & ~np.isin(order, near)]
        return others[np.unique(scenarios[others], return_index=True)[1]]

    def _is_telling(self, rows: Indices) -> Mask:
        """Of a sweep's rows, those of the scenarios that have been called most."""
        evidence = self.evidence
        usage = np.bincount(evidence.scenario[rows], minlength=len(self.harshness))
        scenarios = evidence.scenario[rows]
        found, counts = np.zeros(len(rows), bool), dict[tuple[Point, int], int]()
        for k in np.lexsort((self.harshness[scenarios], -usage[scenarios])).tolist():
            row = evidence.rows[rows[k]]
            counts[row.x, row.level] = counts.get((row.x, row.level), 0) + 1
            found[k] = counts[row.x, row.level] <= c.ROWS_OF_A_POINT
        return found

    def _nearest_values(self, order: Indices) -> Array:
        """(all scenarios, columns): the first that each has among these rows."""
        evidence = self.evidence
        found = np.full(evidence.applies.shape, np.nan)
        for j, column in enumerate(evidence.y[order].T):
            rows = order[~np.isnan(column)]
            scenarios, first = np.unique(evidence.scenario[rows], return_index=True)
            found[scenarios, j] = evidence.y[rows[first], j]
        return found

    def _fullest_table(self, order: Indices) -> Array:
        """For each column, its values at the nearest of the points that have had most scenarios."""
        members = self.evidence.members
        sizes = [len(members[row.x, row.level]) for row in (self.evidence.rows[k] for k in order)]
        return self._nearest_values(order[np.argsort(-np.array(sizes), kind="stable")])[:, :-1]

    def _ranks(self, values: Array) -> Array:
        """Each scenario's best rank, from the worst down, among the outputs that vary."""
        badness = np.nan_to_num(self.evidence.badness(values), nan=-np.inf)
        badness = badness[:, np.append(self.signatures.any(axis=0), (values[:, -1] > 0).any())]
        ranks = np.argsort(np.argsort(-badness, axis=0, kind="stable"), axis=0)
        ranks = np.where(np.isfinite(badness), ranks, len(values))
        return ranks.min(axis=1, initial=len(values))

    def shares(self, column: int) -> Array:
        """(modelled,): of a mean. One that is not modelled hands its share to the most alike."""
        shares, own = self.evidence.means[column], self.signatures[:, column]
        applies = self.evidence.applies[self.scenarios, column]
        gaps = np.where(applies, abs(own[:, None] - own[self.scenarios]), np.inf)
        gaps[self.scenarios, np.arange(len(self.scenarios))] = -1.0
        return np.bincount(gaps.argmin(axis=1), shares, len(self.scenarios)).astype(float)
