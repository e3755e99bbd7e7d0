"""The default solver pays only for the scenarios that matter, and its answer holds in them all."""

from collections import Counter

import numpy as np
import pytest

import fidctl
from benchmarks.scenarios import jib
from frame import BOX, LEAST_MASS, OUTPUTS, SCENARIOS, Logged, holds, simulate
from support import sql


def minimize(function=simulate, **options):
    options = {"outputs": OUTPUTS, "scenarios": SCENARIOS, "scope": "local"} | BOX | options
    return fidctl.minimize(function, **options)


def test_the_answer_has_run_in_every_scenario_and_one_that_was_mild_is_caught(tmp_path):
    calls = Logged.fresh()
    result = minimize(max_evaluations=8, directory=tmp_path)
    assert LEAST_MASS <= result.fun < 1.005 * LEAST_MASS and holds(result.x)
    assert {call[-1] for call in calls if call[:2] == tuple(result.x)} == set(result.scenarios)
    assert (result.governing["stress"], result.governing["sway"]) == ("snow", "gale")
    for scenario in SCENARIOS:
        assert result.scenarios[scenario["name"]]["sway"] == scenario["wind"] / result.x[0]
    assert result.constr.tolist() == [4 / result.x.prod(), 2.5 / result.x[0]]
    used = Counter(call[-1] for call in calls)
    assert used["mist"] + used["calm"] < (used["snow"] + used["gale"]) / 2
    searched = sql(tmp_path, "SELECT scenario FROM sub_evaluations")
    assert len(searched) <= 8 * len(SCENARIOS) and result.nfev <= 8
    assert sql(tmp_path, "SELECT y.mass FROM front") == [(result.fun,)]
    assert Counter(result.history()["scenario"].to_pylist()) == Counter(s for (s,) in searched)


def test_it_costs_less_than_a_loop_inside_the_simulator():
    def worst(x):
        each = np.array([simulate(x, 1, s["load"], s["wind"], "") for s in SCENARIOS])
        return *each.max(axis=0)[:3], len(SCENARIOS)

    options = {"target": 1.01 * LEAST_MASS, "max_evaluations": 40}
    split, looped = minimize(**options), minimize(worst, scenarios=None, **options)
    assert split.success and split.fun <= options["target"] and split.cost < 0.7 * looped.cost


def test_cheap_fidelities_and_scenarios_are_chosen_together(tmp_path):
    result = minimize(fidelities=[0.1, 1], max_cost=40, directory=tmp_path)
    assert result.fun < 1.01 * LEAST_MASS and holds(result.x)
    query = (
        "SELECT fidelity, count(DISTINCT x), count(*) FROM sub_evaluations GROUP BY 1 ORDER BY 1"
    )
    (_, points, calls), _ = sql(tmp_path, query)
    assert points > 5 and calls < 2 * points


def test_a_mean_is_by_weight_and_a_worst_case_is_found_at_its_kink():
    def distance(x, place):
        return (x[0] - place) ** 2 + (x[1] - 1) ** 2, 1

    places = [{"place": p, "weight": w} for p, w in ((1, 5), (2, 1), (3, 1), (7, 1))]
    for over, best, least in (("mean", 17 / 8, 247 / 64), ("worst", 4, 9)):
        outputs = [{"name": "f", "type": "objective", "over": over}, OUTPUTS[-1]]
        result = minimize(distance, outputs=outputs, scenarios=places, max_evaluations=15)
        values = [own["f"] for own in result.scenarios.values()]
        wanted = np.average(values, weights=[5, 1, 1, 1]) if over == "mean" else max(values)
        assert result.fun == pytest.approx(wanted) == pytest.approx(least, rel=0.01)
        assert result.x[0] == pytest.approx(best, abs=0.15)


def test_an_output_counts_only_in_its_own_scenarios_and_a_formula_sees_their_values():
    def only_some(x, load, wind):
        return {"mass": x.sum(), "force": load / x.prod(), "work": 1} | (
            {"sway": wind / x[0]} if wind < 2 else {}
        )

    outputs = [
        OUTPUTS[0],
        {"name": "force", "type": "ignore"},
        {"name": "stress", "type": "constraint", "expression": "force - allowed"},
        OUTPUTS[2] | {"scenarios": ["calm", "dust"]},
        OUTPUTS[3],
    ]
    scenarios = [s | {"allowed": 4 if s["name"] == "snow" else 1} for s in SCENARIOS]
    result = minimize(only_some, outputs=outputs, scenarios=scenarios, max_evaluations=9)
    assert result.fun == pytest.approx(2 * 2**0.5, rel=0.01) and result.x.prod() >= 2
    assert result.governing["stress"] == "rain" and result.scenarios["gale"]["sway"] is None


@pytest.mark.parametrize("over", ["worst", "mean"])
def test_a_scenario_that_fails_is_never_left_out(over):
    def brittle(x, fidelity, load, wind, scenario):
        if scenario == "mist" and x[0] < 4:
            raise ArithmeticError("no convergence")
        return simulate(x, fidelity, load, wind, scenario)

    outputs = [OUTPUTS[0] | {"over": over}, *OUTPUTS[1:]]
    result = minimize(brittle, outputs=outputs, max_evaluations=14)
    assert result.x[0] >= 4 and result.fun < 6.5 and result.scenarios["mist"]["mass"]


def test_a_scenario_that_fails_at_the_start_is_named():
    def broken(x, fidelity, load, wind, scenario):
        return simulate(x, fidelity, load / (scenario != "dust"), wind, scenario)

    with pytest.raises(fidctl.FidctlError, match=r'(?s)start point.*scenario "dust"'):
        minimize(broken, max_evaluations=3)


def test_limits_that_no_point_keeps_in_every_scenario_give_no_answer():
    def either(x, side):
        return x[1], side * (x[0] - 4) + 1, 1

    outputs = ["objective", "constraint", "cost"]
    result = minimize(either, outputs=outputs, scenarios={"side": [-1, 1]}, max_evaluations=8)
    assert not result.success and "No feasible point" in result.message and result.scenarios == {}


def test_a_dear_analysis_is_spared_where_a_cheap_one_has_broken_a_limit():
    cheap, dear = {}, []

    def strength(x, load):
        cheap.setdefault(tuple(x), []).append(load / x.prod())
        return x.sum(), load / x.prod(), 1

    def sway(x, wind):
        dear.append(max(cheap.get(tuple(x), [0])) > 1)
        return wind / x[0], 20

    def weigh(x):
        dear.append(False)
        return x[0], 1

    outputs = [
        *(output | {"analysis": "strength"} for output in OUTPUTS[:2]),
        OUTPUTS[2] | {"analysis": "sway"},
        {"name": "width", "type": "constraint", "upper": 7, "analysis": "weigh"},
        OUTPUTS[3],
    ]
    analyses = {"sway": sway, "strength": strength, "weigh": weigh}
    result = minimize(None, analyses=analyses, outputs=outputs, x0=[1, 1], max_cost=900)
    assert result.fun < 1.02 * LEAST_MASS and holds(result.x) and not any(dear)
    history = result.history().to_pandas()
    assert history[history.analysis == "weigh"].scenario.isna().all()  # it takes no scenario


def test_integers_and_known_constraints_hold_too():
    variables = [
        {"name": "a", "lower": 1, "upper": 8, "start": 6, "type": "integer"},
        {"name": "b", "lower": 0.5, "upper": 8, "start": 5},
    ]
    options = {"x0": None, "bounds": None, "variables": variables, "constraints": ["b >= a / 2"]}
    calls = Logged.fresh()
    result = minimize(max_evaluations=10, **options)
    assert result.variables == {"a": 3, "b": pytest.approx(1.5, rel=0.01)}
    assert all(b >= a / 2 for a, b, *_ in calls)


@pytest.mark.slow
def test_a_thousand_scenarios_cost_a_few_sweeps():
    def many(x, load, wind):
        return x.sum(), load / x.prod(), wind / x[0], 1

    angles = np.linspace(0, np.pi / 2, 1000)
    scenarios = [{"load": 4 * np.sin(t), "wind": 2.5 * np.cos(t)} for t in angles]
    result = minimize(many, scenarios=scenarios, target=1.01 * LEAST_MASS, max_evaluations=5)
    assert result.fun <= 1.01 * LEAST_MASS and holds(result.x, scenarios) and result.cost < 3200
    assert len(result.scenarios) == 1000


def test_scenarios_that_are_added_to_a_plain_problem_begin_at_its_best_point(tmp_path):
    def either(x, load=1.0, wind=0.5):
        return x.sum(), load / x.prod(), wind / x[0], 1

    plain = minimize(either, scenarios=None, max_evaluations=6, directory=tmp_path)
    split = minimize(either, max_evaluations=6, directory=tmp_path)
    assert holds(split.x) and not holds(plain.x)
    query = f"SELECT x.x0, x.x1 FROM calls WHERE owner_id = '{split.run_id}' AND step = 0"
    assert sql(tmp_path, query) == [tuple(plain.x)]


def test_with_no_budget_it_converges_and_says_so():
    result = minimize(scenarios=SCENARIOS[:3])
    assert result.message.startswith("Converged") and result.fun < 1.0001 * LEAST_MASS
    assert result.nfev < 25


def test_a_mean_that_single_calls_no_longer_lower_goes_on_by_sweeps(tmp_path, caplog):
    def rough(x, place):
        ripple = np.sin(60 * x + 3 * place).sum()  # it nearly cancels in the mean
        return ((x - place / 4) ** 2).sum() + ripple / 3, 1

    options = {
        "x0": [6, 5, 4],
        "bounds": [(-4, 8)] * 3,
        "scenarios": {"place": list(range(4))},
        "outputs": [{"name": "f", "type": "objective", "over": "mean"}, OUTPUTS[-1]],
        "directory": tmp_path,
    }
    first = minimize(rough, max_evaluations=24, **options)
    assert caplog.text.count("each step is now a sweep") == 1
    ((last,),) = sql(tmp_path, "SELECT max(step) FROM sub_evaluations")
    result = minimize(rough, max_evaluations=30, **options)
    later = f"SELECT count(*) FROM sub_evaluations GROUP BY x HAVING min(step) > {last}"
    assert set(sql(tmp_path, later)) == {(4,)}  # also after a resume
    assert caplog.text.count("each step is now a sweep") == 1
    assert result.fun <= first.fun < 3 * np.var(np.arange(4) / 4) + 0.1


def test_it_follows_a_jib_whose_governing_scenario_changes_on_the_way():
    def simulate(x, fidelity, hook, reach, side):
        return *jib.girder(x, fidelity, hook, reach, side).values(), fidelity**2

    lower, upper, start = np.array(jib.VARIABLES, float).T
    assert np.argmax([simulate(start, 1.0, **own)[3] for own in jib.SCENARIOS]) == 0
    result = fidctl.minimize(
        simulate,
        start,
        bounds=list(zip(lower, upper, strict=True)),
        outputs=["objective", "constraint", "constraint", "constraint", "cost"],
        scenarios=jib.SCENARIOS,
        fidelities=list(jib.STATIONS),
        max_evaluations=12,
    )
    assert result.fun < 1.02 * jib.JIB.best_known
    in_the_wind = simulate(result.x, 1.0, **jib.SCENARIOS[4])
    assert -0.1 < in_the_wind[3] <= 0
