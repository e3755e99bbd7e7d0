"""Has the simulator changed? If it may have, run the best point again and compare."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from fidctl.blackboxes.file_watch import stamps
from fidctl.blackboxes.fingerprint import owner_of
from fidctl.campaign.job import Job
from fidctl.campaign.record.checks import Checker, disagreements
from fidctl.campaign.record.identity import fingerprint_of, known_revision
from fidctl.errors import SimulatorError
from fidctl.method.calls import IMPORTED, Call
from fidctl.method.problem import Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sweep import Sweeps, wholes_of
from fidctl.storage.archive import Archive
from fidctl.storage.migrations import format_4
from fidctl.storage.revisions import Fingerprint, Revision, Standing

Verdict = Literal["same", "changed"]
_AFTER_AN_EDIT = "check after an edit"
_OVERRULE = "To overrule this, run with --simulator"
_MOST_CONFIRMED = 3  # calls at old points that would be the best; the search makes any others


def present_revision(job: Job, verdict: Verdict | None, last: Revision | None = None) -> Revision:
    """Register the simulator as it is now. `last` is the revision that was edited while it ran."""
    revisions, now = job.revisions, fingerprint_of(job.campaign, job.folder)
    revisions.reload()
    known = known_revision(job.campaign, revisions, now)
    pending = next((revision for revision in revisions.matching(now) if revision.is_pending), None)
    draft = replace(pending or revisions.draft(now), is_pending=False)
    previous = known or revisions.latest(now.version)
    refuted = _refutations(job, known)
    if previous is None:
        present = draft
    elif verdict == "same":
        present = _declared_same(job, draft, known, previous, bool(refuted))
    elif verdict == "changed" or refuted:
        cause = "you say so" if verdict else "fidctl verify got another answer at the best point"
        job.watcher.warn(f"The simulator has changed: {cause}. Its old calls are kept apart.")
        present = replace(draft, parent=previous.id)
    else:
        present = known or _compared(job, now, draft, previous)
    if last and revisions.canonical(last.id) != (present.same_as or present.id):
        revisions.retire(last)
    for twin in revisions.matching(now):  # it took a file that calls write for an edit
        if twin.is_pending and twin.id != present.id:
            revisions.put(_same_as(twin, present))
    present = revisions.put(replace(present, beside=present.beside | now.beside))
    revisions.settle(refuted)
    return present


def _same_as(revision: Revision, other: Revision) -> Revision:
    original = other.same_as or other.id
    return replace(revision, family=other.family, same_as=original, parent=None, is_pending=False)


def _refutations(job: Job, known: Revision | None) -> list[str]:
    """Return the verifications that got another answer from this very simulator."""
    canonical, settled = job.revisions.canonical, job.revisions.settled
    failed = [check for check in job.folder.checks() if check.refutes and check.id not in settled]
    return [
        check.id for check in failed if known and canonical(check.refutes) == canonical(known.id)
    ]


def _declared_same(
    job: Job, draft: Revision, known: Revision | None, previous: Revision, refuted: bool
) -> Revision:
    """The user's word answers the latest doubt: a failed verification, or else the last edit."""
    if known and (refuted or not known.parent):
        return known
    base = job.revisions.all[known.parent] if known and known.parent else previous
    job.watcher.note("As you say, the simulator is the same as before, so its old calls all stand.")
    return _same_as(known or draft, base)


def _compared(job: Job, now: Fingerprint, draft: Revision, previous: Revision) -> Revision:
    """Run the best point again. The draft joins the family of the one before if they agree."""
    revisions, problem = job.revisions, job.campaign.problem
    changes = revisions.changes(previous, now) if previous.parts is not None else []
    draft = replace(draft, parent=previous.id)
    if changes:
        draft = replace(draft, unedited=_unedited(problem, {owner_of(k)[0] for k in changes}))
    agreeing = replace(draft, family=previous.family)
    archive = job.archive_for(agreeing)
    ranked = (entry.call for entry in archive.ranked(_earlier(job, draft), with_overruled=True))
    old = (call for call in ranked if call.fidelity in problem.fidelities)
    if (best := next(old, None)) is None or (best.parts and best.binding):
        return agreeing  # no answer is at stake
    if job.campaign.spec.is_asked:
        job.watcher.warn(
            "The fidelity that is the truth has changed, so the old calls are kept apart. "
            f"{_OVERRULE} same."
        )
        return draft
    if problem.noisy:
        best = _most_replicated(job, archive, draft, best)
    # From here on, every reader of the folder knows of the edit.
    revisions.put(replace(draft, is_pending=True, parent=None, unedited=[]))
    checker = Checker(job.folder, job.campaign, draft.id)
    is_reread = format_4.changes_the_reader(changes)
    _announce(job, format_4.but_for_the_reader(changes), is_reread)
    if is_reread:
        _learn_from_the_start(job, archive, checker, best)
    watched = stamps(job.files.suspects)
    again = _again(job, archive, checker, best)
    # A file that this call wrote was not edited, so there may have been no edit at all.
    job.files.note_written([path for path, new in stamps(watched).items() if new != watched[path]])
    if known := known_revision(job.campaign, revisions, now):
        return known
    if is_reread and not again.ok and (again.trace.was_refused or again.trace.printed):
        job.watcher.warn(
            f"It was misread: {again.error}\nThe old calls are kept apart, and the search begins "
            f"again with a new budget. {_OVERRULE} same."
        )
        return draft
    if not again.ok:
        _require_a_result_elsewhere(job, archive, checker, again, old)
    return agreeing if _agrees(job, archive, draft, best, again) else draft


def _most_replicated(job: Job, archive: Archive, draft: Revision, best: Call) -> Call:
    """With noise the best call is the luckiest, and would not come out so again."""
    problem = job.campaign.problem
    calls = wholes_of(problem, archive.knowledge(_earlier(job, draft)))
    alike = [call for call in calls if call.fidelity == best.fidelity and problem.complete(call.y)]
    usual = Counter(call.x for call in alike).most_common(1)
    return next((call for call in alike if call.x == usual[0][0]), best)


def _announce(job: Job, changes: list[str], is_reread: bool) -> None:
    if is_reread:
        job.watcher.warn(format_4.REREAD)
    if changes or not is_reread:
        listed = f": {_listed(changes)}" if changes else ""
        job.watcher.warn(
            f"The simulator has changed since calls were recorded{listed}. The best point is run "
            "again, as a check."
        )


def _require_a_result_elsewhere(
    job: Job, archive: Archive, checker: Checker, failed: Call, old: Iterator[Call]
) -> None:
    """A simulator that fails at the next best point too is broken, and not merely edited."""
    other = next((call for call in old if call.x != failed.x), None)
    if other is None or not _again(job, archive, checker, other).ok:
        raise SimulatorError(
            f"The check failed:\n{failed.error}\nMend the simulator and run the same command "
            "again. If it is meant to fail there, run with --simulator changed."
        )


def _agrees(job: Job, archive: Archive, draft: Revision, best: Call, again: Call) -> bool:
    """Compare the two calls, and tell the user what follows."""
    problem, tolerance = job.campaign.problem, job.campaign.settings.blackbox.tolerance
    found = disagreements(problem, best.values, again.values, tolerance, archive.sizes().tolist())
    if not found:
        job.watcher.note(
            f"It agrees within {tolerance:g}, so the old calls stay as knowledge. They guide the "
            "search, but only new calls end it. If no answer can have changed, --simulator same "
            "saves those."
        )
        return True
    if again.ok and _is_noise(job, archive, best, again):
        job.watcher.warn(
            f"Its answers differ, but by no more than its noise: {'; '.join(found[:5])}. So the "
            f"old calls stay as knowledge. {_OVERRULE} changed."
        )
        return True
    spared = f", but for those of {_listed(draft.unedited)}," if draft.unedited else ""
    job.watcher.warn(
        f"Its answers differ: {'; '.join(found[:5])}. The old calls{spared} are kept apart, "
        f"and the search goes on from the old best point with a new budget. {_OVERRULE} same."
    )
    return False


def _unedited(problem: Problem, edited: set[str | None]) -> list[str]:
    """One that begins in an edited analysis's folder is edited with it."""
    layout = layout_of(problem)
    chains = {c.analysis: {k.analysis for k in (c, *layout.before(c))} for c in layout.cases}
    return [name for name, chain in chains.items() if name and not (chain | {None}) & edited]


def _learn_from_the_start(job: Job, archive: Archive, checker: Checker, best: Call) -> None:
    """Old calls do not show what a healthy one is like, and the best is the likeliest not to be."""
    start = job.campaign.start or job.campaign.allowed(job.campaign.problem.middle)
    if start != best.x:
        job.watcher.note("So is the start point, to show what a healthy call looks like.")
        _again(job, archive, checker, replace(best, x=start))


def _is_noise(job: Job, archive: Archive, old: Call, new: Call) -> bool:
    """Whether replications at that point, or an earlier check for noise, explain the difference."""
    from scipy.special import stdtrit

    problem = job.campaign.problem
    draws = [
        e.call
        for e in archive.at(old.x)
        if e.call.ok and e.call.fidelity == old.fidelity and e.standing < Standing.BINDS
    ]
    draws = wholes_of(problem, draws)
    values = np.array([call.values for call in draws] if problem.noisy else [], dtype=float)
    seen = {k: v for check in job.folder.checks() for k, v in (check.differences or {}).items()}
    if len(values) > 2:
        reach = values.std(axis=0, ddof=1) * np.sqrt(2) * stdtrit(len(values) - 1, 0.999)
    else:  # one difference says little of the size of the next
        reach = np.array([10 * seen.get(output.name, 0.0) for output in problem.outputs])
    apart = abs(np.array(new.values, dtype=float) - np.array(old.values, dtype=float))
    return bool((apart <= reach)[[*problem.objectives, *problem.constraints]].all())


def _earlier(job: Job, draft: Revision) -> list[str]:
    holders = (holder for _, holder in job.folder.holders())
    return [h.id for h in holders if h.revision not in (draft.id, IMPORTED)]


def _again(job: Job, archive: Archive, checker: Checker, old: Call) -> Call:
    """Repeat a point's calls, but for any that `fidctl verify` or a killed run has repeated."""
    blackbox, known = job.for_checks(checker, archive), archive.binding_calls(old.x)
    cases = [part.case for part in old.single_calls]
    return checker.call(blackbox, old.x, old.fidelity, _AFTER_AN_EDIT, old.seed, known, cases)


def confirm_best(job: Job, owners: list[str]) -> None:
    """Make the calls that the best point lacks since an edit, before it is called the best."""
    problem, checker = job.campaign.problem, Checker(job.folder, job.campaign, job.revision.id)
    for _ in range(max(_MOST_CONFIRMED // layout_of(problem).size, 1)):
        archive = job.archive.refresh()
        best = archive.best([*owners, checker.artifact.id], Standing.STALE)
        if not best or best.call.fidelity < 1:
            return
        known = archive.binding_calls(x := best.call.x)
        missing = Sweeps(problem, known).at(best.call.key).missing
        if not missing or problem.violated(best.call.y, problem.constraints) is not None:
            return
        if missing == 1:
            job.watcher.note(
                "The best point is from before the edit, so it is run again as a check."
            )
        else:
            job.watcher.note(
                f"The best point lacks {missing} calls since the edit, which are made now."
            )
        if not checker.call(job.for_checks(checker), x, 1.0, _AFTER_AN_EDIT, known=known).ok:
            return


def _listed(labels: list[str]) -> str:
    return ", ".join(labels[:6]) + (f" and {len(labels) - 6} more" if labels[6:] else "")
