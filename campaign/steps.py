"""The three steps on an open job. The Prefect tasks call these, and so does `run_directly`."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import asdict
from typing import Any

from fidctl.assignment import Assignment, assign
from fidctl.calls import Call
from fidctl.campaign.campaign import digest
from fidctl.campaign.job import Job, counts, solver_options
from fidctl.campaign.sampler import Sampler
from fidctl.controller import Controller, Progress
from fidctl.errors import InputError
from fidctl.health import BrokenSimulator, Health
from fidctl.loading import load_object
from fidctl.policies.adaptive import WINDOW, AdaptivePolicy
from fidctl.policies.cap import CappedPolicy
from fidctl.policies.paper import PaperPolicy
from fidctl.problem import Point
from fidctl.search import run_search
from fidctl.solvers import find_solver
from fidctl.stopping import POLL_SECONDS
from fidctl.storage.records import RunRecord
from fidctl.storage.rows import names_of
from fidctl.storage.statistics import SampleSet
from fidctl.storage.table import Table
from fidctl.trials import Policy, PolicyContext

_PUBLISH_SECONDS = 10.0  # between updates of a learned assignment in the run's description


def run_directly(job: Job) -> None:
    """All the steps, with no Prefect."""
    if not job.done and sample(job):
        if job.campaign.settings.control.policy == "paper":
            store_assignment(job, assignment_id(job))
        search(job)


def sample(job: Job) -> bool:
    """Whether the samples are complete."""
    if not job.campaign.sample_size:
        return True
    sampler = Sampler(job)
    with ThreadPoolExecutor(max(sampler.lanes, 1)) as pool:
        lanes = [pool.submit(sampler.work) for _ in range(sampler.lanes)]
        try:
            while wait(lanes, POLL_SECONDS).not_done:
                pass
        except BaseException:
            job.stop_calls()
            raise
    return sampler.finish()


def samples_complete(job: Job) -> bool:
    return job.done or not job.campaign.sample_size or Sampler(job).lanes == 0


def end_after_sampling(job: Job) -> None:
    """Only samples were asked for, so `fidctl resume` must not take this for a search cut short."""
    if not job.done and not job.summary().calls and samples_complete(job):
        job.run.update(status="sampled")


def _sample_set(job: Job) -> SampleSet:
    return SampleSet(job.folder, job.samples.id, job.campaign.problem)


def assignment_id(job: Job) -> str:
    with _sample_set(job) as samples:
        return digest(job.samples.id, samples.digest(), job.campaign.settings.control.epsilon)


def stored_assignment(job: Job, name: str) -> dict[str, Any] | None:
    """An assignment's description, if the folder has the whole of it."""
    artifact = job.folder.artifact("assignments", name)
    meta = artifact.meta()
    rows = list(Table(artifact.path / "assignments", names_of(job.campaign.problem)).rows())
    return meta if meta and len(rows) == len(meta["fidelities"]) else None


def store_assignment(job: Job, name: str) -> dict[str, Any]:
    """Step 2, unless the folder already has its result."""
    if meta := stored_assignment(job, name):
        return meta
    problem, epsilon = job.campaign.problem, job.campaign.settings.control.epsilon
    with _sample_set(job) as samples:
        estimates = samples.estimates()
    assignment = assign(estimates, epsilon, problem.stream)
    fidelities = {
        problem.outputs[j].name: problem.fidelities[level]
        for j, level in zip(problem.simulated, assignment.levels, strict=True)
    }
    artifact = job.folder.artifact("assignments", name)
    table = Table(artifact.path / "assignments", names_of(problem))
    if not list(table.rows()):
        keys = {"assignment_id": name, "sample_id": job.samples.id, "epsilon": epsilon}
        table.append({**keys, "output": o, "fidelity": f} for o, f in fidelities.items())
    warnings = [text for text in (estimates.shortage(epsilon), assignment.caveat) if text]
    artifact.update(
        names=names_of(problem),
        fidelities=fidelities,
        solution=asdict(assignment),
        warnings=warnings,
    )
    return artifact.meta() or {}


def search(job: Job) -> None:
    """Step 3. It ends with the run finished, unless the job's slice runs out first."""
    if job.done:
        return
    campaign, settings = job.campaign, job.campaign.settings
    samples, starts = _from_samples(job)
    context = PolicyContext(
        campaign.problem, settings.control.epsilon, settings.search.seed, samples
    )
    assignment = _adopt_assignment(job)
    solver = find_solver(campaign.solver, campaign.spec.home)
    with closing(RunRecord(job.run, campaign.problem)) as record:
        if job.mended:
            _withdraw_last_failures(job, record)
        blackbox = job.blackbox_for(
            job.run, remote=bool(settings.cluster and settings.cluster.search)
        )
        live = _Live(job)

        def make_controller() -> Controller:
            live.policy = _policy(job, context, assignment)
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
        job.run.update(status="finished", ending=ending, counts=counts(job.summary()))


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
        if isinstance(self.policy, AdaptivePolicy):
            self._job.run.update(assignment=self.policy.assignment)


def _from_samples(job: Job) -> tuple[list[list[Call]], list[Point]]:
    """Samples for a policy to learn from, and the start points to try in turn."""
    campaign = job.campaign
    calls, best = [], None
    if campaign.sample_size:
        with _sample_set(job) as samples:
            calls, best = samples.some_points(WINDOW), samples.best_point()
    starts = [x for x in (campaign.start, best) if x is not None]
    if campaign.solver == "points":
        return calls, []
    if not starts:
        raise InputError(
            "No sample has a result at fidelity 1, so there is no start point. See why with: "
            'fidctl sql DIR "SELECT error FROM samples". Then give a start or raise sampling.size.'
        )
    return calls, starts


def _adopt_assignment(job: Job) -> Assignment | None:
    problem, policy = job.campaign.problem, job.campaign.settings.control.policy
    if policy == "none":
        job.run.update(assignment={problem.outputs[j].name: 1.0 for j in problem.simulated})
    if policy != "paper":
        return None
    meta = store_assignment(job, assignment_id(job))
    for warning in meta["warnings"]:
        job.watcher.warn(warning)
    job.run.update(assignment_id=meta["id"], assignment=meta["fidelities"])
    return Assignment(**meta["solution"])


def _policy(job: Job, context: PolicyContext, assignment: Assignment | None) -> Policy:
    control = job.campaign.settings.control
    if assignment:
        return PaperPolicy(context, assignment)
    if control.policy == "adaptive":
        return AdaptivePolicy(context, control.audit, control.tell, frozenset(control.without))
    if control.policy == "none":
        return Policy(context)
    policy = load_object(control.policy, job.campaign.spec.home)(context)
    if not isinstance(policy, Policy):
        raise InputError(f"control.policy: {control.policy} must be a subclass of fidctl.Policy.")
    return policy


def _withdraw_last_failures(job: Job, record: RunRecord) -> None:
    """The user stopped the run and changed the simulator, perhaps because it had begun to fail."""
    health = Health(job.campaign.problem, job.simulator, record.set_aside)
    for step in sorted(record.calls):
        for call in record.calls[step].values():
            health.note(step, call)
    if health.suspects:
        record.withdraw_from(min(health.suspects))
