"""Run one analysis in one scenario on this machine, and judge what it gives back."""

import math
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from fidctl.blackboxes import workspace
from fidctl.blackboxes.command import CommandExecution
from fidctl.blackboxes.execution import Execution, Line
from fidctl.blackboxes.function import InlineExecution, WorkerExecution, start_worker
from fidctl.blackboxes.outputs import (
    held_curve,
    is_a_formulas_fault,
    named_as_fits,
    read_values,
    ruled_out,
)
from fidctl.blackboxes.spec import Spec
from fidctl.blackboxes.streams import Stream, quote, reaches
from fidctl.errors import Stopped
from fidctl.method.calls import Call, CallRequest, Fault, Status, Trace
from fidctl.method.cases import Case
from fidctl.method.problem import Outputs, Point, Problem, is_computed
from fidctl.processes.children import PythonChild
from fidctl.processes.stopping import stop_requested

_EXIT_GRACE_SECONDS = 1.0  # after a stream's last line, for a non-zero exit status to show
_LEAP_GRACE_SECONDS = 30.0  # the same, if that line may be the first row of a log
_SHUTDOWN_GRACE_SECONDS = (0.05, 0.3)  # after a failure, and one by a signal, for ours to come


@dataclass(frozen=True)
class _Run:
    execution: Execution
    stream: Stream | None

    @property
    def line(self) -> Line | None:
        return self.stream.line if self.stream else next(reversed(self.execution.lines), None)


class Standby:
    """The processes of one analysis that wait between two calls."""

    def __init__(self) -> None:
        self.workers: list[PythonChild] = []
        self.streams: dict[tuple[Point, Case, int | None], _Run] = {}


class Simulator:
    def __init__(
        self,
        spec: Spec,
        problem: Problem,
        standby: Standby | None = None,
        keep_as: str | None = None,
    ) -> None:
        """With `keep_as`, the folder of each call that works is kept under a name that opens so."""
        self._spec, self._problem, self._keep_as = spec, problem, keep_as
        standby = standby or Standby()
        self._streams, self._idle = standby.streams, standby.workers
        self._closed = threading.Event()

    def check(self) -> None:
        """Raise `SimulatorError` if the simulator cannot start. Costs no call."""
        self._spec.files()
        if not (self._spec.command or self._spec.inline or self._idle):
            self._idle.append(start_worker(self._spec, self._problem))

    def call(
        self,
        request: CallRequest,
        cancelled: Callable[[], bool] = lambda: False,
        is_unwanted: Callable[[], bool] = lambda: False,
    ) -> Call:
        """If `cancelled` it raises `Stopped`. An unwanted call comes back as capped."""

        def check() -> None:
            if self._closed.is_set() or stop_requested.is_set() or cancelled():
                raise Stopped("the call was ended before it finished")

        check()
        if free := ruled_out(self._problem, request):
            return free
        started, call = time.time(), None
        held_as = request.x, request.case, request.seed
        run = self._streams.pop(held_as, None) or self._start(request)
        try:
            status = self._wait(run, request, check, is_unwanted)
            if run.execution.failure and not self._spec.inline:
                # A machine that shuts down signals the simulator too. That is not its failure.
                stop_requested.wait(_SHUTDOWN_GRACE_SECONDS[run.execution.shut_down])
                check()
            call = self._spec.secrets.masked_call(self._judge(run, request, status))
        finally:
            kept = None
            if run.stream and call and call.ok and request.fidelity < request.top:
                run.stream.paid, run.stream.passed = run.stream.line, []
                self._streams[held_as] = run
            else:
                kept = self._end(run, self._kept_as(call, request) if call else None)
            if self._closed.is_set():
                self.close()
        facts = {"started": started, "ended": time.time(), "host": socket.gethostname()}
        return replace(call, trace=replace(call.trace, folder=kept, **facts))  # type: ignore[arg-type]

    def release(self, x: Point) -> None:
        for key in [key for key in list(self._streams) if key[0] == x]:
            if run := self._streams.pop(key, None):
                self._end(run, None)

    def close(self) -> None:
        self._closed.set()
        for x, *_ in list(self._streams):
            self.release(x)
        with suppress(IndexError):
            while True:
                self._idle.pop().close()

    def _start(self, request: CallRequest) -> _Run:
        spec, problem = self._spec, self._problem
        fidelity = request.top if problem.stream else request.fidelity
        execution: Execution
        if spec.command:
            execution = CommandExecution(spec, problem, request.x, fidelity, request.seed)
        elif spec.inline:
            execution = InlineExecution(spec, problem, request.x, fidelity, request.seed)
        else:
            execution = WorkerExecution(
                spec, problem, request.x, fidelity, request.seed, self._idle
            )
        stream = Stream(execution, len(problem.given), problem.fidelities)
        return _Run(execution, stream if problem.stream else None)

    def _end(self, run: _Run, keep_as: str | None) -> str | None:
        run.execution.end()
        return workspace.dispose(self._spec, run.execution.folder, keep_as)

    def _kept_as(self, call: Call, request: CallRequest) -> str | None:
        keep = self._spec.keep
        if call.broke:
            return None if keep == "none" else "failed"
        if self._keep_as and call.ok:
            return self._keep_as
        if keep == "all":
            return "call"
        return "best" if keep == "best" and call.may_win(self._problem, request.to_beat) else None

    def _wait(
        self,
        run: _Run,
        request: CallRequest,
        check: Callable[[], None],
        is_unwanted: Callable[[], bool],
    ) -> Status:
        execution, stream, timeout = run.execution, run.stream, self._spec.timeout or math.inf
        cap = request.cap or math.inf

        def answered() -> bool:
            return (
                bool(stream and stream.advance(request.fidelity, request.since))
                or execution.finished
            )

        while not answered():
            check()
            execution.poll()
            if self._spec.inline or answered():
                continue
            if (wall := execution.wall_seconds()) > timeout:
                return Status.TIMEOUT
            if is_unwanted() or (wall > cap and execution.seconds() > cap):
                return Status.CAPPED
        if stream and reaches(stream.reached, 1):
            grace = (
                _LEAP_GRACE_SECONDS if stream.leapt and self._spec.command else _EXIT_GRACE_SECONDS
            )
            deadline = time.monotonic() + grace
            while not (execution.finished or stream.ambiguity) and time.monotonic() < deadline:
                check()
                execution.poll()
                stream.read_past_the_end()
            stream.read_past_the_end()
        return Status.OK

    def _judge(self, run: _Run, request: CallRequest, status: Status) -> Call:
        problem, execution, line = self._problem, run.execution, run.line
        raw: Outputs = (None,) * len(problem.outputs)
        printed = kind = None
        if status == Status.TIMEOUT:
            fault: str | None = f"ran past the timeout of {self._spec.timeout:g} s"
        elif status == Status.CAPPED and request.cap and execution.seconds() > request.cap:
            fault = f"ran past the cap of {request.cap:.3g} s"
        elif status == Status.CAPPED:
            fault = "was ended, since another call had shown that its point is lost"
            kind = Fault.ABANDONED
        elif not (fault := self._fault(run, request)):
            assert line
            found, fault = read_values(problem, request.x, line.values, line.curves)
            printed = tuple(line.values) if fault else None
            if fault and is_a_formulas_fault(problem, request.x, line.values):
                kind = Fault.FORMULA
            rejected = problem.violated(problem.inside(found), problem.a_priori) is not None
            if run.stream and not (
                fault or rejected or reaches(run.stream.reached, request.fidelity)
            ):
                fault = f"ended its stream early, at fidelity {run.stream.reached:g}"
            raw = raw if fault else found
        status = Status.FAILED if fault and status == Status.OK else status
        head = f"{self._spec.label} at fidelity {problem.label(request.fidelity)}"
        head += request.case.in_brackets
        if fault:
            text = "\n".join(
                filter(None, [f"{head} {fault}", *execution.gaps, execution.error_tail()])
            )
            fault = text.encode(errors="replace").decode().replace("\0", "")
        passed = run.stream.passed if run.stream and not fault else []
        held = held_curve(problem, line.curves) if line and not fault else None
        doubt = "\n".join(filter(None, [execution.doubt, held]))
        trace = Trace(
            warning=f"{head}: {doubt}" if doubt and not fault else None,
            printed=printed,
            fault=kind,
            by_name=execution.by_name,
            passed=tuple((at, self._total(seen), *seen.values) for at, seen in passed),
            matches=execution.matches,
            messages=execution.messages if request.fidelity == 1 or not run.stream else (),
            places=execution.places,
            was_refused=execution.was_refused,
            shut_down=execution.shut_down,
        )
        cost, y = self._cost(run, status), problem.inside(raw)
        return Call(
            request.x,
            request.fidelity,
            status,
            cost,
            y,
            fault,
            request.since,
            raw=raw,
            trace=trace,
            seed=request.seed,
            curves=named_as_fits(problem, line.curves) if line else (),
            case=request.case,
        )

    def _fault(self, run: _Run, request: CallRequest) -> str | None:
        """Why there is no line to read, if there is none."""
        stream, failure, count = run.stream, run.execution.failure, len(self._problem.given)
        if stream and stream.ambiguity:
            return stream.ambiguity
        if failure and not (
            stream and request.fidelity < 1 and reaches(stream.reached, request.fidelity)
        ):
            return failure
        if run.line is None and stream and stream.misfit:
            return (
                f"gave {len(stream.misfit)} numbers, but a stream's line is the fidelity "
                f"and {count} outputs: {quote(stream.misfit)}"
            )
        if run.line is None:
            hint = "" if stream else ' (for labelled ones, set blackbox.read = "names")'
            return f"gave no line of numbers, but outputs lists {count} values{hint}"
        return None

    def _total(self, line: Line | None) -> float:
        """The cost from the start up to a line: as it reports, or else as measured."""
        problem = self._problem
        if line is None or problem.cost is None:
            return line.seconds if line else 0.0
        if len(line.values) != len(problem.given):
            return 0.0
        reported = line.values[problem.given.index(problem.cost)]
        return reported if reported >= 0 and is_computed(reported) else 0.0

    def _cost(self, run: _Run, status: Status) -> float:
        paid = self._total(run.stream.paid if run.stream else None)
        if self._problem.cost is None and not (run.stream and status == Status.OK):
            return max(run.execution.seconds() - paid, 0.0)
        if status == Status.TIMEOUT:
            return self._spec.timeout or 0.0
        return max(self._total(run.line) - paid, 0.0)
