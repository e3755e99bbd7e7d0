"""Find an output in a simulator's text: by a pattern, by its name, or in JSON."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import Any, Literal

from fidctl.blackboxes.number_lines import NUMBER, parse_numbers

Take = Literal["first", "last", "max", "min", "mean"]

_NUMBER = rf"(?:{NUMBER.decode()}|failed\b)"
_UNIT = r"(?:[ \t]*(?:\[[^\]\n]*\]|\([^)\n]*\)))?"  # as in: mass [kg] = 3
_SHOWN = 6  # lines in a message


@dataclass(frozen=True)
class Source:
    """Where an output is. Without a pattern, it is found by its name."""

    name: str
    pattern: str | None = None
    file: str | None = None
    take: Take | None = None
    column: str | int | None = None  # of a table
    last: int | None = None  # only so many values count
    size: int | None = None  # of a vector
    is_curve: bool = False
    against: str | int | None = None  # the column that a curve runs against

    @property
    def is_series(self) -> bool:
        return bool(self.size or self.is_curve or self.last)


@dataclass(frozen=True)
class Found:
    value: float
    position: int  # in the text


class Unreadable(ValueError):
    """It names what was sought, and quotes the text."""


def line_at(text: str, position: int) -> str:
    start, end = text.rfind("\n", 0, position) + 1, text.find("\n", position)
    number = text.count("\n", 0, position) + 1
    return f"line {number}: {text[start : end if end >= 0 else None].strip()[:160]}"


def find(source: Source, text: str, where: str) -> list[Found]:
    """Every value, in order. `where` names the text in messages."""
    matches = _by_pattern(source, text, where) if source.pattern else _by_name(source, text, where)
    if not matches:
        sought = f"the pattern {source.pattern}" if source.pattern else f'"{source.name} = number"'
        raise Unreadable(
            f"gave no {source.name}: {sought} is not in {where}.{_nearby(source, text)}"
        )
    return matches


def namesake(source: Source, text: str, where: str, found: list[Found]) -> str | None:
    """A warning, if a label that differs only in letter case has another value."""
    with suppress(Unreadable):
        others = [] if source.pattern else _by_name(source, text, where, exactly=False)
        if other := next(
            (o for o in others if repr(o.value) not in {repr(f.value) for f in found}), None
        ):
            return (
                f"{source.name} is read from the first of these lines in {where}, but the second, "
                "whose label differs only in letter case, disagrees. If that one is meant, "
                "name the "
                "output as it does; else give the output a pattern."
                f"\n  {line_at(text, found[-1].position)}\n  {line_at(text, other.position)}"
            )
    return None


def _value(source: Source, text: str, start: int, end: int, where: str) -> Found:
    """The number that a match opens with. A unit may follow it."""
    word = text[start:end].lstrip()
    number = re.match(_NUMBER, word, re.I)
    stop = end - len(word) + (number.end() if number else 0)
    after, cut = text[stop : stop + 3], stop == end
    # 12,5 and 1,200 have no one reading, and a pattern such as [\d.]+ cuts 1.5e3 short.
    grouped = re.match(r",\d", after) and not (source.pattern and cut and "." in word)
    grouped = grouped and not (source.pattern and cut and "," in source.pattern)
    if not number or grouped or re.match(r"[.]?\d|[eEdD][-+]?\d", after):
        raise Unreadable(
            f"gave a {source.name} that is not a plain number, in {where}, {line_at(text, start)}"
        )
    return Found(parse_numbers(number[0].encode())[0], start)


def _by_pattern(source: Source, text: str, where: str) -> list[Found]:
    pattern = re.compile(source.pattern or "", re.M)
    spans = [match.span(min(pattern.groups, 1)) for match in pattern.finditer(text)]
    if not source.is_series:
        spans = {"first": spans[:1], "last": spans[-1:]}.get(source.take or "", spans)
    return [_value(source, text, *span, where) for span in spans if span[0] >= 0]


def _by_name(source: Source, text: str, where: str, exactly: bool = True) -> list[Found]:
    """A name that is a whole label counts before one that ends a longer label ("yield stress")."""
    if found := list(_in_json(source.name, text)):
        return found
    name = r"[ \t]+".join(map(re.escape, source.name.split()))
    gap = r"[ \t\[(]*" if source.size else r"[ \t]*"
    labelled = rf"""(?<![\w./-])["']?{name}["']?{_UNIT}[ \t.]*[=:]{gap}(?P<number>{_NUMBER})"""
    leading = rf"^[ \t]*(?P<number>{_NUMBER})[ \t]+{name}[ \t]*$"
    for flags in (re.M, re.M | re.I)[not exactly :]:
        matches = [*re.finditer(labelled, text, flags), *re.finditer(leading, text, flags)]
        longer = {m: _word_before(text, m.start()) for m in matches}
        whole = [m for m in matches if not longer[m]]
        if not whole and not flags & re.I:  # the exact letter case is only tried first
            continue
        if not whole and len(set(longer.values())) > 1:
            lines = "".join(f"\n  {line_at(text, m.start())}" for m in matches[:_SHOWN])
            raise Unreadable(
                f"gave several labels that end in {source.name}. Give it a pattern.{lines}"
            )
        spans = sorted(m.span("number") for m in whole or matches)
        if source.size or source.is_curve:  # one label may stand before many numbers
            rows = (
                re.compile(rf"{_NUMBER}(?:[ \t,;]+{_NUMBER})*").match(text, s) for s, _ in spans
            )
            return [
                Found(v, row.start()) for row in rows if row for v in parse_numbers(row[0].encode())
            ]
        return [_value(source, text, *span, where) for span in spans]
    return []


def _word_before(text: str, position: int) -> str:
    """The word that makes a longer label of the name at `position`; a unit is none."""
    before = text[max(position - 60, text.rfind("\n", 0, position) + 1) : position]
    word = re.search(r"(?<![\d.] )(?<![\w./])([^\W\d][\w./]*) $", before)
    return word[1] if word else ""


def _in_json(name: str, text: str) -> Iterator[Found]:
    decoder, done = json.JSONDecoder(), 0
    for opening in re.finditer(r"""\{\s*"|^\[\s*\{""", text, re.M):
        if opening.start() >= done:
            with suppress(ValueError, RecursionError):
                content, done = decoder.raw_decode(text, opening.start())
                leaves = [(path.casefold(), value) for path, value in _leaves(content, "")]
                exact = [value for path, value in leaves if path == f".{name.casefold()}"]
                nested = [value for path, value in leaves if path.endswith(f".{name.casefold()}")]
                place = max(
                    text.find(f'"{name.rpartition(".")[2]}"', opening.start(), done),
                    opening.start(),
                )
                yield from (Found(value, place) for value in exact or nested)


def _leaves(content: Any, path: str) -> Iterator[tuple[str, float]]:
    if isinstance(content, dict):
        for key, inner in content.items():
            yield from _leaves(inner, path if key == "value" and path else f"{path}.{key}")
    elif isinstance(content, list):
        for inner in content:
            yield from _leaves(inner, path)
    elif content is None:
        yield path, math.nan
    elif isinstance(content, str):
        if number := re.fullmatch(rf"\s*({_NUMBER})(\s+\D\S*)?\s*", content, re.I):
            yield path, parse_numbers(number[1].encode())[0]
    elif not isinstance(content, bool):
        yield path, float(content)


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
