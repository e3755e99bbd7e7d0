"""Send blackbox calls to a Dask cluster, made or reached through prefect-dask.

Only calls travel. Their results come back to the process that holds the campaign folder and are
written there, so workers need no shared folder and a lost worker cannot double a row.
"""

import logging
import os
import pickle
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from fidctl import __version__
from fidctl.campaign.steps.job import Job
from fidctl.errors import FidctlError, InputError, SimulatorError, Stopped
from fidctl.flows import cluster_worker
from fidctl.method.calls import Call, Request
from fidctl.method.problem import Point
from fidctl.processes.stopping import check_stop


@contextmanager
def using_cluster(job: Job) -> Iterator[None]:
    """Set `job.cluster` while the block runs, if the campaign asks for one."""
    settings = job.campaign.settings
    if settings.cluster is None or job.done or job.cluster:
        yield
        return
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        raise InputError('[cluster] needs an extra: pip install ".[dask]" in fidctl.') from None
    cluster, options = settings.cluster, dict(settings.cluster.options)
    if not (cluster.address or cluster.cluster_class):
        count = max(settings.sampling.workers, settings.search.workers if cluster.search else 1)
        options = {
            "n_workers": min(count, os.cpu_count() or 1),
            "threads_per_worker": -(-count // min(count, os.cpu_count() or 1)),
            "host": "127.0.0.1",
            "dashboard_address": None,
            "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
            "silence_logs": logging.CRITICAL,
        } | options
    with ExitStack() as stack:
        try:
            runner: Any = DaskTaskRunner(
                address=cluster.address,
                cluster_class=cluster.cluster_class,
                cluster_kwargs=options or None,
                adapt_kwargs=cluster.adapt or None,
                client_kwargs={"timeout": 15, "set_as_default": False},
            )
            client = stack.enter_context(runner).client
        except (OSError, ImportError, ValueError, TypeError, RuntimeError) as error:
            raise FidctlError(
                f"Cannot use the Dask cluster: {error}. Check [cluster] and the scheduler."
            ) from error
        job.cluster = blackbox = ClusterBlackbox(client, job)
        try:
            blackbox.check()
            yield
        finally:
            blackbox.close()
            job.cluster = None
            job.cluster = None


class ClusterBlackbox:
    def __init__(self, client: Any, job: Job) -> None:
        self._client, self._warn = client, job.watcher.warn
        self._simulator = uuid.uuid4().hex, job.campaign.spec, job.campaign.problem
        self._stream_hosts: dict[Point, str] = {}
        self._closed = threading.Event()

    def check(self) -> None:
        """Make sure that the workers can run this very simulator, before any call is paid for."""
        workers = list(self._client.nthreads())
        if not workers:
            self._warn("The Dask cluster has no worker yet. Waiting for one.")
        expected = __version__, self._simulator[1].fingerprint()
        for worker in workers or [None]:
            name = f"The Dask worker {worker or ''}".strip()
            try:
                found = self._run(cluster_worker.describe, worker=worker)
            except (SimulatorError, ImportError) as error:
                raise SimulatorError(
                    f"{name} cannot run the simulator: {error}\nEach worker needs fidctl, and the "
                    "simulator at the same path as here."
                ) from error
            if found != expected:
                what = "fidctl" if found[0] != expected[0] else "the simulator"
                raise SimulatorError(f"{name} has another version of {what}. Install the same.")

    def call(self, request: Request) -> Call:
        host = self._stream_hosts.pop(request.x, None)
        call, host = self._run(cluster_worker.call, request, worker=host)
        if self._simulator[2].stream and call.ok and request.fidelity < request.top:
            self._stream_hosts[request.x] = host
        return call

    def release(self, x: Point) -> None:
        if host := self._stream_hosts.pop(x, None):
            with suppress(Exception):  # a worker that is gone has no stream to end
                self._client.run(cluster_worker.release, self._simulator[0], x, workers=[host])

    def close(self) -> None:
        self._closed.set()

    def _run(self, function: Any, *arguments: Any, worker: str | None) -> Any:
        from distributed import Client, KilledWorker

        pinned = worker if worker and worker in self._client.nthreads() else None
        future = Client.submit(
            self._client,
            function,
            pickle.dumps((*self._simulator, *arguments)),  # as bytes, which Dask does not look into
            pure=False,
            workers=pinned and [pinned],
            allow_other_workers=bool(pinned) and function is cluster_worker.call,
        )
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        try:
            while not done.wait(0.2):
                check_stop()
                if self._closed.is_set():
                    raise Stopped("the call was ended before it finished")
            return future.result()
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
