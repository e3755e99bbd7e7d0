"""How built parts differ from their design, and what is said of the share of them that pass."""

import math
from dataclasses import dataclass, field
from typing import Any

CONFIDENCE = 0.95  # of every interval of a yield or a prediction


@dataclass(frozen=True)
class Scatter:
    """A standard deviation, or for a uniform distribution the half-width."""

    size: float
    is_relative: bool = False  # then `size` is a share of the nominal value
    is_uniform: bool = False

    def around(self, nominal: float) -> float:
        return self.size * abs(nominal) if self.is_relative else self.size

    def deviation(self, nominal: float) -> float:
        """The standard one."""
        return self.around(nominal) / (math.sqrt(3) if self.is_uniform else 1.0)

    def __str__(self) -> str:
        size = f"{100 * self.size:.6g}%" if self.is_relative else f"{self.size:.6g}"
        return f"±{size}, uniform" if self.is_uniform else f"σ {size}"


@dataclass(frozen=True)
class Loss:
    """The share of all parts that break one limit. A part may break several."""

    output: str | None  # None for a simulator that fails
    scenario: str | None
    share: float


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

    def reaches(self, min_yield: float) -> bool:
        """Whether that may be claimed."""
        return self.checks is not None and self.low >= min_yield

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Yield":
        return cls(**_with_losses(content))


@dataclass(frozen=True)
class Count:
    """Of random parts that were each run at fidelity 1, with an interval for their yield."""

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
    """With enough decimals to show two digits of what is lost, and never 100% short of it.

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
