"""Bound the calls' folders that are kept."""

import shutil
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fidctl.blackboxes.dispatch import STAGE
from fidctl.method.calls import Blackbox, Call, CallRequest, Wrapper
from fidctl.method.problem import Point, Problem

MOST_FAILED = 20  # the newest
_UNDECIDED = 8  # the latest points, whose cases keep their folders until the best is known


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
        self._by_point: dict[Point, list[str]] = {}  # the folders of cases; the latest point last
        self.leaders: Collection[Point] = ()  # of a problem with cases: its answers so far
        self._sizes: dict[Path, int] = {}
        self._lock = threading.Lock()

    def call(self, request: CallRequest) -> Call:
        call = self.inner.call(request)
        if name := call.trace.folder:
            with self._lock, suppress(OSError):
                if call.is_unhealthy:
                    call = self._keep_as_failed(call, name)
                elif not call.is_whole:
                    self._keep_for_now(call.x, name)
                elif (
                    call.fidelity == 1
                    and self._problem.may_win(call.y, call.curves)
                    and self._problem.is_plain
                ):
                    self._compete(call, name)
                self._prune()
        return call

    def _keep_as_failed(self, call: Call, name: str) -> Call:
        """The folder was named before the call was compared with the others."""
        failed = f"failed-{name.partition('-')[2]}"
        (self._kept / name).rename(self._kept / failed)
        return replace(call, trace=replace(call.trace, folder=failed))

    def _keep_for_now(self, x: Point, name: str) -> None:
        """One of a point's many calls cannot show whether that point is the best."""
        if name.startswith("best"):
            self._by_point[x] = [*self._by_point.pop(x, []), name]
        for old in [other for other in self._by_point if other not in self.leaders][:-_UNDECIDED]:
            self._remove([self._kept / folder for folder in self._by_point.pop(old)])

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
            path
            for kind in ("call", "failed", STAGE, "best")
            for path in _oldest_first(self._kept, kind)
        ]
        self._sizes = {path: self._sizes.get(path) or _size(path) for path in folders}
        excess = sum(self._sizes.values()) - self._most_bytes
        best = [self._best and self._best.trace.folder]
        best += (name for x in self.leaders for name in self._by_point.get(x, ()))
        for path in folders:
            if excess > 0 and path.name not in (*self._protected, *best):
                excess -= self._sizes[path]
                self._remove([path])

    def tidy(self, is_over: bool) -> None:
        """Remove the folders of points that have since been beaten. No call may be in flight.

        A run that is not over may still need those that a later analysis begins in.
        """
        kinds = ("best", STAGE) if is_over else ("best",)
        if beaten := [path for kind in kinds for path in self._kept.glob(f"{kind}-*")]:
            reported = self._reported()
            self._remove([path for path in beaten if path.name not in reported])

    @staticmethod
    def _remove(folders: list[Path]) -> None:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
