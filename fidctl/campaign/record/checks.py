"""Calls outside any search: those of `fidctl check` and `verify`, and the checks after an edit."""

import threading
import time
import uuid
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import count
from typing import Any

from fidctl.blackboxes.retries import ATTEMPTS
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.record.identity import interface_of
from fidctl.method import seeds
from fidctl.method.calls import Blackbox, Call, CallRequest, Key
from fidctl.method.cases import Case
from fidctl.method.endings import violations
from fidctl.method.problem import Outputs, Point, Problem
from fidctl.method.scenarios.layout import view_of
from fidctl.method.scenarios.sweep import Sweep
from fidctl.method.scenarios.sweep_plan import sweep_in_turn
from fidctl.storage.claims import claimed
from fidctl.storage.descriptions import CheckDescription, Names
from fidctl.storage.folder import Folder
from fidctl.storage.records import CallLog
from fidctl.storage.revisions import Revisions
from fidctl.storage.summary import RunSummary, summarize_folder
from fidctl.storage.withdrawals import Repeat, refutations

NOISE = "check for noise"
FIRST_CALL = "first call"  # it fails if the function has more outputs than were guessed


def refutation_of(problem: Problem, call: Call) -> str:
    """Say what became of a best point when it was run again."""
    lead = f"The point that was best ({problem.in_words(call.x)}) is withdrawn"
    if call.ok:
        broken = violations(problem, call) + call.case.in_brackets
        return f"{lead}: today's simulator gives it {broken}."
    cause = (call.error or "").partition("\n")[0].rstrip(".")
    return f"{lead}: it failed when it was run again ({cause}). --retry-failed tries it once more."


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
        """Add to the check's description, also if it has made no call."""
        self._opened()
        self.artifact.update(**fields)

    def close(self) -> None:
        """Merge the files of its calls."""
        if self._log:
            self._log.close()

    def keep(self, call: Call, reason: str) -> Call:
        campaign, log = self._campaign, self._opened()
        received = campaign.spec.received(campaign.problem, call.key)
        trace = replace(call.trace, revision=self._revision, received=received)
        log.set_aside(call := replace(call, trace=trace), reason)
        if reason not in (*ATTEMPTS, FIRST_CALL):
            self._hold_against_the_answers(call, is_the_best=reason == NOISE)
        return call

    @cached_property
    def _answered(self) -> list[RunSummary]:
        """The runs of this version of the simulator that report a point."""
        version = self._campaign.settings.blackbox.version
        return [s for s in summarize_folder(self._folder) if s.front and s.run.version == version]

    @cached_property
    def _refuted(self) -> list[Repeat]:
        revisions = Revisions(self._folder)
        return refutations(self._folder.checks(), revisions, revisions.all.get(self._revision))

    def _hold_against_the_answers(self, call: Call, is_the_best: bool = False) -> None:
        """Withdraw a best point that this call refutes, or restore one that it bears out.

        `is_the_best` says that a run which is still going holds the point as its best.
        """
        problem = view_of(self._campaign.problem, call.case)
        if problem.noisy or call.fidelity < 1 or call.needed_no_simulator:
            return
        x, case, ended = problem.named(call.x), list(call.case), call.trace.ended or time.time()
        breaks = call.ok and problem.violated(call.y, problem.constraints) is not None
        if call.broke or breaks:
            canonical = Revisions(self._folder).canonical
            runs = [s.run for s in self._answered if any(point.x == x for point in s.front)]
            if breaks:  # under one simulator that is noise, or a fault which verify reports
                runs = [run for run in runs if canonical(run.revision) != canonical(self._revision)]
            if runs or (is_the_best and call.broke):
                fault = refutation_of(problem, call)
                self._note(Repeat(x, case, ended, [r.id for r in runs], fault, call.broke))
        elif call.ok and any((old.x, old.case) == (x, case) for old in self._refuted):
            self._note(Repeat(x, case, ended, [], None))

    def _note(self, repeat: Repeat) -> None:
        with self._lock:
            self.artifact.update(repeats=[*self.artifact.description.repeats, asdict(repeat)])

    def pay(self, blackbox: Blackbox, request: CallRequest, reason: str) -> Call:
        """Make a call and record it, unless the blackbox answers it from the folder."""
        with claimed(self._folder.path, request.key):
            call = blackbox.call(request)
            return call if call.reused else self.keep(call, reason)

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
        """Make a point's calls: those of `cases` or else all, but not the `known` ones.

        A noisy simulator gets a new seed, unless one is given.
        """
        problem = self._campaign.problem
        if problem.noisy and seed is None:
            seed = seeds.for_search(self._salt, fidelity, next(self._draws))

        def call_at(request: CallRequest) -> Call:
            return self.pay(blackbox, request, reason)

        whole = sweep_in_turn(problem, Key(x, fidelity, seed), call_at, list(known), cases)
        if whole.parts and whole.ok:  # a formula of several analyses may break its limit
            self._hold_against_the_answers(whole)
        return whole

    def repeat(
        self, blackbox: Blackbox, old: Call, reason: str, beside: Sequence[Call] = ()
    ) -> Call:
        """One call of the simulator. `beside` are its point's others, which it may begin in."""
        problem = self._campaign.problem
        folder = Sweep(problem, old.key, beside).begin_in(old.case)
        return self.pay(blackbox, old.key.request(afresh=True, begin_in=folder), reason)


def disagreements_by_case(
    problem: Problem, recorded: Call, now: Call, tolerance: float, sizes: Sequence[float]
) -> list[str]:
    """Compare each single call of a point with its repeat. One that is lacking differs."""
    again, found = {part.case: part for part in now.single_calls}, []
    for old in recorded.single_calls:
        new = again.get(old.case, now)
        texts = disagreements(problem, old.values, new.values, tolerance, sizes)
        found += [f"{text} in {old.case}" if str(old.case) else text for text in texts]
    return found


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
