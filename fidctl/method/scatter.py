"""How built parts differ from their design, and what is said of the share of them that pass."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from fidctl.method.arrays import Array

CONFIDENCE = 0.95  # of every interval of a yield or a prediction

Distribution = Literal["normal", "uniform", "lognormal", "gumbel", "weibull"]
Correlation = tuple[int, int, float]  # two positions among the variables that scatter, and theirs


@dataclass(frozen=True)
class Scatter:
    """A standard deviation, or for a uniform distribution the half-width."""

    size: float
    is_relative: bool = False  # then `size` is a share of the nominal value
    distribution: Distribution = "normal"

    @property
    def is_uniform(self) -> bool:
        return self.distribution == "uniform"

    @property
    def is_positive(self) -> bool:
        """Whether its distribution has only values above 0."""
        return self.distribution in ("lognormal", "weibull")

    def around(self, nominal: float) -> float:
        return self.size * abs(nominal) if self.is_relative else self.size

    def deviation(self, nominal: float) -> float:
        """The standard one."""
        return self.around(nominal) / (math.sqrt(3) if self.is_uniform else 1.0)

    def __str__(self) -> str:
        size = f"{100 * self.size:.6g}%" if self.is_relative else f"{self.size:.6g}"
        if self.distribution == "normal":
            return f"σ {size}"
        return f"{'±' if self.is_uniform else 'σ '}{size}, {self.distribution}"


def correlation_matrix(correlations: Iterable[Correlation], size: int) -> Array:
    matrix = np.eye(size)
    for first, second, value in correlations:
        matrix[first, second] = matrix[second, first] = value
    return matrix


@dataclass(frozen=True)
class Loss:
    """The share of all parts that break one limit. A part may break several."""

    output: str | None  # None for a simulator that fails
    scenario: str | None
    share: float


@dataclass(frozen=True)
class Challenge:
    """The share of parts that could fail unnoticed by calls that were chosen without the models."""

    alone: float  # if one scatter causes it
    together: float  # if several do; that holds in nine of ten ways in which they might


def _with_losses(content: dict[str, Any]) -> dict[str, Any]:
    return content | {"losses": [Loss(**loss) for loss in content["losses"]]}


@dataclass(frozen=True)
class Yield:
    """The share of a design's built parts that keep every limit, as the models estimate it."""

    x: dict[str, Any]
    estimate: float
    low: float
    high: float
    losses: list[Loss] = field(default_factory=list)  # the largest first
    scatters: dict[str, float] = field(default_factory=dict)  # by variable: its share of the blame
    checks: int | None = None  # full calls at the likeliest failures; None if none were due
    doubts: list[str] = field(default_factory=list)  # what the interval cannot include
    challenge: Challenge | None = None  # once all of it has been run

    def reaches(self, min_yield: float) -> bool:
        """Whether that may be claimed."""
        return self.checks is not None and self.low >= min_yield

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Yield":
        fields = _with_losses(content)
        if fields.get("challenge"):
            fields["challenge"] = Challenge(**fields["challenge"])
        return cls(**fields)


@dataclass(frozen=True)
class Count:
    """It counts random parts that were each run at fidelity 1, with an interval for their yield."""

    x: dict[str, Any]  # the design
    parts: int
    passed: int
    low: float
    high: float
    losses: list[Loss]

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Count":
        return cls(**_with_losses(content))


def percent(share: float, rounding: float = 0.5) -> str:
    """Write a share with enough decimals to show two digits of what is lost.

    It never reads 100% short of that.
    A `rounding` of 0 rounds down, and of 1 up, as the ends of an interval must.
    """
    most_decimals = 5
    decimals = 1
    while decimals < most_decimals and 0 < 100 * (1 - share) < 10.0 ** (1 - decimals):
        decimals += 1
    whole = 100 * 10**decimals
    units = int(share * whole + min(max(rounding, 1e-6), 1 - 1e-6))
    if share < 1 and rounding < 1:
        units = min(units, whole - 1)
    return f"{units / 10**decimals:.{decimals}f}%"


def interval_text(low: float, high: float) -> str:
    return f"{percent(low, rounding=0)} to {percent(high, rounding=1)}"
