"""The password and the port of the Prefect server that fidctl starts. Both outlive a restart."""

import os
import secrets
import socket
import time
from contextlib import suppress
from pathlib import Path

_RELEASE_SECONDS = 3.0  # for a server that is just ending to give up its port


def secret_file(home: Path) -> Path:
    return home / "fidctl-secret"


def secret(home: Path) -> str:
    """Return the server's secret as "user:password". Prefect's own setting comes first."""
    from prefect.settings import get_current_settings

    if own := get_current_settings().server.api.auth_string:
        return own.get_secret_value()
    home.mkdir(parents=True, exist_ok=True)
    path = secret_file(home)
    if not path.exists():
        draft = path.with_suffix(f".{secrets.token_hex(4)}")
        with open(draft, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(f"fidctl:{secrets.token_urlsafe(24)}\n")
        with suppress(FileExistsError):  # another fidctl was first
            os.link(draft, path)
        draft.unlink()
    path.chmod(0o600)
    return path.read_text().strip()


def _port_file(home: Path, wanted: int) -> Path:
    return home / f"fidctl-port-{wanted}"


def is_ours(home: Path, url: str) -> bool:
    """Whether `fidctl serve` has had its server at this address."""
    ports = [path.read_text() for path in home.glob("fidctl-port-*")]
    hosts = "127.0.0.1", "localhost"
    return url.rstrip("/") in [f"http://{host}:{port}/api" for host in hosts for port in ports]


def free_port(wanted: int = 0) -> int | None:
    with socket.socket() as probe, suppress(OSError):
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # as the server will
        probe.bind(("127.0.0.1", wanted))
        return probe.getsockname()[1]
    return None


def lasting_port(home: Path, wanted: int) -> int:
    """`wanted`; if that is taken or 0, the one that stood in for it last time; else any."""
    path, deadline = _port_file(home, wanted), time.monotonic() + _RELEASE_SECONDS
    last = int(path.read_text() or 0) if path.exists() else 0
    while not (port := free_port(last or wanted)) and time.monotonic() < deadline:
        time.sleep(0.1)
    port = (wanted and free_port(wanted)) or port or free_port() or 0
    path.write_text(str(port))
    return port
