"""The grammar of a NOMAD parameter file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from fidctl import limits
from fidctl.errors import InputError
from fidctl.method.problem import NOT_COMPUTED
from fidctl.tables.text import read_text


@dataclass(frozen=True)
class ParameterLine:
    line: int
    name: str
    text: str

    @property
    def words(self) -> list[str]:
        return re.findall(r"[()\[\]]|[^\s()\[\]]+", self.text)


class ParameterFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: list[ParameterLine] = []  # those not yet taken
        pending = ""
        for number, line in enumerate(read_text(path, limits.CAMPAIGN_FILE_BYTES).split("\n"), 1):
            pending = f"{pending} {line.partition('#')[0]}".strip()
            if pending and pending.count("(") <= pending.count(")"):
                name, text = re.split(r"(?=[\s(])|$", pending, maxsplit=1)
                self.entries.append(ParameterLine(number, name.upper(), text.strip()))
                pending = ""
        if pending:
            raise InputError(f'{path}: "{pending[:40]}" opens a parenthesis that is never closed.')

    def take(self, name: str) -> list[ParameterLine]:
        taken = [entry for entry in self.entries if entry.name == name]
        self.entries = [entry for entry in self.entries if entry.name != name]
        return taken

    def error(self, entry: ParameterLine, cause: str) -> InputError:
        return InputError(f"{self.path}, line {entry.line}: {entry.name} {cause}.")

    def vector(
        self, entry: ParameterLine, size: int, bare_index: str | None = None
    ) -> dict[int, str]:
        """Values by position, from `( 1 2 - )`, `* 0`, `2 0.5`, `0-3 0.5` or a file's name."""
        words = entry.words
        if (
            words[1:2] in (["("], ["*"])
            and words[0].isdigit()
            or len(words) == 3 != size
            and (entry.name == "X0" and words[0] != "(")
        ):
            words = words[1:]  # NOMAD 3 numbers its start points
        if len(words) == 2 and words[0] == "*" or len(words) == 1 and words[0].startswith("*"):
            return dict.fromkeys(range(size), words[-1].removeprefix("*"))
        if 0 < len(words) <= 2 and (span := re.fullmatch(r"(\d+)(?:-(\d+))?", words[0])):
            value = words[1] if words[1:] else bare_index
            first, last = int(span[1]), int(span[2] or span[1])
            if value is not None and first <= last < size:
                return dict.fromkeys(range(first, last + 1), value)
            if len(words) != size:
                raise self.error(entry, f"needs a position from 0 to {size - 1} and a value")
        if words and words[0] not in "([" and not _is_value(words[0]):
            file = self.path.parent / entry.text.strip("\"'").replace("\\", "/")
            text = re.sub(r"#.*|[()]", " ", read_text(file, limits.POINTS_FILE_BYTES))
            words = text.split()
            words = words[:size] if len(words) % size == 0 else words
        words = [word for word in words if word not in "()[]"]
        if len(words) != size:
            raise self.error(entry, f"has {len(words)} values, but DIMENSION is {size}")
        return dict(enumerate(words))

    def number(self, entry: ParameterLine, word: str) -> float | None:
        """None for `-`, and for 1e20 and beyond, which mean that there is no value."""
        try:
            value = math.inf if word == "-" else float(re.sub("[dD]", "e", word.rstrip(",")))
        except ValueError:
            raise self.error(entry, f'has "{word}", which is not a number') from None
        if limits.MAGNITUDE < abs(value) < NOT_COMPUTED:
            raise self.error(
                entry,
                (
                    f"has {word}, which is past the limit of {limits.MAGNITUDE:g}. Change the "
                    "unit, or write - for no bound"
                ),
            )
        return value if abs(value) <= limits.MAGNITUDE else None


def _is_value(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?([\d.]+([ed][-+]?\d+)?|inf)|[-rib]", word, re.IGNORECASE))
