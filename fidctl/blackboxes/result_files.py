"""Find the file of a call's folder in which an output is sought."""

import glob
import re
from pathlib import Path

from fidctl.blackboxes.places import Unreadable

_NUMBERED = r"(?<![^/])\d[\d.]*(?:e[-+]?\d+)?(?=/)"  # a folder, such as a time step's
_SHOWN = 6  # files in a message
_LISTED = 20


def second_run(name: str) -> str | None:
    """Where OpenFOAM writes if this file is there already: `0/force_0.dat` for `0/force.dat`."""
    path = Path(name)
    if not re.fullmatch(_NUMBERED.removesuffix("(?=/)"), path.parent.name):
        return None
    return str(path.with_stem(f"{path.stem}_{path.parent.name}"))


def locate(folder: Path, name: str, output: str) -> tuple[str, str | None]:
    """The file that a name or a pattern means, and any doubt about that.

    Of files that differ only in a numbered folder, it is the highest.
    """
    matches = (
        [name] if (folder / name).is_file() else glob.glob(name, root_dir=folder, recursive=True)
    )
    matches = [match for match in matches if (folder / match).is_file()]
    if not matches:
        made = ", ".join(sorted(path.name for path in folder.iterdir())[:_LISTED]) or "nothing"
        raise Unreadable(f"wrote no {name}, where {output} is sought. Its folder has: {made}")
    repeats = set(map(second_run, matches))
    matches = [match for match in matches if match not in repeats]
    if len({re.sub(_NUMBERED, "", match) for match in matches}) > 1:
        raise Unreadable(
            f"wrote {len(matches)} files that match {name}: "
            f"{', '.join(sorted(matches)[:_SHOWN])}. Narrow the file of {output} to one."
        )
    found = max(matches, key=lambda match: list(map(float, re.findall(_NUMBERED, match))))
    later = second_run(found)
    if later is None or not (folder / later).is_file():
        return found, None
    return later, (
        f"{output} is read from {later}, which a second run has written beside {found}. If that "
        "is meant, name that file."
    )
