"""Read numbers as solvers write them, and write them so that a solver takes in every digit.

CalculiX reads the first 20 characters of a number and drops the rest in silence, exponent and all.
Nastran's large fields hold 16, and its small ones 8.
"""

import math
import re
from collections.abc import Iterator

LONGEST = 16
_NASTRAN_SMALL = 8
_MOST_DIGITS = 17  # that a float has
_BULK = re.compile(rb"(?im)^[ \t]*BEGIN +BULK")
_BULK_CARD = re.compile(rb"(?m)^(?:PSHELL|PSOLID|PCOMP|PBARL?|PBEAML?|PBUSH|MAT[189])[*, ]+\d")


def _number(word: bytes) -> float:
    word = re.sub(rb"[dq]|(?<=\d)(?=[-+])", b"e", word.lower())  # 1.0D+03, 1.0+100
    try:
        return float(word)
    except ValueError:
        return math.nan


def parse_numbers(line: bytes) -> list[float]:
    """Read numbers as C and Fortran write them. A word that is no number gives NaN."""
    return [_number(word) for word in re.findall(rb"[^ \t,;]+", line)]


def bulk_data_begins(deck: bytes) -> int | None:
    """Return where Nastran's bulk data begin, if the deck has any. An included file is all such."""
    if begins := _BULK.search(deck):
        return begins.end()
    return 0 if _BULK_CARD.search(deck) else None


def nastran_room(line: bytes) -> int:
    """Return the width of a card's fields. A star in its first field makes them large."""
    return LONGEST if b"*" in line[:_NASTRAN_SMALL].partition(b"{{")[0] else _NASTRAN_SMALL


def shortened(value: float, room: int, is_nastran: bool = False) -> str:
    """Return the most digits that fit, or else the shortest text that there is."""
    text = ""
    for digits in range(_MOST_DIGITS, 0, -1):
        for text in _spellings(float(f"{value:.{digits}g}"), is_nastran):
            if len(text) <= room:
                return text
    return text


def _spellings(value: float, is_nastran: bool) -> Iterator[str]:
    """Each has a decimal point, which Nastran needs and without which Fortran may imply one."""
    yield re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))
    texts = (f"{value:.{decimals}e}" for decimals in range(1, _MOST_DIGITS))
    mantissa, exponent = next(text for text in texts if float(text) == value).split("e")
    yield f"{mantissa}{'' if is_nastran else 'e'}{int(exponent):+}"
