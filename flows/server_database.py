"""Keep the database of fidctl's own Prefect server off a network file system.

SQLite's write-ahead log needs memory that all its users share, which NFS and its like cannot give.
On a cluster, a home folder is usually on one.
"""

import hashlib
import os
import stat
import tempfile
from pathlib import Path

import psutil

from fidctl.errors import FidctlError

SETTING = "PREFECT_SERVER_DATABASE_CONNECTION_URL"
_NETWORKED = (
    *("nfs", "cifs", "smb", "lustre", "gpfs", "beegfs", "ceph", "afs", "panfs", "wekafs"),
    *("glusterfs", "sshfs", "9p", "dvs", "orangefs", "pvfs"),
)
_LOCAL_PLACES = ("/var/tmp", "/tmp", "/dev/shm")  # the first outlasts a restart


def is_networked(path: Path) -> bool:
    path = path.resolve()
    mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
    # Of two mounts at one place, as autofs makes, the later one counts.
    mount = max(reversed(mounts), key=lambda m: len(m.mountpoint), default=None)
    return mount is not None and mount.fstype.removeprefix("fuse.").startswith(_NETWORKED)


def local_database(home: Path) -> dict[str, str]:
    """The setting that moves it to this machine, if it must move and the user has not placed it."""
    from prefect.settings import get_current_settings

    url = get_current_settings().server.database.connection_url
    is_default = url is None or url.get_secret_value().endswith(f"{home}/prefect.db")
    if not (is_default and is_networked(home)):
        return {}
    name = f"fidctl-{os.getuid()}-{hashlib.sha256(bytes(home)).hexdigest()[:8]}"
    for place in map(Path, (*_LOCAL_PLACES, tempfile.gettempdir())):
        if place.is_dir() and not is_networked(place) and _is_ours(place / name):
            return {SETTING: f"sqlite+aiosqlite:///{place / name / 'prefect.db'}"}
    raise FidctlError(
        f"{home} is on a network file system, where Prefect's database is unsafe, and no local "
        "folder can take it. Set TMPDIR to one, or pass --no-prefect."
    )


def _is_ours(folder: Path) -> bool:
    """Make it, and see that no other user has got there first."""
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return False
    is_private = not found.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    return stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and is_private
