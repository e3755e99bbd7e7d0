"""One method on one instance, and what the stored runs are charged."""

import math
import time
import warnings
from collections.abc import Iterable

from benchmarks import memory
from benchmarks.stored import as_shares, ended_at_target, last_gain, mean_charge, results_of
from benchmarks.wide.catalogue import Entry, entries
from benchmarks.wide.instances import ONE_FIDELITY, Instance
from fidctl.bench.methods import OURS
from fidctl.bench.results import ResultRow, grouped
from fidctl.errors import SimulatorError
from fidctl.method.budget import Budget

RESULTS = results_of("wide")
BASELINE = "baseline"  # ours in 0.3.0, commit cccd827. Its runs are stored, and never made here
PEERS = {
    "cobyqa": "fidctl.bench.peers:cobyqa",
    "cobyla": "fidctl.bench.peers:cobyla",
    "slsqp": "fidctl.bench.peers:slsqp",
    "shifted": "fidctl.bench.peers:shifted",
    "nomad": "nomad",
    "optuna-gp": "fidctl.bench.peers:optuna_gp",
    "botorch-mf": "benchmarks.wide.botorch_peer:solve",
}
USE_CHEAP_MODELS = ("shifted", "botorch-mf")
# The slow peers are ended at this many times the cost of the best quick one.
PATIENCE = {"nomad": 4.0, "optuna-gp": 1.5, "botorch-mf": 1.0}
SHARE_LEFT = 0.01

Means = dict[str, dict[str, float]]  # by a row's problem, then by method


def name_of(label: str, model: str) -> str:
    """A row's problem."""
    return f"{label} {model}"


def entry_of(row: ResultRow) -> Entry:
    return entries()[row.problem.split()[0]]


def model_of(row: ResultRow) -> str:
    return row.problem.split()[1]


def run(
    method: str, label: str, model: str, seed: int, most: float = math.inf, adaptive: bool = True
) -> ResultRow:
    instance = Instance(entries()[label], model, seed)
    problem, target = instance.problem, instance.target(SHARE_LEFT)
    budget = Budget(max_cost=min(most, instance.budget), target=target)
    solver, began = PEERS.get(method, OURS), time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            calls = memory.search(problem, instance, solver, budget, adaptive, seed=seed).calls
    except SimulatorError:  # it has strayed where nothing works
        calls = []
    curve = as_shares(last_gain(problem, calls, target), instance.entry.best, instance.gap)
    row = ResultRow(
        name_of(label, model),
        method,
        seed,
        instance.budget,
        SHARE_LEFT,
        curve,
        spent=round(sum(call.cost for call in calls), 2),
        patience=most if most < instance.budget else math.inf,
        details={"seconds": round(time.process_time() - began, 1)},
    )
    return ended_at_target(row)


def mean_charges(rows: Iterable[ResultRow]) -> Means:
    """The geometric mean over starts."""
    return {
        problem: {method: mean_charge(own) for method, own in methods.items()}
        for problem, methods in grouped(rows).items()
    }


def rivals(means: Means, label: str, model: str) -> dict[str, float]:
    """Every method's charge on the same truth. Each may ignore a cheap model."""
    own = means.get(name_of(label, model), {})
    return own if model in ONE_FIDELITY else means.get(name_of(label, "none"), {}) | own


def best_peer(means: Means, label: str, model: str) -> float:
    return min(cost for method, cost in rivals(means, label, model).items() if method in PEERS)
