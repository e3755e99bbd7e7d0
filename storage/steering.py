"""Requests to the process that holds a folder. It takes them once its calls in flight end."""

import os
import time
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fidctl.errors import StorageError
from fidctl.storage.files import read_json, write_json
from fidctl.storage.folder import Folder
from fidctl.storage.lock import Lock, owner

_ADDRESS = ("pid", "host", "since")  # of the lock's owner


@dataclass(frozen=True)
class Steer:
    """With no field set, it says that the folder has gained the user's own calls."""

    pause: bool = False
    max_cost: float | None = None
    max_evaluations: int | None = None


def _place(folder: Folder) -> Path:
    return folder.path / "requests"


def _waiting(folder: Folder) -> list[str]:
    try:
        return sorted(name for name in os.listdir(_place(folder)) if name.endswith(".json"))
    except OSError:
        return []


def is_waiting(folder: Folder) -> bool:
    return bool(_waiting(folder))


def send(folder: Folder, request: Steer) -> bool:
    """False if no process holds the folder."""
    if (holder := owner(folder)) is None:
        return False
    name = f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.json"
    address = [holder.get(key) for key in _ADDRESS]
    write_json(_place(folder) / name, {"to": address, "request": asdict(request)})
    return True


def _read(folder: Folder, lock: Lock) -> dict[Path, Steer | None]:
    """The oldest first. None stands for one that is damaged, or meant for an earlier holder."""
    address = [lock.get(key) for key in _ADDRESS]

    def parse(content: dict[str, Any]) -> Steer | None:
        return Steer(**content["request"]) if content["to"] == address else None

    found = dict.fromkeys(_place(folder) / name for name in _waiting(folder))
    for path in found:
        with suppress(StorageError):
            found[path] = read_json(path, parse)
    return found


def discard_stale(folder: Folder, lock: Lock) -> None:
    for path, request in _read(folder, lock).items():
        if request is None:
            path.unlink(missing_ok=True)


def take(folder: Folder, lock: Lock) -> list[Steer]:
    found = _read(folder, lock)
    for path in found:
        path.unlink(missing_ok=True)
    return list(filter(None, found.values()))
