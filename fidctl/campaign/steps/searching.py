"""Step 3 on a folder: run the solver through the controller, and record each call."""

import time
from contextlib import closing

from fidctl.campaign.steps import assigning
from fidctl.campaign.steps.job import Job
from fidctl.campaign.steps.methods import find_solver, make_policy, solver_options
from fidctl.errors import InputError
from fidctl.method.assignment import Assignment
from fidctl.method.calls import Call
from fidctl.method.controller import Controller, Progress
from fidctl.method.health import BrokenSimulator, Health
from fidctl.method.problem import Point
from fidctl.method.search import run_search
from fidctl.method.trials import SAMPLES_SHOWN, Policy, PolicyContext
from fidctl.policies.cap import CappedPolicy
from fidctl.storage.records import RunRecord

_PUBLISH_SECONDS = 10.0  # between updates of a learned assignment in the run's description


def search(job: Job) -> None:
    """It ends with the run finished, unless the job's slice runs out first."""
    if job.done:
        return
    campaign, settings = job.campaign, job.campaign.settings
    samples, starts = _from_samples(job)
    context = PolicyContext(
        campaign.problem, settings.control.epsilon, settings.search.seed, samples
    )
    solution, solver = _adopt_assignment(job), find_solver(campaign)
    with closing(RunRecord(job.run, campaign.problem)) as record:
        if job.mended:
            _withdraw_last_failures(job, record)
        blackbox = job.blackbox_for(
            job.run, remote=bool(settings.cluster and settings.cluster.search)
        )
        live = _Live(job)

        def make_controller() -> Controller:
            live.policy = make_policy(campaign, context, solution)
            if not job.run.description.assignment:
                live.publish()
            policy = CappedPolicy(live.policy, campaign.cap) if campaign.cap else live.policy
            live.controller = Controller(
                policy, blackbox, record, job.budget, settings.search.workers, job.slice, live.show
            )
            return live.controller

        options = solver_options(campaign)
        try:
            ending = run_search(make_controller, record, solver, options, starts, job.watcher.warn)
        except BrokenSimulator:
            record.withdraw_from(min(live.controller.health.suspects, default=0))
            raise
        live.publish()
    if ending != "paused":
        target = job.budget.target
        if ending == "budget" and target is not None and live.controller.incumbent <= target:
            ending = "target"
        job.run.update(status="finished", ending=ending, counts=job.summary().counts)


class _Live:
    """Passes progress to the watcher, and keeps a learned assignment readable by others."""

    policy: Policy
    controller: Controller

    def __init__(self, job: Job) -> None:
        self._job, self._published = job, time.monotonic()

    def show(self, progress: Progress) -> None:
        self._job.watcher.searching(progress, self._job.budget)
        if not progress.replaying and time.monotonic() - self._published > _PUBLISH_SECONDS:
            self.publish()

    def publish(self) -> None:
        self._published = time.monotonic()
        self._job.run.update(assignment=self.policy.judged_at())


def _from_samples(job: Job) -> tuple[list[list[Call]], list[Point]]:
    """Samples for a policy to learn from, and the start points to try in turn."""
    campaign = job.campaign
    calls, best = [], None
    if campaign.sample_size:
        with job.sample_set() as samples:
            calls, best = samples.some_points(SAMPLES_SHOWN), samples.best_point()
    starts = [x for x in (campaign.start, best) if x is not None]
    if campaign.solver_kind.needs_points:
        return calls, []
    if not starts:
        raise InputError(
            "No sample has a result at fidelity 1, so there is no start point. See why with: "
            'fidctl sql DIR "SELECT error FROM samples". Then give a start or raise sampling.size.'
        )
    return calls, starts


def _adopt_assignment(job: Job) -> Assignment | None:
    if not assigning.is_needed(job):
        return None
    found = assigning.assign(job)
    for warning in found.warnings:
        job.watcher.warn(warning)
    job.run.update(assignment_id=found.id)
    return Assignment(**found.solution) if found.solution else None


def _withdraw_last_failures(job: Job, record: RunRecord) -> None:
    """The user stopped the run and changed the simulator, perhaps because it had begun to fail."""
    health = Health(job.campaign.problem, job.simulator, record.set_aside)
    for step in sorted(record.calls):
        for call in record.calls[step].values():
            health.note(step, call)
    if health.suspects:
        record.withdraw_from(min(health.suspects))
