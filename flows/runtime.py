"""A Prefect server for the command line: the user's, or one started on loopback."""

import fcntl
import logging
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

from fidctl.errors import FidctlError
from fidctl.processes.children import Child
from fidctl.processes.stopping import POLL_SECONDS, check_stop, stop_requested

_START_SECONDS = 180  # the first start migrates a database
_DRAIN_SECONDS = 5.0
_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_CLIENT_MAX_RETRIES": "1",
    "PREFECT_LOGGING_TO_API_ENABLED": "false",  # it prints when the server is away
    "DASK_LOGGING__DISTRIBUTED": "critical",
    "PREFECT_SERVER_EPHEMERAL_ENABLED": "false",
}


def configure() -> None:
    """Call before Prefect is imported. What the user has set stays."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)


def quiet_console() -> None:
    """fidctl reports errors itself, with no traceback."""
    import prefect.main  # noqa: F401  (sets up the handlers)

    if not os.environ.get("FIDCTL_DEBUG"):
        for name in ("", *logging.root.manager.loggerDict):
            for handler in logging.getLogger(name).handlers:
                if isinstance(handler, logging.StreamHandler):
                    handler.addFilter(lambda record: False)


def configured_url() -> str | None:
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def server_answers() -> bool:
    from prefect import get_client

    with (
        suppress(Exception),
        get_client(sync_client=True, httpx_settings={"timeout": 10}) as client,
    ):
        return client.api_healthcheck() is None
    return False


@contextmanager
def prefect_server(
    scheduling: bool = False, port: int = 0, meanwhile: str = "prefect.main"
) -> Iterator[str]:
    """The API's address. A server for `scheduling` also has the scheduler and the UI.

    The module `meanwhile` is imported while the server starts.
    """
    if url := configured_url():
        quiet_console()
        if not server_answers():
            raise FidctlError(
                f"The Prefect server at {url} does not answer. Start it, unset PREFECT_API_URL "
                "for an embedded one, or pass --no-prefect."
            )
        yield url
        _drain()
        return
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    def prepare() -> None:
        import_module(meanwhile)
        quiet_console()

    server, url = start_server(Path(get_current_settings().home), scheduling, port, prepare)
    try:
        with temporary_settings({PREFECT_API_URL: url}):
            yield url
            _drain()
        with suppress(ProcessLookupError):
            os.kill(server.process.pid, 15)
        deadline = time.monotonic() + 2
        while not server.exited() and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
    finally:
        server.end()


def _drain() -> None:
    """Let Prefect send the task records and logs that it has queued, but do not hang on it."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    def drain() -> None:
        with suppress(Exception):
            EventsWorker.drain_all()
            APILogWorker.drain_all()

    thread = threading.Thread(target=drain, daemon=True)
    thread.start()
    thread.join(0.3 if stop_requested.is_set() else _DRAIN_SECONDS)


def _free_port(wanted: int) -> int:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start_server(
    home: Path, scheduling: bool, port: int, meanwhile: Callable[[], None] = lambda: None
) -> tuple[Child, str]:
    import httpx

    home.mkdir(parents=True, exist_ok=True)
    with (home / "fidctl-start.lock").open("w") as turn, tempfile.TemporaryFile("a+") as log:
        fcntl.flock(turn, fcntl.LOCK_EX)  # two servers must not migrate one database at once
        port = _free_port(port)
        url = f"http://127.0.0.1:{port}/api"
        for name in ("NO_PROXY", "no_proxy"):
            os.environ[name] = ",".join(filter(None, [os.environ.get(name), "127.0.0.1"]))
        settings = {
            "PREFECT_API_URL": url,
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "2",
        }
        kind = "scheduling" if scheduling else "embedded"
        server = Child(
            [sys.executable, "-P", "-m", "fidctl.flows.server", str(port), kind],
            env={**os.environ, **settings, **({} if scheduling else {"PREFECT_UI_ENABLED": "0"})},
            stdout=log,
            stderr=subprocess.STDOUT,
        )
        deadline = time.monotonic() + _START_SECONDS
        try:
            meanwhile()
            with httpx.Client(trust_env=False) as client:
                while not server.exited() and time.monotonic() < deadline:
                    check_stop()
                    with suppress(httpx.HTTPError):
                        if client.get(f"{url}/health").is_success:
                            return server, url
                    time.sleep(POLL_SECONDS)
            log.seek(0)
            said = "\n".join(log.read().strip().split("\n")[-3:])
            raise FidctlError(
                f"The embedded Prefect server did not start:\n{said}\nDeleting {home} loses "
                "nothing of a campaign. --no-prefect runs without a server."
            )
        except BaseException:
            server.end()
            raise
