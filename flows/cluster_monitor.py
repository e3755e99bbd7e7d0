"""While calls wait on a cluster: replace the batch jobs that have ended, and say what is going on.

Dask replaces a job only if it held one worker and the cluster is adaptive (issue 9102 of
dask/distributed). Otherwise a run would wait for ever, in silence.
"""

import re
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fidctl.errors import FidctlError
from fidctl.flows.dask_clusters import batch_system_of

_LOOK_SECONDS = 1.0
_QUIET_SECONDS = 3.0  # without a worker, before that is said
_REMINDERS = (60.0, 3600.0)  # seconds to the first, doubling up to the longest
_GONE_SECONDS = 3.0  # for which a job's workers must be away: one that crashed is restarted
_QUEUE_SECONDS = 10.0  # between two questions to the batch system
_MOST_STILLBORN = 3  # rounds of jobs in a row that end before a worker connects
_MOST_WALLTIMES = 2.5  # in which workers were there, and no call ended
_LOG_LINES = 5
_ERROR_LOG = re.compile(r"\.(?:err|ER|e\d+)$")


class ClusterMonitor:
    """Every thread that waits calls `look`. It has no thread of its own, so none outlives a run."""

    def __init__(self, client: Any, walltime: float | None, say: Callable[[str], None]) -> None:
        self._client, self._walltime, self._say = client, walltime, say
        has_jobs = hasattr(client.cluster, "job_cls")
        self._jobs = _Jobs(client.cluster, say) if has_jobs else None
        self._lock = threading.Lock()
        self._looked = time.monotonic()
        self._idle = 0.0  # seconds for which there has been work, but no worker
        self._said_at = 0.0  # what `_idle` was when that was last said
        self._fruitless = 0.0  # seconds with a worker, since a call last ended

    def note_result(self) -> None:
        self._fruitless = 0.0

    def look(self) -> None:
        if time.monotonic() - self._looked < _LOOK_SECONDS or not self._lock.acquire(False):
            return
        try:
            now = time.monotonic()
            passed = min(now - self._looked, 2 * _LOOK_SECONDS)  # nothing waited for the rest
            self._looked = now
            workers = self._client.scheduler_info(n_workers=-1).get("workers", {})
            names = {str(worker["name"]) for worker in workers.values()}
            if self._jobs:
                self._jobs.renew(names)
            if names:
                self._with_workers(passed)
            else:
                self._without_workers(passed)
        finally:
            self._lock.release()

    def _with_workers(self, passed: float) -> None:
        if self._said_at:
            self._say(f"The cluster has a worker, after {self._idle:.0f} s without one.")
        self._idle = self._said_at = 0.0
        self._fruitless += passed
        if self._walltime and self._fruitless > _MOST_WALLTIMES * self._walltime:
            raise FidctlError(
                f"Jobs of {self._walltime:.0f} s keep ending before any call does. Raise "
                "cluster.options.walltime, and run the same command again."
            )

    def _without_workers(self, passed: float) -> None:
        self._idle += passed
        first, longest = _REMINDERS
        pause = min(max(self._said_at, first), longest) if self._said_at else _QUIET_SECONDS
        if self._idle >= self._said_at + pause:
            self._said_at = self._idle
            queued = f" {self._jobs.describe()}" if self._jobs else " Start one, or stop the run."
            self._say(
                f"Calls are waiting, but the cluster has had no worker for {self._idle:.0f} s."
                + queued
            )


class _Jobs:
    """Those of a dask-jobqueue cluster. A job's workers are named after it."""

    def __init__(self, cluster: Any, say: Callable[[str], None]) -> None:
        self._cluster, self._say = cluster, say
        self._system = batch_system_of(cluster)
        self._seen: dict[str, float] = {}  # by job id: when it last had a worker
        self._asked = time.monotonic()
        self._stillborn = 0

    def _submitted(self) -> dict[str, Any]:
        return {name: job for name, job in dict(self._cluster.workers).items() if job.job_id}

    def describe(self) -> str:
        ids = [job.job_id for job in self._submitted().values()]
        return f"Jobs in the queue: {', '.join(ids[:8])}." if ids else "No job is in the queue."

    def renew(self, workers: set[str]) -> None:
        now, jobs = time.monotonic(), self._submitted()
        owners = workers | {name.rpartition("-")[0] for name in workers}
        self._seen |= {job.job_id: now for name, job in jobs.items() if name in owners}
        if workers:
            self._stillborn = 0
        ended = [
            n for n, job in jobs.items() if now - self._seen.get(job.job_id, now) > _GONE_SECONDS
        ]
        unseen = {job.job_id: name for name, job in jobs.items() if job.job_id not in self._seen}
        if unseen and self._system and now - self._asked > _QUEUE_SECONDS:
            self._asked = now
            stillborn = [unseen[job_id] for job_id in self._system.left_the_queue(list(unseen))]
            self._note_stillborn([jobs[name] for name in stillborn])
            ended += stillborn
        if ended or set(self._cluster.worker_spec) - set(self._cluster.workers):
            try:
                self._cluster.sync(self._resubmit, ended)
            except (RuntimeError, OSError, ValueError) as error:
                raise FidctlError(
                    f"A job could not be submitted: {error}\nEvery finished call is recorded."
                ) from error
        if ended:
            ids = ", ".join(jobs[name].job_id for name in ended)
            self._say(f"Job {ids} has ended, so another is submitted in its place.")

    async def _resubmit(self, names: list[str]) -> None:
        """Awaiting a cluster submits each job that it should have, and lacks."""
        for name in names:
            if job := self._cluster.workers.pop(name, None):
                await job.close()
        await self._cluster

    def _note_stillborn(self, jobs: list[Any]) -> None:
        self._stillborn += bool(jobs)
        if self._stillborn >= _MOST_STILLBORN:
            logs = Path(jobs[-1].log_directory or ".")
            own = re.compile(rf"(?<!\d){re.escape(jobs[-1].job_id)}(?!\d)")  # each names it its way
            files = sorted(log for log in logs.iterdir() if own.search(log.name))
            files.sort(key=lambda log: bool(_ERROR_LOG.search(log.name)))
            texts = (log.read_text(errors="replace") for log in files)
            last = "".join(texts).strip().split("\n")[-_LOG_LINES:]
            raise FidctlError(
                f"Jobs keep ending before their workers connect. Their logs are in {logs}, and the "
                "last ends:\n" + "\n".join(last)
            )
