"""Send blackbox calls to a Dask cluster.

Only calls travel. Their results come back to the process that holds the campaign folder and are
written there, so workers need no shared folder and a lost worker cannot double a row.
"""

import pickle
import threading
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Any

from fidctl import __version__
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.job import Job
from fidctl.campaign.record.identity import interface_of
from fidctl.errors import FidctlError, InputError, SimulatorError, Stopped
from fidctl.flows import cluster_worker
from fidctl.flows.cluster_monitor import ClusterMonitor
from fidctl.flows.cluster_worker import RemoteCall, SharedSetup
from fidctl.flows.dask_clusters import connected, wall_seconds, walltime_remark
from fidctl.method.calls import Blackbox, Call, CallRequest
from fidctl.method.problem import Point
from fidctl.processes.stopping import check_stop
from fidctl.storage.folder import Folder
from fidctl.storage.inbox import Inbox

_POLL_SECONDS = 0.2
_REMEMBERED = 20  # calls of a fidelity, whose longest says how long the next may take


def cluster_for(job: Job, client: Any = None) -> AbstractContextManager[Blackbox]:
    revision = job.revision.id if hasattr(job, "revision") else None
    durations = job.archive.durations() if hasattr(job, "archive") else []
    return open_cluster(job.campaign, job.folder, revision, job.watcher.note, durations, client)


@contextmanager
def open_cluster(
    campaign: Campaign,
    folder: Folder,
    revision: str | None,
    say: Callable[[str], None],
    durations: list[tuple[float, float]] | None = None,
    shared: Any = None,
) -> Iterator[Blackbox]:
    """`durations` are the fidelities and wall times of earlier calls.

    `shared` is a Dask client, if several campaigns use one cluster.
    """
    settings = campaign.settings.cluster
    assert settings
    inbox = Inbox(folder, campaign.problem, interface_of(campaign), revision) if revision else None
    spec = campaign.spec
    if settings.cores > 1:  # Dask would give each library one thread
        threads = {"OMP_NUM_THREADS": str(settings.cores)}
        analyses = {
            k: replace(own, env=threads | dict(own.env)) for k, own in spec.analyses.items()
        }
        spec = replace(spec, env=threads | dict(spec.env), analyses=analyses)
    setting = SharedSetup(uuid.uuid4().hex, spec, campaign.problem, inbox, wall_seconds(settings))
    with nullcontext(shared) if shared else connected(campaign, folder.path) as client:
        resources = {"cores": settings.cores} if settings.address and settings.cores > 1 else None
        monitor = ClusterMonitor(client, setting.wall_seconds, say)
        blackbox = ClusterBlackbox(client, setting, resources, durations or [], monitor)
        if remark := walltime_remark(campaign):
            say(remark)
        try:
            blackbox.check(say)
            yield blackbox
        finally:
            blackbox.close()
        if inbox:
            inbox.acknowledge(list(blackbox.unacknowledged.values()))


class _Lease:
    """A task that holds a worker's slot for one stream, and runs its legs as they are asked for."""

    def __init__(self, client: Any, submit: Callable[..., Any]) -> None:
        from distributed import Queue

        name = uuid.uuid4().hex
        self.remote_calls, self.answers = (
            Queue(f"{name}-{way}", client=client) for way in ("in", "out")
        )
        self.future = submit(cluster_worker.hold_stream, name)

    def end(self) -> None:
        with suppress(Exception):  # a scheduler that is gone has nothing to end
            self.future.release()
            self.remote_calls.put(b"")
            self.remote_calls.close()
            self.answers.close()


class ClusterBlackbox:
    def __init__(
        self,
        client: Any,
        setting: SharedSetup,
        resources: dict[str, int] | None,
        durations: list[tuple[float, float]],
        monitor: ClusterMonitor,
    ) -> None:
        self._monitor = monitor
        self._client, self._setting, self._resources = client, setting, resources
        self._leases: dict[Point, _Lease] = {}
        self._in_flight: dict[str, Point] = {}  # by name: the calls that hold no lease
        self._closed = threading.Event()
        self._durations = defaultdict[float, deque[float]](lambda: deque(maxlen=_REMEMBERED))
        for fidelity, seconds in durations:
            self._durations[fidelity].append(seconds)
        self.unacknowledged: dict[int, str] = {}  # by thread: its last call's name in the inbox

    def check(self, say: Callable[[str], None]) -> None:
        """Make sure that the workers can run this very simulator, before any call is paid for."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        if not workers:
            say("The Dask cluster has no worker yet. Waiting for one.")
        cores = [worker.get("resources", {}).get("cores", 0) for worker in workers.values()]
        if self._resources and cores and max(cores) < self._resources["cores"]:
            raise InputError(
                "No Dask worker has cluster.cores cores. Start them with --resources cores=N."
            )
        self._client.register_plugin(cluster_worker.lingering(), name="fidctl")
        expected = __version__, cluster_worker.code_of(self._setting)
        for worker in workers or [None]:
            name = f"The Dask worker {worker or ''}".strip()
            try:
                found = self._result(self._submit(cluster_worker.describe, worker=worker))
            except (SimulatorError, ImportError) as error:
                raise SimulatorError(
                    f"{name} cannot run the simulator: {error}\nEach worker needs fidctl, and the "
                    "simulator at the same path as here."
                ) from error
            if found != expected:
                what = "fidctl" if found[0] != expected[0] else "the simulator"
                raise SimulatorError(f"{name} has another version of {what}. Install the same.")

    def call(self, request: CallRequest) -> Call:
        setting, stream = self._setting, self._setting.problem.stream
        levels = [
            f
            for f in list(self._durations)
            if (f <= request.top if stream else f == request.fidelity)
        ]
        usual = sum(max(self._durations[level], default=0.0) for level in levels)
        remote_call = RemoteCall(request, uuid.uuid4().hex, usual)
        if setting.wall_seconds and remote_call.needs > setting.wall_seconds:
            raise InputError(
                f"A call at fidelity {request.fidelity:g} takes up to {usual:.0f} s, which a job "
                f"of {setting.wall_seconds:.0f} s cannot hold. Raise cluster.options.walltime."
            )
        if setting.inbox:  # this thread asks again only once its last call is in the record
            setting.inbox.acknowledge([self.unacknowledged.pop(threading.get_ident(), None)])
        if stream and (request.fidelity < request.top or request.x in self._leases):
            call = self._leg(remote_call)
        else:
            call = self._alone(remote_call)
        self._monitor.note_result()
        self.unacknowledged[threading.get_ident()] = remote_call.name
        if call.ok and call.trace.started and call.trace.ended:
            self._durations[call.fidelity].append(call.trace.ended - call.trace.started)
        return call

    def _alone(self, remote_call: RemoteCall) -> Call:
        self._in_flight[remote_call.name] = remote_call.request.x
        try:
            return self._result(self._submit(cluster_worker.call, remote_call))
        finally:
            del self._in_flight[remote_call.name]

    def _leg(self, remote_call: RemoteCall) -> Call:
        x = remote_call.request.x
        if x not in self._leases:
            self._leases[x] = _Lease(
                self._client, lambda f, name: self._submit(f, name, remote_call)
            )
        else:
            self._leases[x].remote_calls.put(pickle.dumps(remote_call))
        lease, call = self._leases[x], None
        while call is None:
            self._while_waiting()
            try:
                message = lease.answers.get(timeout=_POLL_SECONDS)
            except TimeoutError:
                if lease.future.done():
                    self._result(lease.future)
                continue
            if (
                message == cluster_worker.READY
            ):  # it has just begun, or begun again on another worker
                lease.remote_calls.put(pickle.dumps(remote_call))
            elif (answer := pickle.loads(message))[0] == remote_call.name:
                call = answer[1]
        if not (call.ok and remote_call.request.fidelity < remote_call.request.top):
            self.release(x)
        return call

    def release(self, x: Point) -> None:
        if lease := self._leases.pop(x, None):
            lease.end()
        elif x in list(self._in_flight.values()):
            with suppress(Exception):  # then the calls merely run to their end
                self._client.run(cluster_worker.release, self._setting.token, x, on_error="ignore")

    def close(self) -> None:
        if not self._closed.is_set():
            self._closed.set()
            with suppress(Exception):
                self._client.run(cluster_worker.end, self._setting.token, on_error="ignore")

    def _while_waiting(self) -> None:
        check_stop()
        if self._closed.is_set():
            raise Stopped("the call was ended before it finished")
        self._monitor.look()

    def _submit(self, function: Any, *arguments: Any, worker: str | None = None) -> Any:
        return self._client.submit(
            function,
            pickle.dumps((self._setting, *arguments)),  # as bytes, which Dask does not look into
            pure=False,
            workers=worker and [worker],
            allow_other_workers=bool(worker),
            resources=None if worker else self._resources,
        )

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        try:
            while not done.wait(_POLL_SECONDS):
                self._while_waiting()
            return future.result()
        except Stopped:
            self.close()
            raise
        except (FidctlError, ImportError):
            raise
        except Exception as error:
            cause = "one point killed several workers" if isinstance(error, KilledWorker) else error
            raise FidctlError(
                f"The Dask cluster failed: {cause}. Every finished call is recorded; run the same "
                "command again when it is back."
            ) from error
        finally:
            future.release()
