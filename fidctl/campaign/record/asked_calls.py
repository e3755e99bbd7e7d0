"""The calls that have been asked of the user, kept in `asked.json`. Their results are in the
record.
"""

from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from fidctl.blackboxes.outputs import ruled_out
from fidctl.campaign.files.request_table import CallInputs
from fidctl.method.calls import Blackbox, Call, CallRequest, Key
from fidctl.method.cases import Value
from fidctl.method.ledger import Deferred
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import layout_of, view_of
from fidctl.storage.files import read_json, write_json
from fidctl.storage.folder import Folder
from fidctl.storage.rows import row_point


@dataclass(frozen=True)
class AskedCall:
    """It is stated in the user's terms, so that it outlasts an edit of the problem."""

    id: int
    x: dict[str, Any]
    fidelity: str
    seed: int | None
    is_check: bool
    told: bool = False
    ran: CallInputs | None = None  # if the user ran something else than was asked
    wasted: float | None = None  # its cost, if that setting had a result already
    scenario: str | None = None
    analysis: str | None = None
    conditions: dict[str, Value] = field(
        default_factory=dict
    )  # of that scenario, when it was asked

    @property
    def asked(self) -> CallInputs:
        return CallInputs(self.x, self.fidelity, self.seed, self.scenario, self.analysis)

    def key(self, problem: Problem) -> Key | None:
        """Return the key of what was asked."""
        return self._key(problem, self.asked)

    def key_as_run(self, problem: Problem) -> Key | None:
        return self._key(problem, self.ran or self.asked)

    def _key(self, problem: Problem, setting: CallInputs) -> Key | None:
        """None if today's problem has no such case, or gives that scenario other values."""
        if setting.case not in layout_of(problem).cases:
            return None
        view = view_of(problem, setting.case)
        return key_of(view, setting) if view.conditions == self.conditions else None


def key_of(problem: Problem, setting: CallInputs) -> Key | None:
    """None if today's problem has no such point or fidelity."""
    names, x = [variable.name for variable in problem.variables], setting.x
    levels = [f for f in problem.fidelities if problem.label(f) == setting.fidelity]
    with suppress(ValueError):
        x = {name: x[name] for name in names} if {*names} == {*x} else x
        if levels:
            return Key(row_point(problem, {"x": x}), levels[0], setting.seed, setting.case)
    return None


def _entries(content: dict[str, Any]) -> list[AskedCall]:
    return [
        AskedCall(**row | {"ran": row.get("ran") and CallInputs(**row["ran"])})
        for row in content["asked"]
    ]


class AskedCalls:
    def __init__(self, folder: Folder) -> None:
        self._path = folder.path / "asked.json"
        self.entries = read_json(self._path, _entries) or []
        self.wanted = 0  # how many calls should be outstanding after this search
        self.keeps_busy = False  # so many, even where the solver would rather wait
        self.told: list[Call] = []  # for this search to record
        self.closing: list[int] = []  # the ids of those

    def outstanding(self, problem: Problem) -> list[AskedCall]:
        return [entry for entry in self.entries if not entry.told and entry.key(problem)]

    def ask(self, problem: Problem, request: CallRequest) -> None:
        if all(entry.key(problem) != request.key for entry in self.outstanding(problem)):
            view, case = view_of(problem, request.case), request.case._asdict()
            asked = problem.named(request.x), view.label(request.fidelity), request.seed
            number = len(self.entries) + 1
            self.entries.append(
                AskedCall(number, *asked, request.afresh, conditions=view.conditions, **case)
            )
            self._save()

    def note_as_run(self, entry: AskedCall) -> None:
        """Note what was run before its result is recorded, so that a kill cannot part the two."""
        if self.entries[entry.id - 1] != entry:
            self.entries[entry.id - 1] = entry
            self._save()

    def waste(self) -> list[float]:
        """The cost of each call made at a known setting. The search never sees these."""
        return [entry.wasted for entry in self.entries if entry.wasted is not None]

    def stand_ins(self, problem: Problem) -> dict[Key, Key]:
        """What was run in the place of each call that was asked, unless it is asked again."""
        latest = {entry.key(problem): entry for entry in self.entries}
        keys = ((key, entry.key_as_run(problem)) for key, entry in latest.items() if entry.told)
        return {asked: ran for asked, ran in keys if asked and ran and asked != ran}

    def close(self, ids: list[int]) -> None:
        """Mark these as told, once their results are in the record."""
        if any(entry.id in ids and not entry.told for entry in self.entries):
            self.entries = [
                replace(entry, told=entry.told or entry.id in ids) for entry in self.entries
            ]
            self._save()

    def _save(self) -> None:
        write_json(self._path, {"asked": list(map(asdict, self.entries))})

    def blackbox(self, problem: Problem) -> Blackbox:
        return _Asking(self, problem)


@dataclass(frozen=True)
class _Asking:
    asked_calls: AskedCalls
    problem: Problem

    def call(self, request: CallRequest) -> Call:
        if free := ruled_out(self.problem, request):
            return free
        self.asked_calls.ask(self.problem, request)
        raise Deferred

    def release(self, x: Point) -> None:
        pass

    def close(self) -> None:
        pass
