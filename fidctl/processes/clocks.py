"""What a call costs: wall time without pauses, or processor time with that of all descendants."""

import resource
import time
from contextlib import suppress
from pathlib import Path

import psutil

from fidctl.processes.reaper import GAP_SECONDS, TICK_SECONDS


class Stopwatch:
    """Wall time for which a process ran. `pauses` is the file in which the reaper counts them."""

    def __init__(self, pauses: Path, watched: bool = True) -> None:
        """If `watched`, it is read often, so a long gap shows that this process was stopped."""
        self._pauses, self._watched = pauses, watched
        self._paused_before = self._paused()
        self._began = self._read = time.monotonic()

    def _paused(self) -> float:
        with suppress(OSError, ValueError):
            return float(self._pauses.read_text())
        return 0.0

    def seconds(self) -> float:
        now = time.monotonic()
        if now - self._read > GAP_SECONDS and self._watched:
            time.sleep(3 * TICK_SECONDS)  # if the reaper was stopped too, it has yet to say so
        self._read = time.monotonic()
        return max(now - self._began - (self._paused() - self._paused_before), 0.0)


def tree_cpu_seconds(pid: int) -> float:
    """Return the processor time of a live process and its descendants, living and reaped."""
    total, leader = 0.0, psutil.Process(pid)
    for process in (leader, *leader.children(recursive=True)):
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


def own_cpu_seconds() -> float:
    """The same for this process, at a finer resolution."""
    reaped = resource.getrusage(resource.RUSAGE_CHILDREN)
    total = time.process_time() + reaped.ru_utime + reaped.ru_stime
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            total += tree_cpu_seconds(child.pid)
    return total
