"""fidctl's own processor time for a call, early and late in a run, and the time to resume it.

python benchmarks/deciding.py [VARIABLES [CALLS]]

The problem has 16 constraints, which all bend and all depend on the fidelity. The time includes the
record's. The yardstick is one Cholesky factorization of the size that a model has.
"""

import sys
import tempfile
import time

import numpy as np
from common import seconds
from threadpoolctl import threadpool_limits

import fidctl

SIZE, CALLS = map(int, [*sys.argv[1:], *["30", "1000"][len(sys.argv) - 1 :]])
POWERS = np.random.default_rng(0).random((16, SIZE)) ** 4
CLOCKS: list[float] = []


def plant(x: np.ndarray, fidelity: float) -> list[float]:
    if len(CLOCKS) == CALLS:
        raise KeyboardInterrupt
    CLOCKS.append(time.process_time())
    shortfalls = 1 - np.exp(POWERS @ np.log(x) / POWERS.sum(axis=1))
    error = 0.3 * (1 - fidelity) * np.sin(np.arange(16) + x.sum())
    return [x.sum(), *(shortfalls + error), fidelity**2]


def run_until_interrupted(directory: str) -> float:
    began, outputs = time.process_time(), ["objective", *["constraint"] * 16, "cost"]
    options = {"bounds": [(0.01, 10)] * SIZE, "fidelities": [0.1, 0.3, 1], "outputs": outputs}
    try:
        fidctl.minimize(
            plant, [5] * SIZE, scope="global", max_cost=1e9, directory=directory, **options
        )
    except KeyboardInterrupt:
        return time.process_time() - began
    raise SystemExit("The run ended by itself.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary, threadpool_limits(1):
        run_until_interrupted(temporary)
        yardstick = seconds(lambda: np.linalg.cholesky(np.eye(180) + 1), 50)
        for end in sorted({CALLS // 4, CALLS // 2, CALLS}):
            each = (CLOCKS[end - 1] - CLOCKS[end - 1 - CALLS // 8]) / (CALLS // 8)
            print(f"up to call {end}: {each:.3f} s a call, {each / yardstick:.0f} yardsticks")
        print(f"resuming after {CALLS} calls: {run_until_interrupted(temporary):.1f} s")
