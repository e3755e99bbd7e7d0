"""A real SLURM. `scripts/with-slurm scripts/test` starts one for these."""

import os
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from fidctl.campaign.files.campaign import load_campaign
from fidctl.flows.dask_clusters import wall_seconds
from support import COMMAND, Toy, fidctl, fidctl_json, start, wait_for

pytestmark = [
    pytest.mark.skipif("FIDCTL_TEST_SLURM" not in os.environ, reason="needs scripts/with-slurm"),
    pytest.mark.xdist_group("slurm"),  # each test cancels every job in the queue
]
LOOPBACK = {
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": ["--host", "127.0.0.1", "--no-dashboard"],
}


@pytest.fixture(autouse=True)
def no_jobs_left():
    yield
    subprocess.run(["scancel", "--me"], check=True)


def on_slurm(home, walltime="00:30:00", **sections):
    options = {"cores": 1, "memory": "1GB", "walltime": walltime, **LOOPBACK}
    cluster = {"cluster_class": "dask_jobqueue.SLURMCluster", "options": options, "search": True}
    usual = {"blackbox": {"command": COMMAND}, "control": {"policy": "none"}}
    return Toy(home, **usual | {"cluster": cluster} | sections)


def test_sampling_and_search_run_as_jobs_with_decks_and_kept_folders(tmp_path):
    blackbox = {
        "command": [*COMMAND[:3], "x.txt", "{fidelity}"],
        "templates": {"x.txt": "x.in"},
    }
    sections = {"sampling": {"size": 6, "workers": 2}, "control": {"policy": "paper"}}
    toy = on_slurm(tmp_path, blackbox=blackbox, search={"max_evaluations": 5}, **sections)
    (tmp_path / "x.in").write_text("{{ a }} {{ b }} {{ n }}\n")
    result = fidctl_json("run", toy.file)
    assert result["evaluations"] == 5 and Path(result["best"]["folder"], "x.txt").is_file()
    assert len(toy.log()) == len(set(toy.log())) and any(toy.folder.glob("jobs/*"))


def test_a_cancelled_job_loses_only_its_call_and_the_queue_is_no_cost_or_timeout(tmp_path):
    toy = on_slurm(tmp_path, search={"max_evaluations": 6})
    toy.content["outputs"][-1]["type"] = "ignore"
    toy.edit(blackbox={"timeout": 3}).set_mode("sleep 1")
    process = start("run", toy.file, "--no-prefect")
    wait_for(lambda: len(toy.log("started.log")) == 3)
    subprocess.run(["scancel", "--me"], check=True)
    errors = process.communicate(timeout=200)[1]
    assert process.returncode == 0 and len(toy.log()) == len(set(toy.log())) == 6, errors
    rows = toy.sql("SELECT status, cost FROM sub_evaluations")
    assert len(rows) == 6 and all(status == "ok" and cost < 3 for status, cost in rows)


def test_no_call_starts_on_a_job_that_would_end_during_it(tmp_path):
    toy = on_slurm(tmp_path, "00:01:00", search={"max_evaluations": 5})
    toy.set_mode("sleep 14")
    assert fidctl_json("run", toy.file, "--no-prefect")["evaluations"] == 5
    assert len(toy.log("started.log")) == 5 and len(list(toy.folder.glob("jobs/*.err"))) >= 2


def test_a_call_that_ends_while_the_driver_is_down_is_kept(tmp_path):
    toy = on_slurm(tmp_path, search={"max_evaluations": 3})
    toy.set_mode("sleep 4")
    process = start("run", toy.file, "--no-prefect")
    wait_for(lambda: len(toy.log("started.log")) == 2)
    process.kill()
    process.communicate()
    wait_for(lambda: any(toy.folder.glob("inbox/*")) and len(toy.log()) == 2, 30)
    toy.set_mode("")
    assert "while fidctl was away" in fidctl("run", toy.file, "--no-prefect").stderr
    assert sorted(Counter(toy.log()).values()) == [1, 1, 1]


def test_a_call_can_have_several_cores(tmp_path):
    cores = "echo $OMP_NUM_THREADS $SLURM_CPUS_PER_TASK -1 -1 1"
    toy = on_slurm(tmp_path, blackbox={"command": [shutil.which("sh"), "-c", cores, "{input}"]})
    toy.content["cluster"]["options"]["cores"] = 2
    toy.content["outputs"][1]["type"] = "ignore"
    toy.edit(cluster={"cores": 2}, blackbox={"fidelities": [1]}, search={"max_evaluations": 1})
    best = fidctl_json("run", toy.file, "--no-prefect")["best"]
    assert (best["y"]["mass"], best["y"]["fits"]) == (2, 2)


def test_the_papers_experiment_runs_on_it(tmp_path):
    options = "--scale", 0.001, "--budget", 5, "--workers", 2, "--dir", tmp_path / "bench"
    text = fidctl("bench", "fin", "--cluster", on_slurm(tmp_path).file, *options).stdout
    assert "| fin | paper-pb |" in text


@pytest.mark.parametrize("options", [{"cores": 2}, {"n_workers": 1}], ids=["two workers", "fixed"])
def test_a_job_that_dask_would_not_replace_is_submitted_again_at_its_walltime(tmp_path, options):
    workers = options.get("cores", 1)
    search = {"max_evaluations": 5 * workers, "workers": workers, "solver": "points"}
    toy = on_slurm(tmp_path, "00:01:00", search=search | {"points": "list.csv"})
    rows = (f"{1 + k / 10},3,4" for k in range(5 * workers))
    (tmp_path / "list.csv").write_text("\n".join(["a,b,n", *rows]))
    toy.content["cluster"]["options"] |= options
    toy.edit().set_mode("sleep 14")
    said = fidctl("run", toy.file, "--no-prefect").stderr
    assert len(toy.log("started.log")) == len(toy.log()) == 5 * workers
    assert "no worker" in said and len(list(toy.folder.glob("jobs/*.err"))) >= 2


def test_a_cancelled_job_of_several_workers_is_replaced_and_a_wait_is_said(tmp_path):
    toy = on_slurm(tmp_path, search={"max_evaluations": 6, "workers": 2})
    toy.content["cluster"]["options"] |= {"cores": 2, "n_workers": 2}
    toy.edit().set_mode("sleep 1")
    process = start("run", toy.file, "--no-prefect")
    wait_for(lambda: len(toy.log("started.log")) >= 2)
    subprocess.run(["scancel", "--me"], check=True)
    errors = process.communicate(timeout=200)[1]
    assert process.returncode == 0 and len(toy.log()) == len(set(toy.log())) == 6, errors
    assert "another is submitted" in errors and "Calls are waiting" in errors


def test_without_a_walltime_fidctl_knows_what_is_asked_for(tmp_path):
    toy = on_slurm(tmp_path, search={"max_evaluations": 1})
    del toy.content["cluster"]["options"]["walltime"]
    toy.edit().set_mode("held-after 0")
    process = start("run", toy.file, "--no-prefect")
    wait_for(lambda: toy.log("held.log"))
    limit = subprocess.check_output(["squeue", "--me", "--noheader", "--format=%l"], text=True)
    toy.set_mode("")
    assert "each job asks for 30 minutes" in process.communicate(timeout=200)[1]
    assert limit.split() == ["30:00"]
    assert wall_seconds(load_campaign(toy.file).settings.cluster) == 30 * 60


def test_jobs_that_die_before_they_connect_end_the_run_with_their_log(tmp_path):
    toy = on_slurm(tmp_path)
    toy.content["cluster"]["options"]["job_script_prologue"] = ["echo no such module >&2; exit 1"]
    said = fidctl("run", toy.edit().file, "--no-prefect", status=1).stderr
    assert "Jobs keep ending before their workers connect" in said and "no such module" in said
