"""Several workers, with one call in eight taking six times longer.

python -m benchmarks.asynchrony busy | PROBLEM...
"""

import statistics
import sys
import time
import zlib
from contextlib import closing

import numpy as np

import fidctl
from benchmarks.simulated_workers import MINUTE, SLOW, SimulatedWorkers
from fidctl.bench.cases import CASES
from fidctl.bench.methods import OURS
from fidctl.bench.results import LAST
from fidctl.bench.runner import Selection
from fidctl.blackboxes.simulator import Simulator
from fidctl.method.search import SolverOptions

SEEDS, WORKERS = (1, 2, 3), (1, 4, 8)


def waiting_valley(x: np.ndarray, fidelity: float) -> list[float]:
    began = time.time()
    time.sleep(2 * (SLOW if zlib.crc32(x.tobytes()) % 8 == 0 else 1))
    return [(10 * np.diff(x**2) ** 2).sum() + (x - 1) @ (x - 1), began, time.time(), 1]


def busy() -> None:
    """Real processes and a real record, with calls of two seconds."""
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
            max_evaluations=100,
            workers=8,
            asynchronous=asynchronous,
        ).history()
        began, ended = np.unique([calls[n].to_numpy() for n in ("began", "ended")], axis=1)
        first, last = began[16], began[-1]  # the search, until its budget is spent
        share = (ended.clip(first, last) - began.clip(first, last)).sum() / (last - first) / 8
        print(f"8 workers, {'asynchronous' if asynchronous else 'in blocks'}: {share:.0%} busy")


def minutes(name: str, seed: int, workers: int) -> float:
    """A run that does not arrive is charged twice the time that it had."""
    case, options = CASES[name], SolverOptions(seed, asynchronous=workers > 1)
    campaign = Selection(case, [], range(0), case.budget).campaign(OURS, seed)
    with closing(Simulator(campaign.spec, campaign.problem)) as simulator:
        crowd = SimulatedWorkers(campaign.problem, simulator, workers, options)
        arrival = crowd.time_to(case.target(LAST), case.budget * workers**0.5)
    return min(arrival, 2 * crowd.now) / MINUTE


def sooner(names: list[str]) -> None:
    speedups = []
    for name in names:
        taken = [statistics.median(minutes(name, s, workers) for s in SEEDS) for workers in WORKERS]
        speedups.append([taken[0] / own for own in taken[1:]])
        print(name, "minutes:", np.round(taken, 1).tolist(), flush=True)
    for workers, column in zip(WORKERS[1:], np.transpose(speedups), strict=True):
        print(f"{workers} workers: {statistics.geometric_mean(column):.1f} times sooner")


if __name__ == "__main__":
    busy() if sys.argv[1:] == ["busy"] else sooner(sys.argv[1:])
