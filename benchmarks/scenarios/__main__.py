"""Many scenarios: the cost, in sweeps, to close 99% of the gap, beside what a user would do.

python -m benchmarks.scenarios run [--methods ...] [--problems ...] [--seeds ...]
python -m benchmarks.scenarios report

Runs are kept in results/scenarios.jsonl. To make one again, delete its line.
"""

import argparse
import statistics
import time
from typing import Any

import numpy as np

from benchmarks.scenarios import runs
from benchmarks.scenarios.meter import Meter
from benchmarks.scenarios.methods import METHODS, OURS, PEERS
from benchmarks.stored import Store

SEEDS = (1, 2, 3)
MANY = 12  # scenarios


def ruled_out_share(meter: Meter) -> float | None:
    """Of the dear analysis's full calls: those at points where the cheap one breaks a limit.

    That is judged afterwards, by the cheap analysis in every scenario.
    """
    study = meter.study
    if len(study.analyses) == 1:
        return None
    cheap, dear = sorted(study.analyses, key=lambda name: study.analyses[name].costs[1.0])
    limits = [name for name in list(study.outputs)[1:] if study.outputs[name] == cheap]
    points = [x for x, analysis in meter.full_calls if analysis == dear]

    def is_ruled_out(x: tuple[float, ...]) -> bool:
        simulate = study.analyses[cheap].simulate
        calls = (simulate(np.array(x), 1.0, **values) for values in study.scenarios)
        return any(call[name] > 0 for call in calls for name in limits)

    verdicts = {x: is_ruled_out(x) for x in set(points)}
    return statistics.fmean(verdicts[x] for x in points)


def measured(method: str, name: str, seed: int) -> dict[str, Any]:
    began = time.process_time()
    meter = runs.run(method, name, seed)
    seconds = (time.process_time() - began - meter.simulator_seconds) / meter.calls
    return {
        "curve": meter.curve,
        "seconds_a_call": round(seconds, 3),
        "ruled_out": ruled_out_share(meter),
    }


def report(store: Store) -> None:
    leads: dict[str, float] = {}
    for name, study in runs.STUDIES.items():
        goal, costs = runs.target(study), dict[str, float]()
        print(f"{name}: {study.simulator}, {len(study.scenarios)} scenarios")
        for method in METHODS:
            own = [run for key, run in store.found.items() if key.startswith(f"{method} {name} ")]
            if own:
                each = [runs.charge(run["curve"], goal, study.budget) for run in own]
                costs[method] = statistics.geometric_mean(each)
                seconds = statistics.fmean(run["seconds_a_call"] for run in own)
                shares = [f"{run['ruled_out']:.0%}" for run in own if run["ruled_out"] is not None]
                print(f"  {method:16}{costs[method]:7.1f}  {each}  {seconds:.3f} s a call", *shares)
        if OURS in costs and costs.keys() & PEERS.keys():
            leads[name] = min(costs[peer] for peer in PEERS if peer in costs) / costs[OURS]
            print(f"  {leads[name]:.2f} times cheaper than the best peer")
    held_out = [name for name, study in runs.HELD_OUT.items() if len(study.scenarios) >= MANY]
    for title, names in (("Tuned on", runs.TUNED), (f"Held out, with {MANY} or more", held_out)):
        if ratios := [leads[name] for name in names if name in leads]:
            print(f"{title}: {statistics.geometric_mean(ratios):.2f} times cheaper")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("verb", choices=("run", "report"))
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=[OURS, *PEERS])
    parser.add_argument("--problems", nargs="+", choices=list(runs.STUDIES), default=runs.STUDIES)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    options, store = parser.parse_args(), Store("scenarios")
    for seed in options.seeds if options.verb == "run" else ():
        for name in options.problems:
            for method in options.methods:
                store.get(f"{method} {name} {seed}", measured, method, name, seed)
    report(store)


if __name__ == "__main__":
    main()
