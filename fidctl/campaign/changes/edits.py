"""Has the simulator changed? If it may have, run the best point again and compare."""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from fidctl.blackboxes.file_watch import files_beside, stamps
from fidctl.blackboxes.fingerprint import Parts, file_digest, owner_of
from fidctl.campaign.job import Job
from fidctl.campaign.record.checks import Checker, disagreements
from fidctl.campaign.record.identity import simulator_parts
from fidctl.campaign.record.migration import first_release_digest
from fidctl.errors import SimulatorError
from fidctl.method.calls import Call
from fidctl.method.problem import Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sheet import Sheets, wholes_of
from fidctl.storage.archive import Archive
from fidctl.storage.folder import OWN_FILES
from fidctl.storage.revisions import READER, Revision, Standing

Verdict = Literal["same", "changed"]

_NOT_THE_SIMULATORS = (".toml", ".html", ".png", ".pdf", ".md", ".log", ".out", ".err", ".swp")
_LARGEST_BESIDE = 2**24  # bytes; a larger file is known by its size alone
_AFTER_AN_EDIT = "check after an edit"
_OVERRULE = "To overrule this, run with --simulator"


def present_revision(job: Job, verdict: Verdict | None, last: Revision | None = None) -> Revision:
    """Register the simulator as it is now. `last` is the revision that was edited while it ran."""
    revisions, version = job.revisions, job.campaign.settings.blackbox.version
    parts = simulator_parts(job.campaign)
    known = revisions.find(parts, version) or _adopted(job, parts)
    previous = known or revisions.latest(version)
    refuted = _refutations(job, known)
    if previous is None:
        present = revisions.draft(parts, version)
    elif verdict == "same":
        present = _declared_same(job, parts, known, previous, bool(refuted))
    elif verdict == "changed" or refuted:
        cause = "you say so" if verdict else "fidctl verify got another answer at the best point"
        job.watcher.warn(f"The simulator has changed: {cause}. Its old calls are kept apart.")
        present = replace(revisions.draft(parts, version), parent=previous.id)
    else:
        present = known or _compared(job, parts, previous)
    if last and revisions.canonical(last.id) != (present.same_as or present.id):
        revisions.retire(last)
    revisions.settled += refuted
    if verdict or not present.beside:
        present = replace(present, beside=_beside(job))
    elif changed := changed_beside(job, present):
        job.watcher.warn(
            f"Since the recorded calls were made, {_listed(changed)} beside the campaign changed. "
            "If the simulator reads that, list it in blackbox.depends, and test the best point "
            "with fidctl verify. If not, run once with --simulator same."
        )
    return revisions.put(present)


def _adopted(job: Job, parts: Parts) -> Revision | None:
    """A revision of format 1 takes the new fingerprint if its old one matches."""
    old = [r for r in job.revisions.all.values() if r.first_release and r.parts is None]
    wanted = first_release_digest(job.campaign) if old else None
    return next((replace(r, parts=parts) for r in old if r.first_release == wanted), None)


def _refutations(job: Job, known: Revision | None) -> list[str]:
    canonical, settled = job.revisions.canonical, job.revisions.settled
    failed = [check for check in job.folder.checks() if check.refutes and check.id not in settled]
    return [
        check.id for check in failed if known and canonical(check.refutes) == canonical(known.id)
    ]


def _declared_same(
    job: Job, parts: Parts, known: Revision | None, previous: Revision, refuted: bool
) -> Revision:
    """It answers the latest doubt: a failed verification, a file beside, or else the last edit."""
    revisions = job.revisions
    if known and (refuted or changed_beside(job, known) or not known.parent):
        return known
    base = revisions.all[known.parent] if known and known.parent else previous
    job.watcher.note("As you say, the simulator is the same as before, so its old calls all stand.")
    present = known or revisions.draft(parts, previous.version)
    return replace(present, family=base.family, same_as=revisions.canonical(base.id), parent=None)


def _compared(job: Job, parts: Parts, previous: Revision) -> Revision:
    revisions, problem = job.revisions, job.campaign.problem
    draft = replace(revisions.draft(parts, previous.version), parent=previous.id)
    if previous.parts and problem.analyses:
        edited = revisions.edited_analyses(previous.parts, parts)
        draft = replace(draft, unedited=_unedited(problem, edited))
    agreeing = replace(draft, family=previous.family)
    archive = job.archive_for(agreeing)
    old = (
        e.call
        for e in archive.ranked(_earlier(job, draft))
        if e.call.fidelity in problem.fidelities
    )
    if (best := next(old, None)) is None or (best.parts and best.binding):
        return agreeing  # no answer is at stake
    if job.campaign.spec.is_asked:
        job.watcher.warn(
            "The fidelity that is the truth has changed, so the old calls are kept apart. "
            f"{_OVERRULE} same."
        )
        return draft
    if problem.noisy:  # the best call is the luckiest, and would not come out so again
        alike = [
            c
            for c in wholes_of(problem, archive.knowledge(_earlier(job, draft)))
            if c.fidelity == best.fidelity and problem.complete(c.y)
        ]
        usual = Counter(call.x for call in alike).most_common(1)
        best = next((call for call in alike if call.x == usual[0][0]), best)
    changes = revisions.differences(previous.parts, parts) if previous.parts else []
    tolerance = job.campaign.settings.blackbox.tolerance
    checker = Checker(job.folder, job.campaign, draft.id)
    is_reread = any(label.endswith(READER) for label in changes)
    if is_reread:
        changes = [label for label in changes if not label.endswith(READER)]
        job.watcher.warn(
            "An earlier release read the recorded outputs, and it could take a run that had failed "
            "for a result. The best point is run again once, as a check."
        )
    if changes or not is_reread:
        listed = f": {_listed(changes)}" if changes else ""
        job.watcher.warn(
            f"The simulator has changed since calls were recorded{listed}. The best point is run "
            "again, as a check."
        )
    if is_reread:
        _learn_from_the_start(job, archive, checker, best)
    watched = stamps(job.named_files)
    again = _again(job, archive, checker, best)
    # A file that this call wrote was not edited, so there may have been no edit at all.
    job.note_written([path for path, stamp in stamps(watched).items() if stamp != watched[path]])
    if known := revisions.find(parts, previous.version):
        return known
    if is_reread and not again.ok and (again.trace.was_refused or again.trace.printed):
        job.watcher.warn(
            f"It was misread: {again.error}\nThe old calls are kept apart, and the search begins "
            f"again with a new budget. {_OVERRULE} same."
        )
        return draft
    if not again.ok and (other := next((call for call in old if call.x != best.x), None)):
        proof = _again(job, archive, checker, other)  # does it fail here, or everywhere?
    else:
        proof = again
    if not proof.ok:
        raise SimulatorError(
            f"The check failed:\n{again.error}\nMend the simulator and run the same command again. "
            f"If it is meant to fail there, run with --simulator changed."
        )
    sizes = archive.sizes().tolist()
    found = disagreements(problem, best.values, again.values, tolerance, sizes)
    if found and again.ok and _is_noise(job, archive, best, again):
        job.watcher.warn(
            f"Its answers differ, but by no more than its noise: {'; '.join(found[:5])}. So the "
            f"old calls stay as knowledge. {_OVERRULE} changed."
        )
        return agreeing
    if found:
        spared = f", but for those of {_listed(draft.unedited)}," if draft.unedited else ""
        job.watcher.warn(
            f"Its answers differ: {'; '.join(found[:5])}. The old calls{spared} are kept apart, "
            f"and the search goes on from the old best point with a new budget. {_OVERRULE} same."
        )
        return draft
    job.watcher.note(
        f"It agrees within {tolerance:g}, so the old calls stay as knowledge. Any of them is run "
        f"again before it becomes the best point. {_OVERRULE} changed."
    )
    return agreeing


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
    values = np.array([call.values for call in draws] * problem.noisy, dtype=float)
    seen = {k: v for check in job.folder.checks() for k, v in (check.differences or {}).items()}
    if len(values) > 2:
        reach = values.std(axis=0, ddof=1) * np.sqrt(2) * stdtrit(len(values) - 1, 0.999)
    else:  # one difference says little of the size of the next
        reach = np.array([10 * seen.get(output.name, 0.0) for output in problem.outputs])
    apart = abs(np.array(new.values, dtype=float) - np.array(old.values, dtype=float))
    return bool((apart <= reach)[[*problem.objectives, *problem.constraints]].all())


def _earlier(job: Job, draft: Revision) -> list[str]:
    holders = (holder for _, holder in job.folder.holders())
    return [h.id for h in holders if h.revision != draft.id and not h.id.startswith("imported")]


def _again(job: Job, archive: Archive, checker: Checker, old: Call) -> Call:
    """Unless `fidctl verify`, or a run that was killed, has already done so."""
    for entry in archive.at(old.x):
        if entry.standing == Standing.BINDS and entry.call.ok and entry.call.key == old.key:
            return entry.call
    blackbox, known = job.for_checks(checker, archive), archive.binding_calls(old.x)
    cases = [part.case for part in old.parts]
    return checker.call(blackbox, old.x, old.fidelity, _AFTER_AN_EDIT, old.seed, known, cases)


def confirm_best(job: Job, owners: list[str]) -> None:
    """Run again any call from before an edit that would otherwise be the best."""
    problem, checker = job.campaign.problem, Checker(job.folder, job.campaign, job.revision.id)
    if problem.is_split:
        return _complete_best(job, checker, owners)
    for _ in range(3):  # after that, the search does so as it meets them
        best = job.archive.refresh().best([*owners, checker.artifact.id], Standing.STALE)
        if not (
            best
            and best.standing == Standing.STALE
            and best.call.fidelity == 1
            and problem.feasible(best.call.y)
        ):
            break
        job.watcher.note("The best point is from before the edit, so it is run again as a check.")
        if not checker.call(job.for_checks(checker), best.call.x, 1.0, _AFTER_AN_EDIT).ok:
            break


def _complete_best(job: Job, checker: Checker, owners: list[str]) -> None:
    """Make the calls that it lacks: those of a new scenario, or of an analysis that was edited."""
    problem, archive = job.campaign.problem, job.archive.refresh()
    best = archive.best(owners, Standing.STALE)
    if not best or best.call.fidelity < 1:
        return
    if problem.violated(best.call.y, problem.constraints) is not None:
        return
    known = archive.binding_calls(best.call.x)
    if missing := Sheets(problem, known).at(best.call.key).missing:
        job.watcher.note(
            f"The best point lacks {missing} calls since the edit. They are made now, before "
            "it is called the best again."
        )
        checker.call(job.for_checks(checker), best.call.x, 1.0, _AFTER_AN_EDIT, known=known)


def _beside(job: Job) -> Parts:
    def content(path: Path) -> str:
        size = path.stat().st_size
        return str(size) if size > _LARGEST_BESIDE else file_digest(path)

    campaign = job.campaign
    if (
        any(callable(spec.function) for spec in campaign.spec.each.values())
        or campaign.spec.is_asked
    ):
        return {}  # its folder is not the simulator's
    own = {*(owner_of(label)[1] for label in simulator_parts(campaign)), *campaign.own_files}
    if campaign.spec.home.resolve() == job.folder.path.resolve():
        own |= OWN_FILES
    paths = (p for p in files_beside(campaign.spec.home) if p.suffix not in _NOT_THE_SIMULATORS)
    paths = (path for path in paths if path.name not in own and path.exists())
    return {path.name: content(path) for path in paths if not _takes_our_messages(path)}


def _takes_our_messages(path: Path) -> bool:
    with suppress(OSError):
        return any(os.path.samestat(path.stat(), os.fstat(stream)) for stream in (1, 2))
    return False


def changed_beside(job: Job, revision: Revision) -> list[str]:
    now = _beside(job)
    both = {name: content for name, content in revision.beside.items() if name in now}
    return job.revisions.differences(both, {name: now[name] for name in both})


def note_activity(job: Job, grown: list[Path]) -> None:
    """Logs grow while a run goes, and are no reason for a warning."""
    now, names = _beside(job), {path.name for path in grown}
    revision = job.revisions.all[job.revision.id]
    beside = now | {k: v for k, v in revision.beside.items() if k not in names}
    job.revisions.put(replace(revision, beside=beside))


def _listed(labels: list[str]) -> str:
    return ", ".join(labels[:6]) + (f" and {len(labels) - 6} more" if labels[6:] else "")
