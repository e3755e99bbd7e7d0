"""Answer from the folder any call that has already been paid for."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import replace

from fidctl.blackboxes.outputs import read_values, ruled_out
from fidctl.blackboxes.spec import Spec
from fidctl.blackboxes.streams import reaches
from fidctl.method import expressions
from fidctl.method.calls import Blackbox, Call, Request, Status, Wrapper
from fidctl.method.cases import WHOLE
from fidctl.method.scenarios.layout import view_of
from fidctl.storage.archive import Archive, Entry
from fidctl.storage.revisions import Standing


class Remembering(Wrapper):
    """A reused call keeps its recorded cost, so that a run's history and budget do not depend on
    what else the folder holds. Only those of `paid`, which the budget already counts, cost nothing.

    With `may_win`, a call from before an edit does not answer if it would become the best.
    `observe` sees each call that is new, and `judge` each that is not.
    """

    def __init__(
        self,
        inner: Blackbox,
        archive: Archive,
        spec: Spec,
        revision: str,
        say: Callable[[str], None],
        paid: Collection[str] = (),
        may_win: bool = True,
        observe: Callable[[Call], None] = lambda call: None,
        judge: Callable[[Call], Call] = lambda call: call,
    ) -> None:
        super().__init__(inner)
        self._archive, self._problem, self._spec = archive, archive.problem, spec
        self._revision, self._say, self._paid, self._may_win = revision, say, paid, may_win
        self._warned: set[str] = set()  # the kinds of warning that have been given
        self._observe, self._judge = observe, judge
        self._alike: dict[str, Call] = {}  # the calls made through this, by what was received

    def call(self, request: Request) -> Call:
        received = self._spec.received(self._problem, request.x, request.fidelity)
        if not (request.afresh or ruled_out(self._problem, request)):
            entries = self._archive.at(request.x, received, request.case)
            if received in self._alike:
                entries.append(Entry(self._alike[received or ""], Standing.BINDS, "", True))
            entries = [e for e in entries if e.call.seed == request.seed]
            if call := self._recall(request, [e for e in entries if e.standing >= Standing.STALE]):
                return self._judge(replace(call, reused=True, binding=True))
        call = self.inner.call(request)
        self._observe(call)
        if call.trace.warning and (kind := _kind_of(call.trace.warning)) not in self._warned:
            self._warned.add(kind)
            self._say(f"Warning: {call.trace.warning}\nThe view calls has every such warning.")
        call = replace(call, trace=replace(call.trace, revision=self._revision, received=received))
        if received and call.ok and call.trace.host:
            self._alike[received] = call
        return call

    def _recall(self, request: Request, entries: list[Entry]) -> Call | None:
        found = [(e, call) for e in entries if (call := self._at_fidelity(request, e, entries))]
        for entry, call in sorted(found, key=lambda f: (not f[1].ok, -f[0].standing, -f[1].cost)):
            if (
                request.cap is not None
                and call.cost >= request.cap
                and entry.owner not in self._paid
            ):
                # It would be ended now, and the run must not gain from another run's patience.
                error, nothing = f"ran past the cap of {request.cap:.3g} s", (None,) * len(call.y)
                return replace(
                    call,
                    status=Status.CAPPED,
                    cost=request.cap,
                    y=nothing,
                    raw=nothing,
                    error=error,
                )
            too_slow = call.status == Status.TIMEOUT and call.cost >= (
                self._spec.timeout or math.inf
            )
            if not (
                call.ok or (entry.failure_stands and (call.status == Status.FAILED or too_slow))
            ):
                continue
            if entry.standing == Standing.STALE and self._would_win(request, call):
                self._say(
                    "A call from before the simulator was edited would be the best point, so it is "
                    "run again as a check."
                )
                return None
            return replace(call, cost=0.0) if entry.owner in self._paid else call
        return None

    def _would_win(self, request: Request, call: Call) -> bool:
        if call.case != WHOLE:  # any of a point's calls may become a part of the best
            return self._may_win and call.fidelity == 1
        feasible = call.fidelity == 1 and self._problem.feasible(call.y)
        return (
            self._may_win and feasible and (call.y[self._problem.objective] or 0) < request.to_beat
        )

    def _at_fidelity(self, request: Request, entry: Entry, entries: list[Entry]) -> Call | None:
        """What the recorded call says to this request, if anything."""
        problem, call = self._problem, entry.call
        if problem.stream:
            return self._from_stream(request, entry, entries)
        if call.fidelity != request.fidelity:
            return None
        if (
            call.x != request.x and call.ok
        ):  # the deck was the same, but formulas may see more digits
            raw = tuple(
                expressions.complete(problem, request.x, [call.values[j] for j in problem.given])
            )
            call = replace(call, raw=raw, y=problem.inside(raw))
        call = replace(call, x=request.x)
        if call.trace.printed:  # it may fit the outputs as they are listed now
            return self._with_values(call, call.trace.printed) or call
        return call

    def _with_values(self, call: Call, values: tuple[float, ...]) -> Call | None:
        problem = view_of(self._problem, call.case)
        raw, fault = read_values(problem, call.x, values, call.curves)
        if fault:
            return None
        cost = call.cost if problem.cost is None else raw[problem.cost] or 0.0
        trace = replace(call.trace, printed=None, fault=None)
        return replace(
            call,
            status=Status.OK,
            error=None,
            cost=cost,
            raw=raw,
            y=problem.inside(raw),
            trace=trace,
        )

    def _from_stream(self, request: Request, entry: Entry, entries: list[Entry]) -> Call | None:
        """The first line at or above a fidelity stands for it, whichever call it was read in."""
        call, wanted = entry.call, request.fidelity
        if call.fidelity == wanted and call.since == request.since:
            return call
        lines = sorted(line for other in entries for line in other.call.trace.passed)
        first = next((line for line in lines if reaches(line[0], wanted)), None)
        found: Call | None
        if first in call.trace.passed and first and not call.trace.by_name:
            found, total = self._with_values(call, first[2:]), first[1]
        elif call.fidelity == wanted:
            found, total = call, _cost_up_to(wanted, entries, [])
        else:
            return None
        cost = max(total - _cost_up_to(request.since, entries, lines), 0.0)
        return found and replace(found, fidelity=wanted, since=request.since, cost=cost)


def _kind_of(warning: str) -> str:
    """Its words, without its fidelity, its numbers and the lines that it quotes."""
    lines = (line for line in warning.split("\n") if not line.startswith(" "))
    return re.sub(r"(?i)fidelity \S+|[-+.\d]+(?:e[-+]?\d+)?", "", " ".join(lines))


def _cost_up_to(
    fidelity: float | None, entries: list[Entry], lines: list[tuple[float, ...]]
) -> float:
    """A stream's cost from its start."""
    if line := next((line for line in lines if reaches(line[0], fidelity)), None):
        return line[1]
    legs = [entry.call for entry in entries if entry.call.fidelity == fidelity]
    leg = max(legs, key=lambda call: call.cost, default=None)
    return leg.cost + _cost_up_to(leg.since, entries, []) if leg else 0.0
