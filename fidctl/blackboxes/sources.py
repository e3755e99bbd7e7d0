"""Read a command's outputs from where the campaign file says they are: labels, patterns, tables."""

import math
import re
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from fidctl import limits
from fidctl.blackboxes import labels, result_files
from fidctl.blackboxes.number_lines import as_text
from fidctl.blackboxes.places import OF_ALL, Found, Source, Unreadable, line_at
from fidctl.method.calls import Matches
from fidctl.method.curves import Curve
from fidctl.method.problem import NOT_COMPUTED
from fidctl.tables.bodies import quoted
from fidctl.tables.columns import Cells, NoColumn, read_columns

STDOUT, STDERR = "fidctl-stdout.txt", "fidctl-stderr.txt"  # in the call's folder
_SHOWN = 6  # lines in a message


@dataclass
class Harvest:
    """What one call's folder holds. `default` is the file of an output that names none."""

    folder: Path
    default: str
    values: dict[int, float] = field(default_factory=dict)  # by position among the outputs
    curves: list[Curve] = field(default_factory=list)
    places: dict[str, str] = field(default_factory=dict)  # by name: where it was found
    matches: list[Matches] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)  # the lines where an output is no number
    _texts: dict[str, tuple[str, str]] = field(default_factory=dict)

    def gather(self, sources: Mapping[int, Source]) -> None:
        """A vector's members have one source, and follow each other."""
        for j, source in sources.items():
            if j in self.values:
                continue
            where, text = self._text(source)
            if source.column is None:
                found = self._labelled(source, text, where)
            else:
                found = self._tabled(source, text, where)
            if source.is_curve:
                self.values[j] = math.nan
            elif source.size:
                found = _vector(source, found, where)
                self.values |= enumerate((one.value for one in found), j)
            else:
                found = [self._taken(source, found, text, where)]
                self.values[j] = found[0].value
            self.places[source.name] = f"{where}, {line_at(text, found[-1].position)}"
            if gap := next((one for one in found if not math.isfinite(one.value)), None):
                self.gaps.append(f"{source.name} is in {where}, {line_at(text, gap.position)}")

    def _labelled(self, source: Source, text: str, where: str) -> list[Found]:
        found = labels.find(source, text, where)
        self.doubts += filter(None, [labels.namesake(source, text, where, found)])
        self._count(source, len(found), labels.has_a_label(text, found))
        if source.is_curve:
            self.curves.append(Curve(source.name, tuple(one.value for one in found)))
        return found

    def _tabled(self, source: Source, text: str, where: str) -> list[Found]:
        try:
            cells, curve = read_table(source, text)
        except NoColumn as error:
            raise Unreadable(f"gave no {source.name}: {where} {error}") from None
        self._count(source, len(cells.values), cells.lists_cases)
        if source.is_curve:
            self.curves.append(curve)
        starts = [0, *(match.end() for match in re.finditer("\n", text))]
        return [Found(v, starts[n - 1]) for v, n in zip(cells.values, cells.lines, strict=True)]

    def _count(self, source: Source, count: int, are_cases: bool) -> None:
        self.matches.append(Matches(source.name, count, are_cases))

    def _taken(self, source: Source, found: list[Found], text: str, where: str) -> Found:
        if source.last and len(found) < source.last:
            self.doubts.append(
                f"{source.name} is taken from {len(found)} values, not the last {source.last}: "
                f"{where} has no more."
            )
        found = found[-(source.last or 0) :]
        take = source.take or ("mean" if source.last else None)
        if take in ("first", "last"):
            return found[0 if take == "first" else -1]
        if broken := [one for one in found if not -math.inf < one.value < NOT_COMPUTED]:
            return broken[0]
        if take == "mean":
            return Found(statistics.fmean(one.value for one in found), found[-1].position)
        if take in OF_ALL:
            return (max if take == "max" else min)(found, key=lambda one: one.value)
        if len({one.value for one in found}) == 1:
            return found[-1]
        shown = found if len(found) <= _SHOWN else [*found[:3], *found[-3:]]
        lines = dict.fromkeys(line_at(text, one.position) for one in shown)
        narrower = "" if source.column else ", or give it a narrower pattern"
        raise Unreadable(
            f'gave {len(found)} values for {source.name} in {where}. Set its take to "first", '
            f'"last", "max", "min" or "mean"{narrower}.' + "".join(f"\n  {line}" for line in lines)
        )

    def _text(self, source: Source) -> tuple[str, str]:
        """The file's name in messages, and its text."""
        name = source.file or self.default
        if name not in self._texts:
            where, path = "its standard output", self.folder / name
            if name != STDOUT:
                where, doubt = result_files.locate(self.folder, name, source.name)
                path = self.folder / where
                self.doubts += filter(None, [doubt])
            if path.is_file() and path.stat().st_size > limits.LABELLED_BYTES:
                raise Unreadable(
                    f"wrote over {limits.LABELLED_BYTES:,} bytes in {where}, too much to search"
                )
            self._texts[name] = where, as_text(path.read_bytes()) if path.is_file() else ""
        return self._texts[name]


def read_table(source: Source, text: str) -> tuple[Cells, Curve]:
    """An output's column, and the same as a curve."""
    wanted = {
        "values": source.column or source.name,
        "against": source.against,
        "imaginary": source.imaginary,
    }
    columns = {role: column for role, column in wanted.items() if column is not None}
    read = dict(zip(columns, read_columns(text, [*columns.values()], source.table), strict=True))
    cells = read["values"]
    imaginary = read["imaginary"].values if source.imaginary else cells.imaginary
    if not source.is_curve and any(imaginary or ()):
        line = quoted(text.split("\n"), cells.lines[-1] - 1)
        raise NoColumn(f"has complex numbers, which only a fit can take, as in {line}")
    if cells.summary and not (source.take == "first" or source.take == "last" and cells.has_names):
        line = quoted(text.split("\n"), cells.summary - 1)
        raise NoColumn(f"has a total or a mean among its rows, in {line}\nGive it a pattern")
    against = tuple(read["against"].values) if source.against else None
    parts = None if imaginary is None else tuple(imaginary)
    return cells, Curve(source.name, tuple(cells.values), against, parts)


def _vector(source: Source, found: list[Found], where: str) -> list[Found]:
    assert source.size
    ends = {"first": found[: source.size], "last": found[-source.size :]}
    if len(found := ends.get(source.take or "", found)) != source.size:
        cure = ' Set its take to "first" or "last".' if len(found) > source.size else ""
        raise Unreadable(
            f"gave {len(found)} values for {source.name} in {where}, but its size is "
            f"{source.size}.{cure}"
        )
    return found
