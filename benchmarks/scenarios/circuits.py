"""On ngspice: an amplifier with a cheap analysis and a dear one, and a filter's worst corner."""

import re
import subprocess

from benchmarks.scenarios.study import Program, Study, combinations
from fidctl.method.arrays import Array
from fidctl.problems.external import amplifier

_NETLIST = amplifier.DECK.partition(".control")[0]
_LEAST_GAIN, _MOST_DISTORTION, _LEAST_BASS = 15.0, 1.0, 0.8

_LADDER = """ladder
vin src 0 dc 0 ac 2
rs src a 50
c1 a 0 {c1}p
l2 a m {l2}n
r2 m b {r2}
c3 b 0 {c3}p
l4 b n {l4}n
r4 n out {r4}
c5 out 0 {c5}p
rl out 0 {ohms}
"""
_RADIANS_BY_NANOHENRY = 0.0628  # at 10 MHz, where the coils' quality is stated
_LEAST_REJECTION = 28.0  # decibels, at 20 MHz


def _run(netlist: str, commands: str, *patterns: str) -> list[float]:
    deck = f"{netlist}.control\nset numdgt=10\n{commands}\nquit\n.endc\n.end\n"
    log = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True).stdout
    return [float(re.findall(pattern, log)[0]) for pattern in patterns]


def _amplifier(x: Array, celsius: float, volts: float, beta: float) -> str:
    netlist = _NETLIST.format(*x).replace("top 0 12", f"top 0 {volts}")
    return netlist.replace("bf=200", f"bf={beta}") + f".temp {celsius}\n"


def small_signal(
    x: Array, fidelity: float, celsius: float, volts: float, beta: float
) -> dict[str, float]:
    commands = "op\nprint i(vcc)\nac lin 10 100 1k\nprint mag(v(out))[0]\nprint mag(v(out))[9]"
    patterns = r"i\(vcc\) = (\S+)", r"\[0\] = (\S+)", r"\[9\] = (\S+)"
    current, bass, gain = _run(_amplifier(x, celsius, volts, beta), commands, *patterns)
    return {
        "power": -1e3 * volts * current,
        "gain": 1 - gain / _LEAST_GAIN,
        "bass": 1 - bass / gain / _LEAST_BASS,
    }


def distortion(
    x: Array, fidelity: float, celsius: float, volts: float, beta: float
) -> dict[str, float]:
    commands = "tran 8u 6m 0 8u\nfourier 1k v(out)"
    (percent,) = _run(_amplifier(x, celsius, volts, beta), commands, r"THD: (\S+)")
    return {"distortion": percent / _MOST_DISTORTION - 1}


def ladder(
    x: Array, fidelity: float, coils: float, capacitors: float, **rest: float
) -> dict[str, float]:
    c1, l2, c3, l4, c5 = x * [capacitors, coils, capacitors, coils, capacitors]
    r2, r4 = (henries * _RADIANS_BY_NANOHENRY / rest["quality"] for henries in (l2, l4))
    values = {"c1": c1, "l2": l2, "c3": c3, "l4": l4, "c5": c5, "r2": r2, "r4": r4}
    commands = (
        "ac lin 40 0.5meg 20meg\nlet loss = -db(v(out))\n"
        "let worst = vecmax(loss[0,19])\nprint worst\nprint loss[39]"
    )
    netlist = _LADDER.format(**values, ohms=rest["ohms"])
    loss, rejection = _run(netlist, commands, r"worst = (\S+)", r"\[39\] = (\S+)")
    return {"loss": loss, "rejection": 1 - rejection / _LEAST_REJECTION}


PREAMP = Study(
    "ngspice",
    [tuple(limits) for _, *limits in amplifier.VARIABLES],
    combinations(celsius=(27, -10, 70), volts=(11, 13), beta=(150, 300)),
    {"power": "ac", "gain": "ac", "bass": "ac", "distortion": "thd"},
    {"ac": Program(small_signal, {1.0: 0.1}), "thd": Program(distortion)},
    best_known=12.3432,
    by_ratios=True,
)
FILTER = Study(
    "ngspice",
    [(100, 1200, 450), (300, 2500, 1400), (100, 1200, 700), (300, 2500, 1400), (100, 1200, 450)],
    combinations(coils=(0.96, 1.04), capacitors=(0.97, 1.03), ohms=(45, 50, 56), quality=(40, 80)),
    dict.fromkeys(("loss", "rejection"), "ac"),
    {"ac": Program(ladder)},
    best_known=1.03421,
    by_ratios=True,
)
