"""Run a solver through the real controller and policy, but with no folder."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fidctl.blackboxes.outputs import read_values
from fidctl.blackboxes.returns import read_return
from fidctl.loading import load_object
from fidctl.method.arrays import Array
from fidctl.method.budget import Budget
from fidctl.method.calls import Blackbox, Call, CallRequest, Status
from fidctl.method.controller import Controller
from fidctl.method.problem import Point, Problem, Variable
from fidctl.method.record import Record
from fidctl.method.search import OpeningPoints, SolverOptions, run_search
from fidctl.method.seeds import for_samples
from fidctl.method.trials import Policy, PolicyContext
from fidctl.policies.adaptive import AdaptivePolicy
from fidctl.registry import solver_kind


class Formula:
    """A blackbox in memory. `function(x, fidelity, seed)` is as `fidctl.minimize` takes it.

    A call costs its fidelity.
    """

    def __init__(
        self, problem: Problem, function: Callable[[Array, float, int | None], Any]
    ) -> None:
        self.problem, self._function = problem, function

    def call(self, request: CallRequest) -> Call:
        x, fidelity, seed = request.x, request.fidelity, request.seed
        with np.errstate(all="ignore"):
            values, curves = read_return(self.problem, self._function(np.array(x), fidelity, seed))
            raw, fault = read_values(self.problem, x, values, curves)
        status, y = Status.FAILED if fault else Status.OK, self.problem.inside(raw)
        return Call(x, fidelity, status, fidelity, y, fault, raw=raw, seed=seed, curves=curves)

    def release(self, x: Point) -> None:
        pass

    def close(self) -> None:
        pass


def box(lower: Array, upper: Array, start: Array) -> tuple[Variable, ...]:
    rows = np.column_stack([lower, upper, start]).tolist()
    return tuple(Variable(f"x{i}", *row) for i, row in enumerate(rows))


def search(
    problem: Problem,
    blackbox: Blackbox,
    solver: str,
    budget: Budget,
    adaptive: bool = True,
    **options: Any,
) -> Controller:
    """The controller as the search leaves it. Its calls include the opening design's."""
    kind, settings, start = solver_kind(solver), SolverOptions(**options), problem.start
    assert start
    design = load_object(kind.opening, Path())(problem, start, 0) if kind.opening else []
    samples = [
        [
            blackbox.call(
                CallRequest(
                    x, f, seed=next(for_samples(settings.seed, f, k)) if problem.noisy else None
                )
            )
            for f in ladder
        ]
        for k, (x, ladder) in enumerate(design)
    ]
    given = [call for calls in samples for call in calls]
    budget = replace(budget, prior_cost=sum(call.cost for call in given))
    whole = [calls for calls in samples if calls[-1].fidelity == 1]
    context = PolicyContext(problem, settings.epsilon, settings.seed, whole)
    record, made = Record(), list[Controller]()

    def make() -> Controller:
        learns = kind.opening and adaptive
        policy = AdaptivePolicy(context, solver_looks=True) if learns else Policy(context)
        made.append(Controller(policy, blackbox, record, budget, given=given))
        return made[-1]

    opening_points = (
        OpeningPoints([], given=start)
        if problem.noisy
        else OpeningPoints([start], [c[-1].x for c in whole])
    )
    run_search(
        make, record, load_object(kind.solve, Path()), settings, opening_points, lambda _: None
    )
    return made[-1]
