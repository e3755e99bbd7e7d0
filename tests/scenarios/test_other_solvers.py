"""A solver with no model of the scenarios still has its sweeps interrupted."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fidctl
from fidctl.method.calls import Call, Key, Status
from fidctl.method.cases import Case, Scenario
from fidctl.method.problem import Output, Problem, Variable
from fidctl.method.scenarios.sweep import Sweep
from frame import BOX, LEAST_MASS, OUTPUTS, SCENARIOS, Logged, holds, simulate
from support import sql


def minimize(function=simulate, **options):
    return fidctl.minimize(function, **{"outputs": OUTPUTS, "scenarios": SCENARIOS} | BOX | options)


@pytest.mark.parametrize(("solver", "workers"), [("nomad", 1), ("nomad", 2), ("cobyqa", 1)])
def test_a_lost_point_gets_few_calls_and_a_larger_budget_repeats_none(tmp_path, solver, workers):
    options = {"solver": solver, "policy": "none", "workers": workers}
    minimize(max_evaluations=6, directory=tmp_path / "twice", **options)
    again = minimize(max_evaluations=14, directory=tmp_path / "twice", **options)
    once = minimize(max_evaluations=14, directory=tmp_path / "once", **options)
    assert again.fun == once.fun < 1.15 * LEAST_MASS and holds(once.x)
    query = "SELECT x, scenario FROM sub_evaluations WHERE NOT reused ORDER BY step, rung"
    assert sql(tmp_path / "twice", query) == sql(tmp_path / "once", query)
    lost = sql(tmp_path / "once", "SELECT cost FROM evaluations WHERE outcome <> 'improved'")
    assert len(lost) > 5 and np.mean(lost) < 0.4 * len(SCENARIOS)
    assert len(sql(tmp_path / "once", query)) <= 14 * len(SCENARIOS)


def test_step_2_orders_the_scenarios_and_the_papers_policy_stops_cheap_sweeps(tmp_path):
    options = {"policy": "paper", "fidelities": [0.1, 1], "samples": 14, "x0": [2.6, 1.9]}
    result = minimize(max_evaluations=8, directory=tmp_path, **options)
    assert holds(result.x) and result.fun < 4.5
    assert len(sql(tmp_path, "FROM samples")) == 14 * 2 * len(SCENARIOS)
    (first,) = sql(tmp_path, "SELECT scenario FROM sub_evaluations WHERE step = 0 AND rung = 0")
    assert first[0] in ("snow", "gale")
    stopped = sql(
        tmp_path, "SELECT cost FROM evaluations WHERE outcome = 'stopped' AND fidelity < 1"
    )
    assert stopped and np.median(stopped) <= 0.2 + 1e-9


def test_the_papers_policy_is_the_same_with_one_scenario():
    def plain(x, fidelity):
        return simulate(x, fidelity, 4.0, 2.5, "only")

    options = {"policy": "paper", "fidelities": [0.1, 1], "samples": 12, "max_cost": 8}
    calls = Logged.fresh()
    with_one = minimize(scenarios=[{"name": "only", "load": 4.0, "wind": 2.5}], **options)
    made = list(calls)
    calls.clear()
    without = minimize(plain, scenarios=None, **options)
    assert made == calls and with_one.fun == without.fun


VALUES = st.one_of(st.none(), st.just("fails"), st.tuples(*[st.integers(-3, 3)] * 3))


@given(st.lists(VALUES, min_size=2, max_size=4))
def test_a_point_is_feasible_only_if_every_scenario_has_run_and_held(results):
    outputs = (
        Output("cost", "objective", over="mean"),
        Output("gain", "objective", maximize=True),
        Output("band", "constraint", lower=-2, upper=1),
    )
    scenarios = tuple(Scenario(str(k), weight=k + 1) for k in range(len(results)))
    problem = Problem((Variable("a"),), outputs, (1.0,), scenarios=scenarios)
    parts = [
        Call((0.0,), 1.0, status, 1.0, raw, raw=raw, case=Case(str(k)))
        for k, found in enumerate(results)
        if found
        for status, raw in [
            (Status.FAILED, (None,) * 3) if found == "fails" else (Status.OK, found)
        ]
    ]
    is_whole = all(isinstance(found, tuple) for found in results)
    for order in itertools.islice(itertools.permutations(parts), 3):
        whole = Sweep(problem, Key((0.0,), 1.0), order).whole()
        assert problem.feasible(whole.y) == (is_whole and all(-2 <= r[2] <= 1 for r in results))
        if is_whole:
            cost, gain, _ = np.transpose(results)
            mean = np.average(cost, weights=range(1, len(results) + 1))
            assert whole.values[:2] == pytest.approx((mean, gain.min()))
