"""The layout of a campaign folder, which docs/sql.md describes."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from fidctl.errors import InputError, StorageError
from fidctl.storage.files import read_json, write_json

FORMAT = 1

Kind = Literal["samples", "assignments", "runs"]


@dataclass(frozen=True)
class Artifact:
    """A sample set, an assignment or a run: a description, and tables in subfolders."""

    path: Path

    @property
    def id(self) -> str:
        return self.path.name

    def meta(self) -> dict[str, Any] | None:
        return read_json(self.path / "meta.json", required="id")

    def update(self, **fields: Any) -> None:
        before = self.meta() or {}
        after = {**before, "id": self.id, **fields}
        if after != before:
            write_json(self.path / "meta.json", after)


class Folder:
    def __init__(self, path: str | os.PathLike[str], may_be_new: bool = False) -> None:
        self.path = Path(os.path.abspath(path))
        self._marker = self.path / "fidctl.json"
        if self.path.exists() and not self.path.is_dir():
            guess = self.path.with_suffix(".fidctl")
            hint = f" Did you mean {guess}?" if guess.is_dir() else ""
            raise InputError(f"{path} is a file, but a campaign folder is needed here.{hint}")
        marker = read_json(self._marker, required="format")
        if marker is None and not may_be_new:
            raise InputError(
                f"{path} is not a campaign folder. Give the folder that fidctl run wrote: "
                "NAME.fidctl beside NAME.toml, unless --dir named another."
            )
        if marker and marker["format"] != FORMAT:
            raise InputError(
                f"{path} has format {marker['format']}, but this fidctl reads formats up to "
                f"{FORMAT}: a newer version wrote it. Upgrade fidctl; the folder is untouched."
            )

    def mark(self) -> None:
        if not self._marker.exists():
            write_json(self._marker, {"format": FORMAT})

    def artifact(self, kind: Kind, name: str) -> Artifact:
        return Artifact(self.path / kind / name)

    def artifacts(self, kind: Kind, damage: list[str]) -> list[tuple[Artifact, dict[str, Any]]]:
        """All of a kind, oldest first. Those that cannot be read are reported in `damage`."""
        found = []
        for path in sorted((self.path / kind).iterdir()) if (self.path / kind).is_dir() else []:
            try:
                if meta := Artifact(path).meta():
                    found.append((Artifact(path), meta))
            except StorageError as error:
                damage.append(str(error))
        return sorted(found, key=lambda pair: pair[1].get("created", ""))
