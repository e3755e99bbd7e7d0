"""A real Dask scheduler, with workers in processes of their own."""

import os
import subprocess
import sys

import psutil
import pytest
from distributed import Client, LocalCluster

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.steps.job import open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.errors import SimulatorError
from fidctl.flows.cluster import cluster_for
from support import COMMAND, Toy, is_gone, start, wait_for

pytestmark = pytest.mark.xdist_group("prefect")


@pytest.fixture(scope="module")
def address():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 0}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--nthreads", "2", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(3)]
        client.wait_for_workers(3, timeout=120)
        yield cluster.scheduler_address
        for worker in workers:
            worker.kill()
            worker.wait()


def run_on_cluster(toy):
    with open_job(load_campaign(toy.file), toy.folder, cluster=cluster_for) as job:
        run_steps(job)


def test_a_worker_killed_mid_call_loses_nothing_and_doubles_no_row(tmp_path, address, api):
    sections = {
        "blackbox": {"command": COMMAND},
        "sampling": {"size": 10, "workers": 4},
        "control": {"policy": "paper"},
        "search": {"workers": 2, "max_evaluations": 6},
    }
    local, toy = (Toy(tmp_path / name, **sections) for name in "ab")
    local.run()
    toy.edit(cluster={"address": address, "search": True}).set_mode("sleep 0.1")
    process = start("run", toy.file, env=api.environment)
    wait_for(lambda: len(toy.log()) >= 6 or process.poll())
    toy.set_mode("sleep 3")
    started = len(toy.log("started.log"))
    victim = wait_for(lambda: toy.log("started.log")[started + 1 :])[0]
    worker = psutil.Process(int(victim)).parent()
    assert worker.ppid() == os.getpid()
    worker.kill()
    toy.set_mode("")
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert toy.history() == local.history() and sorted(toy.log()) == sorted(local.log())


def test_calls_on_the_cluster_end_when_fidctl_is_killed(toy, address, api):
    toy.edit(cluster={"address": address}, sampling={"size": 4}).set_mode("sleep 600")
    process = start("run", toy.file, env=api.environment)
    (pid,) = wait_for(lambda: toy.log("started.log"))
    process.kill()
    process.communicate()
    wait_for(lambda: is_gone(pid), 30)


def test_a_stream_stays_on_its_worker(toy, address):
    blackbox = {"function": "toy_simulator.py:stream", "stream": True}
    toy.edit(
        blackbox=blackbox,
        cluster={"address": address, "search": True},
        sampling={"size": 6, "workers": 3},
    )
    run_on_cluster(toy.edit(search={"solver": "nomad", "max_evaluations": 8}))
    assert len(toy.log()) == len(set(toy.log())) == sum(map(len, toy.history()[:2]))


def test_workers_without_the_simulator_are_found_before_any_call(toy, address, monkeypatch):
    (toy.home / "bin").mkdir()
    (toy.home / "bin" / "only-here").symlink_to(sys.executable)
    monkeypatch.setenv("PATH", f"{toy.home / 'bin'}:{os.environ['PATH']}")
    toy.edit(blackbox={"command": ["only-here", *COMMAND[1:]]}, cluster={"address": address})
    with pytest.raises(SimulatorError, match="worker tcp.* cannot run the simulator"):
        run_on_cluster(toy)
    assert not toy.log()


def test_a_local_cluster_needs_no_settings(toy):
    run_on_cluster(toy.edit(cluster={}, sampling={"size": 4}, search={"max_evaluations": 1}))
    assert toy.sql("SELECT count(DISTINCT point) FROM samples") == [(4,)]
