"""fidctl's processor time for a call, at 45 scenarios and 10 variables, with the record included.

python -m benchmarks.scenarios.own_time
"""

import time

import numpy as np

import fidctl
from fidctl.method.arrays import Array

VARIABLES, LIMITS, SWEEPS = 10, 6, 6
SCENARIOS = {"heat": [-1, -0.5, 0, 0.5, 1], "supply": [-1, 0, 1], "batch": [-1, 0, 1]}
_WEIGHTS = np.random.default_rng(0).uniform(0.2, 1, (LIMITS, VARIABLES))
_SWAYS = np.random.default_rng(1).normal(0, 0.1, (LIMITS, len(SCENARIOS)))


def simulate(x: Array, heat: float, supply: float, batch: float) -> list[float]:
    loads = 1 + _SWAYS @ [heat, supply, batch]
    return [x.sum() * (1 + 0.05 * supply), *(loads * (_WEIGHTS @ x**-2) - VARIABLES / 2), 1.0]


def main() -> None:
    began = time.process_time()
    result = fidctl.minimize(
        simulate,
        [3] * VARIABLES,
        bounds=[(0.3, 5)] * VARIABLES,
        scenarios=SCENARIOS,
        outputs=["objective", *["constraint"] * LIMITS, "cost"],
        max_evaluations=SWEEPS,
        progress=False,
    )
    seconds = time.process_time() - began
    print(f"{seconds / result.cost:.3f} s a call, over {result.cost:.0f} calls")


if __name__ == "__main__":
    main()
