"""Claims on calls, so that two processes that share a folder never both pay for one.

A claim is a locked file. The operating system frees it when its owner dies.
"""

import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fidctl.processes.stopping import POLL_SECONDS, check_stop
from fidctl.storage.files import try_lock, write_error


@contextmanager
def claimed(folder: Path, subject: object) -> Iterator[None]:
    """Wait until no other process or thread has claimed this subject, and then hold it."""
    path = folder / "claims" / hashlib.sha256(repr(subject).encode()).hexdigest()[:24]
    while (descriptor := _try_to_claim(path)) is None:
        check_stop()
        time.sleep(POLL_SECONDS)
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
        os.close(descriptor)


def _try_to_claim(path: Path) -> int | None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise write_error(path, error) from error
    # The last owner may have removed the file just after it was opened here.
    if try_lock(descriptor, path) and os.fstat(descriptor).st_nlink:
        return descriptor
    os.close(descriptor)
    return None
