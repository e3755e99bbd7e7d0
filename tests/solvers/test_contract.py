"""One contract for every solver, then what is particular to each."""

import math

import pytest

from fidctl.errors import InputError
from fidctl.method.budget import Budget
from fidctl.method.problem import Variable
from fidctl.method.search import SolverOptions
from fidctl.method.trials import Policy, PolicyContext
from fidctl.policies.adaptive import AdaptivePolicy
from fidctl.solvers.nomad import check_settings
from support import Formula, make_problem, search_in_memory

SOLVERS = ["nomad", "guided", "cobyqa", "optuna"]
AWKWARD = {
    "fixed": [Variable("a", -5, 5, 3), Variable("b", 3, 3)],
    "all fixed": [Variable("a", 3, 3), Variable("b", 3, 3)],
    "all integer": [Variable("a", -5, 5, 3, True), Variable("b", -5, 5, 3, True)],
    "step": [Variable("a", -5.05, 5, 3.3, step=0.1), Variable("b", 0, 5, 2.75, step=0.25)],
    "on a bound": [Variable("a", -5, 3, 3), Variable("b", 3, 9, 3)],
    "some bounds absent": [Variable("a", start=3), Variable("b", 0, math.inf, 3)],
    "no bounds": [Variable("a", start=3), Variable("b", start=3)],
    "tiny range": [Variable("a", -5, 5, 3), Variable("b", 1e-15, 9e-15, 3e-15)],
}


def bowl(x, fidelity):
    return x[0] ** 2 + x[1] ** 2 + 0.1 * (1 - fidelity), 1 - x[0] - x[1]


def solve(solver, function=bowl, policy=AdaptivePolicy, budget=None, problem=None, **options):
    problem = problem or make_problem()
    context, blackbox = PolicyContext(problem, 0.05, 0), Formula(problem, function)
    budget = budget or Budget(max_evaluations=60)
    return search_in_memory(lambda: policy(context), blackbox, solver, budget, **options)


@pytest.mark.parametrize("solver", SOLVERS)
def test_nears_the_optimum_within_the_budget_and_repeats_itself(solver):
    first, second = solve(solver, seed=4), solve(solver, seed=4)
    assert 0.5 <= first.incumbent < (1.5 if solver in ("nomad", "optuna") else 0.6)
    assert len(first.history) <= 60
    assert first.history == second.history


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.parametrize("solver", SOLVERS)
def test_takes_awkward_variables(solver, kind):
    problem = make_problem(variables=AWKWARD[kind])
    controller = solve(solver, problem=problem, budget=Budget(max_evaluations=25))
    start = bowl(problem.start, 1.0)[0]
    assert controller.incumbent < start or (kind == "all fixed" and controller.incumbent == start)
    for evaluation in controller.history:
        assert not any(map(Variable.objection, problem.variables, evaluation.x))


@pytest.mark.parametrize("solver", SOLVERS)
def test_takes_no_constraints_and_one_fidelity(solver):
    problem = make_problem("objective", (1.0,))
    assert solve(solver, lambda x, f: bowl(x, f)[:1], problem=problem).incumbent < 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_gets_past_an_infeasible_start_and_a_region_that_crashes(solver):
    def function(x, fidelity):
        return None if x[0] > 4 else (x[0] ** 2 + x[1] ** 2, x[0] + x[1] - 2)

    assert solve(solver, function).incumbent < 3


@pytest.mark.parametrize("solver", ["nomad", "guided"])
def test_gets_past_a_start_that_breaks_an_a_priori_constraint(solver):
    def function(x, fidelity):
        outside = x[0] + x[1] + 2
        return (None, outside, None) if outside > 0 else (x[0] ** 2, outside, -1.0)

    assert solve(solver, function, problem=make_problem("objective a_priori constraint")).best


def test_nomad_nears_the_optimum_under_either_barrier_and_its_seed_matters():
    runs = [
        solve("nomad", policy=Policy, budget=Budget(max_evaluations=50), seed=seed, barrier=barrier)
        for seed, barrier in ((1, "extreme"), (2**40, "extreme"), (1, "progressive"))
    ]
    assert all(0.5 <= run.incumbent < 1.5 for run in runs)  # from 18 at the start
    assert len({tuple(e.x for e in run.history) for run in runs}) == 3


@pytest.mark.parametrize("settings", [{"NO_SUCH_THING": "1"}, {"DIRECTION_TYPE": "SIDEWAYS"}])
def test_bad_nomad_settings_are_refused_before_the_run(settings):
    problem = make_problem()
    check_settings(problem, problem.start, SolverOptions(nomad={"DIRECTION_TYPE": "ORTHO 2N"}))
    with pytest.raises(InputError, match="search.nomad"):
        check_settings(problem, problem.start, SolverOptions(nomad=settings))


def test_guided_beats_nomad_where_only_fidelity_one_knows_the_constraint():
    sizes = [Variable(f"x{i}", 0.1, 10, 5) for i in range(8)]
    problem = make_problem(fidelities=(0.02, 1.0), variables=sizes)

    def plant(x, fidelity):
        shortfall = max(0.0, 1 - x[0] * x[1] * x[2] / 8, 1 - x[3] * x[4] / 4)
        return sum(x), shortfall if fidelity == 1 else 1.0

    guided = solve("guided", plant, problem=problem, budget=Budget(max_cost=50))
    base = solve("nomad", plant, Policy, Budget(max_cost=50), problem)
    assert guided.incumbent < min(13.0, base.incumbent)


def test_guided_takes_over_once_a_rejected_start_is_left_behind():
    def function(x, fidelity):
        outside = x[0] + x[1] - 4
        return (None, outside) if outside > 0 else (x[0] ** 2 + x[1] ** 2, outside)

    problem = make_problem("objective a_priori")
    blackbox = Formula(problem, function, lambda x, f: 0.01 if sum(x) > 4 else f**2)
    context = PolicyContext(problem, 0.05, 0)
    run = search_in_memory(lambda: Policy(context), blackbox, "guided", Budget(max_evaluations=20))
    assert run.incumbent < 0.1 and sum(fidelity < 1 for _, fidelity in blackbox.calls) > 10


@pytest.mark.parametrize("on_the_plateau", [(None, None), (1.0, 100.0)], ids=["blank", "flat"])
def test_guided_crosses_a_plateau_where_nomad_gives_up(on_the_plateau):
    def function(x, fidelity):
        return (x[2] ** 2, -1.0) if x[0] > 90 and x[1] > 70 else on_the_plateau

    problem = make_problem(variables=[Variable(name, 0, 100, 5) for name in "abc"])
    budget = Budget(max_evaluations=600, target=1e4)
    runs = [solve(name, function, Policy, budget, problem) for name in ("guided", "nomad")]
    assert runs[0].best and not runs[1].best


def test_guided_ends_by_itself_when_nothing_is_feasible():
    problem = make_problem(variables=[Variable("a", -5, 5, 3)])
    run = solve("guided", lambda x, f: (x[0], 1 + x[0] ** 2), Policy, Budget(900), problem)
    assert run.best is None and len(run.history) < 900
    assert min(e.last.y[1] for e in run.history) < 1.01
