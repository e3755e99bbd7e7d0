"""One problem of the bench, as a user would state it to `fidctl.minimize`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from fidctl.method.arrays import Array

Simulate = Callable[..., dict[str, float]]  # of x, the fidelity and a scenario's values
START_MOVE = 0.05  # of each range, by which a seed moves the start


@dataclass(frozen=True)
class Program:
    simulate: Simulate
    costs: Mapping[float, float] = field(default_factory=lambda: {1.0: 1.0})  # by fidelity


@dataclass(frozen=True)
class Study:
    """Its first output is the objective, which is minimized. The others hold at 0 or below."""

    simulator: str
    variables: Sequence[tuple[float, float, float]]  # lower, upper and start
    scenarios: Sequence[Mapping[str, Any]]
    outputs: Mapping[str, str]  # each one's analysis
    analyses: Mapping[str, Program]
    best_known: float  # by SLSQP on every limit of the scenarios that govern, or as published
    budget: float = 100.0  # in sweeps
    is_mean: bool = False
    by_ratios: bool = False  # the peers' unit box is then of logarithms, as fidctl's own is

    @property
    def sweep_cost(self) -> float:
        return len(self.scenarios) * sum(program.costs[1.0] for program in self.analyses.values())

    def _ends(self) -> Array:
        table = np.array(self.variables, float).T
        return np.log(table) if self.by_ratios else table

    def point(self, u: Array) -> Array:
        """From the unit box."""
        low, high, _ = self._ends()
        x = low + np.clip(u, 0, 1) * (high - low)
        lower, upper, _ = np.array(self.variables, float).T
        return np.clip(np.exp(x) if self.by_ratios else x, lower, upper)

    def start(self, seed: int) -> Array:
        """In the unit box."""
        low, high, x = self._ends()
        move = np.random.default_rng(seed).uniform(-START_MOVE, START_MOVE, len(x))
        return np.clip((x - low) / (high - low) + move, 0, 1)

    def combined(self, table: Array) -> Array:
        """(outputs,) from (scenarios, outputs)."""
        found = table.max(axis=0)
        found[0] = table[:, 0].mean() if self.is_mean else found[0]
        return found


def combinations(**axes: Sequence[Any]) -> list[dict[str, Any]]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
