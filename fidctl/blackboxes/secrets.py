"""Keep the values of `env`, which may be licence keys, out of the text that fidctl passes on."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

from fidctl.method.calls import Call

MASK = "***"
_SHORTEST = 3  # characters. A shorter value, such as a number of threads, is in every text
_DISTINCTIVE = 6  # characters, from which a value is masked even inside a longer word


@lru_cache(maxsize=64)
def _spellings(values: tuple[str, ...]) -> list[str]:
    """Return each line of each value, also as Python, JSON or an address quotes it."""
    lines = {line.strip() for value in values for line in value.splitlines()}
    spellings = {
        spelling
        for line in lines
        if len(line) >= _SHORTEST
        for spelling in (line, repr(line)[1:-1], json.dumps(line)[1:-1], quote(line, safe=""))
    }
    return sorted(spellings, key=len, reverse=True)


def _without_pieces(line: str, secret: str) -> str:
    """A quoted line may end within a value, and the tail of a stream may begin within one."""
    for start in (match.start() for match in re.finditer(re.escape(secret[:_DISTINCTIVE]), line)):
        if secret.startswith(line[start:]):
            line = line[:start] + MASK
            break
    before, ending, after = line.partition(secret[-_DISTINCTIVE:])
    starts = (match.end() for match in re.finditer(r"^|: ", before)) if ending else ()
    for start in starts:
        if secret.endswith(before[start:] + ending):
            return before[:start] + MASK + after
    return line


class Secrets:
    def __init__(self, values: Iterable[str] = ()) -> None:
        self._spellings = _spellings(tuple(values))

    @property
    def exist(self) -> bool:
        return bool(self._spellings)

    def masked_whole(self, text: str) -> str:
        """Return a text that has not been cut, with each value masked."""
        for secret in (secret for secret in self._spellings if secret in text):
            if len(secret) >= _DISTINCTIVE:
                text = text.replace(secret, MASK)
            else:
                text = re.sub(rf"(?<![\w.]){re.escape(secret)}(?!\.?\w)", MASK, text)
        return text

    def masked(self, text: str) -> str:
        """Return a message with each value masked, and each piece of one where a quote was cut."""
        lines = self.masked_whole(text).split("\n")
        for secret in (secret for secret in self._spellings if len(secret) > _DISTINCTIVE):
            lines = [_without_pieces(line, secret) for line in lines]
        return "\n".join(lines)

    def masked_call(self, call: Call) -> Call:
        """Return the call with every text that it quotes masked."""
        if not self.exist:
            return call
        masked, trace = self.masked, call.trace
        trace = replace(
            trace,
            warning=trace.warning and masked(trace.warning),
            places={name: masked(place) for name, place in trace.places.items()},
            matches=tuple(replace(m, place=m.place and masked(m.place)) for m in trace.matches),
            messages=tuple(
                replace(m, source=masked(m.source), line=masked(m.line)) for m in trace.messages
            ),
        )
        return replace(call, error=call.error and masked(call.error), trace=trace)

    def mask_file(self, path: Path) -> None:
        """Mask the secrets in a log of a program's output, if there is such a file."""
        with suppress(FileNotFoundError):
            text = path.read_bytes().decode(errors="surrogateescape")
            path.write_bytes(self.masked_whole(text).encode(errors="surrogateescape"))
