"""Make or reach the Dask cluster that `[cluster]` describes. One that fidctl makes has a secret."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.files.settings import ClusterSettings
from fidctl.errors import FidctlError, InputError
from fidctl.flows.batch_systems import BATCH_SYSTEMS, BatchSystem

_JOBQUEUE = "dask_jobqueue"
_CONFIG = {
    # Dask's HTTP pages ask for no secret, so they are not served.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.allowed-failures": 10,  # jobs that end are no fault of a point
    "distributed.deploy.lost-worker-timeout": "2s",
}


def _cluster_class(settings: ClusterSettings) -> Any:
    module, _, name = (settings.cluster_class or "distributed.LocalCluster").rpartition(".")
    try:
        # dask-jobqueue sets a handler for SIGINT on import. That fails off the main thread, and on
        # it would take Ctrl-C away from fidctl.
        with mock.patch("signal.signal"):
            return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError) as error:
        cure = 'Run pip install ".[dask]" in fidctl.' if _is_batch(settings) else "Correct it."
        raise InputError(f"cluster.cluster_class cannot be loaded: {error}. {cure}") from None


def _is_batch(settings: ClusterSettings) -> bool:
    return (settings.cluster_class or "").startswith(_JOBQUEUE)


def check_cluster(campaign: Campaign) -> None:
    """Find what is missing on this machine, before any job is submitted."""
    if (settings := campaign.settings.cluster) is None:
        return
    if find_spec("distributed") is None:
        raise InputError('[cluster] needs an extra: pip install ".[dask]" in fidctl.')
    submit = getattr(getattr(_cluster_class(settings), "job_cls", None), "submit_command", None)
    if submit and not shutil.which(program := submit.split()[0]):
        raise InputError(
            f"{settings.cluster_class} submits jobs with {program}, which is not on PATH. Run "
            "fidctl on a login node, or load the scheduler's module."
        )
    if _is_batch(settings) and settings.options.get("cores", settings.cores) < settings.cores:
        raise InputError("cluster.cores, of a call, is more than cluster.options.cores, of a job.")


def batch_system_of(cluster: Any) -> BatchSystem | None:
    """`cluster` is a Dask cluster, or its class."""
    return BATCH_SYSTEMS.get(getattr(getattr(cluster, "job_cls", None), "config_name", ""))


def _batch_system(settings: ClusterSettings) -> BatchSystem | None:
    return batch_system_of(_cluster_class(settings)) if _is_batch(settings) else None


def _option(settings: ClusterSettings, name: str) -> Any:
    """Return the user's option, or else what dask-jobqueue's configuration has for it."""
    import dask

    if (own := settings.options.get(name)) is not None:
        return own
    section = settings.options.get("config_name") or _cluster_class(settings).job_cls.config_name
    return dask.config.get(f"jobqueue.{section}.{name.replace('_', '-')}", None)


def _walltime_elsewhere(settings: ClusterSettings) -> str | None:
    """Return one that stands among the resources or the directives, which overrule the option."""
    if (system := _batch_system(settings)) is None:
        return None
    resources = _option(settings, "resource_spec")
    directives = _option(settings, "job_extra_directives") or _option(settings, "job_extra")
    return system.walltime_in([str(resources or ""), *map(str, directives or ())])


def _walltime(settings: ClusterSettings, system: BatchSystem) -> str | None:
    if elsewhere := _walltime_elsewhere(settings):
        return elsewhere
    walltime = _option(settings, "walltime")
    if walltime is None:
        return None
    line = system.own_line.format(walltime)
    is_skipped = any(text in line for text in _option(settings, "job_directives_skip") or ())
    return None if is_skipped else str(walltime)


def walltime_remark(campaign: Campaign) -> str | None:
    settings = campaign.settings.cluster
    if settings is None or "walltime" in settings.options or _walltime_elsewhere(settings):
        return None
    if not (seconds := wall_seconds(settings)):
        return None
    return (
        f"cluster.options has no walltime, so each job asks for {seconds / 60:g} minutes. A call "
        "that takes longer needs one."
    )


def wall_seconds(settings: ClusterSettings) -> float | None:
    """Return how long a batch job may last, if that is limited."""
    system = _batch_system(settings)
    walltime = system and _walltime(settings, system)
    return system.seconds(walltime) if system and walltime else None


def _options(settings: ClusterSettings, calls: int, secrets: str) -> dict[str, Any]:
    """The user's, over those that give `calls` at once a secret and their cores."""
    own = dict(settings.options)
    if _is_batch(settings):
        own.setdefault("cores", settings.cores)
        # dask-jobqueue writes its own walltime too, which may come last and overrule the user's.
        if walltime := _walltime_elsewhere(settings):
            own["walltime"] = walltime
        # One call at a time on each worker, so that a worker is as many cores as a call has.
        extra = [
            *own.pop("worker_extra_args", ()),
            *(["--nthreads", "1"] if "processes" not in own or settings.cores > 1 else []),
        ]
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        return {
            "processes": own["cores"] // settings.cores,
            "security": True,
            "shared_temp_directory": secrets,
            "log_directory": os.path.join(os.path.dirname(secrets), "jobs"),
            "silence_logs": logging.CRITICAL,
            **own,
            "worker_extra_args": extra,
            "scheduler_options": scheduler | own.get("scheduler_options", {}),
        }
    if settings.cluster_class and not settings.cluster_class.endswith(".LocalCluster"):
        return own
    processes = min(calls, max((os.cpu_count() or 1) // settings.cores, 1))
    return {
        "n_workers": processes,
        "threads_per_worker": 1 if settings.cores > 1 else -(-calls // processes),
        "host": "127.0.0.1",
        "security": True,
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.CRITICAL,
    } | own


def _job_of(worker: Any) -> str:
    return str(worker.name).rpartition("-")[0]


@contextmanager
def connected(campaign: Campaign, folder: Path, calls: int = 1) -> Iterator[Any]:
    """A Dask client, for at least this many calls at once."""
    check_cluster(campaign)
    import dask
    from distributed import Client

    settings, search = campaign.settings.cluster, campaign.settings.search
    assert settings
    calls = max(
        calls,
        campaign.settings.sampling.workers,
        search.workers if settings.search or campaign.has_opening else 1,
    )
    with ExitStack() as stack:
        try:
            place = settings.address
            if place is None:
                stack.enter_context(dask.config.set(_CONFIG))
                # Batch jobs read their key here. Only the owner can enter the folder.
                secrets = stack.enter_context(
                    tempfile.TemporaryDirectory(prefix=".secrets-", dir=folder.absolute())
                )
                place = stack.enter_context(
                    cluster := _cluster_class(settings)(**_options(settings, calls, secrets))
                )
                if _is_batch(settings):
                    # On closing, Dask asserts that each job it still tracks is marked as closed.
                    # dask-jobqueue marks none, so that fails if a traceback keeps one alive.
                    stack.callback(getattr(cluster, "_created", set()).clear)
                fixed = settings.options.get("n_workers")
                if adapt := settings.adapt or (
                    _is_batch(settings) and not fixed and {"maximum": calls}
                ):
                    # A worker that waits between two calls is worth more than its place in a queue.
                    usual: dict[str, Any] = {"wait_count": 30}
                    if "group" in getattr(cluster, "new_spec", {}):
                        # An idle worker must not take its job away from the others in it.
                        usual["worker_key"] = _job_of
                    cluster.adapt(**usual | adapt)
            client = stack.enter_context(Client(place, timeout=15, set_as_default=False))
        except (OSError, ImportError, ValueError, TypeError, RuntimeError) as error:
            if isinstance(error, FidctlError):
                raise
            raise FidctlError(
                f"Cannot use the Dask cluster: {error}. Check [cluster] and the scheduler."
            ) from error
        yield client
