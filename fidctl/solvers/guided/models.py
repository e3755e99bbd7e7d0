"""A local model of each output, of the kind that its record calls for."""

from dataclasses import dataclass

import numpy as np

from fidctl.policies.threshold import agree
from fidctl.solvers.guided.acquisition import Beliefs
from fidctl.solvers.guided.regression import Array, Model, fit

_LOST = -1  # the column of a made-up constraint: the call did not give all its outputs


@dataclass(frozen=True)
class Evidence:
    """Trial points near the centre, which is the first. Columns: objective, then constraints."""

    u: Array
    true: Array  # NaN where there is no value
    cheap: Array
    feasible: bool  # whether the centre is


class Models:
    def __init__(self, evidence: Evidence, slopes: Array) -> None:
        self._evidence, self._slopes = evidence, slopes
        self._size = evidence.u.shape[1]
        # What costs much is usually there because a constraint needs it.
        price = np.abs(slopes[0]) / (np.abs(slopes[0]).max() or 1.0)
        self._shape = (0.25 + price) ** 2 if price.any() else np.ones(self._size)
        self.settled: list[int] = []  # constraints that a look decides, and that the centre meets
        true = evidence.true
        fitted = [(j, model) for j in range(true.shape[1]) if (model := self._fit(j))]
        lost = np.isnan(true[:, ~np.isnan(true[0])]).sum(axis=1) > 0
        if lost.any():
            data = evidence.u, np.zeros(len(lost)), lost.astype(float), ~lost
            fitted.append((_LOST, fit(*data, 0.0, self._shape)))
        self.columns = [column for column, _ in fitted]
        self._models = [model for _, model in fitted]
        self.links = np.array([model.mean[-1] for model in self._models])
        self.exact_objective = not self._models[0].relevance.any()

    def _certain(self, value: float, link: float) -> Model:
        n = self._size
        return Model(np.array([value, *[0.0] * n, link]), np.zeros((n + 2, n + 2)), np.zeros(n))

    def _fit(self, column: int) -> Model | None:
        evidence = self._evidence
        true, cheap = evidence.true[:, column], evidence.cheap[:, column]
        known = ~np.isnan(true)
        paired = known & ~np.isnan(cheap)
        if column == 0 and not evidence.feasible:
            return self._certain(0.0, 0.0)
        if not known[0]:
            return None
        if paired[0] and agree(cheap[paired], true[paired]):
            if column == 0 or true[0] > 0:
                return self._certain(true[0], 1.0)
            self.settled.append(column)
            return None
        if column and not true[known].any():
            return None
        link, rows = (1.0, paired) if paired[0] else (0.0, known)
        if column == 0 and paired[0] and true[0] * cheap[0] > 0:
            link = 1.0 if 0.1 < true[0] / cheap[0] < 10 else true[0] / cheap[0]
        u, change, y = evidence.u[rows], np.nan_to_num(cheap - cheap[0])[rows], true[rows]
        shape = self._shape if column else np.ones(self._size)
        clipped = column > 0 and y.min() == 0  # it reads 0 wherever it holds
        return fit(u, change, y, clipped & (y == 0), link, shape)

    def beliefs(self, curvature: Array, radius: Array) -> Beliefs:
        """The models, with each one's cheap feature replaced by its linear prediction."""
        n, evidence = self._size, self._evidence
        means, covariances, floors = [], [], []
        for column, model in zip(self.columns, self._models, strict=True):
            slope = np.zeros(n) if column == _LOST else self._slopes[column]
            fold = np.vstack([np.eye(n + 1), np.concatenate([[0.0], slope])])
            mean = model.mean @ fold
            swing = float(np.linalg.norm(mean[1:] * radius))
            # A violation that a look decides is softened, so that reducing it scores.
            softness = 0.5 if column > 0 and not model.relevance.any() else 0.003
            means.append(mean)
            covariances.append(fold.T @ model.covariance @ fold)
            floors.append(softness * swing or 1e-9 + abs(mean[0]) / 100)
        means[0][0] -= evidence.true[0, 0] if evidence.feasible else 0.0
        return Beliefs(
            np.array(means),
            np.array(covariances),
            np.array([model.relevance for model in self._models]),
            np.array(floors),
            curvature * max(self.links[0], 0.0),
            evidence.feasible,
        )

    def blame(self, u: Array, true: Array) -> Array:
        """Each variable's likely share, from 0 to 1, in why the move `u` lost."""
        pairs = zip(self.columns, self._models, strict=True)
        parts = [model.relevance * u**2 for j, model in pairs if j > 0 and true[j] > 0]
        shares = [part / part.max() for part in parts if part.any()]
        share = np.sum(shares, axis=0) if shares else u**2
        return share / (share.max() or 1.0)
