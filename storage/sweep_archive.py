"""The archive of a problem whose points take many calls. It ranks points, never single calls."""

from collections.abc import Collection, Iterator

import numpy as np

from fidctl.method import pareto
from fidctl.method.calls import Call, Key, Status
from fidctl.method.problem import Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sheet import Sheet, Sheets
from fidctl.storage.archive import MOST_KNOWN, Archive, Entry
from fidctl.storage.revisions import Standing

_SWEEPS_KNOWN = 4  # however many calls that is


def archive_type(problem: Problem) -> type[Archive]:
    return SweepArchive if problem.is_split else Archive


class SweepArchive(Archive):
    def _standing_parts(self, owners: Collection[str] | None) -> dict[Key, Entry]:
        """One for each call: that which binds, if any does."""
        entries: list[Entry] = []
        for block in self._blocks(owners):
            is_kept = (block.standing > Standing.APART) & (block.ok | block.failure_stands)
            entries += self._entries(block, np.flatnonzero(is_kept).tolist())
        entries.sort(key=lambda entry: (entry.standing, entry.call.ok, entry.call.cost))
        return {e.call.key: e for e in entries if e.call.status != Status.CAPPED}

    def _in_order(self, parts: dict[Key, Entry], least: Standing) -> list[tuple[Sheet, Standing]]:
        """Those that lack fewest calls first. A new scenario leaves the old best in front."""
        problem, found = self.problem, []
        for sheet in Sheets(problem, (e.call for e in parts.values() if e.standing >= least)):
            if not sheet.failure and problem.allows(sheet.key.x):
                standing = min(parts[part.key].standing for part in sheet.parts.values())
                lacking = sheet.key.fidelity < 1, len(sheet.missing)
                found.append(
                    ((*lacking, *problem.merit(sheet.so_far()), -standing), sheet, standing)
                )
        found.sort(key=lambda triple: triple[0])
        return [(sheet, standing) for _, sheet, standing in found]

    def ranked(
        self, owners: Collection[str] | None = None, least: Standing = Standing.INFORMS
    ) -> Iterator[Entry]:
        for sheet, standing in self._in_order(self._standing_parts(owners), least):
            yield Entry(sheet.whole(), standing, "", True)

    def front(self, owners: Collection[str]) -> list[Call]:
        parts = (e.call for e in self._standing_parts(owners).values() if e.call.binding)
        sheets = (sheet for sheet in Sheets(self.problem, parts) if not sheet.missing)
        return pareto.front_of(self.problem, [sheet.whole() for sheet in sheets])

    def knowledge(self, owners: Collection[str]) -> list[Call]:
        """Of very many calls, those of the front and of the points near the best."""
        parts = self._standing_parts(owners)
        calls = [entry.call for entry in parts.values()]
        most = max(MOST_KNOWN, _SWEEPS_KNOWN * len(layout_of(self.problem).cases))
        if len(calls) > most:
            best = next(iter(self._in_order(parts, Standing.INFORMS)), None)
            x = np.array([call.x for call in calls])
            centre = np.array(best[0].key.x if best else self.problem.middle)
            distances = np.linalg.norm((x - centre) / (np.ptp(x, axis=0) + 1e-300), axis=1)
            is_near = distances <= np.partition(distances, most)[most]
            front = {call.x for call in self.front(owners)}
            calls = [c for c, near in zip(calls, is_near, strict=True) if near or c.x in front]
        return sorted(calls, key=lambda c: (c.x, c.fidelity, c.seed or 0, str(c.case)))
