"""Requests to the process that holds a folder. It takes them once its calls in flight end.

A request stays on disk until it has been acted on, so a new budget outlasts a kill.
"""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from fidctl.errors import StorageError
from fidctl.storage.descriptions import RunDescription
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

    @property
    def budget(self) -> dict[str, float]:
        """The keys of [search] that it sets."""
        limits = {"max_cost": self.max_cost, "max_evaluations": self.max_evaluations}
        return {key: value for key, value in limits.items() if value is not None}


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
    content = {"to": address, "run": holder.get("run_id"), "request": asdict(request)}
    write_json(_place(folder) / name, content)
    return True


@dataclass(frozen=True)
class _Message:
    """By default it asks for nothing, of nobody, as one that is damaged does."""

    request: Steer = Steer()
    address: list[Any] | None = None
    run_id: str | None = None  # None if the holder had yet to find its run


def _read(folder: Folder) -> dict[Path, _Message]:
    """Return the oldest first."""

    def parse(content: dict[str, Any]) -> _Message:
        return _Message(Steer(**content["request"]), content["to"], content.get("run"))

    found = {_place(folder) / name: _Message() for name in _waiting(folder)}
    for path in found:
        with suppress(StorageError):
            found[path] = read_json(path, parse) or _Message()
    return found


def with_requested_budgets(folder: Folder, runs: list[RunDescription]) -> list[RunDescription]:
    """Return the runs, each with any budget that it has been given and has yet to take."""
    by_id = {run.id: run for run in runs}
    for message in _read(folder).values() if runs else ():
        run = by_id.get(message.run_id or "") or max(by_id.values(), key=lambda r: r.opened)
        search = run.settings["search"] | message.request.budget
        by_id[run.id] = replace(run, settings=run.settings | {"search": search})
    return list(by_id.values())


def close_left_over(folder: Folder, lock: Lock) -> None:
    """Store the budgets that were meant for a process that has died, and drop its requests."""
    address = [lock.get(key) for key in _ADDRESS]
    if left_over := [path for path, message in _read(folder).items() if message.address != address]:
        for run in with_requested_budgets(folder, folder.runs()):
            folder.run(run.id).write(run)
        for path in left_over:
            path.unlink(missing_ok=True)


@contextmanager
def taking(folder: Folder) -> Iterator[list[Steer]]:
    """Give the requests to the holder of the folder, and remove them once it has acted."""
    found = _read(folder)
    yield [message.request for message in found.values()]
    for path in found:
        path.unlink(missing_ok=True)
