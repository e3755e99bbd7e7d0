import time
from collections import Counter

import pytest

from fidctl.errors import InputError
from fidctl.method.budget import Slice
from support import Toy, start, wait_for

SEARCH = {"asynchronous": True, "workers": 3, "max_evaluations": 14}
SLOW_ONCE = """
import os, time, toy_simulator as toy

def simulate(x, fidelity):
    if calls() >= 8:
        try:
            os.mkdir(os.path.join(toy.HERE, "slow"))
        except FileExistsError:
            pass
        else:
            before, deadline = calls(), time.time() + 60
            while calls() < before + 6 and time.time() < deadline:
                time.sleep(0.05)
            toy.log("overtaken.log", str(calls() - before))
    return toy.simulate(x, fidelity)

def calls():
    with open(os.path.join(toy.HERE, "started.log")) as file:
        return len(file.readlines())
"""


def test_a_slow_call_holds_up_no_other_worker(toy):
    (toy.home / "slow.py").write_text(SLOW_ONCE)
    (toy.home / "started.log").touch()
    run = toy.edit(search=SEARCH, blackbox={"function": "slow.py:simulate"}).run()
    assert int(toy.log("overtaken.log")[0]) >= 6
    assert run.evaluations <= 14 and run.objective < 9


def test_a_killed_or_paused_run_loses_and_repeats_no_call(tmp_path):
    toy = Toy(tmp_path, search=SEARCH)
    assert toy.run(Slice(cost=3)).status == "paused"
    toy.set_mode("sleep 0.1")
    process, before = start("run", toy.file, "--no-prefect"), len(toy.log())
    wait_for(lambda: len(toy.log()) > before + 4)
    toy.set_mode("sleep 600")
    wait_for(lambda: len(toy.log("started.log")) > len(toy.log()), 30)
    time.sleep(0.5)  # for a call that began before the change of mode
    process.kill()
    process.communicate()
    toy.set_mode("")
    assert toy.run().status == "finished" and max(Counter(toy.log()).values()) == 1
    assert toy.sql("SELECT count(*) FROM calls WHERE NOT reused") == [(len(toy.log()),)]


def test_a_solver_that_cannot_is_refused_before_any_call(toy):
    with pytest.raises(InputError, match="asynchronous"):
        toy.edit(search=SEARCH | {"solver": "nomad"}).run()
    assert not toy.log()
