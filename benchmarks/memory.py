"""Run a solver through the real controller and policy, but with no folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from fidctl.loading import load_object
from fidctl.method.budget import Budget
from fidctl.method.calls import Blackbox, Call, Request
from fidctl.method.controller import Controller
from fidctl.method.problem import Problem
from fidctl.method.record import Record
from fidctl.method.search import Outset, SolverOptions, run_search
from fidctl.method.trials import Policy, PolicyContext
from fidctl.policies.adaptive import AdaptivePolicy
from fidctl.registry import solver_kind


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
    samples: list[list[Call]] = [[blackbox.call(Request(x, f)) for f in fs] for x, fs in design]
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

    outset = Outset([start], [calls[-1].x for calls in whole])
    run_search(make, record, load_object(kind.solve, Path()), settings, outset, lambda _: None)
    return made[-1]
