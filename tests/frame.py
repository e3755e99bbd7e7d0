"""A problem with scenarios whose answer is known, as functions and as programs.

The least a + b with a b >= load is 2 sqrt(load). The limit of `sway` is mild while a is large, as
it is at the start, but binds at the end in the scenario with most wind: a >= wind.
"""

import sys

import numpy as np

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.files.template import toml_value
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from support import sql

SCENARIOS = [
    {"name": "calm", "load": 1.0, "wind": 0.5},
    {"name": "snow", "load": 4.0, "wind": 1.0},
    {"name": "gale", "load": 1.5, "wind": 2.5},
    {"name": "rain", "load": 2.0, "wind": 0.8},
    {"name": "dust", "load": 1.2, "wind": 1.2},
    {"name": "mist", "load": 0.8, "wind": 0.6},
]
LEAST_MASS = 2.5 + 4 / 2.5
BOX = {"x0": [6, 5], "bounds": [(0.5, 8)] * 2}
OUTPUTS = [
    {"name": "mass", "type": "objective"},
    {"name": "stress", "type": "constraint", "upper": 1},
    {"name": "sway", "type": "constraint", "upper": 1},
    {"name": "work", "type": "cost"},
]


class Logged:
    """It notes each call where no fingerprint looks, since a log is no edit of the simulator."""

    calls = []

    @classmethod
    def fresh(cls):
        cls.calls.clear()
        return cls.calls


def simulate(x, fidelity, load, wind, scenario):
    Logged.calls.append((*x, fidelity, scenario))
    error = (1 - fidelity) * 0.1
    return x.sum(), load / x.prod() * (1 - error), wind / x[0] + error / 5, fidelity


def holds(x, scenarios=SCENARIOS):
    return all(s["load"] <= np.prod(x) * (1 + 1e-15) and s["wind"] <= x[0] for s in scenarios)


STRENGTH = """\
import pathlib, sys, time
here, (a, b, load), name = pathlib.Path(__file__).parent, map(float, sys.argv[1:4]), sys.argv[4]
with open(here / "calls.log", "a") as log:
    print("strength", a, b, name, file=log)
while (here / ".hold").exists() and len((here / "calls.log").read_text().splitlines()) > 30:
    (here / ".held").touch()
    time.sleep(0.02)
print(a + b, load / (a * b), 1)
"""
SWAY = """\
import pathlib, sys
here, (a, wind) = pathlib.Path(__file__).parent, map(float, sys.argv[1:3])
with open(here / "calls.log", "a") as log:
    print("sway", a, sys.argv[3], wind, file=log)
print(wind / a, 10)
"""


class Frame:
    """The same as a campaign file, with a cheap analysis and a dear one."""

    def __init__(self, home):
        self.home, self.file = home, home / "frame.toml"
        self.folder = home / "frame.fidctl"
        (home / "strength.py").write_text(STRENGTH)
        (home / "sway.py").write_text(SWAY)
        python = [sys.executable, "-IS"]
        self.content = {
            "variables": [
                {"name": name, "lower": 0.5, "upper": 8, "start": start}
                for name, start in (("a", 6), ("b", 5))
            ],
            "scenarios": SCENARIOS,
            "outputs": [
                *(output | {"analysis": "strength"} for output in OUTPUTS[:2]),
                OUTPUTS[2] | {"analysis": "sway"},
                OUTPUTS[3],
            ],
            "analyses": {
                "strength": {
                    "command": [*python, "strength.py", "{a}", "{b}", "{load}", "{scenario}"]
                },
                "sway": {"command": [*python, "sway.py", "{a}", "{wind}", "{b}"]},
            },
            "search": {"max_evaluations": 8, "scope": "local"},
        }
        self.edit()

    def edit(self, **keys):
        self.content |= keys
        self.file.write_text("".join(f"{k} = {toml_value(v)}\n" for k, v in self.content.items()))
        return self

    def run(self, **overrides):
        with open_job(load_campaign(self.file, **overrides), self.folder) as job:
            run_steps(job)
        return job.summary()

    def log(self, analysis=""):
        path = self.home / "calls.log"
        lines = path.read_text().splitlines() if path.exists() else []
        return [line for line in lines if line.startswith(analysis)]

    def repeats(self):
        """Beyond those that the record calls checks for noise."""
        checks = sql(self.folder, "FROM set_aside WHERE reason = 'check for noise'")
        return len(self.log()) - len(set(self.log())) - len(checks)
