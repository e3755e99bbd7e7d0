"""What to run, as plain values: the options of `fidctl run`, and the parameters of a flow."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from fidctl.campaign.changes.edits import Verdict
from fidctl.campaign.files.campaign import Campaign, default_folder, load_campaign
from fidctl.campaign.job import Cluster, Job
from fidctl.campaign.record.stored_campaign import recall_campaign
from fidctl.campaign.steps.lifecycle import Choices, open_job
from fidctl.method.budget import make_slice
from fidctl.storage.folder import Folder
from fidctl.storage.steering import with_requested_budgets

_OVERRIDES = ("epsilon", "policy", "solver", "seed", "max_cost", "max_evaluations")


@dataclass(frozen=True)
class RunOrder:
    """A value left empty keeps the campaign file's."""

    file: str  # a campaign file, or a run's folder: DIR/runs/ID
    directory: str | None = None
    epsilon: float | None = None
    policy: str | None = None
    solver: str | None = None
    seed: int | None = None
    max_cost: float | None = None
    max_evaluations: int | None = None
    slice_cost: float | None = None
    slice_seconds: float | None = None
    until: str | None = None
    fresh: bool = False
    retry_failed: bool = False
    simulator: Verdict | None = None

    def _names_a_run(self) -> bool:
        return Path(self.file).parent.name == "runs" and Path(self.file).is_dir()

    @property
    def folder(self) -> Path:
        if self.directory:
            return Path(self.directory)
        return Path(self.file).parent.parent if self._names_a_run() else default_folder(self.file)

    def campaign(self) -> Campaign:
        overrides = {name: getattr(self, name) for name in _OVERRIDES}
        if not self._names_a_run():
            return load_campaign(self.file, **overrides)
        folder = Folder(Path(self.file).parent.parent)
        stored = folder.run(Path(self.file).name).description
        (run,) = (
            run for run in with_requested_budgets(folder, folder.runs()) if run.id == stored.id
        )
        return recall_campaign(folder, run, **overrides)

    def choices(self) -> Choices:
        run_id = Path(self.file).name if self._names_a_run() else None
        return Choices(self.fresh, self.retry_failed, self.simulator, run_id)


_open: ContextVar[tuple[RunOrder, Job] | None] = ContextVar("open_job", default=None)


@contextmanager
def job_for(
    order: RunOrder, cluster: Cluster | None = None, due: datetime | None = None
) -> Iterator[Job]:
    """Open the order's job. Steps of one order share it: one reading of the file, one slice."""
    if (held := _open.get()) and held[0] == order:
        yield held[1]
        return
    share = make_slice(order.slice_cost, order.slice_seconds, order.until, due)
    with open_job(order.campaign(), order.folder, share, order.choices(), cluster) as job:
        if share.late and not job.done:
            job.watcher.note(f"It is past {order.until}, so no call is started.")
        token = _open.set((order, job))
        try:
            yield job
        finally:
            _open.reset(token)
