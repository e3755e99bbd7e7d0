"""One start of a simulator at one point, whatever kind of simulator it is."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from fidctl.method.curves import Curve
from fidctl.method.signs import Matches, Message


@dataclass(frozen=True)
class Line:
    values: list[float]
    seconds: float  # on the campaign's clock, since the start
    curves: tuple[Curve, ...] = ()


class Execution(ABC):
    def __init__(self) -> None:
        self.lines: deque[Line] = deque()  # all of a stream's; else only the answer
        self.finished = False
        self.failure: str | None = None  # such as "exited with status 3"
        self.doubt: str | None = None  # about an answer that stands
        self.shut_down = False  # by a signal that ends a machine or a job, and not by a crash
        self.was_refused = False  # it ended well, but a reader refused its text
        self.by_name = False  # a function gave its outputs as a dictionary
        self.places: dict[str, str] = {}  # where each labelled output was found
        self.matches: tuple[Matches, ...] = ()
        self.messages: tuple[Message, ...] = ()  # of a program, once it has ended
        self.gaps: list[str] = []  # the lines where a labelled output is no number
        self.folder: Path | None = None  # the call's own

    @abstractmethod
    def wall_seconds(self) -> float:
        """Return the time since the start, without pauses."""

    @abstractmethod
    def seconds(self) -> float:
        """Time used so far, on the campaign's clock."""

    @abstractmethod
    def poll(self) -> None:
        """Wait a moment for progress, and update `lines`, `finished` and `failure`."""

    @abstractmethod
    def error_tail(self) -> str:
        """The end of the simulator's standard error."""

    @abstractmethod
    def end(self) -> None:
        """End the simulator if it still runs, and free what it holds but its folder."""
