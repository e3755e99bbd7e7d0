"""Step 3: the fidelity controller, which stands between any solver and the blackbox."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np

from fidctl.errors import InputError
from fidctl.method import pareto
from fidctl.method.answers import Answer, answer_of, answers, replicated
from fidctl.method.budget import Budget, BudgetLeft, Slice
from fidctl.method.calls import Blackbox, Call, CallRequest, Key
from fidctl.method.cases import WHOLE, Case
from fidctl.method.climbing import Ascent, Conditions, evaluation_of, is_free
from fidctl.method.health import Health
from fidctl.method.ledger import BudgetSpent, Diverged, Ledger, Unwind
from fidctl.method.problem import Point, Problem
from fidctl.method.record import Checkpoint, Record, SolverStep
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.order import CallOrder
from fidctl.method.scenarios.sweep import sweep_of
from fidctl.method.scenarios.sweep_plan import SweepPlan, lost_by, next_calls
from fidctl.method.trials import Evaluation, Outcome, Policy, Trial
from fidctl.processes.pool import run_all
from fidctl.processes.stopping import check_stop

T = TypeVar("T")
_MOST_REPEATS = 2_000  # requests in a row for known points; then the solver has run out of ideas
_ROUNDING = 1e-9  # of a budget that is counted in sweeps


class Paused(Unwind):
    """The slice is over."""


class Exhausted(Unwind):
    """The solver only repeats itself."""


class Overtaken(Unwind):
    """A point that the solver was told had failed is now the best: it should start from there."""


@dataclass(frozen=True)
class Progress:
    evaluations: int
    stopped: int
    cost: float
    best: Evaluation | None
    objective: float | None  # the best, in the user's terms
    replaying: bool
    is_new: bool  # the latest step was not in the record
    leader: Answer | None = None  # the best; else the latest to join a front, or a noisy favourite
    sweep_size: int = 1  # the calls at fidelity 1 that each of `evaluations` stands for
    seeks_a_yield: bool = False  # then `leader` is a design that the solver claims to reach it


class Controller:
    """It makes a solver's calls, and alone decides which point is best.

    Trial points go through the policy in blocks. The points of a block all see the policy and the
    incumbent as they were when it began, and are booked in the order proposed. So the history does
    not depend on which call finishes first. A solver may also ask for calls that no policy judges.
    """

    def __init__(
        self,
        policy: Policy,
        blackbox: Blackbox,
        record: Record,
        budget: Budget,
        workers: int = 1,
        share: Slice | None = None,
        watch: Callable[[Progress], None] = lambda progress: None,
        given: Sequence[Call] = (),
        say: Callable[[str], None] = lambda message: None,
        defers: bool = False,
        rates: Mapping[Case, float] | None = None,
    ) -> None:
        """With `defers`, the blackbox only notes what is asked, and results come by `take_told`.

        `rates` are step 2's: the share of the samples that each case has rejected.
        """
        self.defers = defers
        self.problem: Problem = policy.problem
        self.workers = workers
        self.history: list[Evaluation] = []
        self.best: Evaluation | None = None
        self.solver_step: SolverStep | None = None  # the solver's latest
        self.step = 0
        self.health = Health(self.problem, blackbox, record.set_aside, say)
        self._policy, self._blackbox, self._record = policy, blackbox, record
        self._budget, self._slice, self._watch = budget, share or Slice(), watch
        self.ledger = Ledger(self.problem, blackbox, record, budget, self._slice, given)
        self._layout = layout_of(self.problem)
        self._order = CallOrder(self.problem, rates or {})
        self._by_point: dict[Point, Evaluation] = {}
        self._recorded_steps = record.end()
        self._repeats = self._stopped = 0
        self._improved = pareto.objectives_of(self.problem, [])
        self._grid = math.prod(variable.count for variable in self.problem.variables)
        self._adopt_record()

    @property
    def trial_points(self) -> float:
        """How many the run has had, as `max_evaluations` counts them."""
        return self._layout.trial_points(len(self.history), self.ledger.full_calls)

    def cut_short(self) -> list[Call]:
        """Return the points that broke a limit at fidelity 1 before they had all their calls."""
        sweeps = (s for s in self.ledger.sweeps if s.key.fidelity == 1 and not s.is_settled)
        return [sweep.whole() for sweep in sweeps if lost_by(sweep, math.inf) is not None]

    @property
    def incumbent(self) -> float:
        """The paper's f*: the best objective among points feasible at fidelity 1."""
        value = self.best.last.y[self.problem.objective] if self.best else None
        return math.inf if value is None else value

    @property
    def _achieved(self) -> float:
        """This is held to the target: the incumbent, or the objective at a yield that is shown."""
        if not self.problem.min_yield or self._budget.target is None:
            return self.incumbent
        leader = self._leader()
        value = self.problem.inside(leader.values)[self.problem.objective] if leader else None
        return math.inf if value is None else value

    @property
    def at_target(self) -> bool:
        return self._budget.target is not None and self._achieved <= self._budget.target

    @property
    def room(self) -> BudgetLeft:
        return BudgetLeft(self._budget, self.trial_points, self.ledger.cost)

    @property
    def calls(self) -> Sequence[Call]:
        """All that the run knows of whole points: what it was given, and then its own calls."""
        return self.ledger.calls

    @property
    def single_calls(self) -> Sequence[Call]:
        """The simulator's own calls, which `calls` puts together for each point."""
        return self.ledger.single_calls

    @property
    def checkpoint(self) -> str | None:
        return self._record.checkpoint.state if self._record.checkpoint else None

    def save(self, state: str, solver_step: SolverStep) -> None:
        self.solver_step = solver_step
        self._record.add_checkpoint(Checkpoint(self.step, state), solver_step)

    @property
    def replaying(self) -> bool:
        return self.step < self._recorded_steps

    def evaluate(self, points: Iterable[Iterable[float]]) -> list[Evaluation]:
        """Evaluate trial points. One that was evaluated before is answered at no cost."""
        wanted = [self.problem.snap(x) for x in points]
        new = self._new_among(wanted, self._by_point.__contains__)
        size = max(self.workers // self._layout.size, 1)
        for first in range(0, len(new), size):
            if self.second_chance(solver_done=False):
                raise Overtaken
            self._evaluate_block(new[first : first + size])
        return [self._by_point[x] for x in wanted]

    def look(self, points: Iterable[Iterable[float]], fidelity: float) -> list[Call]:
        """Call the blackbox at a cheap fidelity. A look is charged, but is no trial point."""
        if fidelity not in self.problem.fidelities[:-1]:
            raise InputError(f"A look needs one of the cheap fidelities, not {fidelity}.")
        wanted = [self.problem.snap(x) for x in points]
        new = self._new_among(wanted, lambda x: self.ledger.has(Key(x, fidelity)))
        self.run([Key(x, fidelity) for x in new])
        return [self.ledger.sweeps.at(Key(x, fidelity)).whole() for x in wanted]

    def run(self, keys: Sequence[Key]) -> None:
        """Make calls that no policy judges. Those that have been made already cost nothing."""
        cases = self._layout.cases
        self.carry_out(
            SweepPlan(key._replace(case=WHOLE), cases if key.case == WHOLE else [key.case])
            for key in keys
        )

    def carry_out(self, sweep_plans: Iterable[SweepPlan]) -> None:
        """Make their calls in waves of `workers`, until none is left. Each call is a step."""
        waiting = deque(sweep_plans)
        while True:
            while waiting and self.ledger.has(waiting[0].key):
                waiting.popleft()
            wave: dict[Key, SweepPlan] = {}
            for key, sweep_plan in ((key, own) for own in waiting for key in self.next_calls(own)):
                wave[key] = sweep_plan
                if len(wave) >= self.workers:
                    break
            if not wave:
                return
            self._run_wave(list(wave), self.is_finishing(next(iter(wave.values()))))

    def next_calls(self, sweep_plan: SweepPlan) -> Iterator[Key]:
        """Yield those of its calls that could begin now, or are in flight."""
        ledger = self.ledger
        keys = next_calls(
            sweep_plan, ledger.sweeps.at(sweep_plan.key), ledger.call_prices, self.incumbent
        )
        return (key for key in keys if not ledger.has(key))

    def is_finishing(self, sweep_plan: SweepPlan) -> bool:
        """Whether it is a whole sweep at fidelity 1, some of whose calls have been made."""
        is_sweep = len(sweep_plan.cases) == self._layout.size and sweep_plan.key.fidelity == 1
        return is_sweep and bool(self.ledger.sweeps.at(sweep_plan.key).parts)

    def _run_wave(self, keys: list[Key], finishes: bool) -> None:
        check_stop()
        if not self.replaying:
            self.require_room(finishes=finishes)
        full_calls_left = self._trial_points_left * self._layout.size
        jobs, number = list[Callable[[], Call]](), len(self.history)
        for step, key in enumerate(keys, self.step):
            full_calls_left -= key.fidelity == 1
            is_recorded = any(own in self._record.calls for own in range(step, step + len(keys)))
            if jobs and full_calls_left < 0 and not is_recorded:
                break
            evaluation = self.number_of(key, number)
            jobs.append(partial(self.ledger.pay, step, 0, evaluation, self.request_for(key)))
            number += evaluation is not None
        if finishes:
            made = run_all(jobs, len(jobs), self.abort_calls)
        else:
            made = self._within_budget(jobs, [[key.fidelity] for key in keys])
        for call in made:
            self.book_alone(call)

    def second_chance(self, solver_done: bool) -> bool:
        """Try again the capped points that the policy names; whether one became the best."""
        while (x := self._policy.second_chance(solver_done, self.incumbent)) is not None:
            self._evaluate_block([x])
            if self.best is self.history[-1]:
                return True
        return False

    def _at_hand(self, x: Point, fidelity: float) -> Call | None:
        return self.ledger.known(Key(x, fidelity)) or self.ledger.given(Key(x, fidelity))

    def _new_among(self, points: list[Point], is_known: Callable[[Point], bool]) -> list[Point]:
        """Return those that are not known. A solver that only repeats itself is ended."""
        new = [x for x in dict.fromkeys(points) if not is_known(x)]
        self._repeats = 0 if new else self._repeats + 1
        if self._repeats > 1 and len(self._by_point) > self._grid - 0.5:
            raise Exhausted(f"All {len(self._by_point)} allowed points have been tried.")
        if self._repeats > _MOST_REPEATS:
            raise Exhausted("The solver proposes only points that it has already tried.")
        return new

    @property
    def _trial_points_left(self) -> float:
        most = self._budget.max_evaluations or math.inf
        return most - self._budget.prior_evaluations - self.trial_points + _ROUNDING

    def require_room(self, full_calls: int = 0, finishes: bool = False) -> None:
        """Unwind the search if no call may begin after so many more at fidelity 1.

        With `finishes`, a sweep has begun. It goes on whatever it costs, or it would be wasted.
        """
        used = self.trial_points + full_calls / self._layout.size + _ROUNDING
        cost = -math.inf if finishes else self.ledger.cost
        if self._budget.spent(used, cost, self._achieved):
            raise BudgetSpent
        if self._slice.over:
            raise Paused

    def affords(self, in_flight: Sequence[float], unbooked: float = 0.0) -> bool:
        """Whether another call may begin, beside calls at these fidelities."""
        expected = self.ledger.prices.of_all(in_flight)
        if self.defers and expected == math.inf:  # the user, who asks for them, knows their cost
            expected = sum(in_flight) if self.problem.cost is None else 0.0
        return self._budget.covers(self.ledger.cost + unbooked, expected)

    def request_for(self, key: Key, to_beat: float = math.inf) -> CallRequest:
        begin_in = self.ledger.sweeps.at(key).begin_in(key.case)
        return key.request(cap=self._policy.cap(key.x), to_beat=to_beat, begin_in=begin_in)

    def number_of(self, key: Key, number: int) -> int | None:
        """Return the next trial point's `number`, if a call outside any block is all of it."""
        return number if key.fidelity == 1 and key.case == WHOLE else None

    def release(self, x: Point) -> None:
        self._blackbox.release(x)

    def abort_calls(self) -> None:
        self._blackbox.close()

    def take_told(self, call: Call) -> None:
        """Record a result that the user has obtained. It may replace a failure."""
        before = self.ledger.known(call.key)
        if before is None or (call.ok and not before.ok):
            self.ledger.record(self.step, 0, self.number_of(call.key, len(self.history)), call)
            self.book_alone(call)

    def book_alone(self, call: Call) -> None:
        """Book a call that was made outside any block, as a step of its own."""
        self._end_step(self._evaluation_among(self._book([call])))
        self._close_block()

    def _evaluation_among(self, settled: list[Call]) -> Evaluation | None:
        """A point that is settled at fidelity 1 is a trial point, with the looks that it had."""
        whole = next((call for call in settled if call.fidelity == 1), None)
        if whole is None:
            return None
        looks = (self.ledger.known(Key(whole.x, level)) for level in self.problem.fidelities[:-1])
        calls = [*filter(None, looks), whole]
        return self._rank(evaluation_of(self.problem, len(self.history), calls, whole.cost))

    def _admit(self, block: list[Point]) -> int:
        """Return how many of the block's points may run. What is recorded is always replayed."""
        check_stop()
        begun = 0
        for k, x in enumerate(block):
            recorded = [call.x for call in self._record.calls.get(self.step + k, {}).values()]
            if evaluation := self._record.evaluations.get(self.step + k):
                recorded.append(evaluation.x)
            if any(other != x for other in recorded):
                raise Diverged
            begun = k + 1 if recorded else begun
        if all(is_free(self.problem, self.ledger, x) for x in block):
            return len(block)
        if not self.replaying:
            missing = self.ledger.sweeps.at(Key(block[0], 1.0)).missing
            self.require_room(full_calls=max(missing - 1, 0))
            begun = 1
        return max(begun, int(min(len(block), self._trial_points_left)))

    def _evaluate_block(self, block: list[Point]) -> None:
        admitted = block[: self._admit(block)]
        conditions = Conditions(
            self._policy,
            self.ledger,
            self._blackbox,
            self._order,
            workers=max(min(self.workers, self._layout.size), 1),
            has_a_feasible_point=len(self._improved) > 0,
            pause_if_due=self._pause_if_due,
        )
        ascents = [
            Ascent(conditions, self.step + k, self._trial(len(self.history) + k, x))
            for k, x in enumerate(admitted)
        ]
        sweep = [1.0] * self._layout.size
        needs = [[0.0] if is_free(self.problem, self.ledger, x) else sweep for x in admitted]
        made = self._within_budget([ascent.run for ascent in ascents], needs)
        for ascent, evaluation in zip(ascents, made, strict=False):
            evaluation = self._rank(evaluation)
            if len(ascent.paid) < len(self._record.calls.get(self.step, ())):
                raise Diverged
            recorded = self._record.evaluations.get(self.step)
            if recorded and not self._repeats_record(evaluation, recorded):
                raise Diverged
            self._book(ascent.paid)
            self._learn_the_order(evaluation.last)
            self._end_step(evaluation)
        self._close_block()
        if len(made) < len(block):
            raise BudgetSpent

    def _pause_if_due(self, step: int, rung: int) -> None:
        """A sweep may take longer than a slice, so it pauses between its calls."""
        check_stop()
        if rung not in self._record.calls.get(step, {}) and self._slice.over:
            raise Paused

    def _learn_the_order(self, last: Call) -> None:
        if last.fidelity == 1:
            sweep = sweep_of(self.problem, last)
            self._order.note(sweep, None if sweep.failure else lost_by(sweep, self.incumbent))

    def _repeats_record(self, evaluation: Evaluation, recorded: Evaluation) -> bool:
        """The record has the user's values, from which a slack comes back only nearly."""
        ours, theirs = evaluation.told or (), recorded.told or ()
        if evaluation.outcome != recorded.outcome or len(ours) != len(theirs):
            return False
        each = zip(self.problem.outputs, ours, theirs, strict=False)
        return all(
            a == b for output, a, b in each if (output.lower, output.upper) == (-math.inf, 0)
        )

    def _trial(self, number: int, x: Point) -> Trial:
        at_hand = tuple(f for f in self.problem.fidelities if self._at_hand(x, f))
        return Trial(number, x, (), self.incumbent, at_hand)

    def _rank(self, evaluation: Evaluation) -> Evaluation:
        """It improves if no earlier point is as good in every objective. Luck improves nothing."""
        improves = evaluation.feasible and not self.problem.noisy
        if self.problem.scattered:  # a built part may have values that no design can have
            improves = improves and self.problem.allows(evaluation.x)
        if improves:
            values = pareto.objectives_of(self.problem, [evaluation.last])
            improves = not (self._improved <= values).all(axis=1).any()
        return replace(evaluation, outcome=Outcome.IMPROVED) if improves else evaluation

    def _book(self, paid: Iterable[Call]) -> list[Call]:
        """Count the calls of the present step, and return the points that they settle."""
        settled = []
        for call in paid:
            settled += self.ledger.book(call)
            self.health.note(self.step, call)
        return settled

    def _end_step(self, evaluation: Evaluation | None) -> None:
        if evaluation and self.step not in self._record.evaluations:
            self._record.add_evaluation(self.step, evaluation)
        self.step += 1
        if evaluation:
            self._enter(evaluation)

    def _enter(self, evaluation: Evaluation) -> None:
        evaluation = replace(evaluation, to_beat=self.incumbent)
        self.history.append(evaluation)
        self._by_point[evaluation.x] = evaluation
        self._stopped += evaluation.outcome == Outcome.STOPPED
        if evaluation.outcome == Outcome.IMPROVED:
            values = pareto.objectives_of(self.problem, [evaluation.last])
            self._improved = np.vstack([self._improved, values])
            self.best = evaluation if self.problem.is_plain else None
        self._policy.observe(evaluation)

    def _close_block(self) -> None:
        if self.step > self._recorded_steps and not self.defers:
            self.health.check()
        objective = self.best.last.values[self.problem.objective] if self.best else None
        count, cost = int(self.trial_points), self.ledger.cost
        self._watch(
            Progress(
                count,
                self._stopped,
                cost,
                self.best,
                objective,
                self.replaying,
                self.step > self._recorded_steps,
                self._leader(),
                self._layout.size,
                bool(self.problem.min_yield),
            )
        )

    def _leader(self) -> Answer | None:
        if self.problem.min_yield:
            if not (self.solver_step and self.solver_step.checks is not None):
                return None
            return next(
                iter(answers(self.problem, self.calls, self.solver_step.leaders, False)), None
            )
        if self.problem.noisy:
            leaders = self.solver_step.leaders[:1] if self.solver_step else ()
            return next(iter(replicated(self.problem, self.calls, leaders)), None)
        latest = next((e for e in reversed(self.history) if e.outcome == Outcome.IMPROVED), None)
        return answer_of(self.problem, latest.last) if latest else None

    def _within_budget(self, jobs: Sequence[Callable[[], T]], needs: list[list[float]]) -> list[T]:
        """Run a block's jobs, in waves where the budget may not cover them all at once.

        `needs` has the fidelities of the calls that each job may make. Nothing is booked between
        the waves, so the history is that of one whole block.
        """
        steps = range(self.step, self.step + len(jobs))
        recorded = [k for k, step in enumerate(steps, 1) if step in self._record.calls]
        made: list[T] = []
        while (first := len(made)) < len(jobs):
            paid = (self._record.calls.get(step, {}).values() for step in steps[:first])
            unbooked = sum(call.cost for calls in paid for call in calls)
            end = max([first, 1, *recorded])
            while end < len(jobs) and self.affords([*chain(*needs[first:end])], unbooked):
                end += 1
            if end == first:
                break
            made += run_all(jobs[first:end], end - first, self.abort_calls)
        return made

    def _adopt_record(self) -> None:
        """Take over, with no solver, the steps before its checkpoint or the run's last restart."""
        checkpoint = self._record.checkpoint
        while self.step < max(self._record.restart, checkpoint.step if checkpoint else 0):
            recorded = self._record.calls.get(self.step, {})
            paid = [recorded[rung] for rung in sorted(recorded)]
            settled = self._book(paid)
            if evaluation := self._record.evaluations.get(self.step):
                evaluation = self._with_its_calls(evaluation)
            elif paid and self.step in self._record.trial_steps:  # a kill took its evaluation
                evaluation = self._evaluation_from(paid)
            else:
                evaluation = self._evaluation_among(settled)
            self._end_step(evaluation)

    def _with_its_calls(self, recorded: Evaluation) -> Evaluation:
        """The record has a given call at no cost, and a sweep as one row. A policy needs more."""
        calls = [self.ledger.given(c.key) or self.ledger.known(c.key) or c for c in recorded.calls]
        if recorded.feasible and not self.ledger.has(recorded.last.key):  # a file has been lost
            return self._evaluation_from(calls)
        return replace(recorded, calls=tuple(calls))

    def _evaluation_from(self, made: list[Call]) -> Evaluation:
        """Judge a point by what the ledger has of it, at the fidelities of these calls."""
        keys = sorted({call.key._replace(case=WHOLE) for call in made})
        calls = [self.ledger.sweeps.at(key).whole() for key in keys]
        cost = sum(call.cost for call in made)
        return self._rank(evaluation_of(self.problem, len(self.history), calls, cost))
