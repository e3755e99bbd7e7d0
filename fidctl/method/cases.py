"""Scenarios and analyses. A case is one of each, and one call runs one case."""

from dataclasses import dataclass
from typing import NamedTuple

Value = bool | int | float | str

SCENARIO = "scenario"  # the placeholder, and the keyword, that holds a scenario's name


@dataclass(frozen=True)
class Scenario:
    """One set of conditions in which the design must hold."""

    name: str
    values: tuple[tuple[str, Value], ...] = ()
    weight: float = 1.0  # in a mean

    @property
    def conditions(self) -> dict[str, Value]:
        """What a simulator may be given of it."""
        return {**dict(self.values), SCENARIO: self.name}


@dataclass(frozen=True)
class Analysis:
    """One program or deck, which gives some of the outputs. A problem's only one has no name."""

    name: str | None
    fidelities: tuple[float, ...]
    labels: tuple[str, ...] = ()
    after: str | None = None  # it begins in a copy of that analysis's folder
    sees_scenario: bool = True  # else one call serves them all

    def level_for(self, fidelity: float) -> float:
        """The lowest of its own fidelities that is at least this one."""
        return min(level for level in self.fidelities if level >= fidelity)


class Case(NamedTuple):
    scenario: str | None = None
    analysis: str | None = None

    def __str__(self) -> str:
        """As a message has it."""
        named = [f'{kind} "{name}"' for kind, name in self._asdict().items() if name is not None]
        return ", ".join(named)


WHOLE = Case()  # of a call that gives all of a point's outputs, or stands for all its calls
