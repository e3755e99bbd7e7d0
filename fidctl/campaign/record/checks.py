"""Calls outside any search: those of `fidctl check` and `verify`, and the checks after an edit."""

import threading
import uuid
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import count
from typing import Any

from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.record.identity import interface_of
from fidctl.method import seeds
from fidctl.method.calls import Blackbox, Call, Key, Request
from fidctl.method.cases import Case
from fidctl.method.problem import Outputs, Point, Problem
from fidctl.method.scenarios.agendas import sweep_in_turn
from fidctl.method.scenarios.sheet import Sheet
from fidctl.storage.descriptions import CheckDescription, Names
from fidctl.storage.folder import Folder
from fidctl.storage.records import CallLog


class Checker:
    """It writes to a folder of its own, so it needs no lock. Later runs reuse its calls."""

    def __init__(
        self, folder: Folder, campaign: Campaign, revision: str, purpose: str | None = None
    ) -> None:
        """`purpose` marks the user's own calls."""
        self._folder, self._campaign, self._revision = folder, campaign, revision
        self._purpose = purpose
        self.artifact = folder.check(f"check-{uuid.uuid4().hex[:10]}")
        self._log: CallLog | None = None
        self._lock = threading.Lock()
        # Each check has seeds of its own, and the same commands draw the same ones.
        self._salt = f"check {len(folder.checks())}" if campaign.problem.noisy else ""
        self._draws = count()

    def _opened(self) -> CallLog:
        campaign = self._campaign
        with self._lock:
            if self._log is None:
                self._folder.mark(upgrade=False)
                description = CheckDescription(
                    id=self.artifact.id,
                    created=datetime.now(UTC).isoformat(),
                    names=Names.of(campaign.problem),
                    revision=self._revision,
                    interface=interface_of(campaign),
                    purpose=self._purpose,
                )
                self.artifact.write(description)
                self._log = CallLog(self.artifact, "set_aside", campaign.problem)
            return self._log

    def describe(self, **fields: Any) -> None:
        """Also if it has made no call."""
        self._opened()
        self.artifact.update(**fields)

    def close(self) -> None:
        """After many calls: their files are merged."""
        if self._log:
            self._log.close()

    def keep(self, call: Call, reason: str) -> Call:
        campaign, log = self._campaign, self._opened()
        received = campaign.spec.received(campaign.problem, call.x, call.fidelity)
        trace = replace(call.trace, revision=self._revision, received=received)
        log.set_aside(call := replace(call, trace=trace), reason)
        return call

    def call(
        self,
        blackbox: Blackbox,
        x: Point,
        fidelity: float,
        reason: str,
        seed: int | None = None,
        known: Sequence[Call] = (),
        cases: Sequence[Case] = (),
    ) -> Call:
        """A noisy simulator gets a new seed, unless one is given.

        Where a point takes many calls, it makes those of `cases` or else all, but not the `known`.
        """
        problem = self._campaign.problem
        if problem.noisy and seed is None:
            seed = seeds.for_search(self._salt, fidelity, next(self._draws))

        def call_at(request: Request) -> Call:
            return self.keep(blackbox.call(replace(request, afresh=True)), reason)

        return sweep_in_turn(problem, Key(x, fidelity, seed), call_at, list(known), cases)

    def repeat(
        self, blackbox: Blackbox, old: Call, reason: str, beside: Sequence[Call] = ()
    ) -> Call:
        """One call of the simulator. `beside` are its point's others, which it may begin in."""
        problem = self._campaign.problem
        folder = Sheet(problem, old.key, beside).begin_in(old.case)
        return self.keep(blackbox.call(old.key.request(afresh=True, begin_in=folder)), reason)


def disagreements(
    problem: Problem, recorded: Outputs, now: Outputs, tolerance: float, sizes: Sequence[float] = ()
) -> list[str]:
    """The objective and the constraints that differ by more than `tolerance` times their size.

    An output near 0 is held to its usual size, or to its limit's.
    """
    found = []
    for j in (*problem.objectives, *problem.constraints):
        output, old, new = problem.outputs[j], recorded[j], now[j]
        if old is not None:
            limits = [abs(v) for v in (output.lower, output.upper) if abs(v) < float("inf")]
            size = max(abs(old), *limits, *sizes[j : j + 1])
            if new is None or abs(new - old) > tolerance * size:
                found.append(
                    f"{output.name} was {old:.10g} and is "
                    f"{'missing' if new is None else f'{new:.10g}'}"
                )
    return found
