"""A call is known by what the simulator received, and only today's simulator supports a claim."""

import pytest

from frame import SWAY, Frame
from post import Post
from support import fidctl, fidctl_json, kill, sql, start, wait_for


@pytest.fixture
def post(tmp_path):
    return Post(tmp_path)


def area_of(result):
    return result["best"]["x"]["area"]


def test_an_edit_to_a_data_file_in_a_subfolder_leads_to_the_check(post):
    assert area_of(post.run()) == pytest.approx(20, rel=0.01)
    post.set_load(45)
    assert post.best() is not None  # the folder alone cannot know of the edit
    result = post.run()
    assert "data/load.txt" in result["said"] and "as a check" in result["said"]
    assert 45 <= area_of(result) < 46


def test_files_that_the_simulator_or_fidctl_writes_are_no_edit(post):
    post.set_stress('0 * (HERE / "scratch.dat").write_text(str(x)) + load / x[0]')
    post.run("--max-evaluations", 4)
    fidctl("export", post.folder, "--calls", "--output", post.home / "calls.csv")
    assert "check" not in post.run("--max-evaluations", 6)["said"]
    fidctl("export", post.folder, "--calls", "--output", post.home / "calls.csv")
    assert "check" not in post.run()["said"]
    assert len(post.calls()) == len(set(post.calls()))


def test_calls_from_before_an_edit_do_not_end_the_search(post):
    post.edit(variables=[{"name": "area", "values": [10, 20, 30, 40, 50], "start": 50}])
    assert area_of(post.set_load(8).set_stress("load / x[0] + 9 * (x[0] < 40)").run()) == 40
    result = post.set_stress("load / x[0]").run("--max-evaluations", 40)
    assert "It agrees" in result["said"] and area_of(result) == 10


def test_undoing_an_edit_brings_back_its_calls_and_its_best_point(post):
    first = area_of(post.run())
    known = set(post.calls())
    assert area_of(post.set_stress("2 * load / x[0]").run()) >= 40
    paid = len(post.calls())
    assert area_of(post.set_stress("load / x[0]").run()) <= first
    assert not known & set(post.calls()[paid:])


def test_calls_at_a_fixed_variables_old_value_say_nothing_of_the_new(post):
    def with_factor(factor):
        fixed = {"name": "factor", "lower": factor, "upper": factor}
        return post.edit(variables=[post.content["variables"][0], fixed])

    with_factor(1).set_stress("x[1] * load / x[0]").run()
    asked = fidctl("predict", with_factor(3).file, "--set", "area=25", status=None)
    assert asked.returncode != 0 and "no result of this simulator" in asked.stderr
    assert 60 <= area_of(post.run("--max-evaluations", 24)) < 61


def test_a_renamed_scenario_keeps_its_calls(post):
    post.edit(scenarios=[{"name": "calm", "load": 10}, {"name": "gale", "load": 30}])
    first = area_of(post.run())
    post.edit(scenarios=[{"name": "calm", "load": 10}, {"name": "storm", "load": 30}])
    result = post.run()
    assert area_of(result) <= first and result["best"]["governing"]["stress"] == "storm"
    assert len(post.calls()) == len(set(post.calls()))


def test_a_best_point_that_fails_its_repeat_is_withdrawn_until_it_works_again(post):
    fails_when_repeated = '[(HERE / ".seen" / str(x[0])).mkdir(parents=True), load / x[0]][1]'
    post.edit(search={"max_evaluations": 4}).set_stress(fails_when_repeated)
    result = post.run()
    (repeated,) = sql(post.folder, "SELECT x.area FROM set_aside WHERE status = 'failed'")
    assert "withdrawn" in result["reason"] and result["best"] == post.best()
    assert result["best"] is None or area_of(result) != repeated[0]
    assert repeated not in sql(post.folder, "SELECT x.area FROM front")
    (post.home / ".seen").rename(post.home / ".forgotten")
    assert area_of(post.run("--retry-failed")) == repeated[0]


def test_a_point_stays_withdrawn_when_its_scenarios_are_renamed(post):
    def with_scenarios(*names):
        return post.edit(scenarios=[{"name": n, "load": 10 * k} for k, n in enumerate(names, 1)])

    once = '[(HERE / ".seen" / f"{x[0]} {load}").mkdir(parents=True), load / x[0]][1]'
    with_scenarios("calm", "gale").edit(search={"max_evaluations": 4}).set_stress(once).run()
    (repeated,) = sql(post.folder, "SELECT x.area FROM set_aside WHERE status = 'failed'")
    with_scenarios("still", "storm").run()
    assert repeated not in sql(post.folder, "SELECT x.area FROM front")


def test_a_best_point_that_a_finer_truth_refutes_is_withdrawn_everywhere(post):
    def with_cells(*sizes):
        return post.edit(blackbox=post.content["blackbox"] | {"fidelities": sizes})

    area = area_of(with_cells(250, 100).set_stress("load / x[0] * 100 / fidelity").run())
    assert post.best()["feasible"]
    fidctl("try", with_cells(250, 100, 50).file, "--set", f"area={area!r}")
    best = post.best()
    assert best is None or best["x"]["area"] != area
    assert (area,) not in sql(post.folder, "SELECT x.area FROM front")


@pytest.mark.parametrize("scenarios", [{}, {"scenarios": {"load": [10, 30]}}])
def test_exported_calls_are_read_back_as_earlier_results(post, scenarios):
    post.edit(blackbox=post.content["blackbox"] | {"fidelities": [250, 100]}, **scenarios)
    first = area_of(post.run())
    fidctl("export", post.folder, "--calls", "--output", post.home / "calls.csv")
    exported = len((post.home / "calls.csv").read_text().splitlines()) - 1
    post.folder.rename(post.home / "first.fidctl")
    result = post.edit(sampling={"results": "calls.csv"}).run("--max-evaluations", 3)
    assert sql(post.folder, "SELECT count(*) FROM calls WHERE imported") == [(exported,)]
    assert area_of(result) <= first


@pytest.mark.parametrize("maximize", [False, True])
def test_a_tried_point_that_becomes_the_best_is_the_best_in_sql_too(post, maximize):
    post.content["outputs"][0]["maximize"] = maximize
    post.edit(search={"max_evaluations": 1}).run()
    area = 99 if maximize else 21
    fidctl("try", post.file, "--set", f"area={area}")
    assert area_of(post.run()) == post.best()["x"]["area"] == area
    assert sql(post.folder, "SELECT x.area FROM front") == [(area,)]


def test_a_budget_that_was_acknowledged_outlasts_a_kill(post):
    (post.home / ".hold").touch()
    running = start("run", post.file, "--no-prefect")
    wait_for((post.home / ".held").exists)
    fidctl("budget", post.folder, "--max-evaluations", 3)
    kill(running)
    (post.home / ".hold").unlink()
    assert fidctl_json("resume", post.folder, "--no-prefect")["evaluations"] == 3


def test_two_commands_that_try_the_same_points_pay_for_each_once(post):
    post.set_stress("time.sleep(0.2) or load / x[0]")
    both = [start("try", post.file, "--vary", "area=20:40:12") for _ in range(2)]
    said = [process.communicate() for process in both]
    assert [process.returncode for process in both] == [0, 0], said
    assert len(post.calls()) == len(set(post.calls())) == 12


def test_a_killed_try_keeps_the_calls_of_a_sweep_that_had_ended(tmp_path):
    frame = Frame(tmp_path)
    (tmp_path / ".hold").touch()
    trying = start("try", frame.file, "--vary", "a=3:6:4")
    wait_for((tmp_path / ".held").exists)
    kill(trying)
    (tmp_path / ".hold").unlink()
    fidctl("try", frame.file, "--vary", "a=3:6:4")
    assert len(frame.log()) == len(set(frame.log())) + 1  # the one that was in flight
    assert len(set(frame.log())) == 4 * 6 * 2


def rename_sway(frame):
    analyses, outputs = frame.content["analyses"], frame.content["outputs"]
    analyses["drift"] = analyses.pop("sway")
    outputs[2] = outputs[2] | {"analysis": "drift"}
    return frame.edit()


def test_a_renamed_analysis_keeps_its_calls(tmp_path):
    frame = Frame(tmp_path)
    first, paid = frame.run(), len(frame.log())
    assert rename_sway(frame).run().best.x == first.best.x and len(frame.log()) == paid
    assert frame.run(max_evaluations=12).objective <= first.objective and frame.repeats() == 0


def test_an_analysis_that_is_renamed_and_edited_at_once_is_checked(tmp_path):
    frame = Frame(tmp_path)
    frame.run()
    (tmp_path / "sway.py").write_text(SWAY.replace("wind / a", "2 * wind / a"))
    assert 5 <= rename_sway(frame).run().best.x["a"] < 5.1
