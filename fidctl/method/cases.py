"""Scenarios and analyses. A case is one of each, and one call runs one case."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

Value = bool | int | float | str

SCENARIO = "scenario"  # the placeholder, and the keyword, that holds a scenario's name
NAME, WEIGHT = "name", "weight"  # the keys of a scenario that are not among its values
IN_COLUMNS = (
    "The table seems to have a column for each scenario or corner. Transpose it, so that it has a "
    "row for each, below a header with the names of their values."
)


class Spelled(NamedTuple):
    """A table's cell whose text is not how Python writes its value, as "2.50" and "TRUE" are."""

    value: Value
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Scenario:
    """One set of conditions in which the design must hold."""

    name: str
    values: tuple[tuple[str, Value], ...] = ()
    weight: float = 1.0  # in a mean
    texts: tuple[tuple[str, str], ...] = field(default=(), compare=False)  # see `Spelled`

    @property
    def conditions(self) -> dict[str, Value]:
        """What a simulator may be given of it."""
        return {**dict(self.values), SCENARIO: self.name}

    @property
    def spelled(self) -> dict[str, Spelled]:
        """Those of its values that a deck or a command is given in the table's own text."""
        values = dict(self.values)
        return {key: Spelled(values[key], text) for key, text in self.texts}


def are_in_columns(scenarios: Iterable[Scenario], wanted: Collection[str]) -> bool:
    """Whether a name that the simulator wants stands in a table's cell, and not in its header."""
    for conditions in (scenario.conditions for scenario in scenarios):
        cells = {value for value in conditions.values() if isinstance(value, str)}
        if any(name in cells and name not in conditions for name in wanted):
            return True
    return False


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
        """Return the case as a message has it."""
        named = [f'{kind} "{name}"' for kind, name in self._asdict().items() if name is not None]
        return ", ".join(named)

    @property
    def in_brackets(self) -> str:
        """The same, to follow other words. It is empty if nothing has a name."""
        return f" ({self})" if str(self) else ""


WHOLE = Case()  # of a call that gives all of a point's outputs, or stands for all its calls
