"""What runs on a Dask worker. Each task takes its arguments pickled."""

import asyncio
import math
import os
import pickle
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import psutil

from fidctl import __version__
from fidctl.blackboxes.dispatch import Dispatcher
from fidctl.blackboxes.fingerprint import Parts, fingerprint, label_of, owner_of
from fidctl.blackboxes.spec import Spec
from fidctl.method.calls import Call, CallRequest
from fidctl.method.problem import Point, Problem
from fidctl.storage.inbox import Inbox

READY = b"ready"
_IDLE_SECONDS = 30.0  # without a call; then the campaign is taken to be gone
_SPARE = (1.2, 2.0)  # a call needs a times the longest such call so far, and b seconds more
_ORPHANED = (3.0, 20.0)  # without fidctl, it may take a times that, or b seconds more

_lock = threading.Lock()
_simulators: dict[str, Dispatcher] = {}
_started: Counter[str] = Counter()
_finished: Counter[str] = Counter()
_ended: set[str] = set()


@dataclass(frozen=True)
class SharedSetup:
    """What all the calls of one connection share."""

    token: str
    spec: Spec
    problem: Problem
    inbox: Inbox | None
    wall_seconds: float | None  # of a batch job


@dataclass(frozen=True)
class RemoteCall:
    request: CallRequest
    name: str
    usual: float  # the longest that such a call has taken; 0 if none is known

    @property
    def needs(self) -> float:
        return _SPARE[0] * self.usual + _SPARE[1]


@contextmanager
def _simulator(setting: SharedSetup) -> Iterator[Dispatcher]:
    token = setting.token
    with _lock:
        if token not in _simulators:
            _simulators[token] = Dispatcher(setting.spec, setting.problem)
        simulator = _simulators[token]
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


def _is_busy() -> bool:
    return _started.total() > _finished.total()


def lingering() -> Any:
    """A plug-in that keeps a worker whose scheduler is gone alive until its calls have ended."""
    from distributed import WorkerPlugin

    class Lingering(WorkerPlugin):
        async def teardown(self, worker: Any) -> None:
            from fidctl.flows import cluster_worker  # this class travels by value

            while cluster_worker._is_busy() and worker.status.name == "closing":
                await asyncio.sleep(0.1)

    return Lingering()


def code_of(setting: SharedSetup) -> Parts:
    """The fingerprint, without files that calls may write."""
    written = {label_of(path, setting.spec.home) for path in setting.spec.data_files()}
    parts = fingerprint(setting.spec, setting.problem)
    return {label: part for label, part in parts.items() if owner_of(label)[1] not in written}


def describe(arguments: bytes) -> tuple[str, Parts]:
    (setting,) = pickle.loads(arguments)
    with _simulator(setting) as simulator:
        simulator.check()
    return __version__, code_of(setting)


def end(token: str) -> None:
    """fidctl is leaving on purpose, and wants no call to go on."""
    _ended.add(token)
    if simulator := _simulators.pop(token, None):
        threading.Thread(target=simulator.close, daemon=True).start()


def release(token: str, x: Point) -> None:
    """End the calls at a point that is lost."""
    if simulator := _simulators.get(token):
        simulator.release(x)


def _seconds_left(wall_seconds: float | None) -> float:
    """Return the time left to this worker's batch job.

    That began with the oldest process that has its id.
    """
    if ends := os.environ.get("SLURM_JOB_END_TIME"):
        return float(ends) - time.time()
    began = (process := psutil.Process()).create_time()
    names = [k for k in ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "JOB_ID") if k in os.environ]
    with suppress(psutil.Error):
        for parent in process.parents():
            if not any(parent.environ().get(name) == os.environ[name] for name in names):
                break
            began = parent.create_time()
    return began + (wall_seconds or math.inf) - time.time()


def _leave_if_late(worker: Any, setting: SharedSetup, remote_call: RemoteCall) -> None:
    """A worker whose job would end during the call takes no more, and makes room for a new job."""
    from distributed import Reschedule, Status

    async def leave() -> None:
        worker.status = Status.closing_gracefully
        while _is_busy():
            await asyncio.sleep(0.1)
        await worker.close_gracefully(restart=False, reason="fidctl-wall-time")
        await worker.close(reason="fidctl-wall-time")

    if _seconds_left(setting.wall_seconds) < remote_call.needs:
        if worker.status == Status.running:
            worker.loop.add_callback(leave)
        time.sleep(0.5)  # for the scheduler to hear of it, so that it does not send the call back
        raise Reschedule


class _Task:
    """The Dask task that this thread runs."""

    def __init__(self, setting: SharedSetup) -> None:
        from distributed import get_worker

        self.worker, self._setting = get_worker(), setting
        self._state = self.worker.state.tasks[self.worker.get_current_task()]

    @property
    def abandoned(self) -> bool:
        return self._state.state == "cancelled" or self.worker.status.name in ("closing", "closed")

    def run(self, simulator: Dispatcher, remote_call: RemoteCall) -> Call:
        """If fidctl dies, a call that can leave its result in the folder goes on for a while."""
        setting, began, lost = self._setting, time.monotonic(), math.inf
        inbox = setting.inbox if setting.inbox and setting.inbox.is_shared() else None
        # Dask runs a task again if its worker dies before the result has been fetched.
        if inbox and (finished := inbox.find(remote_call.name)):
            return finished

        def cancelled() -> bool:
            nonlocal lost
            lost = min(lost, time.monotonic()) if self.abandoned else lost
            limit = (
                max(began + _ORPHANED[0] * remote_call.usual, lost + _ORPHANED[1])
                if inbox
                else lost
            )
            return setting.token in _ended or time.monotonic() >= limit

        call = simulator.call(remote_call.request, cancelled)
        if setting.spec.keep != "none" and not (
            setting.spec.keep_in and setting.spec.keep_in.parent.is_dir()
        ):
            doubt = (
                f"{call.trace.host} does not see the campaign folder, so calls' folders are not "
                "kept"
            )
            call = replace(call, trace=replace(call.trace, warning=call.trace.warning or doubt))
        if inbox and call.ok:
            inbox.leave(remote_call.name, call)
        return call


def call(arguments: bytes) -> Call:
    setting, remote_call = pickle.loads(arguments)
    task = _Task(setting)
    _leave_if_late(task.worker, setting, remote_call)
    with _simulator(setting) as simulator:
        return task.run(simulator, remote_call)


def hold_stream(arguments: bytes) -> None:
    """Run one stream's legs as they are asked for. Its slot is no other call's meanwhile."""
    from distributed import Queue

    setting, name, first = pickle.loads(arguments)
    task, last = _Task(setting), None
    _leave_if_late(task.worker, setting, first)
    remote_calls, answers = Queue(f"{name}-in"), Queue(f"{name}-out")
    answers.put(READY)
    with _simulator(setting) as simulator:
        try:
            while not task.abandoned:
                try:
                    message = remote_calls.get(timeout=0.5)
                except TimeoutError:
                    continue
                if not message:
                    return
                if (remote_call := pickle.loads(message)).name != last:
                    last = remote_call.name
                    answers.put(pickle.dumps((last, task.run(simulator, remote_call))))
        finally:
            simulator.release(first.request.x)
