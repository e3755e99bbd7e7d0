"""Edits, kills and resumptions in random order keep the first two promises."""

import runpy
import shutil
import tempfile
from collections import Counter

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.campaign.watcher import Watcher, watching
from fidctl.method.budget import Slice
from support import COMMAND, Toy, kill, start, wait_for


class Listener(Watcher):
    def __init__(self):
        self.checks = 0

    def warn(self, message):
        self.checks += "as a check" in message


class Campaigning(RuleBasedStateMachine):
    """The simulator logs a call under the version of its answers, so a real edit begins anew."""

    def __init__(self):
        super().__init__()
        self.toy = Toy(tempfile.mkdtemp(), blackbox={"command": COMMAND})
        self.source = (self.toy.home / "toy_simulator.py").read_text()
        self.area, self.ledge, self.remarks, self.budget = 4, 0, 0, 3
        self.listener, self.summary = Listener(), None

    def teardown(self):
        shutil.rmtree(self.toy.home)

    def go(self, share=None):
        self.toy.edit(search={"max_evaluations": self.budget})
        campaign = load_campaign(self.toy.file)
        with watching(self.listener), open_job(campaign, self.toy.folder, share) as job:
            run_steps(job)
        self.summary = job.summary()

    @initialize(solver=st.sampled_from(["guided", "nomad"]))
    def begin(self, solver):
        self.toy.edit(search={"solver": solver})
        self.save_simulator()

    def save_simulator(self):
        ledge = f"{self.area} - a * b + 50 * (a < {self.ledge})"
        text = self.source.replace("4 - a * b", ledge).replace("{x} ", f"{self.area} {{x}} ")
        (self.toy.home / "toy_simulator.py").write_text(text + "#\n" * self.remarks)
        self.budget += 1
        self.go()

    @rule()
    def add_a_comment(self):
        self.remarks += 1
        self.save_simulator()

    @rule()
    def change_every_answer(self):
        self.area += 1
        self.save_simulator()

    @rule()
    def change_answers_but_spare_the_best_point(self):
        if self.summary.best and not self.ledge:
            self.ledge = self.summary.best.x[self.toy.content["variables"][0]["name"]] - 0.01
            self.save_simulator()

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

    @rule()
    def kill(self):
        self.budget += 2
        self.toy.edit(search={"max_evaluations": self.budget}).set_mode("sleep 600")
        started, process = self.toy.log("started.log"), start("run", self.toy.file, "--no-prefect")
        wait_for(lambda: self.toy.log("started.log") != started or process.poll() is not None)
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
    def no_call_is_repeated_but_for_announced_checks(self):
        assert sum(n - 1 for n in Counter(self.toy.log()).values()) <= self.listener.checks


TestCampaigning = Campaigning.TestCase
TestCampaigning.settings = settings(
    max_examples=4, stateful_step_count=8, suppress_health_check=list(HealthCheck)
)
