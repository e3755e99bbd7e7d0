"""The two-stage audio amplifier that draws least power for its gain and purity, by ngspice.

The fidelity is the number of time steps in a cycle. Distortion is where a coarse step errs most.
"""

import re
import shutil
import subprocess

from fidctl.method.arrays import Array

if not shutil.which("ngspice"):
    raise ModuleNotFoundError(name="the program ngspice")

VARIABLES = [  # kilohms and microfarads
    ("upper_bias", 20, 400, 56),
    ("lower_bias", 4, 100, 12),
    ("collector", 1, 30, 3.3),
    ("feedback", 0.02, 1, 0.11),
    ("emitter", 0.1, 5, 0.68),
    ("follower", 0.3, 10, 0.68),
    ("bypass", 2, 100, 22),
    ("coupling", 0.1, 10, 2.2),
]
OUTPUTS = {
    "power": "objective",
    **dict.fromkeys(("gain", "distortion", "bass"), "constraint"),
    "capacitance": "a_priori",
    "work": "cost",
}
COSTS = {0.1: 0.35, 0.3: 0.42, 1: 1.0}
FIDELITIES = tuple(COSTS)
STEPS = {0.1: 12, 0.3: 60, 1: 400}

LEAST_GAIN, MOST_DISTORTION, LEAST_BASS, MOST_CAPACITANCE = 20.0, 1.0, 0.8, 30.0
DECK = """amplifier
vcc top 0 12
vin src 0 dc 0 ac 1 sin(0 0.05 1k)
rs src in 600
cin in b {7}u
r1 top b {0}k
r2 b 0 {1}k
q1 c b e npn
rc top c {2}k
rf e m {3}k
re m 0 {4}k
ce m 0 {6}u
q2 top c f npn
ro f 0 {5}k
cout f out 10u
rl out 0 2k
.model npn npn(is=1e-14 bf=200 vaf=80 rb=20 cje=20p cjc=8p tf=0.4n)
.control
set numdgt=10
op
print -12000*i(vcc)
ac lin 1 100 100
print mag(v(out))
tran {step} 8m 0 {step}
fourier 1k v(out)
quit
.endc
.end
"""


def simulate(x: Array, fidelity: float) -> list[float]:
    deck = DECK.format(*x, step=1e-3 / STEPS[fidelity])
    log = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True).stdout
    patterns = r"i\(vcc\) = (\S+)", r"\)\) = (\S+)", r"THD: (\S+)", r"\n 1 +1000 +(\S+)"
    power, bass, distortion, swing = (float(re.findall(p, log)[0]) for p in patterns)
    return [
        power,  # milliwatts
        1 - swing / 0.05 / LEAST_GAIN,
        distortion / MOST_DISTORTION - 1,
        1 - bass / (swing / 0.05) / LEAST_BASS,
        (x[6] + x[7]) / MOST_CAPACITANCE - 1,
        COSTS[fidelity],
    ]
