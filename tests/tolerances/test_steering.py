"""The user's own points, counted parts, a new budget and a pause."""

import csv
import json

import pytest

import frame
from plate import Plate, true_yield
from support import fidctl, fidctl_json, kill, start, wait_for


@pytest.fixture
def plate(tmp_path):
    return Plate(tmp_path).without_scatter()


def running(plate, held_at, *words):
    plate.hold_call(held_at)
    process = start("run", plate.file, "--json", *words)
    wait_for(plate.is_held)
    return process


def ended(plate, process):
    plate.release()
    printed, said = process.communicate(timeout=200)
    assert process.returncode == 0, said
    return json.loads(printed)


def test_a_grid_is_run_once_and_the_next_run_takes_it_in(plate):
    plate.run(max_evaluations=3)
    before = len(plate.log())
    words = "try", plate.file, "--vary", "a=2:4:3", "--set", "b=2.01"
    found = fidctl_json(*words)
    assert [(own["x"]["a"], own["feasible"]) for own in found] == [(2, False), (3, True), (4, True)]
    again = fidctl(*words).stdout
    assert len(plate.log()) == before + 3 and again.count("(from the record)") == 3
    assert "stress = 150 (must be <= 100)" in again and "better than the best" in again
    summary = plate.run(max_evaluations=3)
    assert summary.best.x == {"a": 3, "b": 2.01} and len(plate.log()) == before + 3
    assert plate.run(max_evaluations=3).run_id == summary.run_id


def test_points_tried_before_the_first_run_start_it(plate, tmp_path):
    (tmp_path / "guesses.csv").write_text("a,b\n3.001,2.001\n8,8\n")
    fidctl("try", plate.file, tmp_path / "guesses.csv")
    assert plate.run(max_evaluations=2).objective <= 7.003 + 1e-9
    assert len(plate.log()) == len(set(plate.log()))


@pytest.mark.parametrize("solver", ["guided", "nomad"])
def test_a_running_campaign_takes_a_point_in(plate, solver):
    process = running(plate, 5, "--no-prefect", "--solver", solver, "--max-evaluations", 7)
    said = fidctl("try", plate.file, "--set", "a=3", "--set", "b=2").stderr
    assert "running campaign takes them in" in said
    run = ended(plate, process)
    assert (run["status"], run["best"]["x"]) == ("finished", {"a": 3, "b": 2})
    assert len(plate.log()) == len(set(plate.log()))


@pytest.mark.parametrize("words", [["--no-prefect"], pytest.param([], marks=pytest.mark.slow)])
def test_a_running_campaign_takes_a_new_budget(plate, words):
    process = running(plate, 3, "--solver", "nomad", "--max-evaluations", 4, *words)
    fidctl("budget", plate.folder, "--max-evaluations", 9)
    assert ended(plate, process)["evaluations"] == 9 == len(plate.log())
    assert (
        "No campaign is running" in fidctl("budget", plate.folder, "--max-cost", 5, status=2).stderr
    )


def test_a_pause_lets_the_call_in_flight_end_and_a_resume_goes_on_unchanged(plate, tmp_path):
    process = running(plate, 5, "--no-prefect")
    fidctl("pause", plate.folder)
    assert ended(plate, process)["status"] == "paused"
    assert len(plate.log()) == 5 == plate.sql("SELECT count(*) FROM calls WHERE NOT reused")[0][0]
    assert fidctl_json("resume", plate.folder, "--no-prefect")["status"] == "finished"
    whole = Plate(tmp_path / "whole").without_scatter()
    whole.run()
    assert plate.log() == whole.log()


def test_a_request_to_a_campaign_that_was_killed_does_not_reach_the_next(plate):
    process = running(plate, 5, "--no-prefect")
    fidctl("pause", plate.folder)
    kill(process)
    plate.release()
    assert plate.run().status == "finished"


def test_a_tried_point_runs_in_every_scenario(tmp_path):
    campaign = frame.Frame(tmp_path)
    (found,) = fidctl_json("try", campaign.file, "--set", "a=2", "--set", "b=3")
    assert not found["feasible"] and found["governing"]["sway"] == "gale"
    assert found["y"]["sway"] == 1.25 and len(campaign.log()) == 12
    assert "outside the bounds" in fidctl("try", campaign.file, "--set", "a=9", status=2).stderr


def test_counted_parts_agree_with_the_truth_and_more_of_them_repeat_none(tmp_path):
    plate = Plate(tmp_path, search={"workers": 1})
    best, before = plate.run().best, len(plate.log())
    plate.hold_call(before + 10)
    process = start("yield", plate.file, "--calls", 30)
    wait_for(plate.is_held)
    kill(process)
    plate.release()
    found = fidctl_json("yield", plate.file, "--calls", 80, "--workers", 3)
    parts = [tuple(map(float, line.split())) for line in plate.log()[before:]]
    assert len(parts) == 81 and len(set(parts)) == 80  # the kill ended one
    count = found["count"]
    assert count["passed"] == sum(a >= 3 and b >= 2 for a, b in set(parts))
    assert count["low"] < true_yield(list(best.x.values())) < count["high"]
    assert found["yield_interval"][0] < 0.25 < found["yield_interval"][1]
    assert (
        f"{count['passed']} of 80 random parts" in fidctl("yield", plate.file, "--calls", 80).stdout
    )
    assert plate.run().best == best


def test_a_broken_simulator_ends_the_count_and_its_failures_can_be_retried(tmp_path):
    plate = Plate(tmp_path, search={"max_evaluations": 6})
    plate.run()
    (plate.home / "broken.log").touch()
    assert "no licence" in fidctl("yield", plate.file, "--calls", 50, status=1).stderr
    assert plate.sql("SELECT count(*) FROM calls WHERE status = 'failed'") == [(10,)]
    (plate.home / "broken.log").unlink()
    assert "failed at 10 parts" in fidctl("yield", plate.file, "--calls", 12).stderr
    found = fidctl_json("yield", plate.file, "--calls", 12, "--retry-failed")["count"]
    assert None not in [loss["output"] for loss in found["losses"]]


def test_the_calls_export_with_a_header_in_the_users_own_values(plate):
    plate.content["outputs"] = [*plate.content["outputs"]]
    plate.content["outputs"][0] = {"name": "=mass", "type": "objective", "maximize": True}
    plate.edit().run(max_evaluations=3)
    fidctl("try", plate.file, "--set", "a=4", "--set", "b=4")
    rows = list(csv.DictReader(fidctl("export", plate.folder, "--calls").stdout.splitlines()))
    assert [f"{row['a']} {row['b']}" for row in rows] == plate.log()
    assert all(float(row["stress"]) == 300 / float(row["a"]) for row in rows)
    assert (rows[-1]["'=mass"], rows[-1]["source"]) == ("12.0", "fidctl try")


def test_a_count_that_refutes_a_claim_withdraws_it_and_the_next_run_learns_from_it(tmp_path):
    plate = Plate(tmp_path, search={"min_yield": 0.99, "max_evaluations": 80})
    program = plate.home / "plate.py"
    # A cliff on the side where no limit leads the search to look.
    cliff = "300 / a + (60 if 3.75 < a < 3.9 and 2.15 < b < 2.5 else 0)"
    program.write_text(program.read_text().replace("300 / a", cliff))
    first = plate.run()
    assert first.succeeds
    found = fidctl_json("yield", plate.file, "--calls", 200, "--workers", 2)
    assert found["count"]["high"] < 0.99 and found["yield_shown"] is False
    assert "Real calls refute that" in fidctl("status", plate.folder).stdout
    second = plate.run()
    assert second.run.continues == first.run_id
    assert second.best.x != first.best.x or not second.succeeds
    assert len(plate.log()) == len(set(plate.log()))
