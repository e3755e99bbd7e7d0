"""What the record says of single points: the values that were run, or else the models' own."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fidctl.errors import InputError
from fidctl.method.arrays import Array
from fidctl.method.calls import Call, Key
from fidctl.method.problem import Outputs, Point, Problem
from fidctl.method.scenarios.sweep import Sweeps, as_outputs
from fidctl.surrogates.prediction import Estimate, Neighbourhood, Predictor
from fidctl.surrogates.validation import Quality

FAR = 0.2  # of a range, from every call
_FAR_OUTSIDE = 0.1  # likewise, beyond the calls on one side: models extrapolate worse
MAY_FAIL = "The nearest call failed, so the simulator may give no result here."
_UNEXPLORED = 1e-3  # of a range, in a direction in which the calls do not differ
_LEAST_REACH = 0.01
_SHARED = 0.3  # of a window's extent, within which its models serve another point too


@dataclass(frozen=True)
class Value:
    mean: float
    deviation: float = 0.0
    low: float | None = None  # None for a value that was run
    high: float | None = None

    @property
    def was_run(self) -> bool:
        return self.low is None

    @property
    def interval(self) -> tuple[float, float]:
        if self.low is None or self.high is None:
            return self.mean, self.mean
        return self.low, self.high


@dataclass(frozen=True)
class Prediction:
    """It has the outputs by name. One that no call has given is left out."""

    x: Point
    outputs: dict[str, Value]  # over all scenarios
    scenarios: dict[str, dict[str, Value]]
    qualities: dict[str, Quality]
    distance: float  # from the nearest call, in ranges
    is_far: bool
    warnings: list[str] = field(default_factory=list)


def _value(estimate: Estimate, k: int) -> Value:
    parts = (estimate.mean, estimate.deviation, estimate.low, estimate.high)
    return Value(*(float(part[k]) for part in parts))


class Answering:
    def __init__(
        self, problem: Problem, calls: Sequence[Call], distrusted: Collection[float] = ()
    ) -> None:
        self._problem = problem
        self.predictor = Predictor(problem, calls, distrusted)
        if not len(self.predictor.rows):
            raise InputError(
                "The folder has no result of this simulator to predict from. Use fidctl run, or "
                "fidctl try."
            )
        self._evidence = self.predictor.evidence
        self._u = self._evidence.u[self.predictor.rows]
        full = [call for call in calls if call.fidelity == 1 and call.binding and call.ok]
        self._full = [] if problem.noisy else full
        moves = self._u - self._u[0]
        sizes, directions = np.linalg.svd(moves, full_matrices=False)[1:]
        self._explored = directions[sizes > _UNEXPLORED / 10]

    def predictions(self, points: Sequence[Point]) -> list[Prediction]:
        found: dict[Point, Prediction] = {}
        while waiting := [x for x in dict.fromkeys(points) if x not in found]:
            u = self._evidence.domain.encode(waiting)
            reach = max(self._distance(u[0]), _LEAST_REACH)
            around = self.predictor.around(waiting[0], reach)
            window = around.models.window
            holds_all = len(window.rows) >= len(self._u)
            extent = np.sqrt((window.u**2).sum(axis=1).mean()) * window.length
            is_served = holds_all | (np.linalg.norm(u - u[0], axis=1) <= _SHARED * extent)
            served = [x for x, serves in zip(waiting, is_served, strict=True) if serves]
            found |= zip(served, self._from(around, served), strict=True)
        return [found[x] for x in points]

    def _distance(self, u: Array) -> float:
        return float(np.linalg.norm(self._u - u, axis=1).min())

    def _from(self, around: Neighbourhood, points: list[Point]) -> Iterator[Prediction]:
        problem, estimates = self._problem, around.estimates(np.array(points))
        names = [output.name for output in problem.outputs]
        qualities = {names[j]: quality for j, quality in sorted(around.qualities.items())}

        def values(own: dict[int, Estimate], k: int, run: Outputs | None) -> dict[str, Value]:
            found = {j: _value(estimate, k) for j, estimate in own.items()}
            found |= {j: Value(v) for j, v in enumerate(run or ()) if v is not None and j in own}
            return {names[j]: found[j] for j in sorted(found)}

        for k, x in enumerate(points):
            overall, rows = self._recorded(x)
            scenarios = {
                scenario.name: values(estimates.by_scenario[row], k, rows.get(row))
                for row, scenario in enumerate(self._evidence.problem.scenarios)
                if row in estimates.by_scenario
            }
            u = self._evidence.domain.encode([x])[0]
            far = self._why_far(u)
            warnings = [*far, *self._failures_near(u), *self._unmodelled(around)]
            outputs = values(estimates.overall, k, overall)
            yield Prediction(
                x, outputs, scenarios, qualities, self._distance(u), bool(far), warnings
            )

    def _recorded(self, x: Point) -> tuple[Outputs | None, dict[int, Outputs]]:
        """Return what was run at fidelity 1: over all scenarios, and in each."""
        problem, calls = self._problem, [call for call in self._full if call.x == x]
        if not calls:
            return None, {}
        sweep = Sweeps(problem, calls).at(Key(x, 1.0))
        rows = dict(enumerate(map(as_outputs, sweep.table())))
        return None if sweep.missing else sweep.whole().values, rows

    def _why_far(self, u: Array) -> list[str]:
        move = u - self._u[0]
        if np.linalg.norm(move - self._explored.T @ (self._explored @ move)) > _UNEXPLORED:
            return [
                "It is far from every call: none shows the effect of a move this way. Do not rely "
                "on the intervals."
            ]
        if (distance := self._distance(u)) > FAR:
            return [
                f"It is far from every call: the nearest is {distance:.0%} of a range away. The "
                "intervals may be too narrow."
            ]
        beyond = float(np.maximum(u - self._u.max(axis=0), self._u.min(axis=0) - u).max())
        if beyond > _FAR_OUTSIDE:
            return [
                f"It is far from every call: one variable is {beyond:.0%} of a range beyond all "
                "that have been run. The intervals may be too narrow."
            ]
        return []

    def _failures_near(self, u: Array) -> list[str]:
        evidence = self._evidence
        is_single = evidence.level <= evidence.truth
        has_failed = is_single & np.isnan(evidence.y[:, :-1]).all(axis=1) & (evidence.y[:, -1] > 0)
        distances = np.linalg.norm(evidence.u[has_failed] - u, axis=1)
        if distances.min(initial=np.inf) <= self._distance(u):
            return [MAY_FAIL]
        return []

    def _unmodelled(self, around: Neighbourhood) -> list[str]:
        if len(self._evidence.problem.scenarios) < len(self._problem.scenarios):
            return ["With noise or a fit, the models are of all the scenarios together."]
        return around.models.window.unmodelled()
