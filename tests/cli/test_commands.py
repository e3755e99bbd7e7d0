import csv
import io
import json
import os
import resource
import shutil
import subprocess
import sys

import pytest

from fidctl.campaign.files.campaign import load_campaign
from fidctl.errors import InputError
from support import Toy, fidctl, fidctl_json


def test_run_prints_the_documented_json_and_a_readable_summary(toy):
    toy.edit(sampling={"size": 25})
    options = ["run", toy.file, "--no-prefect", "--policy", "paper", "--max-evaluations", 9]
    result = fidctl_json(*options)
    assert list(result) == [
        "run_id",
        "status",
        "evaluations",
        "best",
        "cost",
        "assignment",
        "reason",
        "front",
        "fit",
    ]
    assert (result["status"], result["evaluations"]) == ("finished", 9)
    assert isinstance(result["best"]["x"]["n"], int) and min(result["cost"].values()) > 0
    assert result["assignment"] == dict(toy.sql("SELECT output, fidelity FROM assignments"))
    text = fidctl(*options).stdout
    assert all(part in text for part in ("Best point", "assignment B", "Where the cost went"))
    default = fidctl("run", toy.file, "--no-prefect", "--max-evaluations", 9).stdout
    assert "Constraints" in default and "assignment B" not in default and "epsilon" not in default


def test_no_feasible_point_is_no_error(toy):
    (toy.home / "list.csv").write_text("a,b,n\n1,1,1\n")
    toy.edit(search={"solver": "points", "points": "list.csv"})
    assert "No feasible point was found." in fidctl("run", toy.file, "--no-prefect").stdout
    assert fidctl_json("status", toy.folder)[0]["best"] is None


def test_resume_needs_only_the_folder_even_after_a_move(toy, tmp_path):
    (toy.home / "list.csv").write_text("a,b,n\n4,3,4\n3,3,3\n2,2,3\n")
    toy.edit(search={"solver": "points", "points": "list.csv"}, sampling={"points": "list.csv"})
    assert fidctl_json("run", toy.file, "--no-prefect", "--slice-cost", 1)["status"] == "paused"
    toy.file.unlink()
    (toy.home / "list.csv").unlink()
    moved = toy.home.rename(tmp_path / "elsewhere")
    assert fidctl_json("resume", moved / "toy.fidctl", "--no-prefect")["best"]["objective"] == 7.5


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["run", "absent.toml"], "Cannot read absent.toml"),
        (["run", "toy.toml", "--epsilon", "7"], "control.epsilon = 7"),
        (["run", "toy.toml", "--until", "six"], "time of day"),
        (["status", "."], "not a campaign folder"),
        (["init", "--output", "toy.toml"], "already exists"),
        (["bench", "baem"], 'Did you mean "beam"'),
    ],
)
def test_bad_input_exits_with_2_before_any_call(toy, arguments, said):
    assert said in fidctl(*arguments, status=2, cwd=toy.home).stderr
    assert not toy.log() and not toy.folder.exists()


def test_check_calls_each_fidelity_and_init_writes_a_file_that_loads(toy, tmp_path):
    assert "start point is feasible" in fidctl("check", toy.file).stdout
    assert toy.log() == [f"[4.0, 3.0, 4.0] {fidelity}" for fidelity in (0.1, 0.5, 1.0)]
    toy.set_mode("broken")
    assert "licence server is down" in fidctl("check", toy.file, status=1).stderr
    fidctl("init", cwd=tmp_path)
    assert load_campaign(tmp_path / "campaign.toml").run_id.startswith("adaptive-guided")


def test_odd_names_stay_text(tmp_path):
    toy = Toy(tmp_path / 'l\'été [1] k="v"', sampling={"size": 6})
    names = ["=cmd|' /C calc'!A0", 'a "b" [é]; --', "cost"]
    toy.content["variables"][0]["name"] = names[1]
    toy.content["outputs"][0]["name"], toy.content["outputs"][2]["name"] = names[2], names[0]
    assert names[1] in toy.edit().run(policy="paper", max_evaluations=3).best.x
    query = 'SELECT output, -1.5 AS "=x", x, y.cost FROM assignments, evaluations ORDER BY ALL'
    header, first, *_ = csv.reader(
        io.StringIO(fidctl("sql", toy.folder, query, "--format", "csv").stdout)
    )
    assert header[1:3] == ["'=x", f"x.{names[1]}"] and first[:2] == [f"'{names[0]}", "-1.5"]
    assert (
        json.loads(fidctl("sql", toy.folder, query, "--format", "json").stdout)[0]["output"]
        == names[0]
    )
    assert names[1] in fidctl("status", toy.folder).stdout


@pytest.mark.parametrize("comment", ["-- the answer\n", "--answer\r\n", "/* the answer */ "])
def test_a_saved_query_may_open_with_a_comment(finished, comment):
    assert fidctl("sql", finished.folder, f"{comment}SELECT 42;\n").stdout.split()[-1] == "42"


def test_sql_cannot_write_or_read_outside_the_folder(finished, tmp_path):
    part = next(finished.folder.glob("samples/*/samples/*.parquet"))
    before = part.read_bytes()
    for query in (
        f"COPY (SELECT 1) TO '{part}'",
        f"SELECT 1; COPY (SELECT 1) TO '{tmp_path}/x.csv'",
        f"EXPLAIN ANALYZE COPY (SELECT 1) TO '{tmp_path}/x.csv'",
        f"FROM read_text('{finished.file}')",
        "SET enable_external_access = true",
        "DROP VIEW samples",
    ):
        with pytest.raises(InputError):
            finished.sql(query)
    assert part.read_bytes() == before and not list(tmp_path.iterdir())
    assert finished.sql("PIVOT runs ON policy USING count(*) GROUP BY seed") == [(0, 1, 1)]


def test_a_damaged_or_foreign_file_is_named_and_the_rest_stays_readable(finished, tmp_path):
    folder = shutil.copytree(finished.folder, tmp_path / "copy")
    part = next(folder.glob("runs/paper*/evaluations/*.parquet"))
    part.write_bytes(part.read_bytes()[:100])
    (next(folder.glob("samples/*/samples")) / "notes.parquet").write_text("mine")
    status = fidctl("status", folder, status=1)
    assert part.name in status.stderr and "40 trial points" in status.stdout
    samples = fidctl("sql", folder, "SELECT count(DISTINCT point) FROM samples")
    assert "notes.parquet" in samples.stderr and samples.stdout.split()[-1] == "40"


@pytest.mark.slow
def test_a_disk_that_fills_up_stops_the_run_clearly_and_it_resumes(toy):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    options = ["run", toy.file, "--no-prefect", "--policy", "none", "--max-evaluations", 70]
    failed = fidctl(*options, status=1, preexec_fn=small_files, env=environment)
    assert "Free some disk space" in failed.stderr
    assert fidctl_json(*options)["evaluations"] == 70 and len(toy.log()) <= 71


def test_status_and_sql_import_neither_prefect_nor_pyarrow(finished):
    script = (
        "import sys; from fidctl.cli.commands import app\n"
        "for words in (['status', sys.argv[1]], ['sql', sys.argv[1], 'FROM evaluations']):\n"
        "    app(words, standalone_mode=False)\n"
        "print({'prefect', 'pyarrow', 'scipy'} & set(sys.modules))"
    )
    result = subprocess.run(
        [sys.executable, "-c", script, finished.folder], capture_output=True, text=True
    )
    assert result.stdout.splitlines()[-1] == "set()"


def test_export_writes_a_nomad_history_whose_best_line_is_the_best_point(finished):
    lines = [
        list(map(float, line.split()))
        for line in fidctl("export", finished.folder).stdout.splitlines()
    ]
    assert len(lines) == 40 and {len(line) for line in lines} == {8}
    best = min(line[3] for line in lines if max(line[4:7]) <= 0)
    assert best == fidctl_json("status", finished.folder)[-1]["best"]["objective"]


def test_plan_calls_no_simulator_and_agrees_with_the_run(finished):
    calls = len(finished.log("started.log"))
    plan = fidctl_json("plan", finished.folder, "--epsilon", 0.05, 0.9)
    strict, loose = plan["predictions"]
    assert strict["assignment"] == dict(finished.sql("SELECT output, fidelity FROM assignments"))
    assert loose["cost_share"][1] <= loose["cost_share"][0] <= strict["cost_share"][0]
    assert len(finished.log("started.log")) == calls


def test_plans_range_for_a_search_holds_where_the_samples_alone_are_optimistic(toy):
    source = "def simulate(x, f):\n    return [x[0] + x[1], -1, 12 - x[0] * x[1], -1, f**2]\n"
    (toy.home / "m.py").write_text(source)
    toy.edit(blackbox={"function": "m.py:simulate"}, sampling={"size": 200})
    run = toy.run(policy="paper", max_evaluations=40)
    (plan,) = fidctl_json("plan", toy.folder)["predictions"]
    low, high = plan["cost_share_in_search"]
    assert low < plan["cost_share"][2] < run.search_cost / run.evaluations < high < 0.6


def test_plan_warns_of_a_fidelity_that_throws_away_every_feasible_point(toy):
    source = "def simulate(x, f):\n    return [x[0], -1, 100 * (f < 1 or x[0] > 2.2), -1, f]\n"
    (toy.home / "m.py").write_text(source)
    toy.edit(blackbox={"function": "m.py:simulate"}, sampling={"size": 60})
    assert fidctl_json("run", toy.file, "--sample-only", "--no-prefect")["evaluations"] == 0
    text = fidctl("plan", toy.folder, "--epsilon", 0.01, 0.1).stdout
    assert "epsilon 0.1: Fidelity 0.1 would throw away every feasible point" in text
    assert "epsilon 0.01: The paper's method will not help" in text and "More samples" in text


def test_shell_completion_offers_the_commands():
    request = {"_FIDCTL_COMPLETE": "complete_bash", "COMP_WORDS": "fidctl re", "COMP_CWORD": "1"}
    assert set(fidctl(env=os.environ | request).stdout.split()) == {"resume", "report"}
