"""What a plain problem may use, one with scenarios may use too."""

import pytest

from fidctl import InputError
from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.method.budget import Slice
from fidctl.problems import beam
from frame import Frame, holds
from post import Post
from support import sql


def test_a_builtin_runs_in_each_scenario(tmp_path):
    post = Post(tmp_path)
    post.content = {}
    post.edit(
        scenarios=[{"name": "full", "load": beam.LOAD}, {"name": "half", "load": beam.LOAD / 2}],
        blackbox={"builtin": "beam", "fidelities": [1]},
        search={"max_evaluations": 1},
    )
    by_scenario = post.run()["best"]["scenarios"]
    assert by_scenario["half"]["mass"] == by_scenario["full"]["mass"]
    assert by_scenario["half"]["stress"] < by_scenario["full"]["stress"]


def test_a_cap_ends_the_call_of_one_scenario_and_its_point_is_not_the_best(tmp_path):
    post = Post(tmp_path).set_stress("time.sleep(60 if x[0] < 50 and load == 30 else 0.05) or 0")
    post.edit(scenarios={"load": [10, 30]}, control={"cap": 3}, search={"max_evaluations": 5})
    assert post.run()["best"]["x"]["area"] >= 50
    capped = sql(post.folder, "SELECT DISTINCT scenario FROM calls WHERE status = 'capped'")
    assert capped == [("load=30",)]


def test_a_parameter_may_serve_only_one_analysis(tmp_path):
    frame = Frame(tmp_path)
    frame.content["analyses"]["strength"]["command"].append("{mesh}")
    summary = frame.edit(blackbox={"fidelities": [0.5, 1], "parameters": {"mesh": [8, 2]}}).run()
    assert holds(list(summary.best.x.values()))
    levels = "SELECT DISTINCT fidelity FROM calls WHERE analysis = 'sway'"
    assert sql(frame.folder, levels) == [(1.0,)]


def test_a_parameter_that_serves_no_analysis_is_refused(tmp_path):
    frame = Frame(tmp_path).edit(blackbox={"fidelities": [0.5, 1], "parameters": {"mesh": [8, 2]}})
    with pytest.raises(InputError, match="mesh"):
        load_campaign(frame.file)


@pytest.mark.parametrize("solver", ["guided", "nomad"])
def test_slices_that_end_within_a_sweep_give_the_calls_of_one_run(tmp_path, solver):
    def frame_in(name):
        (tmp_path / name).mkdir()
        return Frame(tmp_path / name).edit(search={"max_evaluations": 3, "solver": solver})

    whole, sliced, slices = frame_in("whole"), frame_in("sliced"), 0
    whole.run()
    status = "paused"
    while status == "paused":
        with open_job(load_campaign(sliced.file), sliced.folder, Slice(25)) as job:
            run_steps(job)
        status, slices = job.summary().status, slices + 1
    assert status == "finished" and slices > 4  # a sweep costs 66
    assert sliced.log() == whole.log()
