"""Step 1 on a folder: run the sample points side by side, and record each call."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import repeat

from fidctl.campaign.changes.known_answers import known_answers
from fidctl.campaign.job import Job
from fidctl.campaign.record.stored_campaign import stored_points
from fidctl.method import seeds
from fidctl.method.budget import Budget
from fidctl.method.calls import Call, CallRequest
from fidctl.method.cases import Case
from fidctl.method.health import PATIENCE, BrokenSimulator, Health, failed_start
from fidctl.method.prices import Prices
from fidctl.method.problem import Point
from fidctl.method.sampling import Design, climb_sample, latin_hypercube
from fidctl.method.scenarios.layout import layout_of
from fidctl.processes.pool import run_all
from fidctl.processes.stopping import POLL_SECONDS
from fidctl.storage.descriptions import SampleDescription
from fidctl.storage.records import SampleRecord

MOST_BATCHES = 200  # each is a Prefect task, which takes about 15 ms


def _design(job: Job) -> Design:
    """The points that the sample set has stored, which is none before it begins."""
    run, problem = job.run.description, job.campaign.problem
    points = stored_points(job.samples.path, problem)
    ladders = [ladder for _, ladder in job.campaign.opening] if run.opening else []
    return list(zip(points, ladders or repeat(problem.fidelities), strict=False))


def _new_points(job: Job) -> list[Point]:
    """A successor keeps the points of the run before it, so that an edit does not resample."""
    campaign, sampling, run = job.campaign, job.campaign.settings.sampling, job.run.description
    if run.opening:
        return [x for x, _ in campaign.opening]
    before = job.folder.run(run.continues).described() if run.continues and run.inherits else None
    if before and before.sample_id and not campaign.sample_points:
        known = job.archive.refresh().points(before.sample_id)
        kept = [x for x in known if campaign.problem.allows(x)]
        if 2 * len(kept) >= campaign.sample_size:
            return kept
    centred = not sampling.ignore_start
    size, rho = campaign.sample_size, sampling.rho
    drawn = (
        ()
        if campaign.sample_points
        else latin_hypercube(campaign.problem, size, rho, sampling.seed, centred)
    )
    return list(campaign.sample_points) or list(dict.fromkeys(map(campaign.allowed, drawn)))


def is_complete(job: Job) -> bool:
    if job.done or not job.run.description.sample_id:
        return True
    design = _design(job)
    return bool(design) and not _unfinished(job, design)[0]


def is_over(job: Job) -> bool:
    """Whether step 3 may begin: the samples are complete, or they have spent the budget."""
    return is_complete(job) or (job.run.description.opening and _Allowance(job).spent)


def full_points(job: Job) -> list[Point]:
    """Those of an opening design that have had their call at fidelity 1."""
    design = _design(job)
    waiting = set(_unfinished(job, design)[0])
    return [x for k, (x, ladder) in enumerate(design) if ladder[-1] == 1 and k not in waiting]


def _unfinished(job: Job, design: Design) -> tuple[list[int], dict[tuple[int, float, Case], Call]]:
    """The points that need more calls, and the calls that they have had."""
    problem = job.campaign.problem
    finished, made = SampleRecord(job.samples, problem).progress()

    def needs_calls(point: int) -> bool:
        def recorded(request: CallRequest) -> Call:
            return made[point, request.fidelity, request.case]

        try:
            climb_sample(problem, design[point][0], recorded, design[point][1])
        except KeyError:
            return True
        return False

    return [k for k in range(len(design)) if k not in finished and needs_calls(k)], made


class _Allowance:
    """An opening design counts against the budget: its cost, and its full calls as trial points."""

    def __init__(self, job: Job) -> None:
        counts = job.run.description.opening
        self._budget = job.budget(job.summary()) if counts else Budget()
        self.full_points, self.cost = len(full_points(job)) if counts else 0, 0.0
        self.prices = Prices(job.archive.costs() if counts else ())
        self.in_flight: dict[int, list[float]] = {}  # by point: the fidelities still to pay for

    @property
    def spent(self) -> bool:
        return self._budget.spent(self.full_points, self.cost, math.inf)

    @property
    def must_wait(self) -> bool:
        """Whether the calls in flight may spend the rest."""
        levels = [fidelity for ladder in self.in_flight.values() for fidelity in ladder]
        return bool(levels) and not self._budget.covers(self.cost, self.prices.of_all(levels))


def _in_a_pool(sampler: "Sampler") -> None:
    def run(batch: Sequence[int]) -> None:
        with suppress(Exception):  # `finish` raises it
            sampler.run(batch)

    run_all([partial(run, batch) for batch in sampler.batches], sampler.workers, sampler.abort)


def sample(job: Job, spread: Callable[["Sampler"], None] = _in_a_pool) -> None:
    """`spread` calls `run` for each of the sampler's batches, `workers` at a time."""
    if is_over(job):
        return
    sampler = Sampler(job)
    try:
        spread(sampler)
    except BaseException:
        sampler.abort()
        raise
    sampler.finish()
    job.run.update(**known_answers(job, job.run.description))


class Sampler:
    """Once every batch has begun, one that is done takes points from the others.

    So a slow point holds up no other.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._problem = job, job.campaign.problem
        run, settings = job.run.description, job.campaign.settings
        if not job.samples.described():
            shared = {"names": run.names, "revision": run.revision, "interface": run.interface}
            now = datetime.now(UTC).isoformat()
            job.samples.write(SampleDescription(id=job.samples.id, created=now, **shared))  # type: ignore[arg-type]
        stored_points(job.samples.path, self._problem, partial(_new_points, job))
        self._points, self._opening = _design(job), run.opening
        waiting, self._made = _unfinished(job, self._points)
        job.archive.refresh()
        self._allowance = _Allowance(job)
        self.workers = max(settings.sampling.workers, settings.search.workers if run.opening else 1)
        size = max(math.ceil(len(waiting) / max(MOST_BATCHES, self.workers)), 1)
        self.batches = [waiting[k : k + size] for k in range(0, len(waiting), size)]
        self._waiting = dict.fromkeys(waiting)
        self._unbegun = {batch[0] for batch in self.batches}
        self._done = len(self._points) - len(waiting)
        self._lock = threading.Condition()
        self._crashed: set[int | None] = set()  # seeds that have failed at the start point
        self._failure: BaseException | None = None
        self._record = SampleRecord(job.samples, self._problem)
        self._blackbox = job.blackbox(self._record.set_aside, sampling=True)
        # With no point known to work, each attempt goes further before it gives up.
        patience = PATIENCE + job.samples.description.set_aside
        self._health = Health(
            self._problem, self._blackbox, self._record.set_aside, job.watcher.note, patience
        )
        if worked := self._record.last_success():
            self._health.note(-1, worked)
        job.watcher.sampling(self._done, len(self._points))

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
                while self._waiting and self._allowance.must_wait and not self._failure:
                    self._lock.wait(POLL_SECONDS)
                if self._failure or self._job.slice.over or self._allowance.spent:
                    return
                point = next((k for k in own if k in self._waiting), None)
                if point is None and not self._unbegun:
                    point = next(reversed(self._waiting), None)
                if point is None:
                    return
                del self._waiting[point]
                self._allowance.full_points += self._points[point][1][-1] == 1
                self._allowance.in_flight[point] = list(self._points[point][1])
            yield point

    def _run_point(self, point: int) -> None:
        x, ladder = self._points[point]
        try:
            last = climb_sample(self._problem, x, partial(self._call, point), ladder)
        finally:
            self._blackbox.release(x)
            with self._lock:
                del self._allowance.in_flight[point]
                self._lock.notify_all()
        if self._opening and x == self._job.campaign.start and not last.ok:
            raise failed_start(last)
        with self._lock:
            self._done += 1
            self._job.watcher.sampling(self._done, len(self._points))
            if not self._failure:
                self._health.check()

    def _call(self, point: int, request: CallRequest) -> Call:
        call = self._made.get((point, request.fidelity, request.case))
        if call is None:
            with self._record.claim(request.key):
                call = self._with_seeds(point, request)
                self._record.add(point, call)
            with self._lock:
                self._job.slice.charge(call.cost)
                self._allowance.cost += call.cost
                self._allowance.prices.note(call)
                if request.fidelity in self._allowance.in_flight[point]:
                    self._allowance.in_flight[point].remove(request.fidelity)
                self._health.note(point, call)
        return call

    def _with_seeds(self, point: int, request: CallRequest) -> Call:
        """One unlucky draw must not pass for a start point at which the simulator fails."""
        campaign = self._job.campaign
        if not self._problem.noisy:
            return self._blackbox.call(request)
        is_start = self._opening and request.x == campaign.start
        if is_start:
            known = (entry.call for entry in self._job.archive.at(request.x))
            self._crashed.update(c.seed for c in known if c.broke and not c.trace.printed)
        # One analysis's call may serve the sweeps of several fidelities, so they share a seed.
        analyses = layout_of(self._problem).analyses.values()
        is_shared = any(own.fidelities != self._problem.fidelities for own in analyses)
        level = 1.0 if is_shared else request.fidelity
        offered = seeds.for_samples(campaign.settings.sampling.seed, level, point)
        untried = (seed for seed in offered if seed not in self._crashed)
        call = self._blackbox.call(replace(request, seed=next(untried)))
        for _ in range(seeds.START_ATTEMPTS - 1):
            if not (is_start and call.broke):
                break
            self._crashed.add(call.seed)
            self._record.set_aside(replace(call, cost=0.0), "retried with another seed")
            self._job.watcher.note(
                f"The start point failed with seed {call.seed}, so another is tried."
            )
            again = self._blackbox.call(replace(request, seed=next(untried)))
            call = replace(again, cost=again.cost + call.cost)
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
                self._health.check(final=True, wary=self._opening)
        except BrokenSimulator:
            suspects = set(range(len(self._points))) if self._opening else self._health.suspects
            self._record.withdraw_failures(suspects)
            unproven = self._problem.start is None and not self._record.last_success()
            self._job.samples.update(set_aside=len(suspects) if unproven else 0)
            raise
        finally:
            self._record.close()
