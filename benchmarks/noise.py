"""Noise: the quality of the point returned, and whether what is claimed of it is true.

python -m benchmarks.noise simopt        SimOpt's problems, beside its solvers, Py-BOBYQA and Optuna
python -m benchmarks.noise wide [HALF]   the wide bench with noise added, beside the last two
python -m benchmarks.noise claims [RUNS] intervals and verdicts, on its constrained problems
python -m benchmarks.noise solar         solar3 with random seeds: one run, judged afresh

A peer gets the whole budget. fidctl runs with a quarter, a half and all of it, its confirmation
included, and is charged the least of those at which its points are as good as the best peer's.
A stored row is the mean over the three seeds. --again replaces fidctl's.
"""

import math
import statistics
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from benchmarks import memory
from benchmarks.stored import Store, open_store, parser_for, results_of
from benchmarks.wide.catalogue import entries
from benchmarks.wide.instances import Instance
from fidctl import problems
from fidctl.bench.methods import OURS
from fidctl.bench.results import ResultRow
from fidctl.bench.runner import Run
from fidctl.blackboxes.simulator import Simulator
from fidctl.campaign.files.campaign import build_campaign
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.method import answers
from fidctl.method.arrays import Array
from fidctl.method.budget import Budget
from fidctl.method.calls import CallRequest
from fidctl.method.problem import Output, Problem
from fidctl.storage.rows import row_point

SIMOPT = ("CNTNEWS-1", "DYNAMNEWS-1", "FIXEDSAN-1", "PARAMESTI-1", "SAN-1", "SSCONT-1")
SEEDS, SHARES, CALLS, OPTUNA_CALLS = (1, 2, 3), (0.25, 0.5, 1.0), 100, 25
# Small problems of the wide bench's reporting half: without constraints, and with them.
REPORTED = [f"cutest:{n}" for n in ("WAYSEA1", "DANWOODLS", "MISRA1CLS", "PALMER8A", "RAT43LS")]
CONSTRAINED = [f"cutest:{n}" for n in ("HIMMELP6", "CONGIGMZ", "HS23", "HS72")]
ALL_SEEDS = 0  # a row's seed
CLAIMS = 200  # runs
NOISE = 0.3  # of an output's spread near the answer


@dataclass(frozen=True)
class Case:
    name: str
    draw: Callable[[Array, float, int], float]  # at a point, for this many calls' cost, with a seed
    truth: Callable[[Array], float]
    lower: Array
    upper: Array
    start: Callable[[int], Array]
    native: Callable[[str, int], list[float]] | None = None


def from_simopt(name: str) -> Case:
    """A call is a hundredth of the problem's own budget of replications. Open sides get a bound."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution
    from simopt.directory import problem_directory, solver_directory
    from simopt.experiment.run_solver import run_solver

    p = problem_directory[name]()
    start, each = np.array(p.factors["initial_solution"], float), p.factors["budget"] / CALLS

    def draw(x: Array, calls: float, seed: int) -> float:
        solution = Solution(tuple(x.tolist()), p)
        streams = [MRG32k3a(s_ss_sss_index=[seed, k, 0]) for k in range(p.model.n_rngs)]
        solution.attach_rngs(streams, copy=False)
        p.simulate(solution, round(calls * each))
        return float(-p.minmax[0] * solution.objectives_mean[0])

    def native(solver: str, seed: int) -> list[float]:
        table = run_solver(solver_directory[solver](), p, len(SEEDS), n_jobs=1)[0]
        return [list(map(float, own.solution.iloc[-1])) for _, own in table.groupby("mrep")]

    upper = np.minimum(p.upper_bounds, np.where(np.isinf(p.upper_bounds), 3 * start + 1, np.inf))
    return Case(
        name,
        draw,
        lambda x: draw(x, CALLS / 2, 2**31 + 1),
        np.array(p.lower_bounds, float),
        upper,
        lambda _: start,
        native,
    )


def from_wide(half: str) -> Iterator[Case]:
    for entry in entries().values():
        is_small = not entry.is_global and len(entry.spread) == 1 and len(entry.start) <= 6
        if entry.label in REPORTED if half == "report" else entry.half == half and is_small:
            instance = Instance(entry, "none", 1, "plain")

            def truth(x: Array, instance: Instance = instance) -> float:
                return float(np.nan_to_num(instance.outputs(x, 1.0)[0], nan=1e20))

            def draw(
                x: Array, calls: float, seed: int, truth: Any = truth, size: float = entry.spread[0]
            ) -> float:
                rng = np.random.default_rng([seed, *abs(x).view(np.uint64).tolist()])
                return truth(x) + NOISE * size * rng.normal() / calls**0.5

            def start(seed: int, entry: Any = entry) -> Array:
                return np.array(Instance(entry, "none", seed, "plain").problem.start)

            yield Case(
                entry.label, draw, truth, np.array(entry.lower), np.array(entry.upper), start
            )


def bobyqa(case: Case, seed: int) -> list[float]:
    import pybobyqa

    np.random.seed(seed)
    seeds = iter(range(1000 * seed, 10**6))
    found = pybobyqa.solve(
        lambda x: case.draw(x, 1, next(seeds)), case.start(seed), bounds=(case.lower, case.upper),
        maxfun=CALLS, objfun_has_noise=True, scaling_within_bounds=True, do_logging=False,
    )  # fmt: skip
    return found.x.tolist()


def optuna_gp(case: Case, seed: int) -> list[float]:
    """With fewer calls of more replications each, since its own time grows quickly."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed))
    study.enqueue_trial({str(i): value for i, value in enumerate(case.start(seed))})
    for k in range(OPTUNA_CALLS):
        trial, sides = study.ask(), enumerate(zip(case.lower, case.upper, strict=True))
        x = np.array([trial.suggest_float(str(i), *side) for i, side in sides])
        study.tell(trial, case.draw(x, CALLS / OPTUNA_CALLS, 1000 * seed + k))
    return list(study.best_params.values())


PEERS = {"bobyqa": bobyqa, "optuna_gp": optuna_gp}
NATIVE_PEERS = ("ASTRODF", "NELDMD")  # SimOpt's own


def answer_of(problem: Problem, function: Any, budget: float, seed: int) -> answers.Answer:
    run = memory.search(
        problem, memory.Formula(problem, function), "guided", Budget(None, budget), seed=seed
    )
    return answers.answers(problem, run.calls, (), over=True)[0]


def ours(case: Case, share: float, seed: int) -> float:
    """With a smaller budget, a user would also make each call smaller."""
    variables = memory.box(case.lower, case.upper, case.start(seed))
    problem = Problem(variables, (Output("f", "objective"),), (1.0,), noisy=True)
    size = max(share, 0.5)
    found = answer_of(problem, lambda x, _, s: case.draw(x, size, s), share * CALLS / size, seed)
    return case.truth(np.array(found.x))


def peer_row(case: Case, method: str) -> ResultRow:
    if method in PEERS:
        points = [PEERS[method](case, seed) for seed in SEEDS]
    else:
        points = case.native(method, 0)
    quality = statistics.fmean(case.truth(np.array(x)) for x in points)
    return ResultRow(case.name, method, ALL_SEEDS, CALLS, math.nan, [(CALLS, quality)], CALLS)


def our_row(case: Case, target: float) -> ResultRow:
    curve = []
    for share in SHARES:
        curve.append((share * CALLS, statistics.fmean(ours(case, share, seed) for seed in SEEDS)))
        if curve[-1][1] <= target:
            break
    return ResultRow(case.name, OURS, ALL_SEEDS, CALLS, target, curve, curve[-1][0])


def compare(case: Case, store: Store) -> float:
    """Our cost, as a share of the best peer's."""
    methods = [*PEERS, *(NATIVE_PEERS if case.native else ())]
    peers = [Run((case.name, m, ALL_SEEDS), partial(peer_row, case, m)) for m in methods]
    best = min(store.complete(peers), key=lambda row: row.final)
    (own,) = store.complete([Run((case.name, OURS, ALL_SEEDS), partial(our_row, case, best.final))])
    values = " ".join(f"{value:.6g}" for _, value in own.curve)
    share = own.charge / CALLS
    print(f"{case.name} {best.method} {best.final:.6g} fidctl {values} cost {share}", flush=True)
    return share


def claims(runs: int) -> None:
    """Noise is normal or skewed in turn. The budget is 30 full calls, so 6 confirm."""
    small = [entries()[label] for label in CONSTRAINED]
    covered, called, wrong = 0, 0, 0
    for run in range(runs):
        instance = Instance(small[run % len(small)], "none", run, "plain")
        problem = replace(instance.problem, outputs=instance.problem.outputs[:-1], noisy=True)

        def function(
            x: Array,
            _: float,
            seed: int,
            instance: Instance = instance,
            skewed: bool = run // len(small) % 2,
        ) -> Array:
            rng, y = np.random.default_rng(seed), instance.outputs(x, 1.0)
            noise = (rng.gamma(4, size=len(y)) - 4) / 2 if skewed else rng.normal(size=len(y))
            return y + NOISE * instance.spreads * noise

        found = answer_of(problem, function, 30, run)
        truth = instance.outputs(np.array(found.x), 1.0)
        covered += (
            abs(found.values[0] - truth[0])
            <= stdtrit(found.replications - 1, 0.975) * found.errors[0]
        )
        called += found.confidence >= 0.95
        wrong += found.confidence >= 0.95 and (truth[1:] > 0).any()
    print(
        f"Of {runs} runs on {len(small)} problems, {covered} intervals of 95% hold the true mean."
    )
    print(f"{called} points are called feasible, and {wrong} of those are not.")


def solar() -> None:
    raw = problems.builtin("solar3")
    raw["blackbox"] |= {"noisy": True, "fidelities": [1e-10, 1], "clock": "cpu", "timeout": 20}
    raw["blackbox"]["command"] += ["-seed={seed}"]
    campaign = build_campaign(raw | {"search": {"max_cost": 100}}, Path.cwd())
    with tempfile.TemporaryDirectory() as folder:
        with open_job(campaign, folder) as job:
            run_steps(job)
        summary = job.summary()
    problem, simulator = campaign.problem, Simulator(campaign.spec, campaign.problem)
    x = row_point(problem, {"x": summary.best.x})
    fresh = answers.estimate(
        problem, [simulator.call(CallRequest(x, 1.0, seed=s)) for s in range(1, 16)], True
    )
    print(f"Claimed {summary.objective:.6g}. {summary.explanation}")
    print(f"15 fresh replications: {fresh.values[0]:.6g}, feasible at {fresh.confidence:.0%}")


def main() -> None:
    warnings.simplefilter("ignore")
    parser = parser_for(__doc__)
    parser.add_argument("verb", choices=("simopt", "wide", "claims", "solar"))
    parser.add_argument("which", nargs="?", help="the half, or the number of runs")
    options = parser.parse_args()
    if options.verb == "claims":
        claims(int(options.which or CLAIMS))
    elif options.verb == "solar":
        solar()
    else:
        is_wide = options.verb == "wide"
        cases = list(from_wide(options.which or "report") if is_wide else map(from_simopt, SIMOPT))
        names = {case.name for case in cases}
        store = open_store(results_of("noise"), [OURS], options, lambda row: row.problem in names)
        shares = [compare(case, store) for case in cases]
        mean = statistics.geometric_mean(shares)
        print(f"Cost against the best peer's, on {len(shares)}: {mean:.2f}")


if __name__ == "__main__":
    main()
