"""Runs as they stand now, which their stored descriptions cannot know."""

from dataclasses import replace

from fidctl.storage.counts import less_a_refuted_claim
from fidctl.storage.descriptions import CheckDescription, RunDescription
from fidctl.storage.folder import Folder
from fidctl.storage.lock import owner
from fidctl.storage.migrations import format_4
from fidctl.storage.revisions import Revisions, Standing
from fidctl.storage.steering import with_requested_budgets
from fidctl.storage.withdrawals import refutations


def read_runs(folder: Folder, damage: list[str] | None = None) -> list[RunDescription]:
    """Return them oldest first. One whose process has died is interrupted, whatever it says."""
    before, runs, revisions = owner(folder), folder.runs(damage), Revisions(folder)
    alive = {holder.get("run_id") for holder in (before, owner(folder)) if holder}
    successors = {run.continues: run.id for run in runs}
    checks = folder.checks()

    def as_it_stands(run: RunDescription) -> RunDescription:
        if run.status == "running" and run.id not in alive:
            run = replace(run, status="interrupted")
        run = _under_todays_simulator(run, revisions, checks)
        run = less_a_refuted_claim(folder, run, damage)
        return replace(run, continued_as=successors.get(run.id))

    return list(map(as_it_stands, with_requested_budgets(folder, runs)))


def _under_todays_simulator(
    run: RunDescription, revisions: Revisions, checks: list[CheckDescription]
) -> RunDescription:
    present, seen = revisions.latest(run.version), revisions.last_seen(run.version)
    standing = revisions.standing(run.revision, present) if present and run.revision else None
    refuted = {revisions.canonical(c.refutes) for c in checks if c.id not in revisions.settled}
    if standing == Standing.APART or revisions.canonical(run.revision) in refuted - {None}:
        run = replace(run, outdated="changed")
    elif standing == Standing.STALE or seen != present:
        run = replace(run, outdated="edited")

    repeats = refutations(checks, revisions, seen)
    own = next((repeat.fault for repeat in repeats if run.id in repeat.runs), None)
    failed = [repeat.fault for repeat in repeats if repeat.has_failed and repeat.fault]
    unchecked = format_4.is_unchecked(run, present)
    return replace(run, superseded=run.superseded or own, withdrawn=failed, unchecked=unchecked)
