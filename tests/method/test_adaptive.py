import random

import numpy as np
import pytest

from fidctl.campaign.files.campaign import build_campaign
from fidctl.method.budget import Budget
from fidctl.method.trials import Policy, PolicyContext
from fidctl.policies.adaptive import AdaptivePolicy
from fidctl.policies.cap import CappedPolicy
from fidctl.policies.threshold import fit_threshold
from fidctl.problems import wall
from support import ROOT, Formula, controller_for, make_problem, search_in_memory

PROBLEM = make_problem()
CONTEXT = PolicyContext(PROBLEM, 0.05, 0)


def scatter(count, seed=0):
    rng = random.Random(seed)
    return [(3, 3), *((rng.uniform(-5, 5), rng.uniform(-5, 5)) for _ in range(count))]


def run(function, points, cost=lambda x, fidelity: fidelity**2, **options):
    blackbox = Formula(PROBLEM, function, cost)
    controller = controller_for(AdaptivePolicy(CONTEXT, **options), blackbox)
    controller.evaluate(points)
    return controller, sum(e.cost for e in controller.history)


def true_best(function, points):
    return min(f for f, c in (function(x, 1.0) for x in points) if c <= 0)


def test_an_exact_cheap_objective_stops_the_points_that_cannot_improve():
    def function(x, fidelity):
        return x[0], -1.0

    points = scatter(200)
    controller, cost = run(function, points)
    assert controller.incumbent == true_best(function, points)
    assert cost < 20
    assert run(function, points, without=frozenset({"screen"}))[1] > 200


def test_a_fidelity_that_always_says_violated_is_never_trusted():
    def function(x, fidelity):
        return x[0], 100.0 if fidelity < 1 or x[1] < 2.9 else 0.0

    points = scatter(200)
    controller, _ = run(function, points)
    assert controller.incumbent == true_best(function, points)
    assert not any(e.stopped_by == "y1" for e in controller.history)


def test_a_biased_cheap_constraint_stops_points_that_it_reads_as_feasible():
    def function(x, fidelity):
        return (x[0] if fidelity == 1 else None), 1 - x[1] - 2 * (fidelity < 1)

    points = scatter(150)
    controller, _ = run(function, points)
    stopped = [e for e in controller.history if e.stopped_by == "y1"]
    assert any(e.last.y[1] < 0 for e in stopped)
    assert all(function(e.x, 1.0)[1] > 0 and e.told[1] > 0 for e in stopped)


@pytest.mark.parametrize("count", [6, 40])
def test_epsilon_bounds_the_share_of_winners_stopped_even_with_few_points(count):
    rng, lost, stopped = np.random.default_rng(0), [], []
    for _ in range(1500):
        true = rng.normal(size=count)
        fit = fit_threshold(true + rng.normal(1, 0.5, count), true, np.ones(count), 0.0)
        lost.append(bool(fit) and rng.normal(1, 0.5) > fit.at(0.05))  # a winner on the boundary
        stopped.append(bool(fit) and rng.normal(5, 0.5) > fit.at(0.05))  # a clear loser
    assert np.mean(lost) < 0.05 < np.mean(stopped)


def test_a_constraint_far_from_its_limit_is_not_extrapolated_to_it():
    true = np.linspace(-0.9, -0.8, 20)
    assert fit_threshold(-0.99 + 0.01 * true, true, np.ones(20), 0.0) is None


def test_few_winners_are_stopped_where_the_cheap_error_depends_on_the_design():
    problem = build_campaign({"blackbox": {"builtin": "wall"}}, ROOT).problem
    blackbox = Formula(problem, lambda x, f: wall.simulate(np.array(x), f), lambda x, f: f)
    context, found, lost, best = PolicyContext(problem, 0.05, 101), 0, 0, np.inf
    run = search_in_memory(
        lambda: AdaptivePolicy(context), blackbox, "nomad", Budget(max_cost=30), seed=101
    )
    for evaluation in run.history:
        truth = blackbox.function(evaluation.x, 1.0)
        if evaluation.outcome == "improved":
            found, best = found + 1, truth[0]
        else:
            lost += problem.feasible(truth) and truth[0] < best
    assert lost <= 0.1 * found


def test_audits_find_winners_and_withdraw_trust():
    def function(x, fidelity):  # exact at first, then wrong where the winners are
        return (x[0] if fidelity == 1 or x[1] > 0 else 50.0), -1.0

    points = [*((3 + k / 99, 1) for k in range(6)), *((3 - k / 50, -1) for k in range(1, 300))]
    audited, _ = run(function, points, audit=0.2)
    assert any(e.audit_of == "y0" and e.outcome == "improved" for e in audited.history)
    assert audited.incumbent == true_best(function, points)
    assert run(function, points, audit=0)[0].incumbent == 3


def test_useless_fidelities_cost_under_a_tenth_more():
    def function(x, fidelity):
        return (x[0], -x[1]) if fidelity == 1 else (1.0, -1.0)

    assert run(function, scatter(59), lambda x, fidelity: fidelity)[1] < 66


def slow_winner(x, fidelity):
    return (x[0] - 3) ** 2 + 1 if x[1] > -4 else 0.0, -1.0


def test_a_runaway_call_is_capped_and_a_slow_winner_is_tried_again():
    blackbox = Formula(PROBLEM, slow_winner, lambda x, fidelity: 1 if x[1] > -4 else 10)
    points = [(1, 0), (0, -5), *((k / 10, 1) for k in range(12))]
    controller = search_in_memory(
        lambda: CappedPolicy(Policy(CONTEXT), 3), blackbox, "points", Budget(), points=points
    )
    attempts = [(e.outcome, e.cost) for e in controller.history if e.x == (0, -5)]
    assert attempts == [("capped", 3), ("improved", 10)]
