"""Which files make up a table.

Appends are numbered, and a file is named after the first and last that it holds. Compaction writes
a file with a wider range and then deletes those inside it, so a reader that ignores any file inside
another sees each row exactly once, at every moment.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path

MARK = b"fidctl.table"  # in the footer of each file, followed by the table's name


@dataclass(frozen=True, order=True)
class Part:
    first: int
    last: int

    @property
    def name(self) -> str:
        return f"{self.first:010d}-{self.last:010d}.parquet"


@dataclass(frozen=True)
class Listing:
    parts: list[Part]
    superseded: list[Part]
    foreign: list[str]


def list_parts(folder: Path) -> Listing:
    names, again = None, _names(folder)
    # A listing taken during a rename may miss a file, which shows as a gap.
    while True:
        listing = _sort(again)
        ends = zip([-1, *(p.last for p in listing.parts)], listing.parts, strict=False)
        if again == names or all(part.first == last + 1 for last, part in ends):
            return listing
        names, again = again, _names(folder)


def _names(folder: Path) -> set[str]:
    try:
        return {name for name in os.listdir(folder) if not name.startswith(".")}
    except (FileNotFoundError, NotADirectoryError):
        return set()


def _sort(names: set[str]) -> Listing:
    matches = {name: re.fullmatch(r"(\d{10})-(\d{10})\.parquet", name) for name in names}
    found = [Part(int(match[1]), int(match[2])) for match in matches.values() if match]
    listing = Listing([], [], sorted(name for name, match in matches.items() if not match))
    for part in sorted(found, key=lambda part: (part.first, -part.last)):
        inside = listing.parts and part.last <= listing.parts[-1].last
        (listing.superseded if inside else listing.parts).append(part)
    return listing


def is_whole(path: Path, table: str) -> bool:
    """Whether the file ends as one of this table's does. Cheap: it reads only the footer."""
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        if size < 12:
            return False
        file.seek(-8, os.SEEK_END)
        length, magic = int.from_bytes(file.read(4), "little"), file.read(4)
        if magic != b"PAR1" or length > size - 12:
            return False
        file.seek(-8 - length, os.SEEK_END)
        return MARK + b"." + table.encode() in file.read(length)


def damaged(path: Path) -> str:
    return (
        f"{path} is truncated, damaged or not fidctl's. Restore it from a copy, or move it out of "
        "the folder and run again, which repeats only the calls that it held."
    )


def foreign(path: Path) -> str:
    return f"{path} was not written by fidctl and is ignored. Move it out of the folder."
