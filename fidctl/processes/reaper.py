"""A small process that ends fidctl's children when fidctl dies, even by SIGKILL.

Its standard input is a pipe. Each child writes "+PID" there before it starts its program, and
fidctl writes "-PID" once the child is gone. The pipe closes only when fidctl has ended.
"""

import os
import shutil
import signal
import sys
from contextlib import suppress

import psutil


def kill_tree(leader: int) -> None:
    """Kill a process group, and any descendant of its leader that has left the group."""
    descendants = []
    with suppress(psutil.Error):
        descendants = psutil.Process(leader).children(recursive=True)
    kill_group(leader)
    for process in descendants:
        with suppress(psutil.Error):
            process.kill()


def kill_group(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def main(scratch: str) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    leaders = set()
    for line in sys.stdin:
        if line[0] == "+":
            leaders.add(int(line[1:]))
        else:
            leaders.discard(int(line[1:]))
    for leader in leaders:
        kill_tree(leader)
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
