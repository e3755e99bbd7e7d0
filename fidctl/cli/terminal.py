"""Text for people. Users' names are never read as markup or as terminal codes."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich.cells import cell_len


def plain(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.8g}"
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", "-" if value is None else str(value))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], indent: str = "  ") -> str:
    """Aligned columns. Nothing is cut or wrapped, so values can be copied and searched for."""
    cells = [[plain(value) for value in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    padded = (
        (cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        for row in cells
    )
    return "\n".join((indent + "  ".join(row)).rstrip() for row in padded)


def printable(message: str) -> str:
    return "\n".join(map(plain, message.split("\n")))


def warn(message: str) -> None:
    print(f"Warning: {printable(message)}", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.{seconds < 10 * size:d}f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and value.lstrip(" ")[:1] in tuple("=+-@\t\r\n"):
        return "'" + value
    return value
