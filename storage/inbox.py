"""Where a cluster's workers leave each result, in case fidctl is not there to take it."""

import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

from fidctl.errors import StorageError
from fidctl.method.calls import Call
from fidctl.method.problem import Problem
from fidctl.storage.database import Database
from fidctl.storage.descriptions import CheckDescription, Interface, Names
from fidctl.storage.files import read_json, write_json
from fidctl.storage.folder import Folder
from fidctl.storage.rows import call_row, row_call
from fidctl.storage.table import ParquetTable

REASON = "finished while fidctl was away"


def _place(folder: Folder) -> Path:
    return folder.path / "inbox"


@dataclass(frozen=True)
class Inbox:
    folder: Folder
    problem: Problem
    interface: Interface
    revision: str

    def is_shared(self) -> bool:
        """Whether this machine sees the campaign folder."""
        return (self.folder.path / "simulators.json").is_file()

    def leave(self, name: str, call: Call) -> None:
        about = {"names": asdict(Names.of(self.problem)), "interface": asdict(self.interface)}
        row = call_row(self.problem, call) | {"revision": self.revision}
        with suppress(StorageError):  # the result still goes back to fidctl
            write_json(self._path(name), {"about": about, "row": row})

    def find(self, name: str) -> Call | None:
        """What was left under this name."""
        with suppress(StorageError):
            return read_json(self._path(name), lambda left: row_call(self.problem, left["row"]))
        return None

    def acknowledge(self, names: Iterable[str | None]) -> None:
        for name in filter(None, names):
            self._path(name).unlink(missing_ok=True)

    def _path(self, name: str) -> Path:
        return _place(self.folder) / f"{name}.json"


def collect(folder: Folder) -> int:
    """Move into the record what it lacks, for the holder of the lock; how many calls that is."""
    if not (paths := sorted(_place(folder).glob("*.json"))):
        return 0
    with Database(folder, ("calls",)) as database:
        rows = database.rows(
            "SELECT host, epoch_us(ended) AS ended FROM calls WHERE host IS NOT NULL"
        )
    recorded = {(row["host"], row["ended"] + slack) for row in rows for slack in (-1, 0, 1)}
    left = [found for path in paths if (found := read_json(path, lambda content: content))]
    left = [
        f for f in left if (f["row"]["host"], round((f["row"]["ended"] or 0) * 1e6)) not in recorded
    ]

    def kind(found: dict[str, dict[str, str]]) -> str:
        return repr([found["about"], found["row"]["revision"]])

    for _, group in groupby(sorted(left, key=kind), kind):
        alike, artifact = list(group), folder.check(f"inbox-{uuid.uuid4().hex[:10]}")
        fields = {
            "id": artifact.id,
            "created": datetime.now(UTC).isoformat(),
            "revision": alike[0]["row"]["revision"],
        }
        artifact.write(description := CheckDescription.from_json(alike[0]["about"] | fields))
        owned = (found["row"] | {"owner_id": artifact.id, "reason": REASON} for found in alike)
        ParquetTable(artifact.path / "set_aside", description.names).append(owned)
    for path in paths:
        path.unlink()
    return len(left)
