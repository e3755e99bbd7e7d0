"""Writes that a kill or a power cut leaves either whole or absent."""

import errno
import fcntl
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

from fidctl.errors import StorageError

T = TypeVar("T")


def write_error(path: Path, error: OSError) -> StorageError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cure = "Free some disk space" if full else "Check the folder and its permissions"
    return StorageError(
        f"Cannot write {path}: {error.strerror or error}. What was recorded before is safe. "
        f"{cure}, then run the same command again."
    )


def try_lock(descriptor: int, path: Path) -> bool:
    """Lock an open file, unless another has. Closing it frees the lock."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        raise write_error(path, error) from error
    return True


def _to_disk(descriptor: int) -> None:
    """On macOS, fsync stops at the drive's cache. Some file systems refuse the stronger request."""
    if full := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):
            fcntl.fcntl(descriptor, full)
            return
    os.fsync(descriptor)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        _to_disk(descriptor)
    finally:
        os.close(descriptor)


def _make(folder: Path) -> None:
    if not folder.is_dir():
        _make(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync(folder.parent)


@contextmanager
def replacing(path: Path, is_private: bool = False) -> Iterator[IO[bytes]]:
    """Write to a hidden file, which takes the place of `path` once it is on disk."""
    draft = path.with_name(f".{path.name}.tmp")
    try:
        _make(path.parent)
        if is_private:
            draft.unlink(missing_ok=True)
            draft.touch(mode=0o600)
        with draft.open("wb") as file:
            yield file
            file.flush()
            _to_disk(file.fileno())
        os.replace(draft, path)
        _sync(path.parent)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise write_error(path, error) from error


def write_json(path: Path, content: dict[str, Any], is_private: bool = False) -> None:
    with replacing(path, is_private) as file:
        file.write(json.dumps(content, indent=1, default=float).encode())


def read_json(path: Path, parse: Callable[[Any], T]) -> T | None:
    """None if there is no such file."""
    try:
        return parse(json.loads(path.read_bytes()))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StorageError(
            f"{path} is damaged. Restore it from a copy, or delete it and repeat the "
            "fidctl run command that wrote it; no call is lost that way."
        ) from error
