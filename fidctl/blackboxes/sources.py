"""Read a command's outputs from where the campaign file says they are: labels, patterns, tables."""

import glob
import math
import re
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from fidctl import limits
from fidctl.blackboxes import labels
from fidctl.blackboxes.labels import Found, Source, Unreadable
from fidctl.blackboxes.number_lines import as_text
from fidctl.method.curves import Curve
from fidctl.tables.columns import NoColumn, read_columns

STDOUT, STDERR = "fidctl-stdout.txt", "fidctl-stderr.txt"  # in the call's folder
_SHOWN = 6  # lines or files in a message


@dataclass
class Harvest:
    """What one call's folder holds. `default` is the file of an output that names none."""

    folder: Path
    default: str
    values: dict[int, float] = field(default_factory=dict)  # by position among the outputs
    curves: list[Curve] = field(default_factory=list)
    places: dict[str, str] = field(default_factory=dict)  # by name: where it was found
    doubts: list[str] = field(default_factory=list)
    _texts: dict[str, tuple[str, str]] = field(default_factory=dict)

    def gather(self, sources: Mapping[int, Source]) -> None:
        """A vector's members have one source, and follow each other."""
        for j, source in sources.items():
            if j in self.values:
                continue
            where, text = self._text(source)
            found, against = self._series(source, text, where)
            if source.is_curve:
                self.curves.append(Curve(source.name, tuple(f.value for f in found), against))
                self.values[j] = math.nan
            elif source.size:
                self.values |= enumerate(_vector(source, found, where), j)
            else:
                found = [self._taken(source, found, text, where)]
                self.values[j] = found[0].value
            self.places[source.name] = f"{where}, {labels.line_at(text, found[-1].position)}"

    def _series(
        self, source: Source, text: str, where: str
    ) -> tuple[list[Found], tuple[float, ...] | None]:
        if source.column is None:
            found = labels.find(source, text, where)
            self.doubts += filter(None, [labels.namesake(source, text, where, found)])
            return found, None
        wanted = [source.column, *([] if source.against is None else [source.against])]
        try:
            cells, *against = read_columns(text, wanted)
        except NoColumn as error:
            raise Unreadable(f"gave no {source.name}: {where} {error}") from None
        starts = [0, *(match.end() for match in re.finditer("\n", text))]
        found = [Found(v, starts[n - 1]) for v, n in zip(cells.values, cells.lines, strict=True)]
        return found, tuple(against[0].values) if against else None

    def _taken(self, source: Source, found: list[Found], text: str, where: str) -> Found:
        if source.last and len(found) < source.last:
            self.doubts.append(
                f"{source.name} is taken from {len(found)} values, not the last {source.last}: "
                f"{where} has no more."
            )
        found = found[-(source.last or 0) :]
        take = source.take or ("mean" if source.last else None)
        if take in ("max", "min", "mean"):
            if broken := [f for f in found if not math.isfinite(f.value)]:
                return broken[0]
            if take == "mean":
                return Found(statistics.fmean(f.value for f in found), found[-1].position)
            return {"max": max, "min": min}[take](found, key=lambda f: f.value)
        if take or len({repr(f.value) for f in found}) == 1:
            return found[0 if take == "first" else -1]
        shown = found if len(found) <= _SHOWN else [*found[:3], *found[-3:]]
        lines = dict.fromkeys(labels.line_at(text, f.position) for f in shown)
        raise Unreadable(
            f'gave {len(found)} values for {source.name} in {where}. Set its take to "first", '
            '"last", "max", "min" or '
            f'"mean"{", or give it a narrower pattern" * (source.column is None)}.'
            + "".join(f"\n  {line}" for line in lines)
        )

    def _text(self, source: Source) -> tuple[str, str]:
        """The file's name in messages, and its text."""
        name = source.file or self.default
        if name not in self._texts:
            path = self.folder / name if name == STDOUT else self._located(name, source)
            where = "its standard output" if name == STDOUT else str(path.relative_to(self.folder))
            if path.is_file() and path.stat().st_size > limits.LABELLED_BYTES:
                raise Unreadable(
                    f"wrote over {limits.LABELLED_BYTES:,} bytes in {where}, too much to search"
                )
            self._texts[name] = where, as_text(path.read_bytes()) if path.is_file() else ""
        return self._texts[name]

    def _located(self, name: str, source: Source) -> Path:
        """Of files that differ only in a numbered folder, as time steps do, the highest."""
        if (self.folder / name).is_file():
            return self.folder / name
        matches = [
            m
            for m in glob.glob(name, root_dir=self.folder, recursive=True)
            if (self.folder / m).is_file()
        ]
        if not matches:
            made = ", ".join(sorted(p.name for p in self.folder.iterdir())[:20]) or "nothing"
            raise Unreadable(
                f"wrote no {name}, where {source.name} is sought. Its folder has: {made}"
            )
        numbered = r"(?<![^/])\d[\d.]*(?:e[-+]?\d+)?(?=/)"
        if len({re.sub(numbered, "", match) for match in matches}) > 1:
            raise Unreadable(
                f"wrote {len(matches)} files that match {name}: "
                f"{', '.join(sorted(matches)[:_SHOWN])}. Narrow the file of {source.name} to one."
            )
        return self.folder / max(matches, key=lambda m: list(map(float, re.findall(numbered, m))))


def _vector(source: Source, found: list[Found], where: str) -> list[float]:
    assert source.size
    ends = {"first": found[: source.size], "last": found[-source.size :]}
    if len(found := ends.get(source.take or "", found)) != source.size:
        cure = ' Set its take to "first" or "last".' * (len(found) > source.size)
        raise Unreadable(
            f"gave {len(found)} values for {source.name} in {where}, but its size is "
            f"{source.size}.{cure}"
        )
    return [f.value for f in found]
