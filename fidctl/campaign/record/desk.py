"""The calls that have been asked of the user, kept in `asked.json`. Their results are in the
record.
"""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

from fidctl.blackboxes.simulator import ruled_out
from fidctl.method.calls import Blackbox, Call, Key, Request
from fidctl.method.ledger import Deferred
from fidctl.method.problem import Point, Problem
from fidctl.storage.files import read_json, write_json
from fidctl.storage.folder import Folder
from fidctl.storage.rows import row_point


@dataclass(frozen=True)
class Slip:
    """In the user's terms, so that it outlasts an edit of the problem."""

    id: int
    x: dict[str, Any]
    fidelity: str
    seed: int | None
    is_check: bool
    told: bool = False

    def key(self, problem: Problem) -> Key | None:
        """None if today's problem has no such point or fidelity."""
        names = [variable.name for variable in problem.variables]
        levels = [f for f in problem.fidelities if problem.label(f) == self.fidelity]
        with suppress(ValueError):
            x = {name: self.x[name] for name in names} if {*names} == {*self.x} else self.x
            return (row_point(problem, {"x": x}), levels[0], self.seed) if levels else None
        return None


class Desk:
    def __init__(self, folder: Folder) -> None:
        self._path = folder.path / "asked.json"
        self.slips = read_json(self._path, lambda found: [Slip(**s) for s in found["asked"]]) or []
        self.wanted = 0  # how many calls should be outstanding after this search
        self.told: list[Call] = []  # for this search to record
        self.closing: list[int] = []  # the ids of those

    def outstanding(self, problem: Problem) -> list[Slip]:
        return [slip for slip in self.slips if not slip.told and slip.key(problem)]

    def ask(self, problem: Problem, request: Request) -> None:
        if all(slip.key(problem) != request.key for slip in self.outstanding(problem)):
            x, label = problem.named(request.x), problem.label(request.fidelity)
            self.slips.append(Slip(len(self.slips) + 1, x, label, request.seed, request.afresh))
            self._save()

    def close(self, ids: list[int]) -> None:
        """Once their results are in the record."""
        if any(slip.id in ids and not slip.told for slip in self.slips):
            self.slips = [replace(slip, told=slip.told or slip.id in ids) for slip in self.slips]
            self._save()

    def _save(self) -> None:
        write_json(self._path, {"asked": list(map(asdict, self.slips))})

    def blackbox(self, problem: Problem) -> Blackbox:
        return _Asking(self, problem)


@dataclass(frozen=True)
class _Asking:
    desk: Desk
    problem: Problem

    def call(self, request: Request) -> Call:
        if free := ruled_out(self.problem, request):
            return free
        self.desk.ask(self.problem, request)
        raise Deferred

    def release(self, x: Point) -> None:
        pass

    def close(self) -> None:
        pass
