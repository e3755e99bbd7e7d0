"""Step 3 on a folder: run the solver through the controller, and record each call."""

import time
from contextlib import closing
from dataclasses import replace

from fidctl.campaign.steps import assigning, sampling
from fidctl.campaign.steps.job import Job
from fidctl.campaign.steps.methods import find_solver, make_policy, solver_options
from fidctl.errors import InputError
from fidctl.method.assignment import Assignment
from fidctl.method.budget import Budget
from fidctl.method.calls import Call
from fidctl.method.controller import Controller, Progress
from fidctl.method.health import BrokenSimulator
from fidctl.method.ledger import BudgetSpent
from fidctl.method.problem import Point
from fidctl.method.search import Outset, Search, run_search
from fidctl.method.trials import Policy
from fidctl.policies.cap import CappedPolicy
from fidctl.storage.records import RunRecord
from fidctl.storage.rows import row_call
from fidctl.storage.table import Table

_PUBLISH_SECONDS = 10.0  # between updates of a learned assignment in the run's description
_MOST_NOTES = 10
_OTHER_STARTS = 3  # of an opening design's best points, in case the full simulation fails at one


def search(job: Job) -> None:
    """It ends with the run finished, unless the job's slice runs out first."""
    if job.done:
        return
    campaign, budget = job.campaign, job.budget(job.summary())
    context, solution = assigning.policy_context(job), _adopt_assignment(job)
    given, outset = _knowledge(job), _outset(job)
    solver = find_solver(campaign) if sampling.is_complete(job) else _nothing_left
    with closing(RunRecord(job.run, campaign.problem)) as record:
        # Format 1 had another solver of this name, which this one cannot replay.
        older = campaign.solver_kind.keeps_state and job.run.description.format == 1
        if campaign.settings.search.asynchronous or (older and not record.checkpoint):
            record.adopt_without_replay()
        blackbox, live = job.blackbox(record.set_aside, sampling=False), _Live(job, budget)

        def make_controller() -> Controller:
            live.policy = make_policy(campaign, context, solution)
            if not job.run.description.assignment:
                live.publish()
            policy = CappedPolicy(live.policy, campaign.cap) if campaign.cap else live.policy
            running = campaign.settings.search.workers, job.slice, live.show
            live.controller = Controller(
                policy, blackbox, record, budget, *running, given, job.watcher.note
            )
            return live.controller

        try:
            ending = run_search(
                make_controller, record, solver, solver_options(campaign), outset, live.say
            )
        except BrokenSimulator:
            record.withdraw_from(min(live.controller.health.suspects, default=0))
            raise
        live.publish()
    if ending.cause != "paused":
        counts = job.summary().counts
        job.run.update(status="finished", ending=ending.cause, reason=ending.reason, counts=counts)


def _nothing_left(search: Search) -> None:
    """The opening design has used up the budget."""
    raise BudgetSpent


class _Live:
    """Passes progress to the watcher, and keeps a learned assignment readable by others."""

    policy: Policy
    controller: Controller

    def __init__(self, job: Job, budget: Budget) -> None:
        self._job, self._budget, self._published = job, budget, time.monotonic()

    def show(self, progress: Progress) -> None:
        budget = self._budget
        count, cost = (
            progress.evaluations + budget.prior_evaluations,
            progress.cost + budget.prior_cost,
        )
        self._job.watcher.searching(replace(progress, evaluations=count, cost=cost), budget)
        if not progress.replaying and time.monotonic() - self._published > _PUBLISH_SECONDS:
            self.publish()

    def say(self, message: str) -> None:
        self._job.watcher.note(message)
        if not message.startswith(("The start", "Replay")) and message not in (
            notes := self._job.run.description.notes
        ):
            self._job.run.update(notes=[*notes, message][-_MOST_NOTES:])

    def publish(self) -> None:
        self._published = time.monotonic()
        self._job.run.update(assignment=self.policy.judged_at())


def _knowledge(job: Job) -> list[Call]:
    """The calls that the run knows from its start. None of them changes while it lasts."""
    run, problem, archive = job.run.description, job.campaign.problem, job.archive.refresh()
    inherited = [
        row_call(problem, row) for row in Table(job.run.path / "inherited", run.names).rows()
    ]
    own = job.campaign.solver_kind.opening and run.sample_id
    return [
        *archive.knowledge([run.imports or ""]),
        *inherited,
        *archive.knowledge([own or ""]),
    ]


def _outset(job: Job) -> Outset:
    campaign, run = job.campaign, job.run.description
    if campaign.solver_kind.needs_points:
        return Outset([])
    lead = [tuple(run.lead)] if run.lead else []
    starts: list[Point | None] = [
        tuple(run.start_at) if run.start_at else None,
        campaign.start,
        *lead,
    ]
    known: list[Point] = []
    if run.sample_id and run.opening:
        entries = job.archive.ranked([run.sample_id])
        starts += [
            entry.call.x
            for entry, _ in zip(entries, range(_OTHER_STARTS), strict=False)
            if not campaign.start
        ]
        known = sampling.full_points(job)
    elif run.sample_id:
        with job.sample_set() as samples:
            starts.append(samples.best_point())
    if not any(starts):
        raise InputError(
            "No sample has a result, so there is no start point. See why with: "
            'fidctl sql DIR "SELECT error FROM samples". Then give a start or raise sampling.size.'
        )
    return Outset(list(dict.fromkeys(filter(None, starts))), known, lead)


def _adopt_assignment(job: Job) -> Assignment | None:
    if not assigning.is_needed(job):
        return None
    found = assigning.assign(job)
    for warning in found.warnings:
        job.watcher.warn(warning)
    job.run.update(assignment_id=found.id)
    return Assignment(**found.solution) if found.solution else None
