"""Helpers that several test files share."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.files.template import toml_value
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.loading import load_object
from fidctl.method.budget import Budget
from fidctl.method.calls import Call, Status
from fidctl.method.controller import Controller
from fidctl.method.problem import Output, Problem, Variable
from fidctl.method.record import Record
from fidctl.method.search import OpeningPoints, SolverOptions, run_search
from fidctl.registry import SOLVERS
from fidctl.storage.database import Database
from fidctl.storage.folder import Folder

ROOT = Path(__file__).parent.parent
FIDCTL = str(Path(sys.executable).with_name("fidctl"))
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
CHROMIUM_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
COMMAND = [sys.executable, "-IS", "toy_simulator.py", "{input}", "{fidelity}"]


class Toy:
    """A campaign around toy_simulator.py, in a folder of its own."""

    def __init__(self, home, **sections):
        self.home = Path(home)
        self.home.mkdir(parents=True, exist_ok=True)
        self.file, self.folder = self.home / "toy.toml", self.home / "toy.fidctl"
        shutil.copy(ROOT / "tests" / "toy_simulator.py", self.home)
        self.content = {
            "variables": [
                {"name": "a", "lower": 0.5, "upper": 8, "start": 4},
                {"name": "b", "lower": 0.5, "upper": 8, "start": 3},
                {"name": "n", "lower": 1, "start": 4, "type": "integer"},
            ],
            "outputs": [
                {"name": "mass", "type": "objective"},
                {"name": "fits", "type": "a_priori"},
                {"name": "area", "type": "constraint"},
                {"name": "stress", "type": "constraint"},
                {"name": "work", "type": "cost"},
            ],
            "blackbox": {"function": "toy_simulator.py:simulate", "fidelities": [0.1, 0.5, 1]},
            "search": {"max_evaluations": 25},
        }
        self.edit(**sections)

    def edit(self, **sections):
        """Merge keys into the file's sections; None removes a key."""
        for name, value in sections.items():
            if isinstance(value, dict):
                value = self.content.get(name, {}) | value
                value = {key: inner for key, inner in value.items() if inner is not None}
                if "command" in value:
                    value.pop("function", None)
            self.content[name] = value
        lists = {k: v for k, v in self.content.items() if isinstance(v, list)}
        lines = [f"{name} = {toml_value(value)}" for name, value in lists.items()]
        for name, table in self.content.items():
            if name not in lists:
                lines += [f"[{name}]", *(f"{k} = {toml_value(v)}" for k, v in table.items())]
        self.file.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return self

    def set_mode(self, text):
        """Atomically, since a call may be reading it."""
        (self.home / ".mode.tmp").write_text(text or "fine")
        (self.home / ".mode.tmp").replace(self.home / ".mode")

    def log(self, name="calls.log"):
        path = self.home / name
        lines = path.read_text().splitlines() if path.exists() else []
        return without_noise_checks(lines, self.folder) if name == "calls.log" else lines

    def run(self, share=None, **overrides):
        with open_job(load_campaign(self.file, **overrides), self.folder, share) as job:
            run_steps(job)
        return job.summary()

    def sql(self, query):
        return sql(self.folder, query)

    def history(self):
        return history(self.folder)


def without_noise_checks(calls, folder):
    """Each check for noise that the folder records excuses one repeated call: the last."""
    calls, metas = list(calls), Path(folder).glob("checks/*/meta.json")
    for _ in range(sum(json.loads(p.read_text()).get("differences") is not None for p in metas)):
        repeated = [k for k, call in enumerate(calls) if call in calls[:k]]
        calls = [call for k, call in enumerate(calls) if k not in repeated[-1:]]
    return calls


def sql(folder, query):
    with Database(Folder(folder)) as database:
        database.require_whole()
        return database.select(query)[1]


def history(folder):
    """Every row of the record, without the ids that name the simulator's command."""
    return [
        sql(folder, "SELECT * EXCLUDE (sample_id) FROM samples ORDER BY point, fidelity"),
        sql(folder, "SELECT * EXCLUDE (run_id) FROM sub_evaluations ORDER BY step, rung"),
        sql(folder, "SELECT * EXCLUDE (run_id) FROM evaluations ORDER BY step"),
    ]


def require(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"{' and '.join(missing)} is not on PATH")


def unpack(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("the release is not in this checkout's git history")
    folder.mkdir()
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)


def fidctl(*arguments, status=0, **options):
    result = subprocess.run(
        [FIDCTL, *map(str, arguments)], capture_output=True, text=True, timeout=280, **options
    )
    assert status in (None, result.returncode), result.stdout + result.stderr
    assert "Traceback" not in result.stderr
    return result


def fidctl_json(*arguments, **options):
    return json.loads(fidctl(*arguments, "--json", **options).stdout)


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([FIDCTL, *map(str, arguments)], **pipes | options)


def wait_for(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def kill(process):
    """SIGKILL, and wait until the calls that were in flight have ended too.

    They outlive fidctl for a moment, in which they can still log, or finish if they are released.
    The reaper is among the children and ends last, so this covers a call that has only just begun.
    """
    try:
        children = psutil.Process(process.pid).children(recursive=True)
    except psutil.NoSuchProcess:
        children = []
    process.kill()
    process.communicate()
    wait_for(lambda: all(is_gone(child.pid) for child in children))


def make_problem(roles="objective constraint", fidelities=(0.1, 0.5, 1.0), variables=None, **rest):
    variables = variables or (Variable("a", -5, 5, 3), Variable("b", -5, 5, 3))
    outputs = tuple(Output(f"y{j}", role) for j, role in enumerate(roles.split()))
    return Problem(tuple(variables), outputs, tuple(fidelities), **rest)


class Formula:
    """A blackbox in memory. `function(x, fidelity)` gives the outputs, or None to fail."""

    def __init__(self, problem, function, cost=lambda x, fidelity: fidelity**2):
        self.problem, self.function, self.cost, self.calls = problem, function, cost, []

    def call(self, request):
        x, fidelity = request.x, request.fidelity
        self.calls.append((x, fidelity))
        y, cost = self.function(x, fidelity), self.cost(x, fidelity)
        nothing = (None,) * len(self.problem.outputs)
        if request.cap is not None and cost > request.cap:
            return Call(x, fidelity, Status.CAPPED, request.cap, nothing, "capped")
        if y is None:
            return Call(x, fidelity, Status.FAILED, cost, nothing, "failed")
        return Call(x, fidelity, Status.OK, cost, tuple(y))

    def release(self, x):
        pass

    def close(self):
        pass


def controller_for(policy, blackbox, **options):
    return Controller(policy, blackbox, Record(), Budget(), **options)


def search_in_memory(make_policy, blackbox, solver, budget, **options):
    """The controller as it is at the end of a search."""
    record, made = Record(), []

    def make():
        made.append(Controller(make_policy(), blackbox, record, budget))
        return made[-1]

    solve = load_object(SOLVERS[solver].solve, ROOT) if isinstance(solver, str) else solver
    run_search(
        make,
        record,
        solve,
        SolverOptions(**options),
        OpeningPoints([blackbox.problem.start]),
        print,
    )
    return made[-1]
