"""How harsh a scenario is, and how alike two are: by their values, and by what they have given."""

import numpy as np

from fidctl.method.arrays import Array, Indices
from fidctl.method.problem import Problem
from fidctl.surrogates.evidence import Evidence


def standardized(table: Array) -> Array:
    """Each column, with a mean of 0 and a spread of 1. What is not known is taken as usual."""
    is_known = ~np.isnan(table)
    count = np.maximum(is_known.sum(axis=0), 1)
    moved = np.where(is_known, table - np.nansum(table, axis=0) / count, 0.0)
    spread = np.sqrt((moved**2).sum(axis=0) / count)
    size = np.nansum(abs(table), axis=0) / count
    return np.where(spread > 1e-9 * size, moved / np.where(spread > 0, spread, 1.0), 0.0)


def by_values(problem: Problem, scenarios: Indices) -> Array:
    """The mean over the keys of each one's likeness, so that their effects add up.

    Two numbers are alike if they are near, and two texts if they are equal.
    """
    tables = [dict(problem.scenarios[s].values) for s in scenarios]
    found = []
    for key in tables[0]:
        values = np.array([table[key] for table in tables], dtype=object)
        if len(set(values)) == 1:
            continue
        if any(isinstance(value, str) for value in values):
            found.append((values[:, None] == values).astype(float))
        else:
            z = standardized(values.astype(float)[:, None])[:, 0]
            found.append(np.exp(-((z[:, None] - z) ** 2) / 2))
    return np.mean(found, axis=0) if found else np.eye(len(scenarios))


def by_outputs(signatures: Array, columns: list[int]) -> Array:
    """`signatures` are standardized (scenarios, columns). These columns count as much as all."""

    def distances(z: Array) -> Array:
        z = z[:, z.any(axis=0)]
        sizes = (z**2).sum(axis=1)
        return np.maximum(sizes[:, None] + sizes - 2 * z @ z.T, 0.0) / max(z.shape[1], 1)

    return np.exp(-(distances(signatures) + distances(signatures[:, columns])) / 4)


class Ranking:
    """What the rows in `order`, the nearest first, say of every scenario.

    Attributes:
        signatures: (scenarios, columns): standardized outputs, at one point where possible.
        harshness: (scenarios,): 0 for one that is some output's worst, and then higher.
    """

    def __init__(self, evidence: Evidence, order: Indices) -> None:
        self._evidence = evidence
        sizes = np.bincount(evidence.site)[evidence.site[order]]
        fullest_first = order[np.argsort(-sizes, kind="stable")]
        self.signatures = standardized(self._first_values(fullest_first)[:, :-1])
        self.harshness = self._ranks(self._first_values(order))

    def _first_values(self, order: Indices) -> Array:
        """(scenarios, columns): the first that each has among these rows."""
        evidence = self._evidence
        found = np.full(evidence.applies.shape, np.nan)
        for j, column in enumerate(evidence.y[order].T):
            rows = order[~np.isnan(column)]
            scenarios, first = np.unique(evidence.scenario[rows], return_index=True)
            found[scenarios, j] = evidence.y[rows[first], j]
        return found

    def _ranks(self, values: Array) -> Array:
        """Return each scenario's best rank, from the worst down, among the outputs that vary."""
        badness = np.nan_to_num(self._evidence.badness(values), nan=-np.inf)
        badness = badness[:, np.append(self.signatures.any(axis=0), (values[:, -1] > 0).any())]
        ranks = np.argsort(np.argsort(-badness, axis=0, kind="stable"), axis=0)
        ranks = np.where(np.isfinite(badness), ranks, len(values))
        return ranks.min(axis=1, initial=len(values))
