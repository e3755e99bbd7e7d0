"""The wide bench: public problems, in a half to tune on and a half to report.

    python -m benchmarks.wide quick     the small problems of the tuning half, in minutes
    python -m benchmarks.wide parts     the same, with each part of the solver switched off in turn
    python -m benchmarks.wide run       fidctl on the reporting half
    python -m benchmarks.wide peers     the peers; only what is not stored is run
    python -m benchmarks.wide report    the table, and the data profiles of the docs

A run that is stored in `results/` is not made again. After a change to the solver, delete
`results/guided.csv`.
"""

import argparse
import math
from collections.abc import Sequence

from benchmarks.wide import parts, report, runs
from benchmarks.wide.catalogue import entries
from benchmarks.wide.instances import MODELS, ONE_FIDELITY, applies

SEEDS = (1, 2, 3)
LARGEST_FOR_GP = 160  # calls times outputs; a peer that fits a GP to each takes minutes beyond it


def run_missing(method: str, half: str, models: Sequence[str], seeds: Sequence[int]) -> None:
    path = runs.RESULTS / f"{method}.csv"
    done = {(run.label, run.model, run.seed) for run in runs.stored() if run.method == method}
    quick = runs.mean_charges(run for run in runs.stored() if run.method not in runs.PATIENCE)
    chosen = [entry for entry in entries().values() if entry.half == half]
    for seed, entry, model in ((s, e, m) for s in seeds for e in chosen for m in models):
        if not applies(entry, model):
            continue
        most = math.inf
        if method == "botorch-mf":  # it takes seconds a call
            if not entry.label.startswith("mf2"):
                continue
            most = math.ceil(runs.PATIENCE[method] * runs.best_peer(quick, entry.label, model)[0])
        elif method in runs.PATIENCE and not entry.is_global:
            most = math.ceil(runs.PATIENCE[method] * runs.best_peer(quick, entry.label, model)[0])
            if method != "nomad" and most * len(entry.spread) > LARGEST_FOR_GP:
                continue
        if (entry.label, model, seed) not in done:
            runs.append(path, runs.run(method, entry.label, model, seed, most))


def _models_of(peer: str, wanted: Sequence[str]) -> list[str]:
    """Optuna takes seconds a run, so it has the smooth truths alone."""
    if peer in runs.USE_CHEAP_MODELS:
        own: Sequence[str] = ["useful"]
    else:
        own = ["none"] if peer == "optuna-gp" else ONE_FIDELITY
    return [model for model in own if model in wanted]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("task", choices=["quick", "parts", "run", "peers", "report"])
    parser.add_argument("--half", choices=["tune", "report"], default="report")
    parser.add_argument("--methods", nargs="+", choices=runs.PEERS, default=list(runs.PEERS))
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    args = parser.parse_args()
    if args.task == "quick":
        parts.quick()
    elif args.task == "parts":
        for model in (model for model in args.models if model in ("useful", "none")):
            parts.each_switched_off(model)
    elif args.task == "run":
        run_missing(runs.OURS, args.half, args.models, args.seeds)
    elif args.task == "peers":
        for method in args.methods:
            run_missing(method, args.half, _models_of(method, args.models), args.seeds)
    else:
        report.show(args.half)


if __name__ == "__main__":
    main()
