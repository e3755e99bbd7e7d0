"""Questions about a design are answered from the record, with intervals that hold."""

import json
import pickle

import numpy as np
import pytest

import fidctl
import frame
from fidctl.method.calls import Call, Status
from fidctl.method.problem import Output, Problem, Variable
from fidctl.surrogates.answering import Answering
from plate import OUTPUTS, PLAIN, Plate, minimize, simulate
from support import fidctl as command
from support import fidctl_json


def is_within(prediction, truth, most_deviation=np.inf):
    mean, deviation = prediction
    return abs(mean - truth) <= 1.96 * deviation + 1e-12 and deviation < most_deviation


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    found = Plate(tmp_path_factory.mktemp("plate")).without_scatter()
    found.run()
    return found


def test_near_the_best_design_nearly_all_intervals_hold_and_they_are_narrow():
    result = minimize(variables=PLAIN, fidelities=[0.1, 1])
    points = result.x + np.random.default_rng(0).uniform(-0.2, 0.2, (30, 2))
    held = [
        is_within(prediction, truth, most_deviation=0.01 * truth)
        for x in points
        for prediction, truth in zip(result.predict(x).values(), simulate(x), strict=False)
    ]
    assert len(held) == 90 and np.mean(held) > 0.88
    assert result.predict(result.x) == {
        name: (result.outputs[name], 0) for name in result.predict({})
    }


def test_every_kind_of_output_is_predicted_in_the_users_own_values(tmp_path):
    def several(x):
        return -x.sum(), x[0] * x[1], x[0] ** 2, x[1] ** 2, 7.0, np.sqrt(x[0]), 1

    outputs = [
        {"name": "gain", "type": "objective", "maximize": True},
        {"name": "area", "type": "constraint", "lower": 6},
        {"name": "modes", "type": "constraint", "upper": 90, "size": 2},
        {"name": "steady", "type": "constraint", "upper": 8},
        {"name": "root", "type": "ignore"},
        {"name": "ratio", "type": "ignore", "expression": "a / b"},
        {"name": "work", "type": "cost"},
    ]
    options = {
        "constraints": {"type": "ineq", "fun": lambda x: 15 - x.sum()},
        "directory": tmp_path,
    }
    result = pickle.loads(
        pickle.dumps(minimize(several, variables=PLAIN, outputs=outputs, **options))
    )
    found, b = result.predict({"A": 2.5}), result.x[1]
    truths = {"gain": -2.5 - b, "area": 2.5 * b, "modes[0]": 6.25, "modes[1]": b**2}
    truths |= {"steady": 7, "root": 2.5**0.5, "ratio": 2.5 / b}
    assert {name: found[name][0] for name in truths} == pytest.approx(truths, rel=2e-3)
    assert found["ratio"] == (2.5 / b, 0) and "work" not in found


def test_each_scenario_is_predicted_and_so_are_the_worst_and_the_mean():
    outputs = [*frame.OUTPUTS[:3], {"name": "mean", "type": "ignore", "over": "mean"}, OUTPUTS[3]]

    def with_a_mean(x, load, wind):
        return x.sum(), load / x.prod(), wind / x[0], load * x[0], 1

    options = {"outputs": outputs, "scenarios": frame.SCENARIOS, "max_evaluations": 8}
    result = fidctl.minimize(with_a_mean, scope="local", **frame.BOX, **options)
    x = result.x * [1.03, 0.98]
    for own in frame.SCENARIOS:
        found = result.predict(x, scenario=own["name"])
        assert found["sway"][0] == pytest.approx(own["wind"] / x[0], rel=0.02)
    overall = result.predict(x)
    assert overall["stress"][0] == pytest.approx(4 / x.prod(), rel=0.005)
    assert overall["mean"][0] == pytest.approx(1.75 * x[0], rel=0.005)
    with pytest.raises(fidctl.InputError, match='Did you mean "gale"'):
        result.predict(x, scenario="gael")


def test_a_fit_predicts_its_misfit_and_noise_its_means():
    t = np.linspace(0, 2, 9)
    outputs = [{"name": "y", "type": "fit", "data": (3 * np.exp(-2 * t)).tolist()}]
    curve = lambda x, fidelity: {"y": x[0] * np.exp(-x[1] * t)}  # noqa: E731
    fit = minimize(curve, variables=PLAIN, outputs=outputs, max_evaluations=15)
    truth = ((curve([3.5, 2.4], 1)["y"] - outputs[0]["data"]) ** 2).sum()
    assert is_within(fit.predict([3.5, 2.4])["misfit"], truth)
    across_the_valley = ((curve([2.9, 2.1], 1)["y"] - outputs[0]["data"]) ** 2).sum()
    assert fit.predict([2.9, 2.1])["misfit"][0] == pytest.approx(across_the_valley, rel=0.1)

    def noisy(x, fidelity, seed):
        return np.array(simulate(x)) + np.random.default_rng(seed).normal(0, [0.05, 1, 0.01, 0])

    result = minimize(noisy, variables=PLAIN, noisy=True, max_evaluations=30)
    assert is_within(result.predict(result.x)["mass"], simulate(result.x)[0], most_deviation=0.05)


def test_the_command_makes_no_call_and_takes_the_rest_from_the_best_design(plate):
    calls = plate.log()
    (found,) = fidctl_json("predict", plate.file, "--set", "a=3.2")
    low, high = found["outputs"]["stress"]["interval"]
    assert found["x"] == pytest.approx({"a": 3.2, "b": 2}, rel=1e-4) and low < 300 / 3.2 < high < 95
    assert not found["far"] and found["validation"]["stress"]["explained"] > 0.9
    text = command("predict", plate.file, "--set", "a=2.8").stdout
    assert "stress (MPa)" in text and "breaks" in text and "No call was made" in text
    assert "was run" in command("predict", plate.file).stdout and plate.log() == calls


def test_a_file_may_lack_a_column_and_a_far_point_is_called_so(plate, tmp_path):
    (tmp_path / "points.csv").write_text("Trial;B (mm)\n1;2,1\n2;40\n")
    done = command("predict", plate.file, tmp_path / "points.csv", "--json")
    near, far = json.loads(done.stdout)
    assert (near["x"]["b"], near["far"], far["far"]) == (2.1, False, True)
    assert "as in the best design: a" in done.stderr
    assert "far from every call" in command("predict", plate.file, "--vary", "b=2:40:2").stdout


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--set", "aa=3"], 'Did you mean "a"?'),
        (["--set", "a"], "NAME=VALUE"),
        (["--set", "a=3,5"], "with a point"),
        (["--set", "a=wide"], "not a number"),
        (["--set", "a=-3"], "outside the bounds"),
        (["--set", "a=3", "--set", "A=4"], "set twice"),
        (["--set", "a=3", "--vary", "a=3:4:2"], "given twice"),
        (["--vary", "a=3:4"], "NAME=LOW:HIGH:COUNT"),
        (["--vary", "a=3:4:999", "--vary", "b=3:4:999"], "at most 100,000"),
    ],
)
def test_a_mistake_in_a_point_is_named(plate, words, said):
    assert said in command("predict", plate.file, *words, status=2).stderr


def test_calls_from_before_a_change_of_the_simulator_predict_nothing(tmp_path):
    plate = Plate(tmp_path, search={"max_evaluations": 4})
    plate.run()
    (plate.home / "plate.py").write_text("print(1, 1, 1, 1)")
    assert "no result of this simulator" in command("predict", plate.file, status=2).stderr


def test_a_point_beyond_every_call_is_far_sooner_than_one_between_them():
    variables = tuple(Variable(name, -1, 1, 0.0) for name in "ab")
    problem = Problem(variables, (Output("f", "objective"),), (1.0,))
    corners = [(a, b) for a in (-0.6, 0.0) for b in (-0.6, 0.0, 0.6)]
    calls = [Call(x, 1.0, Status.OK, 1.0, (sum(x),), raw=(sum(x),)) for x in corners]
    between, beyond = Answering(problem, calls).predictions([(-0.3, 0.0), (0.3, 0.0)])
    assert between.distance == pytest.approx(beyond.distance)
    assert not between.is_far and "beyond all that have been run" in beyond.warnings[0]
