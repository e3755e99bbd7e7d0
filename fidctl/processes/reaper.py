"""A small process that outlasts fidctl: it ends fidctl's children, and times their pauses.

Its standard input is a pipe. Each child writes "+PID" there before it starts its program. fidctl
writes "~PID" once it has asked the child to end, and "-PID" once the child is gone. The pipe closes
only when fidctl has ended, even by SIGKILL.

Ctrl-Z stops fidctl but not its children, and a scheduler may stop them all. So this process counts
the seconds in which fidctl or a child was not running, in a file for each.
"""

import os
import select
import shutil
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

GRACE_SECONDS = 5.0  # between SIGTERM and SIGKILL, in which a simulator can return its licence
TICK_SECONDS = 0.1
GAP_SECONDS = 1.0  # a longer tick means that this process was stopped too
_IDLE = (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE)


def _descendants(leader: int) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return [psutil.Process(leader), *psutil.Process(leader).children(recursive=True)]
    return []


def signal_group(leader: int, number: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, number)


def _runs(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def end_trees(leaders: Iterable[int], grace: float, warned: Iterable[int] = ()) -> None:
    """End process groups, and descendants that have left them. The `warned` have had SIGTERM."""
    trees = {leader: _descendants(leader) for leader in leaders}
    for leader in trees.keys() - set(warned) if grace else ():
        signal_group(leader, signal.SIGTERM)
        signal_group(leader, signal.SIGCONT)
        for process in trees[leader]:
            with suppress(psutil.Error, OSError):
                if os.getpgid(process.pid) != leader:
                    process.terminate()
    everyone = [process for tree in trees.values() for process in tree]
    deadline, nap = time.monotonic() + grace, 1e-3
    while any(map(_runs, everyone)) and time.monotonic() < deadline:
        time.sleep(nap := min(2 * nap, TICK_SECONDS))
    for leader in trees:
        everyone += _descendants(leader)
        signal_group(leader, signal.SIGKILL)
    for process in everyone:
        with suppress(psutil.Error):
            process.kill()


def _count_pauses(watched: set[int], seconds: float, lost: Counter[int], scratch: Path) -> None:
    for pid in watched:
        with suppress(psutil.Error, OSError):
            if seconds > GAP_SECONDS or psutil.Process(pid).status() in _IDLE:
                lost[pid] += round(1000 * seconds)
                if lost[pid] > 3000 * TICK_SECONDS:  # less is a child that is about to be reaped
                    (scratch / "pause").write_text(str(lost[pid] / 1000))
                    (scratch / "pause").replace(scratch / f"paused-{pid}")


def main(scratch: Path) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    leaders, warned, lost = set[int](), set[int](), Counter[int]()
    parent, unread, ticked = os.getppid(), b"", time.monotonic()
    while True:
        if select.select([0], [], [], TICK_SECONDS)[0]:
            if not (chunk := os.read(0, 4096)):
                break
            *lines, unread = (unread + chunk).split(b"\n")
            for sign, pid in ((line[:1], int(line[1:])) for line in lines):
                if sign == b"-":
                    leaders.discard(pid)
                    warned.discard(pid)
                    del lost[pid]
                else:
                    (leaders if sign == b"+" else warned).add(pid)
        if (seconds := time.monotonic() - ticked) >= TICK_SECONDS:
            ticked += seconds
            _count_pauses({parent, *leaders}, seconds, lost, scratch)
    end_trees(leaders, GRACE_SECONDS, warned)
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
