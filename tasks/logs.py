"""Tell a flow run's log how its job goes, from a thread that no call waits for."""

import logging
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from datetime import UTC

from prefect import get_client
from prefect.client.schemas.actions import LogCreate
from prefect.runtime import flow_run
from prefect.types import DateTime

from fidctl.campaign.job import Job
from fidctl.campaign.watcher import Watcher, describe
from fidctl.method.budget import Budget
from fidctl.method.controller import Progress

_SECONDS = 10.0  # between two lines of progress


class _Logging(Watcher):
    def __init__(self, inner: Watcher) -> None:
        self.inner, self._flow_run, self._last = inner, flow_run.id, ("", -_SECONDS)
        self.waiting = queue.SimpleQueue[LogCreate | None]()

    def log(self, message: str, level: int = logging.INFO) -> None:
        when, run = DateTime.now(UTC), self._flow_run
        self.waiting.put(
            LogCreate(name="fidctl", level=level, message=message, timestamp=when, flow_run_id=run)
        )

    def warn(self, message: str) -> None:
        self.inner.warn(message)
        self.log(message, logging.WARNING)

    def note(self, message: str) -> None:
        self.inner.note(message)
        self.log(message)

    def sampling(self, done: int, total: int) -> None:
        self.inner.sampling(done, total)
        self._progress("Sampling", f"{done} of {total} points")

    def searching(self, progress: Progress, budget: Budget) -> None:
        self.inner.searching(progress, budget)
        if not progress.replaying:
            share = min(budget.share(progress.evaluations, progress.cost), 1)
            self._progress("Searching", f"{describe(progress)}; {share:.0%} of the budget")

    def _progress(self, stage: str, text: str) -> None:
        if stage != self._last[0] or time.monotonic() > self._last[1] + _SECONDS:
            self._last = stage, time.monotonic()
            self.log(f"{stage}: {text}")

    def send(self) -> None:
        while entry := self.waiting.get():
            with suppress(Exception), get_client(sync_client=True) as client:
                client.create_logs([entry])


@contextmanager
def logging_to_prefect(job: Job) -> Iterator[None]:
    job.watcher = watcher = _Logging(job.watcher)
    sender = threading.Thread(target=copy_context().run, args=(watcher.send,), daemon=True)
    sender.start()
    watcher.log(f"Run {job.run.id}, in {job.folder.path}")
    try:
        yield
        summary = job.summary()
        best = f"best {summary.objective:.8g}" if summary.best else "nothing feasible"
        ending = summary.explanation if summary.status == "finished" else "Paused."
        watcher.log(
            f"{summary.evaluations} trial points, cost {summary.counted_cost:.4g}, {best}. {ending}"
        )
    finally:
        job.watcher = watcher.inner
        watcher.waiting.put(None)
        sender.join(2.0)
