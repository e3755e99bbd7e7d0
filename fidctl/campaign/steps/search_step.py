"""Step 3 on a folder: run the solver through the controller, and record each call."""

import time
from contextlib import closing
from dataclasses import replace
from typing import Any

from fidctl.blackboxes.outputs import short_curve
from fidctl.campaign.changes import noise_check
from fidctl.campaign.changes.known_answers import fit_fields
from fidctl.campaign.job import Job
from fidctl.campaign.record.known_yields import checks_of, yield_fields
from fidctl.campaign.steps import assign_step, sample_step
from fidctl.campaign.steps.methods import find_solver, make_policy, solver_options
from fidctl.errors import InputError, SimulatorError
from fidctl.method import answers, pareto
from fidctl.method.assignment import Assignment
from fidctl.method.budget import Budget
from fidctl.method.calls import Call
from fidctl.method.controller import Controller, Progress
from fidctl.method.health import BrokenSimulator
from fidctl.method.ledger import BudgetSpent, Deferred
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.sweep import wholes_of
from fidctl.method.search import OpeningPoints, Search, run_search
from fidctl.method.trials import Evaluation, Policy
from fidctl.policies.cap import CappedPolicy
from fidctl.storage.descriptions import AssignmentDescription, Best
from fidctl.storage.migrations import format_2
from fidctl.storage.points import stored
from fidctl.storage.records import RunRecord
from fidctl.storage.rows import row_call, row_point
from fidctl.storage.table import ParquetTable

_PUBLISH_SECONDS = 10.0  # between updates of a learned assignment in the run's description
_MOST_NOTES = 10
_ENOUGH_ENDS = 4  # points, beyond two for each variable, whose curves all stop at one place
_OTHER_STARTS = 3  # of an opening design's best points, in case the full simulation fails at one


def search(job: Job) -> None:
    """It ends with the run finished, unless the job's slice runs out first."""
    if job.done:
        return
    campaign, budget = job.campaign, job.budget(job.summary())
    context, found = assign_step.policy_context(job), _adopt_assignment(job)
    solution = Assignment(**found.solution) if found and found.solution else None
    rates = assign_step.rejection_rates(job)
    given, opening_points = _knowledge(job), _opening_points(job)
    solver = find_solver(campaign) if sample_step.is_complete(job) else _nothing_left
    with closing(RunRecord(job.run, campaign.problem)) as record:
        blackbox, live = job.blackbox(record.set_aside, sampling=False), _Live(job, budget)
        keeps_state = campaign.solver_kind.keeps_state
        if keeps_state and format_2.is_of_another_solver(job.run.description, record):
            live.say(format_2.GOES_ON)
            record.adopt_without_replay()
        elif campaign.settings.search.asynchronous:
            record.adopt_without_replay()

        def make_controller() -> Controller:
            live.policy = make_policy(campaign, context, solution)
            if not job.run.description.assignment:
                live.publish()
            policy = CappedPolicy(live.policy, campaign.cap) if campaign.cap else live.policy
            is_asked = campaign.spec.is_asked
            live.controller = Controller(
                policy,
                blackbox,
                record,
                budget,
                workers=job.asked_calls.wanted if is_asked else campaign.settings.search.workers,
                share=job.slice,
                watch=live.show,
                given=given,
                say=job.watcher.note,
                defers=is_asked,
                rates=rates,
            )
            live.inherited, live.judged = len(wholes_of(campaign.problem, given)), 0
            for call in job.asked_calls.told:
                live.controller.take_told(call)
            job.asked_calls.close(job.asked_calls.closing)
            return live.controller

        try:
            options = replace(solver_options(campaign), keeps_busy=job.asked_calls.keeps_busy)
            ending = run_search(
                make_controller, record, solver, options, opening_points, live.say, job.watcher.note
            )
        except BrokenSimulator:
            record.withdraw_from(min(live.controller.health.suspects, default=0))
            raise
        # Results that are still to come have been paid for, and may yet be the best.
        awaited = ending.cause == "budget" and job.asked_calls.outstanding(campaign.problem)
        if ending.cause != "paused":
            live.refuse_short_curves(least=1)
        if campaign.problem.min_yield:
            live.publish()  # so that the check for noise is of the answer
        is_over = ending.cause != "paused" and not awaited and live.check_noise()
        live.publish(is_over)
        live.publish_fit()
    live.publish_yield()
    if is_over:
        counts = job.summary().counts
        job.run.update(
            status="finished",
            ending=ending.cause,
            reason=ending.reason,
            shortfall=ending.shortfall,
            counts=counts,
        )


def _nothing_left(search: Search) -> None:
    """The opening design has used up the budget."""
    raise BudgetSpent


class _Live:
    """Passes progress to the watcher, and keeps a learned assignment readable by others."""

    policy: Policy
    controller: Controller
    inherited: int  # the calls that the controller was given
    judged: int  # and those that the stored answers have been held against

    def __init__(self, job: Job, budget: Budget) -> None:
        self._job, self._budget, self._published = job, budget, time.monotonic()
        self._has_checked = False
        self._has_news = False  # a call that the record lacked when this began
        self._known = 0  # the calls that there were at the last step
        self._best: Evaluation | None = None  # and the best point

    def show(self, progress: Progress) -> None:
        budget = self._budget
        count = progress.evaluations + int(budget.prior_evaluations)
        cost = progress.cost + budget.prior_cost
        self._job.watcher.searching(replace(progress, evaluations=count, cost=cost), budget)
        self._has_news |= progress.is_new
        if progress.replaying:
            return
        self.refuse_short_curves(least=2 * len(self.controller.problem.variables) + _ENOUGH_ENDS)
        if (
            self.controller.solver_step
            and self.controller.solver_step.is_rough
            and not self._has_checked
        ):
            self.check_noise()
        # The answers are stored as they change, so that a kill leaves them whole.
        calls = self.controller.calls
        is_news = len(calls) > self._known and calls[-1].fidelity == 1
        if self.controller.problem.is_plain:
            is_news = progress.best is not self._best
        self._known, self._best = len(calls), progress.best
        if is_news or time.monotonic() - self._published > _PUBLISH_SECONDS:
            self.publish()

    def refuse_short_curves(self, least: int) -> None:
        """If so many points all stop at one place, no design did that: the range is set wrong."""
        problem = self.controller.problem
        if not problem.fits or self._job.campaign.spec.is_asked:
            return
        calls = [call for call in self.controller.calls if call.ok and call.curves]
        shortfall = short_curve(problem, calls[0].curves) if calls else None
        if not shortfall or len({call.x for call in calls}) < least:
            return
        if all(short_curve(problem, call.curves) == shortfall for call in calls):
            raise SimulatorError(
                f"Every call {shortfall}. Simulate the whole range, or cut the data. If the curve "
                'is meant to end there, set beyond to "hold" or to a value. Every call is kept.'
            )

    def check_noise(self) -> bool:
        """False while the check waits for the user."""
        self._has_checked = True
        try:
            noise_check.check(self._job, self.controller.calls)
        except Deferred:
            return False
        return True

    def say(self, message: str) -> None:
        """Tell the user, and keep the message among the run's notes."""
        self._job.watcher.note(message)
        if message not in (notes := self._job.run.description.notes):
            self._job.run.update(notes=[*notes, message][-_MOST_NOTES:])

    def publish(self, is_over: bool = False) -> None:
        self._published, job, problem = time.monotonic(), self._job, self._job.campaign.problem
        fields: dict[str, Any] = {"assignment": self.policy.judged_at()}
        controller = getattr(self, "controller", None)
        if controller and (
            len(controller.calls) > self.inherited or not job.run.description.answers
        ):
            leaders = controller.solver_step.leaders if controller.solver_step else ()
            earlier = [
                row_point(problem, {"x": answer.x}) for answer in job.run.description.answers
            ]
            if problem.min_yield and checks_of(job.run.description) is None:
                earlier = []  # it was only the best nominal design so far
            calls = controller.calls
            if controller.best:  # only a newer call could beat it
                calls = [controller.best.last, *calls[self.judged :]]
            self.judged = len(controller.calls)
            found = answers.answers(problem, calls, leaders or earlier, is_over)
            standing = answers.standing(problem, found, job.campaign.settings.search.confidence)
            if _replaces(problem, standing, job.run.description.answers):
                fields["answers"] = [_stored(controller, answer) for answer in standing]
                job.keeping.leaders = [answer.x for answer in standing]
        if controller and controller.solver_step:
            fields["distrusted"] = list(controller.solver_step.distrusted)
        job.run.update(**fields)
        is_claimed = (
            controller and controller.solver_step and controller.solver_step.checks is not None
        )
        if is_claimed and "answers" in fields and checks_of(job.run.description) is None:
            self._estimate_yield(fields["answers"][0])

    def publish_yield(self) -> None:
        """Estimate the yield once the record is closed, so that a summary has the last calls."""
        if not self._job.campaign.problem.scattered:
            return
        summary = self._job.summary()
        if summary.best and (self._has_news or not summary.built):
            self._estimate_yield(summary.best)

    def _estimate_yield(self, best: Best) -> None:
        problem, run = self._job.campaign.problem, self._job.run.description
        design, solver_step = row_point(problem, {"x": best.x}), self.controller.solver_step
        checks = (
            solver_step.checks if solver_step and design in solver_step.leaders else checks_of(run)
        )
        calls = self.controller.single_calls
        self._job.run.update(built=yield_fields(problem, calls, design, run.distrusted, checks))

    def publish_fit(self) -> None:
        job, problem, calls = self._job, self._job.campaign.problem, self.controller.calls
        if not problem.is_fit:
            return
        # The last calls may not have reached the tables that a summary reads.
        points = [row_point(problem, {"x": answer.x}) for answer in job.run.description.answers]
        points = points or [call.x for call in pareto.front_of(problem, calls)]
        if points:
            job.run.update(fit=fit_fields(problem, calls, points[0]))


def _replaces(problem: Problem, found: list[answers.Answer], earlier: list[Best]) -> bool:
    """An answer among the samples, which the search may not know, stands until it is beaten."""
    if not (problem.is_plain and earlier):
        return bool(found) or not problem.noisy
    output = problem.outputs[problem.objective]
    before = output.inside(earlier[0].y[output.name] or 0.0)
    return any(output.inside(answer.values[problem.objective] or 0.0) <= before for answer in found)


def _stored(controller: Controller, answer: answers.Answer) -> Best:
    is_best = controller.best and controller.best.x == answer.x
    number = controller.best.number if controller.best and is_best else None
    return replace(stored(controller.problem, answer), evaluation=number)


def _knowledge(job: Job) -> list[Call]:
    """The calls that the run knows from its start. None of them changes while it lasts."""
    run, problem, archive = job.run.description, job.campaign.problem, job.archive.refresh()
    inherited = [
        row_call(problem, row) for row in ParquetTable(job.run.path / "inherited", run.names).rows()
    ]
    own = job.campaign.solver_kind.opening and run.sample_id
    return [
        *archive.knowledge([run.imports or ""]),
        *inherited,
        *archive.knowledge([own or ""]),
    ]


def _opening_points(job: Job) -> OpeningPoints:
    campaign, run = job.campaign, job.run.description
    if campaign.solver_kind.needs_points:
        return OpeningPoints([])
    lead = [tuple(run.lead)] if run.lead else []
    moved = campaign.start if run.has_new_start else None
    if campaign.spec.is_asked or (campaign.opens_with_a_sweep and campaign.has_opening):
        given = moved or run.start_at or run.lead or campaign.start or campaign.problem.middle
        stand_ins = job.asked_calls.stand_ins(campaign.problem)
        return OpeningPoints(
            [], given=campaign.allowed(tuple(given)), is_new=bool(moved), stand_ins=stand_ins
        )
    starts: list[Point | None] = [
        moved,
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
        known = sample_step.full_points(job)
    elif run.sample_id:
        with job.sample_set() as samples:
            starts.append(samples.best_point())
    if not any(starts):
        raise InputError(
            "No sample has a result, so there is no start point. See why with: "
            'fidctl sql DIR "SELECT error FROM samples". Then give a start or raise sampling.size.'
        )
    starts_ = list(dict.fromkeys(campaign.allowed(x) for x in starts if x))
    # The default solver gives each call its seed, and chooses its scenario.
    if campaign.problem.noisy or campaign.opens_with_a_sweep:
        return OpeningPoints([], given=starts_[0], is_new=bool(moved))
    return OpeningPoints(starts_, known, leads=lead, is_new=bool(moved))


def _adopt_assignment(job: Job) -> AssignmentDescription | None:
    if not assign_step.is_needed(job):
        return None
    found = assign_step.assign(job)
    for warning in found.warnings:
        job.watcher.warn(warning)
    job.run.update(assignment_id=found.id)
    return found
