"""Where a job's progress and warnings go."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from fidctl.method.budget import Budget
from fidctl.method.controller import Progress


class Watcher:
    """Sends messages to the `fidctl` logger and drops progress. Called from several threads."""

    def warn(self, message: str) -> None:
        logging.getLogger("fidctl").warning(message)

    def note(self, message: str) -> None:
        """Something that the user should know, and that is no fault."""
        self.warn(message)

    def sampling(self, done: int, total: int) -> None:
        pass

    def searching(self, progress: Progress, budget: Budget) -> None:
        pass

    def close(self) -> None:
        pass


W = TypeVar("W", bound=Watcher)
current_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: W) -> Iterator[W]:
    token = current_watcher.set(watcher)
    try:
        yield watcher
    finally:
        current_watcher.reset(token)
        watcher.close()


def describe(progress: Progress) -> str:
    best = "none feasible" if progress.objective is None else f"best {progress.objective:.6g}"
    if progress.seeks_a_yield:
        best = "a yield is claimed" if progress.leader else "no yield is claimed yet"
    elif progress.leader and progress.objective is None:
        best = "best not yet confirmed" if progress.leader.errors else "the front is growing"
    stopped = f", {progress.stopped} stopped early" if progress.stopped else ""
    unit = "sweeps" if progress.sweep_size > 1 else "points"
    return f"{best}, cost {progress.cost:.4g}, {progress.evaluations} {unit}{stopped}"
