"""Every call in the folder, read under today's problem and indexed by point."""

import os
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

import numpy as np

from fidctl.errors import StorageError
from fidctl.method import pareto
from fidctl.method.arrays import Array, Indices
from fidctl.method.calls import Call, Key, Status
from fidctl.method.cases import WHOLE, Case
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sweep import Sweeps, wholes_of
from fidctl.norms.norm import Norm
from fidctl.norms.observations import Observation
from fidctl.storage.blocks import Block, Entry, block_of, point_keys
from fidctl.storage.descriptions import CallsDescription, Interface
from fidctl.storage.folder import HOLDERS, Folder
from fidctl.storage.old_cases import groups_of
from fidctl.storage.parts import list_parts
from fidctl.storage.revisions import Revision, Revisions, Standing
from fidctl.storage.schema import CALL_TABLES
from fidctl.storage.table import read_batches
from fidctl.storage.withdrawals import refutations

MOST_KNOWN = 2_000  # calls that a search is given; the others still answer when they are asked for

_SWEEPS_KNOWN = 4  # at least, however many calls that is


def _one_of_each(entries: Iterable[Entry]) -> dict[Key, Entry]:
    """Return one for each call: that which binds, if any does."""
    in_order = sorted(entries, key=lambda e: (e.standing, e.call.ok, e.call.cost))
    return {e.call.key: e for e in in_order if e.call.status != Status.CAPPED}


class Archive:
    def __init__(
        self,
        folder: Folder,
        problem: Problem,
        interface: Interface,
        revisions: Revisions,
        present: Revision,
        warn: Callable[[str], None],
    ) -> None:
        self._folder, self.problem, self._interface = folder, problem, interface
        self._revisions, self._present, self._warn = revisions, present, warn
        self._files: dict[Path, list[Block]] = {}
        self._listed: set[Path] = set()
        self._lock = threading.Lock()

    def refresh(self) -> "Archive":
        """Read what the folder has gained."""
        with self._lock:
            self._listed = set(self._call_files())
            damage: list[str] = []
            files = {
                path: blocks
                for artifact, holder in self._folder.holders(damage)
                for name in CALL_TABLES
                for path, blocks in self._read_table(artifact / name, holder, damage).items()
            }
            has_news, self._files = files.keys() != self._files.keys(), files
            for message in damage:
                self._warn(message)
            if has_news and any(block.may_be_refused for block in self._blocks()):
                self._judge()
            self._withdraw(self._failed_repeats())
        return self

    def catch_up(self, own: Collection[str | None]) -> None:
        """Refresh it if another process has recorded a call. `own` are this one's artifacts."""
        if not self._listed.issuperset(self._call_files(but=own)):
            self.refresh()

    def _call_files(self, but: Collection[str | None] = ()) -> Iterator[Path]:
        for kind in HOLDERS:
            for artifact in (a for a in self._folder.path.glob(f"{kind}/*") if a.name not in but):
                for table in (artifact / name for name in CALL_TABLES):
                    yield from (table / part.name for part in list_parts(table).parts)

    def _withdraw(self, failed: dict[tuple[Point, Case], str]) -> None:
        """A call that worked once, and failed when it was made again, counts as failed."""
        for block in self._blocks():
            withdrawn = {
                k: fault
                for (x, case), fault in failed.items()
                for k in block.find(point_keys(np.array([x]))[0], x)
                if block.cases[k] == case and block.read.fidelity[k] == 1
                if block.standing[k] == Standing.BINDS and block.gave_numbers[k]
            }
            if withdrawn != block.withdrawn:
                block.withdrawn = withdrawn
                block.refuse(block.faults)

    def _failed_repeats(self) -> dict[tuple[Point, Case], str]:
        """Each is found by the time of its call, which has today's point and case."""
        repeats = refutations(self._folder.checks(), self._revisions, self._present)
        faults = {own.ended: own.fault for own in repeats if own.has_failed and own.fault}
        found = {}
        for block in self._blocks() if faults else ():
            ended = block.rows["ended"].to_numpy()
            for k in np.flatnonzero(np.isin(ended, list(faults))).tolist():
                found[tuple(block.read.x[k].tolist()), block.cases[k]] = faults[ended[k]]
        return found

    def norm(self, revision: str | None = None) -> Norm:
        """Return what the present simulator's calls have shown, or those of an earlier revision."""
        own: list[Observation] = []
        for block in self._blocks():
            is_reused = block.rows["reused"].to_pylist()
            each = block.observations.items()
            own += (seen for k, seen in each if block.revisions[k] == revision and not is_reused[k])
        own.sort(key=lambda seen: seen.ended or 0.0)
        return Norm(self.problem, self._interface.rules, own)

    def _judge(self) -> None:
        """Hold each call to the others of its own revision, whatever was thought of it before."""
        blocks = [block for block in self._blocks() if block.may_be_refused]
        norms = {name: self.norm(name) for name in {n for b in blocks for n in b.revisions}}
        for block in blocks:
            each = block.observations.items()
            block.refuse({k: f for k, seen in each if (f := norms[block.revisions[k]].fault(seen))})

    @property
    def has_refusals(self) -> bool:
        return any(block.faults for block in self._blocks())

    def refusal_at(self, x: Point) -> str | None:
        """Return why this point lacks a result at fidelity 1, if the norm has refused one."""
        key = point_keys(np.array([x]))[0]
        found = [(b, k) for b in self._blocks() for k in b.find(key, x) if b.read.fidelity[k] == 1]
        worked = {block.cases[k] for block, k in found if block.ok[k]}
        faults = (block.faults.get(k) for block, k in found if block.cases[k] not in worked)
        return next(filter(None, faults), None)

    def _read_table(
        self, table: Path, holder: CallsDescription, damage: list[str]
    ) -> dict[Path, list[Block]]:
        """Return the blocks of each of its files. A file never changes, so each is read once."""
        found = {}
        for path in (table / part.name for part in list_parts(table).parts):
            try:
                found[path] = self._files[path] if path in self._files else self._read(path, holder)
            except StorageError as error:
                if not os.path.lexists(path):  # a run that is going has just merged it
                    return self._read_table(table, holder, damage)
                found[path] = []
                damage.append(str(error))
        return found

    def _read(self, path: Path, holder: CallsDescription) -> list[Block]:
        batches = read_batches(path, holder.names)
        groups = (
            g for rows in batches for g in groups_of(rows, holder, self.problem, self._interface)
        )
        blocks = (block_of(g, self.problem, self._revisions, self._present) for g in groups)
        return list(filter(None, blocks))

    def _blocks(self, owners: Collection[str] | None = None) -> list[Block]:
        blocks = (block for found in self._files.values() for block in found)
        return [block for block in blocks if owners is None or block.owner.id in owners]

    def _entries_of(self, blocks: list[Block], rows: list[Indices]) -> list[Entry]:
        pairs = zip(blocks, rows, strict=True)
        return [entry for block, own in pairs for entry in block.entries(own.tolist())]

    def at(self, x: Point, received: str | None = None, case: Case = WHOLE) -> list[Entry]:
        """The calls at this point, and any other that the simulator could not tell from it.

        With a `case`, only its own.
        """
        key, found = point_keys(np.array([x]))[0], list[Entry]()
        for block in self._blocks():
            alike = block.by_received.get(received, []) if received else []
            found_here = dict.fromkeys([*block.find(key, x), *alike])
            if rows := [k for k in found_here if case in (WHOLE, block.cases[k])]:
                found += block.entries(rows)
        return found

    def binding_calls(self, x: Point) -> list[Call]:
        """Those at this point that worked, and that the present simulator would repeat."""
        return [e.call for e in self.at(x) if e.standing == Standing.BINDS and e.call.ok]

    def count(self, owners: Collection[str] | None = None) -> int:
        """Count the calls that a simulator made, and that are good for something."""
        return sum(
            int(((b.standing > Standing.APART) & b.ok & ~b.rows["reused"].to_numpy(False)).sum())
            for b in self._blocks(owners)
        )

    def ranked(
        self,
        owners: Collection[str] | None = None,
        least: Standing = Standing.INFORMS,
        with_overruled: bool = False,
    ) -> Iterator[Entry]:
        """Yield the allowed points that worked: the best feasible first, then the nearest.

        Calls that stand for their points are ranked as arrays, since there may be millions.
        `with_overruled` keeps those from before an edit that have been made again since.
        """
        blocks = self._blocks(owners)
        wholes = self._ranked_wholes([block for block in blocks if block.has_whole_calls], least)
        yield from (entry for entry in wholes if with_overruled or not self._is_overruled(entry))
        yield from self._ranked_sweeps([b for b in blocks if not b.has_whole_calls], least)

    def _ranked_sweeps(self, blocks: list[Block], least: Standing) -> Iterator[Entry]:
        """Those that lack fewest calls come first. A new scenario leaves the old best in front."""
        problem, found = self.problem, []
        parts = _one_of_each(self._entries_of(blocks, [block.informing for block in blocks]))
        for sweep in Sweeps(problem, (e.call for e in parts.values() if e.standing >= least)):
            if not sweep.failure and problem.allows(sweep.key.x):
                standing = min(parts[part.key].standing for part in sweep.parts.values())
                lacking = sweep.key.fidelity < 1, sweep.missing
                rank = (*lacking, *problem.merit(sweep.so_far()), -standing)
                found.append((rank, sweep, standing))
        for _, sweep, standing in sorted(found, key=lambda ranked: ranked[0]):
            yield Entry(sweep.whole(), standing, "", True)

    def _ranked_wholes(self, blocks: list[Block], least: Standing) -> Iterator[Entry]:
        low, high = np.array([variable.bounds for variable in self.problem.variables]).T
        merits, places = [], []
        for number, block in enumerate(blocks):
            inside = ((low <= block.read.x) & (block.read.x <= high)).all(axis=1)
            rows = np.flatnonzero(inside & block.ok & (block.standing >= least))
            merits.append(np.column_stack([block.merits(), -block.standing])[rows])
            places.append(np.column_stack([np.full(len(rows), number), rows]))
        if blocks:
            for number, k in np.vstack(places)[np.lexsort(np.vstack(merits).T[::-1])]:
                (entry,) = blocks[number].entries([int(k)])
                is_whole = not any(self.problem.short_curves(entry.call.curves))
                if is_whole and self.problem.allows(entry.call.x):
                    yield entry

    def _is_overruled(self, entry: Entry) -> bool:
        """Whether the same call has been made again since an edit."""
        if entry.standing == Standing.BINDS:
            return False
        others = (e for e in self.at(entry.call.x) if e.call.fidelity == entry.call.fidelity)
        return any(e.standing == Standing.BINDS and (e.call.ok or e.failure_stands) for e in others)

    def best(
        self, owners: Collection[str] | None = None, least: Standing = Standing.INFORMS
    ) -> Entry | None:
        return next(self.ranked(owners, least), None)

    def knowledge(self, owners: Collection[str]) -> list[Call]:
        """Return one of each call, in order. Of very many, those near the best, and the front."""
        blocks = self._blocks(owners)
        rows = [block.informing for block in blocks]
        most = max(MOST_KNOWN, _SWEEPS_KNOWN * layout_of(self.problem).size)
        leading: list[Call] = []
        if sum(map(len, rows)) > most:
            bests = filter(None, [self.best(owners), self.best(owners, Standing.BINDS)])
            leading = [*(entry.call for entry in bests), *self.front(owners)]
            centre = np.array(leading[0].x if leading else self.problem.middle)
            spread = np.max([np.ptp(block.read.x, axis=0) for block in blocks], axis=0) + 1e-300
            distances = [
                np.linalg.norm((block.read.x[own] - centre) / spread, axis=1)
                for block, own in zip(blocks, rows, strict=True)
            ]
            limit = np.partition(np.concatenate(distances), most)[most]
            rows = [own[far < limit] for own, far in zip(rows, distances, strict=True)]
        calls = {key: e.call for key, e in _one_of_each(self._entries_of(blocks, rows)).items()}
        calls = {part.key: part for call in leading for part in call.single_calls} | calls
        return sorted(calls.values(), key=lambda c: (c.x, c.fidelity, c.seed or 0, str(c.case)))

    def front(self, owners: Collection[str]) -> list[Call]:
        """Return the best points that bind, however many calls there are."""
        blocks, rows = self._blocks(owners), []
        for block in blocks:
            may_hold = (block.standing == Standing.BINDS) & block.ok & (block.read.fidelity == 1)
            if block.has_whole_calls:
                may_hold &= ~block.merits()[:, :3].any(axis=1)
            rows.append(np.flatnonzero(may_hold))
        calls = (entry.call for entry in self._entries_of(blocks, rows))
        return pareto.front_of(self.problem, wholes_of(self.problem, calls))

    def failures(self, owners: Collection[str]) -> list[Call]:
        """The calls that crashed or timed out, and have not worked since."""
        entries = (
            entry
            for block in self._blocks(owners)
            for entry in block.entries(np.flatnonzero(~block.ok).tolist())
            if entry.call.broke and self.problem.allows(entry.call.x)
        )
        calls = {entry.call.key: entry.call for entry in entries}
        return [
            call
            for key, call in calls.items()
            if key.fidelity in self.problem.fidelities
            and not any(e.call.ok and e.call.key == key for e in self.at(key.x, case=key.case))
        ]

    def mended(self, owners: Collection[str]) -> bool:
        """Whether a call that failed for these has worked since, for another."""
        for block in self._blocks(owners):
            for entry in block.entries(np.flatnonzero(~block.ok).tolist()):
                here = self.at(entry.call.x, case=entry.call.case)
                alike = [e for e in here if e.call.fidelity == entry.call.fidelity]
                worked = {e.owner for e in alike if e.call.ok and e.standing == Standing.BINDS}
                if entry.call.broke and worked and not worked & {*owners}:
                    return True
        return False

    def points(self, sample_id: str) -> list[Point]:
        """A sample set's, in order, where its calls can still answer."""
        found: dict[int, Point] = {}
        for block in self._blocks([sample_id]):
            if "point" in block.rows.column_names:
                rows = np.flatnonzero(block.standing >= Standing.STALE)
                numbers = block.rows["point"].to_numpy()[rows].tolist()
                found |= zip(numbers, map(tuple, block.read.x[rows].tolist()), strict=True)
        return list(dict.fromkeys(found[number] for number in sorted(found)))

    def costs(self) -> Iterator[tuple[float, float]]:
        """The fidelity and the cost of each call that gave all its outputs."""
        for block in self._blocks():
            cost = block.rows["cost"].to_numpy()
            whole = ~np.isnan(block.read.values).any(axis=1) | (not block.has_whole_calls)
            whole &= ~block.rows["reused"].to_numpy(False)
            rows = block.ok & whole & (cost > 0) & (block.standing > Standing.INFORMS)
            yield from zip(block.read.fidelity[rows].tolist(), cost[rows].tolist(), strict=True)

    def durations(self) -> list[tuple[float, float]]:
        """The fidelity and the wall time of the latest calls that worked."""
        found: list[tuple[float, float, float]] = []
        for block in self._blocks():
            started, ended = (block.rows[name].to_numpy() for name in ("started", "ended"))
            rows = np.flatnonzero(
                block.ok & (ended > started) & (block.standing > Standing.INFORMS)
            )[-500:]
            found += zip(
                ended[rows],
                block.read.fidelity[rows].tolist(),
                (ended - started)[rows].tolist(),
                strict=True,
            )
        return [(fidelity, seconds) for _, fidelity, seconds in sorted(found)]

    def sizes(self) -> Array:
        """(outputs,): the median size of each, which a tolerance is relative to."""
        values = np.vstack(
            [np.zeros(len(self.problem.outputs)), *(b.read.values[:1000] for b in self._blocks())]
        )
        return np.nanmedian(np.abs(values), axis=0)
