"""Turn what is known around the best point into candidates, ranked by expected gain."""

from dataclasses import dataclass, replace

import numpy as np

from fidctl.policies.threshold import agree
from fidctl.problem import Point
from fidctl.solvers.guided.acquisition import Beliefs, best_move
from fidctl.solvers.guided.axes import Axes
from fidctl.solvers.guided.looks import NEGLIGIBLE_SWEEP, Looks
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.regression import Array, Model, fit

REPAIRS = 6  # times a move is corrected after a look shows that it breaks a cheap constraint
import os

T = lambda k, d: float(os.environ.get("T_" + k, d))


@dataclass(frozen=True)
class Evidence:
    """Trial points near the centre, which is the first. Columns: objective, then constraints."""

    points: list[Point]
    true: Array  # NaN where there is no value
    cheap: Array


@dataclass(frozen=True, order=True)
class Candidate:
    score: float  # the logarithm of the expected gain
    x: Point
    along_axes: bool


class Planner:
    def __init__(
        self, region: Region, looks: Looks, evidence: Evidence, feasible: bool, roughness: float
    ) -> None:
        self._region, self._looks, self._roughness = region, looks, roughness
        true, cheap = evidence.true, evidence.cheap
        self._looking = looks.worthwhile(cheap, true)
        if self._looking:
            self._slopes, curvature = looks.slopes(region)
        else:
            cheap = np.full_like(cheap, np.nan)
            self._slopes, curvature = np.zeros((true.shape[1], region.size)), np.zeros(region.size)
        self._abundant = self._looking and looks.sweep_cost <= NEGLIGIBLE_SWEEP
        self._here = cheap[0]
        # The cheap constraints as planes, which the looks that break them correct.
        self._rows, self._offsets = self._slopes.copy(), self._here.copy()
        self._u = region.moves(evidence.points)
        # What costs much is usually there because a constraint needs it.
        price = np.abs(self._slopes[0]) / (np.abs(self._slopes[0]).max() or 1.0)
        self._shape = (T("BASE", 0.25) + price) ** 2 if price.any() else np.ones(region.size)

        self._hard: list[int] = []  # constraints that a look settles, and that the centre meets
        self._models: dict[int, Model] = {}
        for column in range(true.shape[1]):
            self._add_model(column, true[:, column], cheap[:, column], feasible)
        lost = np.isnan(true[:, ~np.isnan(true[0])]).any(axis=1)
        if lost.any():  # crashes and runaway calls count as one more constraint
            nothing = np.zeros(len(lost))
            self._models[-1] = fit(
                self._u, nothing, lost.astype(float), 0.0, self._shape, roughness, True
            )
        self._beliefs = self._fold(curvature, true[0, 0], feasible)

    def _add_model(self, column: int, true: Array, cheap: Array, feasible: bool) -> None:
        n, known = self._region.size, ~np.isnan(true)
        paired = known & ~np.isnan(cheap)
        if not known[0] or (column == 0 and not feasible):
            if column == 0:
                self._models[0] = Model(np.zeros(n + 2), np.zeros((n + 2, n + 2)), np.zeros(n))
        elif paired[0] and agree(cheap[paired], true[paired]):
            if column and true[0] <= 0:
                self._hard.append(column)
            else:
                mean = np.concatenate([true[:1], np.zeros(n), [1.0]])
                self._models[column] = Model(mean, np.zeros((n + 2, n + 2)), np.zeros(n))
        elif column == 0 or true[known].any():
            link, rows = (1.0, paired) if paired[0] else (0.0, known)
            if column == 0 and paired[0] and true[0] * cheap[0] > 0:
                link = true[0] / cheap[0] if not 0.1 < true[0] / cheap[0] < 10 else 1.0
            change = np.nan_to_num(cheap - cheap[0])[rows]
            clipped = column > 0 and true[rows].min() == 0 < true[rows].max()
            shape = self._shape if column else np.ones(n)
            self._models[column] = fit(
                self._u[rows],
                change,
                true[rows],
                link,
                shape,
                self._roughness * T("RF", 1),
                clipped,
            )

    def _fold(self, curvature: Array, best: float, feasible: bool) -> Beliefs:
        """Replace each model's cheap feature by its linear prediction."""
        n, radius = self._region.size, self._region.radius
        means, covariances, floors = [], [], []
        for column, model in self._models.items():
            slope = self._slopes[column] if column >= 0 else np.zeros(n)
            fold = np.vstack([np.eye(n + 1), np.concatenate([[0.0], slope])])
            means.append(model.mean @ fold)
            covariances.append(fold.T @ model.covariance @ fold)
            swing = np.linalg.norm(means[-1][1:] * radius)
            exact_violation = column > 0 and not model.relevance.any()
            floors.append(
                (0.5 if exact_violation else 0.003) * swing or 1e-9 + abs(means[-1][0]) / 99
            )
        means[0][0] -= best if feasible else 0.0
        relevance = np.array([model.relevance for model in self._models.values()])
        bend = curvature * max(self._models[0].mean[-1], 0.0)
        return Beliefs(
            np.array(means),
            np.array(covariances),
            relevance,
            np.array(floors),
            bend,
            self._roughness,
            feasible,
        )

    def combined(self, rng: np.random.Generator, count: int) -> list[Candidate]:
        """Moves of all the variables at once, scored by the models."""
        region, beliefs = self._region, self._beliefs
        spread = np.sqrt(np.maximum(np.einsum("kii->ki", beliefs.covariance)[:, 1:], 0))
        found = []
        for attempt in range(count + self._abundant):
            # A draw from the beliefs tries variables that their means would leave alone.
            daring = T("DARE", 0.5) if attempt or rng.random() < 0.5 else 0.0
            mean = beliefs.mean.copy()
            mean[:, 1:] += daring * spread * rng.standard_normal(spread.shape)
            downhill = rng.uniform(-0.5, 0.5, region.size) - np.sign(mean[0, 1:])
            x = self._repaired(replace(beliefs, mean=mean), 0.3 * region.radius * downhill)
            found.append(Candidate(self._score(x), x, along_axes=False))
        return found

    def along(self, axes: Axes, count: int) -> list[Candidate]:
        """Moves along axes, scored by their record and, less, by the models."""
        found, region = [], self._region
        if not (self._looking and self._beliefs.seeks_gain):
            return []
        slope = self._beliefs.mean[0, 1:]
        for u in axes.moves(region, slope, count + 3 * self._abundant):
            x = region.point(u)
            by_models = self._score(x)
            gain = self._models[0].mean[-1] * (self._here[0] - self._looks.at([x])[0, 0])
            if by_models == -np.inf or not gain > 0:
                axes.blocked(u)
                continue
            # A linear model cannot rule a bold move out, but it can make it less likely.
            by_record = np.log(gain * axes.chance(u))
            doubt = T("DOUBT", 0.3) * max(min(by_models - by_record, 0.0), -6.0)
            found.append(Candidate(by_record + doubt, x, along_axes=True))
        return found

    def _repaired(self, beliefs: Beliefs, u: Array) -> Point:
        """The best move, corrected until a look shows it meeting the cheap constraints."""
        region, hard = self._region, self._hard
        low, high = region.box()
        for attempt in range(REPAIRS):
            rows, offsets = self._rows[hard], self._offsets[hard]
            if attempt < 2:
                margin = 0.01 * np.linalg.norm(rows * region.radius, axis=1)
                bounds = -offsets - np.minimum(margin, np.maximum(-offsets / 2, margin / 10))
                u = best_move(beliefs, (low, high), rows, bounds, u)
            else:  # the shortest way back, overshooting more each time
                excess = np.maximum(rows @ u + offsets, 0)
                room = np.where((u <= low) | (u >= high), 0.5, 1.0) * (high - low)
                back = np.linalg.lstsq((rows * room)[excess > 0], excess[excess > 0])[0]
                u = np.clip(u - 0.7 * attempt * room * back, low, high)
            x = region.point(u)
            if not self._looking:
                return x
            u, seen = region.moves([x])[0], self._looks.at([x])[0]
            if self._passes(seen):
                return x
            broken = [j for j in hard if seen[j] > 0]
            flat = [j for j in broken if not self._rows[j].any()]
            if flat and self._abundant:
                self._rows[flat] = self._looks.slopes_at(region, u)[flat]
            if cuts := [j for j in broken if self._rows[j].any()]:
                self._offsets[cuts] = 1.1 * seen[cuts] - self._rows[cuts] @ u
            else:
                low, high = np.maximum(low, -np.abs(u) / 2), np.minimum(high, np.abs(u) / 2)
        return region.point(u / 2)

    def _passes(self, seen: Array) -> bool:
        return not ((np.isnan(seen) & ~np.isnan(self._here)).any() or (seen[self._hard] > 0).any())

    def _score(self, x: Point) -> float:
        u = self._region.moves([x])[0]
        if not self._looking:
            return self._beliefs.score(u)[0]
        seen = self._looks.at([x])[0]
        if not self._passes(seen):
            return -np.inf
        surprise = np.nan_to_num(seen - self._here - self._slopes @ u)
        correction = np.array([m.mean[-1] * surprise[j] for j, m in self._models.items()])
        correction[0] -= self._beliefs.curvature @ u**2 / 2
        objective_exact = self._beliefs.seeks_gain and not self._models[0].relevance.any()
        if objective_exact and seen[0] >= self._here[0]:
            return -np.inf
        return self._beliefs.score(u, correction)[0]

    def blame(self, u: Array, true: Array) -> Array:
        """Each variable's likely share, from 0 to 1, in why the move `u` lost."""
        culprits = [m for j, m in self._models.items() if j > 0 and true[j] > 0]
        shares = [m.relevance * u**2 for m in culprits if (m.relevance * u**2).any()]
        share = sum((s / s.max() for s in shares), np.zeros(len(u))) if shares else u**2
        return share / (share.max() or 1.0)
