"""Answer from the folder any call that has already been paid for."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from fidctl.blackboxes.outputs import read_values, ruled_out
from fidctl.blackboxes.spec import Spec
from fidctl.blackboxes.streams import reaches
from fidctl.method import expressions
from fidctl.method.calls import Blackbox, Call, CallRequest, Status, Wrapper
from fidctl.method.cases import Case
from fidctl.method.scenarios.layout import view_of
from fidctl.storage.archive import Archive
from fidctl.storage.blocks import Entry
from fidctl.storage.revisions import Standing

RUN_AGAIN = "A call from before the simulator was edited is run again, as a check."


@dataclass(frozen=True)
class Reuse:
    """Which of the folder's calls may answer a request, and at what cost."""

    own: Collection[str | None] = ()  # the artifacts that this process writes
    paid: Collection[str] = ()  # those whose calls the budget has counted, and so cost nothing
    least: Standing = Standing.BINDS  # samples only guide, so calls from before an edit will do
    failures: bool = True  # else a call that failed is made again


class ReusingBlackbox(Wrapper):
    """A reused call keeps its recorded cost, so that a run does not depend on what else is there.

    `announce` is told of each repeat, and `say` of the simulator's warnings. `observe` sees each
    call that is new, and `judge` each that is not.
    """

    def __init__(
        self,
        inner: Blackbox,
        archive: Archive,
        spec: Spec,
        revision: str,
        reuse: Reuse,
        announce: Callable[[str], None],
        say: Callable[[str], None] = lambda message: None,
        observe: Callable[[Call], None] = lambda call: None,
        judge: Callable[[Call], Call] = lambda call: call,
    ) -> None:
        super().__init__(inner)
        self._archive, self._problem, self._spec = archive, archive.problem, spec
        self._revision, self._reuse, self._say = revision, reuse, say
        self._announce = announce
        self._warned: set[str] = set()  # the kinds of warning that have been given
        self._observe, self._judge = observe, judge
        self._alike: dict[tuple[str | None, Case], Call] = {}  # made through this, by their input

    def call(self, request: CallRequest) -> Call:
        received = self._spec.received(self._problem, request.key)
        if not (request.afresh or ruled_out(self._problem, request)):
            self._archive.catch_up(self._reuse.own)
            entries = self._archive.at(request.x, received, request.case)
            if alike := self._alike.get((received, request.case)):
                entries.append(Entry(alike, Standing.BINDS, "", True))
            entries = [e for e in entries if e.call.seed == request.seed]
            answering = [e for e in entries if e.standing >= self._reuse.least]
            if call := self._recall(request, answering):
                return self._judge(replace(call, reused=True, binding=True))
            stale = (e.call for e in entries if e.standing == Standing.STALE)
            if any(call.ok and call.fidelity == request.fidelity for call in stale):
                self._announce(RUN_AGAIN)
        call = self.inner.call(request)
        self._observe(call)
        if call.trace.warning and (kind := _kind_of(call.trace.warning)) not in self._warned:
            self._warned.add(kind)
            self._say(f"Warning: {call.trace.warning}\nThe view calls has every such warning.")
        call = replace(call, trace=replace(call.trace, revision=self._revision, received=received))
        if received and call.ok and call.trace.host:
            self._alike[received, request.case] = call
        return call

    def _recall(self, request: CallRequest, entries: list[Entry]) -> Call | None:
        found = [(e, call) for e in entries if (call := self._at_fidelity(request, e, entries))]
        for entry, call in sorted(found, key=lambda f: (not f[1].ok, -f[0].standing, -f[1].cost)):
            is_paid = entry.owner in self._reuse.paid
            if request.cap is not None and call.cost >= request.cap and not is_paid:
                # It would be ended now, and the run must not gain from another run's patience.
                error = f"ran past the cap of {request.cap:.3g} s"
                return replace(call.without_a_result(Status.CAPPED, error), cost=request.cap)
            if call.ok or (entry.failure_stands and self._would_fail_again(call)):
                return replace(call, cost=0.0) if is_paid else call
        return None

    def _would_fail_again(self, call: Call) -> bool:
        is_too_slow = call.status == Status.TIMEOUT and call.cost >= (
            self._spec.timeout or math.inf
        )
        return self._reuse.failures and (call.status == Status.FAILED or is_too_slow)

    def _at_fidelity(self, request: CallRequest, entry: Entry, entries: list[Entry]) -> Call | None:
        """What the recorded call says to this request, if anything."""
        problem, call = self._problem, entry.call
        if problem.stream:
            return self._from_stream(request, entry, entries)
        if call.fidelity != request.fidelity:
            return None
        if (
            call.x != request.x and call.ok
        ):  # the deck was the same, but formulas may see more digits
            view = view_of(problem, call.case)
            raw = tuple(expressions.complete(view, request.x, [call.values[j] for j in view.given]))
            call = replace(call, raw=raw, y=view.inside(raw))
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

    def _from_stream(self, request: CallRequest, entry: Entry, entries: list[Entry]) -> Call | None:
        """The first line at or above a fidelity stands for it, whichever call it was read in."""
        call, wanted = entry.call, request.fidelity
        if call.fidelity == wanted and call.since == request.since:
            return call
        lines = sorted(line for other in entries for line in other.call.trace.passed)
        first = next((line for line in lines if reaches(line[0], wanted)), None)
        found: Call | None
        is_all_there = not (call.trace.by_name or self._problem.fits)  # a line has only numbers
        if first in call.trace.passed and first and is_all_there:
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
