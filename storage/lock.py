"""One writer for a folder. The operating system frees the lock when its owner dies."""

import fcntl
import json
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import datetime
from pathlib import Path
from typing import Any

from fidctl.errors import BusyError
from fidctl.storage.files import try_lock, write_error
from fidctl.storage.folder import Folder

_PATIENCE_SECONDS = 0.3  # a reader holds the lock for an instant, to see whether it is taken


class Lock:
    """A held lock. Its file names the owner."""

    def __init__(self, path: Path, descriptor: int) -> None:
        self.path, self._descriptor = path, descriptor
        self._owner: dict[str, Any] = {}
        since = datetime.now().astimezone().isoformat(" ", "seconds")
        flow_runs = _read(path).get("flow_runs", [])  # those that the last owner left open
        self.note(pid=os.getpid(), host=socket.gethostname(), since=since, flow_runs=flow_runs)

    def note(self, **fields: Any) -> None:
        self._owner |= fields
        with suppress(OSError):  # a full disk is reported by the first write that matters
            text = json.dumps(self._owner).encode()
            os.ftruncate(self._descriptor, os.pwrite(self._descriptor, text, 0))

    def get(self, field: str) -> Any:
        return self._owner.get(field)


_held: ContextVar[tuple[Lock, ...]] = ContextVar("held_locks", default=())


def _read(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        owner = json.JSONDecoder().raw_decode(path.read_text())[0]
        return owner if isinstance(owner, dict) else {}
    return {}


@contextmanager
def locked(folder: Folder) -> Iterator[Lock]:
    """Hold the folder, creating it if need be. Code that the holder calls may enter again."""
    path = folder.path / "lock"
    for lock in _held.get():
        if lock.path == path:
            yield lock
            return
    try:
        folder.path.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise write_error(path, error) from error
    try:
        _acquire(descriptor, path)
        lock = Lock(path, descriptor)
        folder.mark(upgrade=False)
        token = _held.set((*_held.get(), lock))
        try:
            yield lock
        finally:
            _held.reset(token)
    finally:
        os.close(descriptor)


def _acquire(descriptor: int, path: Path) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        if try_lock(descriptor, path):
            return
        time.sleep(0.01)
    who = _read(path)
    raise BusyError(
        f"{path.parent} is in use by process {who.get('pid', '?')} on {who.get('host', '?')}, "
        f"since {who.get('since', '?')}. Wait for it or stop it; fidctl status shows its progress, "
        "and fidctl budget and fidctl pause steer it."
    )


def owner(folder: Folder) -> dict[str, Any] | None:
    """The live process that holds the folder, if any."""
    path = folder.path / "lock"
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return _read(path)
    except OSError:
        pass
    return None
