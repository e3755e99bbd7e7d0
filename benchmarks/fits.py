"""Fits: the cost to 99.9% of the fall in the misfit, and standard errors against NIST's.

python -m benchmarks.fits NIST_FOLDER [tune|report] [--again]

NIST_FOLDER has the .dat files of NIST's StRD for nonlinear regression. The other problems are those
of Moré and Wild (2009) that S2MPJ has, and the circuit of examples/ringing. A hash of the name
splits the public ones. The cheap model is the truth at a point 1% of the box away, 10% too steep.
"""

import re
import statistics
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from benchmarks import memory
from benchmarks.stored import (
    Store,
    as_shares,
    ended_at_target,
    last_gain,
    mean_charge,
    open_store,
    parser_for,
    results_of,
)
from benchmarks.wide.catalogue import draw
from benchmarks.wide.sources import cutest
from fidctl.bench.methods import ONE_FIDELITY, OURS
from fidctl.bench.results import ResultRow, grouped
from fidctl.bench.runner import Run
from fidctl.blackboxes.simulator import Simulator
from fidctl.campaign.files.campaign import load_campaign
from fidctl.method.arrays import Array
from fidctl.method.budget import Budget
from fidctl.method.calls import CallRequest
from fidctl.method.curves import Measured
from fidctl.method.problem import Output, Problem
from fidctl.storage.curves import Curve
from fidctl.surrogates.uncertainty import uncertainty

MORE_WILD = [
    "ARGLALE", "RSNBRNE", "HELIXNE", "FREURONE", "BARDNE", "KOWOSBNE", "MEYER3NE", "WATSONNE",
    "BROWNDENE", "OSBORNE1", "OSBORNE2", "CUBENE", "MANCINONE",
]  # fmt: skip
OUR_METHODS = (ONE_FIDELITY, OURS)
SEEDS = (1, 2, 3)
PEERS = ("dfols", "trf")
SHARE_LEFT = 1e-3  # of the fall in the misfit


@dataclass(frozen=True)
class Case:
    name: str
    residuals: Callable[[Array], Array]
    start: Array
    answer: Array
    certified: Array | None = None  # standard errors
    cheap: Callable[[Array], Array] | None = None  # its own, and then its box
    price: float = 0.1
    sides: tuple[Array, Array] | None = None

    def box(self) -> tuple[Array, Array]:
        room = np.maximum(
            abs(self.answer - self.start), 0.5 * np.maximum(abs(self.start), abs(self.answer))
        )
        room = np.where(room > 1e-9, room, 0.5) * np.random.default_rng(
            draw(self.name, "box")
        ).uniform(0.5, 1.5, (2, len(room)))
        ends = np.sort([self.start, self.answer], axis=0)
        return self.sides or (ends[0] - room[0], ends[1] + room[1])

    def moved(self, seed: int) -> Array:
        lower, upper = self.box()
        move = np.random.default_rng([seed, draw(self.name, "seed")]).uniform(
            -0.02, 0.02, len(lower)
        )
        return np.clip(self.start + move * (upper - lower), lower, upper)

    def gap(self, seed: int) -> tuple[float, float]:
        """The least misfit, and its fall from the start."""
        first, best = ((self.residuals(x) ** 2).sum() for x in (self.moved(seed), self.answer))
        return float(best), float(first - best)

    def target(self, seed: int) -> float:
        best, fall = self.gap(seed)
        return best + SHARE_LEFT * fall

    def row(self, method: str, seed: int, misfits: Curve, spent: float) -> ResultRow:
        curve = as_shares(misfits, *self.gap(seed))
        return ended_at_target(
            ResultRow(self.name, method, seed, self.budget, SHARE_LEFT, curve, spent)
        )

    @property
    def budget(self) -> int:
        return 20 * (len(self.start) + 1)


def nist(path: Path) -> Case | None:
    text = path.read_text()
    formula = re.search(r"^\s+y\s*=(.*?)\+\s*e\s*$", text, re.M | re.S)
    rows = np.array(re.findall(r"^\s+b\d+ =\s+(\S+)\s+(\S+)\s+(\S+)\s+(\S+)", text, re.M), float)
    data = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:])
    if formula is None or data.shape[1] != 2:  # Nelson's has two predictors
        return None
    code = " ".join(formula[1].split()).replace("[", "(").replace("]", ")")
    names = {name: getattr(np, name) for name in ("exp", "sin", "cos", "arctan", "pi")}

    def residuals(b: Array) -> Array:
        values = {f"b{k + 1}": value for k, value in enumerate(b)}
        return eval(code, {"__builtins__": {}}, names | values | {"x": data[:, 1]}) - data[:, 0]

    return Case(path.stem, residuals, rows[:, 1], rows[:, 2], rows[:, 3])


def more_wild(name: str) -> Case:
    p = cutest(name)

    def residuals(x: Array) -> Array:
        return np.r_[p.aeq @ x - p.beq, p.ceq(x)]

    found = least_squares(residuals, p.x0, lambda x: np.vstack([p.aeq, p.jceq(x)]), x_scale="jac")
    return Case(name, residuals, p.x0, found.x)


def circuit() -> Case:
    campaign = load_campaign(Path(__file__).parents[1] / "examples/ringing/campaign.toml")
    problem = campaign.problem
    simulator = Simulator(replace(campaign.spec, keep="none"), campaign.problem)

    def at(fidelity: float) -> Callable[[Array], Array]:
        return lambda x: problem.residuals(
            simulator.call(CallRequest(tuple(x.tolist()), fidelity)).curves
        )

    start = np.array(problem.start)
    (lower, upper) = np.transpose([v.bounds for v in problem.variables])
    answer = least_squares(at(1.0), start, bounds=(lower, upper), x_scale=start, diff_step=1e-3).x
    costs = [
        statistics.median(simulator.call(CallRequest(problem.start, f)).cost for _ in range(5))
        for f in problem.fidelities
    ]
    return Case(
        "ringing",
        at(1.0),
        start,
        answer,
        None,
        at(problem.fidelities[0]),
        round(costs[0] / costs[-1], 2),
        (lower, upper),
    )


def cases(folder: Path, half: str) -> Iterator[Case]:
    def wanted(name: str) -> bool:
        return ("tune", "report")[draw(name, "half") % 2] == half

    yield from filter(
        None, (nist(path) for path in sorted(folder.glob("*.dat")) if wanted(path.stem))
    )
    yield from map(more_wild, filter(wanted, MORE_WILD))
    if half == "report":
        yield circuit()


def peer(case: Case, method: str, seed: int) -> ResultRow:
    import dfols

    (lower, upper), target, calls = case.box(), case.target(seed), list[float]()

    def residuals(u: Array) -> Array:
        if len(calls) >= case.budget or min(calls, default=np.inf) <= target:
            raise TimeoutError
        found = np.clip(
            np.nan_to_num(case.residuals(lower + u * (upper - lower)), nan=1e10), -1e10, 1e10
        )
        calls.append(found @ found)
        return found

    u = (case.moved(seed) - lower) / (upper - lower)
    with suppress(TimeoutError):
        if method == "dfols":
            dfols.solve(
                residuals, u, bounds=(0 * u, 0 * u + 1), rhobeg=0.1, maxfun=10**4, do_logging=False
            )
        else:
            least_squares(residuals, u, bounds=(0, 1), diff_step=1e-4 if case.cheap else None)
    return case.row(method, seed, [(int(np.argmin(calls)) + 1, min(calls))], len(calls))


def fitted(case: Case, start: Array, with_cheap: bool, budget: Budget) -> memory.Controller:
    (lower, upper), count = case.box(), len(case.residuals(case.answer))
    shift = np.random.default_rng(draw(case.name, "errors")).uniform(-0.01, 0.01, len(start)) * (
        upper - lower
    )
    cheap = case.cheap or (lambda x: 1.1 * case.residuals(np.clip(x + shift, lower, upper)))
    data = Measured(tuple(map(float, range(count))), (0.0,) * count, None, count)
    outputs = (
        Output("r", "fit", data=data),
        Output("misfit", "objective", expression="r", implied=True),
    )
    problem = Problem(memory.box(lower, upper, start), outputs, (*[case.price] * with_cheap, 1.0))
    blackbox = memory.Formula(problem, lambda x, f, _: (case.residuals if f == 1 else cheap)(x))
    return memory.search(problem, blackbox, "guided", budget, scope="local")


def ours(case: Case, method: str, seed: int) -> ResultRow:
    target = case.target(seed)
    run = fitted(case, case.moved(seed), method == OURS, Budget(None, case.budget, target))
    spent = sum(call.cost for call in run.calls)
    return case.row(method, seed, last_gain(run.problem, run.calls, target), spent)


def error_of_errors(case: Case) -> float:
    """The largest relative difference from a certified standard error."""
    run = fitted(case, case.start, False, Budget(None, 2 * case.budget))
    found = uncertainty(run.problem, run.calls, run.best.x)
    errors = [found.errors.get(variable.name, np.inf) for variable in run.problem.variables]
    return float(abs(np.array(errors) / case.certified - 1).max())


def mean_costs(case: Case, store: Store) -> list[float]:
    """Of each peer, and then of fidctl without and with the cheap model."""
    methods = [*PEERS, *OUR_METHODS]
    runs = []
    for method, seed in product(methods, SEEDS):
        make = peer if method in PEERS else ours
        runs.append(Run((case.name, method, seed), partial(make, case, method, seed)))
    rows = grouped(store.complete(runs))[case.name]
    return [mean_charge(rows[method]) for method in methods]


def main() -> None:
    warnings.simplefilter("ignore")
    parser = parser_for(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("half", nargs="?", choices=("tune", "report"), default="report")
    options = parser.parse_args()
    chosen = list(cases(options.folder, options.half))
    names = {case.name for case in chosen}
    store = open_store(results_of("fits"), OUR_METHODS, options, lambda row: row.problem in names)
    ratios, errors = [], []
    print("problem, DFO-LS, least_squares, fidctl, with a cheap model, worst standard error")
    for case in chosen:
        means = mean_costs(case, store)
        ratios.append([cost / min(means[: len(PEERS)]) for cost in means[len(PEERS) :]])
        cells = [f"{mean:.1f}" for mean in means]
        if case.certified is not None:
            errors.append(error_of_errors(case))
            cells.append(f"{errors[-1]:.1%}")
        print(case.name, *cells, flush=True)
    alone, helped = map(statistics.geometric_mean, zip(*ratios, strict=True))
    print(
        f"Cost against the best peer's, on {len(ratios)}: {alone:.2f} alone, {helped:.2f} "
        "with a cheap model"
    )
    print(f"Standard errors within 10%: {sum(error < 0.1 for error in errors)} of {len(errors)}")


if __name__ == "__main__":
    main()
