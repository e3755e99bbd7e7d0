"""Truths with kinks, ripples and hidden boundaries, and levels that hide a slope."""

import numpy as np
import pytest
from scipy.optimize import minimize
from solvers.situations import evidence_of, settled

from fidctl.method.budget import Budget
from fidctl.method.problem import Variable
from fidctl.method.trials import Policy, PolicyContext
from fidctl.solvers.guided import sources
from fidctl.solvers.guided.region import Region
from support import Formula, make_problem, search_in_memory


def search(function, start, budget, fidelities=(1.0,)):
    variables = [Variable(f"x{k}", -3, 3, value) for k, value in enumerate(start)]
    roles = "objective" + " constraint" * (len(function(start, 1)) - 1)
    problem = make_problem(roles, fidelities, variables)
    blackbox = Formula(problem, function)
    return search_in_memory(
        lambda: Policy(PolicyContext(problem, 0.05, 0)), blackbox, "guided", budget
    )


def share_left_of_the_worst_of_five_quadratics(seed):
    rng = np.random.default_rng(seed)
    centres, weights = rng.uniform(-1.5, 1.5, (5, 4)), rng.uniform(0.5, 3, (5, 4))
    start = rng.uniform(-2, 2, 4).tolist()

    def cases(x):
        return (weights * (x - centres) ** 2).sum(axis=1)

    above_all = {"type": "ineq", "fun": lambda v: v[-1] - cases(v[:-1])}
    best = minimize(lambda v: v[-1], [*start, 99], constraints=above_all).fun
    gap = cases(start).max() - best
    run = search(lambda x, _: (cases(x).max(),), start, Budget(80, target=best + gap / 100))
    return (run.incumbent - best) / gap


def test_the_worst_of_five_quadratics_is_mostly_solved_to_a_hundredth():
    *most, worst = sorted(map(share_left_of_the_worst_of_five_quadratics, range(4)))
    assert max(most) <= 0.01 and worst < 0.02


def test_a_centre_in_a_lucky_dip_does_not_hide_the_slope_around_it():
    rng = np.random.default_rng(0)
    points = [(0.0, 0.0), *map(tuple, rng.uniform(-1, 1, (50, 2)).tolist())]
    scatter = dict(zip(points, [-0.3, *rng.normal(0, 0.15, 50)], strict=True))
    variables = [Variable(name, -5, 5, 0) for name in "ab"]
    problem = make_problem("objective", (1.0,), variables)
    evidence = evidence_of(problem, lambda x, _: (x[0] + scatter[x],), [(x, 1.0) for x in points])
    at = settled(evidence, Region((0.0, 0.0), 0.02), rounds=12)
    assert at.gain((-0.2, 0.0)) == pytest.approx(0.2, abs=0.08)


def test_a_cheap_level_that_reads_one_violation_everywhere_does_not_end_the_search():
    def plant(x, fidelity):
        return sum(x), 100.0 if fidelity < 1 else 2.5 - x[2]

    run = search(plant, [0.0] * 4, Budget(max_cost=30, target=1e9), fidelities=(0.01, 1.0))
    assert run.best is not None
    assert sum(call.fidelity == 1 for call in run.calls) <= 10


def test_a_level_with_a_stated_high_cost_is_dropped_at_once_and_its_calls_still_count():
    problem = make_problem("objective", (0.9, 1.0), [Variable("a", -5, 5, 0)])
    calls = [((0.0,), 1.0), *(((a,), 0.9) for a in (0.0, 1.0, 2.0))]
    evidence = evidence_of(problem, lambda x, fidelity: (x[0] + fidelity,), calls)
    at = settled(evidence, Region((0.0,), 0.3))
    sources.drop_useless(at)
    assert at.context.levels() == [1] and not at.context.hidden_rows().any()
