"""Step 1 on a folder: lanes that take sample points from one queue and record each call."""

import threading
from collections import deque
from functools import partial

from fidctl.calls import Call, Request
from fidctl.campaign.job import Job, stored_points
from fidctl.health import PATIENCE, BrokenSimulator, Health
from fidctl.problem import Point
from fidctl.sampling import climb_sample, latin_hypercube
from fidctl.storage.records import SampleRecord


class Sampler:
    """Run `work` in up to `lanes` threads, then `finish`.

    A lane takes its next point only when it is free, so a slow point holds up no other.
    """

    def __init__(self, job: Job) -> None:
        self._job, campaign = job, job.campaign
        self._problem = campaign.problem
        job.describe(job.samples)
        self._record = SampleRecord(job.samples, self._problem)
        self._points = stored_points(job.samples.path, self._problem, self._design)
        finished, self._partial = self._record.progress()
        self._queue = deque(k for k in range(len(self._points)) if k not in finished)
        self._queue = deque(filter(self._needs_calls, self._queue))
        self._done = len(self._points) - len(self._queue)
        self._lock = threading.Lock()
        self._failure: BaseException | None = None
        self.lanes = min(campaign.settings.sampling.workers, len(self._queue))
        if self.lanes:
            job.watcher.sampling(self._done, len(self._points))
            self._blackbox = job.blackbox_for(job.samples, remote=True)
            # With no point known to work, each attempt goes further before it gives up.
            self._patience = PATIENCE + (job.samples.meta() or {}).get("set_aside", 0)
            self._health = Health(
                self._problem, self._blackbox, self._record.set_aside, self._patience
            )
            if worked := self._record.last_success():
                self._health.note(-1, worked)

    def _design(self) -> list[Point]:
        campaign, sampling = self._job.campaign, self._job.campaign.settings.sampling
        return list(campaign.sample_points) or latin_hypercube(
            self._problem,
            campaign.sample_size,
            sampling.rho,
            sampling.seed,
            not sampling.ignore_start,
        )

    def _needs_calls(self, point: int) -> bool:
        try:
            climb_sample(self._problem, (), lambda request: self._partial[point, request.fidelity])
        except KeyError:
            return True
        return False

    def work(self) -> int:
        """One lane; how many points it finished."""
        count = 0
        try:
            while (point := self._next()) is not None:
                x = self._points[point]
                try:
                    climb_sample(self._problem, x, partial(self._call, point))
                finally:
                    self._blackbox.release(x)
                count += 1
                with self._lock:
                    self._done += 1
                    self._job.watcher.sampling(self._done, len(self._points))
                    if not self._failure:
                        self._health.check()
        except BaseException as error:
            self._failure = self._failure or error
            raise
        return count

    def _next(self) -> int | None:
        with self._lock:
            stop = self._failure or self._job.slice.over or not self._queue
            return None if stop else self._queue.popleft()

    def _call(self, point: int, request: Request) -> Call:
        call = self._partial.get((point, request.fidelity))
        if call is None:
            call = self._blackbox.call(request)
            self._record.add(point, call)
            with self._lock:
                self._job.slice.charge(call.cost)
                self._health.note(point, call)
        return call

    def finish(self) -> bool:
        """Raise what stopped a lane, if anything did; whether the sample set is complete."""
        try:
            if self._failure:
                raise self._failure
            if self.lanes and not self._queue:
                self._health.check(final=True)
        except BrokenSimulator:
            suspects = self._health.suspects
            self._record.withdraw_failures(suspects)
            unproven = self._problem.start is None and not self._record.last_success()
            self._job.samples.update(set_aside=len(suspects) if unproven else 0)
            raise
        finally:
            self._record.close()
        return not self._queue
