"""A policy that learns, during the search, which cheap outputs can rule a point out."""

import math
import random
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.calls import Call
from fidctl.method.problem import Outputs
from fidctl.method.sampling import width
from fidctl.method.trials import (
    Climb,
    Evaluation,
    Outcome,
    Policy,
    PolicyContext,
    PolicyOptions,
    Stop,
    Telling,
    Trial,
)
from fidctl.policies.ladder import Ladder
from fidctl.policies.threshold import Threshold, fit_threshold

WINDOW = 60  # points remembered, which keeps the time to decide flat
HALF_LIFE = 20  # points with a full result, after which one counts half
EXACT_AUDITS = 0.2  # an output that has always been exact is audited this much less
SUSPENSION = 8  # full results for which a rule is off after stopping a winner; doubles each time
FROZEN_AFTER = 12  # full results, when learning is switched off


@dataclass(frozen=True)
class _Pair:
    """One point's outputs at a cheap fidelity and at fidelity 1; NaN where not computed."""

    age: int
    x: Array
    cheap: Array
    true: Array


class AdaptivePolicy(Policy):
    """A rule is a cheap fidelity and an output. It stops points that read above its threshold."""

    def __init__(
        self,
        context: PolicyContext,
        audit: float = 0.05,
        telling: Telling = "imputed",
        without: frozenset[str] = frozenset(),
        solver_looks: bool = False,
    ) -> None:
        """With `solver_looks` it makes no cheap call itself, and judges those at hand."""
        super().__init__(context)
        problem = self.problem
        self._audit, self._telling, self._without = audit, telling, without
        self._follows = solver_looks and not problem.stream
        self._judged = [*([] if "screen" in without else [problem.objective]), *problem.simulated]
        self._ladder = Ladder(problem, skipping="skipping" not in without)
        self._pairs: dict[float, deque[_Pair]] = {
            fidelity: deque(maxlen=WINDOW) for fidelity in problem.fidelities[:-1]
        }
        self._recent: deque[tuple[Sequence[Call], float]] = deque(maxlen=WINDOW)
        self._has_passed: set[tuple[float, int]] = set()
        self._strikes: Counter[tuple[float, int]] = Counter()
        self._suspended_until: Counter[tuple[float, int]] = Counter()
        self._fits: dict[tuple[float, int], Threshold] = {}
        self._thresholds: dict[float, dict[int, float]] = {}
        self._full_results = self._searched = 0
        self._centre: Array | None = None
        for calls in context.samples:
            self._learn(calls, searching=False)
        feasible = [calls[-1] for calls in context.samples if problem.feasible(calls[-1].y)]
        if solver_looks and feasible:  # that solver starts from the best sample
            best = min(feasible, key=lambda call: problem.merit(call.y))
            self._centre = np.array(best.x)
            self._refit(best.y[problem.objective] or 0.0)

    def judged_at(self) -> dict[str, float]:
        rungs = list(self._thresholds) if self._follows else self._ladder.rungs
        rules = [(f, j) for f in rungs for j in self._thresholds.get(f, ())]
        return {
            self.problem.outputs[j].name: min((f for f, k in rules if k == j), default=1.0)
            for j in self.problem.simulated
        }

    def decide(self, trial: Trial) -> Climb | Stop:
        reached = trial.calls[-1].fidelity if trial.calls else -1.0
        if trial.calls and (j := self._fires(trial.calls[-1], trial.incumbent)) is not None:
            name = self.problem.outputs[j].name
            share = self._audit * (EXACT_AUDITS if self._fits[reached, j].exact else 1.0)
            if random.Random(f"audit {self.context.seed} {trial.number}").random() < share:
                return Climb(1.0, audit_of=name)
            return Stop(name)
        rungs = trial.at_hand if self._follows else self._ladder.rungs
        return Climb(next((rung for rung in rungs if rung > reached), 1.0))

    def _fires(self, call: Call, incumbent: float) -> int | None:
        """The output that rules the point out, if any, when `incumbent` is the one to beat."""
        for j, threshold in self._thresholds.get(call.fidelity, {}).items():
            value = call.y[j]
            if value is None:
                continue
            if j != self.problem.objective:
                if value > threshold:
                    return j
            elif value >= threshold + (incumbent - self._fits[call.fidelity, j].limit):
                return j
        return None

    def tell(self, trial: Trial, stop: Stop) -> Outputs | None:
        last, problem = trial.calls[-1], self.problem
        if self._telling != "imputed":
            return last.y if self._telling == "read" else None
        # Correct the cheap outputs by their error at the nearest point whose truth is known.
        pairs = self._pairs[last.fidelity]
        nearest = pairs[int(self._distances(pairs, np.array(trial.x)).argmin())]
        guess = np.array(last.y, dtype=float) + (nearest.true - nearest.cheap)
        guess = np.where(np.isnan(guess), nearest.true, guess)
        j = self._fires(last, trial.incumbent)
        assert j is not None
        excess = max((last.y[j] or 0.0) - self._thresholds[last.fidelity][j], 0.0)
        limit = trial.incumbent if j == problem.objective else 0.0
        guess[j] = max(guess[j], limit + excess)  # the solver must see that the point lost
        return tuple(None if math.isnan(value) else value for value in guess.tolist())

    def observe(self, evaluation: Evaluation) -> None:
        calls, improved = evaluation.calls, evaluation.outcome == Outcome.IMPROVED
        if improved and evaluation.audit_of:
            j = [output.name for output in self.problem.outputs].index(evaluation.audit_of)
            rule = calls[-2].fidelity, j
            self._suspended_until[rule] = self._full_results + SUSPENSION * 2 ** self._strikes[rule]
            self._strikes[rule] += 1
        self._recent.append((calls, evaluation.to_beat))
        frozen = "learning" in self._without and self._searched >= FROZEN_AFTER
        learned = not frozen and self._learn(calls, searching=True)
        self._searched += learned
        incumbent = evaluation.to_beat
        if improved:
            incumbent = evaluation.last.y[self.problem.objective] or 0.0
            self._centre = np.array(evaluation.x)
        if learned or improved:
            self._refit(incumbent)
        if not (frozen or self._follows):
            self._ladder.plan([self._stops(*point) for point in self._recent])

    def _stops(self, calls: Sequence[Call], incumbent: float) -> dict[float, bool]:
        problem = self.problem
        return {
            call.fidelity: problem.violated(call.y, problem.a_priori) is not None
            or self._fires(call, incumbent) is not None
            for call in calls
            if call.fidelity < 1
        }

    def _learn(self, calls: Sequence[Call], searching: bool) -> bool:
        """Remember a point; whether it had a result at fidelity 1."""
        self._ladder.note(calls, searching)
        last = calls[-1]
        if last.fidelity < 1 or not self.problem.complete(last.y):
            return False
        self._full_results += 1
        x, true = np.array(last.x), np.array(last.y, dtype=float)
        for call in calls[:-1]:
            if call.ok:
                cheap = np.array(call.y, dtype=float)
                self._pairs[call.fidelity].append(_Pair(self._full_results, x, cheap, true))
                passed = np.flatnonzero((cheap <= 0) & (true <= 0))
                self._has_passed.update((call.fidelity, int(j)) for j in passed)
        return True

    def _distances(self, pairs: Sequence[_Pair], x: Array) -> Array:
        widths = [width(v, c) or 1.0 for v, c in zip(self.problem.variables, x, strict=True)]
        return np.linalg.norm((np.array([pair.x for pair in pairs]) - x) / widths, axis=1)

    def _refit(self, incumbent: float) -> None:
        if self._centre is None:
            return  # until a feasible point is known, any point may be the least violating
        self._fits = {}
        for fidelity, pairs in self._pairs.items():
            if len(pairs) >= 2:
                self._fit_rung(fidelity, pairs, self._centre, incumbent)
        # Epsilon is shared among the outputs that could stop a winner by mistake.
        risky = {j for (_, j), fit in self._fits.items() if not fit.exact}
        risk = self.context.epsilon / max(len(risky), 1)
        self._thresholds = {}
        for (fidelity, j), fit in self._fits.items():
            self._thresholds.setdefault(fidelity, {})[j] = fit.at(risk)

    def _fit_rung(
        self, fidelity: float, pairs: Sequence[_Pair], centre: Array, incumbent: float
    ) -> None:
        distances = self._distances(pairs, centre)
        ages = self._full_results - np.array([pair.age for pair in pairs])
        nearness = 1 / (1 + (distances / (np.median(distances) or 1.0)) ** 2 / 2)
        weights = nearness * 0.5 ** ((ages - ages.min()) / HALF_LIFE)
        cheap, true = np.array([p.cheap for p in pairs]), np.array([p.true for p in pairs])
        for j in self._judged:
            is_objective = j == self.problem.objective
            if self._full_results < self._suspended_until[fidelity, j]:
                continue
            if not is_objective and (fidelity, j) not in self._has_passed:
                continue  # a fidelity that has only ever said "violated" is never trusted
            has = ~np.isnan(cheap[:, j])
            limit = incumbent if is_objective else 0.0
            fit = fit_threshold(cheap[has, j], true[has, j], weights[has], limit)
            if fit and (fit.exact or "margins" not in self._without):
                self._fits[fidelity, j] = fit


def make(context: PolicyContext, options: PolicyOptions) -> Policy:
    return AdaptivePolicy(
        context, options.audit, options.tell, options.without, options.solver_looks
    )
