"""What the guided solver learns from cheap looks."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.method.search import Search
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.regression import Array

NEGLIGIBLE_SWEEP = 0.4  # in full calls: a sweep this cheap is made on spec
DEAREST_SWEEP = 4.0
PAIRS_TO_JUDGE = 6


class Looks:
    """Looks at one cheap fidelity. Arrays have a column for the objective and each constraint."""

    def __init__(self, search: Search, centre: Point, full_cost: float, size: int) -> None:
        self._search = search
        problem = search.problem
        self._columns = [problem.objective, *problem.constraints]
        self._full_cost, self._size = full_cost, size
        self._spent_since_sweep = np.inf
        self._swept: Point | None = None
        self._gradient = np.zeros((len(self._columns), size))
        self._curvature = np.zeros(size)
        self.fidelity: float | None = None
        self._cost = spent = 0.0
        cheap = () if "looks" in search.options.without else problem.fidelities[:-1]
        for fidelity in [f for f in cheap if f > 0] or cheap:
            (call,) = search.look([centre], fidelity)
            if call.ok:
                self.fidelity, self._cost = fidelity, call.cost
            spent += call.cost
            if problem.complete(call.y) or spent > 0.1 * full_cost:
                break
            if problem.violated(call.y, problem.a_priori) is not None:
                break

    @property
    def sweep_cost(self) -> float:
        """Two looks for each variable, in full calls."""
        return 2 * self._size * self._cost / max(self._full_cost, 1e-300)

    def paid(self, full_cost: float) -> None:
        self._spent_since_sweep += 1
        self._full_cost += (min(full_cost, 3 * self._full_cost) - self._full_cost) / 4

    def at(self, points: list[Point]) -> Array:
        """(points, outputs); NaN where there is no value."""
        if self.fidelity is None or not points:
            return np.full((len(points), len(self._columns)), np.nan)
        calls = self._search.look(points, self.fidelity)
        self._cost += (min(calls[-1].cost, 3 * self._cost + 1e-9) - self._cost) / 8
        return np.array([call.y for call in calls], dtype=float)[:, self._columns]

    def fetch(self, points: list[Point]) -> None:
        """Make these looks side by side, ahead of asking for them one by one."""
        if self.fidelity is not None:
            self._search.look(points, self.fidelity)

    def worthwhile(self, points: list[Point], true: Array) -> bool:
        """Whether looks can guide the search, judged by these points' outputs at fidelity 1."""
        if self.fidelity is None or self.sweep_cost > DEAREST_SWEEP:
            return False
        if len(points) < PAIRS_TO_JUDGE and self.sweep_cost <= NEGLIGIBLE_SWEEP:
            return True
        cheap = self.at(points)
        for column, j in enumerate(self._columns):
            both = ~np.isnan(cheap[:, column] + true[:, column])
            c, t = cheap[both, column], true[both, column]
            if j in self._search.problem.a_priori or not t.any():
                continue
            if len(t) < PAIRS_TO_JUDGE:
                if column == 0 and (np.abs(c - t) <= 0.1 * np.abs(t)).all():
                    return True
            elif np.ptp(c) > 0 and np.ptp(t) > 0 and np.corrcoef(c, t)[0, 1] > 0.9:
                return True
        return False

    def slopes(self, region: Region) -> tuple[Array, Array]:
        """Gradients (outputs, n), and the objective's curvature (n,), at the region's centre."""
        if self._swept != region.centre and self._spent_since_sweep >= self.sweep_cost:
            self._sweep(region)
        return self._gradient * region.scale, self._curvature * region.scale**2

    def _sweep(self, region: Region) -> None:
        self._swept, self._spent_since_sweep = region.centre, 0
        here = self.at([region.centre])[0]
        axes = np.arange(region.size)
        steps, changes = [], []
        for sign in (-1, 1):
            lengths = enumerate(sign * 0.4 * region.radius)
            points = [region.point(region.axis_move(i, length)) for i, length in lengths]
            steps.append(region.moves(points)[axes, axes] * region.scale)
            changes.append((self.at(points) - here).T)
        with np.errstate(invalid="ignore", divide="ignore"):
            down, up = (change / step for change, step in zip(changes, steps, strict=True))
            span = steps[1] - steps[0]
            central = (down * steps[1] - up * steps[0]) / span
            self._curvature = np.maximum(np.nan_to_num(2 * (up[0] - down[0]) / span, posinf=0), 0)
        one_sided = np.where(np.isfinite(down), down, np.where(np.isfinite(up), up, 0.0))
        self._gradient = np.where(np.isfinite(central), central, one_sided)
        # An output that reads 0 wherever it holds has no slope here; cuts deal with it.
        lowest = np.nan_to_num(np.hstack(changes)).min(axis=1)
        self._gradient[1:][((here == 0) & (lowest >= 0))[1:]] = 0

    def slopes_at(self, region: Region, u: Array) -> Array:
        """Gradients (outputs, n) at the move `u`, from a step further in each variable."""
        here, gradient = self.at([region.point(u)])[0], np.zeros_like(self._gradient)
        todo = np.arange(region.size)
        for sign in (1, -1):  # the other way where a bound or a missing value is in the way
            lengths = sign * np.where(u < 0, -1, 1) * np.maximum(0.3 * region.radius, 0.03)
            points = [region.point(u + region.axis_move(i, lengths[i])) for i in todo.tolist()]
            steps = (region.moves(points) - region.moves([region.point(u)]))[range(len(todo)), todo]
            slopes = (self.at(points) - here).T / np.where(steps == 0, np.nan, steps)
            gradient[:, todo] = np.nan_to_num(slopes)
            todo = todo[np.isnan(slopes[~np.isnan(here)]).any(axis=0)]
            if not len(todo):
                break
        return gradient
