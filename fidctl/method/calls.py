"""What passes between the controller and a blackbox."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple, Protocol

from fidctl.method.cases import WHOLE, Case
from fidctl.method.curves import Curve
from fidctl.method.problem import Outputs, Point, Problem
from fidctl.method.signs import Matches, Message

IMPORTED = "imported"  # the revision of a call that was made elsewhere


class Key(NamedTuple):
    """A call's identity. Read its fields by name, so that it can gain more."""

    x: Point
    fidelity: float
    seed: int | None = None
    case: Case = WHOLE

    def request(self, **options: Any) -> "CallRequest":
        """Return a request for this call alone, so that a stream goes no further."""
        return CallRequest(
            self.x, self.fidelity, top=self.fidelity, seed=self.seed, case=self.case, **options
        )


class Status(StrEnum):
    OK = "ok"
    FAILED = "failed"
    TIMEOUT = "timeout"
    CAPPED = "capped"


class Fault(StrEnum):
    """Why a call has no result, where that decides what is done next. Its error has the words."""

    NO_CALL = "no call"  # a formula of the variables has no value, so no simulator ran
    FORMULA = "formula"  # the simulator ran, but a formula of its outputs has no value
    UNHEALTHY = "unhealthy"  # it gave numbers, but is unlike healthy calls
    ABANDONED = "abandoned"  # it was ended, since another call had shown that its point is lost


@dataclass(frozen=True)
class CallRequest:
    x: Point
    fidelity: float
    cap: float | None = None  # end the call once it has cost this many seconds
    since: float | None = None  # streams: the fidelity already paid for at this point
    top: float = 1.0  # streams: the highest fidelity that may be wanted
    to_beat: float = math.inf  # the objective below which the call would give the best point
    afresh: bool = False  # a check, which the folder must not answer
    seed: int | None = None  # for a noisy simulator
    case: Case = WHOLE
    begin_in: str | None = None  # the kept folder of the call that this one comes after

    @property
    def key(self) -> Key:
        return Key(self.x, self.fidelity, self.seed, self.case)


@dataclass(frozen=True)
class Trace:
    """What is recorded of a call beside its answer."""

    started: float | None = None  # seconds since 1970; None if no simulator ran
    ended: float | None = None
    host: str | None = None
    folder: str | None = None  # its name among the kept folders
    warning: str | None = None
    fault: str | None = None  # a `Fault`
    revision: str | None = None  # of the simulator that answered
    received: str | None = None  # a digest of its input, where two points can give the same
    by_name: bool | None = None  # whether a function gave a dictionary
    printed: tuple[float, ...] | None = None  # numbers that did not fit the problem's outputs
    passed: tuple[tuple[float, ...], ...] = ()  # a stream's lines: fidelity, cost so far, numbers
    matches: tuple[Matches, ...] = ()
    messages: tuple[Message, ...] = ()
    places: Mapping[str, str] = field(default_factory=dict)  # of labelled outputs; not recorded
    was_refused: bool = False  # the program ended well, but a reader refused its text; not recorded
    shut_down: bool = False  # it failed by a signal to end; not recorded


@dataclass(frozen=True)
class Call:
    """One finished blackbox call. Unless its status is ok, every output is None."""

    x: Point
    fidelity: float
    status: Status
    cost: float
    y: Outputs  # with the objective minimized, and constraints that hold at 0 or below
    error: str | None = None
    since: float | None = None  # streams: `cost` counts from this fidelity on
    reused: bool = False  # answered from the folder, not by the simulator
    binding: bool = True  # false if the simulator might now answer otherwise: then it only informs
    raw: Outputs | None = field(default=None, compare=False)
    trace: Trace = field(default=Trace(), compare=False)
    seed: int | None = None
    curves: tuple[Curve, ...] = field(default=(), compare=False)  # of the outputs of type fit
    case: Case = WHOLE
    parts: tuple["Call", ...] = field(default=(), compare=False)  # the cases' calls that it sums up

    @property
    def key(self) -> Key:
        return Key(self.x, self.fidelity, self.seed, self.case)

    @property
    def values(self) -> Outputs:
        """The outputs in the user's own terms."""
        return self.y if self.raw is None else self.raw

    @property
    def ok(self) -> bool:
        return self.status == Status.OK

    @property
    def is_whole(self) -> bool:
        """Whether it stands for its point, and not for one scenario or analysis of it."""
        return self.case == WHOLE

    @property
    def single_calls(self) -> tuple["Call", ...]:
        """The simulator's own calls that it stands for. One of those stands for itself."""
        return self.parts or (self,)

    def without_a_result(self, status: Status, error: str) -> "Call":
        nothing = (None,) * len(self.y)
        return replace(self, status=status, error=error, y=nothing, raw=nothing)

    def may_win(self, problem: Problem, to_beat: float) -> bool:
        """Whether its point could become the best. One of several calls cannot rule that out."""
        if not (self.ok and self.fidelity == 1):
            return False
        if not self.is_whole:
            return True
        return problem.feasible(self.y) and (self.y[problem.objective] or 0.0) < to_beat

    @property
    def needed_no_simulator(self) -> bool:
        """Whether it failed on a formula of the variables alone."""
        return self.trace.fault == Fault.NO_CALL

    @property
    def is_unhealthy(self) -> bool:
        """Whether it is unlike healthy calls, so that the numbers that it printed would mislead."""
        return self.trace.fault == Fault.UNHEALTHY

    @property
    def broke(self) -> bool:
        """Whether the simulator crashed or hung, as opposed to being ended on purpose."""
        return self.status in (Status.FAILED, Status.TIMEOUT)


class Blackbox(Protocol):
    """Safe to call from several threads, for different points."""

    def call(self, request: CallRequest) -> Call: ...

    def release(self, x: Point) -> None:
        """No more is wanted of this point: end its stream, or its cases' calls in flight."""

    def close(self) -> None:
        """End every call in flight, which then raises `Stopped`."""


class Wrapper:
    """A blackbox in front of another."""

    def __init__(self, inner: Blackbox) -> None:
        self.inner, self.closed = inner, False

    def call(self, request: CallRequest) -> Call:
        return self.inner.call(request)

    def release(self, x: Point) -> None:
        self.inner.release(x)

    def close(self) -> None:
        self.closed = True
        self.inner.close()
