"""fidctl's own time for a trial point, beside NOMAD's, early and late in a run.

python benchmarks/deciding.py

The problem has solar4's size. Times are processor times, without the simulator and the record.
"""

import time

import numpy as np
import psutil

from fidctl.method.budget import Budget
from fidctl.method.calls import Call, Request, Status
from fidctl.method.controller import Controller, Progress
from fidctl.method.problem import Output, Point, Problem, Variable
from fidctl.method.record import Record
from fidctl.method.search import Solver, SolverOptions, run_search
from fidctl.method.trials import PolicyContext
from fidctl.policies.adaptive import AdaptivePolicy
from fidctl.solvers import nomad
from fidctl.solvers.guided import solver as guided

POINTS, WINDOW = 500, 100
PROBLEM = Problem(
    tuple(Variable(f"x{i}", 0.01, 10, 5) for i in range(29)),
    (Output("f", "objective"), *(Output(f"c{j}", "constraint") for j in range(9))),
    (0.01, 0.1, 0.3, 1.0),
)
POWERS = np.random.default_rng(0).random((9, 29)) ** 4


class Plant:
    def call(self, request: Request) -> Call:
        shortfalls = 1 - np.exp(POWERS @ np.log(request.x) / POWERS.sum(axis=1))
        error = 0.3 * (1 - request.fidelity) * np.sin(np.arange(9) + sum(request.x))
        y = (sum(request.x), *(shortfalls + error).tolist())
        return Call(request.x, request.fidelity, Status.OK, request.fidelity**2, y)

    def release(self, x: Point) -> None:
        pass

    def close(self) -> None:
        pass


def measure(name: str, solver: Solver) -> None:
    clocks: dict[int, tuple[float, float]] = {}

    def watch(progress: Progress) -> None:
        if progress.evaluations % WINDOW == 0 and progress.evaluations not in clocks:
            process = psutil.Process()
            children = sum(sum(child.cpu_times()[:2]) for child in process.children())
            clocks[progress.evaluations] = time.process_time(), children

    def make() -> Controller:
        policy = AdaptivePolicy(PolicyContext(PROBLEM, 0.05, 0))
        return Controller(policy, Plant(), record, Budget(POINTS), watch=watch)

    record = Record()
    assert PROBLEM.start
    run_search(make, record, solver, SolverOptions(), [PROBLEM.start], print)
    for end in (2 * WINDOW, POINTS):
        ours, theirs = 1000 * np.subtract(clocks[end], clocks[end - WINDOW]) / WINDOW
        beside = f", NOMAD {theirs:.0f} ms" if solver is nomad.solve else ""
        print(f"{name}, points {end - WINDOW} to {end}: fidctl {ours:.1f} ms{beside}")


if __name__ == "__main__":
    measure("adaptive with NOMAD", nomad.solve)
    measure("guided", guided.solve)
