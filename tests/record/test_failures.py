"""Failures that pass, shutdowns, clocks, and outputs that might be misread."""

import signal
import sys
import time

import pytest

import fidctl
from fidctl.errors import FidctlError
from support import COMMAND, Toy, fidctl_json, sql, start, wait_for
from support import fidctl as command

ONE = [{"name": "a", "lower": 0, "upper": 9, "start": 5}]
OUTPUTS = [{"name": "f", "type": "objective"}, {"name": "c", "type": "constraint"}]


def script(tmp_path, text, *words, variables=ONE, shell="sh", **blackbox):
    blackbox |= {"command": [shell, "sim.sh", "{input}", *words], "fidelities": [1]}
    toy = Toy(tmp_path, variables=variables, outputs=OUTPUTS, blackbox=blackbox)
    (toy.home / "sim.sh").write_text(f'read a < "$1"; here=$(dirname "$0")\n{text}\n')
    return toy.edit(control={"policy": "none"}, search={"max_evaluations": 1})


def test_retries_outlast_a_passing_failure_and_keep_it_on_record(tmp_path):
    text = "echo >> $here/n.log; [ $(wc -l < $here/n.log) -gt 2 ] || exit 1; echo $a -1"
    toy = script(tmp_path, text, retries=2, retry_seconds=0.01)
    assert toy.run().objective == 5
    assert toy.sql("SELECT status, count(*) FROM calls GROUP BY 1 ORDER BY 1") == [
        ("failed", 2),
        ("ok", 1),
    ]


def test_retry_failed_repeats_the_failed_calls_and_no_other(toy):
    (toy.home / "list.csv").write_text("a,b,n\n4,3,4\n2,2,3\n3,3,3\n")
    toy.edit(search={"solver": "points", "points": "list.csv"}, control={"policy": "none"})
    toy.set_mode("crashes-below 2.5")
    assert toy.run().objective == 10.5
    assert toy.sql("SELECT cost FROM calls WHERE status = 'failed'") == [(1,)]  # the usual cost
    toy.set_mode("")
    assert (
        fidctl_json("run", toy.file, "--no-prefect", "--retry-failed")["best"]["objective"] == 7.5
    )
    assert len(toy.log()) == 3


@pytest.mark.parametrize("solver", ["guided", "nomad"])
@pytest.mark.slow
def test_an_outage_pauses_an_all_integer_run_which_goes_on_once_mended(toy, solver):
    variables = [v | {"type": "integer", "lower": 1} for v in toy.content["variables"]]
    toy.edit(variables=variables, search={"solver": solver}).set_mode("breaks-after 7")
    with pytest.raises(FidctlError, match="licence server is down"):
        toy.run()
    toy.set_mode("")
    assert toy.run().objective < 11 and len(toy.log()) == len(set(toy.log()))
    assert toy.sql("SELECT count(*) FROM evaluations WHERE outcome = 'failed'") == [(0,)]


def test_a_shutdown_gives_a_grace_period_and_the_call_is_repeated(tmp_path):
    text = """trap 'sleep 0.3; touch $here/licence.log; exit 143' TERM
    [ -e $here/up.log ] || { echo $$ > $here/up.log; sleep 600 & wait; }; echo $a -1"""
    toy = script(tmp_path, text)
    process = start("run", toy.file, "--no-prefect")
    wait_for(lambda: toy.log("up.log"))
    process.send_signal(signal.SIGTERM)
    process.communicate()
    wait_for((toy.home / "licence.log").exists, 20)
    assert toy.run().objective == 5


def test_the_cpu_clock_counts_children_and_no_clock_counts_a_suspension(tmp_path):
    burn = f"{sys.executable} -c 'import time\nwhile time.process_time() < 0.3: pass'; echo $a -1"
    assert script(tmp_path / "a", burn, clock="cpu").run().search_cost >= 0.29
    toy = script(tmp_path / "b", "echo $$ > $here/up.log; sleep 1; echo $a -1")
    process = start("run", toy.file, "--no-prefect")
    wait_for(lambda: toy.log("up.log"))
    process.send_signal(signal.SIGSTOP)
    time.sleep(6)
    process.send_signal(signal.SIGCONT)
    process.communicate()
    assert toy.sql("SELECT cost FROM calls")[0][0] < 5


def test_the_environment_passes_unchanged(tmp_path, monkeypatch):
    monkeypatch.setenv("BASH_FUNC_module%%", "() { echo 7 -1; }")
    assert script(tmp_path, "module", shell="bash").run().objective == 7


def test_a_function_can_use_a_spawn_pool(toy):
    (toy.home / "pooled.py").write_text(
        "import multiprocessing\n"
        "def double(v):\n    return 2 * v\n"
        "def simulate(x, fidelity):\n"
        "    with multiprocessing.get_context('spawn').Pool(1) as pool:\n"
        "        return pool.map(double, [float(x[0])])[0], -1\n"
    )
    toy.edit(variables=ONE, outputs=OUTPUTS, blackbox={"function": "pooled.py:simulate"})
    assert toy.run(policy="none", max_evaluations=1).objective == 10


@pytest.mark.parametrize("named", [True, False])
def test_workers_that_share_a_result_file_never_record_anothers_outputs(tmp_path, named):
    text = "echo $a -1 > $here/result.txt; sleep 0.2; cat $here/result.txt"
    toy = script(tmp_path, text, *[str(tmp_path / "result.txt")] * named)
    (toy.home / "list.csv").write_text("a\n" + "\n".join("12345678"))
    search = {"solver": "points", "points": "list.csv", "workers": 4, "max_evaluations": 8}
    toy.edit(search=search).run()
    rows = toy.sql("SELECT x.a, y.f FROM calls WHERE status = 'ok' AND source <> 'set_aside'")
    assert len(rows) == 8 and all(a == f for a, f in rows)


def test_a_row_of_a_residual_log_is_not_taken_in_silence(tmp_path, caplog):
    text = 'echo iter residual; echo 1 -0.5; echo 2 -0.1; echo 3 -9; echo "solver diverged"'
    try:
        script(tmp_path, text).run()
        said = caplog.text
    except FidctlError as error:
        said = str(error)
    assert "3 -9" in said


@pytest.mark.slow
def test_resume_leaves_an_abandoned_problem_alone(toy):
    toy.edit(blackbox={"command": COMMAND})
    old = fidctl_json("run", toy.file, "--no-prefect", "--slice-cost", 2, "--seed", 7)
    toy.content["variables"][0]["upper"] = 9
    toy.edit(search={"max_evaluations": 5})
    fidctl_json("run", toy.file, "--no-prefect", "--slice-cost", 2)
    assert "earlier problem" in command("resume", toy.folder, "--no-prefect").stderr
    assert fidctl_json("status", toy.folder)[0] == old


def test_ctrl_c_in_minimize_keeps_the_record_and_says_where(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    calls = []

    def simulate(x, fidelity):
        if len(calls) == 5:
            raise KeyboardInterrupt
        calls.append(x)
        return x @ x

    with pytest.raises(KeyboardInterrupt, match="kept in") as caught:
        fidctl.minimize(simulate, [3, 3], bounds=[(-5, 5)] * 2, max_evaluations=20)
    assert sql(caught.value.directory, "SELECT count(*) FROM calls WHERE NOT reused") == [(5,)]


def test_minimizes_first_call_obeys_the_timeout():
    with pytest.raises(FidctlError, match="time"):
        fidctl.minimize(lambda x, f: time.sleep(600), [1], timeout=0.3, max_evaluations=2)


def test_a_pivot_cannot_smuggle_a_write_past_sql(finished):
    pivot = "PIVOT evaluations ON outcome USING count(*) GROUP BY run_id"
    assert "improved" in command("sql", finished.folder, pivot).stdout
    assert (
        "read-only"
        in command("sql", finished.folder, f"CREATE TABLE t AS {pivot}", status=2).stderr
    )
