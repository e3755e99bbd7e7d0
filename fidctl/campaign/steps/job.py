"""A campaign opened on its folder: the lock, the run that it works on, and the simulator."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fidctl.blackboxes.callables import WithArguments
from fidctl.blackboxes.fingerprint import label_of, watched_files
from fidctl.blackboxes.retrying import Pricing, Retrying
from fidctl.blackboxes.simulator import Simulator
from fidctl.blackboxes.watching import Watching, files_beside, stamps
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.record import edits, placement
from fidctl.campaign.record.checks import Checker
from fidctl.campaign.record.identity import interface_of
from fidctl.campaign.record.keeping import Keeping
from fidctl.campaign.record.migration import migrate
from fidctl.campaign.steps.methods import check_method, remarks_on
from fidctl.campaign.steps.watching import Watcher, current_watcher
from fidctl.errors import InputError, Stopped, StorageError
from fidctl.method.budget import Budget, Slice
from fidctl.method.calls import Blackbox, Call
from fidctl.storage import inbox
from fidctl.storage.archive import Archive
from fidctl.storage.descriptions import RunDescription, RunStatus, SampleDescription
from fidctl.storage.flights import Tracking
from fidctl.storage.folder import Artifact, Folder
from fidctl.storage.lock import Lock, locked
from fidctl.storage.memory import Remembering
from fidctl.storage.revisions import Revision, Revisions
from fidctl.storage.statistics import SampleSet
from fidctl.storage.summary import RunSummary, summarize_folder, summarize_run

Cluster = Callable[["Job"], AbstractContextManager[Blackbox]]


@dataclass(frozen=True)
class Choices:
    """What the user says of the record, for this once."""

    fresh: bool = False
    retry_failed: bool = False
    simulator: edits.Verdict | None = None
    run_id: str | None = None
    strict: bool = False  # for benchmarks: abandon the call that would pass the budget


class Job:
    run: Artifact[RunDescription]
    revision: Revision
    archive: Archive
    done: bool  # the run has nothing left to do within this budget

    def __init__(
        self, campaign: Campaign, folder: Folder, lock: Lock, share: Slice, cluster: Cluster | None
    ) -> None:
        self.campaign = replace(campaign, spec=replace(campaign.spec, keep_in=folder.kept))
        self.folder, self.lock, self.slice = folder, lock, share
        self.watcher = current_watcher.get() or Watcher()
        self.revisions = Revisions(folder)
        self.flow_runs: list[str] = []  # Prefect's, that work on it now
        self.server_lost = False
        self.resources = ExitStack()  # the simulator and the cluster, which an edit renews
        self._open_cluster, self._strict = cluster, False

    def settle(self, choices: Choices, after_edit: bool = False) -> None:
        """Compare the campaign with the record, and find its run."""
        self._strict = choices.strict
        self._start_simulator()
        last = self.revision if after_edit else None
        self.revision = edits.present_revision(self, choices.simulator, last)
        self.archive = self.archive_for(self.revision, read=False)
        name = placement.place(self, choices.fresh, choices.retry_failed, choices.run_id)
        self.run = self.folder.run(name)
        self.lock.note(run_id=name)
        self.done = _is_done(self)
        if self.done:
            _finish_as_it_is(self)
        else:
            for remark in remarks_on(self.campaign):
                self.watcher.note(remark)
            self.run.update(status="running", message=None, **placement.settings_of(self))

    def _start_simulator(self) -> None:
        spec, problem = self.campaign.spec, self.campaign.problem
        self.resources.close()
        self._simulator, self._cluster = Simulator(spec, problem), list[Blackbox]()
        self.resources.callback(self._simulator.close)
        files = watched_files(spec)
        self.named_files = spec.data_files()
        fixed = [path for path in files if path not in self.named_files]
        self._watching = Watching(
            self._simulator,
            spec.home,
            fixed,
            self.named_files,
            lambda p: self.note_written([p]),
            self.watcher.warn,
        )
        most_bytes = 1e9 * self.campaign.settings.blackbox.keep_gigabytes
        self.keeping = Keeping(
            self._simulator, problem, self.folder.kept, most_bytes, self._best_folders
        )
        self.slice.interrupted = self._watching.edited

    def was_edited(self) -> bool:
        return self._watching.edited(at_the_end=True)

    def note_written(self, paths: list[Path]) -> None:
        self.revisions.note_written([label_of(path, self.campaign.spec.home) for path in paths])

    def _best_folders(self) -> list[str]:
        bests = (summary.best for summary in summarize_folder(self.folder))
        return [Path(best.folder).name for best in bests if best and best.folder]

    def archive_for(self, revision: Revision, read: bool = True) -> Archive:
        """The folder's calls, as they would stand if the simulator were this revision."""
        known = self.campaign.problem, interface_of(self.campaign), self.revisions
        archive = Archive(self.folder, *known, revision, self.watcher.warn)
        return archive.refresh() if read else archive

    @property
    def samples(self) -> Artifact[SampleDescription]:
        assert (name := self.run.description.sample_id)
        return self.folder.sample_set(name)

    def sample_set(self, name: str | None = None) -> SampleSet:
        imports = self.run.description.imports
        return SampleSet(self.folder, name or self.samples.id, self.campaign.problem, imports)

    def budget(self, summary: RunSummary) -> Budget:
        search, problem = self.campaign.settings.search, self.campaign.problem
        target = search.target
        if target is not None:
            target = problem.outputs[problem.objective].inside(target)
        prior = summary.cost_before, summary.run.prior.evaluations
        return Budget(search.max_evaluations, search.max_cost, target, self._strict, *prior)

    def _caller(self, remote: bool, set_aside: Callable[[Call, str], Any]) -> Blackbox:
        """What stands between a request and the simulator, whoever asks."""
        settings, spec = self.campaign.settings, self.campaign.spec
        inner: Blackbox = self._simulator
        if remote and settings.cluster:
            if self._open_cluster is None:
                raise InputError(
                    "[cluster] works with fidctl run and with the flows. Remove it here."
                )
            self._cluster = self._cluster or [
                self.resources.enter_context(self._open_cluster(self))
            ]
            inner = self._cluster[0]
        else:
            self._simulator.check()
        self._watching.inner = inner
        self.keeping.inner = Tracking(inner if spec.inline else self._watching, self.folder)
        return Retrying(
            self.keeping, settings.blackbox.retries, settings.blackbox.retry_seconds, set_aside
        )

    @property
    def searches_remotely(self) -> bool:
        return bool(self.campaign.settings.cluster and self.campaign.settings.cluster.search)

    def for_checks(self, checker: Checker) -> Blackbox:
        return self._caller(self.searches_remotely, checker.keep)

    def blackbox(self, set_aside: Callable[[Call, str], None], sampling: bool) -> Blackbox:
        """For a step of the run: the folder answers what it can."""
        inner = self._caller(sampling or self.searches_remotely, set_aside)
        archive, spec = self.archive.refresh(), self.campaign.spec
        if self.campaign.problem.cost is not None:
            inner = Pricing(inner, archive.costs())
        paid = () if sampling else self.run.description.inherits
        return Remembering(
            inner, archive, spec, self.revision.id, self.watcher.note, paid, not sampling
        )

    def stop_calls(self) -> None:
        for blackbox in (self._simulator, *self._cluster):
            blackbox.close()

    def summary(self) -> RunSummary:
        return summarize_run(self.folder, self.run.id)

    def leave(self, status: RunStatus, message: str | None = None) -> None:
        if hasattr(self, "run") and self.run.description.status == "running":
            self.run.update(status=status, message=message)


@contextmanager
def open_job(
    campaign: Campaign,
    directory: str | os.PathLike[str],
    share: Slice | None = None,
    choices: Choices | None = None,
    cluster: Cluster | None = None,
) -> Iterator[Job]:
    """Hold the folder for one run, and leave the run's status true however the block ends."""
    check_method(campaign)
    folder = Folder(directory, may_be_new=True)
    with locked(folder) as lock:
        job = Job(campaign, folder, lock, share or Slice(), cluster)
        migrate(folder, job.revisions)
        if late := inbox.collect(folder):
            job.watcher.note(
                f"{late} calls finished on the cluster while fidctl was away, and are kept."
            )
        before = stamps(files_beside(campaign.spec.home))
        try:
            with job.resources:
                job.settle(choices or Choices())
                yield job
        except BaseException as error:
            failed = isinstance(error, Exception) and not isinstance(error, Stopped)
            with suppress(StorageError):
                job.leave("failed" if failed else "interrupted", str(error) if failed else None)
            raise
        finally:
            with suppress(StorageError, OSError):
                _note_side_effects(job, before)
        job.leave("paused")
        job.keeping.tidy()


def _note_side_effects(job: Job, before: dict[Path, tuple[int, int]]) -> None:
    """What changed while calls ran, and is not the simulator: logs, counters and caches."""
    spec = job.campaign.spec
    if isinstance(spec.function, WithArguments):
        job.revisions.note_written(spec.function.changed_parts())
    elif hasattr(job, "revision"):
        now = stamps(files_beside(spec.home))
        edits.note_activity(job, [path for path in now if now[path][0] > before.get(path, (0,))[0]])


def _is_done(job: Job) -> bool:
    run, search = job.run.description, job.campaign.settings.search
    untouched = run.continues and not (job.run.path / "sub_evaluations").exists()
    if run.status != "finished" and not untouched:
        return False
    summary = job.summary()
    if run.counts not in (None, summary.counts):
        return False  # a file was taken out of the folder
    budget, before = job.budget(summary), run.settings["search"]
    spent = budget.spent(
        summary.counts[1], summary.search_cost - run.prior.search_cost, summary.minimized
    )
    # A strict budget ends a run a little short of its cost.
    spent |= (
        budget.strict
        and run.ending == "budget"
        and (search.max_cost or 0) <= before.get("max_cost", 0)
    )
    converged = run.status == "finished" and run.ending == "solver"
    return spent or (converged and search.restarts <= before.get("restarts", False))


def _finish_as_it_is(job: Job) -> None:
    run = job.run.description
    fields: dict[str, Any] = {"opened": placement.settings_of(job)["opened"]}
    if run.status != "finished":
        reason = "The runs before it have spent the budget, or reached the target."
        fields |= {"status": "finished", "ending": "budget", "reason": reason}
    if run.format == 1 and run.sample_id and not run.known_best:
        fields["known_best"] = placement.known_best(job, run)
    job.run.update(**fields)
