"""Private copies of the user's large files, which calls link to instead of copying them.

A program may write to its mesh in place, so a link to the user's own file would not be safe, and
neither would one copy for all. Each call borrows a copy, and gives it back if it left it unchanged.
"""

import os
import shutil
import stat
import threading
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from fidctl.processes.children import scratch_folder

Stamp = tuple[int, int, int]

_LONG_AGO = 1e9  # seconds since 1970

_lock = threading.Lock()
_idle: dict[tuple[Path, Stamp], list[Path]] = defaultdict(list)  # by the original, as it was
_lent: dict[Path, list[tuple[Path, tuple[Path, Stamp], Path, Stamp]]] = defaultdict(list)


def _stamp(path: Path) -> Stamp:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ino


def mark_as_unwritten(path: Path) -> None:
    """Date a file far back, so that any write shows, however coarse the clock."""
    os.utime(path, (_LONG_AGO, _LONG_AGO))


def is_unwritten(path: Path) -> bool:
    return path.stat().st_mtime == _LONG_AGO


def lend(source: Path, link: Path, folder: Path) -> None:
    """`folder` is the call's."""
    original = source, _stamp(source)
    with _lock:
        copy = _idle[original].pop() if _idle[original] else None
    if copy is None or not copy.exists():
        copy = Path(shutil.copy(source, scratch_folder()))
        copy.chmod(copy.stat().st_mode | stat.S_IWUSR)
        mark_as_unwritten(copy)
    link.symlink_to(copy)
    with _lock:
        _lent[folder].append((link, original, copy, _stamp(copy)))


def take_back(folder: Path, leaves_copies: bool) -> None:
    """A folder that is kept gets copies of its own, since someone may run a program there."""
    with _lock:
        loans = _lent.pop(folder, [])
    for link, original, copy, stamp in loans:
        with suppress(OSError):
            unchanged = _stamp(copy) == stamp
            if link.is_symlink() and link.readlink() == copy:
                link.unlink()
                if leaves_copies:
                    (shutil.copy if unchanged else shutil.move)(copy, link)
            if unchanged:
                with _lock:
                    _idle[original].append(copy)
                continue
        shutil.rmtree(copy.parent, ignore_errors=True)
