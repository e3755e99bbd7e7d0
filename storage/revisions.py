"""The states in which a folder has seen its simulator, kept in `simulators.json`.

Each fingerprint is a revision. Revisions whose answers agreed form a family: a call of the present
revision binds, one of its family informs, and any other is kept apart.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from enum import IntEnum
from typing import Any

from fidctl.blackboxes.fingerprint import Parts, digest_of, owner_of, under_new_names
from fidctl.method.calls import IMPORTED
from fidctl.storage.claims import claimed
from fidctl.storage.files import read_json, write_json
from fidctl.storage.folder import Folder

READER = "fidctl's reader of labels and tables"  # a part of any simulator that is a program
READER_VERSION = "3"  # raise it when a fault is mended that gave wrong numbers


class Standing(IntEnum):
    """What a recorded call is good for now."""

    APART = -1
    INFORMS = 0  # the simulator would now be given something else, or more is asked of it
    STALE = 1  # from before an edit that seemed harmless: it guides, but proves nothing
    BINDS = 2


@dataclass(frozen=True)
class Fingerprint:
    """The simulator as it is now."""

    version: str | None  # the user's `blackbox.version`
    parts: Parts  # all that is known to decide its answers
    beside: Parts  # the other files below the campaign's own folder, which it may read


@dataclass(frozen=True)
class Revision:
    id: str
    version: str | None
    family: str
    parts: Parts | None = None  # None once it can no longer be recognized
    parent: str | None = None  # the revision that it was compared with
    same_as: str | None = None  # one whose calls bind for it too
    first_release: str | None = None  # a digest of what format 1 knew of the simulator
    beside: Parts = field(default_factory=dict)  # see `Fingerprint`
    unedited: list[str] = field(default_factory=list)  # the analyses that are as in `parent`
    is_pending: bool = False  # no run has compared it with the one before yet


class Revisions:
    """Any process that calls the simulator may change the file, each in its turn."""

    def __init__(self, folder: Folder) -> None:
        self._path = folder.path / "simulators.json"
        self.all: dict[str, Revision] = {}  # the one last used comes last
        self.written: list[str] = []  # parts and files that calls change, and so are no edit
        self.settled: list[str] = []  # verifications that failed, and have been dealt with
        self.reload()

    def reload(self) -> None:
        read_json(self._path, self._load)

    def _load(self, content: dict[str, Any]) -> None:
        self.all = {entry["id"]: Revision(**entry) for entry in content["revisions"]}
        self.written, self.settled = content["written"], content["settled"]

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with claimed(self._path.parent, self._path.name):
            self.reload()
            yield
            revisions = [asdict(revision) for revision in self.all.values()]
            content = {"revisions": revisions, "written": self.written, "settled": self.settled}
            if content != read_json(self._path, dict):
                write_json(self._path, content)

    def put(self, revision: Revision) -> Revision:
        """Add or renew it, as the one last used."""
        with self._changing():
            others = {name: other for name, other in self.all.items() if name != revision.id}
            self.all = others | {revision.id: revision}
        return revision

    def note_beside(self, name: str, files: Parts) -> None:
        """Take these files as they are now for that revision's."""
        with self._changing():
            self.all[name] = replace(self.all[name], beside=self.all[name].beside | files)

    def retire(self, revision: Revision) -> None:
        """Its files changed while calls ran, so not all of those calls are its own."""
        with self._changing():
            for name, other in self.all.items():
                if self.canonical(name) == self.canonical(revision.id):
                    self.all[name] = replace(other, parts=None, first_release=None)

    def note_written(self, labels: Iterable[str]) -> None:
        with self._changing():
            self.written = list(dict.fromkeys([*self.written, *labels]))

    def settle(self, checks: Iterable[str]) -> None:
        with self._changing():
            self.settled = list(dict.fromkeys([*self.settled, *checks]))

    def differences(self, old: Parts, new: Parts) -> list[str]:
        old = under_new_names(old, new)
        inner = tuple(label + mark for label in self.written for mark in ".[")
        changed = (label for label in {**new, **old} if old.get(label) != new.get(label))
        changed = (label for label in changed if owner_of(label)[1] not in self.written)
        return [k for k in changed if k not in self.written and not k.startswith(inner)]

    def changes(self, revision: Revision, now: Fingerprint) -> list[str]:
        """Return the labels of all that has changed since. A file that has come or gone has not."""
        files = (name for name, old in revision.beside.items() if now.beside.get(name, old) != old)
        edited = [name for name in files if name not in self.written]
        return [*self.differences(revision.parts or {}, now.parts), *edited]

    def latest(self, version: str | None) -> Revision | None:
        """Return the one that a run has used last."""
        compared = (revision for revision in reversed(self.all.values()) if not revision.is_pending)
        return next((revision for revision in compared if revision.version == version), None)

    def last_seen(self, version: str | None) -> Revision | None:
        """Return the one that any command has seen last."""
        return next((r for r in reversed(self.all.values()) if r.version == version), None)

    def matching(self, now: Fingerprint) -> list[Revision]:
        """Return those that the simulator is as now, the latest first, and the pending last."""
        known = (r for r in reversed(self.all.values()) if r.version == now.version)
        known = (revision for revision in known if revision.parts is not None)
        return sorted((r for r in known if not self.changes(r, now)), key=lambda r: r.is_pending)

    def draft(self, now: Fingerprint) -> Revision:
        """Return a new revision, in a family of its own."""
        name = digest_of([sorted(now.parts.items()), now.version])[:12]
        while name in self.all:
            name = digest_of(name)[:12]
        return Revision(name, now.version, name, now.parts, beside=now.beside)

    def canonical(self, name: str | None) -> str | None:
        found = self.all.get(name or "")
        return found.same_as or found.id if found else name

    def family(self, name: str | None) -> str | None:
        return self.all[name].family if name in self.all else name

    def _origin(self, revision: Revision, analysis: str) -> Revision:
        """The earliest revision since which this analysis has not been edited."""
        while analysis in revision.unedited and revision.parent in self.all:
            revision = self.all[revision.parent]
        return revision

    def standing(
        self, name: str | None, present: Revision, analysis: str | None = None
    ) -> Standing:
        """Return what a revision's calls are good for now.

        With an `analysis` it speaks of those calls alone, which outlast an edit of the others.
        """
        found = self._standing(name, present)
        if analysis is None or name not in self.all:
            return found
        then, now = (self._origin(r, analysis) for r in (self.all[name], present))
        return max(found, self._standing(then.id, now))

    def _standing(self, name: str | None, present: Revision) -> Standing:
        if name == IMPORTED:
            return Standing.INFORMS
        if self.canonical(name) == (present.same_as or present.id):
            return Standing.BINDS
        return Standing.STALE if self.family(name) == present.family else Standing.APART
