"""Many scenarios: the cost, in sweeps, to close 99% of the gap, beside what a user would do.

python -m benchmarks.scenarios run [--methods ...] [--problems ...] [--seeds ...]
python -m benchmarks.scenarios report

A run that is stored in `results/scenarios.csv` is not made again, except with --again.
"""

import statistics
import time
from functools import partial
from itertools import product

import numpy as np

from benchmarks.scenarios import runs
from benchmarks.scenarios.meter import Meter
from benchmarks.scenarios.methods import METHODS, OURS, PEERS
from benchmarks.stored import ended_at_target, mean_charge, open_store, parser_for, results_of
from fidctl.bench.results import ResultRow, grouped
from fidctl.bench.runner import Run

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


def measured(name: str, method: str, seed: int) -> ResultRow:
    study, began = runs.STUDIES[name], time.process_time()
    meter = runs.run(method, name, seed)
    seconds = (time.process_time() - began - meter.simulator_seconds) / meter.calls
    row = ResultRow(
        name,
        method,
        seed,
        study.budget,
        meter.target,
        meter.curve,
        spent=round(meter.cost, 3),
        details={"seconds_a_call": round(seconds, 3), "ruled_out": ruled_out_share(meter)},
    )
    return ended_at_target(row)


def _print_method(own: list[ResultRow]) -> None:
    each = [run.charge for run in own]
    seconds = statistics.fmean(run.details["seconds_a_call"] for run in own)
    ruled_out = [run.details["ruled_out"] for run in own]
    shares = [f"{share:.0%}" for share in ruled_out if share is not None]
    print(f"  {own[0].method:16}{mean_charge(own):7.1f}  {each}  {seconds:.3f} s a call", *shares)


def report(rows: list[ResultRow]) -> None:
    leads: dict[str, float] = {}
    by_problem = grouped(rows)
    for name, study in runs.STUDIES.items():
        print(f"{name}: {study.simulator}, {len(study.scenarios)} scenarios")
        methods = by_problem[name]
        costs = {method: mean_charge(own) for method, own in methods.items()}
        for own in methods.values():
            _print_method(own)
        if OURS in costs and costs.keys() & PEERS.keys():
            leads[name] = min(costs[peer] for peer in PEERS if peer in costs) / costs[OURS]
            print(f"  {leads[name]:.2f} times cheaper than the best peer")
    held_out = [name for name, study in runs.HELD_OUT.items() if len(study.scenarios) >= MANY]
    for title, names in (("Tuned on", runs.TUNED), (f"Held out, with {MANY} or more", held_out)):
        if ratios := [leads[name] for name in names if name in leads]:
            print(f"{title}: {statistics.geometric_mean(ratios):.2f} times cheaper")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("verb", choices=("run", "report"))
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=[OURS, *PEERS])
    parser.add_argument("--problems", nargs="+", choices=list(runs.STUDIES), default=runs.STUDIES)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    options, results = parser.parse_args(), results_of("scenarios")
    if options.verb == "run":
        keys = list(product(options.problems, options.methods, options.seeds))
        ours = [method for method in METHODS if method not in PEERS]
        store = open_store(results, ours, options, lambda row: row.key in keys)
        store.complete([Run(key, partial(measured, *key)) for key in keys])
    report(results.rows())


if __name__ == "__main__":
    main()
