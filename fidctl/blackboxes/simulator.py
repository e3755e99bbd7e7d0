"""The blackbox that runs a simulator on this machine and judges what it gives back."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

from fidctl.blackboxes.command import CommandExecution
from fidctl.blackboxes.execution import Execution, Line
from fidctl.blackboxes.function import InlineExecution, WorkerExecution, start_worker
from fidctl.blackboxes.spec import Spec
from fidctl.errors import Stopped
from fidctl.method.calls import Call, Request, Status
from fidctl.method.problem import NOT_COMPUTED, Outputs, Point, Problem
from fidctl.processes.children import PythonChild
from fidctl.processes.stopping import stop_requested

_EXIT_GRACE_SECONDS = 1.0  # after a stream's last line, for a non-zero exit status to show
_SHUTDOWN_GRACE_SECONDS = 0.3


@dataclass
class _Progress:
    """An execution, with how far it has been read."""

    execution: Execution
    line: Line | None = None  # the latest, without a stream's leading fidelity
    reached: float = -1.0
    paid: Line | None = None  # streams: the line up to which cost was already charged
    misfit: list[float] | None = None  # streams: the latest line of the wrong length


class Simulator:
    def __init__(self, spec: Spec, problem: Problem) -> None:
        self._spec, self._problem = spec, problem
        self._streams: dict[Point, _Progress] = {}  # those that wait between two calls
        self._idle: list[PythonChild] = []
        self._closed = threading.Event()

    def check(self) -> None:
        """Raise `SimulatorError` if the simulator cannot start. Costs no call."""
        self._spec.files()
        if not (self._spec.command or self._spec.inline or self._idle):
            self._idle.append(start_worker(self._spec, self._problem))

    def call(self, request: Request, cancelled: Callable[[], bool] = lambda: False) -> Call:
        def check() -> None:
            if self._closed.is_set() or stop_requested.is_set() or cancelled():
                raise Stopped("the call was ended before it finished")

        check()
        progress = self._streams.pop(request.x, None) or _Progress(self._start(request))
        keep = False
        try:
            status = self._wait(progress, request, check)
            if progress.execution.signalled:
                # A machine that shuts down signals the simulator too. That is not its failure.
                stop_requested.wait(_SHUTDOWN_GRACE_SECONDS)
                check()
            call = self._judge(progress, request, status)
            keep = self._problem.stream and call.ok and request.fidelity < request.top
            return call
        finally:
            if keep:
                progress.paid = progress.line
                self._streams[request.x] = progress
            else:
                progress.execution.end()
            if self._closed.is_set():
                self.close()

    def release(self, x: Point) -> None:
        if progress := self._streams.pop(x, None):
            progress.execution.end()

    def close(self) -> None:
        self._closed.set()
        for x in list(self._streams):
            self.release(x)
        idle, self._idle = self._idle, []
        for worker in idle:
            worker.close()

    def _start(self, request: Request) -> Execution:
        fidelity = request.top if self._problem.stream else request.fidelity
        if self._spec.command:
            return CommandExecution(self._spec, self._problem, request.x, fidelity)
        if self._spec.inline:
            return InlineExecution(self._spec, self._problem, request.x, fidelity)
        return WorkerExecution(self._spec, self._problem, request.x, fidelity, self._idle)

    def _wait(self, progress: _Progress, request: Request, check: Callable[[], None]) -> Status:
        execution, timeout = progress.execution, self._spec.timeout or math.inf
        cap = request.cap or math.inf
        while not (self._answered(progress, request) or execution.finished):
            check()
            wall = execution.wall_seconds()
            if wall > timeout:
                return Status.TIMEOUT
            if wall > cap and not self._spec.inline and execution.seconds() > cap:
                return Status.CAPPED
            execution.poll()
        if not self._problem.stream:
            progress.line = execution.lines[-1] if execution.lines else None
        elif request.fidelity == 1:
            deadline = execution.wall_seconds() + _EXIT_GRACE_SECONDS
            while not execution.finished and execution.wall_seconds() < deadline:
                execution.poll()
        return Status.OK

    def _answered(self, progress: _Progress, request: Request) -> bool:
        """Read a stream up to the fidelity wanted; whether it has got there."""
        if not self._problem.stream:
            return False
        lines = progress.execution.lines
        while lines and not _reaches(progress.reached, request.fidelity):
            line = lines.popleft()
            if len(line.values) != 1 + len(self._problem.outputs):
                progress.misfit = line.values
                continue
            progress.reached, progress.line = line.values[0], Line(line.values[1:], line.seconds)
            if progress.paid is None and _reaches(progress.reached, request.since):
                progress.paid = progress.line  # the stream was started again, as after a kill
        return _reaches(progress.reached, request.fidelity)

    def _judge(self, progress: _Progress, request: Request, status: Status) -> Call:
        y: Outputs = (None,) * len(self._problem.outputs)
        if status == Status.TIMEOUT:
            fault: str | None = f"ran past the timeout of {self._spec.timeout:g} s"
        elif status == Status.CAPPED:
            fault = f"ran past the cap of {request.cap:.3g} s"
        elif fault := self._fault(progress, request):
            status = Status.FAILED
        elif progress.line:
            y = _outputs(progress.line.values)
        cost = self._cost(progress, request, status)
        if fault:
            first, _, rest = fault.partition("\n")
            head = f"{self._spec.label} at fidelity {request.fidelity:g} {first}"
            text = "\n".join(filter(None, [head, rest, progress.execution.error_tail()]))
            fault = text.encode(errors="replace").decode().replace("\0", "")
        return Call(request.x, request.fidelity, status, cost, y, fault, request.since)

    def _fault(self, progress: _Progress, request: Request) -> str | None:
        """What is wrong with the simulator's answer, if anything."""
        problem, line, failure = self._problem, progress.line, progress.execution.failure
        midway = problem.stream and request.fidelity < 1
        if failure and not (midway and _reaches(progress.reached, request.fidelity)):
            return failure
        count = len(problem.outputs)
        if line is None and progress.misfit:
            return (
                f"gave {len(progress.misfit)} numbers, but a stream's line is the fidelity "
                f"and {count} outputs: {_quote(progress.misfit)}"
            )
        if line is None:
            return f"gave no line of numbers, but outputs lists {count} values"
        if len(line.values) != count:
            given = f"gave {len(line.values)} numbers"
            return f"{given}, but outputs lists {count} values: {_quote(line.values)}"
        for output, value in zip(problem.outputs, line.values, strict=True):
            negative_cost = output.role == "cost" and value < 0
            if output.role != "ignore" and (not math.isfinite(value) or negative_cost):
                return f"gave {value} for {output.name}: {_quote(line.values)}"
        rejected = problem.violated(_outputs(line.values), problem.a_priori) is not None
        if problem.stream and not rejected and not _reaches(progress.reached, request.fidelity):
            return f"ended its stream early, at fidelity {progress.reached:g}"
        return None

    def _cost(self, progress: _Progress, request: Request, status: Status) -> float:
        paid, column = progress.paid, self._problem.cost
        if column is None:
            streamed = progress.line if self._problem.stream and status == Status.OK else None
            total = streamed.seconds if streamed else progress.execution.seconds()
            return max(total - (paid.seconds if paid else 0.0), 0.0)
        if status == Status.TIMEOUT:
            return self._spec.timeout or 0.0

        def reported(line: Line | None) -> float:
            fits = line is not None and len(line.values) == len(self._problem.outputs)
            return (_outputs(line.values)[column] or 0.0) if line and fits else 0.0

        return max(reported(progress.line) - reported(paid), 0.0)


def _reaches(printed: float, wanted: float | None) -> bool:
    """Allow for a printed 0.333 where 1/3 is wanted, but never take 0.999 for the truth."""
    return wanted is not None and printed >= wanted * (1 - (1e-12 if wanted == 1 else 2e-3))


def _outputs(values: list[float]) -> Outputs:
    return tuple(v if math.isfinite(v) and v < NOT_COMPUTED else None for v in values)


def _quote(values: list[float]) -> str:
    return '"' + " ".join(f"{v:.6g}" for v in values[:20]) + (' ..."' if values[20:] else '"')
