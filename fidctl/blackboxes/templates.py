"""Fill an input deck. Only `{{ ... }}` is special; every other byte passes unchanged."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
from jinja2 import meta
from jinja2.sandbox import ImmutableSandboxedEnvironment

from fidctl.errors import suggestion
from fidctl.method.expressions import BY_NAME, CONSTANTS, FUNCTIONS, power

# Braces inside are the deck's own, as in {{1, 2}, {3, 4}}, unless they are in quotes.
_PLACEHOLDER = re.compile(rb"""\{\{(?!\{)((?:"[^"\n]*"|'[^'\n]*'|[^{}"'\n])*)\}\}""")
_FORMAT = re.compile(r"(.+?)\s*:([-+ <>^=#0]*(\d*)(?:\.\d+)?[deEfFgGs]?)\s*$", re.S)


class _Sandbox(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset(["**"])


_JINJA = _Sandbox(undefined=jinja2.StrictUndefined)
_JINJA.binop_table["**"] = power


class Unfit(ValueError):
    """A value cannot be written where the deck wants it."""


@dataclass(frozen=True)
class _Field:
    start: int
    end: int
    text: str
    expression: str
    format: str | None
    width: int


@cache
def _fields(deck: bytes) -> list[_Field]:
    found = []
    for match in _PLACEHOLDER.finditer(deck):
        text = match[1].decode(errors="replace").replace("\xa0", " ").strip()
        if re.search(r"[^\W\d]", re.sub(r"\d[eEdD][-+]?\d", "", text)):  # else a list of numbers
            parts = _FORMAT.fullmatch(text)
            how = (parts[1], parts[2], int(parts[3] or 0)) if parts else (text, None, 0)
            found.append(_Field(*match.span(), text, *how))
    return found


@cache
def _compiled(expression: str) -> Any:
    return _JINJA.compile_expression(expression, undefined_to_none=False)


def _used(expression: str, known: Mapping[str, Any]) -> set[str]:
    if expression in known:
        return {expression}
    names = meta.find_undeclared_variables(_JINJA.parse("{{ " + expression + " }}"))
    quoted = re.findall(rf"""\b{BY_NAME}\(\s*["'](.+?)["']\s*\)""", expression)
    return {
        *(n for n in names if n in known or n not in (*FUNCTIONS, *CONSTANTS, BY_NAME)),
        *quoted,
    }


def names_used(deck: bytes, known: Mapping[str, Any]) -> set[str]:
    return {name for field in _fields(deck) for name in _used(field.expression, known)}


def placeholders(deck: bytes) -> list[str]:
    """The names in a deck, in order, for a campaign file that has yet to be written."""
    names = (sorted(_used(field.expression, {})) for field in _fields(deck))
    return list(dict.fromkeys(name for group in names for name in group))


def rounds(deck: bytes) -> bool:
    """Whether two values might be written alike."""
    return any(field.format or not field.expression.isidentifier() for field in _fields(deck))


def faults(deck: bytes, example: Mapping[str, Any]) -> Iterator[str]:
    """`example` has a value for every name."""
    if deck.startswith((b"\xff\xfe", b"\xfe\xff")):
        yield "it is UTF-16, in which no placeholder can be found. Save it as UTF-8."
    for field in _fields(deck):
        line = deck.count(b"\n", 0, field.start) + 1
        place = f"line {line}: {{{{ {field.text} }}}}"
        try:
            if unknown := sorted(_used(field.expression, example) - example.keys()):
                yield (
                    f'{place} has the unknown name "{unknown[0]}". '
                    f"{suggestion(unknown[0], example)}"
                )
            else:
                _text(field, example)
        except (RecursionError, MemoryError):
            yield f"{place[:80]} is nested too deeply. Simplify it."
        except (Unfit, jinja2.TemplateError) as error:
            yield f"{place}: {str(error).removeprefix('{{ ' + field.text + ' }}: ')}."


def _text(field: _Field, values: Mapping[str, Any]) -> str:
    try:
        value = values.get(field.expression)
        if value is None:
            scope = {**FUNCTIONS, **CONSTANTS, BY_NAME: values.__getitem__, **values}
            value = _compiled(field.expression)(scope)
        if isinstance(value, jinja2.Undefined):
            str(value)  # raises, with the reason
        if not isinstance(value, str | int | float):
            raise TypeError("it gives neither a number nor text")
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError("it is not finite")
        if field.format and field.format.endswith("d") and value == int(value):
            value = int(value)
        text = format(value, field.format or "")
    except Exception as error:
        raise Unfit(f"{{{{ {field.text} }}}}: {error}") from None
    if 0 < field.width < len(text):  # it would shift the fields after it
        raise Unfit(f'{{{{ {field.text} }}}}: "{text}" is wider than its {field.width} columns')
    return text


def fill(deck: bytes, values: Mapping[str, Any]) -> bytes:
    pieces, done = [], 0
    for field in _fields(deck):
        pieces += [deck[done : field.start], _text(field, values).encode()]
        done = field.end
    return b"".join([*pieces, deck[done:]])
