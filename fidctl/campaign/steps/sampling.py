"""Step 1 on a folder: run the sample points side by side, and record each call."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

from fidctl.campaign.steps.job import Job
from fidctl.campaign.steps.recalling import stored_points
from fidctl.method.calls import Call, Request
from fidctl.method.health import PATIENCE, BrokenSimulator, Health
from fidctl.method.problem import Point
from fidctl.method.sampling import climb_sample, latin_hypercube
from fidctl.processes.stopping import POLL_SECONDS
from fidctl.storage.records import SampleRecord

MOST_BATCHES = 200  # each is a Prefect task, which takes about 15 ms


def is_complete(job: Job) -> bool:
    if job.done or not job.campaign.sample_size:
        return True
    points = stored_points(job.samples.path, job.campaign.problem)
    return bool(points) and not _unfinished(job, len(points))[0]


def _unfinished(job: Job, count: int) -> tuple[list[int], dict[tuple[int, float], Call]]:
    """The points that need more calls, and the calls that they have had."""
    problem = job.campaign.problem
    finished, made = SampleRecord(job.samples, problem).progress()

    def needs_calls(point: int) -> bool:
        try:
            climb_sample(problem, (), lambda request: made[point, request.fidelity])
        except KeyError:
            return True
        return False

    return [k for k in range(count) if k not in finished and needs_calls(k)], made


def _on_threads(sampler: "Sampler") -> None:
    pool = ThreadPoolExecutor(sampler.workers)
    try:
        batches = [pool.submit(sampler.run, batch) for batch in sampler.batches]
        while wait(batches, POLL_SECONDS).not_done:
            pass
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def sample(job: Job, spread: Callable[["Sampler"], None] = _on_threads) -> None:
    """`spread` calls `run` for each of the sampler's batches, `workers` at a time."""
    if is_complete(job):
        return
    sampler = Sampler(job)
    try:
        spread(sampler)
    except BaseException:
        sampler.abort()
        raise
    sampler.finish()


class Sampler:
    """Once every batch has begun, one that is done takes points from the others.

    So a slow point holds up no other.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._problem = job, job.campaign.problem
        job.describe(job.samples)
        self._points = stored_points(job.samples.path, self._problem, self._design)
        waiting, self._made = _unfinished(job, len(self._points))
        self.workers = job.campaign.settings.sampling.workers
        size = max(math.ceil(len(waiting) / max(MOST_BATCHES, self.workers)), 1)
        self.batches = [waiting[k : k + size] for k in range(0, len(waiting), size)]
        self._waiting = dict.fromkeys(waiting)
        self._unbegun = {batch[0] for batch in self.batches}
        self._done = len(self._points) - len(waiting)
        self._lock = threading.Lock()
        self._failure: BaseException | None = None
        self._record = SampleRecord(job.samples, self._problem)
        self._blackbox = job.blackbox_for(job.samples, remote=True)
        # With no point known to work, each attempt goes further before it gives up.
        patience = PATIENCE + job.samples.description.set_aside
        self._health = Health(self._problem, self._blackbox, self._record.set_aside, patience)
        if worked := self._record.last_success():
            self._health.note(-1, worked)
        job.watcher.sampling(self._done, len(self._points))

    def _design(self) -> list[Point]:
        campaign, sampling = self._job.campaign, self._job.campaign.settings.sampling
        return list(campaign.sample_points) or latin_hypercube(
            self._problem,
            campaign.sample_size,
            sampling.rho,
            sampling.seed,
            not sampling.ignore_start,
        )

    def run(self, batch: Sequence[int]) -> int:
        """How many points it finished. Running a batch again repeats no finished call."""
        count = 0
        try:
            for point in self._claims(batch):
                self._run_point(point)
                count += 1
        except BaseException as error:
            self._failure = self._failure or error
            raise
        return count

    def _claims(self, batch: Sequence[int]) -> Iterator[int]:
        self._unbegun.discard(batch[0])
        own = iter(batch)
        while True:
            with self._lock:
                if self._failure or self._job.slice.over:
                    return
                point = next((k for k in own if k in self._waiting), None)
                if point is None and not self._unbegun:
                    point = next(reversed(self._waiting), None)
                if point is None:
                    return
                del self._waiting[point]
            yield point

    def _run_point(self, point: int) -> None:
        x = self._points[point]
        try:
            climb_sample(self._problem, x, partial(self._call, point))
        finally:
            self._blackbox.release(x)
        with self._lock:
            self._done += 1
            self._job.watcher.sampling(self._done, len(self._points))
            if not self._failure:
                self._health.check()

    def _call(self, point: int, request: Request) -> Call:
        call = self._made.get((point, request.fidelity))
        if call is None:
            call = self._blackbox.call(request)
            self._record.add(point, call)
            with self._lock:
                self._job.slice.charge(call.cost)
                self._health.note(point, call)
        return call

    def abort(self) -> None:
        """End the calls in flight."""
        self._job.stop_calls()

    def finish(self) -> None:
        """Raise what stopped a batch, if anything did."""
        try:
            if self._failure:
                raise self._failure
            if not self._waiting:
                self._health.check(final=True)
        except BrokenSimulator:
            suspects = self._health.suspects
            self._record.withdraw_failures(suspects)
            unproven = self._problem.start is None and not self._record.last_success()
            self._job.samples.update(set_aside=len(suspects) if unproven else 0)
            raise
        finally:
            self._record.close()
