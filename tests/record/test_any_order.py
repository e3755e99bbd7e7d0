"""Runs, kills, edits and their undoing, tried points and new budgets, in random order."""

import json
import re
import runpy
import shutil
import tempfile
from collections import Counter

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from typer.testing import CliRunner

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.campaign.watcher import Watcher, watching
from fidctl.cli.commands import app
from fidctl.method.budget import Slice
from support import COMMAND, Toy, kill, start, wait_for

LOADS = "LOAD = float(sys.argv[3]) if __name__ == '__main__' else 1.0\nHERE ="


def invoked(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def command(*words):
    return invoked(*words).stdout


class Listener(Watcher):
    """It counts the repeats that are announced. The toy's log leaves out the check for noise."""

    def __init__(self):
        self.checks, self.sweep = 0, 1

    def warn(self, message):
        if "The best point is run again, as a check." in message:
            self.checks += self.sweep
        elif lacking := re.search(r"lacks (\d+) calls since the edit", message):
            self.checks += int(lacking[1])
        elif "as a check" in message and "repeats itself" not in message:
            self.checks += 1


class Campaigning(RuleBasedStateMachine):
    """The simulator logs a call under the version of its answers, so a real edit begins anew."""

    def __init__(self):
        super().__init__()
        self.toy = Toy(tempfile.mkdtemp(), blackbox={"command": [*COMMAND, "1.0"]})
        self.source = (self.toy.home / "toy_simulator.py").read_text()
        self.source = self.source.replace("HERE =", LOADS).replace("6 - a * n", "6 * LOAD - a * n")
        self.earlier = []  # the simulator before each edit that has not been undone
        self.area, self.ledge, self.remarks, self.budget = 4, 0, 0, 3
        self.listener, self.summary = Listener(), None

    def teardown(self):
        shutil.rmtree(self.toy.home)

    def repeats(self):
        return sum(n - 1 for n in Counter(self.toy.log()).values())

    def go(self, share=None):
        self.toy.edit(search={"max_evaluations": self.budget})
        campaign = load_campaign(self.toy.file)
        with watching(self.listener), open_job(campaign, self.toy.folder, share) as job:
            run_steps(job)
        self.summary = job.summary()

    @initialize(solver=st.sampled_from(["guided", "nomad"]), has_scenarios=st.booleans())
    def begin(self, solver, has_scenarios):
        self.toy.edit(search={"solver": solver})
        if has_scenarios:
            self.listener.sweep = 2
            self.toy.edit(
                scenarios=[{"load": 0.8}, {"load": 1.0}], blackbox={"command": [*COMMAND, "{load}"]}
            )
        self.save_simulator()

    def save_simulator(self):
        ledge = f"{self.area} - a * b + 50 * (a < {self.ledge})"
        text = self.source.replace("4 - a * b", ledge).replace(
            "{x} ", f"{self.area} {{LOAD}} {{x}} "
        )
        (self.toy.home / "toy_simulator.py").write_text(text + "#\n" * self.remarks)
        self.budget += 1
        self.go()

    def edit_simulator(self, **changes):
        self.earlier.append({name: getattr(self, name) for name in changes})
        vars(self).update(changes)
        self.save_simulator()

    @precondition(lambda self: self.earlier)
    @rule()
    def undo_an_edit(self):
        vars(self).update(self.earlier.pop())
        self.save_simulator()

    @rule()
    def add_a_comment(self):
        self.edit_simulator(remarks=self.remarks + 1)

    @rule()
    def change_every_answer(self):
        self.edit_simulator(area=self.area + 1)

    @rule()
    def change_answers_but_spare_the_best_point(self):
        if self.summary.best and not self.ledge:
            first = self.toy.content["variables"][0]["name"]
            self.edit_simulator(ledge=self.summary.best.x[first] - 0.01)

    @rule(name=st.sampled_from(["a", "width"]), upper=st.sampled_from([5, 8, 12]))
    def edit_a_variable(self, name, upper):
        self.toy.content["variables"][0] |= {"name": name, "upper": upper}
        self.go()

    @rule(upper=st.sampled_from([-2, 0, 1]))
    def edit_a_limit(self, upper):
        self.toy.content["outputs"][3]["upper"] = upper
        self.go()

    @rule(workers=st.integers(1, 3), cost=st.sampled_from([None, 1.0]))
    def go_on(self, workers, cost):
        self.budget += 3
        self.toy.edit(search={"workers": workers})
        self.go(Slice(cost))

    @rule(b=st.sampled_from([1.5, 2.5]), takes_it_in=st.booleans())
    def try_a_point(self, b, takes_it_in):
        for line in invoked("try", self.toy.file, "--set", f"b={b}").stderr.splitlines():
            self.listener.warn(line)
        if takes_it_in:
            self.go()

    @rule(sets_a_budget=st.booleans())
    def kill(self, sets_a_budget):
        self.budget += 2
        self.toy.edit(search={"max_evaluations": self.budget}).set_mode("sleep 600")
        started, process = self.toy.log("started.log"), start("run", self.toy.file, "--no-prefect")
        wait_for(lambda: self.toy.log("started.log") != started or process.poll() is not None)
        if sets_a_budget and process.poll() is None:
            self.budget += 1
            command("budget", self.toy.folder, "--max-evaluations", self.budget)
        kill(process)
        self.toy.set_mode("")
        self.go()

    @invariant()
    def the_best_point_is_feasible_when_asked_afresh(self):
        if self.summary and (best := self.summary.best):
            outputs = runpy.run_path(self.toy.home / "toy_simulator.py")["outputs"]
            mass, fits, area, stress, _ = outputs(list(best.x.values()), 1.0)
            assert mass == self.summary.objective and max(fits, area) <= 0
            assert stress <= self.toy.content["outputs"][3].get("upper", 0)

    @invariant()
    def every_command_names_the_same_best_point(self):
        if not self.summary:
            return
        folder, run, best = self.toy.folder, self.summary.run.id, self.summary.best
        (status,) = (
            s for s in json.loads(command("status", folder, "--json")) if s["run_id"] == run
        )
        assert status["best"] == json.loads(json.dumps(self.summary.as_json()["best"]))
        front = self.toy.sql(f"SELECT x.b, y.mass FROM front WHERE run_id = '{run}'")
        assert front == ([(best.x["b"], self.summary.objective)] if best else [])
        command("report", folder, "--output", page := self.toy.home / "report.html")
        assert not best or f"{self.summary.objective:.6g}" in page.read_text()

    @invariant()
    def no_call_is_repeated_but_for_announced_checks(self):
        assert self.repeats() <= self.listener.checks


TestCampaigning = Campaigning.TestCase
TestCampaigning.settings = settings(
    max_examples=6, stateful_step_count=8, suppress_health_check=list(HealthCheck)
)
