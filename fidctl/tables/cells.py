"""What one cell of a table holds, and the number that it stands for."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache

from fidctl.tables.text import folded

_UNSIGNED = r"(?:\d+(?:[.,'\u2019\s]\d{3})*(?:\.\d*|,\d+)?|[.,]\d+)(?:[edq][-+]?\d+|[-+]\d{3})?"
_SIGN = r"[-+\u2212]"
_REAL = rf"{_SIGN}?{_UNSIGNED}"
_NUMBER = re.compile(rf"'?{_REAL}", re.I)
# As Python and MATLAB write one, and as a pair: ngspice's "1.5, -2" and Fortran's "(1.5,-2)".
_SUM = re.compile(rf"\(?(?:({_REAL})\s*(?={_SIGN}))?({_SIGN}?\s*{_UNSIGNED})\s*\*?[ij]\)?", re.I)
_PAIR = re.compile(rf"({_REAL}),\s+({_REAL})|\(\s*({_REAL})\s*,\s*({_REAL})\s*\)", re.I)

DATE = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)"
CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d|\s?[AP]M)?"
_STAMP = re.compile(rf"{DATE}(?:[T\s]+{CLOCK})?|{CLOCK}(?:\s+\d+)?")

# What programs print where a number should be.
NO_NUMBER = (
    r"[-+]?(?:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?|1\.\#\w+(?:[-+]\d+)?|\u221e)|\*{3,}|\#{3,}"
    r"|diverge[ds]?|fail(?:ed)?|overflow|undefined|n/a|null|none"
)
_NO_NUMBER = re.compile(NO_NUMBER, re.I)
_RUN_TOGETHER = re.compile(r"[-+.*\d](?:[-+.,*\d]|[ed](?=[-+\d]|$)|nan|inf)*", re.I)
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A)")
_BLANKS = {
    *("", "-", "--", "\u2013", "\u2014", "?"),
    *("n/a", "na", "n.a.", "#n/a", "nan", "null", "none", "failed"),
}
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_UNIT = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))$")  # as in a header "mass [kg]"
_BRACKETS = str.maketrans("()[],", "     ")


class Kind(Enum):
    NUMBER = auto()  # also a complex one, or a vector in brackets
    BROKEN = auto()  # diverged, overflowed or run together
    BLANK = auto()
    STAMP = auto()  # a date, or a time of day
    TEXT = auto()


VALUES = (Kind.NUMBER, Kind.BROKEN)


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if _STAMP.fullmatch(cell):
        return Kind.STAMP
    if _NO_NUMBER.fullmatch(cell) or _SPREADSHEET_ERROR.fullmatch(cell):
        return Kind.BROKEN
    if is_blank(cell):
        return Kind.BLANK
    if _SUM.fullmatch(cell) or _PAIR.fullmatch(cell) or members_of(cell):
        return Kind.NUMBER
    if _RUN_TOGETHER.fullmatch(cell) and re.search(r"\d", cell):
        return Kind.BROKEN
    return Kind.TEXT


def is_plain_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def members_of(cell: str) -> list[str]:
    """Return the members of a vector in brackets. Any other cell has none."""
    if not (cell.startswith(("(", "[")) and cell.endswith((")", "]"))):
        return []
    members = re.sub(r"(?i)(?<=nan)\(\w*\)", "", cell).translate(_BRACKETS).split()
    return members if all(kind_of(member) in VALUES for member in members) else []


def is_blank(cell: str) -> bool:
    """Whether it says that there is no value, also as a spreadsheet's error."""
    return folded(cell) in _BLANKS or is_a_spreadsheet_error(cell)


def is_a_spreadsheet_error(cell: str) -> bool:
    return bool(_SPREADSHEET_ERROR.fullmatch(cell))


def without_unit(cell: str) -> str:
    return _UNIT.sub("", cell).lstrip("# ")


def match_headings(cells: Sequence[str], names: Sequence[str]) -> list[str | None]:
    """For each cell of a header, the name that it stands for.

    The closest spelling wins, so `t` may stand beside `T`, and `Cd` beside `Cd(f)`. The prefixes
    are how fidctl sql and a spreadsheet write a name.
    """
    exact = {prefix + name: name for prefix in ("'", "x.", "y.", "") for name in names}
    loose = {folded(spelling): name for spelling, name in exact.items()}
    ways: list[tuple[Mapping[str, str], list[str]]] = [
        (exact, list(cells)),
        (exact, [without_unit(cell) for cell in cells]),
        (loose, [folded(cell) for cell in cells]),
        (loose, [folded(without_unit(cell)) for cell in cells]),
    ]
    found: list[str | None] = [None] * len(cells)
    for known, spellings in ways:
        taken = set(found)
        for place, spelling in enumerate(spellings):
            if found[place] is None and known.get(spelling) not in taken:
                found[place] = known.get(spelling)
    return found


def _bare(cell: str) -> str:
    cell = cell.removeprefix("'").replace("\u2212", "-")
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", cell)  # 1 000 and 1'000


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves. "1,234" and "1.234" prove none."""
    if not _NUMBER.fullmatch(cell):
        return None
    cell = _bare(cell)
    if not re.search("[.,]", cell) or _EITHER_MARK.fullmatch(cell):
        return None
    for group, mark in ((",", "."), (r"\.", ",")):
        if re.fullmatch(_GROUPED % group, cell):
            return mark
    return max(".,", key=cell.rfind)


@dataclass(frozen=True)
class Notation:
    """How one table writes its numbers."""

    marks: frozenset[str] = frozenset(".")  # the decimal marks that its cells prove
    points_may_group: bool = False  # 1.000 could be a thousand, though no cell proves it

    @classmethod
    def of(cls, columns: Iterable[Sequence[str]], separator: str) -> "Notation":
        """Where commas do not separate the cells, they may be the decimal mark.

        A column of 500, 1.000 and 2.000 is then as likely to be in thousands as not.
        """
        marks: set[str] = set()
        may_group = False
        for cells in columns:
            marks.update(filter(None, map(decimal_mark, cells)))
            whole = r"-?[1-9]\d{0,2}" if separator == ";" else r"-?[1-9]\d\d"
            if separator != "," and any(map(_EITHER_MARK.fullmatch, cells)):
                may_group |= any(re.fullmatch(whole, cell) for cell in cells)
        return cls(frozenset(marks), may_group)

    def number(self, cell: str) -> float:
        """NaN if the cell holds none. `ValueError` if it has two readings."""
        if not _NUMBER.fullmatch(cell):
            is_infinite = re.fullmatch(r"(?i)[-+]?inf(inity)?", cell)
            return float(cell) if is_infinite else math.nan
        text = _bare(cell)
        mark = decimal_mark(cell) or self._assumed_mark(cell)
        group = "." if mark == "," else ","
        if re.fullmatch(_GROUPED % re.escape(group), text.partition(mark)[0]):
            text = text.replace(group, "")
        elif group in text:
            return math.nan
        try:
            # Fortran writes 1.0D+03, and drops the letter from 1.0+100.
            return float(re.sub(r"[dDqQ]|(?<=\d)(?=[-+])", "e", text.replace(",", ".")))
        except ValueError:
            return math.nan

    def complex_number(self, cell: str) -> complex:
        """Read a cell as `number` does, but allow an imaginary part."""
        if _NUMBER.fullmatch(cell):
            return self.number(cell)
        if match := _SUM.fullmatch(cell):
            real, imaginary = match[1] or "0", "".join(match[2].split())
        elif match := _PAIR.fullmatch(cell):
            real, imaginary = filter(None, match.groups())
        else:
            return self.number(cell)
        return complex(self.number(real), self.number(imaginary))

    def _assumed_mark(self, cell: str) -> str:
        if len(self.marks) == 1:
            return next(iter(self.marks))
        in_doubt = self.marks or self.points_may_group or "," in cell
        if in_doubt and re.search("[.,]", cell):
            raise ValueError(
                f'"{cell}" could have a decimal mark or a thousands separator; write it '
                "with more or fewer decimals, or with no separator"
            )
        return "."
