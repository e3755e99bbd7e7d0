"""The models of all the outputs around the centre, and what they say of a point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.readings import read_outputs
from fidctl.solvers.guided.state import State
from fidctl.solvers.guided.surrogate import Surrogate


@dataclass(frozen=True)
class Outlook:
    """For some points. Row 0 of `mean` and `sd` is the objective's, and the others the limits'."""

    points: list[Point]
    mean: Array  # (outputs, points)
    sd: Array
    merit: Array  # (points,): the objective plus weighted violations; lower is better
    log_chance: Array  # (points,): of being feasible
    log_unseen: Array  # (points,): of passing the constraints that give no slope

    def log_beats(self, value: float) -> Array:
        """The chance of being feasible with an objective below `value`."""
        return self.log_chance + log_ndtr(self._gap(value))

    def log_expected_gain(self, value: float) -> Array:
        """Constrained expected improvement on `value` (Schonlau et al., 1998)."""
        z = self._gap(value)
        hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        gain = np.where(z > 8, value - self.mean[0], self.sd[0] * (z + hazard))
        return self.log_beats(value) + np.log(np.maximum(gain, 1e-300))

    def _gap(self, value: float) -> Array:
        return np.clip((value - self.mean[0]) / np.maximum(self.sd[0], 1e-100), -1e3, 1e3)


class Models:
    """Coordinates `u` are from `origin`, the centre when the models were fitted."""

    def __init__(self, evidence: Evidence, state: State) -> None:
        self.evidence, self.space, self._state = evidence, evidence.space, state
        self.origin = evidence.u[evidence.place(state.centre)].copy()
        distance = np.linalg.norm(evidence.u - self.origin, axis=1)
        # The latest calls are always among the data, or a step that failed could be taken again.
        latest = [evidence.index[p.x] for p in state.open if p.x in evidence.index]
        distance[[*latest, *range(len(distance))[-c.LATEST :]]] *= c.LATEST_PULL
        self.near = _nearest(distance, evidence.called[:, evidence.top])
        self._rows = {k: row for row, k in enumerate(self.near.tolist())}
        u, distance = evidence.u[self.near] - self.origin, distance[self.near]
        readings = [r for r in read_outputs(evidence, self.near) if not np.isnan(r.values).all()]
        ending = state.settled is not None or state.radius < c.CHECK_RADIUS
        reach = ending * c.LOCAL * state.radius * np.sqrt(u.shape[1]) or np.inf
        period = 1 + self.space.dimension * len(readings) // c.TUNED_PER_STEP
        self.objective: Surrogate | None = None
        self.limits: list[Surrogate] = []
        self._predicted: dict[tuple[Point, ...], list[tuple[Array, Array]]] = {}
        for k, reading in enumerate(readings):
            lengths = self._by_price if reading.kind != "smooth" else np.zeros(u.shape[1])
            retune = (state.steps + k) % period == 0
            model = Surrogate(
                reading, u, distance, reach, state.fits.get(reading.key), retune, lengths
            )
            state.fits[reading.key] = model.fit
            if reading.upper == np.inf:
                self.objective = model
            elif not model.flat or model.excess(np.zeros(1)).any():
                self.limits.append(model)

    @cached_property
    def _by_price(self) -> Array:
        """Prior length scales: what costs much is usually there because a constraint needs it."""
        price = np.zeros(self.space.dimension)
        if self.objective:
            price = np.abs(self.objective.with_slopes(price)[2])
        lengths = -np.log(c.LEAST_SLOPE + price / (price.max() or 1.0))
        return lengths - lengths.mean()

    @property
    def all(self) -> list[Surrogate]:
        return [*filter(None, [self.objective]), *self.limits]

    @property
    def patience(self) -> float:
        """The failed steps that these models need to learn from."""
        return c.SHRINK_STEPS[0] + c.SHRINK_STEPS[1] * self.space.size

    def encode(self, points: list[Point]) -> Array:
        return self.space.encode(points) - self.origin

    def decode(self, u: Array, like: Point) -> Point:
        return self.space.decode(u + self.origin, like)

    def weight(self, limit: Surrogate) -> float:
        """In the merit function. Too light a weight would leave the centre outside a limit."""
        severity = max(c.SEVERITY[0] / self._state.allowance, 1.0) ** c.SEVERITY[1]
        own = severity * self._state.weights.get(limit.key, c.LEAST_WEIGHT)
        return c.PENALTY if limit.opaque else own

    def _predictions(self, points: list[Point]) -> list[tuple[Array, Array]]:
        """The mean and the deviation of each output. A step asks for the same points many times."""
        if (key := tuple(points)) not in self._predicted:
            u, index = self.encode(points), self.evidence.index
            rows = np.array([self._rows.get(index.get(x, -1), -1) for x in points], dtype=np.int64)
            nothing = [] if self.objective else [(np.zeros(len(points)),) * 2]
            self._predicted[key] = nothing + [model.at_known(rows, u) for model in self.all]
        return self._predicted[key]

    def outlook(self, points: list[Point], caution: float = 1.0) -> Outlook:
        found = self._predictions(points)
        merit = found[0][0].copy()
        log_chance, log_unseen = np.zeros((2, len(points)))
        for limit, (mean, sd) in zip(self.limits, found[1:], strict=True):
            merit += self.weight(limit) * limit.excess(mean)
            log_chance += (chance := limit.log_chance(mean, caution * sd))
            log_unseen += chance * limit.opaque
        mean, sd = np.moveaxis(np.array(found), 1, 0)
        return Outlook(points, mean, sd, merit, log_chance, log_unseen)

    def incumbent(self) -> float | None:
        """The best confirmed objective, in the model's units."""
        best = self.evidence.best()
        if best is None or self.objective is None:
            return None
        return float(self.objective.scaled(self.evidence.y[best, self.evidence.top, :1])[0])

    def objective_unit(self, at: float) -> float:
        """What a unit of the model is worth in the objective's own, at this value."""
        return self.in_objective_units(1e-6, at) / 1e-6

    def in_objective_units(self, gain: float, at: float) -> float:
        if self.objective is None:
            return 0.0
        return self.objective.unscaled(at) - self.objective.unscaled(at - gain)


def _nearest(distance: Array, full: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Enough points for any model's window, whichever levels it can use."""
    order = np.argsort(distance, kind="stable")
    wanted = np.arange(len(order)) < 2 * c.WINDOW[2]
    wanted |= full[order] & (np.cumsum(full[order]) <= 2 * c.WINDOW[2])
    return order[wanted]
