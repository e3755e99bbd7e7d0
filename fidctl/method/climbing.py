"""Take one trial point up the fidelities, until its policy stops it or it reaches 1."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

from fidctl.errors import InputError
from fidctl.method.calls import Blackbox, Call, CallRequest, Key, Status
from fidctl.method.ledger import Ledger
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.order import CallOrder
from fidctl.method.scenarios.sweep import Sweep, as_known_so_far, sweep_of
from fidctl.method.scenarios.sweep_plan import SweepPlan, Until, lost_by, next_calls
from fidctl.method.trials import Climb, Evaluation, Outcome, Policy, Stop, Trial
from fidctl.processes.pool import run_all


def ends_the_climb(problem: Problem, call: Call) -> bool:
    """Whether the point needs no further call after this one, whatever a policy would say."""
    return (
        call.fidelity == 1
        or call.status == Status.CAPPED
        or (problem.stream and not call.ok)
        or problem.violated(call.y, problem.a_priori) is not None
    )


def evaluation_of(problem: Problem, number: int, calls: Sequence[Call], cost: float) -> Evaluation:
    """Judge a point by the last of its calls, which are at rising fidelities."""
    last, stopped_by = calls[-1], None
    if not last.ok:
        outcome = Outcome(last.status.value)
    elif last.fidelity == 1:
        outcome = Outcome.FEASIBLE if problem.may_win(last.y, last.curves) else Outcome.INFEASIBLE
    else:
        outcome, broken = Outcome.STOPPED, problem.violated(last.y, problem.a_priori)
        stopped_by = None if broken is None else problem.outputs[broken].name
    told = last.y if last.ok else None
    return Evaluation(number, last.x, tuple(calls), outcome, stopped_by, None, float(cost), told)


def is_free(problem: Problem, ledger: Ledger, x: Point) -> bool:
    """Whether the run was given the calls that settle this point."""
    given = (ledger.given(Key(x, fidelity)) for fidelity in problem.fidelities)
    return any(ends_the_climb(problem, call) for call in given if call)


@dataclass(frozen=True)
class Conditions:
    """What the points of a block share. None of it changes until they have all ended."""

    policy: Policy
    ledger: Ledger
    blackbox: Blackbox
    order: CallOrder
    workers: int  # for each point
    has_a_feasible_point: bool
    pause_if_due: Callable[[int, int], None]  # of the step and the rung that would come next


class Ascent:
    """One trial point on its way up. It is one step of the record, and each call is a rung."""

    def __init__(self, conditions: Conditions, step: int, trial: Trial) -> None:
        self._conditions = conditions
        self._policy, self._ledger = conditions.policy, conditions.ledger
        self._problem = conditions.policy.problem
        self._layout = layout_of(self._problem)
        self._step, self._trial = step, trial
        self._next_rung = 0
        self.paid: list[Call] = []  # the single calls, in the order of their rungs

    def run(self) -> Evaluation:
        try:
            stop, audit_of = self._climb()
        finally:
            self._conditions.blackbox.release(self._trial.x)
        trial, cost = self._trial, sum(call.cost for call in self.paid)
        evaluation = evaluation_of(self._problem, trial.number, trial.calls, cost)
        evaluation = replace(evaluation, audit_of=audit_of)
        if stop is None:
            return self._if_cut_short(evaluation)
        told = self._policy.tell(trial, stop)
        return replace(evaluation, outcome=Outcome.STOPPED, stopped_by=stop.by, told=told)

    def _climb(self) -> tuple[Stop | None, str | None]:
        """Return the policy's decision to stop, if any, and the output that an audit spared."""
        audit_of = None
        free = []
        if is_free(self._problem, self._ledger, self._trial.x):
            free = list(self._trial.at_hand)
        while not (self._trial.calls and ends_the_climb(self._problem, self._trial.calls[-1])):
            decision = Climb(free.pop(0)) if free else self._policy.decide(self._trial)
            self._validate(decision)
            if isinstance(decision, Stop):
                return decision, audit_of
            audit_of = audit_of or decision.audit_of
            key = Key(self._trial.x, decision.fidelity)
            call = self._ledger.known(key) or self._sweep(key)
            self._trial = replace(self._trial, calls=(*self._trial.calls, call))
        return None, audit_of

    def _validate(self, decision: Climb | Stop) -> None:
        calls = self._trial.calls
        reached = calls[-1].fidelity if calls else -1.0
        allowed = [fidelity for fidelity in self._problem.fidelities if fidelity > reached]
        stops = isinstance(decision, Stop) and calls
        if not (stops or (isinstance(decision, Climb) and decision.fidelity in allowed)):
            raise InputError(
                f"The policy decided {decision!r}. It must return Climb with one of the "
                f"fidelities {allowed}, or Stop once the point has had a call."
            )

    def _sweep(self, key: Key) -> Call:
        """Make the point's calls at one fidelity, in waves, for as long as they could matter."""
        conditions, ledger = self._conditions, self._ledger
        sweep = self._sweep_so_far(key)
        # Until a point is feasible, the solver needs the whole size of each violation.
        may_be_lost = key.fidelity == 1 and conditions.has_a_feasible_point
        cases = conditions.order.cases(ledger.call_prices, key.fidelity)
        sweep_plan = SweepPlan(key, cases, Until.LOST if may_be_lost else Until.DONE)
        self._next_rung = first_rung = max(self._next_rung, len(self._trial.calls))
        while True:
            wanted = next_calls(sweep_plan, sweep, ledger.call_prices, self._trial.incumbent)
            wave = list(islice(wanted, conditions.workers))
            if not wave or self._would_be_stopped(sweep):
                return sweep.whole() if key.fidelity == 1 else as_known_so_far(sweep)
            if self._next_rung > first_rung:
                conditions.pause_if_due(self._step, self._next_rung)
            for call in self._pay([self._request(own, sweep) for own in wave]):
                sweep.add(ledger.given(call.key) or call)

    def _sweep_so_far(self, key: Key) -> Sweep:
        """Return a sweep of the ascent's own, since the ledger's may not change during a block.

        It lacks a capped call, which is made again. It also lacks a given call that stands for the
        whole point, since the record is to have a row for it.
        """
        known = (*self._ledger.sweeps.at(key).parts.values(), *self.paid)
        parts = [
            call
            for call in known
            if call.fidelity == self._layout.fidelity(call.case, key.fidelity)
            and call.status != Status.CAPPED
            and not call.is_whole
        ]
        return Sweep(self._problem, key, parts)

    def _would_be_stopped(self, sweep: Sweep) -> bool:
        """At a cheap fidelity the policy may stop a point on its worst values so far."""
        if sweep.key.fidelity == 1 or not sweep.parts:
            return False
        calls = (*self._trial.calls, as_known_so_far(sweep))
        return isinstance(self._policy.decide(replace(self._trial, calls=calls)), Stop)

    def _request(self, key: Key, sweep: Sweep) -> CallRequest:
        request = key.request(
            cap=self._policy.cap(key.x),
            to_beat=self._trial.incumbent,
            begin_in=sweep.begin_in(key.case),
        )
        if self._layout.size > 1:  # streams that waited side by side would outnumber the workers
            return request
        is_running = (
            self._problem.stream and self.paid and not self._ledger.given(self.paid[-1].key)
        )
        return replace(request, top=1.0, since=self.paid[-1].fidelity if is_running else None)

    def _pay(self, requests: list[CallRequest]) -> list[Call]:
        jobs = [
            partial(self._ledger.pay, self._step, rung, self._trial.number, request)
            for rung, request in enumerate(requests, self._next_rung)
        ]
        self._next_rung += len(jobs)
        calls = run_all(jobs, len(jobs), self._conditions.blackbox.close)
        self.paid += calls
        return calls

    def _if_cut_short(self, evaluation: Evaluation) -> Evaluation:
        """A solver is told estimates for the calls that a lost point was spared."""
        problem, sweep = self._problem, sweep_of(self._problem, evaluation.last)
        if sweep.key.fidelity < 1 or sweep.is_settled:
            return evaluation
        evaluation = replace(evaluation, told=self._conditions.order.imputed(sweep))
        if lost_by(sweep, self._trial.incumbent) != problem.objective:
            return evaluation
        objective = problem.outputs[problem.objective].name
        return replace(evaluation, outcome=Outcome.STOPPED, stopped_by=objective)
