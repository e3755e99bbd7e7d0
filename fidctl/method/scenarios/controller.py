"""The controller of a problem whose points take many calls. Each call is a step of its own."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fidctl.errors import InputError
from fidctl.method.calls import Call, Key, Request
from fidctl.method.cases import WHOLE, Case
from fidctl.method.controller import Controller, Paused
from fidctl.method.ledger import BudgetSpent, Diverged
from fidctl.method.problem import Point
from fidctl.method.scenarios.agendas import Agenda, lost_by, next_calls
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.ledger import SweepLedger
from fidctl.method.scenarios.order import Order
from fidctl.method.scenarios.sheet import Sheet, as_known_so_far
from fidctl.method.trials import Evaluation, Outcome, Policy, Stop, Trial
from fidctl.processes.stopping import check_stop

_ROUNDING = 1e-9  # of a budget that is counted in sweeps


class SweepController(Controller):
    """A trial point is a sweep that has ended. The budget counts sweeps' worth of full calls."""

    ledger: SweepLedger

    def __init__(
        self,
        policy: Policy,
        *arguments: Any,
        rates: Mapping[Case, float] | None = None,
        **more: Any,
    ) -> None:
        """`rates` are step 2's: the share of the samples that each case has rejected."""
        self._layout = layout_of(policy.problem)
        self._order = Order(policy.problem, rates or {})
        self._climbing: Point | None = None  # the point that the policy has in hand
        super().__init__(policy, *arguments, **more)

    def _open_ledger(self, given: Sequence[Call]) -> SweepLedger:
        known = self._blackbox, self._record, self._budget, self._slice
        return SweepLedger(self.problem, *known, given)

    def in_sweeps(self, full_calls: int) -> float:
        return full_calls / len(self._layout.cases)

    @property
    def trial_points(self) -> float:
        return self.in_sweeps(self.ledger.full_calls)

    @property
    def single_calls(self) -> Sequence[Call]:
        return self.ledger.parts

    def cut_short(self) -> list[Call]:
        return [
            sheet.whole()
            for sheet in self.ledger.sheets
            if sheet.key.fidelity == 1
            and not sheet.is_settled
            and lost_by(sheet, math.inf) is not None
        ]

    def require_room(self, trials: int = 0, finishes: bool = False) -> None:
        """A sweep that has begun is finished whatever it costs, or its calls would be wasted."""
        used = self.in_sweeps(self.ledger.full_calls + trials) + _ROUNDING
        cost = -math.inf if finishes else self.ledger.cost
        if self._budget.spent(used, cost, self.incumbent):
            raise BudgetSpent
        if self._slice.over:
            raise Paused

    def request_for(self, key: Key, to_beat: float = math.inf) -> Request:
        return key.request(begin_in=self.ledger.sheets.at(key).begin_in(key.case))

    def number_of(self, key: Key, number: int) -> int | None:
        return None

    def next_calls(self, agenda: Agenda) -> list[Key]:
        ledger = self.ledger
        keys = next_calls(agenda, ledger.sheets.at(agenda.key), ledger.tariff, self.incumbent)
        return [key for key in keys if not ledger.has(key)]

    def is_finishing(self, agenda: Agenda) -> bool:
        is_sweep = len(agenda.cases) == len(self._layout.cases) and agenda.key.fidelity == 1
        return is_sweep and bool(self.ledger.sheets.at(agenda.key).parts)

    def carry_out(self, agendas: Sequence[Agenda], stops: Callable[[], bool] = bool) -> None:
        """In waves of `workers` calls, until none is left or `stops` says so."""
        while not stops():
            wanted = {key: agenda for agenda in agendas for key in self.next_calls(agenda)}
            if not (wave := list(wanted)[: self.workers]):
                return
            self._run_wave(wave, self.is_finishing(wanted[wave[0]]))

    def _run_wave(self, keys: list[Key], finishes: bool) -> None:
        check_stop()
        if not self.replaying:
            self.require_room(finishes=finishes)
        # A replay must cut the wave where the first run did.
        recorded = [k for k in range(len(keys)) if self.step + k in self._record.calls]
        keys = keys[: max(self._full_calls_left(), max(recorded, default=0) + 1)]
        pay = self.ledger.pay
        jobs = [
            partial(pay, self.step + k, 0, None, self.request_for(y)) for k, y in enumerate(keys)
        ]
        prices = [0.0 if finishes else key.fidelity for key in keys]
        for part in self._together(jobs) if finishes else self._within_budget(jobs, prices):
            self.book_alone(part)

    def _full_calls_left(self) -> int:
        left = self.room.in_full_calls(1e-300)[1] * len(self._layout.cases)
        return int(min(left + _ROUNDING, 2**62))

    def run(self, keys: Sequence[Key]) -> None:
        cases = self._layout.cases
        self.carry_out(
            [Agenda(k._replace(case=WHOLE), cases if k.case == WHOLE else [k.case]) for k in keys]
        )

    def look(self, points: Iterable[Iterable[float]], fidelity: float) -> list[Call]:
        if fidelity not in self.problem.fidelities[:-1]:
            raise InputError(f"A look needs one of the cheap fidelities, not {fidelity}.")
        keys = [Key(self.problem.snap(x), fidelity) for x in points]
        self.run(keys)
        return [self.ledger.sheets.at(key).whole() for key in keys]

    def take_told(self, call: Call) -> None:
        before = self.ledger.known(call.key)
        if before is None or (call.ok and not before.ok):
            self.ledger.record(self.step, 0, None, call)
            self.book_alone(call)

    def book_alone(self, call: Call) -> None:
        self._book_part(call)
        self._close_block()

    def _book_part(self, part: Call) -> None:
        known = len(self.calls)
        self._book([part])
        for whole in self.calls[known:]:
            if whole.fidelity == 1 and whole.x != self._climbing:
                self._conclude_at(self.step - 1, self._conclude(0, (whole,), [whole]))

    def _conclude_at(self, step: int, evaluation: Evaluation) -> None:
        evaluation = self._rank(replace(evaluation, number=len(self.history)))
        if (recorded := self._record.evaluations.get(step)) is None:
            self._record.add_evaluation(step, evaluation)
        elif recorded.x != evaluation.x:
            raise Diverged
        self._enter(evaluation)

    def _adopt_record(self) -> None:
        checkpoint = self._record.checkpoint
        while (step := self.step) < max(self._record.restart, checkpoint.step if checkpoint else 0):
            if parts := self._record.calls.get(step):
                self._book_part(parts[0])
            else:
                self._book([])
            recorded = self._record.evaluations.get(step)
            if recorded and recorded.x not in self._by_point:
                whole = self.ledger.sheets.at(recorded.last.key).whole()
                found = self._rank(self._conclude(len(self.history), (whole,), [whole]))
                self._enter(found if found.feasible or recorded.feasible else recorded)

    def _evaluate_block(self, block: list[Point]) -> None:
        """One point after the other, each with its calls side by side."""
        for x in block:
            first_step, spent = self.step, self.ledger.cost
            self._require_room_for_a_sweep(x)
            self._climbing = x
            try:
                evaluation = self._try(Trial(len(self.history), x, (), self.incumbent))
            finally:
                self._climbing = None
            if self.step == first_step:  # it needed no call, but the record needs a step
                if self.step in self._record.calls:
                    raise Diverged
                self._book([])
            self._conclude_at(self.step - 1, replace(evaluation, cost=self.ledger.cost - spent))
            self._close_block()

    def _require_room_for_a_sweep(self, x: Point) -> None:
        check_stop()
        sheet = self.ledger.sheets.at(Key(x, 1.0))
        if not (self.replaying or sheet.is_settled):
            self.require_room(trials=len(sheet.missing) - 1)

    def _try(self, trial: Trial) -> Evaluation:
        policy, audit_of = self._policy, None
        if (known := self.ledger.sheets.at(Key(trial.x, 1.0))).is_settled:
            return self._judged(trial, known)
        while True:
            decision = policy.decide(trial)
            self._validate(trial, decision)
            if isinstance(decision, Stop):
                found = self._conclude(trial.number, trial.calls, [])
                told = policy.tell(trial, decision)
                return replace(found, outcome=Outcome.STOPPED, stopped_by=decision.by, told=told)
            audit_of = audit_of or decision.audit_of
            sheet = self._sweep(trial, Key(trial.x, decision.fidelity))
            if decision.fidelity == 1:
                return replace(self._judged(trial, sheet), audit_of=audit_of)
            trial = replace(trial, calls=(*trial.calls, as_known_so_far(sheet)))
            if self._is_settled(trial.calls):
                return self._conclude(trial.number, trial.calls, [])

    def _sweep(self, trial: Trial, key: Key) -> Sheet:
        """At a cheap fidelity the policy says when to stop, from the worst values so far."""

        def is_stopped() -> bool:
            sheet = self.ledger.sheets.at(key)
            if key.fidelity == 1 or not sheet.parts:
                return False
            calls = *trial.calls, as_known_so_far(sheet)
            return isinstance(self._policy.decide(replace(trial, calls=calls)), Stop)

        # Until a point is feasible, the solver needs the whole size of each violation.
        interrupts = key.fidelity == 1 and len(self._improved) > 0
        cases = self._order.cases(self.ledger.tariff, key.fidelity)
        self.carry_out([Agenda(key, cases, "lost" if interrupts else "done")], is_stopped)
        return self.ledger.sheets.at(key)

    def _judged(self, trial: Trial, sheet: Sheet) -> Evaluation:
        found = self._conclude(trial.number, (*trial.calls, sheet.whole()), [])
        loser = None if sheet.failure else lost_by(sheet, trial.incumbent)
        self._order.note(sheet, loser)
        if sheet.is_settled or loser is None:
            return found
        found = replace(found, told=self._order.imputed(sheet))
        if loser in self.problem.constraints:
            return found
        return replace(found, outcome=Outcome.STOPPED, stopped_by=self.problem.outputs[loser].name)
