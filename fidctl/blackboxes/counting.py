"""Hold each call to the number of matches that the others had.

A corner that fails often prints nothing. The maximum of the rest is then a wrong number, and a
search would be rewarded for breaking corners.
"""

import math
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Literal

from fidctl.blackboxes.places import Source
from fidctl.method.calls import MISCOUNT, Blackbox, Call, Matches, Request, Status, Wrapper
from fidctl.method.problem import NOT_COMPUTED, Problem
from fidctl.method.scenarios.layout import view_of

Rule = int | Literal["varies", "most"]  # "most": as many as any other call had

_STEADY = 3  # calls of one length, after which a shorter history is worth a warning


def rules_of(sources: Iterable[Source]) -> dict[str, Rule]:
    """By output. One that has none is warned about, if its count changes."""
    rules: dict[str, Rule] = {}
    for source in sources:
        if source.count is not None:
            rules[source.name] = source.count
        elif source.needs_all:
            rules[source.name] = "most"
    return rules


class Tally:
    """The counts seen so far. A fidelity is held to its own, and to those of cheaper ones."""

    def __init__(self, rules: Mapping[str, Rule]) -> None:
        self._rules = rules
        self._seen: dict[str, dict[float, Counter[int]]] = defaultdict(lambda: defaultdict(Counter))

    def note(self, matches: Iterable[Matches], fidelity: float) -> None:
        for found in matches:
            self._seen[found.name][fidelity][found.count] += 1

    def _most(self, name: str, fidelity: float) -> int:
        seen = self._seen[name].items()
        return max((max(counts, default=0) for f, counts in seen if f <= fidelity), default=0)

    def _is_held_to_the_most(self, found: Matches) -> bool:
        return self._rules.get(found.name) == "most" and found.are_cases

    def fault(self, matches: Iterable[Matches], fidelity: float) -> str | None:
        """It continues a sentence on the call."""
        for found in matches:
            rule, most = self._rules.get(found.name), self._most(found.name, fidelity)
            if isinstance(rule, int) and found.count != rule:
                return f"gave {found.count} values of {found.name}, but its count is {rule}."
            if self._is_held_to_the_most(found) and found.count < most:
                return (
                    f"gave {found.count} values of {found.name}, where other calls gave {most}, so "
                    f"a case may have failed. {_cure(found.name)}"
                )
        return None

    def rise(self, matches: Iterable[Matches], fidelity: float) -> str | None:
        """If this call shows that earlier ones lacked a match."""
        for found in filter(self._is_held_to_the_most, matches):
            levels = [f for f, counts in self._seen[found.name].items() if counts and f >= fidelity]
            fewest = min((self._most(found.name, level) for level in levels), default=math.inf)
            if found.count > fewest:
                return (
                    f"A call gave {found.count} values of {found.name}, where earlier ones gave "
                    f"{fewest}. A case may have failed in those, so they now count as failed. "
                    f"{_cure(found.name)}"
                )
        return None

    def doubt(self, matches: Iterable[Matches], fidelity: float) -> str | None:
        """Of a change that need not make the value wrong."""
        for found in matches:
            rule, counts = self._rules.get(found.name), self._seen[found.name][fidelity]
            if not counts or rule not in (None, "most") or self._is_held_to_the_most(found):
                continue
            usual, times = counts.most_common(1)[0]
            is_steady = len(counts) == 1 and times >= _STEADY
            is_cut = rule == "most" and is_steady and found.count < usual
            if is_cut or (found.are_cases and found.count != usual):
                return (
                    f"it gave {found.count} values of {found.name}, where other calls gave "
                    f"{usual}. {_cure(found.name)}"
                )
        return None


def _cure(name: str) -> str:
    return (
        f'If their number varies, as in an iteration log, set count = "varies" for {name}; if it '
        "does not, set count to it."
    )


def as_failed(problem: Problem, call: Call, fault: str) -> Call:
    """It keeps its numbers, which answer again once the user has stated another count."""
    problem = view_of(problem, call.case)
    given = (call.values[j] for j in problem.given)
    printed = tuple(NOT_COMPUTED if value is None else value for value in given)
    nothing = (None,) * len(problem.outputs)
    return replace(
        call,
        status=Status.FAILED,
        error=f"{MISCOUNT} {problem.label(call.fidelity)} {fault}",
        y=nothing,
        raw=nothing,
        trace=replace(call.trace, printed=printed),
    )


class Counting(Wrapper):
    """`on_rise` hears that calls which were taken as whole are not."""

    def __init__(
        self,
        inner: Blackbox,
        problem: Problem,
        tally: Tally,
        warn: Callable[[str], None] = lambda message: None,
        on_rise: Callable[[str], None] = lambda message: None,
    ) -> None:
        super().__init__(inner)
        self._problem, self._tally = problem, tally
        self._warn, self._on_rise = warn, on_rise
        self._has_warned = False
        self._lock = threading.RLock()

    def call(self, request: Request) -> Call:
        call = self.inner.call(request)
        matches, fidelity = call.trace.matches, call.fidelity
        with self._lock:
            rise = self._tally.rise(matches, fidelity)
            doubt = self._tally.doubt(matches, fidelity)
            self._tally.note(matches, fidelity)
            if rise:
                self._on_rise(rise)
            if doubt and call.ok:
                head = f"At fidelity {self._problem.label(fidelity)}, {doubt}"
                warning = "\n".join(filter(None, [call.trace.warning, head]))
                call = replace(call, trace=replace(call.trace, warning=warning))
            return self.judged(call)

    def judged(self, call: Call) -> Call:
        """Also of a call that the folder has answered."""
        with self._lock:
            fault = self._tally.fault(call.trace.matches, call.fidelity)
            if not (fault and call.ok):
                return call
            failed = as_failed(self._problem, call, fault)
            if not self._has_warned:
                self._has_warned = True
                self._warn(f"{failed.error} Every such call counts as failed.")
            return failed
