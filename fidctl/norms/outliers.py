"""The strictest look, for a call that would win by far more than its neighbours suggest.

An optimizer seeks out whatever makes a number look good. In such a call, signs that pass in any
other are failures: a warning that no healthy call has printed, or fewer rows than they had.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from fidctl.method import expressions
from fidctl.method.cases import WHOLE, Case
from fidctl.method.problem import Outputs, Point, Problem
from fidctl.method.signs import Tone
from fidctl.norms import printed_text
from fidctl.norms.observations import Observation, Rules
from fidctl.norms.trends import trend_at

_FAR_FEWER = 0.5  # of the fewest rows that a healthy call had, where their number varies
_STEADY = 3  # calls with one number of rows, after which it is not taken to vary
_LEAP = 0.5  # of an output's size, where no trend says how far it may move
_MISFITS = 3.0  # by which a plane may miss a curved output
_NEWEST = 500  # calls that a trend is sought among


@dataclass
class _Healthy:
    """The calls of one setting."""

    designs: list[Point] = field(default_factory=list)
    y: list[Outputs] = field(default_factory=list)
    best: float = math.inf
    warnings: set[str] = field(default_factory=set)  # their keys
    counts: dict[str, set[int]] = field(default_factory=dict)  # by output: of rows or matches
    early: list[Observation] = field(default_factory=list)  # odd ones, judged by one call alone


class Outliers:
    """It judges each call by the healthy ones before it.

    One call shows no trend, so a verdict that rests on one is reached again once there are two.
    """

    def __init__(self, problem: Problem, rules: Rules) -> None:
        self._problem, self._rules = problem, rules
        self._healthy: dict[tuple[Case, float], _Healthy] = defaultdict(_Healthy)
        self._of_the_design = expressions.needing_no_call(problem)  # no run can get these wrong
        self._faults: dict[tuple[object, ...], str] = {}

    def learn(self, seen: Observation) -> bool:
        if seen.fidelity < 1 or not seen.messages:
            return False
        healthy = self._healthy[seen.setting]
        if not self._judge(seen, healthy):
            return False
        early, healthy.early = healthy.early, []
        for other in early:
            self._judge(other, healthy)
        return bool(early)

    def fault(self, seen: Observation) -> str | None:
        return self._faults.get(_identity(seen))

    def _judge(self, seen: Observation, healthy: _Healthy) -> bool:
        """Return whether the call is healthy. An odd one that cannot win is merely let pass."""
        self._faults.pop(_identity(seen), None)
        sign = self._sign(seen, healthy) if healthy.designs else None
        if not (name := sign and self._far_better(seen, healthy)):
            self._take_as_healthy(seen, healthy)
            return True
        if self._may_win(seen, healthy):
            fault = f"gave a {name} far better than nearby calls suggest, and {sign}"
            self._faults[_identity(seen)] = fault
        if len(healthy.designs) == 1:
            healthy.early.append(seen)
        return False

    def _take_as_healthy(self, seen: Observation, healthy: _Healthy) -> None:
        y = self._problem.inside(seen.values)
        healthy.designs.append(seen.x)
        healthy.y.append(y)
        if self._problem.feasible(y):
            healthy.best = min(healthy.best, y[self._problem.objective] or 0.0)
        healthy.warnings.update(message.key for message in seen.said(Tone.WARNING))
        for found in seen.matches:
            healthy.counts.setdefault(found.name, set()).add(found.count)

    def _sign(self, seen: Observation, healthy: _Healthy) -> str | None:
        for message in self._rules.heeded(seen.said(Tone.WARNING)):
            if message.key not in healthy.warnings:
                return (
                    f"a warning that no healthy call has, in {printed_text.quoted(message)}\n"
                    f"{printed_text.cure(message)}"
                )
        if seen.said(Tone.CONVERGED):
            return None
        for found in seen.matches:
            counts = healthy.counts.get(found.name, {0})
            fewest = min(counts)
            is_steady = len(counts) == 1 and len(healthy.designs) >= _STEADY
            is_steady &= self._rules.counts.get(found.name) != "varies"
            is_few = found.count < fewest if is_steady else found.count <= _FAR_FEWER * fewest
            if is_few and self._rules.reaches.get(found.name) != "varies":
                cure = f' If it may end early, set reach = "varies" for {found.name}.'
                return (
                    f"only {found.count} values of {found.name}, where healthy calls gave at least "
                    f"{fewest}.{cure if found.place else ''}"
                )
        return None

    def _may_win(self, seen: Observation, healthy: _Healthy) -> bool:
        """One of a point's many calls, or a call for a front, may if it keeps its limits."""
        problem = self._problem
        y = problem.inside(seen.values)
        if problem.violated(y, problem.constraints) is not None:
            return False
        if seen.case != WHOLE or not problem.is_plain:
            return True
        return problem.complete(y) and (y[problem.objective] or 0.0) < healthy.best

    def _far_better(self, seen: Observation, healthy: _Healthy) -> str | None:
        """Return an output that beats the trend by more than the whole trend, and its misfit."""
        problem = self._problem
        y = np.array(problem.inside(seen.values), dtype=float)
        designs, known = healthy.designs[-_NEWEST:], np.array(healthy.y[-_NEWEST:], dtype=float)
        for j in (*problem.objectives, *problem.simulated):
            rows = np.flatnonzero(np.isfinite(known[:, j]))
            if not len(rows) or np.isnan(y[j]) or j in self._of_the_design:
                continue
            trend = trend_at(seen.x, [designs[k] for k in rows], known[rows, j][:, None])
            leeway = np.abs(trend.expected - trend.nearest) + _MISFITS * trend.misfit
            leeway = np.maximum(leeway, trend.highest - trend.lowest)
            if not leeway[0]:  # there is no trend to go by
                leeway += _LEAP * abs(problem.outputs[j].outside(float(trend.nearest[0])))
            if y[j] < (trend.expected - leeway)[0]:
                return problem.outputs[j].name
        return None


def _identity(seen: Observation) -> tuple[object, ...]:
    return seen.x, seen.setting, seen.ended
