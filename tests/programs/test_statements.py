"""The problem as engineers state it, and `minimize` as scipy's users expect it."""

import math

import pytest

import fidctl
from fidctl.errors import InputError
from support import fidctl as command
from support import fidctl_json, sql

ALLOYS = ["steel", "=1+1'; --<b>", "brass"]
VARIABLES = [
    {"name": "rate", "lower": 1e-6, "upper": 1, "start": 1e-2, "scale": "log"},
    {"name": "gauge", "values": [1.5, 2, 3, 5], "start": 3},
    {"name": "alloy", "choices": ALLOYS, "start": "steel"},
]
OUTPUTS = [
    {"name": "efficiency", "type": "objective", "maximize": True},
    {"name": "voltage", "type": "constraint", "lower": 4.9, "upper": 5.1},
]


def converter(x, fidelity):
    rate, gauge, alloy = x
    assert gauge in (1.5, 2, 3, 5)
    efficiency = 88 - (math.log10(rate) + 4) ** 2 - abs(gauge - 2) - (3, 0, 5)[int(alloy)]
    return {"voltage": 5 + (gauge > 4), "efficiency": efficiency}


def minimize(**options):
    usual = {"variables": VARIABLES, "outputs": OUTPUTS, "max_evaluations": 30}
    return fidctl.minimize(converter, **usual | options)


@pytest.mark.parametrize(
    ("policy", "solver"),
    [("adaptive", "guided"), ("paper", "nomad"), ("none", "cobyqa"), ("adaptive", "optuna")],
)
def test_every_solver_takes_every_kind_and_results_are_the_users_own(policy, solver):
    result = minimize(policy=policy, solver=solver, samples=3 * (policy == "paper") or None)
    assert 83 < result.fun == result.outputs["efficiency"] and result.constr.tolist() == [5]
    assert result.variables["alloy"] == ALLOYS[int(result.x[2])]
    if solver == "guided":
        assert result.fun > 87.999 and result.variables["gauge"] == 2


def test_values_stay_the_users_in_json_sql_csv_and_the_report_but_not_for_nomad(tmp_path):
    result = minimize(directory=tmp_path, target=87.5)
    assert result.fun >= 87.5 and result.message == "The target is reached."
    (status,) = fidctl_json("status", tmp_path)
    assert status["best"]["x"]["alloy"] == ALLOYS[1] and status["best"]["objective"] == result.fun
    query = "SELECT x.alloy, y.voltage FROM evaluations ORDER BY y.efficiency DESC LIMIT 1"
    assert sql(tmp_path, query) == [(ALLOYS[1], 5)]
    assert "\n'=1+1" in command("sql", tmp_path, query, "--format", "csv").stdout
    page = result.report().read_text()
    assert "--&lt;b&gt;" in page and f"efficiency = {result.fun:.8g}" in page
    first = [float(word) for word in command("export", tmp_path).stdout.split("\n")[0].split()]
    assert first[-2:] == pytest.approx([-80, -0.1])


def test_an_equality_is_met_within_a_tight_tolerance():
    outputs = ["objective", {"name": "r", "type": "constraint", "equals": 2, "tolerance": 1e-5}]
    options = {"bounds": [(-5, 5)] * 2, "outputs": outputs, "max_evaluations": 30}
    result = fidctl.minimize(lambda x, f: (x.sum(), x @ x), [2, 0.5], **options)
    assert result.fun < -1.999 and abs(result.outputs["r"] - 2) <= 1e-5


def test_parameters_reach_a_function_by_name():
    options = {"fidelities": [0.5, 1], "parameters": {"cells": [4, 16]}, "max_evaluations": 1}
    assert fidctl.minimize(lambda x, f, cells: cells, [1], bounds=[(0, 2)], **options).fun == 16


def test_a_callback_follows_scipys_conventions_and_the_history_is_a_table(capsys):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)
        if len(seen) == 7:
            raise StopIteration

    result = minimize(callback=callback, progress=True)
    assert seen == sorted(seen) and (result.nfev, result.status, result.fun) == (7, 99, seen[-1])
    history = result.history().to_pandas()
    assert history.efficiency.max() == result.fun and history.alloy[0] == "steel"
    assert f"best {result.fun:.6g}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "named"),
    [({"lower": 0}, "log"), ({"values": [1, 2]}, "values"), ({"choices": ["a", "a"]}, "choices")],
)
def test_a_statement_that_makes_no_sense_is_refused(change, named):
    with pytest.raises(InputError, match=named):
        minimize(variables=[VARIABLES[0] | change])
