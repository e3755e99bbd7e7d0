"""All that the solver carries from one step to the next. It is stored, so a run resumes at once."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import TypeAdapter

from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.surrogate import Fit

Purpose = Literal["step", "confirm", "axis", "geometry", "scatter", "screen", "fill", "leap"]


@dataclass(frozen=True)
class Proposal:
    x: Point
    level: int
    purpose: Purpose
    origin: Point  # the centre when it was made
    gain: float = 0.0  # of the objective, as predicted


@dataclass
class State:
    anchor: Point  # the first start, which fixes the coordinates
    centre: Point
    radius: float = c.FIRST_RADIUS
    steps: int = 0
    open: list[Proposal] = field(default_factory=list)  # made, and not yet judged
    fits: dict[str, Fit] = field(default_factory=dict)  # by output
    weights: dict[str, float] = field(default_factory=dict)  # of the merit function, by output
    trail: list[tuple[float, Point]] = field(default_factory=list)  # recent cost so far, and centre
    path: list[Point] = field(default_factory=list)  # the latest centres
    moves: int = 0  # of the centre, since the last leap
    failures: int = 0  # steps in a row that gained nothing
    misses: int = 0  # confirmations that gained nothing, since the last that did or a good step
    caution: float = 1.0  # widens the models' deviations after a confirmation that failed
    unconfirmed_cost: float = 0.0  # since the last confirmation
    confirmed_at: float = 0.0  # the cost so far when the last confirmation began
    looks: dict[int, int] = field(default_factory=dict)  # steps since the last full call, by level
    allowance: float = 1.0  # the share of `MOST_LOOKS`, which halves when a full call gains nothing
    companions: list[int] = field(default_factory=list)  # levels to call before a full call
    needs_slopes: bool = True
    verifying: bool = False  # those slopes must be the truth's: cheap calls alone end no search
    swept_at: float = 0.0  # the cost so far when the slopes were last renewed
    screened: list[Proposal] = field(default_factory=list)  # looked at, and waiting for a verdict
    screenings: int = 0  # rounds of that since the last full call
    axis_steps: list[float] = field(default_factory=list)
    axis_chances: list[float] = field(default_factory=list)
    model_trust: float = c.MODEL_TRUST[0]
    poll_caution: float = 1.0  # like `caution`, for the models' steps in a poll
    dropped: dict[int, str] = field(default_factory=dict)  # by level, with the reason
    settled: float | None = None  # the objective, or the violation, when the steps last ran out
    test: Literal["wide", "close"] | None = None  # the test of convergence that is under way
    close_step: float = c.CHECK_RADIUS
    polls: float = 0.0  # of discrete neighbours that the models doubt, since the last gain
    scattered: int = 0
    first_point: int = 0  # since the last restart: no earlier one may be the centre
    stopped: list[Point] = field(default_factory=list)  # by the policy, short of fidelity 1

    def dump(self) -> str:
        return _JSON.dump_json(self).decode()

    @staticmethod
    def load(text: str) -> "State":
        return _JSON.validate_json(text)


_JSON = TypeAdapter(State)
