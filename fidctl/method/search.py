"""Drive a solver through the controller, from the start point to the end of the budget."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from fidctl.method.calls import Call
from fidctl.method.controller import Controller, Exhausted, Overtaken, Paused
from fidctl.method.health import BrokenSimulator
from fidctl.method.ledger import BudgetSpent, Diverged
from fidctl.method.problem import Point, Problem
from fidctl.method.record import Record
from fidctl.method.trials import Evaluation

Ending = Literal["budget", "target", "solver", "paused"]


@dataclass(frozen=True)
class SolverOptions:
    seed: int = 0
    barrier: Literal["extreme", "progressive"] = "extreme"
    nomad: Mapping[str, str] = field(default_factory=dict)
    points: Sequence[Point] = ()
    without: frozenset[str] = frozenset()  # levers switched off


@dataclass(frozen=True)
class Search:
    """A solver's view of a run. A solver is a function that takes one and asks for evaluations.

    It must be deterministic given `seed` and the answers, and may simply loop: the call that would
    pass the budget does not return.
    """

    _controller: Controller
    start: Point
    options: SolverOptions

    @property
    def problem(self) -> Problem:
        return self._controller.problem

    @property
    def seed(self) -> int:
        return self.options.seed

    @property
    def workers(self) -> int:
        """How many points of one request run at the same time."""
        return self._controller.workers

    @property
    def history(self) -> Sequence[Evaluation]:
        return self._controller.history

    @property
    def best(self) -> Evaluation | None:
        """The best point that is feasible at fidelity 1."""
        return self._controller.best

    def evaluate(self, points: Iterable[Iterable[float]]) -> list[Evaluation]:
        """Run points through the policy, each moved first to the nearest allowed point."""
        return self._controller.evaluate(points)

    def look(self, points: Iterable[Iterable[float]], fidelity: float) -> list[Call]:
        """Call the blackbox at one cheap fidelity."""
        return self._controller.look(points, fidelity)


Solver = Callable[[Search], None]


def run_search(
    make_controller: Callable[[], Controller],
    record: Record,
    solver: Solver,
    options: SolverOptions,
    starts: Sequence[Point],
    say: Callable[[str], None],
) -> Ending:
    """Run, or resume by replay. `starts` are tried in turn until the simulator works at one."""
    while True:
        controller = make_controller()
        try:
            ending = _drive(controller, solver, options, starts, say, restarted=record.restart > 0)
            if not controller.replaying:
                controller.health.check(final=ending != "paused")
                return ending
        except Diverged:
            pass
        say(
            f"Replay diverged from the record after {len(controller.history)} trial points: the "
            "solver or the policy decides otherwise than before (another version or machine?). "
            "The record is kept, and the solver starts afresh from the best recorded point."
        )
        record.add_restart(record.end())


def _drive(
    controller: Controller,
    solver: Solver,
    options: SolverOptions,
    starts: Sequence[Point],
    say: Callable[[str], None],
    restarted: bool,
) -> Ending:
    try:
        start = _first_working(controller, starts, say) if starts else ()
        if restarted and starts:
            known = [e.last for e in controller.history if e.last.ok and e.last.fidelity == 1]
            start = min(known, key=lambda c: controller.problem.merit(c.y)).x if known else start
        search = Search(controller, start, options)
        while _solve(controller, solver, search):
            assert controller.best is not None
            search = replace(search, start=controller.best.x)
    except BudgetSpent:
        return "budget"
    except Paused:
        return "paused"
    return "solver"


def _solve(controller: Controller, solver: Solver, search: Search) -> bool:
    """Run the solver once; whether a retried point has overtaken its best."""
    try:
        if not (search.start and all(v.fixed for v in search.problem.variables)):
            solver(search)
    except Overtaken:
        return True
    except Exhausted:
        pass
    return controller.second_chance(solver_done=True)


def _first_working(
    controller: Controller, starts: Sequence[Point], say: Callable[[str], None]
) -> Point:
    problem = controller.problem
    for position, x in enumerate(starts, 1):
        (evaluation,) = controller.evaluate([x])
        last = evaluation.last
        if last.ok:
            if not evaluation.feasible:
                say(explain_infeasible(problem, last))
            return x
        if position < len(starts):
            say(f"The start point failed, so the best sample takes its place. {last.error}")
    raise BrokenSimulator(
        f"The simulator failed at the start point:\n{last.error}\nMend the simulator and run the "
        "same command again. If only this point is at fault, give another start, or set "
        "sampling.ignore_start = true to start from the best sample."
    )


def explain_infeasible(problem: Problem, call: Call) -> str:
    values = [(problem.outputs[j].name, call.y[j]) for j in problem.constraints]
    reasons = [f"{name} = {value:.6g}" for name, value in values if (value or 0) > 0]
    reason = f"{', '.join(reasons)} (must be <= 0)" if reasons else "outputs are missing"
    return (
        f"The start point is infeasible at fidelity {call.fidelity:g}: {reason}. "
        "The search looks for a feasible point first."
    )
