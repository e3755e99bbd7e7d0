"""Slips of the pen, and rigs that do not run quite what was asked."""

import csv
import io

import numpy as np
import pytest

import fidctl
from support import Toy, fidctl_json, sql
from support import fidctl as command


@pytest.fixture
def rig(tmp_path):
    """Its first call is at a = 3, on the rig."""
    toy = Toy(
        tmp_path,
        variables=[{"name": "a", "lower": 1, "upper": 9, "start": 3}],
        outputs=[
            {"name": "loss", "type": "objective"},
            {"name": "stress", "type": "constraint", "upper": 250},
        ],
        blackbox={"function": None, "fidelities": ["model", "rig"], "parameters": {"rpm": [5, 50]}},
    )
    command("ask", toy.file)
    return toy


def tell(toy, rows, *options, head="id,a,fidelity,loss,stress", status=0):
    (toy.home / "done.csv").write_text("\n".join([head, *rows]))
    done = command("tell", toy.file, toy.home / "done.csv", *options, status=status)
    return done.stdout + done.stderr


def best(toy):
    return fidctl_json("status", toy.folder)[-1]["best"]


def test_another_fidelity_or_parameter_and_two_results_are_refused(rig):
    assert "was asked with rig" in tell(rig, ["1,3,model,5,100"], status=2)
    assert "it is 50 at" in tell(rig, ["1,5,5,100"], head="id,rpm,loss,stress", status=2)
    assert "two results" in tell(rig, ["1,3,rig,5,100", "1,3,rig,5,999"], status=2)
    assert not rig.sql("FROM calls")
    rows = ["1,3,Rig,failed,failed", "1,3,rig,5,100", "1,3,rig,5,100"]
    assert "Recorded 1 results; 0 calls" in tell(rig, rows) and best(rig)["objective"] == 5


def test_another_seed_is_refused_but_not_one_that_a_spreadsheet_has_rounded(tmp_path, rig):
    rig.edit(blackbox={"noisy": True, "version": "noisy"})
    row = list(csv.DictReader(io.StringIO(command("ask", rig.file, "-n", 2).stdout)))[-1]
    head, seed = "id,seed,loss,stress", int(row["seed"])
    assert "was asked with" in tell(rig, [f"{row['id']},{seed + 1},5,9"], head=head, status=2)
    assert "Recorded 1" in tell(rig, [f"{row['id']},{seed:.2E},5,9"], head=head)


def test_a_mistyped_result_is_replaced_only_on_request_and_stays_in_sql(rig):
    tell(rig, ["1,3,rig,0.5,100"])
    assert "--correct" in tell(rig, ["1,3,rig,5,100"], status=2) and best(rig)["objective"] == 0.5
    assert "1 corrected" in tell(rig, ["1,3,rig,5,100"], "--correct")
    assert [run["best"] for run in fidctl_json("status", rig.folder)][0] is None
    assert best(rig)["objective"] == 5 and fidctl_json("status", rig.folder)[-1]["evaluations"] == 1
    assert rig.sql("SELECT y.loss, reason FROM set_aside") == [(0.5, "corrected")]
    assert "1 told before" in tell(rig, ["1,3,rig,5,100"], "--correct")
    tell(rig, ["1,3,rig,5,900"], "--correct")
    assert best(rig) is None


def test_a_search_recovers_from_a_result_that_is_corrected_late():
    optimizer, truth = fidctl.Optimizer([4], bounds=[(-5, 5)], max_evaluations=12), {}
    while requests := optimizer.ask():
        (request,) = requests
        truth[request.id] = (request.x[0] - 1) ** 2
        optimizer.tell(request.id, -9 if request.id == 2 else truth[request.id])
        if request.id == 4:
            optimizer.tell(2, truth[2], correct=True)
    result = optimizer.result()
    assert 0 <= result.fun < 1e-3 and min(result.history()["f"].to_pylist()) == result.fun
    optimizer.tell(1, -1, correct=True)  # after the end
    assert (optimizer.result().x[0], optimizer.result().fun) == (4, -1)


def test_what_was_really_run_is_recorded_on_request(rig):
    assert "--as-run" in tell(rig, ["1,3.2,rig,5,100"], status=2)
    assert "outside the bounds" in tell(rig, ["1,9.5,rig,5,100"], "--as-run", status=2)
    assert "0 calls outstanding" in tell(rig, ["1,3.2,rig,5,100"], "--as-run")
    assert best(rig)["x"] == {"a": 3.2} and "1 told before" in tell(rig, ["1,3.2,rig,5,100"])


def test_a_result_from_a_cheaper_fidelity_is_no_best_point_and_the_call_is_asked_again(rig):
    tell(rig, ["1,3,model,5,100"], "--as-run")
    assert best(rig) is None and rig.sql("SELECT level FROM calls") == [("model",)]


@pytest.mark.parametrize("rig_error", [lambda x, rng: x + rng.normal(0, 0.02, 2), np.round])
def test_a_rig_that_never_runs_quite_what_is_asked_is_still_optimized(tmp_path, rig_error):
    optimizer = fidctl.Optimizer(
        [4, 3], bounds=[(-5, 5)] * 2, max_evaluations=16, directory=tmp_path
    )
    rng, ran = np.random.default_rng(0), []
    while (requests := optimizer.ask()) and len(ran) < 40:
        near = (
            np.round(requests[0].x, 1) if rig_error is np.round else rig_error(requests[0].x, rng)
        )
        x = np.clip(near, -5, 5)
        ran.append(x.tolist())
        optimizer.tell(requests[0].id, ((x - 1.03) ** 2).sum(), ran={"x0": x[0], "x1": x[1]})
    result = optimizer.result()
    assert not requests and len(ran) <= 17  # the budget, and the check for noise
    assert result.fun < 0.01 and result.x.tolist() in ran
    assert sql(tmp_path, "SELECT count(*) FROM calls") == [(len(ran),)]


def test_a_choice_that_looks_like_a_number_keeps_its_text(tmp_path):
    variables = [{"name": "naca", "choices": ["0012", "1.1", "1.10"], "start": "1.10"}]
    outputs = [{"name": "loss", "type": "objective"}]
    toy = Toy(tmp_path, variables=variables, outputs=outputs, blackbox={"function": None})
    rows = list(csv.DictReader(io.StringIO(command("ask", toy.file, "-n", 4).stdout)))
    assert rows[0]["naca"] == "1.10"
    number = next(row["id"] for row in rows if row["naca"] == "0012")
    assert "Recorded 1" in tell(toy, [f"{number},12,5"], head="id,naca,loss")
