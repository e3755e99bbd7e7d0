"""The files below a campaign's own folder, any of which its simulator may read.

What fidctl or the simulator writes there is left out, and so is what only people read.
"""

import os
import re
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from fidctl.blackboxes.file_watch import Watching
from fidctl.blackboxes.fingerprint import Parts, file_digest, label_of, watched_files
from fidctl.campaign.files.campaign import Campaign
from fidctl.method.calls import Blackbox
from fidctl.storage.folder import OWN_FILES, Folder
from fidctl.storage.revisions import Revisions

MOST_FILES = 2_000  # those in the shallowest folders
_FOR_PEOPLE = (".html", ".png", ".pdf", ".md", ".ipynb", ".log", ".out", ".err", ".swp")
_OF_TOOLS = ("__pycache__", "node_modules")
_MARKS_OF_TOOLS = ("fidctl.json", "pyvenv.cfg", "conda-meta")  # in a folder that is a tool's
_CAMPAIGN_KEY = re.compile(rb"(?mi)^\W*(variables\s*[=\]]|blackbox\s*[=.\]])")
_LARGEST_READ = 2**24  # bytes; a larger file is known by its size and its time


def files_below(campaign: Campaign, folder: Folder) -> dict[str, Path]:
    """Return them by their names from the campaign file, without the simulator's known parts."""
    spec = campaign.spec
    if spec.is_asked or any(callable(own.function) for own in spec.each.values()):
        return {}  # no campaign file says which folder is the simulator's
    known = {*campaign.own_files, *(label_of(path, spec.home) for path in watched_files(spec))}
    paths = (path for path in _walk(spec.home, folder) if _may_be_read(path))
    named = ((label_of(path, spec.home), path) for path in paths)
    return dict(islice(((name, path) for name, path in named if name not in known), MOST_FILES))


def _walk(home: Path, folder: Folder) -> Iterator[Path]:
    """Yield the files that are not hidden, one depth after another."""
    is_shared = home.resolve() == folder.path.resolve()
    waiting, visited = deque([home]), {home.resolve()}
    while waiting and len(visited) <= MOST_FILES:
        with suppress(OSError):
            for path in sorted((parent := waiting.popleft()).iterdir()):
                if path.name.startswith(".") or (
                    is_shared and parent == home and path.name in OWN_FILES
                ):
                    continue
                if path.is_file():
                    yield path
                elif path.is_dir() and path.resolve() not in visited and not _is_a_tools(path):
                    visited.add(path.resolve())
                    waiting.append(path)


def _is_a_tools(folder: Path) -> bool:
    is_marked = any(os.path.exists(folder / mark) for mark in _MARKS_OF_TOOLS)
    return is_marked or folder.name in _OF_TOOLS or folder.suffix == ".fidctl"


def _may_be_read(path: Path) -> bool:
    if path.suffix == ".toml":
        with suppress(OSError):
            return not _CAMPAIGN_KEY.search(path.read_bytes().replace(b"\0", b""))
    return path.suffix not in _FOR_PEOPLE


def takes_our_messages(path: Path) -> bool:
    """Whether this process's standard output or standard error goes to the file."""
    with suppress(OSError):
        return any(os.path.samestat(path.stat(), os.fstat(stream)) for stream in (1, 2))
    return False


def digests_of(files: dict[str, Path]) -> Parts:
    found = {}
    for name, path in files.items():
        with suppress(OSError):
            status = path.stat()
            is_large = status.st_size > _LARGEST_READ
            found[name] = f"{status.st_size} {status.st_mtime}" if is_large else file_digest(path)
    return found


class FileWatch:
    """It tells the edits that a user makes while calls run from what those calls write."""

    def __init__(
        self,
        campaign: Campaign,
        folder: Folder,
        revisions: Revisions,
        simulator: Blackbox,
        warn: Callable[[str], None],
    ) -> None:
        self._campaign, self._folder, self._revisions = campaign, folder, revisions
        spec = campaign.spec
        self._below = files_below(campaign, folder)
        if ours := [name for name, path in self._below.items() if takes_our_messages(path)]:
            revisions.note_written(ours)
        named = spec.data_files()
        written = set(revisions.written)
        others = [path for name, path in self._below.items() if name not in written]
        self.suspects = [*named, *others]  # each may be written by a call, or edited by the user
        fixed = [path for path in watched_files(spec) if path not in named]
        self.blackbox = Watching(
            simulator, spec.home, fixed, named, others, lambda path: self.note_written([path]), warn
        )

    def note_written(self, paths: list[Path]) -> None:
        self._revisions.note_written(label_of(path, self._campaign.spec.home) for path in paths)

    def finish(self, revision: str) -> None:
        """Note what the calls have left, so that the next command takes it for no edit."""
        if not self.blackbox.calls_begun:
            return
        now = files_below(self._campaign, self._folder)
        new = {name: path for name, path in now.items() if name not in self._below}
        # The watch itself has seen which of the new files at the top are written again and again.
        self.note_written([path for name, path in new.items() if os.sep in name])
        taken = {name: path for name, path in new.items() if os.sep not in name}
        if self.blackbox.calls_begun == 1:  # no other call can show who changed a file
            taken |= {name: path for name, path in now.items() if self.blackbox.has_changed(path)}
        if taken:
            self._revisions.note_beside(revision, digests_of(taken))
