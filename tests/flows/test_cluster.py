"""A real Dask scheduler, with workers in processes of their own."""

import os
import signal
import subprocess
import sys

import psutil
import pytest
from distributed import Client, LocalCluster, Security
from distributed.comm import CommClosedError

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.errors import SimulatorError
from fidctl.flows.cluster import cluster_for
from fidctl.flows.dask_clusters import connected
from frame import Frame, holds
from support import COMMAND, Toy, fidctl, is_gone, start, wait_for

pytestmark = pytest.mark.xdist_group("prefect")


@pytest.fixture(scope="module")
def address():
    """Two of its workers are there to be killed."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 0}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--nthreads", "2", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(4)]
        client.wait_for_workers(4, timeout=120)
        yield cluster.scheduler_address
        for worker in workers:
            worker.kill()
            worker.wait()


def worker_of(call):
    worker = psutil.Process(int(call)).parent()
    assert worker.ppid() == os.getpid()
    return worker


def run_on_cluster(toy):
    with open_job(load_campaign(toy.file), toy.folder, cluster=cluster_for) as job:
        run_steps(job)


def test_a_cluster_runs_each_scenario_and_analysis_once(tmp_path, address):
    frame = Frame(tmp_path).edit(
        cluster={"address": address, "search": True},
        search={"max_evaluations": 5, "workers": 3, "scope": "local"},
    )
    run_on_cluster(frame)
    calls = len(frame.log())
    best = frame.run().best
    assert holds([best.x["a"], best.x["b"]]) and best.y["mass"] < 11
    assert len(best.scenarios) == 6
    assert len(frame.log()) == calls and not frame.repeats()


def test_a_worker_killed_mid_call_loses_nothing_and_doubles_no_row(tmp_path, address, api):
    sections = {
        "blackbox": {"command": COMMAND},
        "sampling": {"size": 10, "workers": 4},
        "control": {"policy": "paper"},
        "search": {"workers": 2, "max_evaluations": 6},
    }
    local, toy = (Toy(tmp_path / name, **sections) for name in "ab")
    local.run()
    toy.edit(cluster={"address": address, "search": True}).set_mode("held-after 6")
    process = start("run", toy.file, env=api.environment)
    wait_for(lambda: len(toy.log("held.log")) == 4 or process.poll())  # so none is just ending
    worker = worker_of(toy.log("held.log")[0])
    its_calls = worker.children()
    worker.kill()
    wait_for(lambda: all(is_gone(call.pid) for call in its_calls))
    toy.set_mode("")
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert sorted(toy.log()) == sorted(local.log())
    assert toy.history() == local.history()


def test_a_result_that_dies_with_its_worker_is_not_paid_for_again(toy, address):
    toy.edit(blackbox={"command": COMMAND}, cluster={"address": address, "search": True})
    toy.edit(control={"policy": "none"}, search={"max_evaluations": 1}).set_mode("held-after 0")
    process = start("run", toy.file, "--no-prefect")
    worker = worker_of(*wait_for(lambda: toy.log("held.log")))
    process.send_signal(signal.SIGSTOP)  # so that it cannot fetch the result
    toy.set_mode("")
    wait_for(lambda: any(toy.folder.glob("inbox/*.json")))
    worker.kill()
    process.send_signal(signal.SIGCONT)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert len(toy.log("started.log")) == 1
    assert toy.sql("SELECT status, y.mass, cost FROM calls") == [("ok", 13.0, 1.0)]


@pytest.mark.slow
def test_a_call_that_never_ends_is_ended_after_fidctl_is_killed(toy, address):
    toy.edit(cluster={"address": address}, sampling={"size": 4}).set_mode("sleep 600")
    process = start("run", toy.file, "--no-prefect")
    (pid,) = wait_for(lambda: toy.log("started.log"))
    process.kill()
    process.communicate()
    wait_for(lambda: is_gone(pid), 60)


def test_a_call_that_ends_while_fidctl_is_down_is_kept(toy, address):
    cluster, search = {"address": address, "search": True}, {"max_evaluations": 2}
    toy.edit(cluster=cluster, search=search, control={"policy": "none"}).set_mode("held-after 0")
    process = start("run", toy.file, "--no-prefect")
    wait_for(lambda: toy.log("held.log"))
    process.kill()
    process.communicate()
    toy.set_mode("")
    wait_for(lambda: any(toy.folder.glob("inbox/*.json")), 30)
    run_on_cluster(toy)
    assert len(toy.log("started.log")) == 2


@pytest.mark.slow
def test_streams_that_wait_for_a_worker_neither_restart_nor_time_out(toy):
    blackbox = {"command": [*COMMAND, "stream"], "stream": True, "timeout": 4}
    cluster = {"options": {"n_workers": 1, "threads_per_worker": 1}}
    toy.edit(blackbox=blackbox, cluster=cluster, sampling={"size": 6, "workers": 6, "rho": 0.05})
    toy.edit(control={"policy": "paper"}, search={"max_evaluations": 1}).set_mode("sleep 0.3")
    run_on_cluster(toy)
    assert toy.sql("SELECT status, count(*) FROM samples GROUP BY 1") == [("ok", 18)]
    assert len(toy.log("started.log")) == len(set(toy.log()))


def test_a_cluster_that_fidctl_starts_refuses_a_client_without_its_key(toy):
    campaign = load_campaign(toy.edit(cluster={}).file)
    with connected(campaign, toy.home) as client:
        address = client.scheduler.address
        assert address.startswith("tls://127.0.0.1:") and client.submit(abs, -1).result() == 1
        for stranger in (
            {"address": address.replace("tls", "tcp")},
            {"address": address, "security": Security.temporary()},
        ):
            with pytest.raises((OSError, CommClosedError)):
                Client(**stranger, timeout=1, set_as_default=False)


def test_check_notices_a_missing_sbatch(toy):
    toy.edit(cluster={"cluster_class": "dask_jobqueue.SLURMCluster"})
    result = fidctl("check", toy.file, status=2, env=os.environ | {"PATH": str(toy.home)})
    assert "sbatch" in result.stderr and not toy.log()


def test_a_stream_stays_on_its_worker(toy, address):
    blackbox = {"function": "toy_simulator.py:stream", "stream": True}
    toy.edit(
        blackbox=blackbox,
        cluster={"address": address, "search": True},
        sampling={"size": 6, "workers": 3},
    )
    run_on_cluster(toy.edit(search={"solver": "nomad", "max_evaluations": 8}))
    # The check for noise runs one stream again, which also logs its two cheap lines.
    assert len(toy.log()) - 2 == len(set(toy.log())) == sum(map(len, toy.history()[:2]))


def test_workers_without_the_simulator_are_found_before_any_call(toy, address, monkeypatch):
    (toy.home / "bin").mkdir()
    (toy.home / "bin" / "only-here").symlink_to(sys.executable)
    monkeypatch.setenv("PATH", f"{toy.home / 'bin'}:{os.environ['PATH']}")
    toy.edit(blackbox={"command": ["only-here", *COMMAND[1:]]}, cluster={"address": address})
    with pytest.raises(SimulatorError, match="worker tcp.* cannot run the simulator"):
        run_on_cluster(toy)
    assert not toy.log()


@pytest.mark.slow
def test_a_local_cluster_needs_no_settings(toy):
    run_on_cluster(toy.edit(cluster={}, sampling={"size": 4}, search={"max_evaluations": 1}))
    assert toy.sql("SELECT count(DISTINCT point) FROM samples") == [(4,)]
