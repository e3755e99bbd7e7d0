"""Bound the calls' folders that are kept."""

import shutil
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from fidctl.method.calls import Blackbox, Call, Request, Wrapper
from fidctl.method.problem import Problem

MOST_FAILED = 20  # the newest


def _size(folder: Path) -> int:
    with suppress(OSError):
        return sum(path.lstat().st_size for path in folder.rglob("*"))
    return 0


def _oldest_first(kept: Path, kind: str) -> list[Path]:
    return sorted(kept.glob(f"{kind}-*"), key=lambda path: path.stat().st_ctime)


class Keeping(Wrapper):
    """Past `most_bytes`, the oldest folders go first. That of the best call never does."""

    def __init__(
        self,
        inner: Blackbox,
        problem: Problem,
        kept: Path,
        most_bytes: float,
        reported: Callable[[], Collection[str]],
    ) -> None:
        """`reported` gives the names of the folders of the runs' best points."""
        super().__init__(inner)
        self._problem, self._kept, self._most_bytes = problem, kept, most_bytes
        self._reported = reported
        self._protected: set[str] | None = None
        self._best: Call | None = None
        self._sizes: dict[Path, int] = {}
        self._lock = threading.Lock()

    def call(self, request: Request) -> Call:
        call = self.inner.call(request)
        if name := call.trace.folder:
            with self._lock, suppress(OSError):
                if call.fidelity == 1 and self._problem.feasible(call.y) and self._problem.is_plain:
                    self._compete(call, name)
                self._prune()
        return call

    def _compete(self, call: Call, name: str) -> None:
        """Remove the loser's folder. A tie, or a check of the best point, leaves the best's."""
        best, loser = self._best, name
        if best and best.x == call.x:
            return
        if best is None or self._problem.merit(call.y) < self._problem.merit(best.y):
            self._best, loser = call, (best and best.trace.folder) or ""
        if loser.startswith("best"):
            self._remove([self._kept / loser])

    def _prune(self) -> None:
        if self._protected is None:
            self._protected = set(self._reported())
        self._remove(_oldest_first(self._kept, "failed")[:-MOST_FAILED])
        folders = [
            path for kind in ("call", "failed", "best") for path in _oldest_first(self._kept, kind)
        ]
        self._sizes = {path: self._sizes.get(path) or _size(path) for path in folders}
        excess = sum(self._sizes.values()) - self._most_bytes
        best = self._best and self._best.trace.folder
        for path in folders:
            if excess > 0 and path.name not in (*self._protected, best):
                excess -= self._sizes[path]
                self._remove([path])

    def tidy(self) -> None:
        """Remove the folders of points that have since been beaten. No call may be in flight."""
        if beaten := list(self._kept.glob("best-*")):
            reported = self._reported()
            self._remove([path for path in beaten if path.name not in reported])

    @staticmethod
    def _remove(folders: list[Path]) -> None:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
