"""Find the lines of numbers in what a simulator prints, in bounded memory."""

import math
import re

from fidctl import limits

_DECIMAL = rb"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[edq][-+]?\d++|(?<=\d)[-+]\d{3}(?![\d.]))?"
_SPECIAL = rb"[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|1\.\#\w+)|\*{3,}+"  # stars: Fortran overflow
_NUMBER = rb"(?:%b|%b)" % (_SPECIAL, _DECIMAL)
_LINE = re.compile(rb"^[ \t]*+%b(?:[ \t,;]++%b)*+[ \t,;]*+$" % (_NUMBER, _NUMBER), re.I | re.M)
_NOISE = re.compile(rb"\x1b\[[0-9;]*m|\xef\xbb\xbf|\xff\xfe")  # colours and byte-order marks
_ONE_NEWLINE = bytes.maketrans(b"\r", b"\n")


def _number(word: bytes) -> float:
    word = re.sub(rb"[dq]|(?<=\d)(?=[-+])", b"e", word.lower())  # 1.0D+03, 1.0+100
    try:
        return float(word)
    except ValueError:
        return math.nan


def parse_numbers(line: bytes) -> list[float]:
    return [_number(word) for word in re.findall(rb"[^ \t,;]+", line)]


class LineFinder:
    """Takes output in chunks of any size and encoding; gives back the lines of numbers."""

    def __init__(self) -> None:
        self._partial = b""
        self.size = 0

    def feed(self, chunk: bytes) -> list[bytes]:
        self.size += len(chunk)
        text = self._partial + chunk.translate(_ONE_NEWLINE, b"\0")  # without NULs, UTF-16 reads
        whole, _, self._partial = text.rpartition(b"\n")
        if len(self._partial) > limits.LINE_BYTES:
            self._partial = b"too long "
        lines = _LINE.findall(_NOISE.sub(b"", whole))
        return [line for line in lines if line.strip(b"* \t")]  # a row of stars is a banner

    def finish(self) -> list[bytes]:
        return self.feed(b"\n")
