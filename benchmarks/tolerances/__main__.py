"""A design that reaches a yield: its cost beside the peers', and whether what fidctl says is true.

python -m benchmarks.tolerances run [--methods ...] [--problems ...] [--seeds ...]
python -m benchmarks.tolerances report
python -m benchmarks.tolerances best    the best known values, by Monte Carlo on the true functions

Runs are kept in results/tolerances.jsonl. To make one again, delete its line.
"""

import argparse
import statistics
from typing import Any

from benchmarks.stored import Store
from benchmarks.tolerances import runs
from benchmarks.tolerances.peers import BUDGET, PEERS
from benchmarks.tolerances.sampling import best_design

SEEDS = (1, 2, 3)
OURS = ("fidctl", "short", "nominal")
NEVER = 2.0  # budgets charged to a run that does not arrive
_ROUNDS = 10


def _stored(store: Store, method: str, name: str) -> list[dict[str, Any]]:
    return [run for key, run in store.found.items() if key.startswith(f"{method} {name} ")]


def _report_costs(store: Store, names: list[str], each_too: bool = True) -> None:
    leads = []
    for name in names:
        costs = dict[str, float]()
        for method in (OURS[0], *PEERS):
            if own := _stored(store, method, name):
                costs[method] = statistics.geometric_mean(r["cost"] or NEVER * BUDGET for r in own)
                if each_too:
                    each = [run["cost"] and round(run["cost"], 1) for run in own]
                    print(f"  {name:14}{method:10}{costs[method]:7.1f}  {each}")
        if OURS[0] in costs and costs.keys() & set(PEERS):
            leads.append(min(costs[peer] for peer in PEERS if peer in costs) / costs[OURS[0]])
    if leads:
        print(f"  {statistics.geometric_mean(leads):.2f} times cheaper than the best peer")


def _report_claims(store: Store, names: list[str]) -> None:
    claims, intervals, predictions = list[bool](), list[bool](), [0, 0]
    for name in names:
        most = runs.MOST_EXCESS * (1 - runs.PROBLEMS[name].min_yield)
        for run in (r for kind in OURS for r in _stored(store, kind, name) if "interval" in r):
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("verb", choices=("run", "report", "best"))
    parser.add_argument("--methods", nargs="+", choices=[*OURS, *PEERS], default=[*OURS, *PEERS])
    parser.add_argument("--problems", nargs="+", choices=list(runs.PROBLEMS), default=runs.PROBLEMS)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    options, store = parser.parse_args(), Store("tolerances")
    if options.verb == "best":
        for name in options.problems:
            _print_best(name)
        return
    for seed in options.seeds if options.verb == "run" else ():
        for name in options.problems:
            for method in options.methods:
                run = runs.our_run if method in OURS else runs.peer_run
                store.get(f"{method} {name} {seed}", run, method, name, seed)
    for title, problems in (("Tuned on", runs.TUNED), ("Held out", runs.HELD_OUT)):
        print(title)
        _report_costs(store, list(problems))
        _report_claims(store, list(problems))
    print("Those chosen, together")
    _report_costs(store, list(options.problems), each_too=False)


if __name__ == "__main__":
    main()
