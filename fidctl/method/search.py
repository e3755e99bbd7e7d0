"""Drive a solver through the controller, from the start point to the end of the budget."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal

from fidctl.method.asynchrony import Workers, working
from fidctl.method.budget import BudgetLeft
from fidctl.method.calls import Call, Key
from fidctl.method.controller import Controller, Exhausted, Overtaken, Paused
from fidctl.method.endings import Cause, Ending, explain, explain_infeasible
from fidctl.method.health import failed_start
from fidctl.method.ledger import BudgetSpent, Diverged
from fidctl.method.problem import Point, Problem
from fidctl.method.record import Record, SolverStep
from fidctl.method.trials import Evaluation


@dataclass(frozen=True)
class SolverOptions:
    seed: int = 0
    barrier: Literal["extreme", "progressive"] = "extreme"
    nomad: Mapping[str, str] = field(default_factory=dict)
    points: Sequence[Point] = ()
    without: frozenset[str] = frozenset()  # levers switched off
    epsilon: float = 0.05
    asynchronous: bool = False
    scope: Literal["auto", "local", "global"] = "auto"
    confidence: float = 0.95
    keeps_busy: bool = False  # propose for every free worker, even where waiting would be cheaper


@dataclass(frozen=True)
class OpeningPoints:
    """The trial points that come before the solver's own."""

    starts: Sequence[Point]  # tried in turn, until the simulator works at one
    known: Sequence[Point] = ()  # whose calls at fidelity 1 step 1 has made
    given: Point = ()  # without starts: one that the solver is told, and must call itself
    leads: Sequence[Point] = ()  # the solver starts from one of these if it proves the best
    is_new: bool = False  # the user has moved the start, so the search leaves its best point for it
    # What the user ran, by what was asked.
    stand_ins: Mapping[Key, Key] = field(default_factory=dict)


@dataclass(frozen=True)
class Search:
    """A solver's view of a run. A solver is a function that takes one and asks for evaluations.

    It must be deterministic given `seed` and the answers, and may simply loop: the call that would
    pass the budget does not return.
    """

    _controller: Controller
    start: Point
    options: SolverOptions
    say: Callable[[str], None]  # tells the user
    opening_points: OpeningPoints = OpeningPoints(())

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

    @property
    def calls(self) -> Sequence[Call]:
        """Every call that the run knows, samples too. The sequence only grows."""
        return self._controller.calls

    @property
    def checkpoint(self) -> str | None:
        """What the solver last saved. It goes on from there, and earlier steps are not replayed."""
        return self._controller.checkpoint

    @property
    def room(self) -> BudgetLeft:
        return self._controller.room

    def has(self, key: Key) -> bool:
        return self._controller.ledger.has(key)

    def run(self, keys: Sequence[Key]) -> None:
        """Make these calls, with no policy. Each one at fidelity 1 is a trial point."""
        self._controller.run([Key(*key) for key in keys])  # a solver may give plain tuples

    def save(self, state: str, solver_step: SolverStep) -> None:
        self._controller.save(state, solver_step)

    def working(self) -> AbstractContextManager[Workers]:
        """Open the workers for an asynchronous solver, which must keep a checkpoint."""
        return working(self._controller)

    def take_in_known_best(self) -> None:
        """Make a trial point of the best call that the run was given. That costs nothing."""
        problem = self.problem
        if not problem.is_plain:
            return
        full = (call for call in self.calls if call.fidelity == 1 and call.binding)
        known = [call for call in full if problem.may_win(call.y, call.curves)]
        known.sort(key=lambda call: problem.merit(call.y))
        self.evaluate(islice((call.x for call in known if problem.allows(call.x)), 1))

    def evaluate(self, points: Iterable[Iterable[float]]) -> list[Evaluation]:
        """Run points through the policy, each moved first to the nearest allowed point."""
        return self._controller.evaluate(points)

    def look(self, points: Iterable[Iterable[float]], fidelity: float) -> list[Call]:
        """Call the blackbox at one cheap fidelity."""
        return self._controller.look(points, fidelity)


def controller_of(search: Search) -> Controller:
    """Return it to the default solver, which chooses each call's scenario and analysis itself."""
    return search._controller


Solver = Callable[[Search], str | None]  # it may return why it ended


def run_search(
    make_controller: Callable[[], Controller],
    record: Record,
    solver: Solver,
    options: SolverOptions,
    opening_points: OpeningPoints,
    say: Callable[[str], None],
    mention: Callable[[str], None] = lambda message: None,
) -> Ending:
    """Run, or resume by replay. `say` is for the solver's findings, and `mention` for the rest."""
    while True:
        controller = make_controller()
        try:
            cause, said = _drive(
                controller, solver, options, opening_points, say, mention, record.restart > 0
            )
            if cause == "paused" or not controller.replaying:
                if not controller.defers:
                    controller.health.check(final=cause != "paused")
                cause = "target" if cause == "budget" and controller.at_target else cause
                cut_short = controller.cut_short()
                return explain(controller.problem, cause, said, controller.history, cut_short)
        except Diverged:
            pass
        mention(
            f"Replay diverged from the record after {len(controller.history)} trial points: the "
            "solver or the policy decides otherwise than before (another version or machine?). "
            "The record is kept, and the solver starts afresh from the best recorded point."
        )
        record.add_restart(record.end())


def _drive(
    controller: Controller,
    solver: Solver,
    options: SolverOptions,
    opening_points: OpeningPoints,
    say: Callable[[str], None],
    mention: Callable[[str], None],
    restarted: bool,
) -> tuple[Cause, str | None]:
    starts = opening_points.starts
    try:
        if not controller.workers:  # results are told, and nothing is asked
            controller.require_room()
            raise Paused
        start = _first_working(controller, starts, mention) if starts else opening_points.given
        controller.evaluate([*opening_points.known, *opening_points.leads])
        if controller.best and controller.best.x in opening_points.leads:
            start = controller.best.x
        if restarted and starts:
            known = [e.last for e in controller.history if e.last.ok and e.last.fidelity == 1]
            start = min(known, key=lambda c: controller.problem.merit(c.y)).x if known else start
        search = Search(controller, start, options, say, opening_points)
        while True:
            with suppress(Overtaken):
                said = _solve(solver, search)
                if not controller.second_chance(solver_done=True):
                    return "solver", said
            assert controller.best is not None
            search = replace(search, start=controller.best.x)
    except BudgetSpent:
        return "budget", None
    except Paused:
        return "paused", None


def _solve(solver: Solver, search: Search) -> str | None:
    if search.start and all(variable.fixed for variable in search.problem.variables):
        return "Every variable is fixed."
    try:
        said = solver(search)
    except Exhausted as exhausted:
        return str(exhausted)
    return said if isinstance(said, str) else None


def _first_working(
    controller: Controller, starts: Sequence[Point], say: Callable[[str], None]
) -> Point:
    problem = controller.problem
    for position, x in enumerate(starts, 1):
        is_news = not controller.replaying and len(controller.history) < position
        (evaluation,) = controller.evaluate([x])
        last = evaluation.last
        if last.ok:
            if is_news and not evaluation.feasible:
                say(explain_infeasible(problem, last))
            return x
        if is_news and position < len(starts):
            say(f"The start point failed, so the next best point takes its place. {last.error}")
    raise failed_start(last)
