import os
import re
import shutil
import signal
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest

from support import ROOT, Toy, fidctl, fidctl_json, is_gone, start, wait_for

pytestmark = pytest.mark.xdist_group("prefect")
PREFECT = str(Path(sys.executable).with_name("prefect"))


def test_the_steps_are_flows_and_tasks_and_step_2_is_cached(toy, api):
    toy.edit(sampling={"size": 25, "workers": 2}, control={"policy": "paper"})

    def run(*options):
        return fidctl_json("run", toy.file, "--max-evaluations", 5, *options, env=api.environment)

    def task_states(flow):
        ids = [run["id"] for run in api.flow_runs(toy, flow)]
        found = [api.post("/task_runs/filter", {"flow_runs": {"id": {"any_": [i]}}}) for i in ids]
        return [task["state_name"] for tasks in found for task in tasks]

    first = run()
    samples = toy.history()[0]
    assert run("--seed", 1)["cost"]["sampling"] == first["cost"]["sampling"]
    run("--epsilon", 0.4)
    shutil.rmtree(toy.folder / "assignments")
    assert run("--seed", 2)["assignment"] == first["assignment"]
    assert toy.history()[0] == samples and len(toy.log()) == len(set(toy.log()))
    assert len(toy.sql("FROM assignments")) == 2
    wait_for(
        lambda: task_states("fidctl-assign") == ["Completed", "Cached", *["Completed"] * 2], 30
    )
    assert task_states("fidctl-sample") == ["Completed"] * 25
    artifacts = {artifact["key"]: artifact["data"] for artifact in api.post("/artifacts/filter")}
    assert str(first["best"]["objective"]) in artifacts[f"result-{first['run_id']}"]
    assert artifacts[f"progress-{first['run_id']}"] == 100
    assert any(key.startswith("assignment-") and "stress" in artifacts[key] for key in artifacts)


def test_a_tick_finds_the_default_runs_of_the_first_release(api, tmp_path):
    home = shutil.copytree(ROOT / "tests" / "fixtures" / "format-1-defaults", tmp_path / "copy")
    script = (
        "import os, fidctl.flows\n"
        "for name in ('finished', 'paused'):\n"
        "    result = fidctl.flows.campaign_flow('campaign.toml', name)\n"
        "    print(result['evaluations'], len(os.listdir(name + '/runs')), "
        "os.path.exists('calls.log'))"
    )
    said = subprocess.check_output([sys.executable, "-c", script], cwd=home, env=api.environment)
    assert said.split() == b"8 1 False 8 1 True".split()


@pytest.mark.slow
def test_a_users_own_flow_can_call_the_sweep(toy, api):
    toy.edit(sampling={"size": 10}, control={"policy": "paper"}, search={"max_evaluations": 3})
    script = (
        "import sys, prefect, fidctl.flows\n"
        "@prefect.flow\n"
        "def study():\n"
        "    return fidctl.flows.sweep_flow(sys.argv[1], epsilons=[0.1, 0.3], seeds=[5])\n"
        "print(*(result['status'] for result in study()))"
    )
    result = subprocess.run(
        [sys.executable, "-c", script, toy.file],
        env=api.environment,
        capture_output=True,
        text=True,
    )
    assert result.stdout.split() == ["finished"] * 2, result.stderr
    assert toy.sql("SELECT epsilon, seed FROM runs ORDER BY 1") == [(0.1, 5), (0.3, 5)]
    assert toy.sql("SELECT count(DISTINCT sample_id) FROM samples") == [(1,)]


@pytest.mark.slow
def test_a_schedule_fires_twice_and_the_second_run_continues_the_first(tmp_path, api):
    whole, toy = (
        Toy(tmp_path / name, control={"policy": "none"}, search={"max_evaluations": 6})
        for name in "ab"
    )
    whole.run()
    server = start("serve", toy.file, "--interval", 12, "--slice-cost", 3, env=api.environment)
    try:
        assert api.url.removesuffix("/api") in server.stdout.readline()
        wait_for(lambda: toy.log() and toy.sql("SELECT status FROM runs") == [("finished",)], 240)
        children = psutil.Process(server.pid).children(recursive=True)
    finally:
        server.kill()
        server.communicate()
    wait_for(lambda: all(is_gone(child.pid) for child in children), 20)
    assert len(api.flow_runs(toy, "fidctl-search")) >= 2
    assert toy.history() == whole.history() and toy.log() == whole.log()
    served = [d for d in api.post("/deployments/filter") if d["name"] == "toy"]
    assert len(served) == 6
    (scheduled,) = [deployment for deployment in served if deployment["schedules"]]
    assert {"epsilon", "policy", "seed", "max_cost"} < set(
        scheduled["parameter_openapi_schema"]["properties"]
    )


@pytest.mark.slow
def test_a_work_pool_runs_it_a_busy_tick_ends_and_cancelling_stops_the_simulator(
    toy, api, tmp_path
):
    toy.edit(control={"policy": "none"}).run(max_evaluations=2)
    toy.set_mode("sleep 600")
    shutil.copy(ROOT / "deploy" / "prefect.yaml", tmp_path)
    options = {"cwd": tmp_path, "env": api.environment | {"FIDCTL_CAMPAIGN": str(toy.file)}}
    api.post("/work_pools/", {"name": "fidctl", "type": "process"})
    subprocess.run([PREFECT, "--no-prompt", "deploy", "--all"], check=True, **options)
    (deployment,) = [d for d in api.post("/deployments/filter") if d["name"] == "nightly"]
    worker = subprocess.Popen([PREFECT, "worker", "start", "--pool", "fidctl"], **options)

    def state(run):
        return next(r["state_name"] for r in api.flow_runs(toy) if r["id"] == run["id"])

    def tick():
        """The deployment's own hour may have just passed, and then no call would start."""
        parameters = {"until": f"{datetime.now() + timedelta(hours=12):%H:%M}"}
        path = f"/deployments/{deployment['id']}/create_flow_run"
        return api.post(path, {"parameters": parameters})

    assert deployment["parameters"]["until"] == "06:00"
    try:
        first = tick()
        wait_for(lambda: len(toy.log("started.log")) == 3)
        second = tick()
        wait_for(lambda: state(second) == "Busy")
        api.post(f"/flow_runs/{first['id']}/set_state", {"state": {"type": "CANCELLING"}})
        wait_for(lambda: is_gone(toy.log("started.log")[-1]))
        wait_for(lambda: toy.sql("SELECT status FROM runs") == [("interrupted",)])
    finally:
        for process in [*psutil.Process(worker.pid).children(recursive=True), worker]:
            process.kill()
        worker.wait()
    toy.set_mode("")
    assert toy.run(max_evaluations=4).evaluations == len(toy.log()) == 4


def embedded_server(process):
    children = psutil.Process(process.pid).children(recursive=True)
    return next(child for child in children if "fidctl.flows.server" in child.cmdline())


@pytest.mark.slow
def test_the_embedded_server_dies_with_fidctl_and_losing_it_loses_nothing(toy, api):
    toy.edit(control={"policy": "none"}, search={"max_evaluations": 8}).set_mode("held-after 2")
    process = start("run", toy.file)
    (call,) = wait_for(lambda: toy.log("held.log"))
    server = embedded_server(process)
    assert server.environ()["PREFECT_SERVER_ANALYTICS_ENABLED"] == "false"
    process.send_signal(signal.SIGKILL)
    process.communicate()
    wait_for(lambda: is_gone(server.pid) and is_gone(call), 30)
    toy.set_mode("held-after 6")

    # Prefect would wait two seconds before it retries each request to the dead server.
    process = start("run", toy.file, env=os.environ | {"PREFECT_CLIENT_MAX_RETRIES": "0"})
    wait_for(lambda: len(toy.log("held.log")) == 2)
    url = embedded_server(process).environ()["PREFECT_API_URL"]
    assert httpx.post(f"{url}/flows/filter", trust_env=False).status_code == 401
    assert api.flow_runs(toy)[0]["state_name"] == "Crashed"  # both servers use one database
    embedded_server(process).kill()
    toy.set_mode("")
    output, errors = process.communicate()
    assert process.returncode == 0 and "8 trial points" in output, errors
    assert all(
        re.match("Replaying|Searching|Warning: (The Prefect|Since .* mode beside)", line)
        for line in errors.splitlines()
    ), errors
    assert len(set(toy.log())) == 8


def test_a_server_that_does_not_answer_is_named(toy):
    import socket

    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}/api"
        assert (
            url
            in fidctl("run", toy.file, status=1, env=os.environ | {"PREFECT_API_URL": url}).stderr
        )


def test_a_server_that_fidctl_starts_refuses_a_client_without_its_secret(api):
    for auth in (None, ("fidctl", "guess")):
        assert httpx.post(f"{api.url}/flows/filter", auth=auth, trust_env=False).status_code == 401
    assert api.post("/flows/count") >= 0
