"""Move the design inside its limits until enough built parts pass, and check that claim.

Each step finds the models' best design for the wanted yield, and runs the part that narrows its
interval most. Once the doubt costs little, the design is fixed. Full calls at its likeliest
failures, at the parts of a challenge that owes nothing to the models, and then at the design
itself, must leave the whole interval at or above the wanted yield.
Before the end, a short step in each variable tests that no better design is near.
"""

import math

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.phases import building, refining
from fidctl.solvers.guided.state import Claim, Proposal
from fidctl.tolerances import active_learning
from fidctl.tolerances.challenge import MOST_ROUNDS, unseen_share
from fidctl.tolerances.redesign import Objective, Redesign, redesign
from fidctl.tolerances.study import Study, index_of

_ROUNDING = 1e-9  # of a budget that is counted in full calls


class YieldStep:
    """One decision. `left` is the budget, in full calls."""

    def __init__(self, context: Context, left: float) -> None:
        self._context = context
        self._state = context.state.tolerancing
        self._tuning = context.tuning
        self._left = left + _ROUNDING
        self._min_yield = context.evidence.problem.min_yield or 0.0
        self._is_within_the_limit = False  # the design's last move was
        may_fail = 1 - self._min_yield - unseen_share(context.evidence.problem)
        self._index = index_of(may_fail) + self._tuning.index_slack

    def advance(self) -> None:
        """If it proposes nothing, the search is over."""
        state = self._state
        assert state.design
        study = building.study_of(self._context, state.design)
        state.move_limit = state.move_limit or max(
            self._tuning.first_move, self._index * study.reach
        )
        if state.checks is not None and self._go_on_checking(study):
            return
        state.checks = None
        state.awaits_short_steps = False
        if not state.is_over:
            self._learn(study)

    def _go_on_checking(self, study: Study) -> bool:
        """False once the check has ended, whatever it has shown."""
        context, state, evidence = self._context, self._state, self._context.evidence
        design, holds = study.design, study.result(state.checks).reaches(self._min_yield)
        if not (holds or state.is_last_try):
            is_surprised = study.failures > 1 - self._min_yield
            state.rounds = min(state.rounds + is_surprised, MOST_ROUNDS)
            return False
        if holds and (
            trials := active_learning.challenges(study, state.rounds)
        ):  # they follow a surprise
            if len(trials) * building.call_price(context) > self._left - 1:
                self._settle_for_less(study)
            else:
                state.checks = (state.checks or 0) + building.propose(context, design, trials)
            return True
        if not holds and state.claim and state.claim.checks is not None:
            return self._end()  # the earlier claim is the better answer
        if not evidence.account.was_called(design, evidence.top):
            context.state.open.append(Proposal(design, evidence.top, "confirm", design))
            return True
        if evidence.row_of(design, evidence.top) not in evidence.feasible():
            return self._end() if state.is_last_try else False
        if not holds:
            state.claim = Claim(design, None)
            return self._end()
        state.trials = 0
        if state.awaits_short_steps:
            return self._end_unless_worth_more(study, gained=None)
        gained = self._gain_over_the_claim(design)
        if gained >= 0 or not self._claim_still_holds():
            state.claim = Claim(design, state.checks)
        state.claims += 1
        return self._end() if state.is_last_try else self._end_unless_worth_more(study, gained)

    def _gain_over_the_claim(self, design: Point) -> float:
        """Return the gain in the objective at fidelity 1.

        It is infinite if no claim has stood yet.
        """
        evidence, claim = self._context.evidence, self._state.claim
        if claim is None or claim.checks is None:
            return math.inf
        before, now = (evidence.y[evidence.row_of(x, evidence.top), 0] for x in (claim.x, design))
        return float(before - now)

    def _claim_still_holds(self) -> bool:
        claim = self._state.claim
        assert claim
        study = building.study_of(self._context, claim.x)
        return study.result(claim.checks).reaches(self._min_yield)

    def _end(self) -> bool:
        """With a larger budget, it goes on from here."""
        state = self._state
        state.checks = None
        state.awaits_short_steps = False
        state.is_short = state.is_last_try and not state.is_over
        state.is_last_try = False
        return True

    def _end_unless_worth_more(self, study: Study, gained: float | None) -> bool:
        """`gained` is what the claim has won, if it is new. False if a better one may follow."""
        state, tuning = self._state, self._tuning
        doubt = index_of(study.failures) - index_of(study.most)
        ideal = self._redesign(study, self._index + max(doubt - study.doubt, tuning.least_doubt))
        worthwhile = tuning.second_claim_gain * self._tolerance(ideal)
        if gained is not None:
            state.vain_claims = state.vain_claims + 1 if gained <= worthwhile else 0
        if Objective(study).at(study.design) - ideal.value <= worthwhile:
            return self._end_after_short_steps(study)
        state.is_over = state.vain_claims >= tuning.most_vain_claims
        return state.is_over and self._end()

    def _end_after_short_steps(self, study: Study) -> bool:
        """Parts vary the design only towards its limits, so along those the models may be wrong."""
        context, state, design = self._context, self._state, study.design
        lengths = context.evidence.shortest_steps(design)
        points = context.domain.stencil(design, lengths, continuous=True)
        trials = active_learning.full_calls_at(study, points)
        if not trials or refining.is_measured(context, design):
            state.is_over = state.is_tested = True
            return self._end()
        price = sum(active_learning.price(study, trial) for trial in trials) * building.call_price(
            context
        )
        if price > self._left:
            state.is_last_try = True
            return self._end()
        context.state.survey.refined = design
        state.awaits_short_steps = True
        building.propose(context, design, trials)
        return True

    def _redesign(self, study: Study, index: float) -> Redesign:
        return redesign(study, self._context.domain, index, self._state.move_limit)

    def _tolerance(self, found: Redesign) -> float:
        """What the doubt may cost, in the objective. It is less once a claim has stood."""
        evidence, tuning = self._context.evidence, self._tuning
        values = evidence.y[evidence.feasible(), 0]
        size = min(abs(found.value), tuning.gain_span * max(np.ptp(values), found.price))
        share = tuning.doubt_share / tuning.claim_refinement ** min(self._state.claims, 1)
        return float(share * max(size, tuning.least_size * found.price))

    def _learn(self, study: Study) -> None:
        context, state, tuning = self._context, self._state, self._tuning
        price = building.call_price(context)
        needed = 1 + max(len(active_learning.checks(study)), 1) * price  # to make a claim
        challenge = len(active_learning.challenges(study, state.rounds)) * price
        has_claim = state.claim is not None and state.claim.checks is not None
        can_challenge = needed + challenge <= self._left
        if can_challenge or has_claim:  # else no claim can be made, and all goes to the design
            needed += challenge
        if self._left < needed * (tuning.claims_of_room if has_claim and not state.trials else 1):
            self._settle_for_less(study)
            return
        doubt = index_of(study.failures) - index_of(study.most)
        found = self._redesign(study, self._index + min(doubt, tuning.most_learning_doubt))
        is_still = self._move(study, found)
        is_hopeless = is_still and found.shortfall > 2 * doubt + tuning.least_doubt
        state.hopeless_steps = state.hopeless_steps + 1 if is_hopeless else 0
        if state.hopeless_steps >= tuning.most_hopeless_steps and self._try_others(study, needed):
            return
        state.is_over = state.hopeless_steps >= tuning.most_hopeless_steps
        state.is_over |= state.trials >= tuning.most_hardening_trials.at(study.evidence.domain.size)
        spare = self._left - needed - tuning.spare_checks * price
        state.is_last_try = state.is_over or spare < price
        moved = building.study_of(context, found.x, study.models)
        doubt = index_of(moved.failures) - index_of(moved.most)
        is_known = moved.doubt <= tuning.least_doubt
        is_known |= found.price * moved.doubt <= self._tolerance(found)
        is_free = self._is_within_the_limit and found.shortfall < tuning.least_doubt
        is_ready = is_known and (is_free or is_still) and not (is_hopeless or study.unvaried)
        # The challenge's parts teach too, so they come as soon as the design has about settled.
        is_due = ((is_free or is_still) and not study.unvaried) or spare < price
        if is_due and can_challenge and not (state.is_challenged or state.is_over):
            state.is_challenged = True
            if building.propose_challenge(context, moved, self._left - 1):
                state.is_last_try = False
                return
        if (is_ready or state.is_last_try) and self._fix_the_design(moved, doubt):
            return
        if building.propose_lessons(context, moved, spare):
            return
        if spare >= 1 and not context.evidence.account.was_called(found.x, context.evidence.top):
            state.trials += 1  # no limit is in doubt yet, so the way goes on from the design itself
            self._run_unchecked(found.x)
            return
        state.is_last_try = state.is_over = True  # no call would teach anything
        self._fix_the_design(study, doubt)

    def _try_others(self, study: Study, needed: float) -> bool:
        """Parts hardly vary the design, so the models may not know what a long step would gain."""
        context, state = self._context, self._state
        designs = [study.design, *context.domain.stencil(study.design, self._tuning.largest_radius)]
        trials = (
            []
            if state.has_tried_others
            else active_learning.failures_at(study, designs, self._index)
        )
        if not trials or len(trials) * building.call_price(context) > self._left - needed:
            return False
        state.has_tried_others = True
        state.hopeless_steps = 0
        state.move_limit = self._tuning.largest_radius
        return bool(building.propose(context, study.design, trials))

    def _move(self, study: Study, found: Redesign) -> bool:
        """Whether the design has all but stopped. The move limit shrinks when it turns back."""
        state, tuning = self._state, self._tuning
        before, after = self._context.domain.encode([study.design, found.x])
        move = after - before
        is_at_the_limit = abs(move).max(initial=0.0) > tuning.edge_share * state.move_limit
        if state.last_move and move @ state.last_move < 0:
            state.move_limit = max(
                state.move_limit / tuning.shrink, tuning.least_move * study.reach
            )
        elif is_at_the_limit:
            state.move_limit = min(state.move_limit * tuning.move_growth, tuning.largest_radius)
        self._is_within_the_limit = not is_at_the_limit
        state.design = found.x
        state.last_move = move.tolist()
        change = abs(found.value - Objective(study).at(study.design))
        is_short = np.linalg.norm(move) < tuning.still_move * study.reach
        return bool(is_short or (change <= self._tolerance(found) and not is_at_the_limit))

    def _fix_the_design(self, study: Study, doubt: float) -> bool:
        """Far enough inside for the whole interval, and propose its checks. False if none is."""
        context, state, tuning = self._context, self._state, self._tuning
        index = self._index + min(doubt, tuning.most_doubt)
        for _ in range(tuning.fixing_rounds):
            found = self._redesign(study, index)
            study = building.study_of(context, found.x)
            lack = self._index - index_of(study.most)
            if -tuning.index_excess < lack < tuning.index_slack / 2:
                break
            index += min(lack, tuning.most_doubt)
        holds = study.result(checks=0).reaches(self._min_yield)
        if not (holds or state.is_last_try):
            return False
        state.design = study.design
        trials = (
            [*active_learning.checks(study), *active_learning.challenges(study, state.rounds)]
            if holds
            else []
        )
        room = (self._left - 1) / building.call_price(context)
        state.checks = 0
        if len(trials) > room:
            self._settle_for_less(study)
        elif trials:
            state.checks = building.propose(context, study.design, trials)
        elif not self._go_on_checking(study):
            state.checks = None
            return False
        return True

    def _settle_for_less(self, study: Study) -> None:
        """The budget cannot show a yield. The models' design is still better than none."""
        state, evidence = self._state, self._context.evidence
        state.checks = None
        state.is_short = True
        if state.claim and state.claim.checks is not None:
            return
        if evidence.row_of(study.design, evidence.top) in evidence.feasible():
            state.claim = Claim(study.design, None)
        if self._left >= 1:
            self._run_unchecked(self._redesign(study, self._index).x)

    def _run_unchecked(self, design: Point) -> None:
        context, top = self._context, self._context.evidence.top
        if not context.evidence.account.was_called(design, top):
            self._state.design = design
            context.state.open.append(Proposal(design, top, "confirm", design))
