"""Turn what is known around the best point into candidates, ranked by expected gain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided.acquisition import Beliefs, best_move
from fidctl.solvers.guided.axes import Axes
from fidctl.solvers.guided.looks import NEGLIGIBLE_SWEEP, Looks
from fidctl.solvers.guided.models import Evidence, Models
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.regression import Array

REPAIRS = 6  # times a move is corrected after a look shows that it breaks a cheap constraint
DARING = 0.25  # in standard deviations: how far a drawn slope strays from its mean
DOUBT = 0.3  # the weight of the models' opinion in the score of a move along axes


@dataclass(frozen=True, order=True)
class Candidate:
    score: float  # the logarithm of the expected gain
    x: Point
    along_axes: bool


class Planner:
    def __init__(
        self, region: Region, looks: Looks, evidence: Evidence, rng: np.random.Generator
    ) -> None:
        self._region, self._looks, self._rng = region, looks, rng
        self._looking = looks.fidelity is not None
        self._abundant = self._looking and looks.sweep_cost <= NEGLIGIBLE_SWEEP
        if self._looking:
            self._slopes, curvature = looks.slopes(region)
        else:
            self._slopes = np.zeros((evidence.true.shape[1], region.size))
            curvature = np.zeros(region.size)
        self._here = evidence.cheap[0]
        # The cheap constraints as planes, which the looks that break them correct.
        self._rows, self._offsets = self._slopes.copy(), self._here.copy()
        self.models = Models(evidence, self._slopes)
        self._beliefs = self.models.beliefs(curvature, region.radius)

    def combined(self, count: int) -> list[Candidate]:
        """Moves of all the variables at once, scored by the models."""
        region, beliefs, rng = self._region, self._beliefs, self._rng
        spread = np.sqrt(np.maximum(np.einsum("kii->ki", beliefs.covariance)[:, 1:], 0))
        repairs = []
        for attempt in range(count + self._abundant):
            # A draw from the beliefs tries variables that their means would leave alone.
            daring = DARING if attempt or rng.random() < 0.5 else 0.0
            mean = beliefs.mean.copy()
            mean[:, 1:] += daring * spread * rng.standard_normal(spread.shape)
            downhill = rng.uniform(-0.5, 0.5, region.size) - np.sign(mean[0, 1:])
            guess = 0.3 * region.radius * downhill
            repairs.append(self._repairing(replace(beliefs, mean=mean), guess))
        found = []
        for first in range(0, len(repairs), count):  # `count` at a time, to keep the workers busy
            latest: dict[Iterator[Point], Point] = {}
            while moved := {r: x for r in repairs[first : first + count] if (x := next(r, None))}:
                self._looks.fetch(list(moved.values()))
                latest |= moved
            found += [Candidate(self._score(x), x, along_axes=False) for x in latest.values()]
        return found

    def along(self, axes: Axes, count: int) -> list[Candidate]:
        """Moves along axes, scored by their record and, less, by the models."""
        found, region = [], self._region
        if not (self._looking and self._beliefs.seeks_gain):
            return []
        moves = axes.moves(region, self._beliefs.mean[0, 1:], count + 3 * self._abundant)
        self._looks.fetch([region.point(u) for u in moves])
        for u in moves:
            x = region.point(u)
            by_models = self._score(x)
            gain = self.models.links[0] * (self._here[0] - self._looks.at([x])[0, 0])
            if by_models == -np.inf or not gain > 0:
                axes.blocked(u)
                continue
            # A linear model cannot rule a bold move out, but it can make it less likely.
            by_record = np.log(gain * axes.chance(u))
            doubt = DOUBT * max(min(by_models - by_record, 0.0), -6.0)
            found.append(Candidate(by_record + doubt, x, along_axes=True))
        return found

    def _repairing(self, beliefs: Beliefs, u: Array) -> Iterator[Point]:
        """The best move, then corrections until a look shows one meeting the cheap constraints."""
        region, hard = self._region, self.models.settled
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
            yield x
            if not self._looking:
                return
            u, seen = region.moves([x])[0], self._looks.at([x])[0]
            if self._passes(seen):
                return
            broken = [j for j in hard if seen[j] > 0]
            flat = [j for j in broken if not self._rows[j].any()]
            if flat and self._abundant:
                self._rows[flat] = self._looks.slopes_at(region, u)[flat]
            if cuts := [j for j in broken if self._rows[j].any()]:
                self._offsets[cuts] = 1.1 * seen[cuts] - self._rows[cuts] @ u
            else:
                low, high = np.maximum(low, -np.abs(u) / 2), np.minimum(high, np.abs(u) / 2)
        yield region.point(u / 2)

    def _passes(self, seen: Array) -> bool:
        vanished = (np.isnan(seen) & ~np.isnan(self._here)).any()
        return not (vanished or (seen[self.models.settled] > 0).any())

    def _score(self, x: Point) -> float:
        u = self._region.moves([x])[0]
        if not self._looking:
            return self._beliefs.score(u)[0]
        seen = self._looks.at([x])[0]
        no_gain = (
            self._beliefs.seeks_gain and self.models.exact_objective and seen[0] >= self._here[0]
        )
        if no_gain or not self._passes(seen):
            return -np.inf
        surprise = np.nan_to_num(seen - self._here - self._slopes @ u)
        correction = self.models.links * surprise[self.models.columns]
        correction[0] -= self._beliefs.curvature @ u**2 / 2
        return self._beliefs.score(u, correction)[0]
