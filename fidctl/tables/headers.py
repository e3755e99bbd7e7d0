"""Tell a line that heads a table from one that only mentions a column's name."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from fidctl.tables import layouts
from fidctl.tables.cells import Kind, kind_of
from fidctl.tables.layouts import TableLayout

_SAMPLED = 8  # lines below a header, by which its layout is chosen
_MOST_BETWEEN = 3  # other lines between a header and its first row


@dataclass(frozen=True)
class Header:
    line: int  # counted from 0, as are all lines here
    layout: TableLayout
    first_row: int


def content_below(lines: Sequence[str], line: int) -> Iterator[int]:
    """The lines that could be rows: neither drawn, nor comments, nor units."""
    for below in range(line + 1, len(lines)):
        text = lines[below]
        if not (layouts.is_rule(text) or layouts.is_comment(text) or layouts.is_units(text)):
            yield below


def has_no_number(line: str) -> bool:
    words = line.replace(",", " ").replace(";", " ").replace("|", " ").split()
    words = [word.strip('"') or word for word in words]
    kinds = list(map(kind_of, words))
    return Kind.NUMBER not in kinds and kinds.count(Kind.TEXT) > kinds.count(Kind.BROKEN)


def opened_by(lines: Sequence[str], line: int) -> Header | None:
    """The table that this line would head, if the very next one were its first row."""
    text = lines[line]
    if not (has_no_number(text) or layouts.names_columns_in_title(text)):
        return None
    for row in islice(content_below(lines, line), 1):
        for layout in layouts.layouts_under(text):
            if layout.headings[0] != "#" and layout.holds(lines[row]):
                return Header(line, layout, row)
    return None


def best_fitting(lines: Sequence[str], line: int, options: Sequence[TableLayout]) -> Header | None:
    """Of these layouts under this line, the one that most of the next lines have."""
    sample: list[int] = []
    for below in islice(content_below(lines, line), _SAMPLED):
        if sample and opened_by(lines, below):
            break
        sample.append(below)
    best, most = None, (0, 0)
    for layout in options:
        rows = [row for row in sample if layout.holds(lines[row])]
        plain = [row for row in rows if layouts.share_of_values(layout.split(lines[row])) >= 0.5]
        if (len(plain), len(rows)) > most and sample.index(rows[0]) <= _MOST_BETWEEN:
            best, most = Header(line, layout, rows[0]), (len(plain), len(rows))
    return best


def is_shadowed(lines: Sequence[str], header: Header) -> bool:
    """Whether a line nearer to the rows could be their header too."""
    for line in range(header.line + 1, header.first_row):
        text = lines[line]
        if layouts.is_rule(text) or layouts.is_units(text) or layouts.is_prose(text):
            continue
        if opened_by(lines, line):
            return True
    return False
