"""Charge a method for its calls, and judge it by them alone: whatever it claims is not heard."""

import math
import time

import numpy as np

from benchmarks.scenarios.study import Study
from fidctl.method.arrays import Array


class Over(BaseException):
    """The budget is spent, or the target is reached. It passes through any method's code."""


class Meter:
    """Costs are in sweeps. A point counts once it has held at fidelity 1 in every call."""

    def __init__(self, study: Study, budget: float, target: float) -> None:
        self.study = study
        self.target = target
        self.cost = 0.0
        self.curve: list[tuple[float, float]] = []  # the cost, and the objective, of each gain
        self.full_calls: list[tuple[tuple[float, ...], str]] = []  # the point, and the analysis
        self.simulator_seconds = 0.0  # of this process
        self._budget = budget
        self._known: dict[tuple[object, ...], dict[str, float]] = {}
        self._tables: dict[tuple[float, ...], Array] = {}

    @property
    def best(self) -> float:
        return self.curve[-1][1] if self.curve else math.inf

    @property
    def calls(self) -> int:
        return len(self._known)

    def call(self, x: Array, fidelity: float, scenario: int, analysis: str) -> dict[str, float]:
        """A failure gives NaN. A call that was made before is free."""
        study, key = self.study, (*x, fidelity, scenario, analysis)
        if key in self._known:
            return self._known[key]
        if self.cost >= self._budget or self.best <= self.target:
            raise Over
        program = study.analyses[analysis]
        names = [name for name, own in study.outputs.items() if own == analysis]
        began = time.process_time()
        try:
            found = program.simulate(np.array(x), fidelity, **study.scenarios[scenario])
        except (ArithmeticError, IndexError):
            found = dict.fromkeys(names, math.nan)
        self.simulator_seconds += time.process_time() - began
        self._known[key] = found
        self.cost += program.costs[fidelity] / study.sweep_cost
        if fidelity == 1:
            self._note(tuple(x), scenario, found)
            self.full_calls.append((tuple(x), analysis))
        return found

    def _note(self, x: tuple[float, ...], scenario: int, found: dict[str, float]) -> None:
        study, names = self.study, list(self.study.outputs)
        table = self._tables.setdefault(x, np.full((len(study.scenarios), len(names)), np.nan))
        table[scenario, [names.index(name) for name in found]] = list(found.values())
        objective, *limits = study.combined(table).tolist()
        if objective < self.best and all(value <= 0 for value in limits):
            self.curve.append((round(self.cost, 3), objective))

    def table(self, x: Array, scenarios: list[int] | None = None, fidelity: float = 1.0) -> Array:
        """(scenarios, outputs), by every analysis. By default, a sweep."""
        study, rows = self.study, []
        for scenario in range(len(study.scenarios)) if scenarios is None else scenarios:
            calls = [self.call(x, fidelity, scenario, analysis) for analysis in study.analyses]
            found = {name: value for call in calls for name, value in call.items()}
            rows.append([found[name] for name in study.outputs])
        return np.array(rows)
