"""Make or reach the Dask cluster that `[cluster]` describes. One that fidctl makes has a secret."""

import logging
import os
import re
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


def _stated_walltime(settings: ClusterSettings) -> str | None:
    """A directive of the user's comes after dask-jobqueue's own, and so overrules it."""
    directives = " ".join(map(str, settings.options.get("job_extra_directives") or ()))
    found = re.findall(r"(?<!\S)(?:--time[= ]|-t ?|-l walltime=|-l h_rt=)(\d[-\d:]*)", directives)
    walltime = found[-1] if found else settings.options.get("walltime")
    return None if walltime is None else str(walltime)


def _default_walltime(settings: ClusterSettings) -> str | None:
    """What dask-jobqueue asks for unless it is told: 30 minutes, or what its configuration says."""
    if not _is_batch(settings):
        return None
    import dask

    skipped = " ".join(map(str, settings.options.get("job_directives_skip") or ()))
    name = settings.options.get("config_name") or _cluster_class(settings).job_cls.config_name
    walltime = dask.config.get(f"jobqueue.{name}.walltime", None)
    return None if walltime is None or re.search(r"-t\b|walltime", skipped) else str(walltime)


def walltime_remark(campaign: Campaign) -> str | None:
    settings = campaign.settings.cluster
    if settings is None or _stated_walltime(settings) or not (seconds := wall_seconds(settings)):
        return None
    return (
        f"cluster.options has no walltime, so each job asks for {seconds / 60:g} minutes. A call "
        "that takes longer needs one."
    )


def wall_seconds(settings: ClusterSettings) -> float | None:
    """Of a job: "D-HH:MM:SS" or "HH:MM:SS"; for SLURM also "MM:SS" or minutes, for LSF "HH:MM"."""
    text = _stated_walltime(settings) or _default_walltime(settings) or ""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        return None
    parts = [int(part) for part in match[2].split(":")]
    from_hours = (
        match[1] or len(parts) == 3 or (len(parts) == 2 and "LSF" in str(settings.cluster_class))
    )
    units = (3600, 60, 1) if from_hours else (60, 1)
    return int(match[1] or 0) * 86400.0 + sum(a * b for a, b in zip(parts, units, strict=False))


def _options(settings: ClusterSettings, calls: int, secrets: str) -> dict[str, Any]:
    """The user's, over those that give `calls` at once a secret and their cores."""
    own = dict(settings.options)
    if _is_batch(settings):
        own.setdefault("cores", settings.cores)
        # One call at a time on each worker, so that a worker is as many cores as a call has.
        extra = [
            *own.pop("worker_extra_args", ()),
            *["--nthreads", "1"] * ("processes" not in own or settings.cores > 1),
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
