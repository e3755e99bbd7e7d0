"""Stand between a simulator and whoever calls it, and fail each call that the norm refuses."""

import re
import threading
from collections.abc import Callable
from dataclasses import replace

from fidctl.method.calls import Blackbox, Call, CallRequest, Fault, Status, Wrapper
from fidctl.method.problem import NOT_COMPUTED, Problem
from fidctl.method.scenarios.layout import view_of
from fidctl.norms.norm import Norm
from fidctl.norms.observations import Observation


def as_refused(problem: Problem, call: Call, fault: str) -> Call:
    """The call keeps its numbers, which answer again if the verdict on it changes."""
    problem = view_of(problem, call.case)
    given = (call.values[j] for j in problem.given)
    printed = tuple(NOT_COMPUTED if value is None else value for value in given)
    call = replace(call, trace=replace(call.trace, printed=printed, fault=Fault.UNHEALTHY))
    error = f"The call at fidelity {problem.label(call.fidelity)} {fault}"
    return call.without_a_result(Status.FAILED, error)


class Inspecting(Wrapper):
    """`on_overturn` hears when a new call changes the verdict on earlier ones."""

    def __init__(
        self,
        inner: Blackbox,
        problem: Problem,
        norm: Norm,
        warn: Callable[[str], None] = lambda message: None,
        on_overturn: Callable[[str], None] = lambda message: None,
    ) -> None:
        super().__init__(inner)
        self._problem, self._norm = problem, norm
        self._warn, self._on_overturn = warn, on_overturn
        self._are_refused = [bool(norm.fault(seen)) for seen in norm.seen]
        self._warned: set[str] = set()  # the kinds of fault that the user has been told of
        self._lock = threading.RLock()

    def call(self, request: CallRequest) -> Call:
        call = self.inner.call(request)
        if not (call.ok and call.trace.host):
            return call
        seen, norm = Observation.of(call), self._norm
        with self._lock:
            doubt = norm.doubt(seen)
            if norm.note(seen):
                self._judge_earlier_calls()
            call = self.judged(call)
            self._are_refused.append(not call.ok)
        if doubt and call.ok:
            head = f"At fidelity {self._problem.label(call.fidelity)}, {doubt}"
            warning = "\n".join(filter(None, [call.trace.warning, head]))
            call = replace(call, trace=replace(call.trace, warning=warning))
        return call

    def _judge_earlier_calls(self) -> None:
        faults = [self._norm.fault(seen) for seen in self._norm.seen[:-1]]
        changed = [
            fault
            for fault, was_refused in zip(faults, self._are_refused, strict=True)
            if bool(fault) != was_refused
        ]
        self._are_refused = list(map(bool, faults))
        if lost := list(filter(None, changed)):
            self._on_overturn(
                f"The latest call shows that earlier ones, {len(lost)} in all, were no results, so "
                f"they now count as failed. The first {lost[0]}"
            )
        elif changed:
            self._on_overturn(
                f"The latest call shows that earlier ones, {len(changed)} in all, were refused "
                "wrongly. They now count as results, and are not run again."
            )

    def judged(self, call: Call) -> Call:
        """Return the call, or its failure. It also serves calls that the folder has answered."""
        with self._lock:
            fault = self._norm.fault(Observation.of(call)) if call.ok else None
            if not fault:
                return call
            refused = as_refused(self._problem, call, fault)
            if (kind := re.sub(r"[-+.\d]", "", fault)) not in self._warned:
                self._warned.add(kind)
                self._warn(f"{refused.error} Every such call counts as failed.")
            return refused
