"""A post under load, as a campaign file that a test edits and runs from the command line.

The least area that keeps the stress within 1 is the load. The simulator logs each call where no
fingerprint looks.
"""

import json

from fidctl.campaign.files.template import toml_value
from support import fidctl, fidctl_json, without_noise_checks

SIMULATOR = """\
import pathlib, time
HERE = pathlib.Path(__file__).parent

def simulate(x, fidelity, load=None):
    while (HERE / ".hold").exists():
        (HERE / ".held").touch()
        time.sleep(0.02)
    load = load or float((HERE / "data" / "load.txt").read_text())
    with open(HERE / "calls.log", "a") as log:
        print(*x, fidelity, load, file=log)
    return x[0], {stress}
"""


class Post:
    def __init__(self, home):
        self.home, self.file, self.folder = home, home / "post.toml", home / "post.fidctl"
        (home / "data").mkdir()
        self.content = {
            "variables": [{"name": "area", "lower": 1, "upper": 100, "start": 70}],
            "outputs": [
                {"name": "mass", "type": "objective"},
                {"name": "stress", "type": "constraint", "upper": 1},
            ],
            "blackbox": {"function": "simulator.py:simulate"},
            "search": {"max_evaluations": 12, "scope": "local"},
        }
        self.edit().set_load(20).set_stress("load / x[0]")

    def edit(self, **keys):
        self.content |= keys
        self.file.write_text("".join(f"{k} = {toml_value(v)}\n" for k, v in self.content.items()))
        return self

    def set_load(self, load):
        (self.home / "data" / "load.txt").write_text(str(load))
        return self

    def set_stress(self, formula):
        (self.home / "simulator.py").write_text(SIMULATOR.format(stress=formula))
        return self

    def run(self, *options):
        """Return the result, with what the command said besides under `said`."""
        done = fidctl("run", self.file, "--no-prefect", "--json", *options, status=None)
        return json.loads(done.stdout) | {"said": done.stderr}

    def best(self):
        """Return the best point according to `fidctl status`."""
        return fidctl_json("status", self.folder)[-1]["best"]

    def calls(self):
        log = self.home / "calls.log"
        return without_noise_checks(
            log.read_text().splitlines() if log.exists() else [], self.folder
        )
