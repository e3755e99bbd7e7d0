"""The first two promises, while the user edits the problem and the simulator."""

import functools
import sys

import pytest

import fidctl
from fidctl.errors import SimulatorError
from support import COMMAND, Toy, fidctl_json
from support import fidctl as command

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def done(tmp_path):
    toy = Toy(tmp_path, blackbox={"command": COMMAND}, search={"max_evaluations": 4})
    toy.first = toy.run()
    toy.paid = len(toy.log())
    return toy


def edit_simulator(toy, old, new):
    path = toy.home / "toy_simulator.py"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_rename_a_new_type_or_another_spelling_makes_no_call(done, caplog):
    done.content["variables"][0]["name"] = "width"
    done.content["outputs"][0]["name"] = "weight"
    done.content["outputs"][1]["type"] = "constraint"
    run = done.edit(blackbox={"command": [*COMMAND[:2], "./toy_simulator.py", *COMMAND[3:]]}).run()
    assert len(done.log()) == done.paid and run.best.y["weight"] == done.first.objective
    made = len((done.home / "calls.log").read_text().splitlines())  # with the check for noise
    assert f"{made} calls carry over" in caplog.text and run.evaluations == 4
    assert done.sql("SELECT count(x.a), count(x.width) FROM evaluations") == [(4, 0)]


def test_a_tighter_limit_or_bound_disqualifies_the_best_point(done):
    done.content["outputs"][2]["upper"] = -3
    assert done.edit().run().best.y["area"] <= -3 < done.first.best.y["area"]
    done.content["variables"][0]["lower"] = 3.9
    assert done.edit().run().best.x["a"] >= 3.9 and len(done.log()) == done.paid


@pytest.mark.parametrize("solver", ["guided", "nomad"])
@pytest.mark.slow
def test_a_wider_bound_or_other_workers_go_on_from_what_is_known(toy, solver):
    first = toy.edit(search={"solver": solver, "max_evaluations": 10}).run()
    toy.content["variables"][1]["upper"] = 20
    second = toy.edit(search={"workers": 2, "max_evaluations": 14}).run()
    assert second.objective <= first.objective and second.evaluations == 14
    assert second.run.continues == first.run_id and len(toy.log()) == len(set(toy.log()))


def test_after_an_added_constraint_no_old_call_is_the_best(done):
    edit_simulator(done, "print(*simulate(point, float(sys.argv[2])))", (
        "print(*simulate(point, float(sys.argv[2])), 3.5 - float(point[0]))"
    ))  # fmt: skip
    done.content["outputs"].append({"name": "reach", "type": "constraint"})
    run = done.edit(search={"max_evaluations": 12}).run()
    assert run.best.x["a"] >= 3.5 > done.first.best.x["a"]


def test_a_comment_costs_one_announced_check(done, caplog):
    edit_simulator(done, "import os\n", "import os  # a remark\n")
    assert done.run().objective == done.first.objective and len(done.log()) == done.paid + 1
    assert "run again, as a check" in caplog.text and "It agrees" in caplog.text
    done.run()
    assert len(done.log()) == done.paid + 1


def test_a_real_edit_keeps_the_old_calls_apart_and_starts_from_the_old_best(done, caplog):
    edit_simulator(done, "4 - a * b", "9 - a * b")
    run = done.run(max_evaluations=12)
    assert run.best.x["a"] * run.best.x["b"] >= 9 and "Its answers differ: area was" in caplog.text
    assert list(done.first.best.x.values()) == run.run.start_at
    old, new = fidctl_json("status", done.folder)
    assert old["best"] is None and new["best"]
    assert done.sql(f"SELECT count(*) FROM evaluations WHERE run_id = '{old['run_id']}'") == [(4,)]


def test_the_user_can_overrule_either_way(done):
    edit_simulator(done, "import os\n", "import os  # a remark\n")
    same = fidctl_json("run", done.file, "--no-prefect", "--simulator", "same")
    assert same["run_id"] == done.first.run_id and len(done.log()) == done.paid
    fidctl_json("run", done.file, "--no-prefect", "--simulator", "changed")
    assert len(done.log()) > done.paid + 5


def test_an_edit_that_breaks_the_simulator_loses_nothing(done):
    edit_simulator(done, "import os\n", "import os, nothing\n")
    with pytest.raises(SimulatorError, match="Mend the simulator"):
        done.run()
    edit_simulator(done, ", nothing", "")
    assert done.run().run_id == done.first.run_id and len(done.log()) == done.paid


@pytest.mark.parametrize("declared", ["import", "depends", "beside", "elsewhere"])
def test_an_edit_to_a_file_that_the_simulator_reads_is_caught(toy, declared, caplog):
    name = {"import": "need.py", "elsewhere": "../need.txt"}.get(declared, "need.txt")
    reads = (
        "from need import AREA" if declared == "import" else f"exec(open(HERE + '/{name}').read())"
    )
    edit_simulator(toy, "def outputs", f"{reads}\n\ndef outputs")
    edit_simulator(toy, "4 - a * b", "AREA - a * b")
    (toy.home / name).write_text("AREA = 4\n")
    toy.edit(blackbox={"depends": [name] * (declared == "depends")}).run(max_evaluations=4)
    (toy.home / name).write_text("AREA = 10\n")
    if declared == "elsewhere":
        toy.run(max_evaluations=4)
        assert "changed" not in caplog.text
        result = command("verify", toy.file, status=1)
        assert "area" in result.stdout + result.stderr
    best = toy.run(max_evaluations=4).best
    assert best.x["a"] * best.x["b"] >= 10
    command("verify", toy.file)


@pytest.mark.slow
def test_a_new_method_inherits_nothing_and_fresh_repeats_no_call(done, caplog):
    done.content["variables"][1]["upper"] = 20
    assert not done.edit().run(seed=1).run.inherits and "inherits nothing" in caplog.text
    fresh = fidctl_json("run", done.file, "--no-prefect", "--fresh")
    assert done.sql(f"SELECT continues FROM runs WHERE run_id = '{fresh['run_id']}'") == [(None,)]
    assert len(done.log()) == len(set(done.log()))


def test_the_best_sample_is_reported_under_the_papers_policy(toy):
    (toy.home / "list.csv").write_text("a,b,n\n2,2,3\n")
    run = toy.edit(sampling={"points": "list.csv"}).run(policy="paper", max_evaluations=1)
    assert run.best.x == {"a": 2, "b": 2, "n": 3}


def test_a_stream_is_not_paid_again_under_another_list_of_fidelities(toy):
    toy.edit(blackbox={"function": "toy_simulator.py:stream", "stream": True})
    toy.run(policy="none", max_evaluations=1)
    toy.edit(blackbox={"fidelities": [0.5, 1]}).run(policy="adaptive", max_evaluations=1)
    assert toy.log().count("[4.0, 3.0, 4.0] 1.0") == 1


def test_check_always_calls_and_a_run_reuses_its_calls(toy):
    for count in (3, 6):
        command("check", toy.file)
        assert len(toy.log()) == count
    toy.run(policy="none", max_evaluations=1)
    assert len(toy.log()) == 6


def shifted(x, fidelity, centre):
    return (x[0] - centre) ** 2


@pytest.mark.parametrize("way", ["args", "closure", "partial", "global"])
def test_minimize_notices_other_data_behind_the_same_function(tmp_path, way, monkeypatch):
    for centre in (1, 4):
        monkeypatch.setattr(sys.modules[__name__], "CENTRE", centre, raising=False)
        function, args = {
            "args": (shifted, (centre,)),
            "closure": ((lambda c: lambda x, f: shifted(x, f, c))(centre), ()),
            "partial": (functools.partial(shifted, centre=centre), ()),
            "global": (lambda x, f: shifted(x, f, CENTRE), ()),
        }[way]
        options = {"bounds": [(-5, 5)], "max_evaluations": 12, "directory": tmp_path}
        assert fidctl.minimize(function, [0], args=args, **options).x == pytest.approx(centre, 0.01)


CENTRE = 0


def test_only_their_owner_can_read_the_values_of_env_and_resume_has_them(toy):
    (toy.home / "m.py").write_text(
        "import os\ndef f(x, fidelity):\n    return len(os.environ['KEY']) + x[0], -1, -1, -1, 1"
    )
    toy.edit(blackbox={"function": "m.py:f", "env": {"KEY": "s3cret-4711"}})
    command("run", toy.file, "--no-prefect", "--slice-cost", 1)
    resumed = command("resume", toy.folder, "--no-prefect")
    assert "finished" in resumed.stdout and "has changed" not in resumed.stderr
    command("report", toy.folder)
    files = (path for path in toy.folder.rglob("*") if path.is_file())
    holders = [path for path in files if b"s3cret" in path.read_bytes()]
    assert [(path.name, path.stat().st_mode & 0o077) for path in holders] == [("env.json", 0)]
