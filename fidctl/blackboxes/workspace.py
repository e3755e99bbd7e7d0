"""A call's own folder: what is put there before it, and what is kept of it afterwards."""

import glob
import shutil
import stat
import uuid
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from fidctl.blackboxes import file_copies
from fidctl.blackboxes.sources import STDERR, STDOUT
from fidctl.blackboxes.spec import Spec
from fidctl.decks import templates
from fidctl.processes.children import scratch_folder

_LENT_FROM = 2**20  # bytes; a call borrows a private copy of a larger file


def _give(folder: Path, source: str | Path, target: str | Path) -> None:
    """Put a copy of the user's file in a call's folder, unless that has one of its name."""
    source, target = Path(source), Path(target)
    if target.exists():
        return
    if source.stat().st_size > _LENT_FROM:
        file_copies.lend(source, target, folder)
    else:
        shutil.copy(source, target)
        target.chmod(target.stat().st_mode | stat.S_IWUSR)


def _copy_earlier(spec: Spec, earlier: Path, folder: Path) -> None:
    """Copy an earlier analysis's folder.

    Its logs and the files that outputs are read from are left out, since they would pass for new
    ones.
    """
    shutil.copytree(earlier, folder, dirs_exist_ok=True, ignore_dangling_symlinks=True)
    patterns = {source.file for source in spec.sources.values() if source.file}
    for pattern in (STDOUT, STDERR, "output.txt", *patterns):
        for name in glob.glob(pattern, root_dir=folder, recursive=True):
            if (folder / name).is_file():
                (folder / name).unlink()


def prepare(spec: Spec, values: Mapping[str, Any]) -> Path:
    """A new folder with the filled decks, and `depends` where their includes expect them."""
    filled = {name: templates.fill(deck, values) for name, deck in spec.decks.items()}
    folder = scratch_folder()
    if spec.begin_in:
        _copy_earlier(spec, spec.begin_in, folder)
    for path in spec.case_files():
        target = folder / path.relative_to(spec.case or "")
        if path.is_dir():
            target.mkdir(exist_ok=True)
        else:
            _give(folder, path, target)
    for name, path in spec.copied().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            give = partial(_give, folder)
            records = shutil.ignore_patterns("*.fidctl")
            shutil.copytree(
                path, folder / name, ignore=records, copy_function=give, dirs_exist_ok=True
            )
        else:
            _give(folder, path, folder / name)
    for pattern in {source.file for source in spec.sources.values() if source.file}:
        for name in glob.glob(pattern, root_dir=folder, recursive=True):
            file_copies.mark_as_unwritten(
                folder / name
            )  # it is an input, unless the call rewrites it
    for name, content in filled.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).unlink(missing_ok=True)  # never write through a link
        (folder / name).write_bytes(content)
        if original := spec.in_case(name):
            shutil.copymode(original, folder / name)
    return folder


def dispose(spec: Spec, folder: Path | None, keep_as: str | None) -> str | None:
    """Delete the folder, or move it among the kept ones; its name there."""
    if folder is None:
        return None
    name, kept = None, spec.keep_in
    is_kept = bool(keep_as and kept and kept.parent.is_dir())
    file_copies.take_back(folder, leaves_copies=is_kept)
    if is_kept and kept:
        with suppress(OSError):  # a full disk must not cost the call
            name = _keep(spec, folder, kept / f"{keep_as}-{uuid.uuid4().hex[:10]}")
    shutil.rmtree(folder, ignore_errors=True)
    return name


def _keep(spec: Spec, folder: Path, target: Path) -> str:
    """A program may have written a value of `env` anywhere, so such a folder stays private."""
    for log in (STDOUT, STDERR) if spec.secrets.exist else ():
        spec.secrets.mask_file(folder / log)
    target.parent.mkdir(exist_ok=True)
    shutil.move(folder, target)
    target.chmod(stat.S_IRWXU if spec.secrets.exist else stat.S_IMODE(target.parent.stat().st_mode))
    return target.name
