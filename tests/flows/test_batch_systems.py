"""PBS, SGE and LSF, through dask-jobqueue and mocks of their commands."""

import gc
import os
import re
import sys
from pathlib import Path

import pytest

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.files.settings import ClusterSettings
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.errors import FidctlError
from fidctl.flows import cluster_monitor
from fidctl.flows.cluster import cluster_for
from fidctl.flows.dask_clusters import wall_seconds
from support import COMMAND, Toy

# A job that an error keeps alive outlasts the folder of its keys, and then cannot delete them.
pytestmark = pytest.mark.filterwarnings("ignore:.*_TemporaryFileCloser")
HOUR = 3600


@pytest.mark.parametrize(
    ("system", "options", "seconds"),
    [
        ("SLURM", {"walltime": 90}, 90 * 60),
        ("SLURM", {"walltime": "10:30"}, 630),
        ("SLURM", {"walltime": "1-12"}, 36 * HOUR),
        ("SLURM", {"walltime": "0"}, None),
        ("SLURM", {"job_extra_directives": ["--time-min=5", "--time=2:00:00"]}, 2 * HOUR),
        ("SLURM", {"job_directives_skip": ["-t "]}, None),
        ("PBS", {"walltime": 7200}, 2 * HOUR),
        ("PBS", {"walltime": "10:00"}, 600),
        ("PBS", {"resource_spec": "select=1:ncpus=4:mem=4gb,walltime=04:00:00"}, 4 * HOUR),
        ("PBS", {"job_extra_directives": ["-l select=1:ncpus=4,walltime=02:00:00"]}, 2 * HOUR),
        ("PBS", {"job_extra_directives": ["-t 1-8", "-W umask=022"]}, HOUR / 2),
        ("Moab", {"walltime": "1:02:00:00"}, 26 * HOUR),
        ("SGE", {"walltime": "7200"}, 2 * HOUR),
        ("SGE", {"walltime": "1::1"}, HOUR + 1),
        ("SGE", {"resource_spec": "h_vmem=4G,h_rt=3:00:00"}, 3 * HOUR),
        ("SGE", {"job_directives_skip": ["h_rt"]}, None),
        ("LSF", {}, HOUR / 2),
        ("LSF", {"walltime": 210}, 3.5 * HOUR),
        ("LSF", {"job_extra_directives": ["-We 10", "-W 3:30"]}, 3.5 * HOUR),
        ("OAR", {"walltime": "2"}, 2 * HOUR),
        ("HTCondor", {}, None),
    ],
)
def test_a_walltime_means_what_it_does_to_its_batch_system(system, options, seconds):
    settings = ClusterSettings(cluster_class=f"dask_jobqueue.{system}Cluster", options=options)
    assert wall_seconds(settings) == seconds


@pytest.fixture
def run_on(tmp_path, monkeypatch):
    """A function that runs three points on a mock of a batch system."""
    (state := tmp_path / "batch").mkdir()
    monkeypatch.setenv("MOCK_BATCH", str(state))
    monkeypatch.setenv("PATH", f"{state}:{os.environ['PATH']}")
    monkeypatch.setattr(cluster_monitor, "_QUEUE_SECONDS", 0.5)

    def run(system, **options):
        mock = f"{sys.executable} -IS {Path(__file__).with_name('mock_batch.py')} {system.lower()}"
        for name in ("qsub", "qstat", "qdel", "bsub", "bjobs", "bkill"):
            (state / name).write_text(f'#!/bin/sh\nexec {mock} {name} "$@"\n')
            (state / name).chmod(0o755)
        options |= {"cores": 1, "memory": "1GB", "scheduler_options": {"host": "127.0.0.1"}}
        options["worker_extra_args"] = ["--host", "127.0.0.1", "--no-dashboard"]
        cluster = {"cluster_class": f"dask_jobqueue.{system}Cluster", "options": options}
        toy = Toy(
            tmp_path / "toy",
            blackbox={"command": COMMAND},
            control={"policy": "none"},
            search={"max_evaluations": 3},
            cluster=cluster | {"search": True},
        )
        with open_job(load_campaign(toy.file), toy.folder, cluster=cluster_for) as job:
            run_steps(job)
        return toy, [path.read_text() for path in state.glob("*.sh")]

    yield run
    gc.collect()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "options", "pattern", "walltime"),
    [
        (
            "PBS",
            {"resource_spec": "select=1:ncpus=1,walltime=04:00:00"},
            r"walltime=(\S+)",
            "04:00:00",
        ),
        ("LSF", {"job_extra_directives": ["-W 4:00"]}, r"-W (\S+)", "4:00"),
    ],
)
def test_calls_run_in_a_job_that_asks_for_the_users_walltime_alone(
    run_on, system, options, pattern, walltime
):
    toy, scripts = run_on(system, **options)
    assert len(toy.log()) == len(set(toy.log())) == 3 and len(scripts) == 1
    assert set(re.findall(pattern, scripts[0])) == {walltime}


@pytest.mark.slow
@pytest.mark.parametrize("system", ["PBS", "SGE", "LSF"])
def test_jobs_that_die_before_they_connect_end_the_run_with_their_log(run_on, system):
    with pytest.raises(
        FidctlError, match="(?s)keep ending before their workers connect.*no module"
    ):
        run_on(system, job_script_prologue=["echo no module >&2; exit 1"])
