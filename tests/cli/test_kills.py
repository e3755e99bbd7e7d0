"""Real signals to real processes. benchmarks/kills.py does the same at length."""

import json
import random
import shlex
import signal
import time

import psutil
import pytest

from support import COMMAND, Toy, fidctl, fidctl_json, is_gone, start, wait_for


@pytest.mark.parametrize(
    ("policy", "solver", "stream"),
    [
        pytest.param("paper", "nomad", False, marks=pytest.mark.slow),
        ("adaptive", "guided", False),
        pytest.param("adaptive", "nomad", True, marks=pytest.mark.slow),
    ],
)
def test_killed_at_random_moments_it_ends_with_the_history_of_an_unbroken_run(
    tmp_path, policy, solver, stream
):
    sections = {
        "blackbox": {"command": [*COMMAND, *["stream"] * stream], "stream": stream},
        "sampling": {"size": 8},
        "control": {"policy": policy},
        "search": {"solver": solver, "max_evaluations": 8 if solver == "guided" else 22},
    }
    whole, broken = (Toy(tmp_path / name, **sections) for name in "ab")
    expected, rng = whole.run(), random.Random(1)
    signals = [signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGKILL]
    for k, number in enumerate(signals, 1):
        command = ["resume", broken.folder] if k % 2 == 0 else ["run", broken.file]
        process = start(*command, "--no-prefect")
        wait_for(lambda k=k: len(broken.log()) >= k * len(whole.log()) // 7)
        time.sleep(rng.uniform(0, 0.03))
        process.send_signal(number)
        process.communicate()
        assert process.returncode in (-signal.SIGKILL, 128 + number)
    assert broken.sql("SELECT status FROM runs") == [("interrupted",)]
    assert fidctl_json("resume", broken.folder, "--no-prefect") == expected.as_json()
    assert broken.history() == whole.history()
    assert stream or len(broken.log()) - len(whole.log()) <= len(signals)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize("blackbox", [{}, {"command": COMMAND}], ids=["function", "command"])
def test_nothing_outlives_it_and_the_folder_needs_no_clean_up(toy, blackbox, number):
    toy.edit(blackbox=blackbox, search={"solver": "nomad", "max_evaluations": 3}).run(
        max_evaluations=1
    )
    toy.set_mode("sleep 600")
    calls = len(toy.log("started.log"))
    process = start("run", toy.file, "--no-prefect")
    wait_for(lambda: len(toy.log("started.log")) > calls)
    children = psutil.Process(process.pid).children(recursive=True)
    assert len(children) >= 3  # the reaper, NOMAD and the simulator
    assert f"process {process.pid}" in fidctl("run", toy.file, status=1).stderr
    process.send_signal(number)
    errors = process.communicate()[1]
    wait_for(lambda: all(is_gone(child.pid) for child in children), 20)
    toy.set_mode("")
    command = ["fidctl", "resume", toy.folder]
    if number == signal.SIGINT:
        assert process.returncode == 130 and "Traceback" not in errors
        command = shlex.split(errors.splitlines()[-1])
    assert json.loads(fidctl(*command[1:], "--json", "--no-prefect").stdout)["evaluations"] == 3
