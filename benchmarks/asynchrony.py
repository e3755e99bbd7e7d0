"""Several workers, with one call in eight taking six times longer.

python -m benchmarks.asynchrony busy | NUMBER_OF_PROBLEMS
"""

import statistics
import sys
import time
import zlib

import numpy as np

import fidctl
from benchmarks.simulated_workers import MINUTE, SLOW, SimulatedWorkers
from benchmarks.wide.catalogue import Entry, entries
from benchmarks.wide.instances import Instance
from benchmarks.wide.runs import SHARE_LEFT
from fidctl.method.search import SolverOptions

SEEDS, WORKERS = (1, 2, 3), (1, 4, 8)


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
            max_evaluations=100,
            workers=8,
            asynchronous=asynchronous,
        ).history()
        began, ended = np.unique([calls[n].to_numpy() for n in ("began", "ended")], axis=1)
        first, last = began[16], began[-1]  # the search, until its budget is spent
        share = (ended.clip(first, last) - began.clip(first, last)).sum() / (last - first) / 8
        print(f"8 workers, {'asynchronous' if asynchronous else 'in blocks'}: {share:.0%} busy")


def minutes(entry: Entry, seed: int, workers: int) -> float:
    """A run that does not arrive is charged twice the time that it had."""
    instance = Instance(entry, "useful", seed)
    options = SolverOptions(seed, asynchronous=workers > 1)
    crowd = SimulatedWorkers(instance.problem, instance, workers, options)
    arrival = crowd.time_to(instance.target(SHARE_LEFT), instance.budget * workers**0.5)
    return min(arrival, 2 * crowd.now) / MINUTE


def sooner(count: int) -> None:
    """On the first local problems of the wide bench's reporting half with 3 to 6 variables."""
    chosen = [e for e in entries().values() if e.half == "report" and not e.is_global]
    speedups = []
    for entry in [e for e in chosen if 3 <= len(e.start) <= 6][:count]:
        taken = [
            statistics.geometric_mean(minutes(entry, seed, workers) for seed in SEEDS)
            for workers in WORKERS
        ]
        speedups.append([taken[0] / own for own in taken[1:]])
        print(entry.label, "minutes:", np.round(taken, 1).tolist(), flush=True)
    for workers, column in zip(WORKERS[1:], np.transpose(speedups), strict=True):
        print(f"{workers} workers: {statistics.geometric_mean(column):.1f} times sooner")


if __name__ == "__main__":
    busy() if sys.argv[1:] == ["busy"] else sooner(int(sys.argv[1]))
