"""Find the lines of numbers in what a simulator prints, in bounded memory."""

import re
from collections import deque
from dataclasses import dataclass

from fidctl import limits
from fidctl.decks.numerals import parse_numbers
from fidctl.tables.text import decode

_DECIMAL = rb"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[edqEDQ][-+]?\d++|(?<=\d)[-+]\d{3}(?![\d.]))?"
_SPECIAL = (
    rb"(?i:[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|1\.\#\w+)(?![a-z]))|\*{3,}+"  # stars: overflow
)
NUMBER = rb"(?:%b|%b)" % (_SPECIAL, _DECIMAL)
_LINE = re.compile(rb"^[ \t]*+%b(?:[ \t,;]++%b)*+[ \t,;]*+$" % (NUMBER, NUMBER), re.M)
_NOISE = re.compile(rb"\x1b\[[0-9;]*m|\xef\xbb\xbf|\xff\xfe")  # colours and byte-order marks
_ONE_NEWLINE = bytes.maketrans(b"\r", b"\n")
_ALARM = re.compile(
    rb"^.*(?:\b(?:error|fatal)\b(?! *(?:[a-z]+ *)?[:=]? *[-+.\d])|diverg(?:ed|ing|ence detected)"
    rb"|\bfail(?:ed|ure)\b|\babort|not converge|no convergence|unconverged).*$",
    re.I | re.M,
)
_ALL_CLEAR = re.compile(rb"\b(?:0|no|without) +(?:error|fail)|[:=] *(?:0|none|false)\s*$", re.I)
_SUFFIXED = re.compile(rb"%b(?:(?i:meg)|[fpnumkKMG]|[x*]10\S+)?[,;]?" % NUMBER)
_TAIL_BYTES = 2000


def as_text(data: bytes) -> str:
    """Return a piece of a program's output as plain text. It may begin within a character."""
    data = _NOISE.sub(b"", data.replace(b"\0", b"").replace(b"\r\n", b"\n").translate(_ONE_NEWLINE))
    return decode(data).replace("\u2212", "-").replace("\xa0", " ")


def alarm(text: bytes) -> str | None:
    """A line that says that something went wrong."""
    found = (line for line in _ALARM.findall(text) if not _ALL_CLEAR.search(line))
    return next((line.decode(errors="replace").strip()[:200] for line in found), None)


def _damaged_line(text: bytes, count: int) -> str | None:
    """Return a line of so many numbers, one of which has a suffix, as in "12.5 1.05n"."""
    for line in text.split(b"\n"):
        words = line.split()
        if len(words) == count and all(_SUFFIXED.fullmatch(word) for word in words):
            return line.decode(errors="replace").strip()[:200]
    return None


@dataclass(frozen=True)
class NumberLine:
    values: list[float]
    lines: int  # of numbers, in all
    doubt: str | None = None  # why these may not be the result, with the lines
    refused: bool = False  # the doubt is grave enough to fail the call


class LineFinder:
    """Takes output in chunks of any size and encoding; gives back the lines of numbers."""

    def __init__(self) -> None:
        self._partial = b""
        self._block: deque[bytes] = deque(
            maxlen=limits.OUTPUTS + 1
        )  # the last, with no text between
        self._after = b""  # the text since
        self._count = 0
        self.size = 0

    def feed(self, chunk: bytes) -> list[bytes]:
        self.size += len(chunk)
        text = self._partial + chunk.translate(_ONE_NEWLINE, b"\0")  # without NULs, UTF-16 reads
        whole, _, self._partial = text.rpartition(b"\n")
        if len(self._partial) > limits.LINE_BYTES:
            self._partial = b"too long "
        whole, lines, done = _NOISE.sub(b"", whole), [], 0
        for match in _LINE.finditer(whole):
            if match[0].strip(b"* \t"):  # a row of stars is a banner
                if self._after.strip() or whole[done : match.start()].strip():
                    self._block.clear()
                self._block.append(match[0])
                lines.append(match[0])
                self._after, done = b"", match.end()
        self._count += len(lines)
        if rest := whole[done:].strip():
            self._after = (self._after + b"\n" + rest)[-_TAIL_BYTES:]
        return lines

    def finish(self) -> list[bytes]:
        return self.feed(b"\n")

    def answer(self, count: int, errors: bytes, may_count: bool) -> NumberLine | None:
        """The last line of numbers, or `count` lines of one number each.

        `errors` is the end of standard error. With `may_count`, the first output may be a counter.
        """
        if not self._block:
            return None
        rows = [parse_numbers(line) for line in self._block]
        singles = next((k for k, row in enumerate(reversed(rows)) if len(row) > 1), len(rows))
        values = [row[0] for row in rows[-count:]] if singles == count else rows[-1]
        firsts = [line.split()[0].rstrip(b",;") for line in self._block][-2:]
        whole = len(firsts) == 2 and all(word.isdigit() for word in firsts) and len(values) > 1
        counts = whole and singles == 0 and not may_count and int(firsts[0]) + 1 == int(firsts[1])
        if damaged := _damaged_line(self._after, len(values)):
            doubt = f"a later line has numbers that cannot be read whole:\n  {damaged}"
            return NumberLine(values, self._count, doubt, refused=True)
        said = alarm(self._after) or (alarm(errors) if counts else None)
        if not (counts or said):
            return NumberLine(values, self._count)
        quoted = [line.decode().strip()[:200] for line in list(self._block)[-3:]]
        cause = "a message of failure follows it" if said else "it continues a numbered table"
        doubt = f"its last line of numbers may not be the result, since {cause}:"
        lines = "".join(f"\n  {line}" for line in (*quoted, *filter(None, [said])))
        return NumberLine(
            values, self._count, doubt + lines, bool(said) and self._count > max(singles, 1)
        )
