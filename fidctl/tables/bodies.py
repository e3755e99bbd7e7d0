"""Account for each line below a header: a row, a message, another table, or a fault.

Programs print messages between rows and after them, so a line that is no row need not be a fault.
It is one if it may have been meant as a row. The first column usually counts steps or time, and is
the best evidence: a row goes on from the last, and a message leaves no step out.
"""

import csv
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from fidctl.tables import headers, layouts
from fidctl.tables.cells import VALUES, Kind, Notation, is_plain_number, kind_of, without_unit
from fidctl.tables.layouts import WORDS, TableLayout

_REMEMBERED = 12  # rows, whose first cells show what the next would be
_BY_CHANCE = 3  # steps in one direction
_LONGEST_STEP = 3  # times the longest of those rows' steps
_BRIEF = 3  # lines of messages, after which a table may well go on
_LONGEST_RECORD = 100  # lines of one CSV record, whose quoted cell has line breaks
_DIGITS = r"[-+]?\d+\.?\d*(?:[eEdD][-+]?\d+)?"
_NUMBERS = re.compile(rf"{_DIGITS}(?:[\s,;|]+{_DIGITS})*")
SUFFIXED = re.compile(rf"[<>~]?{_DIGITS}[^\s\d]{{0,4}}")
_DECIMALS = re.compile(r"[.,]\d\d")
_COUNT = re.compile(r"(?:\d+(?: [^\W\d]+)+[,.!]? ?)+")
_HISTORY = re.compile(
    r"(?i)(?:.*[\W_])?(?:(?-i:t)|time|(?:time)?steps?|it|iters?|iterations?|index|inc(?:rement)?|cycle"
    r"|epoch|freq(?:uency)?|date(?:time)?|timestamp)(?:[\W_].*)?"
)
_BREAKDOWN = re.compile(
    r"(?i)^\W*(?:\w+\W+)?(?:error|fatal)\b(?![^:=]*[:=]\s*[-+.\d]+(?:e[-+]?\d+)?\s*$)"
    r"(?!\w*\s+(?:norm|estimate|summary))|(?<!not )diverg(?:ed|ing|ence detected)|\babort"
    r"|segmentation fault|floating point exception|\bkilled\b"
)


class Unaccounted(ValueError):
    """The message continues a sentence on the file, and quotes the line."""


@dataclass
class Table:
    header: int | None  # its line, counted from 0
    layout: TableLayout
    lines: list[int] = field(default_factory=list)  # of its rows
    rows: list[list[str]] = field(default_factory=list)
    end: int = 0  # the first line that is not its own
    fault: "Unaccounted | None" = None  # where it counts only if this table is the one meant

    @property
    def is_history(self) -> bool:
        """Whether its first column is headed as time or steps are."""
        return bool(_HISTORY.fullmatch(without_unit(self.layout.headings[0])))


def quoted(lines: Sequence[str], line: int) -> str:
    return f"line {line + 1}: {lines[line].strip()[:160]}"


def carries_a_row(text: str, model: Sequence[str]) -> bool:
    """Whether a line has a whole row's numbers side by side, as when a message ran into one."""
    wanted = sum(kind_of(cell) in VALUES for cell in model)
    runs = (len(re.findall(_DIGITS, run)) for run in _NUMBERS.findall(text))
    return wanted > 1 and max(runs, default=0) >= wanted


def leading_number(cells: Sequence[str]) -> float:
    if not (cells and is_plain_number(cells[0])):
        return math.nan
    return Notation(frozenset("," if "," in cells[0] else ".")).number(cells[0])


class _Order:
    """What the first cells of the latest rows lead one to expect of the next."""

    def __init__(self, table: Table) -> None:
        rows = table.rows
        values = [leading_number(row) for row in rows[-_REMEMBERED:]]
        steps = [after - before for before, after in pairwise(values)]
        self._last = values[-1] if values else math.nan
        self._sign = -1 if steps and max(steps) <= 0 > min(steps) else 1
        self._steps = [self._sign * step for step in steps]
        wholes = [re.fullmatch(r"-?\d+", row[0]) for row in rows[-_REMEMBERED:]]
        self.is_whole = len(wholes) > 1 and all(wholes)
        self.exists = math.isfinite(self._last) and all(step >= 0 for step in self._steps)
        is_even = len(steps) > 1 and all(_same(step, steps[0]) for step in steps)
        # A few measured values may be in order by chance.
        self.exists &= table.is_history or all(wholes) or is_even or len(steps) > _BY_CHANCE
        self.is_sure = self.has_steps and (table.is_history or is_even or len(steps) > _BY_CHANCE)
        self._first = leading_number(rows[0]) if rows else math.nan
        self._is_even = self.has_steps and all(_same(step, steps[0]) for step in steps)

    @property
    def has_steps(self) -> bool:
        return self.exists and any(self._steps)

    def _step_to(self, cells: Sequence[str]) -> float:
        """NaN if the first cell is no number of the column's kind."""
        if not self.exists or (self.is_whole and not re.fullmatch(r"-?\d+", cells[0])):
            return math.nan
        return self._sign * (leading_number(cells) - self._last)

    def allows(self, cells: Sequence[str]) -> bool:
        return self._step_to(cells) >= 0

    def is_near(self, cells: Sequence[str]) -> bool:
        """Whether it goes on by about a step."""
        longest = _LONGEST_STEP * max(self._steps) if self.has_steps else math.inf
        return 0 < self._step_to(cells) <= longest

    def is_next(self, cells: Sequence[str]) -> bool:
        """Whether it goes on by the very step that the last row did."""
        return self.has_steps and _same(self._step_to(cells), self._steps[-1])

    def begins_again(self, cells: Sequence[str]) -> bool:
        return self.has_steps and leading_number(cells) == self._first

    def leaves_one_out(self, cells: Sequence[str]) -> bool:
        return self._is_even and _same(self._step_to(cells), 2 * self._steps[0])


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-3)


class _Ended(Exception):
    """The line belongs to another table."""


class Body:
    """Reads one table. With `by_number`, it ends wherever another table may begin."""

    def __init__(self, lines: Sequence[str], table: Table, first_row: int, by_number: bool) -> None:
        self._lines, self._table, self._layout = lines, table, table.layout
        self._first = table.layout.split(lines[first_row])
        self._by_number = by_number
        self._messages: list[int] = []  # since the last row
        self._titles: set[str] = set()  # the first words of those above the first row
        self._other: TableLayout | None = None  # of a table that has begun since the last row

    def read(self, start: int, stops: Collection[int] = ()) -> Table:
        """`stops` are lines that are known to head a table."""
        lines, table, line = self._lines, self._table, start
        while line < len(lines) and line not in stops:
            cells, after = self._record(line)
            goes_on = not (self._messages or self._other) and len(cells) == self._layout.width
            try:
                if goes_on and is_plain_number(cells[0]) and self._has_mainly_values(cells):
                    self._add(line, cells)
                else:
                    self._judge(line, cells)
            except _Ended:
                break
            line = after
        table.end = line
        self._check_last_words()
        return table

    def _record(self, line: int) -> tuple[list[str], int]:
        """A line's cells and the next line. In CSV, a quoted cell may hold line breaks."""
        layout, text = self._layout, self._lines[line]
        if layout.splitter.is_delimited and text.count('"') % 2 and not layouts.is_comment(text):
            following = self._lines[line : line + _LONGEST_RECORD]
            delimiter = layout.splitter.separator
            reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                cells = [cell.strip() for cell in next(reader)]
            except csv.Error:
                raise self._fault(line, "has a quote that does not close") from None
            return cells, line + reader.line_num
        return layout.split(text), line + 1

    def _has_mainly_values(self, cells: list[str]) -> bool:
        return is_plain_number(cells[-1]) or layouts.share_of_values(cells) > 0.5

    def _add(self, line: int, cells: list[str]) -> None:
        if not self._table.rows:
            self._titles = {self._first_word(message) for message in self._messages}
        self._table.lines.append(line)
        self._table.rows.append(cells)
        self._messages, self._other = [], None

    def _first_word(self, line: int) -> str:
        return re.sub(r"\d", "", self._lines[line].split()[0])

    def _fault(self, line: int, what: str) -> Unaccounted:
        return Unaccounted(f"{what}, in {quoted(self._lines, line)}")

    def _misfit(self, line: int, cells: list[str]) -> Unaccounted:
        width = self._layout.width
        if len(cells) == width:
            return self._in_doubt(line)
        others = "its other rows" if self._by_number else "its header"
        text = self._lines[line].strip()[:160]
        return Unaccounted(
            f"has {len(cells)} cells in line {line + 1}, but {width} in {others}: {text}"
        )

    def _in_doubt(self, line: int) -> Unaccounted:
        return self._fault(line, "has a line that may or may not belong to the table")

    @property
    def _model(self) -> list[str]:
        return self._table.rows[-1] if self._table.rows else self._first

    @property
    def _is_labelled(self) -> bool:
        return kind_of(self._model[0]) == Kind.TEXT

    def _is_set_off(self, line: int) -> bool:
        return not self._table.lines or self._table.lines[-1] < line - 1

    def _stands_among_rows(self, line: int) -> bool:
        """Whether it directly follows a row or the header, or has nothing but rules above it."""
        top = self._table.lines[-1] if self._table.lines else self._table.header
        if top is None or self._table.lines:
            return top == line - 1
        between = self._lines[top + 1 : line]
        return all(layouts.is_rule(text) or layouts.is_units(text) for text in between)

    def _is_followed_by_a_row(self, line: int) -> bool:
        below = next(headers.content_below(self._lines, line), None)
        return below is not None and self._layout.holds(self._lines[below])

    def _judge(self, line: int, cells: list[str]) -> None:
        text = self._lines[line]
        if layouts.is_rule(text) or (not self._table.rows and layouts.is_units(text)):
            return
        if self._other and self._other.holds(text):
            return
        if self._table.rows and self._heads_another(line, cells):
            return
        if self._repeats_the_title(text):
            raise _Ended
        if layouts.is_comment(text):
            self._judge_comment(line, cells)
        elif self._is_a_message(line, cells):
            self._messages.append(line)
        elif self._table.rows and (self._messages or self._other):
            self._judge_after_messages(line, self._padded(cells))
        else:
            self._judge_in_turn(line, self._padded(cells))

    def _repeats_the_title(self, text: str) -> bool:
        """Whether the text repeats the title, as "run 2" does below a table titled "run 1"."""
        if not (self._by_number and self._table.rows) or self._table.header is None:
            return False
        title = self._lines[self._table.header]
        is_numbered = bool(layouts.NUMBERED_TITLE.fullmatch(title.strip()))
        return is_numbered and text.split()[:-1] == title.split()[:-1]

    def _is_a_message(self, line: int, cells: list[str]) -> bool:
        text = self._lines[line]
        if not text.strip("* \t") and self._is_banner(line):
            return True
        return self._is_a_count(WORDS.split(text), cells, _Order(self._table))

    def _is_banner(self, line: int) -> bool:
        """Stars directly below a row are numbers that overflowed, unless they frame the table."""
        above = self._lines[: self._table.lines[0]] if self._table.lines else []
        is_whole_row = len(self._lines[line].split()) == self._layout.width
        if self._table.rows and is_whole_row and not self._messages:
            return False
        return self._is_set_off(line) or self._lines[line] in above

    def _padded(self, cells: list[str]) -> list[str]:
        """A spreadsheet may leave out empty cells at the end, which held no number before."""
        missing = self._model[len(cells) :]
        if not self._layout.splitter.is_delimited or len(cells) < 2:
            return cells
        if any(kind_of(cell) in VALUES for cell in missing):
            return cells
        return cells + [""] * len(missing)

    def _resembles_a_row(self, cells: list[str]) -> bool:
        if len(cells) != self._layout.width:
            return False
        pairs = zip(self._model, cells, strict=True)
        kinds = [kind_of(cell) for before, cell in pairs if kind_of(before) in VALUES]
        return 2 * kinds.count(Kind.TEXT) <= len(kinds)

    def _judge_comment(self, line: int, cells: list[str]) -> None:
        text = self._lines[line].lstrip()
        if self._is_labelled and not text[1:2].isspace() and self._resembles_a_row(cells):
            raise self._in_doubt(line)  # a part may be called "#3"
        if re.match(r"#{3,}\s*(?:$|#|[-+.\d,;])", text) and not self._is_set_off(line):
            if len(cells) == self._layout.width:
                self._add(line, cells)  # a spreadsheet's overflow
            return
        if self._by_number and self._table.rows and self._is_a_title(line):
            raise _Ended

    def _is_a_title(self, line: int) -> bool:
        """Whether a comment begins another table, which the rows below it must bear out."""
        below = next(headers.content_below(self._lines, line), None)
        if below is None or not re.search(r"[^\W\d]{2}", self._lines[line]):
            return False
        order, row = _Order(self._table), self._cells_or_blank(below)
        if order.is_near(row):
            return False
        if order.is_sure or order.begins_again(row) or not self._lines[line - 1].strip():
            return True
        return self._has_a_comment_on_top() and not any(self._layout.headings)

    def _cells_or_blank(self, line: int) -> list[str]:
        return self._layout.split(self._lines[line]) or [""]

    def _heads_another(self, line: int, cells: list[str]) -> bool:
        if self._resembles_a_row(cells) and not self._messages and not self._other:
            is_declared = layouts.is_comment(self._lines[line])
            if not is_declared and any(kind_of(cell) == Kind.BROKEN for cell in cells):
                return False
        header = headers.opened_by(self._lines, line)
        if header is None or not (self._other or self._is_a_true_header(header)):
            return False
        if self._by_number:
            raise _Ended
        self._other = header.layout
        return True

    def _is_a_true_header(self, header: headers.Header) -> bool:
        """A message can have as many words as the row below it has cells."""
        text, order = self._lines[header.line], _Order(self._table)
        row = self._cells_or_blank(header.first_row)
        if layouts.names_columns_in_title(text):
            return True
        if self._first_word(header.line) in self._titles and not self._by_number:
            return False
        own = self._own_headings()
        pairs = zip(own, header.layout.headings, strict=False)
        if any(ours and ours == theirs for ours, theirs in pairs) and not layouts.is_prose(text):
            return True
        if order.is_next(row):
            return False
        if not self._resembles_a_row(row):
            return True
        if layouts.is_prose(text) or header.layout.width != self._layout.width:
            return False
        stands_apart = not self._lines[header.line - 1].strip()
        stands_apart |= header.first_row > header.line + 1
        is_unlike_the_top = layouts.is_comment(text) and not self._has_a_comment_on_top()
        is_within = not (stands_apart or order.begins_again(row))
        if is_unlike_the_top and is_within and self._layout.width == 1:
            return False  # a program writes all its headers alike
        if order.has_steps or (order.exists and self._table.is_history):
            in_doubt = order.is_near(row)
        else:
            in_doubt = self._is_labelled and kind_of(row[0]) == Kind.TEXT
        in_doubt |= layouts.is_comment(text) or self._layout.width == 1
        if in_doubt and not stands_apart and not self._by_number:
            raise self._fault(header.line, "has a line that may be a message or a new header")
        return True

    def _has_a_comment_on_top(self) -> bool:
        title = self._table.header
        return title is not None and layouts.is_comment(self._lines[title])

    def _own_headings(self) -> Sequence[str]:
        if self._by_number and self._table.header is not None:
            header = headers.opened_by(self._lines, self._table.header)
            return header.layout.headings if header else ()
        return self._layout.headings

    def _judge_in_turn(self, line: int, cells: list[str]) -> None:
        """A line that directly follows a row, or the header."""
        text, layout = self._lines[line], self._layout
        words, order = WORDS.split(text), _Order(self._table)
        fits = len(cells) == layout.width
        if fits and self._is_a_row(line, cells):
            self._add(line, cells)
        elif not self._may_be_a_row(line, cells, words):
            self._messages.append(line)
        else:
            stands_apart = bool(self._table.rows) and self._is_set_off(line)
            if self._by_number and stands_apart and not order.is_near(words or [""]):
                raise _Ended
            raise self._misfit(line, cells)

    def _is_a_count(self, words: list[str], cells: list[str], order: _Order) -> bool:
        """Whether the line is a count, as "880 more time steps" is.

        It is not if the number could be the next row's.
        """
        if not _COUNT.fullmatch(" ".join(words)):
            return False
        counts_several = sum(word.isdecimal() for word in words) > 1
        if order.is_near(words) and not counts_several:
            return False
        if any(kind_of(word) == Kind.BROKEN for word in words):
            return False
        texts = [k for k, cell in enumerate(cells) if kind_of(cell) == Kind.TEXT]
        is_alike = len(cells) == len(self._model)
        return not (is_alike and all(kind_of(self._model[k]) == Kind.TEXT for k in texts))

    def _is_a_row(self, line: int, cells: list[str]) -> bool:
        """Whether a line with the right number of cells is a row."""
        kinds = list(map(kind_of, cells))
        if all(map(layouts.is_statement, cells)):
            return False
        if self._layout.splitter.is_delimited and self._layout.width > 1:
            is_row = self._is_labelled or set(kinds) != {Kind.TEXT}
        elif layouts.is_statement(self._lines[line]):
            return False
        else:
            is_row = self._resembles_a_row(cells) or kinds[0] in VALUES
            if is_row and self._reads_as_a_sentence(cells):
                if self._lacks_the_decimals(cells):
                    return False
                raise self._in_doubt(line)
        is_unlike = is_row and kinds[0] == Kind.TEXT and not self._is_labelled
        is_first = self._by_number and not self._table.rows
        if is_unlike and (self._table.is_history or is_first or not any(self._layout.headings)):
            raise self._in_doubt(line)  # such as "Elapsed 3.2", or "mean,5.5"
        return is_row

    def _reads_as_a_sentence(self, cells: list[str]) -> bool:
        """Return whether it is like "Wrote 5 files", below rows that end in a number."""
        if self._layout.splitter.is_delimited or kind_of(self._model[-1]) not in VALUES:
            return False
        return (
            cells[-1].rstrip(".").isalpha() and kind_of(cells[-1]) == kind_of(cells[0]) == Kind.TEXT
        )

    def _lacks_the_decimals(self, cells: list[str]) -> bool:
        """Whether it has whole numbers alone, where each row has two decimals or more."""
        places = [k for k, cell in enumerate(cells) if kind_of(cell) in VALUES]
        rows = self._table.rows[-_REMEMBERED:]
        are_whole = all(cells[k].isdecimal() for k in places)
        has_decimals = all(_DECIMALS.search(row[k]) for row in rows for k in places)
        return bool(rows) and are_whole and has_decimals

    def _may_be_a_row(self, line: int, cells: list[str], words: list[str]) -> bool:
        """Whether a line that is no row as it stands may be one all the same."""
        text, layout = self._lines[line], self._layout
        if not words or kind_of(words[0]) in VALUES or kind_of(cells[0]) in VALUES:
            return True
        if carries_a_row(text, self._model):
            return True
        if layout.splitter.is_delimited and any(kind_of(cell) in VALUES for cell in cells):
            return True
        if layouts.is_statement(text):
            return False
        if kind_of(self._model[0]) == kind_of(cells[0]) == Kind.STAMP:
            return True
        if self._is_labelled and self._is_like_a_named_row(line, words):
            return True
        return len(words) > 1 and layouts.share_of_values(words) >= 0.5

    def _is_like_a_named_row(self, line: int, words: list[str]) -> bool:
        """A name may have several words, and a number a suffix. Or it may lack its numbers."""
        is_inside = self._is_followed_by_a_row(line)
        if not (self._stands_among_rows(line) or is_inside):
            return False
        kinds = list(map(kind_of, words))
        ends_in_a_number = kinds[-1] in VALUES or SUFFIXED.fullmatch(words[-1])
        if ends_in_a_number or Kind.BROKEN in kinds:
            return True
        if layouts.is_prose(self._lines[line]) or not self._stands_among_rows(line):
            return False
        has_a_number = any(kind in VALUES for kind in kinds[1:])
        if has_a_number and kind_of(self._model[-1]) not in VALUES:
            return True
        return is_inside and (has_a_number or len(words) <= self._layout.width)

    def _judge_after_messages(self, line: int, cells: list[str]) -> None:
        text, order = self._lines[line], _Order(self._table)
        words = WORDS.split(text) or [""]
        is_delimited = self._layout.splitter.is_delimited
        starts_alike = self._is_labelled or kind_of(cells[0]) != Kind.TEXT
        is_stated = layouts.is_statement(text) and not is_delimited
        is_stated |= bool(cells) and self._reads_as_a_sentence(cells)
        if self._resembles_a_row(cells) and starts_alike and not is_stated:
            if any(kind_of(cell) in VALUES for cell in cells) and self._goes_on(line, cells, order):
                self._add(line, cells)
                return
        elif self._is_a_late_misfit(cells, words, order) or self._is_a_late_named_row(line, words):
            raise self._misfit(line, cells)
        is_data = layouts.share_of_values(layouts.layout_of_row(text).split(text)) > 0.5
        if self._by_number and is_data and not is_stated:
            raise _Ended
        self._messages.append(line)

    def _is_a_late_named_row(self, line: int, words: list[str]) -> bool:
        is_brief = len(self._messages) <= _BRIEF and not (self._other or self._by_number)
        if layouts.is_statement(self._lines[line]):
            return False
        return is_brief and self._is_labelled and self._is_like_a_named_row(line, words)

    def _is_a_late_misfit(self, cells: list[str], words: list[str], order: _Order) -> bool:
        is_brief = len(self._messages) <= _BRIEF and not self._other
        if self._layout.splitter.is_delimited and len(cells) > 1:
            if is_brief and kind_of(cells[0]) in VALUES and not self._by_number:
                return True
            words = cells
        if len(words) > self._layout.width and order.is_next(words[-self._layout.width :]):
            return carries_a_row(" ".join(words), self._model)
        if not (order.is_next(words) or (is_brief and order.is_near(words))):
            return False
        return layouts.share_of_values(words) >= 0.5 and (order.has_steps or not self._by_number)

    def _goes_on(self, line: int, cells: list[str], order: _Order) -> bool:
        """Whether a line that resembles a row, below messages, is one. In doubt it is a fault."""
        if self._other:
            return order.is_next(cells)
        first, last = self._messages[0], self._messages[-1]
        if self._by_number and not self._lines[first - 1].strip() and not order.is_next(cells):
            return False
        if order.leaves_one_out(cells):
            raise self._fault(first, "has a message in the place of a row")
        is_brief = len(self._messages) <= _BRIEF
        if order.is_next(cells) or (order.has_steps and order.is_near(cells)):
            return True
        if self._lines[last].rstrip().endswith(("=", ":")) and not self._is_titled():
            return False  # these numbers end that sentence
        if is_brief and (order.allows(cells) or kind_of(cells[0]) in (Kind.BROKEN, Kind.STAMP)):
            return True
        if is_brief and not (order.has_steps and self._table.is_history) and self._are_sentences():
            return True
        if self._by_number:
            return False
        if self._is_titled():
            return True
        if order.exists and order.is_whole and not (is_brief or re.fullmatch(r"-?\d+", cells[0])):
            return False
        raise self._in_doubt(first if is_brief else line)

    def _is_titled(self) -> bool:
        """Whether the messages are like those above the first row, and so begin a block."""
        return any(self._first_word(message) in self._titles for message in self._messages)

    def _are_sentences(self) -> bool:
        """Return whether they are prose, and not the rest of a row or a table's title."""
        texts = [self._lines[message] for message in self._messages]
        return all(
            len(text.split()) > 2 and (layouts.is_statement(text) or layouts.is_prose(text))
            for text in texts
        ) and not any(text.rstrip().endswith(":") for text in texts)

    def _check_last_words(self) -> None:
        """A table that ends in a breakdown has lost its last rows."""
        if self._messages and self._table.rows and not self._other:
            first = self._messages[0]
            if _BREAKDOWN.search(self._lines[first]):
                raise self._fault(first, "has a table that ends in a failure")
