"""The cheapest production line that delivers enough, soon enough, by SimPy's discrete events.

All variables are integers. The fidelity is the number of parts, whose random times are the same for
every design, so the outputs are repeatable but rough.
"""

from collections.abc import Generator
from functools import cache

import numpy as np
import simpy

from fidctl.method.arrays import Array

MINUTES = (4.0, 7.5, 5.5, 9.0)  # mean time of a part at each station
VARIABLES = [
    *((f"machines_{k}", 2, 24, start) for k, start in enumerate((8, 18, 16, 21))),
    *((f"buffer_{k}", 1, 40, 12) for k in range(3)),
]
INTEGERS = [name for name, *_ in VARIABLES]
OUTPUTS = {"price": "objective", "output": "constraint", "lead_time": "constraint", "work": "cost"}
COSTS = {0.1: 0.13, 0.4: 0.41, 1: 1.0}
FIDELITIES = tuple(COSTS)

PARTS = 1000
PRICES = np.array([31, 17, 43, 23, 2.0, 3.0, 1.5])
LEAST_OUTPUT, MOST_LEAD_TIME = 1.2, 42.0  # parts a minute, minutes


@cache
def _times() -> Array:
    draws = np.random.RandomState(11).lognormal(-0.32, 0.8, (PARTS + 400, len(MINUTES)))
    return draws * MINUTES


def simulate(x: Array, fidelity: float) -> list[float]:
    clock, count = simpy.Environment(), round(PARTS * fidelity)
    buffers = [simpy.Store(clock, capacity=int(size)) for size in x[4:]]
    raw, times, enough = iter(range(10**9)), _times(), clock.event()
    finished: list[tuple[float, float]] = []

    def machine(station: int) -> Generator[simpy.Event, tuple[int, float], None]:
        while True:
            part, began = (yield buffers[station - 1].get()) if station else (next(raw), clock.now)
            yield clock.timeout(times[part % len(times), station])
            if station < len(buffers):
                yield buffers[station].put((part, began))
            else:
                finished.append((began, clock.now))
                if len(finished) == count:
                    enough.succeed()

    for station, machines in enumerate(x[:4]):
        for _ in range(int(machines)):
            clock.process(machine(station))
    clock.run(enough)
    began, ended = np.array(finished[count // 5 : count]).T  # after the line has filled
    output = (len(ended) - 1) / (ended[-1] - ended[0])
    lead_time = (ended - began).mean()
    return [PRICES @ x, 1 - output / LEAST_OUTPUT, lead_time / MOST_LEAD_TIME - 1, COSTS[fidelity]]
