"""One problem of the bench, and the truth about any design of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from fidctl.method.arrays import Array

# From (parts, variables) and a fidelity to (parts, outputs): the objective, then limits <= 0.
Simulate = Callable[[Array, float], Array]
START_MOVE = 0.05  # of each range, by which a seed moves the start


@cache
def deviations(count: int, size: int) -> Array:
    """Quasi-random, and unlike those that fidctl uses."""
    return np.asarray(ndtri(qmc.Sobol(size, rng=2026).random(count) + 2.0**-31))


@dataclass(frozen=True)
class Variable:
    lower: float
    upper: float
    start: float
    scatter: float = 0.0
    is_relative: bool = False
    is_uniform: bool = False

    def table(self, name: str, start: float) -> dict[str, Any]:
        """As a user states it."""
        found: dict[str, Any] = {"name": name, "lower": self.lower, "upper": self.upper}
        found["start"] = start
        if self.scatter:
            found["scatter"] = f"{100 * self.scatter:g}%" if self.is_relative else self.scatter
            found["distribution"] = "uniform" if self.is_uniform else "normal"
        return found


def uncertain(value: float, scatter: float, is_uniform: bool = False) -> Variable:
    return Variable(value, value, value, scatter, is_uniform=is_uniform)


@dataclass(frozen=True)
class Problem:
    variables: Sequence[Variable]
    simulate: Simulate
    min_yield: float
    best_known: float  # by `python -m benchmarks.tolerances best`
    costs: Mapping[float, float] = field(default_factory=lambda: {1.0: 1.0})  # by fidelity
    draws: int = 2**18  # by which a design is judged

    def column(self, name: str) -> Array:
        return np.array([getattr(variable, name) for variable in self.variables])

    @property
    def scattered(self) -> Array:
        return np.flatnonzero(self.column("scatter"))

    @property
    def free(self) -> Array:
        return np.flatnonzero(self.column("upper") > self.column("lower"))

    def start(self, seed: int) -> Array:
        lower, upper = self.column("lower"), self.column("upper")
        move = np.random.default_rng(seed).uniform(-START_MOVE, START_MOVE, len(lower))
        return np.clip(self.column("start") + move * (upper - lower), lower, upper)

    def design(self, u: Array) -> Array:
        """From the unit box of the free variables."""
        x, free = self.column("start").astype(float), self.free
        x[free] = (
            self.column("lower")[free] + u * (self.column("upper") - self.column("lower"))[free]
        )
        return x

    def unit(self, x: Array) -> Array:
        lower, upper = self.column("lower")[self.free], self.column("upper")[self.free]
        return np.asarray((x[self.free] - lower) / (upper - lower))

    def parts(self, x: Array, z: Array) -> Array:
        own = self.scattered
        size = self.column("scatter")[own] * np.where(self.column("is_relative"), abs(x), 1)[own]
        found = np.tile(x, (len(z), 1)).astype(float)
        found[:, own] += size * np.where(self.column("is_uniform")[own], 2 * ndtr(z) - 1, z)
        return found

    def truth(self, parts: Array) -> Array:
        return self.simulate(np.atleast_2d(parts), 1.0)

    def failure_rate(self, x: Array) -> float:
        values = self.truth(self.parts(x, deviations(self.draws, len(self.scattered))))
        return float(1 - (values[:, 1:] <= 0).all(axis=1).mean())
