"""A design that reaches a yield: its cost beside the peers', and whether what fidctl says is true.

python -m benchmarks.tolerances run [--methods ...] [--problems ...] [--seeds ...]
python -m benchmarks.tolerances report
python -m benchmarks.tolerances best    the best known values, by Monte Carlo on the true functions

A run that is stored in `results/tolerances.csv` is not made again, except with --again.
"""

import statistics
from functools import partial
from itertools import product

from benchmarks.stored import mean_charge, open_store, parser_for, results_of
from benchmarks.tolerances import runs
from benchmarks.tolerances.peers import PEERS
from benchmarks.tolerances.sampling import best_design
from fidctl.bench.results import ResultRow, grouped
from fidctl.bench.runner import Run

SEEDS = (1, 2, 3)
OURS = ("fidctl", "short", "nominal")
_ROUNDS = 10


def _run(name: str, method: str, seed: int) -> ResultRow:
    return (runs.our_run if method in OURS else runs.peer_run)(name, method, seed)


def _report_costs(rows: list[ResultRow], names: list[str], each_too: bool = True) -> None:
    leads = []
    by_problem = grouped(rows)
    for name in names:
        costs = dict[str, float]()
        for method in (OURS[0], *PEERS):
            if own := by_problem[name][method]:
                costs[method] = mean_charge(own)
                if each_too:
                    each = [run.cost_to(run.target) for run in own]
                    print(f"  {name:14}{method:10}{costs[method]:7.1f}  {each}")
        if OURS[0] in costs and costs.keys() & set(PEERS):
            leads.append(min(costs[peer] for peer in PEERS if peer in costs) / costs[OURS[0]])
    if leads:
        print(f"  {statistics.geometric_mean(leads):.2f} times cheaper than the best peer")


def _report_claims(rows: list[ResultRow], names: list[str]) -> None:
    claims, intervals, predictions = list[bool](), list[bool](), [0, 0]
    for name in names:
        most = runs.MOST_EXCESS * (1 - runs.PROBLEMS[name].min_yield)
        for run in (row.details for row in rows if row.problem == name and row.details):
            claims += [run["failure_rate"] > most] if run["shown"] else []
            intervals.append(run["interval"][0] <= 1 - run["failure_rate"] <= run["interval"][1])
            predictions = [a + b for a, b in zip(predictions, run["predictions"], strict=True)]
    print(f"  Claims that fail by over a quarter: {sum(claims)} of {len(claims)}")
    print(f"  Yields' intervals that hold: {sum(intervals)} of {len(intervals)}")
    print(f"  Predictions' intervals that hold: {predictions[0]} of {predictions[1]}")


def _print_best(name: str) -> None:
    problem = runs.PROBLEMS[name]
    x = best_design(problem, problem.truth, problem.start(0), problem.draws // 2, _ROUNDS)
    print(f"{name}: {problem.truth(x)[0, 0]:.6g} at {x.round(4)}", end=", ")
    print(f"of which {problem.failure_rate(x):.3%} fail", flush=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("verb", choices=("run", "report", "best"))
    parser.add_argument("--methods", nargs="+", choices=[*OURS, *PEERS], default=[*OURS, *PEERS])
    parser.add_argument("--problems", nargs="+", choices=list(runs.PROBLEMS), default=runs.PROBLEMS)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    options, results = parser.parse_args(), results_of("tolerances")
    if options.verb == "best":
        for name in options.problems:
            _print_best(name)
        return
    if options.verb == "run":
        keys = list(product(options.problems, options.methods, options.seeds))
        store = open_store(results, OURS, options, lambda row: row.key in keys)
        store.complete([Run(key, partial(_run, *key)) for key in keys])
    rows = results.rows()
    for title, problems in (("Tuned on", runs.TUNED), ("Held out", runs.HELD_OUT)):
        print(title)
        _report_costs(rows, list(problems))
        _report_claims(rows, list(problems))
    print("Those chosen, together")
    _report_costs(rows, list(options.problems), each_too=False)


if __name__ == "__main__":
    main()
