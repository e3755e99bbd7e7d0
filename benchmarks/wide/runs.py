"""One method on one instance, and the stored results."""

import csv
import math
import statistics
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from benchmarks import memory
from benchmarks.wide.catalogue import entries
from benchmarks.wide.instances import ONE_FIDELITY, Instance
from fidctl.errors import SimulatorError
from fidctl.method.budget import Budget

RESULTS = Path(__file__).with_name("results")
OURS = "guided"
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
NEVER = 2.0  # budgets charged to a run that does not arrive


@dataclass(frozen=True)
class Run:
    method: str
    label: str
    model: str
    seed: int
    cost: float  # to close 99% of the gap; infinite if it did not
    allowed: float  # less than the budget if it was ended early
    budget: float
    calls: int
    seconds: float

    @property
    def charge(self) -> float:
        """A run that was ended early is charged as if its next call had arrived."""
        return min(self.cost, self.allowed if self.allowed < self.budget else NEVER * self.budget)


def run(
    method: str, label: str, model: str, seed: int, most: float = math.inf, adaptive: bool = True
) -> Run:
    instance = Instance(entries()[label], model, seed)
    problem, target = instance.problem, instance.target(SHARE_LEFT)
    allowed, began = min(most, instance.budget), time.process_time()
    budget, solver = Budget(max_cost=allowed, target=target), PEERS.get(method, OURS)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            calls = memory.search(problem, instance, solver, budget, adaptive, seed=seed).calls
    except SimulatorError:  # it has strayed where nothing works
        calls = []
    spent, cost = 0.0, math.inf
    for call in calls:
        spent += call.cost
        if call.fidelity == 1 and problem.feasible(call.y) and call.y[0] <= target:
            cost = min(cost, round(spent, 2))
    seconds = round(time.process_time() - began, 1)
    return Run(method, label, model, seed, cost, allowed, instance.budget, len(calls), seconds)


def read(paths: Iterable[Path]) -> list[Run]:
    kinds = [field.type for field in fields(Run)]
    rows = (row for path in paths for row in list(csv.reader(path.open()))[1:])
    return [Run(*(kind(cell) for kind, cell in zip(kinds, row, strict=True))) for row in rows]


def stored() -> list[Run]:
    return read(sorted(RESULTS.glob("*.csv")))


def append(path: Path, found: Run) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    header = [] if path.exists() else [[field.name for field in fields(Run)]]
    with path.open("a", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([*header, astuple(found)])


def mean_charges(runs: Iterable[Run]) -> dict[tuple[str, str], dict[str, float]]:
    """By problem and model, then by method: the geometric mean over starts."""
    groups: dict[tuple[str, str], dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for found in runs:
        groups[found.label, found.model][found.method].append(found.charge)
    return {
        key: {method: statistics.geometric_mean(costs) for method, costs in methods.items()}
        for key, methods in groups.items()
    }


def rivals(
    means: dict[tuple[str, str], dict[str, float]], label: str, model: str
) -> dict[str, float]:
    """Every method's charge on the same truth. Each may ignore a cheap model."""
    own = means.get((label, model), {})
    return own if model in ONE_FIDELITY else means.get((label, "none"), {}) | own


def best_peer(
    means: dict[tuple[str, str], dict[str, float]], label: str, model: str
) -> tuple[float, str]:
    found = rivals(means, label, model)
    return min((cost, method) for method, cost in found.items() if method in PEERS)
