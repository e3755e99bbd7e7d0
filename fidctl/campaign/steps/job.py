"""A campaign opened on its folder: the lock, the run's description, and the simulator."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, TypeVar

from fidctl.blackboxes.simulator import Simulator
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.steps.methods import check_method
from fidctl.campaign.steps.recalling import keep_points_files, portable_settings
from fidctl.campaign.steps.watching import Watcher, current_watcher
from fidctl.errors import Stopped, StorageError
from fidctl.method.budget import Budget, Slice
from fidctl.method.calls import Blackbox
from fidctl.storage.descriptions import (
    CallsDescription,
    Names,
    RunDescription,
    RunStatus,
    SampleDescription,
)
from fidctl.storage.folder import Artifact, Folder
from fidctl.storage.lock import Lock, locked
from fidctl.storage.memory import Remembering
from fidctl.storage.statistics import SampleSet
from fidctl.storage.summary import RunSummary, summarize_run

D = TypeVar("D", bound=CallsDescription)


@dataclass
class Job:
    campaign: Campaign
    folder: Folder
    lock: Lock
    watcher: Watcher
    simulator: Simulator
    slice: Slice
    budget: Budget
    done: bool = False  # the run has nothing left to do within this budget
    mended: bool = False  # the simulator has changed since the run was cut short
    cluster: Blackbox | None = None
    flow_runs: list[str] = field(default_factory=list)  # Prefect's, that work on it now

    @property
    def run(self) -> Artifact[RunDescription]:
        return self.folder.run(self.campaign.run_id)

    @property
    def samples(self) -> Artifact[SampleDescription]:
        assert self.campaign.sample_id
        return self.folder.sample_set(self.campaign.sample_id)

    def sample_set(self) -> SampleSet:
        return SampleSet(self.folder, self.samples.id, self.campaign.problem)

    def describe(self, artifact: Artifact[D], **fields: Any) -> None:
        """Write or renew the description of an artifact that is about to get calls."""
        campaign = self.campaign
        fields |= {"names": Names.of(campaign.problem), "simulator": campaign.simulator_id}
        fields["fingerprint"] = campaign.spec.fingerprint()
        if artifact.described():
            artifact.update(**fields)
        else:
            now = datetime.now(UTC).isoformat()
            artifact.write(artifact.kind(id=artifact.id, created=now, **fields))

    def blackbox_for(self, artifact: Artifact[Any], remote: bool) -> Blackbox:
        inner = self.cluster if remote and self.cluster else self.simulator
        timeout = self.campaign.spec.timeout
        return Remembering(inner, self.folder, artifact, timeout, self.watcher.warn)

    def stop_calls(self) -> None:
        for blackbox in filter(None, (self.simulator, self.cluster)):
            blackbox.close()

    def summary(self) -> RunSummary:
        return summarize_run(self.folder, self.campaign.run_id)


@contextmanager
def open_job(
    campaign: Campaign,
    directory: str | os.PathLike[str],
    share: Slice | None = None,
    strict: bool = False,
) -> Iterator[Job]:
    """Hold the folder for one run, and leave the run's status true however the block ends."""
    check_method(campaign)
    folder, search = Folder(directory, may_be_new=True), campaign.settings.search
    budget = Budget(search.max_evaluations, search.max_cost, search.target, strict)
    watcher = current_watcher.get() or Watcher()
    with locked(folder) as lock, closing(Simulator(campaign.spec, campaign.problem)) as simulator:
        job = Job(campaign, folder, lock, watcher, simulator, share or Slice(), budget)
        lock.note(run_id=campaign.run_id)
        job.done = _is_done(job)
        if not job.done:
            simulator.check()
            _register(job)
        try:
            yield job
        except BaseException as error:
            failed = isinstance(error, Exception) and not isinstance(error, Stopped)
            with suppress(StorageError):
                _leave(job, "failed" if failed else "interrupted", str(error) if failed else None)
            raise
        _leave(job, "paused", None)


def _leave(job: Job, status: RunStatus, message: str | None) -> None:
    if (run := job.run.described()) and run.status == "running":
        job.run.update(status=status, message=message)


def _is_done(job: Job) -> bool:
    run = job.run.described()
    if not run or run.status != "finished":
        return False
    summary = job.summary()
    if run.counts != summary.counts:
        return False  # a file was taken out of the folder
    best = summary.best.objective if summary.best else float("inf")
    spent = job.budget.spent(summary.evaluations, summary.search_cost, best)
    # A strict budget ends a run a little short of its cost.
    abandoned = job.budget.strict and run.ending == "budget"
    spent |= abandoned and (job.budget.max_cost or 0) <= run.settings["search"].get("max_cost", 0)
    return run.ending == "solver" or spent


def _register(job: Job) -> None:
    """Store all that `fidctl resume` needs, before the first call."""
    campaign, before = job.campaign, job.run.described()
    settings, fingerprint = campaign.settings, campaign.spec.fingerprint()
    job.mended = bool(before and before.fingerprint != fingerprint and before.status != "finished")
    earlier = [run for run in job.folder.runs() if run.simulator == campaign.simulator_id]
    if any(run.fingerprint != fingerprint for run in earlier):
        job.watcher.warn(
            f"The simulator {campaign.spec.label} has changed since calls were recorded in this "
            "folder, and they are still used. If its answers have changed, set a new "
            "blackbox.version to start afresh."
        )
    keep_points_files(job.run.path, campaign)
    job.describe(
        job.run,
        status="running",
        message=None,
        policy=settings.control.policy,
        solver=campaign.solver,
        epsilon=settings.control.epsilon if "epsilon" in campaign.policy_kind.settings else None,
        seed=settings.search.seed,
        barrier=settings.search.barrier,
        workers=settings.search.workers,
        sample_id=campaign.sample_id,
        sample_size=campaign.sample_size,
        home=[os.path.relpath(campaign.spec.home, job.folder.path), str(campaign.spec.home)],
        settings=portable_settings(campaign),
    )
