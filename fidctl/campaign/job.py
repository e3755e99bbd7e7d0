"""A campaign opened on its folder: the lock, the run that it works on, and the simulator."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from fidctl.blackboxes.constant_outputs import ConstantOutputs
from fidctl.blackboxes.dispatch import Dispatcher
from fidctl.blackboxes.retries import Pricing, Retrying
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.record.asked_calls import AskedCalls
from fidctl.campaign.record.checks import Checker
from fidctl.campaign.record.files_below import FileWatch
from fidctl.campaign.record.identity import interface_of
from fidctl.campaign.record.kept_folders import Keeping
from fidctl.campaign.watcher import Watcher, current_watcher
from fidctl.errors import InputError
from fidctl.method.budget import Budget, Slice
from fidctl.method.calls import Blackbox, Call
from fidctl.norms.inspection import Inspecting
from fidctl.storage import steering
from fidctl.storage.archive import Archive
from fidctl.storage.descriptions import RunDescription, RunStatus, SampleDescription
from fidctl.storage.flights import FlightTracker
from fidctl.storage.folder import Artifact, Folder
from fidctl.storage.lock import Lock
from fidctl.storage.memory import Reuse, ReusingBlackbox
from fidctl.storage.revisions import Revision, Revisions, Standing
from fidctl.storage.rows import row_point
from fidctl.storage.statistics import SampleSet
from fidctl.storage.summary import RunSummary, summarize_folder, summarize_run

Cluster = Callable[["Job"], AbstractContextManager[Blackbox]]


class Job:
    run: Artifact[RunDescription]
    revision: Revision
    archive: Archive
    done: bool  # the run has nothing left to do within this budget

    def __init__(
        self, campaign: Campaign, folder: Folder, lock: Lock, share: Slice, cluster: Cluster | None
    ) -> None:
        self.campaign = replace(campaign, spec=campaign.spec.changed(keep_in=folder.kept))
        self.folder, self.lock, self.slice = folder, lock, share
        self.watcher = current_watcher.get() or Watcher()
        self.revisions = Revisions(folder)
        self.flow_runs: list[str] = []  # Prefect's, that work on it now
        self.server_lost = False
        self.resources = ExitStack()  # the simulator and the cluster, which an edit renews
        self._open_cluster = cluster
        self.strict = False  # for benchmarks: abandon the call that would pass the budget
        self.asked_calls = AskedCalls(folder)
        self._constant_outputs = ConstantOutputs(campaign.problem, self.watcher.warn)

    def start_simulator(self) -> None:
        spec, problem = self.campaign.spec, self.campaign.problem
        self.resources.close()
        self._simulator, self._cluster = Dispatcher(spec, problem), list[Blackbox]()
        self.resources.callback(self._simulator.close)
        self.files = FileWatch(
            self.campaign, self.folder, self.revisions, self._simulator, self.watcher.warn
        )
        self._watching = self.files.blackbox
        most_bytes = 1e9 * self.campaign.settings.blackbox.keep_gigabytes
        self.keeping = Keeping(
            self._simulator, problem, self.folder.kept, most_bytes, self._best_folders
        )
        self._is_superseded = False
        self.slice.interrupted = self._is_interrupted

    def _is_interrupted(self) -> bool:
        return self._is_superseded or self._watching.edited() or steering.is_waiting(self.folder)

    def was_edited(self) -> bool:
        """Or whether, for another cause, the run must make way for a successor."""
        return self._is_superseded or self._watching.edited(at_the_end=True)

    def overturn(self, message: str) -> None:
        """Calls that the run took as right no longer are, so a successor must take over."""
        self.watcher.warn(message)
        if hasattr(self, "run") and self.run.description.status == "running":
            self.run.update(superseded=message)
            self._is_superseded = True

    def _best_folders(self) -> list[str]:
        bests = [best for summary in summarize_folder(self.folder) for best in summary.front]
        found = [Path(best.folder).name for best in bests if best.folder]
        problem = self.campaign.problem
        for best in bests if hasattr(self, "archive") else ():
            with suppress(ValueError):  # it is of another problem
                calls = self.archive.refresh().binding_calls(row_point(problem, {"x": best.x}))
                found += [
                    call.trace.folder for call in calls if call.trace.folder and not call.is_whole
                ]
        return found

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
        target = 0.0 if problem.is_aimless and problem.is_plain else search.target
        if target is not None:
            target = problem.outputs[problem.objective].inside(target)
        waste = self.asked_calls.waste()
        prior = summary.cost_before + sum(waste), summary.run.prior.evaluations + len(waste)
        return Budget(search.max_evaluations, search.max_cost, target, self.strict, *prior)

    def _caller(
        self, remote: bool, set_aside: Callable[[Call, str], Any], archive: Archive
    ) -> Blackbox:
        """What stands between a request and the simulator, whoever asks."""
        settings, spec = self.campaign.settings, self.campaign.spec
        if spec.is_asked:
            return self.asked_calls.blackbox(self.campaign.problem)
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
        tracking = FlightTracker(inner if spec.inline else self._watching, self.folder)
        norm = archive.refresh().norm()
        self.keeping.inner = self._inspecting = Inspecting(
            tracking, self.campaign.problem, norm, self.watcher.warn, self.overturn
        )
        return Retrying(
            self.keeping, settings.blackbox.retries, settings.blackbox.retry_seconds, set_aside
        )

    @property
    def searches_remotely(self) -> bool:
        return bool(self.campaign.settings.cluster and self.campaign.settings.cluster.search)

    def for_checks(self, checker: Checker, archive: Archive | None = None) -> Blackbox:
        """`archive` stands in for the job's own, while the simulator's revision is in doubt."""
        return self._caller(self.searches_remotely, checker.keep, archive or self.archive)

    def blackbox(self, set_aside: Callable[[Call, str], None], sampling: bool) -> Blackbox:
        """Return the blackbox for a step of the run, in which the folder answers what it can."""
        inner = self._caller(sampling or self.searches_remotely, set_aside, self.archive)
        archive, spec = self.archive.refresh(), self.campaign.spec
        if self.campaign.problem.cost is not None:
            inner = Pricing(inner, archive.costs())
        run = self.run.description
        reuse = Reuse([run.id, run.sample_id], paid=run.inherits)
        if sampling:
            reuse = replace(reuse, paid=(), least=Standing.STALE)
        return ReusingBlackbox(
            inner,
            archive,
            spec,
            self.revision.id,
            reuse,
            self.watcher.note,
            self.watcher.note,
            self._constant_outputs.note,
            (lambda call: call) if spec.is_asked else self._inspecting.judged,
        )

    def stop_calls(self) -> None:
        for blackbox in (self._simulator, *self._cluster):
            blackbox.close()

    def summary(self) -> RunSummary:
        return summarize_run(self.folder, self.run.id)

    def leave(self, status: RunStatus, message: str | None = None) -> None:
        if hasattr(self, "run") and self.run.description.status == "running":
            self.run.update(status=status, message=message)
