"""What passes between the controller and a blackbox."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from fidctl.method.problem import Outputs, Point


class Status(StrEnum):
    OK = "ok"
    FAILED = "failed"
    TIMEOUT = "timeout"
    CAPPED = "capped"


@dataclass(frozen=True)
class Request:
    x: Point
    fidelity: float
    cap: float | None = None  # end the call once it has cost this many seconds
    since: float | None = None  # streams: the fidelity already paid for at this point
    top: float = 1.0  # streams: the highest fidelity that may be wanted


@dataclass(frozen=True)
class Call:
    """One finished blackbox call. Unless its status is ok, every output is None."""

    x: Point
    fidelity: float
    status: Status
    cost: float
    y: Outputs
    error: str | None = None
    since: float | None = None  # streams: `cost` counts from this fidelity on
    reused: bool = False  # answered from another run's record, not by the simulator
    binding: bool = True  # false if the simulator might now answer otherwise: then it only informs

    @property
    def ok(self) -> bool:
        return self.status == Status.OK

    @property
    def broke(self) -> bool:
        """Whether the simulator crashed or hung, as opposed to being ended on purpose."""
        return self.status in (Status.FAILED, Status.TIMEOUT)


class Blackbox(Protocol):
    """Safe to call from several threads, for different points."""

    def call(self, request: Request) -> Call: ...

    def release(self, x: Point) -> None:
        """No more is wanted of this point: end its stream, if it has one."""

    def close(self) -> None:
        """End every call in flight, which then raises `Stopped`."""
