"""A claim is made only after calls that do not depend on the models being right."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import fidctl
from benchmarks.tolerances import hostile, ours, published
from fidctl.method.calls import Call, Status
from fidctl.method.problem import Output, Problem, Variable
from fidctl.method.scatter import Scatter
from fidctl.surrogates.nearby import evidence_of
from fidctl.tolerances.active_learning import challenges, cheap_challenges
from fidctl.tolerances.challenge import Coverage, deviations_of, unseen_share
from fidctl.tolerances.parts import built, part_at
from fidctl.tolerances.study import Study, estimate_yield


def problem_of(size, **more):
    variables = tuple(Variable(f"x{i}", -9, 9, 0.0, scatter=Scatter(1.0)) for i in range(size))
    outputs = (Output("f", "objective"), Output("g", "constraint"))
    return Problem(variables, outputs, (1.0,), min_yield=0.99, **more)


def calls_at(points, limit=lambda x: x[0] - 9):
    return [Call(tuple(x), 1.0, Status.OK, 1.0, (sum(x), limit(x))) for x in points]


def challenged(problem, design):
    coverage = Coverage(evidence_of(problem, calls_at([design])), design)
    return [part_at(problem, design, deviation) for deviation in coverage.open_deviations()]


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7, 11])
def test_any_flat_failure_that_one_scatter_leads_is_met(size):
    problem, rng = problem_of(size), np.random.default_rng(size)
    parts = built(problem, (0.0,) * size, deviations_of(problem, 1))
    assert len(parts) <= 4 * size / 3 + 4
    for leader in range(size):
        for sign in (-1, 1):
            normal = rng.uniform(-1, 1, size)
            normal[leader] = sign
            assert ndtr(-(parts @ normal).max()) < unseen_share(problem)


def test_correlated_scatters_reach_their_own_tails():
    problem = problem_of(4, correlations=((0, 3, 0.9), (1, 2, -0.8)))
    parts = np.array(challenged(problem, (0.0,) * 4))
    assert (ndtr(-parts.max(axis=0)) < unseen_share(problem)).all()
    assert (ndtr(parts.min(axis=0)) < unseen_share(problem)).all()


def test_a_small_move_keeps_the_challenge_and_a_large_one_does_not():
    problem, design = problem_of(3), (0.0,) * 3
    evidence = evidence_of(problem, calls_at([design, *challenged(problem, design)]))
    assert Coverage(evidence, (0.3, -0.3, 0.0)).challenge()
    assert not Coverage(evidence, (1.5, 0.0, 0.0)).challenge()


def test_a_failure_far_out_is_followed_inward_however_many_calls_lie_near():
    def limit(x):
        return max(x[0] - 9, -10 * x[1] - 25)

    problem, design = problem_of(2), (0.0, 0.0)
    points = [design, *np.random.default_rng(0).normal(0, 0.4, (200, 2))]
    while trials := challenges(Study(evidence_of(problem, calls_at(points, limit)), design, ())):
        points += [trial.x for trial in trials]
    assert len(points) < 220
    assert estimate_yield(problem, calls_at(points, limit), design).low < ndtr(2.5)


def test_an_interval_is_never_narrower_than_the_calls_support():
    problem, design = problem_of(2), (0.0, 0.0)
    found = estimate_yield(problem, calls_at([design, *challenged(problem, design)]), design)
    assert found.estimate > 0.9999 and found.low <= 1 - found.challenge.alone


def test_a_mode_that_is_flat_at_the_design_refutes_the_claim():
    result = fidctl.minimize(
        lambda x: (x[0] ** 2, max(50000 / x[0] ** 2, 250 + 40 * (10 - x[1])) - 250),
        variables=[
            {"name": "d", "lower": 5, "upper": 30, "start": 20, "scatter": "0.5%"},
            {"name": "temperature", "lower": 20, "upper": 20, "scatter": 5},
        ],
        outputs=["objective", "constraint"],
        min_yield=0.999,
        max_evaluations=40,
    )
    assert not result.success and result.estimated_yield < 0.99  # no design has over 97.7%


@pytest.mark.parametrize("name", ["two-modes", "snap-through", "short-column"])
def test_a_hostile_problem_gets_a_true_claim_and_says_what_it_rests_on(name):
    problem = replace(hostile.TUNED[name], draws=2**20)
    result = ours.minimize(problem, 1, min_yield=problem.min_yield, max_cost=100)
    assert result.yield_shown and problem.failure_rate(result.x) <= 1 - problem.min_yield
    assert "in both tails of each scatter" in result.message
    assert "could have missed a failure of up to" in result.message


@pytest.mark.parametrize(("error", "has_earned_it"), [(lambda x: 0.1, True), (np.sin, False)])
def test_a_cheap_level_adds_breadth_only_if_it_follows_the_truth(error, has_earned_it):
    problem, design = replace(problem_of(3), fidelities=(0.1, 1.0)), (0.0,) * 3
    points = [design, *np.random.default_rng(0).normal(0, 2, (15, 3))]
    full = calls_at(points)
    cheap = [
        replace(call, fidelity=0.1, cost=0.1, y=(call.y[0], call.y[1] + 9 * error(9 * call.x[1])))
        for call in full
    ]
    trials = cheap_challenges(Study(evidence_of(problem, [*full, *cheap]), design, ()), [0])
    assert [trial.level for trial in trials] == [0] * 10 * has_earned_it


def test_a_variable_that_counts_only_in_the_tails_is_tried_before_the_yield_is_given_up():
    problem = hostile.HELD_OUT["piecewise-linear"]
    result = ours.minimize(problem, 1, min_yield=problem.min_yield, max_cost=40)
    assert problem.failure_rate(result.x) < 0.01  # at the nominal optimum, 17% fail


def test_a_budget_too_small_for_the_challenge_claims_nothing_but_still_moves_inside():
    problem = published.SPEED_REDUCER
    result = ours.minimize(problem, 1, min_yield=problem.min_yield, max_cost=22)
    assert not result.yield_shown and "It rests on the models alone" in result.message
    assert problem.failure_rate(result.x) < 0.05
