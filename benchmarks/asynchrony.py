"""Asynchronous search beside blocks, with one call in eight taking six times longer.

python benchmarks/asynchrony.py busy | crowd | PROBLEM...
"""

import statistics
import sys
import time
import zlib
from contextlib import closing

import numpy as np
from simulated_workers import MINUTE, SLOW, SimulatedWorkers

import fidctl
from fidctl.bench.cases import CASES
from fidctl.bench.methods import ONE_FIDELITY, OURS
from fidctl.bench.results import LAST
from fidctl.bench.runner import Selection
from fidctl.blackboxes.simulator import Simulator
from fidctl.method.search import SolverOptions

SEEDS = (1, 2, 3)
SETTINGS = ((1, False), (4, False), (4, True), (8, False), (8, True))


def waiting_valley(x: np.ndarray, fidelity: float) -> list[float]:
    began = time.time()
    time.sleep(SLOW if zlib.crc32(x.tobytes()) % 8 == 0 else 1)
    return [(10 * np.diff(x**2) ** 2).sum() + (x - 1) @ (x - 1), began, time.time(), 1]


def busy() -> None:
    """Real processes and a real record, with calls of a second."""
    for asynchronous in (False, True):
        calls = fidctl.minimize(
            waiting_valley,
            np.linspace(-2, 2, 15),
            bounds=[(-3, 3)] * 15,
            outputs=[
                "objective",
                *({"name": n, "type": "ignore"} for n in ("began", "ended")),
                "cost",
            ],
            max_evaluations=200,
            workers=8,
            asynchronous=asynchronous,
        ).history()
        began, ended = np.unique([calls[n].to_numpy() for n in ("began", "ended")], axis=1)
        first, last = began[16], began[-1]  # the search, until its budget is spent
        share = (ended.clip(first, last) - began.clip(first, last)).sum() / (last - first) / 8
        print(f"8 workers, {'asynchronous' if asynchronous else 'in blocks'}: {share:.0%} busy")


def simulate(name: str, seed: int, workers: int, asynchronous: bool, **limits: float) -> tuple:
    case = CASES[name]
    method = ONE_FIDELITY if workers > 8 else OURS  # so that every call takes a minute or six
    campaign = Selection(case, [], range(0), case.budget).campaign(method, seed)
    options = SolverOptions(seed, asynchronous=asynchronous, restarts=workers > 8)
    with closing(Simulator(campaign.spec, campaign.problem)) as simulator:
        crowd = SimulatedWorkers(campaign.problem, simulator, workers, options)
        usual = {"target": case.target(LAST), "most_cost": case.budget * workers**0.5}
        return crowd.run(**usual | limits) / MINUTE, crowd.busy()


def sooner(names: list[str]) -> None:
    speedups = []
    for name in names:
        minutes = [
            statistics.median(simulate(name, seed, *setting)[0] for seed in SEEDS)
            for setting in SETTINGS
        ]
        speedups.append([minutes[0] / taken for taken in minutes[1:]])
        print(name, "minutes:", dict(zip(SETTINGS, np.round(minutes, 1).tolist(), strict=True)))
    for setting, column in zip(SETTINGS[1:], np.transpose(speedups), strict=True):
        print(
            f"(workers, asynchronous) {setting}: {column.prod() ** (1 / len(column)):.1f}x sooner"
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["busy"]:
        busy()
    elif sys.argv[1:] == ["crowd"]:
        share = simulate("spar-log", 1, 256, True, target=0, most_cost=2500)[1]
        print(f"256 simulated workers, asynchronous: {share:.0%} busy")
    else:
        sooner(sys.argv[1:])
