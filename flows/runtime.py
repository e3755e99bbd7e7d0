"""A Prefect server for the command line: the user's, or one started on loopback."""

import fcntl
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from fidctl.errors import FidctlError
from fidctl.flows import access
from fidctl.flows.server_database import local_database
from fidctl.processes.children import Child
from fidctl.processes.stopping import POLL_SECONDS, check_stop, stop_requested

LOST = "The Prefect server was lost. Going on without it."
_START_SECONDS = 180  # the first start migrates a database
_DRAIN_SECONDS = 5.0
_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_CLIENT_MAX_RETRIES": "1",
    "PREFECT_LOGGING_TO_API_ENABLED": "false",  # it prints when the server is away: see tasks.logs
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


def raise_unless_lost(error: Exception) -> None:
    """Raise a flow's error again, unless the server is gone or too busy to use."""
    from prefect.exceptions import PrefectHTTPStatusError

    cause: BaseException | None = error
    while cause and not isinstance(cause, FidctlError):
        cause = cause.__context__
    if cause:
        raise cause from None
    if isinstance(error, PrefectHTTPStatusError) and error.response.is_server_error:
        return
    if server_answers():
        raise error


class Server:
    """`process` is None for a server of the user's."""

    def __init__(self, url: str, process: Child | None = None) -> None:
        self.url, self.process = url, process

    def revive(self) -> bool:
        """Start fidctl's own again, at its address, if it has died."""
        if not (self.process and self.process.exited()):
            return False
        self.process.end()
        self.process = start_server(home(), True, urlsplit(self.url).port or 0)[0]
        return True


def home() -> Path:
    from prefect.settings import get_current_settings

    return Path(get_current_settings().home)


@contextmanager
def prefect_server(
    scheduling: bool = False, port: int = 0, meanwhile: str = "prefect.main"
) -> Iterator[Server]:
    """A server for `scheduling` also has the scheduler and the UI.

    The module `meanwhile` is imported while the server starts.
    """
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    def prepare() -> None:
        import_module(meanwhile)
        quiet_console()

    if url := configured_url():
        quiet_console()
        ours = access.is_ours(home(), url) and not PREFECT_API_AUTH_STRING.value()
        with temporary_settings({PREFECT_API_AUTH_STRING: access.secret(home())} if ours else {}):
            _require_access(url)
            yield Server(url)
            _drain()
        return
    process, url = start_server(home(), scheduling, port, prepare)
    server = Server(url, process)
    try:
        settings: dict[Any, str] = {
            PREFECT_API_URL: url,
            PREFECT_API_AUTH_STRING: access.secret(home()),
        }
        with temporary_settings(settings):
            yield server
            _drain()
        process = server.process or process
        with suppress(ProcessLookupError):
            os.kill(process.process.pid, 15)
        deadline = time.monotonic() + 2
        while not process.exited() and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
    finally:
        (server.process or process).end()


def _require_access(url: str) -> None:
    from prefect import get_client
    from prefect.exceptions import PrefectHTTPStatusError

    if not server_answers():
        raise FidctlError(
            f"The Prefect server at {url} does not answer. Start it, unset PREFECT_API_URL "
            "for an embedded one, or pass --no-prefect."
        )
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except PrefectHTTPStatusError as error:
        if error.response.status_code == HTTPStatus.UNAUTHORIZED:
            raise FidctlError(
                f"The Prefect server at {url} asks for a password. Set PREFECT_API_AUTH_STRING."
            ) from None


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


def start_server(
    home: Path, scheduling: bool, port: int, meanwhile: Callable[[], None] = lambda: None
) -> tuple[Child, str]:
    import httpx

    home.mkdir(parents=True, exist_ok=True)
    with (home / "fidctl-start.lock").open("w") as turn, tempfile.TemporaryFile("a+") as log:
        fcntl.flock(turn, fcntl.LOCK_EX)  # two servers must not migrate one database at once
        port = access.lasting_port(home, port) if scheduling else access.free_port() or 0
        url = f"http://127.0.0.1:{port}/api"
        for name in ("NO_PROXY", "no_proxy"):
            os.environ[name] = ",".join(filter(None, [os.environ.get(name), "127.0.0.1"]))
        settings = {
            "PREFECT_API_URL": url,
            "PREFECT_SERVER_API_AUTH_STRING": access.secret(home),
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "2",
            **local_database(home),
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
