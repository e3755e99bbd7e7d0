"""All that the solver carries from one step to the next. It is stored, so a run resumes at once."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import TypeAdapter

from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.surrogate import Fit

Purpose = Literal["step", "confirm", "axis", "geometry", "scatter", "screen", "fill"]


@dataclass(frozen=True)
class Proposal:
    x: Point
    level: int
    purpose: Purpose
    origin: Point  # the centre when it was made
    gain: float = 0.0  # of the objective, as predicted
    seed: int | None = None


@dataclass
class Region:
    """One local search."""

    centre: Point
    radius: float = c.FIRST_RADIUS
    first_row: int = 0  # no earlier call may become its centre
    pinned: bool = False  # its discrete variables stay as they are
    fine: bool = False  # it is the last, and goes on to the smallest gains
    caution: float = 1.0  # widens the margins after a full call that broke a constraint
    looks: list[float] = field(default_factory=list)  # the prices of steps since the last full call
    hopes: list[float] = field(default_factory=list)  # the gains that the latest steps promised
    multipliers: dict[int, float] = field(default_factory=dict)  # by column
    axes: list[tuple[float, float]] = field(default_factory=list)  # each bold move's step, chance
    is_measured: bool = False  # the slopes beyond a limit that shows none within
    target: list[float] = field(default_factory=list)  # on a front: the objectives that it aims at
    ranges: list[float] = field(default_factory=list)  # and their units


@dataclass
class Survey:
    """What lies beyond the present region."""

    fits: dict[str, Fit] = field(default_factory=dict)  # of the models of the whole box
    optima: list[Point] = field(default_factory=list)  # where regions have converged
    starts: list[Point] = field(default_factory=list)  # of regions, or on a front their targets
    settled: Point | None = None  # the best point, once it has been refined
    probes: float | None = None  # the cost of this round's calls far away; None within a region
    rounds: int = 0
    fruitless: int = 0  # rounds in a row that found no new optimum
    value: float = 0.0  # the best, when the last region ended
    measured: bool = False  # a fit has had its last stencil


@dataclass
class State:
    method: Literal[3]  # it comes first, so that the text shows which solver wrote it
    anchor: Point  # the first start, which fixes the coordinates
    region: Region
    survey: Survey = field(default_factory=Survey)
    steps: int = 0
    open: list[Proposal] = field(default_factory=list)  # made, and not yet judged
    fits: dict[str, Fit] = field(default_factory=dict)  # by group of columns
    dropped: dict[int, str] = field(default_factory=dict)  # by level, with the reason
    stopped: list[Point] = field(default_factory=list)  # by the policy, short of fidelity 1

    def dump(self) -> str:
        return _JSON.dump_json(self).decode()

    @staticmethod
    def load(text: str) -> "State":
        return _JSON.validate_json(text)


_JSON = TypeAdapter(State)
