"""Find the tables of a file that a column belongs to: by its heading, or by its number."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

from fidctl.errors import suggestion
from fidctl.tables import headers, layouts
from fidctl.tables.bodies import SUFFIXED, Body, Table, Unaccounted, carries_a_row, quoted
from fidctl.tables.cells import VALUES, Kind, is_plain_number, kind_of, match_headings
from fidctl.tables.headers import Header
from fidctl.tables.layouts import TableLayout
from fidctl.tables.text import folded

Choice = str | int | None  # of a table: words in its header or its title, or its number from 1

_TITLE_LINES = 3  # above a header
_SHOWN = 8  # choices in a message
_SEARCHED = 5_000  # lines, for headings to suggest
_SETTING = re.compile(r"\s*(?:[^\W\d]+\s+)+\d+(?:\s+\d+)*\s*")  # such as "grid 100 200"


def places_of(layout: TableLayout, names: Sequence[str]) -> list[list[int]]:
    """For each name, the columns that it heads."""
    matched = match_headings(layout.headings, names)
    return [[k for k, found in enumerate(matched) if found == name] for name in names]


def _spelling(layout: TableLayout, names: Sequence[str]) -> tuple[str, ...]:
    return tuple(layout.headings[places[0]] for places in places_of(layout, names))


def by_heading(lines: Sequence[str], names: Sequence[str], choice: Choice) -> list[Table]:
    """The tables that have all these headings, in their order."""
    mentions = _mentions(lines, names)
    fitting = {line: headers.best_fitting(lines, line, found) for line, found in mentions.items()}
    accepted = _true_headers(lines, [header for header in fitting.values() if header], names)
    chosen = _chosen(lines, [[header.line] for header in accepted], choice) if accepted else []
    stops = {header.line for header in accepted}
    tables = [
        Body(lines, Table(h.line, h.layout), h.first_row, by_number=False).read(h.line + 1, stops)
        for h in accepted
        if h.line in chosen
    ]
    if choice is None or not accepted:
        others = {line: found[0] for line, found in mentions.items() if line not in stops}
        _refuse_unread(lines, others, tables, names)
    if not tables:
        raise _no_such_heading(lines, names, mentions)
    _refuse_chatter(lines, tables)
    return tables


def _mentions(lines: Sequence[str], names: Sequence[str]) -> dict[int, list[TableLayout]]:
    """The lines that could head all these columns, each with the layouts in which it would."""
    clue = max(folded(names[0]).split() or [""], key=len)
    known: dict[str, list[TableLayout]] = {}
    found = {}
    for line, text in enumerate(lines):
        if clue not in (text.lower() if text.isascii() else folded(text)):
            continue
        if text not in known:
            options = layouts.layouts_under(text)
            headings = {option.headings: option for option in options}
            able = {key for key, option in headings.items() if _can_head(option, names)}
            known[text] = [option for option in options if option.headings in able]
        if known[text]:
            found[line] = known[text]
    return found


def _can_head(layout: TableLayout, names: Sequence[str]) -> bool:
    numbers = sum(kind_of(cell) == Kind.NUMBER for cell in layout.headings if cell not in names)
    return 2 * numbers < layout.width and all(places_of(layout, names))


def _true_headers(lines: Sequence[str], found: list[Header], names: Sequence[str]) -> list[Header]:
    """Leave out the sentences that mention a name, and the headings that are only like it."""
    plausible = [header for header in found if _has_values(lines, header, names)]

    def weakness(header: Header) -> tuple[bool, ...]:
        has_number = any(kind_of(cell) == Kind.NUMBER for cell in header.layout.headings)
        is_inexact = _spelling(header.layout, names) != tuple(names)
        is_sentence = (
            layouts.is_prose(lines[header.line]) and not header.layout.splitter.is_delimited
        )
        is_sentence &= not layouts.names_columns_in_title(lines[header.line])
        return is_sentence, headers.is_shadowed(lines, header), has_number, is_inexact

    weaknesses = [weakness(header) for header in plausible]
    least = min(weaknesses, default=())
    best = [header for header, own in zip(plausible, weaknesses, strict=True) if own == least]
    if len(spellings := {_spelling(header.layout, names)[0] for header in best}) > 1:
        listed = " and ".join(f'"{cell}"' for cell in sorted(spellings))
        raise Unaccounted(f"has the columns {listed}. Give the one that is meant, as it is written")
    repeated = {header.layout.headings for header in best}
    by_row: dict[int, Header] = {}
    for header in found:  # of two lines above the same rows, the nearer, unless it is a sentence
        is_sentence = header.first_row in by_row and layouts.is_prose(lines[header.line])
        if header.layout.headings in repeated and not is_sentence:
            by_row[header.first_row] = header
    return sorted(by_row.values(), key=lambda header: header.line)


def _has_values(lines: Sequence[str], header: Header, names: Sequence[str]) -> bool:
    """Whether the rows below it have numbers where the first name stands."""
    layout, place = header.layout, places_of(header.layout, names)[0][0]
    for text in lines[header.first_row : header.first_row + _SHOWN]:
        if layout.holds(text):
            cells = layout.split(text)
            if kind_of(cells[place]) != Kind.TEXT or layouts.share_of_values(cells) > 0.5:
                return True
    return False


def _refuse_unread(
    lines: Sequence[str], others: dict[int, TableLayout], tables: list[Table], names: Sequence[str]
) -> None:
    """A header whose rows are missing, or all damaged, must not be passed over as a sentence."""
    rows = {line for table in tables for line in table.lines}
    texts = {lines[table.header or 0].strip() for table in tables}
    spellings = {_spelling(table.layout, names) for table in tables}
    for line, layout in others.items():
        text, below = lines[line], next(headers.content_below(lines, line), None)
        is_wider = not layouts.is_prose(text) and any(
            table.layout.width > 1 and {*table.layout.headings} < {*layout.headings}
            for table in tables
        )
        if line in rows or (below in rows and not is_wider) or not headers.has_no_number(text):
            continue
        if tables and _spelling(layout, names) not in spellings:
            continue
        is_repeated = text.strip() in texts
        if below is not None and lines[below].strip() == text.strip():
            continue
        cells = [] if below is None else layouts.layout_of_row(lines[below]).split(lines[below])
        if below is None or not cells or kind_of(cells[0]) not in VALUES:
            if is_repeated:
                raise Unaccounted(f"has no row of numbers below its header, {quoted(lines, line)}")
            continue
        is_title = layouts.is_prose(text) or (bool(tables) and layout.width == 1)
        is_title |= any(headers.opened_by(lines, k) for k in range(line + 1, below))
        if is_repeated or not is_title:
            raise Unaccounted(
                f"has {len(cells)} cells in line {below + 1}, but {layout.width} in its header: "
                f"{lines[below].strip()[:160]}\nIf the line is whole, give the number of the column"
            )


def _refuse_chatter(lines: Sequence[str], tables: list[Table]) -> None:
    """ "Computed stress" above "Elapsed 3.2" looks like a table too."""
    slight = [t for t in tables if len(t.rows) == 1 and kind_of(t.rows[0][0]) == Kind.TEXT]
    if slight and len({table.layout.headings for table in tables}) > 1:
        raise _several(lines, [[table.header or 0] for table in tables], "that heading")


def _no_such_heading(
    lines: Sequence[str], names: Sequence[str], mentions: dict[int, list[TableLayout]]
) -> Unaccounted:
    if mentions:
        return Unaccounted(
            f"has no row of numbers below its header, {quoted(lines, max(mentions))}"
        )
    found = (headers.opened_by(lines, line) for line in range(min(len(lines), _SEARCHED)))
    known = [cell for header in found if header for cell in header.layout.headings if cell]
    missing = [name for name in names if name not in match_headings(known, names)]
    if not missing:
        return Unaccounted(f"has no one table with the columns {' and '.join(names)}")
    if not known:
        cure = "It has no header: give the number of the column."
    else:
        cure = suggestion(missing[0], known[:100])
    return Unaccounted(f'has no column "{missing[0]}". {cure}')


def by_number(lines: Sequence[str], number: int, choice: Choice) -> list[Table]:
    """The one table that is wide enough, in as many parts as its header is repeated."""
    tests = (_is_plain_row, _is_likely_row, _is_half_values, _has_a_value)
    found = (_all_tables(lines, is_row, number) for is_row in tests)
    tables = next(filter(None, found), [])
    if not tables:
        raise Unaccounted("has no row of numbers")
    if choice is None:
        _raise_faults(tables)
    kinds: dict[tuple[str, int], list[Table]] = {}
    for table in tables:
        if table.layout.width >= number and table.rows:
            title = "" if table.header is None else lines[table.header]
            title = re.sub(r"(?<![\w(\[])[-+]?\d[-+.\dEe]*|\s+", "", title)  # such as a time
            kinds.setdefault((title, table.layout.width), []).append(table)
    if not kinds:
        widest = max(table.layout.width for table in tables)
        raise Unaccounted(f"has only {widest} columns, which count from 1")
    groups = [[_top_line(table) for table in parts] for parts in kinds.values()]
    chosen = _chosen(lines, groups, choice)
    if sum(not chosen.isdisjoint(group) for group in groups) > 1:
        raise _several(lines, groups, f"a column {number}")
    meant = [table for parts in kinds.values() for table in parts if _top_line(table) in chosen]
    _raise_faults(meant)
    if number == 1:
        _refuse_commas_in_doubt(lines, meant)
    return meant


def _refuse_commas_in_doubt(lines: Sequence[str], tables: list[Table]) -> None:
    """With no header, "0,446" is two cells or one number."""
    layout = tables[0].layout
    if any(layout.headings) or (layout.splitter.separator, layout.width) != (",", 2):
        return
    rows = [line for table in tables for line in table.lines]
    if all(re.fullmatch(r"\s*-?\d+,\d+\s*", lines[line]) for line in rows):
        raise Unaccounted(
            f"has a comma that may be a decimal mark or a separator, in {quoted(lines, rows[0])}\n"
            "Write a header above the rows, or give the output a pattern"
        )


def _raise_faults(tables: list[Table]) -> None:
    for table in tables:
        if table.fault:
            raise table.fault


def _top_line(table: Table) -> int:
    return table.lines[0] if table.header is None else table.header


def _is_plain_row(lines: Sequence[str], line: int, layout: TableLayout) -> bool:
    """Mostly numbers. After a word they may be a setting, unless they have a header or a like."""
    is_mostly_values = _is_mostly_values(lines, line, layout)
    if is_mostly_values and kind_of(layout.split(lines[line])[0]) != Kind.TEXT:
        return True
    if not (is_mostly_values or layout.splitter.is_delimited):
        return False
    return _has_a_header_or_a_like(lines, line, layout)


def _is_likely_row(lines: Sequence[str], line: int, layout: TableLayout) -> bool:
    """Half numbers, if it has a header or a like. Mostly numbers, unless it is a setting."""
    share = layouts.share_of_values(layout.split(lines[line]))
    if share == 0.5:
        return _has_a_header_or_a_like(lines, line, layout)
    return share > 0.5 and not _SETTING.fullmatch(lines[line])


def _has_a_header_or_a_like(lines: Sequence[str], line: int, layout: TableLayout) -> bool:
    start, title = _extent_above(lines, line, layout, floor=0)
    if title is not None and start == title + 1 and _could_head(lines[title], lines[line]):
        return True
    below = islice(headers.content_below(lines, line), _TITLE_LINES)
    for text in (lines[k] for k in below):
        if layout.holds(text):
            return kind_of(layout.split(text)[0]) == kind_of(layout.split(lines[line])[0])
        if not (layouts.is_statement(text) or layouts.is_prose(text)):
            break
    return False


def _could_head(text: str, row: str) -> bool:
    if not headers.has_no_number(text) or layouts.is_prose(text):
        return False
    return any(option.holds(row) for option in layouts.layouts_under(text))


def _is_mostly_values(lines: Sequence[str], line: int, layout: TableLayout) -> bool:
    return layouts.share_of_values(layout.split(lines[line])) > 0.5


def _is_half_values(lines: Sequence[str], line: int, layout: TableLayout) -> bool:
    return layouts.share_of_values(layout.split(lines[line])) >= 0.5


def _has_a_value(lines: Sequence[str], line: int, layout: TableLayout) -> bool:
    return layouts.share_of_values(layout.split(lines[line])) > 0


def _all_tables(
    lines: Sequence[str], is_row: Callable[[Sequence[str], int, TableLayout], bool], number: int
) -> list[Table]:
    """`number` is that of the column which is asked for."""
    tables: list[Table] = []
    line = 0
    floor = 0  # no table reaches above it
    while line < len(lines):
        text = lines[line]
        layout = layouts.layout_of_row(text)
        is_data = re.search(r"\d", text) and not layouts.is_comment(text) and layout.holds(text)
        may_go_on = bool(tables) and tables[-1].layout.holds(text)
        may_go_on = may_go_on and _is_mostly_values(lines, line, layout)
        if not (is_data and (may_go_on or is_row(lines, line, layout))):
            line += 1
            continue
        if _is_a_row_count(lines, line):
            line += 1
            continue
        start, title = _extent_above(lines, line, layout, floor)
        if title is not None and (header := headers.opened_by(lines, title)):
            layout = _as_headed(layout, header.layout, text, number)
        table = Table(title, layout)
        try:
            Body(lines, table, line, by_number=True).read(start)
        except Unaccounted as fault:
            table.fault = fault
        if table.fault or table.rows:
            tables.append(table)
        line = max(table.end, line + 1, *(last + 1 for last in table.lines[-1:]))
        floor = table.lines[-1] + 1 if table.lines else line
    return tables


def _extent_above(
    lines: Sequence[str], line: int, layout: TableLayout, floor: int
) -> tuple[int, int | None]:
    """Where the table of this row begins, and its header or title. Earlier rows may be damaged."""
    model, start = layout.split(lines[line]), line
    while start > floor and _may_be_an_earlier_row(lines[start - 1], layout, model):
        if _is_a_row_count(lines, start - 1) or _is_a_numbered_title(lines, start - 1, model):
            break
        start -= 1
    above = (k for k in range(start - 1, floor - 1, -1) if not layouts.is_rule(lines[k]))
    above = (k for k in above if not layouts.is_dated_comment(lines[k]))
    nearest = list(islice((k for k in above if not layouts.is_units(lines[k])), _TITLE_LINES))
    for title in nearest:
        if _could_head(lines[title], lines[line]):
            return title + 1, title
    return start, next(iter(nearest), None)


def _as_headed(layout: TableLayout, headed: TableLayout, row: str, number: int) -> TableLayout:
    """A header shows that "0,025" is one cell, and that a row's last cells are empty."""
    if headed.width == layout.width:
        return replace(layout, headings=headed.headings)
    is_alike = headed.splitter.is_delimited and headed.splitter == layout.splitter
    is_one_number = headed.width == 1 and (layout.splitter.separator, layout.width) == (",", 2)
    is_one_number &= not any(delimiter in headed.headings[0] for delimiter in layouts.DELIMITERS)
    is_one_number &= number == 1 and is_plain_number(row.strip())
    return headed if is_alike or is_one_number else layout


def _may_be_an_earlier_row(text: str, layout: TableLayout, model: list[str]) -> bool:
    if layouts.is_comment(text) or layouts.is_rule(text) or layouts.is_units(text):
        return False
    cells = layout.split(text)
    if not cells or layouts.is_statement(text):
        return False
    if kind_of(cells[0]) == Kind.TEXT and _is_a_setting(text, layout, model):
        return False
    if kind_of(cells[0]) == Kind.BROKEN or carries_a_row(text, model):
        return True
    if kind_of(model[0]) == Kind.TEXT and len(cells) > 1 and SUFFIXED.fullmatch(cells[-1]):
        return len(cells) == layout.width or not layouts.is_prose(text)
    if layout.holds(text):
        return not headers.has_no_number(text)
    return kind_of(cells[0]) == Kind.NUMBER and len(cells) <= layout.width


def _is_a_setting(text: str, layout: TableLayout, model: list[str]) -> bool:
    """Words and whole numbers, above rows that are written otherwise."""
    if not _SETTING.fullmatch(text) or kind_of(model[0]) == Kind.TEXT:
        return False
    if layout.splitter.is_delimited:
        return layout.splitter.separator not in text
    if layout.width > 1 and len(text.split()) == layout.width:
        return False  # its word may stand in the place of a number
    return not all(cell.lstrip("-").isdecimal() for cell in model)


def _is_a_numbered_title(lines: Sequence[str], line: int, model: list[str]) -> bool:
    """Whether the line is a title such as "run 2".

    It has a like, or stands above a number that is not whole.
    """
    title = layouts.NUMBERED_TITLE.fullmatch(lines[line].strip())
    if not title or kind_of(model[0]) == Kind.TEXT or kind_of(title["word"]) != Kind.TEXT:
        return False
    if not model[-1].lstrip("-").isdecimal():
        return True
    return sum(text.split()[:1] == [title["word"]] for text in lines) > 1


def _is_a_row_count(lines: Sequence[str], line: int) -> bool:
    """Whether it is whole numbers alone, one of which is the number of the rows below it."""
    words = lines[line].split()
    if not all(word.isdecimal() for word in words) or line + 2 >= len(lines):
        return False
    below = layouts.layout_of_row(lines[line + 1])
    if below.width == len(words):
        return False
    count = 0
    while line + count + 1 < len(lines) and below.holds(lines[line + count + 1]):
        count += 1
    return count > 1 and str(count) in words


def _title(lines: Sequence[str], line: int) -> str:
    """A table's first line, and the text directly above it."""
    texts = [lines[line]]
    for above in range(line - 1, -1, -1):
        text = lines[above]
        is_row = layouts.share_of_values(layouts.layout_of_row(text).split(text)) > 0.5
        if len(texts) > _TITLE_LINES or (is_row and not layouts.is_comment(text)):
            break
        if not layouts.is_rule(text):
            texts.append(text)
    return folded(" ".join(reversed(texts)))


def _chosen(lines: Sequence[str], groups: list[list[int]], choice: Choice) -> set[int]:
    """The first lines of the tables that the user means. Each group is one of the choices."""
    if choice is None:
        return {line for group in groups for line in group}
    if isinstance(choice, int):
        found = set(groups[choice - 1]) if choice <= len(groups) else set()
    else:
        found = {k for group in groups for k in group if folded(choice) in _title(lines, k)}
    if not found:
        raise Unaccounted(f'has no table "{choice}" with that column.{_listed(lines, groups)}')
    return found


def _several(lines: Sequence[str], groups: list[list[int]], what: str) -> Unaccounted:
    return Unaccounted(
        f"has {len(groups)} tables with {what}. Name the column by its heading, or set the "
        f"output's table to words of the title or to one of these numbers.{_listed(lines, groups)}"
    )


def _listed(lines: Sequence[str], groups: list[list[int]]) -> str:
    shown = enumerate(groups[:_SHOWN], 1)
    return "".join(f"\n  table = {number}, at {quoted(lines, group[0])}" for number, group in shown)
