"""`fidctl predict` on a folder of 2,000 calls, with 10 variables and 8 constraints.

python benchmarks/predicting.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import run, seconds

from fidctl.campaign.files.template import toml_value

PROGRAM = str(Path(sys.executable).with_name("fidctl"))
CALLS, VARIABLES, LIMITS = 2000, 10, 8
SIMULATOR = f"""\
import numpy as np

WEIGHTS = np.random.default_rng(0).uniform(0.2, 1, ({LIMITS}, {VARIABLES}))


def simulate(x, fidelity):
    return [x.sum(), *(WEIGHTS @ x**-2 - 2), 1]
"""


def campaign_in(home: Path) -> Path:
    names = [f"x{i}" for i in range(VARIABLES)]
    points = np.random.default_rng(0).uniform(1, 5, (CALLS, VARIABLES))
    np.savetxt(home / "points.csv", points, delimiter=",", header=",".join(names), comments="")
    (home / "model.py").write_text(SIMULATOR)
    roles = ["objective", *["constraint"] * LIMITS, "cost"]
    content = {
        "variables": [{"name": name, "lower": 1, "upper": 5} for name in names],
        "outputs": [{"name": f"y{j}", "type": role} for j, role in enumerate(roles)],
        "blackbox": {"function": "model.py:simulate"},
        "control": {"policy": "none"},
        "search": {"solver": "points", "points": "points.csv"},
    }
    file = home / "a.toml"
    file.write_text("".join(f"{key} = {toml_value(value)}\n" for key, value in content.items()))
    return file


def timed(*words: object) -> float:
    command = [PROGRAM, *map(str, words)]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True), 3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        run(file := campaign_in(Path(temporary)))
        predict = timed("predict", file, "--set", "x0=3")
        status = timed("status", file.with_suffix(".fidctl"))
        print(f"fidctl predict: {predict:.1f} s, {predict / status:.1f} times fidctl status")
