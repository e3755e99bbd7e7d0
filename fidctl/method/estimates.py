"""The model of how the constraints behave across fidelities: the paper's r, p and t."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil

import numpy as np
from numpy.typing import NDArray

from fidctl.method.arrays import Array


@dataclass(frozen=True)
class SampleEstimates:
    """Counts over the usable samples, for L fidelities and m simulated constraints.

    A sample is usable if it passes the a priori constraints and every constraint was computed at
    fidelity 1.
    """

    sampled: int
    usable: int
    representative: NDArray[np.int64]  # (L, m): samples whose verdict is right from here on
    violated: NDArray[np.int64]  # (L, m)
    mean_cost: Array  # (L,): the paper's t; for a stream, from the fidelity before
    objective_varies: bool

    @property
    def representativeness(self) -> Array:
        """The paper's r, Equation (3)."""
        return self.representative / max(self.usable, 1)

    @property
    def violation_rate(self) -> Array:
        """The paper's p, Equation (4)."""
        return self.violated / max(self.usable, 1)

    def lowest_trusted(self, epsilon: float) -> list[int]:
        """Return each constraint's first fidelity with `r >= 1 - epsilon`: the paper's i(j)."""
        # In exact arithmetic, because in floats 1 - 0.18 > 82 / 100.
        needed = ceil((1 - Fraction(repr(epsilon))) * self.usable)
        trusted = (self.representative >= needed) & (self.usable > 0)
        trusted[-1] = True
        return [int(i) for i in trusted.argmax(axis=0)]

    def shortage(self, epsilon: float) -> str | None:
        """Why these estimates should not be trusted at this epsilon, and what to change."""
        wanted = ceil(1 / min(max(epsilon, 0.01), 0.1))
        if self.usable >= wanted:
            return None
        advice = "Raise sampling.size"
        if self.usable:
            advice += f" to about {ceil(1.2 * wanted * self.sampled / self.usable)}"
        if 2 * self.usable < self.sampled:
            advice += ", or lower sampling.rho to stay nearer a feasible start point"
        return (
            f"Too few samples to trust the estimates: {self.usable} of {self.sampled} pass the a "
            f"priori constraints and have a result at fidelity 1, and about {wanted} are needed "
            f"at epsilon {epsilon:g}. {advice}."
        )
