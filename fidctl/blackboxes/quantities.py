"""Read a number in running text whole, or not at all.

Grouped thousands, a written power of ten and a scale suffix are parts of a number. A unit is none,
but it is noted, since the same digits mean something else under another.
"""

import math
import re
from decimal import Decimal
from typing import NamedTuple

from fidctl.decks.numerals import parse_numbers
from fidctl.tables.units import has_a_prefix, unit_at

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_GROUP_MARKS = "'\u2019_\u2009\u202f"
_GROUPS = re.compile(rf"(?:[{_GROUP_MARKS}]\d{{3}})+(?:\.\d+)?(?!\d)")
_EXPONENT = r"(?:[ \t]*(?:\^|\*\*)[ \t]*[({]?([-+]?\d{1,3})[)}]?|([⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]{1,3}))"
_RAISED = re.compile(_EXPONENT)
_TIMES_TEN = re.compile(rf"[ \t]*(?:[xX*×·⋅]|\\times|\\cdot)[ \t]*10{_EXPONENT}")
_SPACED_EXPONENT = re.compile(r"(?: [eE] ?|[eE] )([-+]?\d{1,3})(?![\w.])")  # as XFOIL's 1.0 e 6
_NUMERAL = re.compile(r"(?i) (thousand|million|billion)\b")
_NUMERALS = {"thousand": 3, "million": 6, "billion": 9}
_SUFFIX = re.compile(
    r"((?i:meg)|[afFpPnuUµμmMkKgGtTxX])(?![^\W\d]|[/·²³^])| ((?i:meg)|[fpnuµμk]) *$", re.M
)
_SCALES = {
    "f": -15,
    "p": -12,
    "P": -12,
    "n": -9,
    "u": -6,
    "U": -6,
    "µ": -6,
    "μ": -6,
    "k": 3,
    "meg": 6,
}
# These are units too, or other programs than SPICE give them another meaning.
_SCALES_IN_DOUBT = {
    "a": -18,
    "F": -15,
    "m": -3,
    "K": 3,
    "x": 6,
    "X": 6,
    "g": 9,
    "G": 9,
    "t": 12,
    "T": 12,
}
_GOES_ON = re.compile(
    rf"[.,:/{_GROUP_MARKS}]?\d|[eEdD][-+]?\d|[eE][-+]|\.?\#|\*{{2}}|\^|-(?!\S)|[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]"
    r"|[ \t]*[xX*×·][ \t]*10(?![\d.])|[ \t]*[-+][ \t]*[\d.]+(?:[eE][-+]?\d+)?[ij]\b"
)
_SMALL_WHOLE = re.compile(r"[-+]?[1-9]\d{0,2}")


class NotWhole(ValueError):
    """What follows the digits may be a part of the number. Any message is the cure."""


class Quantity(NamedTuple):
    value: float
    unit: str


def read_quantity(digits: str, after: str, stated_unit: str | None = None) -> Quantity:
    """`after` is the text that follows the digits. `stated_unit` is the output's own."""
    if _SMALL_WHOLE.fullmatch(digits):
        if re.match(r" \d{3}(?!\d)", after):
            raise NotWhole("Print it without grouping, or give it a pattern that shows its end.")
        if groups := _GROUPS.match(after):
            digits += re.sub(f"[{_GROUP_MARKS}]", "", groups[0])
            after = after[groups.end() :]
    value = parse_numbers(digits.encode())[0]
    if not math.isfinite(value):
        return Quantity(value, "")
    if digits.lstrip("+-") == "10" and (raised := _RAISED.match(after)):
        value, (power, after) = value / 10, _power(raised, after)
    elif written := _TIMES_TEN.match(after) or _SPACED_EXPONENT.match(after):
        power, after = _power(written, after)
    elif numeral := _NUMERAL.match(after):
        power, after = _NUMERALS[numeral[1].lower()], after[numeral.end() :]
    elif (suffix := _SUFFIX.match(after)) and suffix[0].strip() != stated_unit:
        power, after = _scale(suffix[0].strip(), stated_unit), after[suffix.end() :]
    else:
        power = 0
    if _GOES_ON.match(after):
        raise NotWhole
    return Quantity(float(Decimal(repr(value)).scaleb(power)), unit_at(after))


def _power(match: re.Match[str], after: str) -> tuple[int, str]:
    exponent = next(filter(None, match.groups()))
    return int(exponent.translate(_SUPERSCRIPTS)), after[match.end() :]


def _scale(suffix: str, stated_unit: str | None) -> int:
    """Return the power of ten that a suffix stands for."""
    suffix = suffix.lower() if len(suffix) > 1 else suffix
    if stated_unit and has_a_prefix(stated_unit):
        raise NotWhole(
            f'Its suffix "{suffix}" scales it to a plain unit, but the output\'s unit is '
            f'"{stated_unit}". State the unit and the limits without a prefix.'
        )
    if suffix in _SCALES:
        return _SCALES[suffix]
    if stated_unit and suffix in _SCALES_IN_DOUBT:
        return _SCALES_IN_DOUBT[suffix]
    cure = 'state the true unit, such as "V"' if suffix in _SCALES_IN_DOUBT else "print it in full"
    raise NotWhole(f'If "{suffix}" is its unit, set unit = "{suffix}". If it is a scale, {cure}.')
