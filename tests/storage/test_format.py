"""Folders that a release wrote stay readable. Never regenerate a fixture: add one."""

import json
import os
import shutil

import pyarrow.parquet as pq
import pytest

from fidctl.campaign.files.campaign import load_campaign
from fidctl.storage.database import VIEWS
from fidctl.storage.folder import FORMAT
from support import ROOT, fidctl, fidctl_json, sql, without_noise_checks


@pytest.fixture
def home(tmp_path):
    return shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", tmp_path / "copy")


def test_the_current_format_has_a_fixture():
    assert (ROOT / "tests" / "fixtures" / f"format-{FORMAT}").is_dir()


def test_a_format_1_folder_opens_whole_and_resumes_from_where_it_is(home):
    folder = home / "folder"
    views = ("samples", "assignments", "runs", "evaluations", "sub_evaluations")
    assert [sql(folder, f"SELECT count(*) FROM {view}")[0][0] for view in views] == [
        16,
        2,
        2,
        11,
        18,
    ]
    finished, paused = fidctl_json("status", folder)
    assert (finished["status"], paused["status"]) == ("finished", "paused")
    assert finished["run_id"] == load_campaign(home / "campaign.toml", policy="paper").run_id
    assert paused["run_id"] == load_campaign(home / "campaign.toml").run_id
    before = sql(folder, "FROM sub_evaluations")
    assert fidctl_json("resume", folder, "--no-prefect")["evaluations"] == 8
    assert all(row in sql(folder, "FROM sub_evaluations") for row in before)


def test_a_newer_format_is_refused_and_left_alone(home):
    (home / "folder" / "fidctl.json").write_text('{"format": 99}')
    for command in ("status", "resume"):
        assert "Upgrade fidctl" in fidctl(command, home / "folder", status=2).stderr
    assert not (home / "folder" / "lock").exists()


def test_a_format_2_folder_opens_whole_and_resumes_without_repeating_a_call(tmp_path):
    home = shutil.copytree(ROOT / "tests" / "fixtures" / "format-2", tmp_path / "copy")
    folder = home / "folder"
    counts = {
        view: sql(folder, f"SELECT count(*) FROM {view}")[0][0] for view in VIEWS if view != "front"
    }
    assert counts == json.loads((home / "counts.json").read_text()) and all(counts.values())
    before = sql(folder, "SELECT x.size, x.alloy, fidelity FROM inherited WHERE binding")
    resumed = fidctl("resume", folder, "--no-prefect", "--json")
    result = json.loads(resumed.stdout)
    assert "goes on under today's method" in resumed.stderr
    assert (result["status"], result["best"]["x"]["alloy"]) == ("finished", "brass")
    assert len(fidctl_json("status", folder)) == counts["runs"]
    old = [f"{size} {alloy} {fidelity:g}" for size, alloy, fidelity in before]
    made = without_noise_checks(old + (home / "calls.log").read_text().splitlines(), folder)
    assert len(old) < len(made) == len(set(made))
    files = folder.glob("*/*/s[aue][mbt]*/*.parquet")
    assert all("seed" in pq.read_schema(path).names for path in files)


def test_a_format_3_folder_opens_whole_and_goes_on_with_what_was_asked(tmp_path):
    home = shutil.copytree(ROOT / "tests" / "fixtures" / "format-3", tmp_path / "copy")
    folder, file = home / "campaign.fidctl", home / "campaign.toml"
    counts = {view: sql(folder, f"SELECT count(*) FROM {view}")[0][0] for view in VIEWS}
    assert counts == json.loads((home / "counts.json").read_text())
    assert sql(folder, "SELECT DISTINCT level FROM calls ORDER BY 1") == [("coarse",), ("fine",)]
    assert sql(folder, "SELECT count(seed), count(curves) FROM calls") == [(counts["calls"],) * 2]
    assert fidctl("ask", file, "-n", 2).stdout == (home / "asked.csv").read_text()
    assert len(fidctl("ask", file, "-n", 4).stdout.splitlines()) == 5


def test_a_format_4_folder_opens_whole_and_goes_on_with_its_counts_and_its_env(tmp_path):
    home = shutil.copytree(ROOT / "tests" / "fixtures" / "format-4", tmp_path / "copy")
    folder = home / "campaign.fidctl"
    counts = {view: sql(folder, f"SELECT count(*) FROM {view}")[0][0] for view in VIEWS}
    assert counts == json.loads((home / "counts.json").read_text())
    before = sql(folder, "SELECT x.width, fidelity, status FROM calls")
    result = fidctl_json("resume", folder, "--no-prefect")
    assert result["status"] == "finished"
    assert result["best"]["x"]["width"] == pytest.approx(2, abs=1e-3)
    assert set(before) <= set(sql(folder, "SELECT x.width, fidelity, status FROM calls"))
    assert {status for width, _, status in before if width * 3 > 7} == {"failed"}


def test_a_format_4_folder_with_scenarios_goes_on_from_its_built_parts_to_a_yield(tmp_path):
    home = shutil.copytree(ROOT / "tests" / "fixtures" / "format-4-scenarios", tmp_path / "copy")
    folder, log = home / "campaign.fidctl", tmp_path / "calls.log"
    counts = {view: sql(folder, f"SELECT count(*) FROM {view}")[0][0] for view in VIEWS}
    assert counts == json.loads((home / "counts.json").read_text())
    paid = "SELECT x, scenario, analysis, fidelity FROM sub_evaluations WHERE NOT reused"
    before = set(map(str, sql(folder, paid)))
    logged = os.environ | {"CALLS_LOG": str(log)}
    resumed = fidctl("resume", folder, "--no-prefect", "--json", env=logged)
    result = json.loads(resumed.stdout)
    assert result["status"] == "finished" and result["best"]["yield_shown"]
    # The least mass is 4, and 99% of parts need 4.9% more area than that has.
    assert result["best"]["y"]["mass"] == pytest.approx(4 * 1.049**0.5, rel=0.005)
    after = list(map(str, sql(folder, paid)))
    assert before < set(after) and len(after) == len(set(after))
    checks = dict(sql(folder, "SELECT reason, count(*) FROM set_aside GROUP BY 1"))
    # For noise, one of each analysis. An earlier release read the best, so that and the start too.
    assert checks == {"check for noise": 2, "check after an edit": 8}
    assert len(log.read_text().splitlines()) == len(after) - len(before) + sum(checks.values())


def test_a_format_5_folder_opens_whole_and_goes_on_refusing_runs_that_stop_short(tmp_path):
    home = shutil.copytree(ROOT / "tests" / "fixtures" / "format-5", tmp_path / "copy")
    folder, file = home / "campaign.fidctl", home / "campaign.toml"
    counts = {view: sql(folder, f"SELECT count(*) FROM {view}")[0][0] for view in VIEWS}
    assert counts == json.loads((home / "counts.json").read_text())
    best = fidctl_json("run", file, "--no-prefect", "--max-evaluations", 12)["best"]
    assert 3.86 <= best["x"]["drive"] <= 4
    query = "SELECT DISTINCT status FROM calls WHERE x.drive > 4 AND scenario = 'high'"
    assert sql(folder, query) == [("failed",)]
