"""What runs on a Dask worker. Each function takes its arguments pickled."""

import pickle
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from fidctl import __version__
from fidctl.blackboxes.simulator import Simulator
from fidctl.blackboxes.spec import Spec
from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem

_IDLE_SECONDS = 5.0  # without a call; then the campaign is taken to be gone

_lock = threading.Lock()
_simulators: dict[str, Simulator] = {}
_started: Counter[str] = Counter()
_finished: Counter[str] = Counter()


@contextmanager
def _simulator(token: str, spec: Spec, problem: Problem) -> Iterator[Simulator]:
    with _lock:
        simulator = _simulators.setdefault(token, Simulator(spec, problem))
        _started[token] += 1
    try:
        yield simulator
    finally:
        with _lock:
            _finished[token] += 1
            timer = threading.Timer(_IDLE_SECONDS, _close_if_idle, (token, _finished[token]))
        timer.daemon = True
        timer.start()


def _close_if_idle(token: str, finished: int) -> None:
    with _lock:
        if _started[token] == finished and token in _simulators:
            _simulators.pop(token).close()


def describe(arguments: bytes) -> tuple[str, str]:
    token, spec, problem = pickle.loads(arguments)
    with _simulator(token, spec, problem) as simulator:
        simulator.check()
    return __version__, spec.fingerprint()


def call(arguments: bytes) -> tuple[Call, str]:
    """The call, and this worker's address. It ends early if the campaign dies or cancels it."""
    from distributed import get_worker

    token, spec, problem, request = pickle.loads(arguments)
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    with _simulator(token, spec, problem) as simulator:
        return simulator.call(request, lambda: task.state == "cancelled"), worker.address


def release(token: str, x: Point) -> None:
    if simulator := _simulators.get(token):
        simulator.release(x)
