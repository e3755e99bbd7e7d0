import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fidctl import limits
from fidctl.blackboxes.number_lines import LineFinder
from fidctl.blackboxes.simulator import Simulator
from fidctl.blackboxes.spec import Spec
from fidctl.decks.numerals import parse_numbers
from fidctl.errors import SimulatorError
from fidctl.method.calls import CallRequest
from fidctl.method.problem import Variable
from support import is_gone, make_problem, wait_for

X = (1.5, 2.0)


def shell(home, script, *more, problem=None, **options):
    (home / "sim.sh").write_text(script)
    spec = Spec(home, ("sh", "sim.sh", "{input}", "{fidelity}", *more), **options)
    return closing(Simulator(spec, problem or make_problem()))


def python(home, source, problem=None, **options):
    (home / "model.py").write_text(source)
    spec = Spec(home, function="model.py:simulate", **options)
    return closing(Simulator(spec, problem or make_problem()))


@pytest.mark.parametrize(
    "printed",
    [
        b"1000 -2\n",
        b"Solver 3.1\n1 2 3 4\n*****\n 1000\t-2 \r\ndone in 4 s\r\n",
        b"1.0D+03 -2.d0",
        b"0.1+004, -.2E1\n",
        b"caf\xe9 \xff\n10%\r1000 -2\n\n",
        b"\xef\xbb\xbf\x1b[32m1000 -2\x1b[0m\n",
        "1000 -2\r\n".encode("utf-16"),
    ],
)
@given(st.integers(1, 9))
def test_outputs_are_the_last_line_of_numbers_however_it_is_written_and_chunked(printed, size):
    finder = LineFinder()
    lines = [
        line for k in range(0, len(printed), size) for line in finder.feed(printed[k : k + size])
    ]
    assert parse_numbers([*lines, *finder.finish()][-1]) == [1000, -2]


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("echo 1 2; echo no licence >&2; exit 3", "exited with status 3\nno licence"),
        ("kill -SEGV $$", "signal 11"),
        ("echo 1", 'gave 1 numbers, but outputs lists 2 values: "1"'),
        ("echo 1 2 3", "gave 3 numbers"),
        ("echo 1 -1; echo NaN -1", "gave nan for y0"),
        ("echo -inf -1", "gave -inf for y0"),
        ("echo 1 -1; echo '1 ********'", "gave nan for y1"),
        ("echo diverged", "no line of numbers"),
    ],
)
def test_a_bad_answer_is_a_failure_that_says_why(tmp_path, script, said):
    with shell(tmp_path, script) as simulator:
        call = simulator.call(CallRequest(X, 1.0))
    assert (call.status, call.y) == ("failed", (None, None))
    assert said in call.error


def test_the_point_the_fidelity_and_odd_arguments_reach_the_command_untouched(tmp_path):
    problem = make_problem(variables=[Variable("a"), Variable("n", integer=True)])
    script = f'(cat "$1"; echo "$2 $3") > "{tmp_path}/seen"; echo 9 9; echo 1 1e20 > "$4"'
    with shell(tmp_path, script, "$(id); 'é' *", "{output}", problem=problem) as simulator:
        assert simulator.call(CallRequest((0.1, 2.0), 1e-10)).y == (1, None)
    assert (tmp_path / "seen").read_text() == "0.1 2\n1e-10 $(id); 'é' *\n"


def test_parallel_calls_have_scratch_folders_of_their_own(tmp_path):
    with (
        shell(tmp_path, 'cp "$1" work; sleep 0.2; cat work') as simulator,
        ThreadPoolExecutor() as pool,
    ):
        calls = list(pool.map(simulator.call, [CallRequest((k, 0.0), 1.0) for k in range(4)]))
    assert [call.y[0] for call in calls] == [0, 1, 2, 3]


def test_a_timeout_ends_every_descendant_and_counts_as_cost(tmp_path):
    script = f"sleep 99 & echo $! > {tmp_path}/a; setsid sleep 99 & echo $! > {tmp_path}/b; wait"
    with shell(tmp_path, script, timeout=1) as simulator:
        call = simulator.call(CallRequest(X, 1.0))
    assert call.status == "timeout" and call.cost >= 1
    wait_for(lambda: all(is_gone((tmp_path / name).read_text()) for name in "ab"), 10)


def test_a_background_process_that_keeps_the_pipe_open_does_not_hold_up_the_call(tmp_path):
    with shell(tmp_path, "sleep 999 & echo 1 2", timeout=60) as simulator:
        assert simulator.call(CallRequest(X, 1.0)).y == (1, 2)


@pytest.mark.parametrize("clock", ["wall", "cpu"])
def test_a_cap_ends_a_call(tmp_path, clock):
    with shell(tmp_path, "while :; do :; done", clock=clock) as simulator:
        call = simulator.call(CallRequest(X, 1.0, cap=0.2))
    assert call.status == "capped" and call.cost >= 0.2


def test_chatter_takes_bounded_memory_up_to_a_limit(tmp_path, monkeypatch):
    script = "echo 1 2; yes chatter | head -c 9000000; head -c 9000000 /dev/zero | tr '\\0' x"
    with shell(tmp_path, f"{script}; ({script}) >&2") as simulator:
        tracemalloc.start()
        call = simulator.call(CallRequest(X, 1.0))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert call.y == (1, 2) and peak < 5e6
        monkeypatch.setattr(limits, "OUTPUT_BYTES", 10**6)
        assert "more than the limit" in simulator.call(CallRequest(X, 1.0)).error


def test_a_function_survives_its_own_exceptions_crashes_and_hangs(tmp_path):
    source = (
        "import os, time\n"
        "def simulate(x, fidelity):\n"
        "    print('noise')\n"
        "    if x[0] == 1: raise ValueError('bad mesh')\n"
        "    if x[0] == 2: os.abort()\n"
        "    if x[0] == 3: time.sleep(99)\n"
        "    return x[0], [fidelity]\n"
    )
    with python(tmp_path, source, timeout=2) as simulator:
        calls = [simulator.call(CallRequest((k, 0.0), 0.5)) for k in (1.0, 2.0, 3.0, 4.0)]
    assert [call.status for call in calls] == ["failed", "failed", "timeout", "ok"]
    assert "ValueError: bad mesh\nmodel.py, line 4" in calls[0].error
    assert calls[3].y == (4, 0.5)


@pytest.mark.parametrize(
    ("source", "said"),
    [("import absent_module", "absent_module"), ("def simulat(): ...", 'Did you mean "simulat"')],
)
def test_a_function_that_cannot_load_is_a_fault_of_the_set_up(tmp_path, source, said):
    with python(tmp_path, source) as simulator, pytest.raises(SimulatorError, match=said):
        simulator.check()


STREAM = make_problem("objective cost", stream=True)
GENERATOR = (
    "import os, sys, time\n"
    "def simulate(x, top):\n"
    "    open(os.path.join(os.path.dirname(__file__), 'starts'), 'a').write(f'{os.getpid()} ')\n"
    "    for fidelity in (0.05, 0.1, 0.5, 1):\n"
    "        if fidelity == 1 and x[0] == 9: time.sleep(99)\n"
    "        if fidelity == 1 and x[0] == 8: return\n"
    "        yield fidelity, [fidelity, 10 * fidelity]\n"
    "if __name__ == '__main__':\n"
    "    for f, y in simulate([float(open(sys.argv[1]).read().split()[0])], 1):\n"
    "        print('step', f); print(f, *y, flush=True)\n"
)


@pytest.fixture(params=["function", "command"])
def streaming(request, tmp_path):
    (tmp_path / "model.py").write_text(GENERATOR)
    how = {"function": "model.py:simulate", "command": (sys.executable, "model.py", "{input}")}
    spec = Spec(tmp_path, timeout=3, **{request.param: how[request.param]})
    with closing(Simulator(spec, STREAM)) as simulator:
        yield simulator


def test_a_stream_starts_once_and_costs_are_incremental(streaming, tmp_path):
    steps = [(0.1, None), (0.5, 0.1), (1.0, 0.5)]
    calls = [streaming.call(CallRequest(X, fidelity, since=since)) for fidelity, since in steps]
    assert [(call.y[0], call.cost) for call in calls] == [(0.1, 1), (0.5, 4), (1, 5)]
    assert len((tmp_path / "starts").read_text().split()) == 1
    assert streaming.call(CallRequest(X, 1.0, since=0.5)) == calls[-1]  # as after a kill


def test_a_stream_can_hang_or_end_early(streaming):
    assert streaming.call(CallRequest((9.0, 0.0), 1.0)).status == "timeout"
    assert "early, at fidelity 0.5" in streaming.call(CallRequest((8.0, 0.0), 1.0)).error


@pytest.mark.parametrize("streaming", ["command"], indirect=True)
def test_releasing_a_stream_ends_its_process(streaming, tmp_path):
    streaming.call(CallRequest((9.0, 0.0), 0.1))
    pid = (tmp_path / "starts").read_text()
    assert not is_gone(pid)
    streaming.release((9.0, 0.0))
    assert is_gone(pid)
