"""fidctl's own time and memory for a job, and for one of ten times the size.

python -m benchmarks.growth
"""

import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import fidctl
from benchmarks.scenarios import own_time

BOX = [(0.3, 5)] * own_time.VARIABLES
START = [3] * own_time.VARIABLES
OUTPUTS = ["objective", *["constraint"] * own_time.LIMITS, "cost"]
SWEEPS = 3


def at_random(search: fidctl.Search) -> None:
    rng = np.random.default_rng(search.seed)
    while True:
        search.evaluate([tuple(rng.uniform(*BOX[0], len(BOX)).tolist())])


def with_calls(count: int) -> None:
    """Make and record so many calls, with a solver that takes no time."""
    fidctl.minimize(
        lambda x: own_time.simulate(x, 0, 0, 0),
        START,
        bounds=BOX,
        outputs=OUTPUTS,
        solver=f"{__file__}:at_random",
        policy="none",
        max_evaluations=count,
        progress=False,
    )


def with_scenarios(count: int) -> None:
    """Run the default solver for a few sweeps' worth of calls."""
    values = np.random.default_rng(0).uniform(-1, 1, (count, len(own_time.SCENARIOS)))
    fidctl.minimize(
        own_time.simulate,
        START,
        bounds=BOX,
        outputs=OUTPUTS,
        scenarios=[dict(zip(own_time.SCENARIOS, row, strict=True)) for row in values.tolist()],
        max_evaluations=SWEEPS,
        progress=False,
    )


def _measured(job: Callable[[int], None], size: int) -> tuple[float, float]:
    """Return the processor time in seconds, and the process's peak memory in MB."""
    began = time.process_time()
    job(size)
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    for job, size, unit in ((with_calls, 10_000, "calls"), (with_scenarios, 1_000, "scenarios")):
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            tenth, whole = (pool.submit(_measured, job, n).result() for n in (size // 10, size))
        print(
            f"{size:,} {unit}: {whole[0]:.0f} s and {whole[1]:.0f} MB, which is "
            f"{whole[0] / tenth[0]:.1f} times the time and {whole[1] / tenth[1]:.1f} times the "
            "memory of a tenth as many",
            flush=True,
        )


if __name__ == "__main__":
    main()
