"""Find an output in a simulator's text: by a pattern, by its name, or in JSON.

A label with no number after it, or a message that its measurement failed, is a match too. Its value
is NaN, so that it is never passed over for an earlier one.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import SequenceMatcher

from fidctl.blackboxes import json_values
from fidctl.blackboxes.number_lines import NUMBER
from fidctl.blackboxes.places import OF_ALL, Found, Source, Unreadable, line_at, whole_line
from fidctl.blackboxes.quantities import NotWhole, Quantity, read_quantity
from fidctl.decks.numerals import parse_numbers
from fidctl.tables.cells import NO_NUMBER
from fidctl.tables.units import unit_at

_NO_NUMBER = rf"(?i:{NO_NUMBER}|error|missing|na|-{{2,}}|\?+|\#[A-Z/0]+[!?]?)(?![\w/])"
_NUMBER = rf"(?:{NUMBER.decode()}|{_NO_NUMBER})"
_UNIT = r"(?:[ \t]*(?:\[[^\]\n]*\]|\([^)\n]*\)))?"  # as in: mass [kg] = 3
_SHOWN = 6  # lines in a message
_FOLLOWING = 40  # characters after a number, which may belong to it
_LONGEST_LABEL = 200

# What makes a message of the text before a label. "Error: 0.01" is a result.
_COMPLAINT = re.compile(
    r"(?i)^\W*(?:\S+\s+){0,3}?\W*\w*(?:error|fatal|exception|warning)"
    r"(?:\s*[:!\]](?!\s*[-+.]?\d)|\s+(?:in|on|at|while)\s)"
    r"|^\W*(?-i:ERROR|FATAL|WARNING)\s+[^\W\d]|\b(?:failed to|could not|cannot|unable to)\b"
)


@dataclass(frozen=True)
class _Match:
    start: int  # of the label, or of all that a pattern matches
    number: tuple[int, int]  # its span
    is_closed: bool = False  # a pattern goes on after the number, and so shows where that ends


def find(source: Source, text: str, where: str) -> list[Found]:
    """Every value, in order. `where` names the text in messages."""
    found = _by_pattern(source, text, where) if source.pattern else _by_name(source, text, where)
    found += _failed_measurements(source.name, text)
    if not found:
        sought = f"the pattern {source.pattern}" if source.pattern else f'"{source.name} = number"'
        raise Unreadable(
            f"gave no {source.name}: {sought} is not in {where}.{_nearby(source, text)}"
        )
    return sorted(found, key=lambda one: one.position)


def has_a_label(text: str, found: list[Found]) -> bool:
    """Whether a match's line has a word. One of numbers alone is a row of a table."""
    start, end = whole_line(text, found[0].position)
    return bool(re.search(r"[^\W\d]", re.sub(_NUMBER, "", text[start:end])))


def namesake(source: Source, text: str, where: str, found: list[Found]) -> str | None:
    """A warning, if a label that was passed over has another value."""
    with suppress(Unreadable):
        others = [] if source.pattern else _in_text(source, text, where, exactly=False)
        known = {repr(one.value) for one in found}
        other = next((one for one in others if repr(one.value) not in known), None)
        if other and not json_values.is_within(text, other.position):
            exact = re.search(re.escape(source.name), line_at(text, other.position))
            why = (
                "which is outside the JSON" if exact else "whose label differs only in letter case"
            )
            return (
                f"{source.name} is read from the first of these lines in {where}, but the second, "
                f"{why}, disagrees. If that one is meant, name the output as it does; else give "
                f"the output a pattern.\n  {line_at(text, found[-1].position)}"
                f"\n  {line_at(text, other.position)}"
            )
    return None


def _failed_measurements(name: str, text: str) -> list[Found]:
    """SPICE says "meas tran delay when v(out)=1 failed!", and a script "delay did not converge"."""
    spice = rf"""meas\w*[ \t]+(?:(?:tran|ac|dc|sp|noise)[ \t]+)?"?{re.escape(name)}(?!\w).*\bfail"""
    plain = (
        rf"{re.escape(name)}:?[ \t]+(?:failed[ \t]+\w|(?:did|could) not|not (?:found|conv|avail))"
    )
    said = re.finditer(rf"(?im)^[^\w\n]*(?:{spice}|{plain})", text)
    return [Found(math.nan, match.start()) for match in said]


def _is_echo(text: str, match: _Match) -> bool:
    """Whether a message of a failure only repeats the label."""
    start, end = whole_line(text, match.start)
    start = max(start, match.start - 200)
    before = text[start : match.start]
    if before.strip() and text[max(end - 20, match.start) : end].rstrip().endswith("failed!"):
        return True
    return bool(_COMPLAINT.search(before))


def _results(
    source: Source, text: str, where: str, matches: list[_Match], doubtful: list[int]
) -> list[_Match]:
    """Return the matches that are no echoes.

    Where a result may be missing in their place, that is a fault.
    `doubtful` are the positions of labels that something other than a number follows.
    """
    echoes = [match for match in matches if _is_echo(text, match)]
    results = [match for match in matches if match not in echoes] if echoes else matches
    known = {text[slice(*match.number)] for match in results} if echoes else set()
    doubtful = [*doubtful, *(m.start for m in echoes if text[slice(*m.number)] not in known)]
    if results and source.take not in OF_ALL and not source.is_series:
        is_last = source.take == "last"
        doubtful = [place for place in doubtful if is_last and place > results[-1].start]
    if doubtful and (results or echoes):
        raise Unreadable(
            f"gave a {source.name} that is no result, in {where}, {line_at(text, max(doubtful))}\n"
            "If that line can be passed over, give the output a pattern that does not match it."
        )
    return results


def _value(source: Source, text: str, match: _Match, where: str, label: str) -> Found:
    """Read the number that a match opens with, and the unit that follows it."""
    start, end = match.number
    word = text[start:end].lstrip()
    number = re.match(_NUMBER, word, re.I)
    stop = end - len(word) + (number.end() if number else 0)
    after = text[stop : stop + _FOLLOWING]
    try:
        if number is None:
            raise NotWhole
        if stop == end and _is_cut_on_purpose(source, match, word, after):
            ending = unit_at(after) or re.split(r"[\W\d]", after)[0]
            quantity = Quantity(parse_numbers(number[0].encode())[0], ending)
        else:
            quantity = read_quantity(number[0], after, source.unit)
    except NotWhole as cure:
        raise Unreadable(
            f"gave a {source.name} that is not a plain number, in {where}, "
            f"{line_at(text, start)}\n{cure}".rstrip()
        ) from None
    return Found(quantity.value, start, label, quantity.unit)


def _is_cut_on_purpose(source: Source, match: _Match, word: str, after: str) -> bool:
    """A pattern may say where a number ends. One such as [\\d.]+ still cuts 1.5e3 short."""
    if not source.pattern or re.match(r"[.]?\d|[eEdD][-+]?\d|[eE][-+]|\.?\#|\*{3}", after):
        return False
    if re.match(r",\d", after):  # 12,5 and 1,200 have no one reading
        return "." in word or "," in source.pattern
    return match.is_closed


def _by_pattern(source: Source, text: str, where: str) -> list[Found]:
    pattern = re.compile(source.pattern or "", re.M)
    spans = ((m.span(), m.span(min(pattern.groups, 1))) for m in pattern.finditer(text))
    matches = [
        _Match(start, span, bool(text[span[1] : end].strip()))
        for (start, end), span in spans
        if span[0] >= 0
    ]
    taken = {match.number[0] for match in matches}
    unmatched = [Found(math.nan, at) for at in _without_a_number(pattern, text) if at not in taken]
    found = []
    for match in _results(source, text, where, matches, []):
        try:
            found.append(_value(source, text, match, where, _words_before(text, match.start)))
        except Unreadable:
            if source.is_series or source.take not in ("first", "last"):
                raise
            found.append(Found(math.nan, match.number[0]))  # it counts only if it is taken
    return found + unmatched


def _without_a_number(pattern: re.Pattern[str], text: str) -> list[int]:
    """Where a pattern would match, if its group took "nan" and the like in place of a number."""
    if not (span := _group_within(pattern.pattern)):
        return []
    before, after = pattern.pattern[: span[0]], pattern.pattern[span[1] :]
    # Behind a label, whatever should follow the number may have diverged too.
    has_label = re.search(r"[^\W\d]{2}", re.sub(r"\\.|\[[^\]]*\]", " ", before))
    for rest in ("", after) if has_label else (after,):
        with suppress(re.error):
            relaxed = re.compile(rf"{before}(?<![^\W\d])({_NO_NUMBER}){rest}", re.M)
            found = (match.start(1) for match in relaxed.finditer(text) if match.start(1) >= 0)
            return [at for at in found if not _is_drawn(text, at)]
    return []


def _is_drawn(text: str, position: int) -> bool:
    """Whether the line is a rule or a banner of stars, which stands in for no number."""
    start, end = whole_line(text, position)
    return bool(re.match(r"\s*[-*#?]{2}", text[start:end])) and text[position] in "-*#?"


def _group_within(pattern: str) -> tuple[int, int] | None:
    """Where the one capturing group stands in a regular expression."""
    start, depth = None, 0
    for token in re.finditer(r"\\.|\[\^?\]?(?:\\.|[^\]])*\]|\((?:\?P<|\?)?|\)", pattern):
        if start is None and token[0] in ("(", "(?P<"):
            start = token.start()
        if start is not None and token[0].startswith("("):
            depth += 1
        elif start is not None and token[0] == ")":
            depth -= 1
            if not depth:
                return start, token.end()
    return None


def _by_name(source: Source, text: str, where: str) -> list[Found]:
    """The exact name comes before another letter case, and JSON before other text."""
    for exactly in (True, False):
        in_json = json_values.search(source, text, exactly)
        if in_json.cut_at is not None:
            raise Unreadable(
                f"gave {source.name} in JSON that is cut short, in {where}, "
                f"{line_at(text, in_json.cut_at)}"
            )
        if in_json.found and in_json.is_whole:
            return in_json.found
        if found := _in_text(source, text, where, exactly):
            return found
    return []


def _in_text(source: Source, text: str, where: str, exactly: bool) -> list[Found]:
    """A name that is a whole label counts before one that ends a longer label ("yield stress")."""
    name = r"[ \t]+".join(map(re.escape, source.name.split()))
    label = rf"""["']?{name}["']?{_UNIT}[ \t.]*"""
    gap = r"[ \t\[(]*" if source.size else r"[ \t]*"
    flags = re.M if exactly else re.M | re.I
    forms = (
        rf"(?<![\w./-]){label}[=:]{gap}(?P<number>{_NUMBER})",
        rf"^[ \t]*(?P<number>{_NUMBER})[ \t]+{name}[ \t]*$",
    )
    each = (m for form in forms for m in re.finditer(form, text, flags))
    matches = [_Match(m.start(), m.span("number")) for m in each]
    matches = [match for match in matches if not _is_drawn(text, match.number[0])]
    matches.sort(key=lambda match: match.start)
    longer = {match: _word_before(text, match.start) for match in matches}
    whole = [match for match in matches if not longer[match]]
    if not whole and exactly:
        return []
    without = re.finditer(rf"^[ \t]*{label}=(?!{gap}{_NUMBER})", text, flags)
    results = _results(source, text, where, whole or matches, [m.start() for m in without])
    if len({longer[match] for match in results}) > 1:
        lines = "".join(f"\n  {line_at(text, match.start)}" for match in results[:_SHOWN])
        raise Unreadable(
            f"gave several labels that end in {source.name}. Give it a pattern.{lines}"
        )
    if source.size or source.is_curve:
        found = _series(source, text, where, results)
    else:
        found = [_value(source, text, match, where, _label_of(text, match)) for match in results]
    return [replace(one, is_exact=bool(whole) and exactly) for one in found]


def _series(source: Source, text: str, where: str, matches: list[_Match]) -> list[Found]:
    """One label may stand before many numbers."""
    numbers = re.compile(rf"{_NUMBER}(?:[ \t,;]+{_NUMBER})*", re.I)
    rows = [row for match in matches if (row := numbers.match(text, match.number[0]))]
    values = [parse_numbers(row[0].encode()) for row in rows]
    for row, own in zip(rows, values, strict=True):
        is_short = source.take and len(own) != len(values[0])
        goes_on = re.match(r"[-+.*]?[\d*]", text[row.end() : row.end() + 2])
        if is_short or goes_on or not _ends_plainly(source, text, row, own[-1]):
            raise Unreadable(
                f"gave a {source.name} whose numbers are not all there, in {where}, "
                f"{line_at(text, row.start())}"
            )
    each = zip(matches, rows, values, strict=True)
    return [Found(v, row.start(), _label_of(text, match)) for match, row, own in each for v in own]


def _ends_plainly(source: Source, text: str, row: re.Match[str], last: float) -> bool:
    """Whether no suffix or power belongs to the last of a row of numbers."""
    try:
        whole = read_quantity(repr(last), text[row.end() : row.end() + _FOLLOWING], source.unit)
    except NotWhole:
        return False
    return repr(whole.value) == repr(last)


def _label_of(text: str, match: _Match) -> str:
    """Return a name as it is written, with its unit and the words that lead up to it."""
    return _words_before(text, match.start) + text[match.start : match.number[0]]


def _words_before(text: str, position: int) -> str:
    """Return the text on its line before a position, from the end of any earlier statement."""
    before = text[max(position - _LONGEST_LABEL, text.rfind("\n", 0, position) + 1) : position]
    return re.split(r"[,;|]|=\s*\S+", before)[-1].lstrip()


def _word_before(text: str, position: int) -> str:
    """The word that makes a longer label of the name at `position`; a unit is none."""
    before = text[max(position - 60, text.rfind("\n", 0, position) + 1) : position]
    word = re.search(r"(?<![\d.] )(?<![\w./])([^\W\d][\w./]*) $", before)
    return word[1] if word else ""


def _nearby(source: Source, text: str) -> str:
    """The lines most like what was sought; else the text's end."""
    words = re.findall(r"[^\W\d]{3,}", re.sub(r"\\\w", " ", source.pattern or source.name).lower())
    lines = [line.strip()[:160] for line in text[-200_000:].split("\n") if line.strip()][-2000:]

    def likeness(line: str) -> float:
        found = set(re.findall(r"[^\W\d]{3,}", line.lower()))
        return max((SequenceMatcher(None, a, b).ratio() for a in words for b in found), default=0)

    like = [line for line in dict.fromkeys(lines) if likeness(line) > 0.7][-_SHOWN:]
    heading = " Similar lines:" if like else " It ends:" if lines else " It is empty."
    return heading + "".join(f"\n  {line}" for line in like or lines[-_SHOWN:])
