"""Fronts: the cost to the hypervolume that the best peer ends with.

python -m benchmarks.fronts [tune|report|PROBLEM...] [--again]

The problems are pymoo's constrained ones, and bundled simulators with one limit freed. The cheap
model of pymoo's is made as the wide bench's smooth one is. BoTorch gets one start, and few
problems.
"""

import math
import statistics
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import memory
from benchmarks.stored import Store, ended_at_target, open_store, parser_for, results_of
from benchmarks.wide.catalogue import draw
from fidctl import problems
from fidctl.bench.methods import ONE_FIDELITY, OURS
from fidctl.bench.results import NEVER, ResultRow, grouped
from fidctl.bench.runner import Run
from fidctl.loading import load_object
from fidctl.method import pareto
from fidctl.method.arrays import Array
from fidctl.method.budget import Budget
from fidctl.method.problem import Output, Problem

HALVES = {
    "tune": ("bnh", "truss2d", "osy"),
    "report": ("srn", "tnk", "welded_beam", "carside", "bracket", "cracker"),
}
WITH_BOTORCH = ("srn",)
OUR_METHODS = (ONE_FIDELITY, OURS)
SEEDS = (1, 2, 3)
OVERRUN = 1.5  # times a peer's calls, that fidctl may spend to match its front


@dataclass(frozen=True)
class Case:
    name: str
    outputs: Callable[[Array, float], Array]  # the objectives, then constraints <= 0
    lower: Array
    upper: Array
    aims: int
    prices: tuple[float, ...]  # of the cheap levels
    centre: Array | None = None  # of the starts; without one, they are anywhere

    @property
    def budget(self) -> int:
        return min(12 * (len(self.lower) + 1), 50)

    def start(self, seed: int) -> Array:
        u = np.random.default_rng([seed, draw(self.name, "seed")]).uniform(0, 1, len(self.lower))
        anywhere = self.lower + (0.1 + 0.8 * u) * (self.upper - self.lower)
        return anywhere if self.centre is None else 0.9 * self.centre + 0.1 * anywhere


def from_pymoo(name: str) -> Case:
    from pymoo.problems import get_problem

    p, rng = get_problem(name), np.random.default_rng(draw(name, "errors"))

    def truth(x: Array) -> Array:
        return np.concatenate(p.evaluate(x, return_values_of=["F", "G"]))

    drawn = np.array([truth(x) for x in rng.uniform(p.xl, p.xu, (200, p.n_var))])
    low, middle, high = np.quantile(drawn, [0.25, 0.5, 0.75], axis=0)
    shift = rng.uniform(-0.02, 0.02, p.n_var) * (p.xu - p.xl)
    stretch = rng.uniform(-0.1, 0.1, len(low))
    offset = rng.normal(0, 0.05, len(low)) * (high - low)

    def outputs(x: Array, price: float) -> Array:
        y = truth(x if price == 1 else np.clip(x + shift, p.xl, p.xu))
        return np.nan_to_num(
            y if price == 1 else y + stretch * (y - middle) + offset, nan=1e9, posinf=1e9
        )

    return Case(name, outputs, p.xl, p.xu, p.n_obj, (0.1,))


def with_a_limit_freed(name: str) -> Case:
    """The first constraint becomes the second objective."""
    raw = problems.builtin(name)
    simulate = load_object(raw["blackbox"]["function"], Path())
    levels = raw["blackbox"]["fidelities"]
    lower, upper, start = np.array(
        [[v[k] for k in ("lower", "upper", "start")] for v in raw["variables"]], float
    ).T
    by_price = {simulate(start, level)[-1]: level for level in levels}

    def outputs(x: Array, price: float) -> Array:
        return np.array(simulate(x, by_price[price])[:-1], dtype=float)

    return Case(name, outputs, lower, upper, 2, tuple(by_price)[:-1], start)


def nsga2(case: Case, call: Callable[[Array], Array], seed: int) -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    count = len(call(case.start(seed))) - case.aims

    class Wrapped(ElementwiseProblem):
        def _evaluate(self, x: Array, out: dict[str, Array]) -> None:
            out["F"], out["G"] = np.split(call(x), [case.aims])

    wrapped = Wrapped(
        n_var=len(case.lower), n_obj=case.aims, n_ieq_constr=count, xl=case.lower, xu=case.upper
    )
    minimize(wrapped, NSGA2(pop_size=10), ("n_eval", 10**6), seed=seed)


def optuna_gp(case: Case, call: Callable[[Array], Array], seed: int) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * case.aims)
    study.enqueue_trial({str(i): value for i, value in enumerate(case.start(seed))})
    while True:
        trial, sides = study.ask(), enumerate(zip(case.lower, case.upper, strict=True))
        y = call(np.array([trial.suggest_float(str(i), *side) for i, side in sides]))
        for j, value in enumerate(y[case.aims :]):
            trial.set_constraint(str(j), float(value))
        study.tell(trial, y[: case.aims].tolist())


def botorch_nehvi(case: Case, call: Callable[[Array], Array], seed: int) -> None:
    import torch
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    n, span = len(case.lower), case.upper - case.lower
    u = np.vstack(
        [(case.start(seed) - case.lower) / span, np.random.default_rng(seed).random((2 * n + 1, n))]
    )
    y = np.array([call(case.lower + row * span) for row in u])
    while True:
        model = SingleTaskGP(torch.tensor(u), torch.tensor(-y))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        held = y[(y[:, case.aims :] <= 0).all(axis=1), : case.aims]
        front = held[pareto.undominated(held)] if len(held) > 2 else y[:, : case.aims]
        acquisition = qLogNoisyExpectedHypervolumeImprovement(
            model,
            (-front.max(axis=0) - 0.2 * np.ptp(front, axis=0)).tolist(),
            torch.tensor(u),
            objective=IdentityMCMultiOutputObjective(list(range(case.aims))),
            constraints=[lambda z, j=j: -z[..., j] for j in range(case.aims, y.shape[1])],
            prune_baseline=True,
        )
        unit = torch.tensor([[0.0] * n, [1.0] * n], dtype=torch.double)
        new = optimize_acqf(acquisition, unit, 1, 3, 128, {"maxiter": 50})[0].numpy()
        u, y = np.vstack([u, new]), np.vstack([y, call(case.lower + new[0] * span)])


def peer(method: Callable[..., None], case: Case, seed: int) -> ResultRow:
    """With the objectives of its front, once its calls are spent. Those set fidctl's target."""
    made: list[Array] = []

    def call(x: Array) -> Array:
        if len(made) >= case.budget:
            raise TimeoutError
        made.append(case.outputs(x, 1.0))
        return made[-1]

    with suppress(TimeoutError):
        method(case, call, seed)
    held = np.reshape(
        [y[: case.aims] for y in made if (y[case.aims :] <= 0).all()], (-1, case.aims)
    )
    front = [[float(f"{v:.6g}") for v in row] for row in held[pareto.undominated(held)]]
    key = case.name, method.__name__, seed
    return ResultRow(*key, OVERRUN * case.budget, math.nan, [], len(made), details={"front": front})


def ours(case: Case, method: str, seed: int, reference: Array, wanted: float) -> ResultRow:
    """The row's objective is the hypervolume, negated."""
    count = len(case.outputs(case.start(seed), 1.0))
    outputs = tuple(
        Output(f"y{j}", "objective" if j < case.aims else "constraint") for j in range(count)
    )
    prices = case.prices if method == OURS else ()
    problem = Problem(memory.box(case.lower, case.upper, case.start(seed)), outputs, (*prices, 1.0))
    held, spent, curve = np.zeros((0, case.aims)), 0.0, [(0.0, 0.0)]

    def function(x: Array, price: float, _: object) -> Array:
        nonlocal held, spent, curve
        y, spent = case.outputs(x, price), spent + price
        if price == 1 and (y[case.aims :] <= 0).all():
            held = np.vstack([held, y[: case.aims]])
            volume = pareto.hypervolume(held, reference)
            if -volume < curve[0][1]:
                curve = [(spent, -volume)]
            if volume >= wanted:
                raise TimeoutError
        return y

    budget = OVERRUN * case.budget
    with suppress(TimeoutError):
        memory.search(
            problem, memory.Formula(problem, function), "guided", Budget(None, budget), seed=seed
        )
    return ended_at_target(ResultRow(case.name, method, seed, budget, -wanted, curve, spent))


def best_peer(case: Case, store: Store) -> tuple[str, Array, float]:
    """Its name, the point from which hypervolumes are measured, and its median one."""
    methods = {nsga2: SEEDS, optuna_gp: SEEDS}
    if case.name in WITH_BOTORCH:
        methods[botorch_nehvi] = SEEDS[:1]
    runs = [
        Run((case.name, method.__name__, seed), partial(peer, method, case, seed))
        for method, seeds in methods.items()
        for seed in seeds
    ]
    fronts = {
        name: [np.reshape(row.details["front"], (-1, case.aims)) for row in own]
        for name, own in grouped(store.complete(runs))[case.name].items()
    }
    pooled = np.vstack([front for own in fronts.values() for front in own])
    pooled = pooled[pareto.undominated(pooled)]
    reference = pooled.max(axis=0) + pareto.MARGIN * np.ptp(pooled, axis=0)
    volumes = {
        name: statistics.median(pareto.hypervolume(front, reference) for front in own)
        for name, own in fronts.items()
    }
    best = max(volumes, key=volumes.__getitem__)
    return best, reference, volumes[best]


def compare(case: Case, store: Store) -> list[float]:
    """Our cost without and with cheap levels, as shares of the best peer's."""
    best, reference, wanted = best_peer(case, store)
    runs = [
        Run((case.name, method, seed), partial(ours, case, method, seed, reference, wanted))
        for method in OUR_METHODS
        for seed in SEEDS
    ]
    rows = grouped(store.complete(runs))[case.name]
    costs = [[min(row.charge, NEVER * case.budget) for row in rows[m]] for m in OUR_METHODS]
    means = list(map(statistics.geometric_mean, costs))
    each = np.round(costs).tolist()
    print(case.name, best, case.budget, *(f"{mean:.1f}" for mean in means), each, flush=True)
    return [mean / case.budget for mean in means]


def main() -> None:
    warnings.simplefilter("ignore")
    parser = parser_for(__doc__)
    parser.add_argument("problems", nargs="*", default=["report"])
    options = parser.parse_args()
    names = [name for word in options.problems for name in HALVES.get(word, [word])]
    store = open_store(results_of("fronts"), OUR_METHODS, options, lambda row: row.problem in names)
    print("problem, best peer, its cost, fidctl's, with a cheap model, each start")
    shares = []
    for name in names:
        case = with_a_limit_freed(name) if name in problems.NAMES else from_pymoo(name)
        shares.append(compare(case, store))
    alone, helped = map(statistics.geometric_mean, zip(*shares, strict=True))
    print(f"Cost against the best peer's: {alone:.2f} alone, {helped:.2f} with a cheap model")


if __name__ == "__main__":
    main()
