"""Use a folder without its lock, as `check`, `try`, `yield`, `verify` and `predict` do.

A run may be going meanwhile. A visit writes to a check of its own, which later runs reuse.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from fidctl.blackboxes.retries import Retrying
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.record.checks import Checker
from fidctl.campaign.record.files_below import FileWatch
from fidctl.campaign.record.identity import fingerprint_of, interface_of, known_revision
from fidctl.errors import StorageError
from fidctl.method.calls import Blackbox
from fidctl.norms.inspection import Inspecting
from fidctl.storage.archive import Archive
from fidctl.storage.folder import Folder
from fidctl.storage.memory import Reuse, ReusingBlackbox
from fidctl.storage.revisions import Revision, Revisions


def revision_of(campaign: Campaign, folder: Folder) -> Revision:
    """Return the simulator as it is now. If the folder has not seen it so, it is pending."""
    revisions, now = Revisions(folder), fingerprint_of(campaign, folder)
    known = known_revision(campaign, revisions, now) or next(iter(revisions.matching(now)), None)
    if known:
        return replace(known, beside=now.beside | known.beside)
    return replace(revisions.draft(now), is_pending=True)


def registered_revision(campaign: Campaign, folder: Folder) -> Revision:
    """Return the same, once the folder knows it as the one last seen, so that calls may be made."""
    folder.mark(upgrade=False)
    revisions, revision = Revisions(folder), revision_of(campaign, folder)
    if revision.id in revisions.all and not revision.is_pending:
        revisions.note_beside(revision.id, revision.beside)
        return revision
    return revisions.put(revision)


def archive_of(campaign: Campaign, folder: Folder, revision: Revision | None = None) -> Archive:
    """Return all the folder's calls, as they stand under the campaign and its simulator today."""
    revision = revision or revision_of(campaign, folder)
    known = interface_of(campaign), Revisions(folder), revision
    return Archive(folder, campaign.problem, *known, lambda _: None).refresh()


@dataclass(frozen=True)
class Visit:
    revision: Revision
    archive: Archive
    checker: Checker
    blackbox: Blackbox  # it makes every call that it is given
    remembering: Blackbox  # the folder answers what it can


@contextmanager
def visiting(
    campaign: Campaign,
    folder: Folder,
    simulator: Blackbox,
    warn: Callable[[str], None],
    purpose: str | None = None,
    retry_failed: bool = False,
) -> Iterator[Visit]:
    """Its calls are watched, held to the healthy ones and tried again, as a run's are."""
    settings, revision = campaign.settings.blackbox, registered_revision(campaign, folder)
    archive = archive_of(campaign, folder, revision)
    checker = Checker(folder, campaign, revision.id, purpose)
    files = FileWatch(campaign, folder, Revisions(folder), simulator, warn)
    inspecting = Inspecting(files.blackbox, campaign.problem, archive.norm(), on_overturn=warn)
    blackbox = Retrying(inspecting, settings.retries, settings.retry_seconds, checker.keep)
    reuse = Reuse(own=[checker.artifact.id], failures=not retry_failed)
    remembering = ReusingBlackbox(blackbox, archive, campaign.spec, revision.id, reuse, warn)
    try:
        yield Visit(revision, archive, checker, blackbox, remembering)
    finally:
        checker.close()
        with suppress(StorageError):
            files.finish(revision.id)
