"""The wide bench: public problems, in a half to tune on and a half to report.

    python -m benchmarks.wide quick     the small problems of the tuning half, in minutes
    python -m benchmarks.wide parts     the same, with each part of the solver switched off in turn
    python -m benchmarks.wide run       fidctl on the reporting half
    python -m benchmarks.wide peers     the peers; only what is not stored is run
    python -m benchmarks.wide report    the table, and the data profiles of the docs

A run that is stored in `results/wide.csv` is not made again, except with --again.
"""

import argparse
import math
from collections.abc import Sequence
from functools import partial
from itertools import product

from benchmarks.stored import open_store, parser_for
from benchmarks.wide import parts, report, runs
from benchmarks.wide.catalogue import Entry, entries
from benchmarks.wide.instances import MODELS, ONE_FIDELITY, applies
from fidctl.bench.methods import OURS
from fidctl.bench.results import ResultRow
from fidctl.bench.runner import Run

SEEDS = (1, 2, 3)
LARGEST_FOR_GP = 160  # calls times outputs; a peer that fits a GP to each takes minutes beyond it


def runs_of(method: str, models: Sequence[str], options: argparse.Namespace) -> list[Run]:
    quick = runs.mean_charges(row for row in runs.RESULTS.rows() if row.method not in runs.PATIENCE)
    chosen = [entry for entry in entries().values() if entry.half == options.half]
    found = []
    for seed, entry, model in product(options.seeds, chosen, models):
        if applies(entry, model) and (most := _patience(method, entry, model, quick)):
            key = runs.name_of(entry.label, model), method, seed
            found.append(Run(key, partial(runs.run, method, entry.label, model, seed, most)))
    return found


def _patience(method: str, entry: Entry, model: str, quick: runs.Means) -> float | None:
    """The cost at which a run is ended. None if it would take too long to make at all."""
    if method == "botorch-mf" and not entry.label.startswith("mf2"):  # it takes seconds a call
        return None
    if method not in runs.PATIENCE or (entry.is_global and method != "botorch-mf"):
        return math.inf
    most = math.ceil(runs.PATIENCE[method] * runs.best_peer(quick, entry.label, model))
    if method == "optuna-gp" and most * len(entry.spread) > LARGEST_FOR_GP:
        return None
    return most


def _models_of(peer: str, wanted: Sequence[str]) -> list[str]:
    """Optuna takes seconds a run, so it has the smooth truths alone."""
    if peer in runs.USE_CHEAP_MODELS:
        own: Sequence[str] = ["useful"]
    else:
        own = ["none"] if peer == "optuna-gp" else ONE_FIDELITY
    return [model for model in own if model in wanted]


def _complete(models_of: dict[str, list[str]], options: argparse.Namespace) -> None:
    """One method after another, since the quick peers' rows set the slow ones' patience."""

    def is_chosen(row: ResultRow) -> bool:
        if runs.model_of(row) not in models_of.get(row.method, ()):
            return False
        return row.seed in options.seeds and runs.entry_of(row).half == options.half

    store = open_store(runs.RESULTS, [OURS], options, is_chosen)
    for method, models in models_of.items():
        store.complete(runs_of(method, models, options))


def main() -> None:
    parser = parser_for(__doc__)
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
        _complete({OURS: args.models}, args)
    elif args.task == "peers":
        _complete({peer: _models_of(peer, args.models) for peer in args.methods}, args)
    else:
        report.show(args.half)


if __name__ == "__main__":
    main()
