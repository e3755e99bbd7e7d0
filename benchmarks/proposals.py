"""Show that a change to the guided solver leaves its behaviour as it was.

    python -m benchmarks.proposals before.json    once to record, and after the change to compare

It records every call of one small run of each kind of job. Those with scenarios, analyses or
scatter go through `fidctl.minimize` and a campaign folder, and state their costs, so that no time
enters a decision. Rounding differs from machine to machine, so a recording holds only where it was
made.
"""

import json
import logging
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import fidctl
from benchmarks import memory, simulated_workers
from fidctl.method.arrays import Array
from fidctl.method.budget import Budget
from fidctl.method.calls import Call
from fidctl.method.curves import Measured
from fidctl.method.problem import Output, Problem, Variable
from fidctl.method.search import SolverOptions
from fidctl.storage.database import Database
from fidctl.storage.folder import Folder

OBJECTIVE = Output("f", "objective")
CONSTRAINT = Output("g", "constraint")
PLANE = (Variable("a", -5, 5, 3), Variable("b", -5, 5, 2))
WIDE = (Variable("a", -300, 300, 200), Variable("b", -300, 300, 100))
MIXED = (
    Variable("a", 0, 8, 1.8),
    Variable("plies", 1, 12, 3, True),
    Variable("alloy", 0, 2, 0, True, choices=("p", "q", "r")),
)
TIMES = np.linspace(0, 3, 8)
DECAY = Measured(tuple(range(8)), tuple((2 * np.exp(-0.7 * TIMES)).tolist()), None, 8, None)
WORKERS = 4


@dataclass(frozen=True)
class Job:
    function: Callable[..., Any]  # of the point, the fidelity and the seed
    outputs: tuple[Output, ...] = (OBJECTIVE, CONSTRAINT)
    variables: tuple[Variable, ...] = PLANE
    fidelities: tuple[float, ...] = (0.2, 1.0)
    budget: float = 40
    noisy: bool = False
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        return Problem(self.variables, self.outputs, self.fidelities, noisy=self.noisy)


def bowl(x: Array, fidelity: float, _: int | None) -> Array:
    error = (1 - fidelity) * (0.4 + 0.1 * x[0])
    return np.array([(x[0] - 1) ** 2 + (x[1] + 0.5) ** 4, 1 - x[0] - x[1]]) + error


def with_noise(function: Callable[..., Array]) -> Callable[..., Array]:
    def noisy(x: Array, fidelity: float, seed: int) -> Array:
        y = function(x, fidelity, seed)
        return y + np.random.default_rng(seed).normal(0, 0.05 / fidelity**0.5, len(y))

    return noisy


def random_level(x: Array, fidelity: float, seed: int | None) -> Array:
    if fidelity == 1:
        return bowl(x, fidelity, seed)
    return np.random.default_rng(zlib.crc32(x.tobytes())).normal(0, 5, 2)


def wells(x: Array, fidelity: float, _: int | None) -> float:
    return float(min(1 + (x - 3) @ (x - 3), (x + 3) @ (x + 3) / 4) + (1 - fidelity) * x[0] / 10)


def laminate(x: Array, *_: object) -> float:
    return float(40 * (x[0] - 0.6 * x[1]) ** 2 + (x[1] - 7) ** 2 / 20 + (x[2] != 2))


def pass_or_fail(x: Array, fidelity: float, _: int | None) -> tuple[float, float]:
    excess = max(1 - x[0] - 2 * x[1], 0.0) if fidelity == 1 else 0.0
    return float(x @ x), excess


def trade_off(x: Array, fidelity: float, _: int | None) -> Array:
    return np.array([x @ x, (x - 2) @ (x - 2), x[0] - x[1] - 1]) + (1 - fidelity) / 10


def decay(x: Array, fidelity: float, _: int | None) -> dict[str, Array]:
    return {"y": x[0] * np.exp(-abs(x[1]) * TIMES) + (1 - fidelity) / 20}


FRONT = (OBJECTIVE, Output("h", "objective"), CONSTRAINT)
FIT = (Output("y", "fit", data=DECAY), Output("misfit", "objective", expression="value('y')"))
KNOWN = (OBJECTIVE, CONSTRAINT, Output("rule", "a_priori", expression="2.5 - a - 2 * b"))
JOBS = {
    "one fidelity": Job(bowl, fidelities=(1.0,), budget=60),
    "a cheap level": Job(bowl, options={"scope": "local"}),
    "three cheap levels": Job(bowl, fidelities=(0.01, 0.1, 0.7, 1.0), budget=15),
    "a random level": Job(random_level, budget=30),
    "a dear level": Job(bowl, fidelities=(0.7, 1.0), budget=15),
    "a level of ripples": Job(lambda x, f, s: bowl(x, f, s) if f == 1 else np.sin(40 * x)),
    "far walls": Job(lambda x, *_: (x @ x - 1) ** 4 + x[0], (OBJECTIVE,), WIDE, (1.0,), 70),
    "a known constraint": Job(bowl, KNOWN, budget=15),
    "several basins": Job(wells, (OBJECTIVE,), options={"scope": "global"}, budget=50),
    "integers and choices": Job(laminate, (OBJECTIVE,), MIXED, (1.0,), 80),
    "a limit with no slope": Job(pass_or_fail, fidelities=(0.01, 1.0), budget=30),
    "crashes": Job(lambda x, *_: x @ x if x[0] > 1 else np.nan, (OBJECTIVE,), fidelities=(1.0,)),
    "nothing feasible": Job(lambda x, *_: (x[0], 1 + x @ x), budget=20),
    "few digits": Job(lambda *call: (bowl(*call) + 0.5).round(3), budget=20),
    "steep walls": Job(lambda x, *_: np.exp(x @ x), (OBJECTIVE,), fidelities=(1.0,), budget=60),
    "noise": Job(with_noise(bowl), noisy=True, budget=25),
    "a front": Job(trade_off, FRONT, budget=20),
    "a noisy front": Job(with_noise(trade_off), FRONT, noisy=True, budget=25),
    "a fit": Job(decay, FIT, budget=14),
    "a fit, to its end": Job(decay, FIT, fidelities=(1.0,), options={"scope": "local"}),
}


def post(x: Array, fidelity: float, snow: float = 4, wind: float = 2.5) -> dict[str, float]:
    width, depth = x
    stress = snow / (width * depth) * (0.9 + 0.1 * fidelity)
    return {"mass": width + depth, "stress": stress, "sway": wind / width, "work": fidelity}


def noisy_post(x: Array, fidelity: float, snow: float, wind: float, seed: int) -> dict[str, float]:
    outputs = post(x, fidelity, snow, wind)
    return outputs | {"mass": outputs["mass"] + np.random.default_rng(seed).normal(0, 0.02)}


def windy_post(x: Array, fidelity: float, snow: float, wind: float) -> dict[str, float]:
    return post(x, fidelity, snow, wind) | {"mass": (x[0] - 2 * wind) ** 2 + x[1]}


def weighing(x: Array) -> dict[str, float]:
    return {"mass": x[0] + x[1], "work": 0.01}


def cooling(x: Array, fidelity: float, wind: float) -> dict[str, Any]:
    return {"y": x[0] / 3 * np.exp(-x[1] / 7 * wind * TIMES), "work": fidelity}


def streaming_post(x: Array, fidelity: float) -> Iterator[tuple[float, dict[str, float]]]:
    for level in (0.2, 1.0):
        yield level, post(x, level)


MASS = {"name": "mass", "type": "objective"}
STRESS = {"name": "stress", "type": "constraint", "upper": 1}
SWAY = {"name": "sway", "type": "constraint", "upper": 1}
WORK = {"name": "work", "type": "cost"}
WIDTH = {"name": "width", "lower": 0.5, "upper": 8, "start": 6}
DEPTH = {"name": "depth", "lower": 0.5, "upper": 8, "start": 5}
PLAIN = {
    "fun": post,
    "variables": [WIDTH, DEPTH],
    "outputs": [MASS, STRESS, SWAY, WORK],
    "fidelities": [0.2, 1],
    "max_evaluations": 6,
}
WEATHER = PLAIN | {"scenarios": {"snow": [1, 4], "wind": [0.5, 1, 2.5]}}
SCATTERED = {"variables": [WIDTH | {"scatter": "1%"}, DEPTH | {"scatter": "2%"}]}
TWO_ANALYSES = {
    "fun": None,
    "fidelities": [1],
    "analyses": {"weigh": weighing, "load": {"function": post, "fidelities": [0.2, 1]}},
    "outputs": [
        MASS | {"analysis": "weigh"},
        STRESS | {"analysis": "load"},
        SWAY | {"analysis": "load"},
        WORK,
    ],
}
NOMAD = {"solver": "nomad", "max_evaluations": 12}
CAMPAIGNS: dict[str, dict[str, Any]] = {
    "a folder": PLAIN | {"max_evaluations": 12},
    "a folder, in blocks": PLAIN | {"workers": 2, "asynchronous": False},
    "a stream": PLAIN | {"fun": streaming_post},
    "a stream, by NOMAD": PLAIN | NOMAD | {"fun": streaming_post, "samples": 8},
    "the paper's policy": PLAIN | NOMAD | {"policy": "paper", "samples": 12},
    "scenarios": WEATHER,
    "scenarios, in blocks": WEATHER | {"workers": 2, "asynchronous": False},
    "scenarios, asynchronously": WEATHER | {"asynchronous": True},
    "scenarios, by NOMAD": WEATHER | NOMAD,
    "scenarios, by the paper's policy": WEATHER | NOMAD | {"policy": "paper", "samples": 6},
    "a mean over scenarios": WEATHER
    | {"fun": windy_post, "outputs": [MASS | {"over": "mean"}, STRESS, SWAY, WORK]},
    "a front over scenarios": WEATHER
    | {"outputs": [MASS, STRESS, {"name": "sway", "type": "objective"}, WORK]},
    "noise in scenarios": WEATHER | {"fun": noisy_post, "noisy": True, "max_evaluations": 10},
    "a fit to experiments": PLAIN
    | {
        "fun": cooling,
        "scenarios": [{"name": "calm", "wind": 0.8}, {"name": "gusty", "wind": 1.2}],
        "outputs": [
            {"name": "y", "type": "fit", "data": dict.fromkeys(["calm", "gusty"], DECAY.values)},
            WORK,
        ],
    },
    "analyses": PLAIN | TWO_ANALYSES,
    "analyses in scenarios": WEATHER | TWO_ANALYSES,
    "a scatter": PLAIN | SCATTERED | {"max_evaluations": 25},
    "a least yield": PLAIN | SCATTERED | {"min_yield": 0.99, "max_evaluations": 32},
    "a least yield in scenarios": WEATHER | SCATTERED | {"min_yield": 0.99, "max_evaluations": 12},
}


def in_a_folder(arguments: dict[str, Any]) -> list[str]:
    """List the samples, and then the search's calls in the order in which they were proposed."""
    logging.getLogger("fidctl").setLevel(logging.ERROR)
    columns = ("x", "fidelity", "seed", "scenario", "analysis")
    with tempfile.TemporaryDirectory() as directory:
        fidctl.minimize(directory=directory, progress=False, **arguments)
        with Database(Folder(directory)) as database:
            samples = database.rows("FROM samples ORDER BY point, fidelity")
            searched = database.rows("FROM sub_evaluations ORDER BY step, rung")
    return [" ".join(str(row.get(name)) for name in columns) for row in (*samples, *searched)]


def _listed(calls: list[Call]) -> list[str]:
    return [f"{call.x} {call.fidelity} {call.seed}" for call in calls]


def alone(job: Job) -> list[str]:
    blackbox = memory.Formula(problem := job.problem, job.function)
    budget = Budget(max_cost=job.budget)
    return _listed(memory.search(problem, blackbox, "guided", budget, **job.options).calls)


def with_workers(job: Job, asynchronous: bool) -> list[str]:
    blackbox = memory.Formula(problem := job.problem, job.function)
    options = SolverOptions(asynchronous=asynchronous)
    clock = simulated_workers.SimulatedWorkers(problem, blackbox, WORKERS, options, lambda: 0.0)
    clock.time_to(-np.inf, job.budget)
    return _listed(clock.calls)


def record() -> dict[str, list[str]]:
    found = {name: alone(job) for name, job in JOBS.items()}
    for name in ("a cheap level", "a limit with no slope"):
        found[f"{name}, in blocks"] = with_workers(JOBS[name], asynchronous=False)
        found[f"{name}, asynchronously"] = with_workers(JOBS[name], asynchronous=True)
    return found | {name: in_a_folder(arguments) for name, arguments in CAMPAIGNS.items()}


def main(path: Path) -> None:
    now = record()
    if not path.exists():
        path.write_text(json.dumps(now, indent=0))
    before = json.loads(path.read_text())
    for name, calls in now.items():
        pairs = enumerate(zip([*calls, None], [*before[name], None], strict=False))
        first = next((k for k, (new, old) in pairs if new != old), None)
        print(f"{name}: {len(calls)} calls, {'the same' if first is None else f'{first} the same'}")
    sys.exit(now != before)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
