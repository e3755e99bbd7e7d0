"""The ways in which a line splits into cells, and which of them a table uses.

OpenFOAM comments its header out and brackets its vectors, SU2 quotes and pads, Fluent writes a Lisp
list, CalculiX names its columns within a title, and spreadsheets use any separator.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fidctl.tables.cells import CLOCK, DATE, VALUES, Kind, kind_of, members_of

NUMBERED_TITLE = re.compile(r"(?P<word>[^\W\d]+)\s+\d+")
DELIMITERS = (";", "|", "\t", ",")
BLANKS = " "  # any run of them
WIDE_GAPS = "  "  # two blanks or more, so that a cell may hold several words

_COMMENT = re.compile(r"\s*(?!#(?:[A-Z/0]+[!?]|N/A\b))(?:[#%!]+|//)\s*")
_DECLARATION = re.compile(r"\s*variables\s*=\s*", re.I)  # Tecplot's
_RULE = re.compile(r"[\s|+:]*(?:[-=_\u2500-\u257f]{3}[-=_+|:\s\u2500-\u257f]*)?|[\s,;]*")
_BANNER = re.compile(r"\s*\*{3,}\s*[^\W\d][^\d*]*\*{3,}\s*")
_NAMES_IN_TITLE = re.compile(r"\s*[a-z ]+\(([^()]+,[^()]+|[a-z]+(?=\) for set))\)\s+for\s")
_QUOTED = r""""[^"]*"|'[^']*'(?!\S)"""
_GROUP = r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]"
_WORD = re.compile(rf"[-+.\deE]+,\s+[-+]?[.\d]\S*(?<!,)(?!\S)|(?:{_GROUP})(?!\S)|(?:{_QUOTED}|\S)+")
# A date with its time is one cell, and so is Fluent's "time/iter": "0:01:12  382".
_WORD_OR_STAMP = re.compile(rf"{DATE}\s+{CLOCK}(?!\S)|{CLOCK}\s+\d+\s*$|{_WORD.pattern}")
_HEADING = re.compile(rf"(?:{_QUOTED}|{_GROUP}|\S)+")
# As a cell of its own, what follows the comma would have a zero in front, or an exponent.
_PROVEN_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+,(?:0\d+|\d{3,}[eE][-+]\d\d)\s*")
_NOT_PLAIN = re.compile(r"""["'(\[:,]""")
_SYMBOL = (
    r"[pnu\u00b5\u03bcmckMG]?(?:[ms]\d?|g|A|K|N|Pa|J|W|V|F|H|Hz|L|T|Nm|Wh|mol|rad|bar|eV|[oO]hms?)"
    r"|deg\w*|\u00b0\w?|C|h|min|sec|rpm|dB|psi|in|ft|lbf?|[-%]|\u03a9"
)
_UNIT = re.compile(rf"(?:{_GROUP})|(?:{_SYMBOL})|\S+[/^*\u00b7]\S+")
_PROSE = re.compile(r"\s(?:in|is|are|the|of|for|and|at|to|with|from|by|on|now|here)\s|[.:!]\s*$")


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_dated_comment(line: str) -> bool:
    """Such a line says when a file was made, and is the title of no one table in it."""
    return is_comment(line) and bool(re.search(DATE, line))


def is_rule(line: str) -> bool:
    """Whether it is empty, or only drawn."""
    return bool(_RULE.fullmatch(line) or _BANNER.fullmatch(line))


def is_prose(line: str) -> bool:
    """Whether it reads more like a sentence than like a header."""
    return bool(_PROSE.search(line + " "))


def is_statement(line: str) -> bool:
    """Whether it has the form `name = value` or `name: value`."""
    unquoted = re.sub(r'"[^"]*"', "", line)
    return bool(re.search(r"=|[^\d\s]\s*:(?:\s|$)", unquoted))


def is_units(line: str) -> bool:
    words = re.findall(rf"{_GROUP}|[^\s,;|\"]+", _uncommented(line))
    if any(kind_of(word) in VALUES and word != "1" for word in words):
        return False
    bracketed = sum(bool(re.fullmatch(_GROUP, word)) for word in words)
    if 0 < 2 * bracketed <= len(words):  # they are the units of the words before them
        return False
    units = sum(bool(_UNIT.fullmatch(word)) for word in words)
    return 2 * units > len(words) and not line.lstrip().startswith(('("', "(("))


def _uncommented(line: str) -> str:
    mark = _COMMENT.match(line) or _DECLARATION.match(line)
    return line[mark.end() :] if mark else line


def _delimited(line: str, delimiter: str) -> list[str]:
    if delimiter == "|":
        line = line.strip().removeprefix("|")
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    else:
        cells = line.split(delimiter)
    if delimiter == "," and ("(" in line or "[" in line):
        cells = _with_whole_brackets(cells)
    return [cell.strip().strip('"').strip() for cell in cells]


def _with_whole_brackets(cells: list[str]) -> list[str]:
    """Join again what the commas inside brackets have split, as in `v(a,b)` or `[1, 2]`."""
    whole: list[str] = []
    pieces: list[str] = []
    for cell in cells:
        pieces.append(cell)
        joined = ",".join(pieces)
        if joined.count("(") + joined.count("[") <= joined.count(")") + joined.count("]"):
            whole.append(joined)
            pieces = []
    return whole + pieces


def _trimmed(cells: list[str], least: int = 0) -> list[str]:
    while len(cells) > least and not cells[-1]:
        cells.pop()
    return cells


@dataclass(frozen=True)
class Splitter:
    separator: str
    opens_vectors: bool = False  # each member of a vector is a cell
    joins_stamps: bool = False

    @property
    def is_delimited(self) -> bool:
        return self.separator in DELIMITERS

    def split(self, line: str, width: int = 0) -> list[str]:
        """Empty cells beyond `width` are dropped."""
        if self.is_delimited:
            return _trimmed(_delimited(line, self.separator), width)
        if self.separator == WIDE_GAPS:
            return re.split(r"\s{2,}|\t", line.strip())
        if not _NOT_PLAIN.search(line):
            return line.split()
        words = (_WORD_OR_STAMP if self.joins_stamps else _WORD).findall(line)
        if self.opens_vectors:
            words = [cell for word in words for cell in _opened(word)]
        return [word.strip().strip("\"'") for word in words]


def _opened(word: str) -> list[str]:
    if members := members_of(word):
        return members
    if re.fullmatch(r"\S+,\s+\S+", word):
        return word.replace(",", " ").split()
    return [] if re.fullmatch(_GROUP, word) else [word]  # a unit is no cell


WORDS = Splitter(BLANKS, opens_vectors=True)
_BY_BLANKS = (
    Splitter(BLANKS),
    WORDS,
    Splitter(BLANKS, joins_stamps=True),
    Splitter(BLANKS, opens_vectors=True, joins_stamps=True),
    Splitter(WIDE_GAPS),
)


@dataclass(frozen=True)
class TableLayout:
    splitter: Splitter
    headings: tuple[str, ...]  # one for each cell of a row; empty where the table has none

    @property
    def width(self) -> int:
        return len(self.headings)

    def split(self, line: str) -> list[str]:
        return self.splitter.split(line, self.width)

    def holds(self, line: str) -> bool:
        """Whether the line is plainly one of its rows."""
        cells = self.split(line)
        if len(cells) != self.width or not any(kind_of(cell) in VALUES for cell in cells):
            return False
        if self.width == 1 and cells[0].endswith(DELIMITERS):
            return False
        if self.splitter.is_delimited:
            return not any(map(_is_several_numbers, cells))
        # A minus sign may take one of the two blanks between numbers.
        if self.splitter.separator == WIDE_GAPS and any(map(_is_several_numbers, cells)):
            return False
        return not (is_statement(line) or any(cell.endswith((",", ";")) for cell in cells))


def _is_several_numbers(cell: str) -> bool:
    words = cell.split()
    return kind_of(cell) == Kind.TEXT and all(kind_of(word) in VALUES for word in words)


def names_columns_in_title(line: str) -> bool:
    return bool(_NAMES_IN_TITLE.match(line))


def _headings(line: str) -> Iterator[tuple[str, list[str]]]:
    """Each reading of a line as a header, with its separator."""
    if title := _NAMES_IN_TITLE.match(line):
        names = [name.strip() for name in title[1].split(",")]
        yield BLANKS, names
        yield BLANKS, ["", *names]  # the node's number has no name
        return
    text = _uncommented(line)
    if re.match(r'\s*\((?:labels\s+)?"', text):
        yield BLANKS, re.findall(r'"([^"]*)"', text)
        return
    if text.lstrip().startswith("(("):
        return
    for delimiter in DELIMITERS:
        if delimiter in text:
            yield delimiter, _trimmed(_delimited(text, delimiter))
            if text.startswith(delimiter) and text != line:  # "#" heads a column of row numbers
                yield delimiter, _trimmed(_delimited(text[1:], delimiter))
    if is_statement(text):
        return
    words = _HEADING.findall(text)
    yield BLANKS, _with_units(words)
    opened = [name for word in words for name in _names_in(word)]
    if opened != words:
        yield BLANKS, _with_units(opened)
    yield WIDE_GAPS, re.split(r"\s{2,}|\t", text.strip())
    if line.lstrip().startswith("# "):
        yield BLANKS, ["#", *_with_units(words)]


def _with_units(words: list[str]) -> list[str]:
    headings: list[str] = []
    for word in words:
        if headings and re.fullmatch(_GROUP, word):
            headings[-1] += f" {word}"
        else:
            headings.append(word.strip("\"'"))
    return headings


def _names_in(word: str) -> list[str]:
    """OpenFOAM heads a vector `(total_x total_y total_z)`."""
    is_list = re.fullmatch(_GROUP, word) and len(word.split()) > 1
    return word[1:-1].split() if is_list else [word]


def layouts_under(line: str) -> list[TableLayout]:
    """All that a table might have if this line is its header, the likeliest first."""
    alike: list[TableLayout] = []
    mixed: list[TableLayout] = []
    delimited = [Splitter(delimiter) for delimiter in DELIMITERS]
    for separator, headings in _headings(line):
        for splitter in (*delimited, *_BY_BLANKS) if any(headings) else ():
            if splitter.is_delimited:
                is_alike = splitter.separator == separator
            else:
                is_alike = separator not in DELIMITERS
            (alike if is_alike else mixed).append(TableLayout(splitter, tuple(headings)))
    return list(dict.fromkeys(alike + mixed))


def layout_of_row(line: str) -> TableLayout:
    """Return the layout of a table whose columns are counted, and not named."""
    splitter = WORDS
    for delimiter in DELIMITERS:
        cells = Splitter(delimiter).split(line)
        is_clean = not any(_is_several_numbers(cell) or members_of(cell) for cell in cells)
        # Between blanks, a comma that has digits on both sides is a decimal mark.
        is_mark = delimiter == "," and re.search(r"\d,\d+(?:[eE][-+]?\d+)?\s+[-+\d]", line)
        is_mark = is_mark or (delimiter == "," and _PROVEN_DECIMAL_COMMA.fullmatch(line))
        is_closed = delimiter != "\t" and line.rstrip().endswith(delimiter)
        if (len(cells) > 1 or is_closed) and is_clean and not is_mark:
            splitter = Splitter(delimiter)
            break
    return TableLayout(splitter, ("",) * len(splitter.split(line)))


def share_of_values(cells: Sequence[str]) -> float:
    """Of the cells that are not empty, those that are numbers, dates, or stand in for a number."""
    kinds = [kind for kind in map(kind_of, cells) if kind != Kind.BLANK]
    return sum(kind != Kind.TEXT for kind in kinds) / max(len(kinds), 1)
