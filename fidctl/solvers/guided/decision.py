"""From the calls that have ended to the next ones. This is the whole method, from the top."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from fidctl.method import seeds
from fidctl.method.budget import BudgetLeft
from fidctl.method.problem import Problem
from fidctl.method.record import SolverStep
from fidctl.method.search import SolverOptions
from fidctl.solvers.guided import free_workers, sources
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.jobs.fit import Fitting
from fidctl.solvers.guided.jobs.front import Front
from fidctl.solvers.guided.jobs.job import Goal
from fidctl.solvers.guided.jobs.yields import Measuring, Yielding
from fidctl.solvers.guided.observation import observation_for, suspects_noise
from fidctl.solvers.guided.phases import auditing, descent, judging, probing, succession
from fidctl.solvers.guided.region import StepOutcome
from fidctl.solvers.guided.situation import Situation, look_around
from fidctl.solvers.guided.state import Probing, Proposal, State
from fidctl.solvers.guided.tuning import TUNING, Tuning
from fidctl.surrogates.evidence import Evidence

_BESIDE_THE_WAY = ("fill", "scatter")  # purposes of calls for which no region waits


@dataclass(frozen=True)
class Decision:
    state: State  # the calls to make are in `open`. If that is empty, the search is over
    solver_step: SolverStep


def job_for(problem: Problem) -> Goal:
    if len(problem.objectives) > 1:
        return Front()
    if problem.is_fit:
        return Fitting()
    if problem.min_yield:
        return Yielding()
    return Measuring() if problem.scattered and not problem.noisy else Goal()


def decide(
    evidence: Evidence,
    state: State,
    done: list[Proposal],
    count: int,
    options: SolverOptions,
    room: BudgetLeft,
    tuning: Tuning = TUNING,
    built: Evidence | None = None,
) -> Decision:
    """Propose about `count` more calls. It changes none of its arguments.

    Where variables scatter, `built` has the same calls and those of built parts.
    """
    state = deepcopy(state)
    state.steps += 1
    state.open = [proposal for proposal in state.open if proposal not in done]
    whole, left = room.in_full_calls(evidence.account.full_cost)
    left -= sum(evidence.account.prices()[proposal.level] for proposal in state.open)
    state.tolerancing.is_short = False
    context = Context(evidence, state, options, count, whole < np.inf, tuning, built=built)
    job = job_for(evidence.problem)
    reserve = job.reserve(context, whole)
    turn = _Turn(context, job, whole, left - reserve if left >= 1 + reserve else left)
    if state.steps == 1 or not job.takes_over(context, whole, left):
        turn.take([proposal for proposal in done if proposal.purpose != "part"])
        if not state.open:
            job.follow_on(context, left)
    return Decision(state, turn.solver_step())


class _Turn:
    """One decision, which may pass through several regions before it has a call to make."""

    def __init__(self, context: Context, job: Goal, whole: float, left: float) -> None:
        self._context = context
        self._state = context.state
        self._left = left
        self._job = job
        self._observation = observation_for(context, self._job, whole, left)
        context.guard = self._observation.guard
        self._waiting = len(context.state.open)  # the calls that were open before
        self._at: Situation | None = None
        self._outcome: StepOutcome | None = None

    @property
    def _has_proposed(self) -> bool:
        return len(self._state.open) > self._waiting

    @property
    def _awaits_a_verdict(self) -> bool:
        """Whether a call in flight could show that the region has more to give."""
        return any(proposal.purpose not in _BESIDE_THE_WAY for proposal in self._state.open)

    @property
    def _audits(self) -> bool:
        can_audit = self._job.audits_levels and self._observation.is_exact
        return can_audit and self._context.cheapest < self._context.evidence.truth

    def take(self, done: list[Proposal]) -> None:
        if self._state.steps == 1:
            self._open()
        if self._context.evidence.rows and not self._has_proposed:
            self._search(done)
        self._occupy_free_workers()
        self._observation.complete(self._context, self._at)
        if self._at and self._audits:
            auditing.note_forecasts(self._at)

    def _open(self) -> None:
        """Make up for whatever the opening design lacks."""
        context, evidence = self._context, self._context.evidence
        if self._observation.is_ending and evidence.account.confirming:
            return  # a kill has taken every checkpoint of a search that is over
        if evidence.truth not in evidence.level:
            context.propose(self._state.region.centre, evidence.top, "geometry")
        descent.begin(context, self._state.region)

    def _search(self, done: list[Proposal]) -> None:
        for _ in range(self._context.tuning.most_idle_regions):
            self._job.prepare(self._context)
            self._at = at = look_around(self._context, self._job.aim)
            at.coarse_gain = self._job.coarse_gain(at)
            if isinstance(self._state.phase, Probing):
                probing.advance(at, self._state.phase)
            elif not self._descend(at, done):
                return
            if self._has_proposed or (self._awaits_a_verdict and self._job.waits_for_calls):
                return
            done = []

    def _descend(self, at: Situation, done: list[Proposal]) -> bool:
        """Step within the region, or leave it. False if there is nowhere to go."""
        job, observation = self._job, self._observation
        self._outcome = judging.judge(at, done, observation.is_exact) or self._outcome
        sources.drop_useless(at)
        if observation.is_ending:
            observation.confirm(at)
            return False
        if self._audits:
            auditing.note_surprises(at, done)
            auditing.note_deliveries(at, done)
            if auditing.advance(at, self._left):
                return True
        if observation.is_news(at, done) and job.aim_anew(at):
            return True
        if observation.interrupts(at):
            return True
        if (favourite := observation.advance(at, done)) is not None:
            free_workers.fill(at, favourite)
            return True
        if job.look_beyond(at):
            return True
        if job.aim_anew(at) or self._awaits_a_verdict:
            return True
        return succession.go_on(at, job.leaves_the_basin)

    def _occupy_free_workers(self) -> None:
        proposals = self._state.open
        options = self._context.options
        goes_on = self._has_proposed or (options.keeps_busy and proposals)
        goes_on = goes_on or (options.asynchronous and self._awaits_a_verdict)
        if goes_on and not any(seeds.confirms(proposal.seed) for proposal in proposals):
            free_workers.pad(self._context)

    def solver_step(self) -> SolverStep:
        state, at, outcome, evidence = self._state, self._at, self._outcome, self._context.evidence
        trust = sources.least_trust(at).tolist() if at else [1.0] * evidence.top
        cheap = enumerate(evidence.fidelities[: evidence.truth])
        claim = state.tolerancing.claim
        leaders = self._observation.leaders(at) if at else []
        return SolverStep(
            state.tolerancing.design or state.region.centre,
            float(state.tolerancing.move_limit or state.region.radius),
            outcome.predicted if outcome else None,
            outcome.real if outcome else None,
            purpose=state.open[-1].purpose if state.open else "end",
            trust={fidelity: 0.0 if k in state.dropped else trust[k] for k, fidelity in cheap},
            leaders=(claim.x,) if claim else tuple(leaders),
            checks=claim.checks if claim else None,
            distrusted=self._context.distrusted,
            is_rough=bool(at and suspects_noise(at)),
        )
