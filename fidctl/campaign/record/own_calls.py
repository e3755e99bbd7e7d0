"""Run the points that the user asks for, at fidelity 1 and in every scenario."""

import shutil
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from fidctl.campaign.record.visits import Visit
from fidctl.errors import SimulatorError
from fidctl.method.calls import Call
from fidctl.method.health import PATIENCE
from fidctl.method.problem import Point
from fidctl.processes.pool import run_all
from fidctl.processes.stopping import check_stop
from fidctl.storage.folder import Folder


@dataclass(frozen=True)
class TriedPoint:
    call: Call  # all of the point's calls as one

    @property
    def is_new(self) -> bool:
        """Whether any of its calls was made now, and not found in the folder."""
        return not all(call.reused for call in self.call.single_calls)


class OwnCalls:
    """What the folder has is not paid for again, nor what another process is just paying for."""

    def __init__(self, folder: Folder, visit: Visit, purpose: str) -> None:
        self._folder, self._visit, self._purpose = folder, visit, purpose
        self._lock = threading.Lock()
        self._ended = 0
        self._failures = 0  # in a row
        self._error: SimulatorError | None = None

    def run(
        self, points: Sequence[Point], workers: int, watch: Callable[[int], None]
    ) -> list[TriedPoint]:
        """`watch` hears how many have ended. The calls in flight are recorded, whatever happens."""
        distinct = list(dict.fromkeys(points))
        jobs = [partial(self._run, x, watch) for x in distinct]
        found = dict(zip(distinct, run_all(jobs, workers, self._visit.blackbox.close), strict=True))
        return [found[x] for x in points]

    def _run(self, x: Point, watch: Callable[[int], None]) -> TriedPoint:
        check_stop()
        if self._error:
            raise self._error
        visit = self._visit
        tried = TriedPoint(visit.checker.call(visit.remembering, x, 1.0, self._purpose))
        visit.blackbox.release(x)
        self._remove_folders_of(tried.call)
        with self._lock:
            self._ended += 1
            watch(self._ended)
            if tried.is_new:
                self._count_failure(tried.call)
        return tried

    def _remove_folders_of(self, call: Call) -> None:
        """An analysis's folder was kept for those after it, and in case of a kill among them."""
        for part in call.single_calls:
            if part.trace.folder and not part.reused:
                shutil.rmtree(self._folder.kept / part.trace.folder, ignore_errors=True)

    def _count_failure(self, call: Call) -> None:
        self._failures = self._failures + 1 if call.broke else 0
        if self._failures >= PATIENCE:
            self._error = SimulatorError(
                f"The simulator failed {self._failures} times in a row. The last time:\n"
                f"{call.error}\nIf it is broken, mend it and add --retry-failed. If these "
                "points are at fault, the same command goes on."
            )
