import random
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fidctl.errors import InputError
from fidctl.method.assignment import Assignment
from fidctl.method.trials import Climb, Policy, PolicyContext
from fidctl.policies.adaptive import AdaptivePolicy
from fidctl.policies.paper import PaperPolicy
from support import Formula, controller_for, make_problem

PROBLEM = make_problem("objective a_priori constraint constraint", (0.1, 0.3, 0.5, 1.0))
CONTEXT = PolicyContext(PROBLEM, 0.05, 0)
FINE = (5.0, -1.0, -1.0, -1.0)
BETTER = (4.0, -1.0, -1.0, -1.0)


@pytest.mark.parametrize(
    ("levels", "force_last", "answers", "outcome", "stopped_by"),
    [
        # Each case: the answer at each fidelity that must be called, after an incumbent of 5.
        ((0, 2), False, {0.1: (4, -1, 1, -1)}, "stopped", "y2"),
        ((0, 2), False, {0.1: (4, -1, -1, 1), 0.5: (4, -1, -1, 1)}, "stopped", "y3"),
        ((0, 2), False, {0.1: BETTER, 0.5: (4, -1, 1, -1)}, "stopped", "y2"),
        ((0, 2), False, {0.1: BETTER, 0.5: BETTER, 1: BETTER}, "improved", None),
        ((0, 2), False, {0.1: BETTER, 0.5: BETTER, 1: (4, -1, 1, -1)}, "infeasible", None),
        ((0, 2), False, {0.1: FINE, 0.5: FINE}, "stopped", "y0"),
        ((0, 2), True, {0.1: FINE, 0.5: FINE, 1: FINE}, "feasible", None),
        ((0, 3), False, {0.1: FINE, 1: FINE}, "feasible", None),
        ((1, 2), False, {0.3: (None, 1, None, None)}, "stopped", "y1"),
        ((0, 0), False, {0.1: (None, -1, None, None), 1: (4, 0, 0, 0)}, "improved", None),
        ((0, 0), False, {0.1: None, 1: BETTER}, "improved", None),
        ((3, 3), False, {1: (4, -1, None, -1)}, "infeasible", None),
        ((3, 3), False, {1: None}, "failed", None),
    ],
)
def test_each_branch_of_algorithm_3_1(levels, force_last, answers, outcome, stopped_by):
    blackbox = Formula(PROBLEM, lambda x, fidelity: answers[fidelity] if x[0] else FINE)
    controller = controller_for(PaperPolicy(CONTEXT, Assignment(levels, force_last, 0)), blackbox)
    _, evaluation = controller.evaluate([(0, 0), (1, 0)])
    assert [fidelity for x, fidelity in blackbox.calls if x[0]] == list(answers)
    assert (evaluation.outcome, evaluation.stopped_by) == (outcome, stopped_by)
    assert evaluation.told == list(answers.values())[-1]
    assert controller.incumbent == (4 if outcome == "improved" else 5)


@given(st.integers(0, 10**6), st.sampled_from(["paper", "adaptive"]))
def test_the_best_point_is_feasible_at_fidelity_one_however_cheap_fidelities_lie(seed, name):
    def liar(x, fidelity):
        rng = random.Random(f"{seed} {x} {fidelity}")
        y = [rng.uniform(-1, 0.3) if rng.random() > 0.05 else None for _ in range(4)]
        return y if rng.random() > 0.05 else None

    paper = PaperPolicy(CONTEXT, Assignment((seed % 3, seed % 2), False, 0))
    policy = paper if name == "paper" else AdaptivePolicy(CONTEXT)
    controller = controller_for(policy, Formula(PROBLEM, liar))
    controller.evaluate([(k / 10, 0) for k in range(30)])
    if controller.best:
        objective, *constraints = liar(controller.best.x, 1.0)
        assert objective == controller.incumbent and max(constraints) <= 0


def test_a_repeated_point_and_a_rung_already_looked_at_are_not_paid_for_again():
    blackbox = Formula(PROBLEM, lambda x, fidelity: FINE)
    controller = controller_for(PaperPolicy(CONTEXT, Assignment((0, 3), False, 0)), blackbox)
    controller.look([(1, 1), (1, 1)], 0.1)
    first, second = controller.evaluate([(1, 1), (1, 1)])
    assert blackbox.calls == [((1, 1), 0.1), ((1, 1), 1.0)]
    assert first is second and first.cost == 1 and len(controller.history) == 1


def test_a_blocks_history_does_not_depend_on_which_call_finishes_first():
    def history(delay):
        def slow(x, fidelity):
            time.sleep(delay(x[0]))
            return (-x[0], -1, -1, x[0] - 2)

        policy = PaperPolicy(CONTEXT, Assignment((0, 1), False, 0))
        controller = controller_for(policy, Formula(PROBLEM, slow), workers=4)
        return controller.evaluate([(k / 2, 0) for k in (1, 0, 3, 2, 6, 4, 5, -1)])

    assert history(lambda a: abs(a) / 200) == history(lambda a: (4 - a) / 200)


def test_a_policy_that_names_an_unknown_fidelity_is_told_so():
    class Wrong(Policy):
        def decide(self, trial):
            return Climb(0.7)

    with pytest.raises(InputError, match=r"fidelities \[0.1, 0.3, 0.5, 1.0\]"):
        controller_for(Wrong(CONTEXT), Formula(PROBLEM, lambda *_: FINE)).evaluate([(0, 0)])
