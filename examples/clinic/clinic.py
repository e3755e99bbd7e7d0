"""A walk-in clinic as a discrete-event model, in SimPy: patients see a nurse, and some a doctor."""

import random
import statistics
from collections.abc import Iterator, Sequence

import simpy

ARRIVALS, REFERRED, OPEN_FOR = 10.0, 0.4, 10.0  # patients an hour, their share, hours


def simulate(x: Sequence[float], days: int, seed: int) -> dict[str, float]:
    """`x` is how many patients an hour the nurses and the doctors can see."""
    rng, stays = random.Random(seed), list[float]()

    def patient(
        clock: simpy.Environment, desks: list[simpy.Resource], work: list[float]
    ) -> Iterator[simpy.Event]:
        came = clock.now
        for desk, amount, rate in zip(desks, work, x, strict=False):
            with desk.request() as turn:
                yield turn
                yield clock.timeout(amount / rate)
        stays.append(60 * (clock.now - came))

    def door(clock: simpy.Environment) -> Iterator[simpy.Event]:
        desks = [simpy.Resource(clock), simpy.Resource(clock)]
        while clock.now < OPEN_FOR:
            # All is drawn on arrival, so one seed gives every design the same patients.
            work = [rng.expovariate(1), rng.expovariate(1)][: 1 + (rng.random() < REFERRED)]
            clock.process(patient(clock, desks, work))
            yield clock.timeout(rng.expovariate(ARRIVALS))

    for _ in range(days):
        clock = simpy.Environment()
        clock.process(door(clock))
        clock.run()
    return {"stay": statistics.fmean(stays), "days": days}
