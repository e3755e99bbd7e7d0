"""Scenarios with noise, fronts, fits, and ask and tell."""

import csv
import io

import numpy as np
import pytest

import fidctl
from frame import BOX, LEAST_MASS, OUTPUTS, SCENARIOS, Frame, holds, simulate
from support import fidctl as command
from support import fidctl_json, sql


def test_a_noisy_answer_holds_in_the_mean_of_each_scenario(tmp_path):
    def draw(x, load, wind, seed):
        noise = np.random.default_rng([seed, int(10 * load)]).normal(0, 0.02, 2)
        return x.sum(), load / x.prod() + noise[0], wind / x[0] + noise[1], 1

    options = {"outputs": OUTPUTS, "scenarios": SCENARIOS[:3], "directory": tmp_path}
    result = fidctl.minimize(draw, noisy=True, max_evaluations=30, **BOX, **options)
    assert result.success and holds(result.x) and result.fun < 1.1 * LEAST_MASS
    query = "SELECT avg(y.stress), count(*) FROM calls WHERE seed > 2 ** 30 AND scenario = 'snow'"
    assert sql(tmp_path, query) == [(pytest.approx(result.constr[0]), result.replications)]
    assert result.scenarios["snow"]["stress"] == result.constr[0] and result.constr_error[0] > 0


def test_each_point_of_a_front_has_run_in_every_scenario(tmp_path):
    def trade(x, load, wind):
        return x.sum(), wind / x[0], load / x.prod(), 1

    outputs = [OUTPUTS[0], {"name": "sway", "type": "objective"}, OUTPUTS[1], OUTPUTS[3]]
    options = {"outputs": outputs, "scenarios": SCENARIOS, "directory": tmp_path}
    result = fidctl.minimize(trade, max_evaluations=20, **BOX, **options)
    assert len(result.front) >= 5
    for point in result.front[1:-1]:
        assert point.fun.tolist() == [point.x.sum(), 2.5 / point.x[0]]
        assert 4 <= point.x.prod() < 4.6 and point.governing["sway"] == "gale"
    swept = sql(tmp_path, "SELECT x.x0 FROM calls GROUP BY x HAVING count(DISTINCT scenario) = 6")
    assert {point.x[0] for point in result.front} <= {a for (a,) in swept}
    assert "Margins in each scenario" in result.report().read_text()


def test_a_fits_scenarios_are_experiments_with_their_own_data(tmp_path, monkeypatch):
    def decay(x, celsius):
        return times, x[0] * np.exp(-x[1] * (1 + celsius / 100) * times)

    times, scenarios = (
        np.linspace(0, 3, 9),
        [{"name": "cold", "celsius": 0}, {"name": "hot", "celsius": 80}],
    )
    monkeypatch.chdir(tmp_path)
    for scenario in scenarios:
        rows = np.transpose(decay([2, 0.7], scenario["celsius"])).tolist()
        text = "".join(f"{t},{v}\n" for t, v in rows)
        (tmp_path / f"{scenario['name']}.csv").write_text(f"t,v\n{text}")
    output = {"name": "v", "type": "fit", "data": "{scenario}.csv", "against": "t", "sigma": 0.1}
    options = {"scenarios": scenarios, "directory": tmp_path / "fit", "max_evaluations": 25}
    result = fidctl.minimize(decay, [1, 1.5], bounds=[(0.1, 5)] * 2, outputs=[output], **options)
    assert result.x == pytest.approx([2, 0.7], abs=1e-3) and np.isfinite(result.x_error).all()
    assert result.fun == pytest.approx(result.outputs["v[cold]"] + result.outputs["v[hot]"])
    assert "v[hot]" in (page := result.report().read_text()) and "Along each variable" in page
    curves = [[decay(x, own["celsius"])[1] for own in scenarios] for x in ([2.1, 0.65], [2, 0.7])]
    misfit = (np.subtract(*curves) ** 2).sum() / 0.1**2
    assert result.predict([2.1, 0.65])["misfit"][0] == pytest.approx(misfit, rel=0.1)
    with pytest.raises(fidctl.InputError, match="data of its own"):
        fidctl.minimize(decay, [1, 1], outputs=[output | {"data": "hot.csv"}], **options)


@pytest.mark.parametrize("count", [1, 4])
def test_an_optimizer_asks_for_one_scenario_at_a_time(tmp_path, count):
    options = {"outputs": OUTPUTS, "scenarios": SCENARIOS[1:4], "directory": tmp_path}
    asked = []
    while requests := (
        optimizer := fidctl.Optimizer(max_evaluations=11, scope="local", **BOX, **options)
    ).ask(count):
        for request in reversed(requests):
            asked.append((*request.x, request.scenario))
            values = simulate(request.x, 1.0, **request.parameters, scenario=request.scenario)
            optimizer.tell(request.id, values)
    result = optimizer.result()
    assert result.fun < 1.05 * LEAST_MASS and holds(result.x)
    assert len(asked) - 1 == len(set(asked)) <= 33  # one is asked again, as a check for noise
    assert result.governing["sway"] == "gale"


def test_the_table_of_ask_names_each_rows_scenario_and_analysis(tmp_path):
    frame = Frame(tmp_path).edit(scenarios=SCENARIOS[1:3], analyses={"strength": {}, "sway": {}})
    rows = list(csv.DictReader(io.StringIO(command("ask", frame.file, "-n", 9).stdout)))
    cases = {(row["scenario"], row["analysis"]) for row in rows}
    assert len(rows) == len(cases) == 4 and {row["load"] for row in rows} == {"4", "1.5"}

    def tell(rows, status=0):
        with (tmp_path / "told.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        return command("tell", frame.file, tmp_path / "told.csv", status=status)

    for row in rows:
        own = {"sway": 0.2} if row["analysis"] == "sway" else {"mass": 11, "stress": row["load"]}
        row |= {name: float(value) / 10 for name, value in own.items()} | {"work": 1}
    assert "that id was asked with" in tell([rows[0] | {"scenario": "calm"}], status=2).stderr
    assert "No feasible point" in tell(rows[1:]).stdout
    tell(rows[:1])
    (status,) = fidctl_json("status", frame.folder)
    assert (
        status["best"]["constr"] == [0.4, 0.02] and status["best"]["governing"]["stress"] == "snow"
    )
