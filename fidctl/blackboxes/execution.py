"""One start of a simulator at one point, whatever kind of simulator it is."""

import time
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass


@dataclass(frozen=True)
class Line:
    values: list[float]
    seconds: float  # on the campaign's clock, since the start


class Execution(ABC):
    def __init__(self) -> None:
        self.lines: deque[Line] = deque()  # all of a stream's; else only the last
        self.finished = False
        self.failure: str | None = None  # such as "exited with status 3"
        self.signalled = False
        self._began = time.monotonic()

    def wall_seconds(self) -> float:
        return time.monotonic() - self._began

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
        """End the simulator if it still runs, and free what it holds."""
