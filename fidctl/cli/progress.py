"""Progress on standard error: bars on a terminal, a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from fidctl.campaign.watcher import Watcher, describe, watching
from fidctl.cli import terminal
from fidctl.method.budget import Budget
from fidctl.method.controller import Progress

_LOG_SECONDS = 10.0


class TerminalWatcher(Watcher):
    def __init__(self) -> None:
        self.bars = bars.Progress(
            bars.TextColumn("{task.description}"),
            bars.BarColumn(bar_width=16),
            bars.TextColumn("{task.fields[text]}", markup=False),
            console=Console(stderr=True),
            disable=not sys.stderr.isatty(),
            refresh_per_second=4,
            redirect_stdout=False,
            transient=True,
        )
        self._bar = self.bars.add_task("Starting", total=None, text="")
        self._logged = "", -_LOG_SECONDS
        self._warned: set[str] = set()

    def warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            terminal.warn(message)

    def note(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            print(terminal.printable(message), file=sys.stderr, flush=True)

    def sampling(self, done: int, total: int) -> None:
        self._show("Sampling", done / total, f"{done} of {total} points")

    def searching(self, progress: Progress, budget: Budget) -> None:
        share, text = budget.share(progress.evaluations, progress.cost), describe(progress)
        self._show("Replaying" if progress.replaying else "Searching", share, text)

    def _show(self, stage: str, share: float, text: str) -> None:
        self.bars.update(self._bar, description=stage, total=1.0, completed=share, text=text)
        now = time.monotonic()
        if self.bars.disable and (stage != self._logged[0] or now - self._logged[1] > _LOG_SECONDS):
            self._logged = stage, now
            print(f"{stage}: {text}", file=sys.stderr, flush=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    with watching(TerminalWatcher()) as watcher, watcher.bars:
        yield
