"""The default solver, on problems whose answers are known."""

import math

import numpy as np
import pytest
from solvers.situations import settled

import fidctl
from fidctl.method.budget import Budget
from fidctl.method.calls import CallRequest
from fidctl.method.problem import Variable
from fidctl.method.trials import Policy, PolicyContext
from fidctl.solvers.guided.region import Region
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence
from support import Formula, make_problem, search_in_memory, sql

BOX = [(-5, 5)] * 2
# The outputs, the start, the bounds, and a value near the optimum.
BADLY_POSED = {
    "active constraint": (lambda a, b: ((a - 1) ** 2 + (b + 0.5) ** 2, 1 - a - b), (3, 3), BOX, 0.12501),
    "thin band": (lambda a, b: (a + b, a * a + b * b - 2.001, 1.999 - a * a - b * b), (2, 0.5), BOX, -1.9999),
    "sharp wedge": (lambda a, b: (-a, b - (1 - a) / 100, -b - (1 - a) / 100), (3, 3), BOX, -0.999),
    "long nose": (lambda a, b: (-a, b * b + (a - 1) / 100), (-3, 2), BOX, -0.999),
    "small disc": (lambda a, b: (0, (a - 1) ** 2 + (b + 0.5) ** 2 - 0.1), (3, 3), BOX, 0),
    "wide bounds": (lambda a, b: ((a - 3) ** 2 + (b + 2) ** 2,), (1, 1), [(-1e9, 1e9)] * 2, 1e-4),
    "wide from 0": (lambda a, b: ((1e3 * a - 3) ** 2 + (b - 2) ** 2,), (0, 0), [(0, 1e4)] * 2, 1e-3),
    "unlike sizes": (lambda a, b: (1e12 * ((a / 1e-6 - 3) ** 2 + (b / 1e8 - 2) ** 2), 1e-9 * (6 - a / 1e-6 - b / 1e8)), (8e-6, 8e8), [(1e-7, 1e-5), (1e7, 1e9)], 0.5005e12),
    "pass or fail": (lambda a, b: (a * a + b * b, 1.0 if a + b < 1 else -1.0), (3, 2), BOX, 0.55),
    "crashes": (lambda a, b: (a * a + b * b,) if a > 1 else None, (3, 2), BOX, 1.05),
    "plateau": (lambda a, b: (min((a - 2) ** 2 + (b + 1) ** 2, 2),), (-3, 3), BOX, 1e-3),
}  # fmt: skip


@pytest.mark.parametrize("name", BADLY_POSED)
def test_it_solves_an_easy_problem_that_is_badly_posed(name):
    function, start, bounds, goal = BADLY_POSED[name]
    variables = [Variable(f"x{k}", *bounds[k], start[k]) for k in (0, 1)]
    roles = "objective" + " constraint" * (len(function(*start)) - 1)
    blackbox = Formula(problem := make_problem(roles, (1.0,), variables), lambda x, f: function(*x))
    policy, budget = lambda: Policy(PolicyContext(problem, 0.05, 0)), Budget(150, target=goal)
    assert search_in_memory(policy, blackbox, "guided", budget).incumbent <= goal


def cost_to_reach(goal, function, variables, fidelities):
    roles = "objective" + " constraint" * (len(function([v.start for v in variables], 1)) - 1)
    blackbox = Formula(problem := make_problem(roles, fidelities, variables), function)
    policy, budget = lambda: Policy(PolicyContext(problem, 0.05, 0)), Budget(90, target=goal)
    assert search_in_memory(policy, blackbox, "guided", budget).incumbent <= goal
    return sum(fidelity**2 for _, fidelity in blackbox.calls)


def test_one_step_tunes_the_continuous_variables_again_for_the_integer_that_it_rounds_to():
    problem = make_problem(
        "objective", (1.0,), [Variable("a", -5, 5, 0), Variable("n", 0, 4, 2, True)]
    )
    blackbox = Formula(problem, lambda x, f: (4 * (x[0] - x[1]) ** 2 + (x[1] - 2.6) ** 2,))
    evidence = Evidence(Domain(problem, problem.start))
    grid = [(a + 0.1, float(n)) for a in (0.0, 1.0, 2.0, 3.5, 4.5) for n in range(5)]
    evidence.read([blackbox.call(CallRequest(x, 1.0)) for x in grid])
    at = settled(evidence, Region((2.1, 2.0), radius=0.5), rounds=3)
    # Rounding alone would give (2.6, 3), which is worse than the centre.
    assert at.subproblem.best(0.0) == pytest.approx((3, 3), abs=0.1)


def test_continuous_variables_make_up_for_an_integer_that_is_rounded_down():
    def frame(x, fidelity):
        a, b, n = x
        return 2 * a + b + n / 2, 4 - a * b, 6 - a * n - 2 * (1 - fidelity)

    sizes = [Variable("a", 0.5, 8, 4), Variable("b", 0.5, 8, 3)]
    assert cost_to_reach(7.501, frame, [*sizes, Variable("n", 1, 20, 4, True)], (0.1, 1.0)) < 10


def test_it_follows_a_sharp_valley_that_runs_across_the_axes():
    def valley(x, fidelity):
        return (4 * abs(x[0] - x[1] + x[2] - x[3]) + ((np.array(x) - 1) ** 2).sum() / 8,)

    variables = [Variable(f"x{k}", -5, 5, start) for k, start in enumerate([-4, -3, -2, -4])]
    assert cost_to_reach(0.05, valley, variables, (1.0,)) < 80


@pytest.mark.parametrize("solver", ["guided", "nomad", "cobyqa", "optuna"])
def test_a_single_integer_is_found_and_a_small_grid_ends_with_a_reason(solver):
    options = {"solver": solver, "max_evaluations": 40}
    one = fidctl.minimize(
        lambda x, f: (x[0] - 4) ** 2, [7], bounds=[(0, 9)], integrality=[1], **options
    )
    grid = fidctl.minimize(
        lambda x, f: (x.sum(), 1), [0, 1], bounds=[(0, 1)] * 2, integrality=[1, 1], **options
    )
    assert one.x.tolist() == [4] and grid.nfev <= 4
    assert "The nearest has" in grid.message and "budget" not in grid.message


def bowl(x, fidelity):
    error = (1 - fidelity) * (0.4 + 0.1 * x[0])
    return (x[0] - 1) ** 2 + (x[1] + 0.5) ** 2 + error, 1 - x[0] - x[1] + error, fidelity**2


def minimize(function=bowl, **options):
    usual = {"bounds": BOX, "fidelities": [0.2, 1], "outputs": ["objective", "constraint", "cost"]}
    return fidctl.minimize(function, [3, 3], **usual | {"max_evaluations": 60} | options)


def test_a_converged_run_says_so_shows_its_solver_steps_and_names_the_wider_scope(tmp_path):
    result = minimize(directory=tmp_path, scope="local")
    assert result.fun == pytest.approx(0.125, abs=1e-4) and result.constr[0] <= 0
    assert result.message.startswith("Converged") and 'search.scope = "global"' in result.message
    steps = sql(tmp_path, "SELECT radius, predicted_gain, real_gain, trust[1] FROM solver_steps")
    assert any(row[1] and row[2] == pytest.approx(row[1], rel=0.1) for row in steps)
    assert min(row[0] for row in steps) < 0.01 and steps[-1][3] > 0.9
    wider = minimize(directory=tmp_path, scope="global")
    assert wider.nfev == 60 > result.nfev and wider.history().num_rows < 400


def test_cheap_calls_save_cost_and_a_spent_budget_says_how_fast_it_was_going():
    both, alone = minimize(target=0.13), minimize(target=0.13, fidelities=[1])
    assert both.fun <= 0.13 and both.cost < 0.75 * alone.cost
    assert "still improving" in minimize(max_evaluations=3).message


def test_the_budget_that_is_left_finds_another_basin_unless_the_scope_is_local():
    def wells(x, fidelity):
        return min(1 + (x - 3) @ (x - 3), (x + 3) @ (x + 3) / 4), -1, 1

    options = {"fidelities": [1], "max_evaluations": 90, "target": 0.5}
    local = minimize(wells, scope="local", **options)
    assert minimize(wells, **options).fun < 0.5 < local.fun and "not explored" in local.message


@pytest.mark.parametrize("start", [0.1, 0.3, 0.5, 0.9])
def test_a_cheap_level_whose_optimum_is_the_wrong_one_does_not_hide_the_right_one(start):
    def forrester(x, fidelity):
        truth = (6 * x[0] - 2) ** 2 * math.sin(12 * x[0] - 4)
        return (truth if fidelity == 1 else truth / 2 + 10 * (x[0] - 0.5) - 5,)

    assert cost_to_reach(-6.02, forrester, [Variable("x", 0, 1, start)], (0.3, 1.0)) < 30


def test_the_next_count_is_found_when_it_is_better_only_once_the_width_is_tuned_again():
    def laminate(x, fidelity):
        width, plies, alloy = x
        return (40 * (width - 0.6 * plies) ** 2 + (plies - 7) ** 2 / 20 + (alloy != 2),)

    alloy = Variable("alloy", 0, 2, 0, True, choices=("a", "b", "c"))
    variables = [Variable("width", 0, 8, 1.8), Variable("plies", 1, 12, 3, True), alloy]
    assert cost_to_reach(0.02, laminate, variables, (1.0,)) < 90


def test_outputs_with_few_digits_end_the_refining_and_the_user_is_told():
    def rounded(x, fidelity):
        return *(float(f"{v:.3g}") for v in np.add(bowl(x, fidelity)[:2], (100, 0))), fidelity**2

    result = minimize(rounded, max_evaluations=None, max_cost=60)
    assert result.fun == 100 and result.cost < 45 and "few digits" in result.message


@pytest.mark.parametrize(
    ("cheap", "reason"),
    [
        (lambda x: (math.sin(40 * x[0]), math.cos(50 * x[1]), 0.04), "its f does not follow"),
        (lambda x: (*bowl(x, 0.2)[:2], 0.95), "costs 95%"),
    ],
)
def test_a_useless_fidelity_is_dropped_and_the_user_is_told(cheap, reason, caplog):
    result = minimize(lambda x, f: bowl(x, 1) if f == 1 else cheap(x), max_evaluations=30)
    assert "Fidelity 0.2 is no longer used" in caplog.text and reason in caplog.text
    assert result.fun < 0.13


def test_one_slow_timing_drops_nothing(caplog):
    minimize(
        lambda x, f: (*bowl(x, f)[:2], 5 if f < 1 and x[0] == x[1] == 3 else f**2), target=0.13
    )
    assert "no longer used" not in caplog.text


def test_the_default_run_is_three_steps_and_epsilon_changes_its_calls_but_not_its_samples(toy):
    first = toy.run(epsilon=0.001, max_evaluations=8)
    samples, before = toy.history()[0], len(toy.log())
    second = toy.run(epsilon=0.45, max_evaluations=8)
    assert toy.history()[0] == samples and 0 < first.sampling_cost < 2
    assert first.run.assignment_id != second.run.assignment_id and first.run.assignment_id
    assert before < len(toy.log()) == len(set(toy.log()))


def test_the_opening_design_counts_against_the_budget(toy):
    run = toy.run(max_cost=1.0)
    assert run.sampling_cost >= 1 and run.search_cost == 0 and run.status == "finished"


def test_free_cheap_calls_are_bounded_by_a_budget_of_trial_points():
    def rough(x, fidelity):
        return x @ x + (1 - fidelity) * np.sin(9 * x).sum(), -1, float(fidelity == 1)

    fidelities = minimize(rough, max_evaluations=3).history()["fidelity"].to_pylist()
    assert fidelities.count(0.2) < 70


def test_gains_in_the_last_digits_are_not_called_improving():
    answers = iter([2, 1, 1 - 1e-13, 1 - 2e-13, 1 - 3e-13])
    result = fidctl.minimize(lambda x: next(answers), [1], policy="none", max_evaluations=5)
    assert "gained next to nothing (1e-13)" in result.message
