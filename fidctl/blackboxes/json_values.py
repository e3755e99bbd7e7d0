"""Find a key's values in the JSON that a simulator's text holds, whatever stands around it."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fidctl.blackboxes.number_lines import NUMBER
from fidctl.blackboxes.places import Found, Source
from fidctl.blackboxes.quantities import NotWhole, Quantity, read_quantity
from fidctl.tables.cells import Kind, kind_of

_OPENING = re.compile(r"""\{\s*"|^\[\s*\{""", re.M)
_NUMBER_AS_TEXT = re.compile(
    rf"\s*({NUMBER.decode()})(\s*[^\d\s.,:/-]\S*(?: 10\S+(?: \S+)?)?)?\s*", re.I
)
_REMARKS = re.compile(r"(?i)[._](?:unit|label|name|title|description|type|format|meta)\w*\.")
_NO_NUMBER = Quantity(math.nan, "")
_STRING = re.compile(r'"(?:[^"\\\n]|\\.)*"')


class _Object(list[tuple[str, Any]]):
    """An object's pairs. A dictionary would keep one value of a key that is given twice."""


@dataclass
class JsonSearch:
    found: list[Found] = field(default_factory=list)
    is_whole: bool = True  # false if something like JSON has the key, but cannot be parsed
    cut_at: int | None = None  # where such a thing begins that never closes


def search(source: Source, text: str, exactly: bool) -> JsonSearch:
    """In each document, a key at the top beats those below it. "a.b" is the key b within a."""
    name = source.name
    decoder, result, done = json.JSONDecoder(object_pairs_hook=_Object), JsonSearch(), 0
    spelled = str if exactly else str.casefold
    path = spelled(f".{name}")
    key = re.compile(re.escape(f'"{name.rpartition(".")[2]}"'), 0 if exactly else re.I)
    for opening in _OPENING.finditer(text):
        if (start := opening.start()) < done:
            continue
        try:
            content, done = decoder.raw_decode(text, start)
            leaves = [(spelled(where), value) for where, value in _leaves(content, "", source.unit)]
        except (ValueError, RecursionError):
            end = _closing(text, start)
            done = end or len(text)
            if key.search(text, start, done):
                result.is_whole = False
                result.cut_at = None if end else start
            continue
        leaves = [leaf for leaf in leaves if not _is_a_remark(*leaf)]
        at_top = [leaf for leaf in leaves if leaf[0] == path]
        chosen = at_top or [leaf for leaf in leaves if leaf[0].endswith(path)]
        values = [value for _, value in chosen]
        places = [match.start() for match in key.finditer(text, start, done)] or [start]
        if len(places) != len(values):
            places = places[:1] * len(values)
        if not all(value is None for value in values):  # a text of that name is no result
            for (keys, quantity), place in zip(chosen, places, strict=True):
                value, unit = quantity or _NO_NUMBER
                result.found.append(Found(value, place, keys, unit, exactly and bool(at_top)))
        elif values and result.found:
            result.found.append(Found(math.nan, places[0]))
    return result


def _is_a_remark(path: str, value: Quantity | None) -> bool:
    """Whether a text is a remark, as a result's unit is.

    Another text beside numbers stands for a case that failed.
    """
    return value is None and bool(_REMARKS.search(path))


def is_within(text: str, position: int) -> bool:
    """Whether the value at this position follows a key in quotes."""
    return bool(re.search(r'"\s*:[\s\[]*$', text[max(position - 20, 0) : position]))


def _closing(text: str, start: int) -> int | None:
    """The end of the bracket that opens here."""
    depth = 0
    for token in re.compile(rf"{_STRING.pattern}|[][{{}}]").finditer(text, start):
        if token[0] in ("[", "{"):
            depth += 1
        elif token[0] in ("]", "}"):
            depth -= 1
            if not depth:
                return token.end()
    return None


def _leaves(content: Any, path: str, unit: str | None) -> Iterator[tuple[str, Quantity | None]]:
    """None stands for a text or a truth value. `unit` is the one that the output states."""
    if isinstance(content, _Object):
        for key, inner in content:
            yield from _leaves(inner, path if key == "value" and path else f"{path}.{key}", unit)
    elif isinstance(content, list):
        for inner in content:
            yield from _leaves(inner, path, unit)
    elif content is None:
        yield path, _NO_NUMBER
    elif isinstance(content, bool):
        yield path, None
    elif not isinstance(content, str):
        # A whole number too large for a float is infinite.
        yield path, Quantity(float(str(content)), "")
    elif number := _NUMBER_AS_TEXT.fullmatch(content):
        try:
            yield path, read_quantity(number[1], number[2] or "", unit)
        except NotWhole:
            yield path, _NO_NUMBER
    else:
        yield path, _NO_NUMBER if kind_of(content) == Kind.BROKEN else None
