"""Several workers, with one call in eight taking six times longer.

python -m benchmarks.asynchrony busy | PROBLEM...
"""

import statistics
import sys
import tempfile
import time
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np

import fidctl
from benchmarks.simulated_workers import MINUTE, SLOW, SimulatedWorkers
from fidctl.bench.campaigns import Selection
from fidctl.bench.case_results import LAST
from fidctl.bench.cases import CASES
from fidctl.bench.methods import OURS
from fidctl.blackboxes.simulator import Simulator
from fidctl.method.search import SolverOptions
from fidctl.storage.database import Database
from fidctl.storage.folder import Folder

SEEDS, WORKERS = (1, 2, 3), (1, 4, 8)
BUSY_WORKERS = 8
BUSY_CASES = ((4, [1.0], True), (15, [1.0], True), (15, [0.1, 1.0], True), (15, [1.0], False))


def waiting_valley(x: np.ndarray, fidelity: float) -> list[float]:
    time.sleep(2 * (SLOW if zlib.crc32(x.tobytes()) % 8 == 0 else 1))
    return [(10 * np.diff(x**2) ** 2).sum() + (x - 1) @ (x - 1), 2 - x[0] - x[1] ** 2]


def busy_share(size: int, fidelities: list[float], asynchronous: bool) -> float:
    """From the end of the samples until the budget is spent, with real processes and a record."""
    with tempfile.TemporaryDirectory() as folder:
        fidctl.minimize(
            waiting_valley,
            np.linspace(-2, 2, size),
            bounds=[(-3, 3)] * size,
            outputs=["objective", "constraint"],
            fidelities=fidelities,
            max_evaluations=100,
            max_cost=450,
            workers=BUSY_WORKERS,
            asynchronous=asynchronous,
            directory=folder,
        )
        query = "SELECT epoch(started), epoch(ended) FROM calls WHERE NOT reused ORDER BY started"
        with Database(Folder(Path(folder))) as database:
            began, ended = np.array(database.select(query)[1]).T
    first, last = began[size + len(fidelities)], began[-2]  # the very last is the check for noise
    worked = (ended.clip(first, last) - began.clip(first, last)).sum()
    return worked / (last - first) / BUSY_WORKERS


def busy() -> None:
    """Calls take two seconds. The search converges within its budget in 4 variables, not in 15."""
    for size, fidelities, asynchronous in BUSY_CASES:
        way = "asynchronous" if asynchronous else "in blocks"
        share = busy_share(size, fidelities, asynchronous)
        print(f"{size} variables, fidelities {fidelities}, {way}: {share:.0%} busy", flush=True)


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
