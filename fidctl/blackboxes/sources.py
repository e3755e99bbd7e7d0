"""Read a command's outputs from where the campaign file says they are: labels, patterns, tables."""

import glob
import math
import re
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from fidctl import limits
from fidctl.blackboxes import file_copies, labels, result_files
from fidctl.blackboxes.number_lines import as_text
from fidctl.blackboxes.places import OF_ALL, Found, Source, Unreadable, line_at
from fidctl.blackboxes.wording import Wording
from fidctl.method.curves import Curve
from fidctl.method.problem import is_computed
from fidctl.method.signs import Matches
from fidctl.tables.bodies import quoted
from fidctl.tables.clocks import Clock, clock_in_a_log
from fidctl.tables.columns import Cells, NoColumn, read_columns

STDOUT, STDERR = "fidctl-stdout.txt", "fidctl-stderr.txt"  # in the call's folder
OWN_OUTPUT = "its standard output"  # as a message names that
_SHOWN = 6  # lines in a message
_LONE_NUMBER = re.compile(r"(?<![^\W_])[-+]?\d[-+.:/\deE]*")  # such as a time in a title


@dataclass(frozen=True)
class _Reading:
    """What one file holds of an output."""

    where: str  # the file's name in messages
    text: str
    found: list[Found]
    are_cases: bool
    clock: Clock | None
    curve: Curve
    heading: str | None = None  # of its column, if it is in a table


class _Value(NamedTuple):
    found: Found
    reading: _Reading

    @property
    def line(self) -> str:
        return f"{self.reading.where}, {line_at(self.reading.text, self.found.position)}"


@dataclass
class CallFiles:
    """What one call's folder holds. `default` is the file of an output that names none."""

    folder: Path
    default: str
    wording: Wording = field(default_factory=Wording)
    is_cheap: bool = False  # the call is at a cheap fidelity, whose history may well be short
    values: dict[int, float] = field(default_factory=dict)  # by position among the outputs
    curves: list[Curve] = field(default_factory=list)
    places: dict[str, str] = field(default_factory=dict)  # by name: where it was found
    matches: list[Matches] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)  # the lines where an output is no number
    texts: dict[str, str] = field(default_factory=dict)  # of the files that have been read

    def gather(self, sources: Mapping[int, Source]) -> None:
        """A vector's members have one source, and follow each other."""
        for j, source in sources.items():
            if j in self.values:
                continue
            readings, matches = self._read_files(source)
            used = self._used(source, [_Value(f, r) for r in readings for f in r.found])
            self.matches.append(self._placed(source, matches, used))
            if source.is_curve:
                self.values[j] = math.nan
                self.curves.append(_joined([reading.curve for reading in readings]))
            elif source.size:
                self.values |= enumerate((one.found.value for one in used), j)
            else:
                used = [_taken(source, used)]
                self.values[j] = used[0].found.value
            self.places[source.name] = used[-1].line
            if gap := next((one for one in used if not math.isfinite(one.found.value)), None):
                self.gaps.append(f"{source.name} is in {gap.line}")

    def _read_files(self, source: Source) -> tuple[list[_Reading], Matches]:
        """Read every file that has a say, in their order, and count what they hold."""
        name = source.file or self.default
        if name == STDOUT:
            located = result_files.Located([STDOUT], False, [])
        else:
            located = result_files.locate(self.folder, name, source)
        self.doubts += (doubt for doubt in located.doubts if doubt not in self.doubts)
        readings = [last := self._read(source, located.names[-1])]
        # Each of OpenFOAM's times has a later state of one thing, unless it continues a history.
        is_a_state = located.are_times and last.clock is None
        for earlier in reversed(located.names[:-1]):
            if is_a_state or _has_enough(source, readings):
                break
            readings.insert(0, self._read(source, earlier))
        count, are_cases = sum(len(reading.found) for reading in readings), last.are_cases
        clocks = [reading.clock for reading in readings if reading.clock]
        clock, numbers = last.clock, result_files.folder_numbers(located.names[-1])
        if glob.has_magic(name) and source.needs_all and not located.are_times:
            clock = min(clocks, key=lambda one: one.reach, default=None)
            if not (are_cases or isinstance(source.count, int)):
                count, are_cases = len(readings), True
        elif glob.has_magic(name) and numbers and clock is None:
            clock = Clock("time" if located.are_times else "folder", numbers[-1], 0.0)
        matches = Matches(source.name, count, are_cases)
        if clock and not source.is_curve:  # a fit says for itself how far its curve must run
            matches = replace(matches, clock=clock.name, reach=clock.reach, step=clock.step)
        return readings, matches

    def _read(self, source: Source, name: str) -> _Reading:
        where, text = OWN_OUTPUT if name == STDOUT else name, self._text(name)
        if source.column is None:
            found = labels.find(source, text, where)
            self.doubts += filter(None, [labels.namesake(source, text, where, found)])
            clock = clock_in_a_log(text)
            if clock and clock.reach == found[-1].value:  # the output is that time itself
                clock = None
            curve = Curve(source.name, tuple(one.value for one in found))
            return _Reading(where, text, found, labels.has_a_label(text, found), clock, curve)
        try:
            cells, curve = read_table(source, text)
        except NoColumn as error:
            raise Unreadable(f"gave no {source.name}: {where} {error}") from None
        starts = [0, *(match.end() for match in re.finditer("\n", text))]
        rows = zip(cells.values, cells.lines, cells.titles, cells.units, strict=True)
        found = [Found(value, starts[n - 1], title, unit) for value, n, title, unit in rows]
        return _Reading(where, text, found, cells.lists_cases, cells.clock, curve, cells.heading)

    def _text(self, name: str) -> str:
        if name not in self.texts:
            path = self.folder / name
            if path.is_file() and path.stat().st_size > limits.LABELLED_BYTES:
                raise Unreadable(
                    f"wrote over {limits.LABELLED_BYTES:,} bytes in {name}, too much to search"
                )
            if path.is_file() and file_copies.is_unwritten(path):
                raise Unreadable(f"did not write {name}, which is still the copy that it was given")
            self.texts[name] = as_text(path.read_bytes()) if path.is_file() else ""
        return self.texts[name]

    def _used(self, source: Source, found: list[_Value]) -> list[_Value]:
        """Return the values that the output rests on."""
        where = found[-1].reading.where
        if source.size:
            return _vector(source, found, where)
        if source.last and len(found) < source.last:
            said = (
                f"{len(found)} values of {source.name}, of which the last {source.last} are wanted"
            )
            if not self.is_cheap:
                raise Unreadable(
                    f"stopped short: it gave only {said}. They end in {found[-1].line}"
                )
            self.doubts.append(f"It gave only {said}.")
        found = found[-(source.last or 0) :]
        return {"first": found[:1], "last": found[-1:]}.get(source.take or "", found)

    def _placed(self, source: Source, matches: Matches, used: list[_Value]) -> Matches:
        """Add the place: its file, its whole label or its tables and column, and its unit."""
        units = {one.found.unit: one for one in used if math.isfinite(one.found.value)}
        if len(units.keys() - {""}) > 1:
            lines = "".join(f"\n  {one.line}" for one in list(units.values())[:_SHOWN])
            raise Unreadable(f"gave {source.name} in several units. Print it in one.{lines}")
        found, reading = used[-1]
        parts = [source.file or reading.where]
        if source.file and glob.has_magic(source.file) and not source.needs_all:
            parts[0] += f' (as "{self.wording.of(reading.where)}")'
        if reading.heading is None:
            label = self.wording.of(found.label)
            if label:
                parts.append(f'under "{label}"')
        else:
            titles = {self.wording.without_given(t) for t in {one.found.label for one in used}}
            titles = {" ".join(re.sub(_LONE_NUMBER, " ", title).split()) for title in titles}
            parts += (f'table "{title}"' for title in sorted(titles) if title)
            heading = self.wording.without_given(reading.heading).strip()
            parts.append(f'column "{heading}"' if heading else f"column {source.column}")
        parts += (f"unit {unit}" for unit in units if unit)
        if not units:  # a line that says why there is no number is not where the number stands
            return matches
        return replace(matches, place=", ".join(parts), is_exact=found.is_exact)


def _has_enough(source: Source, latest: list[_Reading]) -> bool:
    """Whether earlier files could not change the output."""
    needed = source.last or (source.take == "last" and (source.size or 1))
    return bool(needed) and sum(len(reading.found) for reading in latest) >= needed


def _taken(source: Source, used: list[_Value]) -> _Value:
    take = source.take or ("mean" if source.last else None)
    if broken := [one for one in used if not is_computed(one.found.value)]:
        return broken[0]
    if take == "mean":
        mean = statistics.fmean(one.found.value for one in used)
        return used[-1]._replace(found=replace(used[-1].found, value=mean))
    if take in OF_ALL:
        return (max if take == "max" else min)(used, key=lambda one: one.found.value)
    if len({one.found.value for one in used}) == 1:
        return used[-1]
    shown = used if len(used) <= _SHOWN else [*used[:3], *used[-3:]]
    lines = dict.fromkeys(one.line for one in shown)
    narrower = "" if source.column else ", or give it a narrower pattern"
    raise Unreadable(
        f'gave {len(used)} values for {source.name}. Set its take to "first", "last", "max", '
        f'"min" or "mean"{narrower}.' + "".join(f"\n  {line}" for line in lines)
    )


def _joined(curves: list[Curve]) -> Curve:
    """Return one curve of the stretches that several files hold."""

    def joined(parts: list[tuple[float, ...] | None]) -> tuple[float, ...] | None:
        return None if None in parts else tuple(value for part in parts for value in part or ())

    return replace(
        curves[0],
        values=tuple(value for curve in curves for value in curve.values),
        against=joined([curve.against for curve in curves]),
        imaginary=joined([curve.imaginary for curve in curves]),
    )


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


def _vector(source: Source, found: list[_Value], where: str) -> list[_Value]:
    assert source.size
    ends = {"first": found[: source.size], "last": found[-source.size :]}
    if len(found := ends.get(source.take or "", found)) != source.size:
        cure = ' Set its take to "first" or "last".' if len(found) > source.size else ""
        raise Unreadable(
            f"gave {len(found)} values for {source.name} in {where}, but its size is "
            f"{source.size}.{cure}"
        )
    return found
