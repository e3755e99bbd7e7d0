"""A problem whose yield is known in closed form, as a function and as a program.

The least a + 2 b with a >= 3 and b >= 2. Each limit has a scatter of its own, so the yield is a
product of two normal chances.
"""

import sys

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri

import fidctl
from support import Toy

SIGMAS = np.array([0.2, 0.1])
VARIABLES = [
    {"name": "a", "lower": 1, "upper": 9, "start": 6, "scatter": 0.2, "unit": "mm"},
    {"name": "b", "lower": 1, "upper": 9, "start": 5, "scatter": 0.1, "unit": "mm"},
]
PLAIN = [{key: v[key] for key in v if key != "scatter"} for v in VARIABLES]
OUTPUTS = [
    {"name": "mass", "type": "objective", "unit": "kg"},
    {"name": "stress", "type": "constraint", "upper": 100, "unit": "MPa"},
    {"name": "sag", "type": "constraint", "upper": 1},
    {"name": "work", "type": "cost"},
]
PROGRAM = """\
import pathlib, sys, time
here, (a, b) = pathlib.Path(__file__).parent, map(float, sys.argv[1:3])
with open(here / "calls.log", "a") as log:
    print(a, b, file=log)
gate = here / "gate.log"
while gate.exists() and len((here / "calls.log").read_text().splitlines()) == int(gate.read_text()):
    (here / "held.log").touch()
    time.sleep(0.02)
if (here / "broken.log").exists():
    sys.exit("no licence")
print(a + 2 * b, 300 / a, 4 / b**2, 1)
"""


def simulate(x, fidelity=1):
    a, b = x[:2]
    error = 1 - fidelity
    return a + 2 * b, 300 / a * (1 + error / 20), 4 / b**2 - error / 30, fidelity


def true_yield(x):
    return float(ndtr((np.array(x[:2]) - [3, 2]) / SIGMAS).prod())


def least_mass(wanted):
    def mass(first):
        return 7 + SIGMAS @ [ndtri(first), 2 * ndtri(wanted / first)]

    return minimize_scalar(mass, bounds=(wanted, 1), options={"xatol": 1e-10}).fun


def minimize(function=simulate, **options):
    stated = {"variables": VARIABLES, "outputs": OUTPUTS, "scope": "local", "max_evaluations": 60}
    return fidctl.minimize(function, **stated | options)


class Plate(Toy):
    def __init__(self, home, **sections):
        super().__init__(home, variables=VARIABLES, outputs=OUTPUTS)
        (self.home / "plate.py").write_text(PROGRAM)
        command = [sys.executable, "-IS", "plate.py", "{a}", "{b}"]
        self.edit(blackbox={"command": command, "fidelities": [1]}, search={"scope": "local"})
        self.edit(**sections)

    def hold_call(self, number):
        """That call waits, once it has begun, until `release`."""
        (self.home / "gate.log").write_text(str(number))

    def is_held(self):
        return (self.home / "held.log").exists()

    def release(self):
        (self.home / "gate.tmp").write_text("0")
        (self.home / "gate.tmp").replace(self.home / "gate.log")

    def without_scatter(self):
        return self.edit(variables=PLAIN)
