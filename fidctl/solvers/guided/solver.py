"""Alternate model-guided descent with NOMAD's poll, which has the last word."""

from collections import deque
from dataclasses import replace
from itertools import count

import numpy as np

from fidctl.method.problem import Point
from fidctl.method.search import Search
from fidctl.method.trials import Evaluation
from fidctl.solvers.guided.axes import Axes
from fidctl.solvers.guided.looks import PAIRS_TO_JUDGE, Looks
from fidctl.solvers.guided.models import Evidence
from fidctl.solvers.guided.planner import Candidate, Planner
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.wandering import wander
from fidctl.solvers.nomad import poll_from

STALL_GAIN = 1e-3  # of the gain so far; less than this over a stretch of points is a stall
EMPTY_ROUNDS = 6  # in a row with no candidate worth paying for


def solve(search: Search) -> None:
    guide = _Guide(search)
    for turn in count():
        before = guide.merit
        guide.descend()
        converged = guide.hand_over(turn)
        stuck = converged or guide.stranded or not guide.gained_since(before)
        if stuck and search.best is None and guide.escape():
            continue
        if converged:
            return


class _Guide:
    def __init__(self, search: Search) -> None:
        self._search, self._problem = search, search.problem
        self._columns = [self._problem.objective, *self._problem.constraints]
        self._rng = np.random.default_rng(search.seed)
        (self._centre,) = search.evaluate([search.start])
        self._first_objective: float | None = None
        self._size = size = sum(not variable.fixed for variable in self._problem.variables)
        self._patience = 12 + size
        self._recent: deque[Evaluation] = deque(maxlen=20 + 3 * size)
        self._tried: set[Point] = set()
        self._read = 0
        self._verdict: bool | None = None  # on the cheap fidelity, once there is evidence
        self._trust = 0.2  # scales the models' promises, by how they have held up
        self._catch_up()
        self._share, self._handed_back = self._patience, self.merit
        self._choose_looks()

    def _choose_looks(self) -> None:
        centre = self._centre
        # A start that the simulator rejects at once shows neither what a call costs nor gives.
        self._provisional = not self._problem.complete(centre.last.y)
        full = centre.cost if self._problem.stream else centre.last.cost
        self._looks = Looks(self._search, centre.x, full, self._size)

    def _merit(self, evaluation: Evaluation) -> tuple[float, ...]:
        # A point stopped by an a priori constraint ranks by what it has; any other cheap verdict
        # is no ground to move on.
        last = evaluation.last
        rejected = self._problem.violated(last.y, self._problem.a_priori) is not None
        trusted = last.ok and (last.fidelity == 1 or rejected)
        return self._problem.merit(last.y) if trusted else (np.inf, np.inf, np.inf)

    @property
    def merit(self) -> tuple[float, ...]:
        return self._merit(self._centre)

    @property
    def stranded(self) -> bool:
        """Whether the centre lacks outputs, with no violation left to reduce."""
        missing, violation, _ = self.merit
        return missing > 0 and violation == 0

    def _catch_up(self) -> None:
        """Take in the trial points since last time, whoever proposed them."""
        for evaluation in self._search.history[self._read :]:
            self._tried.add(evaluation.x)
            if self._merit(evaluation) < self.merit:
                self._centre = evaluation
            if evaluation.last.fidelity == 1:
                self._recent.append(evaluation)
        self._read = len(self._search.history)
        if self._first_objective is None and self._centre.feasible:
            self._first_objective = self.merit[2]

    def gained_since(self, before: tuple[float, ...]) -> bool:
        missing, violation, objective = self.merit
        if before[:2] != (0, 0) or self._first_objective is None:
            return (missing, violation) < (before[0], before[1] * 0.99)
        return before[2] - objective > STALL_GAIN * (self._first_objective - objective)

    def _values(self, evaluations: list[Evaluation]) -> np.ndarray:
        nothing = (None,) * len(self._problem.outputs)
        return np.array([e.told or nothing for e in evaluations], dtype=float)[:, self._columns]

    def _evidence(self, region: Region) -> Evidence:
        evaluations = [self._centre, *(e for e in self._recent if e is not self._centre)]
        points = [e.x for e in evaluations]
        true, cheap = self._values(evaluations), self._looks.at(points)
        return Evidence(region.moves(points), true, cheap, self._centre.feasible)

    def _can_guide(self) -> bool:
        """Where cheap fidelities say nothing, NOMAD does better than these models."""
        if "looks" in self._search.options.without:
            return True
        if self._provisional and self._problem.complete(self._centre.last.y):
            self._choose_looks()
            self._verdict = None
        if self._verdict is not None:
            return self._verdict
        known = [e for e in self._recent if e.last.fidelity == 1 and e.last.ok] or [self._centre]
        if len(known) < PAIRS_TO_JUDGE:
            return self._looks.worthwhile([known[0].x], self._values(known[:1]))
        self._verdict = self._looks.worthwhile([e.x for e in known], self._values(known))
        return self._verdict

    def descend(self) -> None:
        """Pay for the best expected gain in a trust region, until that stalls."""
        region = Region(self._problem, self._centre.x)
        axes = Axes(region.size)
        mark, idle, empty = self.merit, 0, 0
        while idle < self._patience and empty < EMPTY_ROUNDS and self._can_guide():
            planner = Planner(region, self._looks, self._evidence(region), self._rng)
            chosen = self._choose(planner, axes)
            if not chosen:
                region.radius, empty = region.radius / 2, empty + 1
                continue
            self._pay(chosen, planner, region, axes)
            idle, empty = idle + len(chosen), 0
            if self.gained_since(mark):
                mark, idle = self.merit, 0

    def _choose(self, planner: Planner, axes: Axes) -> list[Candidate]:
        count = self._search.workers
        combined = planner.combined(count)
        trust = float(np.log(self._trust))
        ranked = sorted(
            [*(replace(c, score=c.score + trust) for c in combined), *planner.along(axes, count)],
            reverse=True,
        )
        new = {c.x: c for c in ranked if c.score > -np.inf and c.x not in self._tried}
        return list(new.values())[:count]

    def _pay(self, chosen: list[Candidate], planner: Planner, region: Region, axes: Axes) -> None:
        before, points = self._centre, [candidate.x for candidate in chosen]
        evaluations = self._search.evaluate(points)
        self._catch_up()
        for candidate, evaluation, u in zip(chosen, evaluations, region.moves(points), strict=True):
            won = self._merit(evaluation) < self._merit(before)
            if evaluation.last.fidelity < 1:
                self._recent.append(evaluation)
            else:
                self._looks.paid(evaluation.last.cost)
            if candidate.along_axes:
                axes.learn(u, won)
            else:
                self._trust = (
                    min(3 * self._trust + 0.2, 1.5) if won else max(0.8 * self._trust, 0.4)
                )
            if won:
                region.after_success(u)
            elif not candidate.along_axes and self._centre is before:
                region.after_failure(u, planner.models.blame(u, self._values([evaluation])[0]))
        region.recentre(self._centre.x)

    def hand_over(self, turn: int) -> bool:
        """Let NOMAD poll from the best point; whether it converged, leaving nothing to guide.

        Its share doubles each time that the guided descent before it gained nothing, so in the end
        it runs to convergence.
        """
        mark, first = self.merit, len(self._search.history)
        stalled = self._can_guide()
        self._share = self._patience if self.gained_since(self._handed_back) else 2 * self._share

        def enough() -> bool:
            self._catch_up()
            if stalled or self.stranded:
                return len(self._search.history) - first >= self._share
            return self._can_guide()

        converged = poll_from(self._search, self._centre.x, self._search.seed + turn, enough)
        self._handed_back = self.merit
        return converged and not (stalled and self.gained_since(mark))

    def escape(self) -> bool:
        """Look far from an infeasible centre; whether that found a better one."""
        before = self.merit
        wander(self._search, self._centre, self._merit, self._patience, self._rng)
        self._catch_up()
        return self.gained_since(before)
