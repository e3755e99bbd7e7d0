"""Run a Python function at a point, in this process or in a worker process."""

import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from fidctl import limits
from fidctl.blackboxes import workspace
from fidctl.blackboxes.execution import Execution, Line
from fidctl.blackboxes.returns import read_return, read_streamed
from fidctl.blackboxes.signatures import (
    Passing,
    accepts,
    call_with,
    fidelity_passing,
    further_parameters,
    parameters_for,
    require_a_fidelity,
    wanted_conditions,
)
from fidctl.blackboxes.spec import Spec, fill_word
from fidctl.errors import InputError, SimulatorError
from fidctl.loading import load_object
from fidctl.method import expressions
from fidctl.method.cases import IN_COLUMNS, SCENARIO, WHOLE, are_in_columns
from fidctl.method.problem import Point, Problem
from fidctl.processes.children import PythonChild, stopwatch
from fidctl.processes.clocks import Stopwatch, own_cpu_seconds

# What a function's run reports, in order: ("line" or "named", its numbers and curves, seconds) any
# number of times, then ("end" or "named end", failure or None, seconds).
Event = tuple[str, Any, float]


def _loaded(spec: Spec, problem: Problem) -> Callable[..., Any]:
    """The simulator as a function of x and the fidelity, whatever it takes itself."""
    if not isinstance(spec.function, str):
        assert spec.function
        return spec.function
    function = load_object(spec.function, spec.home)
    given = parameters_for(function, spec.parameters.get(1.0, {}), problem.case.analysis)
    keywords = [name for name in given if name != "fidelity"]
    listed = [spec.parameters.get(f, {}).get("fidelity", f) for f in problem.fidelities]
    seed = ["seed"] if problem.noisy and accepts(function, "seed") else []
    conditions = wanted_conditions(function, problem.conditions)
    if are_in_columns(problem.scenarios, set(further_parameters(function)) - {*keywords}):
        raise InputError(IN_COLUMNS)
    _require_conditions(problem, conditions)
    passing = fidelity_passing(function, 0, [*keywords, *seed, *conditions], listed)
    if not keywords:
        require_a_fidelity(function, passing, len(listed))
    return function if passing == "position" else _Adapted(function, passing)


def _require_conditions(problem: Problem, taken: list[str]) -> None:
    """A value that reached nothing would make two scenarios the same, in silence."""
    in_formulas = expressions.names_in_formulas(problem)
    lacking = [name for name in problem.conditions if name not in (*taken, *in_formulas, SCENARIO)]
    if problem.conditions and (lacking or not taken):
        raise InputError(
            f"It takes no keyword {(*lacking, SCENARIO)[0]}, which the scenarios give. Add that "
            "parameter."
        )


@dataclass(frozen=True)
class _Adapted:
    function: Callable[..., Any]
    passing: Passing

    def __call__(self, x: Any, fidelity: Any, **keywords: Any) -> Any:
        return call_with(self.function, self.passing, x, fidelity, (), keywords)


def run_function(
    function: Callable[..., Any],
    problem: Problem,
    spec: Spec,
    x: Point,
    fidelity: float,
    seed: int | None,
) -> Generator[Event, None, None]:
    now = own_cpu_seconds if spec.clock == "cpu" else time.monotonic
    inner = getattr(function, "function", function)
    keywords = parameters_for(inner, spec.parameters.get(fidelity, {}), problem.case.analysis)
    if seed is not None and accepts(inner, "seed"):  # it may draw its own random numbers
        keywords["seed"] = seed
    if conditions := problem.conditions:
        taken = wanted_conditions(inner, conditions)
        keywords |= {name: conditions[name] for name in taken}
    used, resumed, kind = 0.0, now(), "end"
    try:
        result = function(np.array(x), keywords.pop("fidelity", fidelity), **keywords)
        if not problem.stream and isinstance(result, Generator):
            raise TypeError("the function is a generator; set stream = true")
        for part in result if problem.stream else [result]:
            if isinstance(part, Mapping) and not problem.stream:
                kind = "named end"  # should its keys not be the outputs' names
            values = read_streamed(problem, part) if problem.stream else read_return(problem, part)
            used += now() - resumed
            outputs = part[-1] if problem.stream and isinstance(part, list | tuple) else part
            yield "named" if isinstance(outputs, Mapping) else "line", values, used
            resumed = now()
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        places = [f"{Path(f.filename).name}, line {f.lineno}: {f.line}" for f in frames[-3:]]
        failure = "\n".join([f"raised {type(error).__name__}: {error}", *places])
        yield kind, failure[: limits.ERROR_TAIL_BYTES], used + now() - resumed
    else:
        yield "end", None, used + now() - resumed


class _FunctionExecution(Execution):
    _used = 0.0

    def __init__(self, spec: Spec, watch: Stopwatch) -> None:
        super().__init__()
        self._watch, self._cpu_clock = watch, spec.clock == "cpu"

    def wall_seconds(self) -> float:
        return self._watch.seconds()

    def _take(self, event: Event) -> None:
        kind, content, used = event
        # The function's own clock ran on through any pause.
        self._used = used if self._cpu_clock else min(used, self.wall_seconds())
        self.by_name |= kind in ("named", "named end")
        if kind in ("line", "named"):
            self.lines.append(Line(content[0], self._used, content[1]))
        else:
            self.finished, self.failure = True, content


class InlineExecution(_FunctionExecution):
    """Calls the function here, so its side effects and closures work as they do in scipy."""

    def __init__(
        self, spec: Spec, problem: Problem, x: Point, fidelity: float, seed: int | None
    ) -> None:
        function = _loaded(spec, problem)
        super().__init__(spec, stopwatch(os.getpid(), watched=False))
        self._events = run_function(function, problem, spec, x, fidelity, seed)
        self._stream = problem.stream

    def seconds(self) -> float:
        return self._used

    def poll(self) -> None:
        self._take(next(self._events))
        if not (self._stream or self.finished):
            self._take(next(self._events))

    def error_tail(self) -> str:
        return ""

    def end(self) -> None:
        self._events.close()


def start_worker(spec: Spec, problem: Problem) -> PythonChild:
    """A process that has imported the function and waits for points."""
    worker = PythonChild(
        __name__,
        cwd=spec.home if spec.home.is_dir() else None,
        env={**os.environ, **{k: fill_word(v, {"here": spec.home}) for k, v in spec.env.items()}},
    )
    try:
        worker.send([] if isinstance(spec.function, str) else sys.path)
        worker.send(cloudpickle.dumps((spec, problem)))
        answer = worker.receive()
        if answer is None:
            answer = f"Python {worker.how_it_ended()} on importing it. {worker.take_log()}"
        if answer != "ready":
            raise SimulatorError(
                f"The simulator {spec.label} cannot start. {spec.secrets.masked(answer)}"
            )
    except BaseException:
        worker.close()
        raise
    return worker


class WorkerExecution(_FunctionExecution):
    """Calls the function in a worker, which a timeout can end and a crash does not spread from.

    A worker that ends its call in good order goes back to `idle`.
    """

    def __init__(
        self,
        spec: Spec,
        problem: Problem,
        x: Point,
        fidelity: float,
        seed: int | None,
        idle: list[PythonChild],
    ) -> None:
        try:
            self._worker = idle.pop()
        except IndexError:
            self._worker = start_worker(spec, problem)
        if self._worker.exited():
            self._worker.close()
            self._worker = start_worker(spec, problem)
        super().__init__(spec, self._worker.stopwatch())
        self._idle, self._stream = idle, problem.stream
        self._cpu_before = self._worker.cpu_seconds() if self._cpu_clock else 0.0
        self.folder = workspace.prepare(spec, {})
        self._paused = False  # a generator waits at each yield until more is wanted
        view = None if problem.case == WHOLE else cloudpickle.dumps(problem)
        self._worker.send((x, fidelity, seed, self.folder, view))

    def seconds(self) -> float:
        if self.finished or self._paused:
            return self._used
        if self._cpu_clock:
            return self._worker.cpu_seconds() - self._cpu_before
        return self.wall_seconds()

    def poll(self) -> None:
        if self._paused:
            self._worker.send("next")
            self._paused = False
        if self._worker.ready():
            event = self._worker.receive()
            if event is None:
                event = "end", self._worker.how_it_ended(), self.seconds()
                self.shut_down = self._worker.was_shut_down()
            self._take(event)
            self._paused = self._stream and not self.finished
            if not (self._stream or self.finished):
                self.poll()  # the end follows at once, and a stop must not come between them

    def error_tail(self) -> str:
        return self._worker.take_log()

    def end(self) -> None:
        if self._paused:
            self._worker.send("close")
        if (self.finished or self._paused) and not self._worker.exited():
            self._worker.take_log()
            self._idle.append(self._worker)
        else:
            self._worker.close(gently=True)


class _Terminated(BaseException):
    """Raised in the function by SIGTERM, so that its `finally` blocks can return a licence."""


def _terminate(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    raise _Terminated


def _work(connection: "Connection[Any, Any]") -> None:
    sys.dont_write_bytecode = True  # a cached module can miss an edit made within the same second
    sys.path.extend(path for path in connection.recv() if path not in sys.path)
    spec, problem = cloudpickle.loads(connection.recv())
    try:
        function = _loaded(spec, problem)
    except InputError as error:
        connection.send(str(error))
        return
    connection.send("ready")
    while True:
        x, fidelity, seed, scratch, view = connection.recv()
        problem = cloudpickle.loads(view) if view else problem
        os.chdir(scratch)
        with closing(run_function(function, problem, spec, x, fidelity, seed)) as events:
            for event in events:
                sys.stderr.flush()
                connection.send(event)
                if (
                    problem.stream
                    and event[0] in ("line", "named")
                    and connection.recv() == "close"
                ):
                    break


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, _terminate)
    os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    try:
        _work(Connection(int(sys.argv[1])))
    except _Terminated:
        sys.exit(128 + signal.SIGTERM)
