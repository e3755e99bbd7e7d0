"""The layout of a campaign folder, which docs/sql.md describes."""

import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from fidctl.errors import InputError, StorageError
from fidctl.storage.descriptions import (
    AssignmentDescription,
    CallsDescription,
    CheckDescription,
    Description,
    RunDescription,
    SampleDescription,
)
from fidctl.storage.files import read_json, write_json

FORMAT = 5
OWN_FILES = {  # and folders, at its top
    *("fidctl.json", "simulators.json", "asked.json", "in-flight.json", "lock"),
    *("samples", "assignments", "runs", "checks", "kept", "inbox", "requests", "claims"),
}

HOLDERS = ("samples", "runs", "checks")  # the kinds of artifact that hold calls
D = TypeVar("D", bound=Description)


@dataclass(frozen=True)
class Artifact(Generic[D]):
    """A sample set, an assignment or a run: a description, and tables in subfolders."""

    path: Path
    kind: type[D]

    @property
    def id(self) -> str:
        return self.path.name

    def described(self) -> D | None:
        return read_json(self.path / "meta.json", self.kind.from_json)

    @property
    def description(self) -> D:
        if (found := self.described()) is None:
            raise StorageError(
                f"{self.path} has no meta.json. Repeat the fidctl run that wrote it."
            )
        return found

    def write(self, description: D) -> None:
        if description != self.described():
            write_json(self.path / "meta.json", asdict(description))

    def update(self, **fields: Any) -> None:
        self.write(replace(self.description, **fields))


class Folder:
    def __init__(self, path: str | os.PathLike[str], may_be_new: bool = False) -> None:
        self.path = Path(os.path.abspath(path))
        self._marker = self.path / "fidctl.json"
        if self.path.exists() and not self.path.is_dir():
            guess = self.path.with_suffix(".fidctl")
            hint = f" Did you mean {guess}?" if guess.is_dir() else ""
            raise InputError(f"{path} is a file, but a campaign folder is needed here.{hint}")
        marker = read_json(self._marker, lambda content: int(content["format"]))
        if marker is None and not may_be_new:
            raise InputError(
                f"{path} is not a campaign folder. Give the folder that fidctl run wrote: "
                "NAME.fidctl beside NAME.toml, unless --dir named another."
            )
        if marker is not None and marker > FORMAT:
            raise InputError(
                f"{path} has format {marker}, but this fidctl reads formats up to "
                f"{FORMAT}: a newer version wrote it. Upgrade fidctl; the folder is untouched."
            )

    @property
    def kept(self) -> Path:
        """Where calls' own folders are kept."""
        return self.path / "kept"

    @property
    def format(self) -> int | None:
        return read_json(self._marker, lambda content: content["format"])

    def mark(self, upgrade: bool = True) -> None:
        if self.format is None or (upgrade and self.format != FORMAT):
            write_json(self._marker, {"format": FORMAT})

    def run(self, name: str) -> Artifact[RunDescription]:
        return Artifact(self.path / "runs" / name, RunDescription)

    def sample_set(self, name: str) -> Artifact[SampleDescription]:
        return Artifact(self.path / "samples" / name, SampleDescription)

    def assignment(self, name: str) -> Artifact[AssignmentDescription]:
        return Artifact(self.path / "assignments" / name, AssignmentDescription)

    def check(self, name: str) -> Artifact[CheckDescription]:
        return Artifact(self.path / "checks" / name, CheckDescription)

    def checks(self, damage: list[str] | None = None) -> list[CheckDescription]:
        return [description for _, description in self._all("checks", CheckDescription, damage)]

    def runs(self, damage: list[str] | None = None) -> list[RunDescription]:
        """Oldest first. Those that cannot be read are reported in `damage`."""
        return [description for _, description in self._all("runs", RunDescription, damage)]

    def holders(self, damage: list[str] | None = None) -> list[tuple[Path, CallsDescription]]:
        """All that holds calls."""
        return [e for kind in HOLDERS for e in self._all(kind, CallsDescription, damage)]

    def all_of(self, kind: str, damage: list[str] | None = None) -> list[tuple[Path, Description]]:
        return self._all(kind, Description, damage)

    def _all(self, name: str, kind: type[D], damage: list[str] | None) -> list[tuple[Path, D]]:
        found = []
        for path in sorted((self.path / name).iterdir()) if (self.path / name).is_dir() else []:
            try:
                if description := Artifact(path, kind).described():
                    found.append((path, description))
            except StorageError as error:
                if damage is not None:
                    damage.append(str(error))
        return sorted(found, key=lambda pair: pair[1].created)
