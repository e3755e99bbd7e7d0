"""A call's own folder: what is put there before it, and what is kept of it afterwards."""

import glob
import shutil
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fidctl.blackboxes import spares, templates
from fidctl.blackboxes.sources import STDERR, STDOUT
from fidctl.blackboxes.spec import Spec
from fidctl.processes.children import scratch_folder

_COPIED_UP_TO = 2**24  # bytes; a larger file that the simulator depends on is linked
_LENT_FROM = 2**20  # bytes; a call borrows a case's larger files


def _place(source: str, target: str) -> None:
    if Path(source).stat().st_size <= _COPIED_UP_TO:
        shutil.copy(source, target)
    else:
        Path(target).symlink_to(source)


def _copy_earlier(spec: Spec, earlier: Path, folder: Path) -> None:
    """Without its logs and the files that outputs are read from, which would pass for new ones."""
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
        elif target.exists():  # as the earlier analysis has left it
            continue
        elif path.stat().st_size > _LENT_FROM:
            spares.lend(path, target, folder)
        else:
            shutil.copy(path, target)
            target.chmod(target.stat().st_mode | 0o200)
    for name in spec.depends:
        if not Path(name).is_absolute() and ".." not in Path(name).parts and Path(name).parts:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if (spec.home / name).is_dir():
                shutil.copytree(
                    spec.home / name, folder / name, copy_function=_place, dirs_exist_ok=True
                )
            else:
                _place(str(spec.home / name), str(folder / name))
    for name, content in filled.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).unlink(missing_ok=True)  # never write through a link
        (folder / name).write_bytes(content)
        if original := spec.in_case(name):
            shutil.copymode(original, folder / name)
    return folder


def dispose(spec: Spec, folder: Path | None, keep_as: str | None) -> str | None:
    """Delete the folder, or move it among the kept ones; its name there."""
    name = None
    if folder:
        spares.take_back(folder)
    if folder and keep_as and spec.keep_in and spec.keep_in.parent.is_dir():
        with suppress(OSError):  # a full disk must not cost the call
            spec.keep_in.mkdir(exist_ok=True)
            name = Path(
                shutil.move(folder, spec.keep_in / f"{keep_as}-{uuid.uuid4().hex[:10]}")
            ).name
            (spec.keep_in / name).chmod(spec.keep_in.stat().st_mode & 0o777)
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
    return name
