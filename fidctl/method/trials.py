"""What passes between the controller, a policy and a solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Literal

from fidctl.method.calls import Call
from fidctl.method.problem import Outputs, Point, Problem

if TYPE_CHECKING:
    from fidctl.method.assignment import Assignment

Telling = Literal["read", "imputed", "failed"]

SAMPLES_SHOWN = 60  # sample points that a policy gets


@dataclass(frozen=True)
class Trial:
    """A point on its way up the fidelities."""

    number: int
    x: Point
    calls: tuple[Call, ...]  # so far, at rising fidelities
    incumbent: float  # the paper's f*; infinite until a feasible point is known
    at_hand: tuple[float, ...] = ()  # the fidelities at which the run already has this point


@dataclass(frozen=True)
class Climb:
    """A policy's decision to run the point at a higher fidelity."""

    fidelity: float
    audit_of: str | None = None  # the output that would have stopped the point


@dataclass(frozen=True)
class Stop:
    """A policy's decision that the point cannot win."""

    by: str  # the name of the output that shows it


class Outcome(StrEnum):
    IMPROVED = "improved"  # feasible at fidelity 1, and the best so far
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"  # at fidelity 1
    STOPPED = "stopped"  # at a cheap fidelity
    FAILED = "failed"
    TIMEOUT = "timeout"
    CAPPED = "capped"


@dataclass(frozen=True)
class Evaluation:
    """A finished trial point."""

    number: int
    x: Point
    calls: tuple[Call, ...]
    outcome: Outcome
    stopped_by: str | None
    audit_of: str | None
    cost: float
    told: Outputs | None  # the outputs for the solver; None tells it that the point failed
    to_beat: float = math.inf  # the incumbent when this was booked

    @property
    def last(self) -> Call:
        return self.calls[-1]

    @property
    def feasible(self) -> bool:
        return self.outcome in (Outcome.IMPROVED, Outcome.FEASIBLE)


@dataclass(frozen=True)
class PolicyContext:
    problem: Problem
    epsilon: float
    seed: int
    samples: Sequence[Sequence[Call]] = ()  # the calls of some sample points


@dataclass(frozen=True)
class PolicyOptions:
    """The rest of [control], and the result of step 2, for the bundled policies."""

    audit: float
    tell: Telling
    without: frozenset[str]
    assignment: "Assignment | None"
    solver_looks: bool = False  # the solver makes the cheap calls that it finds worth their cost


class Policy:
    """Decides how far each point climbs. This one goes straight to fidelity 1: the base case.

    Every method must be a deterministic function of the context and of the evaluations observed.
    Only `observe` may change the policy: the others are called from several threads.

    The controller itself ends a point that has reached fidelity 1 or broken an a priori
    constraint.
    """

    def __init__(self, context: PolicyContext) -> None:
        self.context = context
        self.problem = context.problem

    def decide(self, trial: Trial) -> Climb | Stop:
        return Climb(1.0)

    def tell(self, trial: Trial, stop: Stop) -> Outputs | None:
        """What the solver is told of a point that this policy stopped."""
        return trial.calls[-1].y

    def observe(self, evaluation: Evaluation) -> None:
        """Learn from a finished point."""

    def judged_at(self) -> dict[str, float]:
        """The assignment B: the lowest fidelity at which each constraint can now stop a point."""
        return {}

    def cap(self, x: Point) -> float | None:
        """The seconds after which a call at this point is ended, if any."""
        return None

    def second_chance(self, solver_done: bool, incumbent: float) -> Point | None:
        """A capped point to try again now, if any."""
        return None
