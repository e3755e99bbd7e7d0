"""Kills, edits and workers: no call is lost or paid for twice, and no claim outlives its calls."""

import sys
import time

import pytest

from fidctl.blackboxes.dispatch import Dispatcher
from fidctl.campaign.files.campaign import load_campaign
from fidctl.method.budget import Budget
from fidctl.method.calls import Status
from fidctl.method.controller import Controller
from fidctl.method.ledger import BudgetSpent
from fidctl.method.record import Record
from fidctl.method.search import OpeningPoints, Search, SolverOptions
from fidctl.method.trials import Policy, PolicyContext
from fidctl.solvers.guided.driver import Driver
from fidctl.solvers.guided.state import Proposal
from frame import LEAST_MASS, SCENARIOS, SWAY, Frame, holds
from support import fidctl, fidctl_json, kill, sql, start, wait_for


def point(summary):
    return list(summary.best.x.values())


@pytest.fixture
def frame(tmp_path):
    return Frame(tmp_path)


@pytest.mark.parametrize("workers", [1, 3])
def test_a_killed_campaign_goes_on_and_repeats_no_finished_call(frame, tmp_path, workers):
    frame.edit(search=frame.content["search"] | {"workers": workers, "max_evaluations": 12})
    (frame.home / ".hold").touch()
    process = start("run", frame.file, "--no-prefect")
    wait_for((frame.home / ".held").exists)
    kill(process)
    unfinished = len(frame.log()) - len(sql(frame.folder, "FROM calls"))
    (frame.home / ".hold").unlink()
    done = fidctl_json("resume", frame.folder, "--no-prefect")
    assert done["status"] == "finished" and holds(list(done["best"]["x"].values()))
    assert done["best"]["fun"] < 1.03 * LEAST_MASS and frame.repeats() <= unfinished <= workers
    if workers == 1:
        (tmp_path / "unbroken").mkdir()
        unbroken = Frame(tmp_path / "unbroken").edit(search=frame.content["search"])
        unbroken.run()
        query = "SELECT x, scenario, analysis FROM sub_evaluations ORDER BY step"
        assert sql(frame.folder, query) == sql(unbroken.folder, query)


def test_a_new_scenario_costs_only_its_own_calls_until_it_rejects_the_best(frame):
    first, before = frame.run(), len(frame.log())
    mild = {"name": "thaw", "load": 1.1, "wind": 0.9}
    second = frame.edit(scenarios=[mild, *SCENARIOS[::-1]]).run(max_evaluations=1)
    assert second.best.x == first.best.x and len(frame.log()) == before + 2
    assert second.best.scenarios["thaw"]["sway"] == 0.9 / first.best.x["a"]

    harsh = [*SCENARIOS, mild, {"name": "quake", "load": 9.0, "wind": 1.1}]
    assert frame.edit(scenarios=harsh).run(max_evaluations=1).best is None
    third = frame.run(max_evaluations=16)
    assert holds(point(third), harsh) and third.objective < 6.1 and frame.repeats() == 0

    before = len(frame.log())
    assert frame.edit(scenarios=SCENARIOS).run(max_evaluations=1).best.x == first.best.x
    assert len(frame.log()) == before


def test_a_new_value_voids_only_the_calls_that_were_given_it(frame):
    first, strength, sway = frame.run(), frame.log("strength"), frame.log("sway")
    scenarios = [SCENARIOS[0] | {"wind": 0.7}, *SCENARIOS[1:]]
    second = frame.edit(scenarios=scenarios).run(max_evaluations=1)
    assert frame.log("strength") == strength and len(frame.log("sway")) == len(sway) + 1
    assert second.best.scenarios["calm"]["sway"] == 0.7 / first.best.x["a"]


@pytest.mark.parametrize("factor", [1, 1.2])
def test_an_edit_of_one_analysis_keeps_the_others_calls(frame, factor):
    frame.run()
    before = frame.log("strength")
    (frame.home / "sway.py").write_text(SWAY.replace("wind / a", f"{factor} * wind / a"))
    second = frame.run()
    later = frame.log("strength")[len(before) :]
    assert len(set(later) & set(before)) <= 1  # the check for noise
    assert second.best.y["sway"] == factor * 2.5 / second.best.x["a"] <= 1
    assert second.objective < 1.02 * (2.5 * factor + 4 / 2.5 / factor)


def test_status_the_report_and_verify_speak_of_every_scenario(frame):
    summary = frame.run()
    said = fidctl("status", frame.folder).stdout
    assert "in every scenario" in said and f"Calls saved: {summary.use.saved}." in said
    assert (
        summary.use.calls
        == len(sql(frame.folder, "FROM sub_evaluations"))
        < summary.use.in_whole_sweeps
    )
    (idle,) = (line for line in said.splitlines() if line.startswith("Never mattered"))
    assert "mist" in idle and "snow" not in idle and "gale" not in idle
    fidctl("report", frame.folder, "--output", frame.home / "page.html")
    page = (frame.home / "page.html").read_text()
    assert page.count('class="binding governs"') == 2 and "Would gain about" in page
    before = len(frame.log())
    assert "Verified" in fidctl("verify", frame.file).stdout
    assert len(frame.log()) == before + 2 * len(SCENARIOS)
    (frame.home / "sway.py").write_text(SWAY.replace("wind / a", "max(wind, 0.6) / a"))
    assert 'scenario "calm"' in fidctl("verify", frame.file, status=1).stderr


SLOW = """\
import sys, time
a, load = map(float, sys.argv[1:3])
if load < 3 and a * a < 4:
    time.sleep(100)
print(2 * a, load / a**2, 1)
"""


def test_workers_run_a_sweep_side_by_side_and_end_the_calls_of_a_lost_point(frame):

    (frame.home / "slow.py").write_text(SLOW)
    frame.edit(
        variables=frame.content["variables"][:1],
        scenarios=[{"load": load} for load in (1, 2, 4)],
        outputs=[
            {k: v for k, v in o.items() if k != "analysis"}
            for o in frame.content["outputs"]
            if o["name"] != "sway"
        ],
        blackbox={"command": [sys.executable, "-IS", "slow.py", "{a}", "{load}"]},
    )
    del frame.content["analyses"]
    campaign = load_campaign(frame.edit().file)
    problem, simulator = campaign.problem, Dispatcher(campaign.spec, campaign.problem)
    policy, record = Policy(PolicyContext(problem, 0.05, 0)), Record()
    controller = Controller(policy, simulator, record, Budget(max_evaluations=1), workers=3)
    driver = Driver(Search(controller, (6.0,), SolverOptions(), print, OpeningPoints(())))
    driver.state.open = [Proposal((1.5,), driver.evidence.top, "step", (6.0,))]
    began = time.monotonic()
    with pytest.raises(BudgetSpent):
        driver.run_asynchronously()
    ends = {part.case.scenario: part.status for part in controller.single_calls}
    assert ends == {"load=4": Status.OK, "load=1": Status.CAPPED, "load=2": Status.CAPPED}
    assert controller.best is None and time.monotonic() - began < 90


MESH = 'echo "mesh $1" >> "$0.log"; echo "$1" > size.txt; echo 1'
SOLVE = 'awk -v load="$1" "{ print \\$1, load / \\$1, 2 }" size.txt'


def test_an_analysis_begins_in_anothers_folder_which_is_made_once_for_all_scenarios(frame):
    for name, script in (("mesh.sh", MESH), ("solve.sh", SOLVE)):
        (frame.home / name).write_text(script)
    frame.edit(
        variables=frame.content["variables"][:1],
        scenarios={"load": [1, 2, 4]},
        outputs=[o | {"analysis": "solve"} for o in frame.content["outputs"][:2]]
        + frame.content["outputs"][3:],
        analyses={
            "solve": {"after": "mesh", "command": ["sh", "solve.sh", "{load}"]},
            "mesh": {"command": ["sh", "mesh.sh", "{a}"]},
        },
    )
    summary = frame.run()
    assert 4 <= summary.objective < 4.05 and summary.best.y["stress"] <= 1
    meshes = (frame.home / "mesh.sh.log").read_text().splitlines()
    assert len(meshes) - len(set(meshes)) <= 1  # the check for noise
    assert len(list((frame.folder / "kept").glob("stage-*"))) <= 2
    assert "Verified" in fidctl("verify", frame.file).stdout


def test_an_analysis_that_now_begins_in_another_folder_is_run_again(frame):
    for name, script in (("mesh.sh", MESH), ("solve.sh", SOLVE)):
        (frame.home / name).write_text(script)
    commands = {
        "whole": ["sh", "mesh.sh", "{a}"],
        "fixed": ["sh", "mesh.sh", "5", "{a}"],
        "solve": ["sh", "solve.sh", "4"],
    }

    def in_turn(first, second):
        """The second mesh overwrites the first."""
        after = {first: {}, second: {"after": first}, "solve": {"after": second}}
        return {name: {"command": words} | after[name] for name, words in commands.items()}

    frame.content.pop("scenarios", None)
    frame.edit(
        variables=frame.content["variables"][:1],
        outputs=[o | {"analysis": "solve"} for o in frame.content["outputs"][:2]]
        + frame.content["outputs"][3:],
        analyses=in_turn("fixed", "whole"),
    )
    assert frame.run(max_evaluations=8).objective < 4.5
    frame.edit(analyses=in_turn("whole", "fixed"))
    assert frame.run(max_evaluations=12).objective == 5
