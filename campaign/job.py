"""A campaign opened on its folder: the lock, the run's description, and the simulator."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from fidctl.blackboxes.simulator import Simulator
from fidctl.budget import Budget, Slice
from fidctl.calls import Blackbox
from fidctl.campaign.campaign import Campaign, build_campaign
from fidctl.campaign.watching import Watcher, current_watcher
from fidctl.errors import InputError, Stopped, StorageError
from fidctl.loading import load_object
from fidctl.problem import Point, Problem
from fidctl.search import SolverOptions
from fidctl.solvers import find_solver
from fidctl.solvers.nomad import check_settings
from fidctl.storage.folder import Artifact, Folder
from fidctl.storage.lock import Lock, locked
from fidctl.storage.memory import Remembering
from fidctl.storage.rows import names_of, row_point
from fidctl.storage.summary import RunSummary, summarize_run
from fidctl.storage.table import Table

PYTHON_FUNCTION = "python:"  # stands for a function given to `fidctl.minimize`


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

    @property
    def run(self) -> Artifact:
        return self.folder.artifact("runs", self.campaign.run_id)

    @property
    def samples(self) -> Artifact:
        assert self.campaign.sample_id
        return self.folder.artifact("samples", self.campaign.sample_id)

    def describe(self, artifact: Artifact, **fields: Any) -> None:
        """Write an artifact's description, warning if its calls came from other bytes."""
        meta, campaign = artifact.meta() or {}, self.campaign
        fingerprint = meta.get("fingerprint") if self.done else campaign.spec.fingerprint()
        artifact.update(
            created=meta.get("created") or datetime.now(UTC).isoformat(),
            names=names_of(campaign.problem),
            simulator=campaign.simulator_id,
            fingerprint=fingerprint,
            **fields,
        )

    def blackbox_for(self, artifact: Artifact, remote: bool) -> Blackbox:
        inner = self.cluster if remote and self.cluster else self.simulator
        timeout = self.campaign.spec.timeout
        return Remembering(inner, self.folder, artifact, timeout, self.watcher.warn)

    def stop_calls(self) -> None:
        for blackbox in filter(None, (self.simulator, self.cluster)):
            blackbox.close()

    def summary(self) -> RunSummary:
        return summarize_run(self.folder, self.campaign.run_id)


def solver_options(campaign: Campaign) -> SolverOptions:
    search, without = campaign.settings.search, frozenset(campaign.settings.control.without)
    return SolverOptions(search.seed, search.barrier, search.nomad, campaign.search_points, without)


def check_method(campaign: Campaign) -> None:
    """Find, before any call, what only loading the solver and the policy can show."""
    problem, home, policy = campaign.problem, campaign.spec.home, campaign.settings.control.policy
    find_solver(campaign.solver, home)
    if ":" in policy:
        load_object(policy, home)
    if campaign.settings.search.nomad and campaign.solver in ("nomad", "guided"):
        start = problem.start or problem.snap([1.0] * len(problem.variables))
        check_settings(problem, start, solver_options(campaign))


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


def _leave(job: Job, status: str, message: str | None) -> None:
    if (job.run.meta() or {}).get("status") == "running":
        job.run.update(status=status, message=message)


def _is_done(job: Job) -> bool:
    meta = job.run.meta()
    if not meta or meta["status"] != "finished":
        return False
    summary = job.summary()
    if meta["counts"] != counts(summary):
        return False  # a file was taken out of the folder
    best = summary.best.objective if summary.best else float("inf")
    spent = job.budget.spent(summary.evaluations, summary.search_cost, best)
    # A strict budget ends a run a little short of its cost.
    abandoned = job.budget.strict and meta["ending"] == "budget"
    spent |= abandoned and (job.budget.max_cost or 0) <= meta["settings"]["search"].get(
        "max_cost", 0
    )
    return meta["ending"] == "solver" or spent


def counts(summary: RunSummary) -> list[int]:
    return [summary.sampled, summary.evaluations, sum(n for n, _ in summary.calls.values())]


def _register(job: Job) -> None:
    """Store all that `fidctl resume` needs, before the first call."""
    campaign, before = job.campaign, job.run.meta() or {}
    settings, fingerprint = campaign.settings, campaign.spec.fingerprint()
    job.mended = before.get("fingerprint", fingerprint) != fingerprint
    job.mended &= before.get("status") != "finished"
    earlier = [
        m for _, m in job.folder.artifacts("runs", []) if m["simulator"] == campaign.simulator_id
    ]
    if any(meta["fingerprint"] != fingerprint for meta in earlier):
        job.watcher.warn(
            f"The simulator {campaign.spec.label} has changed since calls were recorded in this "
            "folder, and they are still used. If its answers have changed, set a new "
            "blackbox.version to start afresh."
        )
    for name, points in (("sampling", campaign.sample_points), ("search", campaign.search_points)):
        if points:
            stored_points(job.run.path / name, campaign.problem, partial(list, points))
    job.describe(
        job.run,
        status="running",
        message=None,
        policy=settings.control.policy,
        solver=campaign.solver,
        epsilon=None if settings.control.policy == "none" else settings.control.epsilon,
        seed=settings.search.seed,
        barrier=settings.search.barrier,
        workers=settings.search.workers,
        sample_id=campaign.sample_id,
        sample_size=campaign.sample_size,
        home=[os.path.relpath(campaign.spec.home, job.folder.path), str(campaign.spec.home)],
        settings=_portable(settings.model_dump(exclude_none=True)),
    )


def _portable(settings: dict[str, Any]) -> dict[str, Any]:
    """Without the builtin, which is spelled out, and infinite bounds, which JSON lacks."""
    settings["blackbox"].pop("builtin", None)
    settings["variables"] = [
        {
            key: value
            for key, value in variable.items()
            if value not in (float("inf"), -float("inf"))
        }
        for variable in settings["variables"]
    ]
    return settings


def stored_points(
    parent: Path, problem: Problem, make: Callable[[], Iterable[Point]] = list
) -> list[Point]:
    """The points kept under `parent`; the first time, those that `make()` gives."""
    table = Table(parent / "points", names_of(problem))
    if not (points := [row_point(row) for row in table.rows()]):
        points = list(make())
        table.append({"x": problem.named(x)} for x in points)
    return points


def recall_campaign(folder: Folder, meta: dict[str, Any]) -> Campaign:
    """Rebuild a run's campaign from the folder alone."""
    settings = meta["settings"]
    if settings["blackbox"].get("function", "").startswith(PYTHON_FUNCTION):
        raise InputError(
            f"Run {meta['id']} was started by fidctl.minimize, whose function is not stored. "
            "Call minimize again with the same directory to continue it."
        )
    run = folder.artifact("runs", meta["id"])
    points = {section: settings[section].get("points") for section in ("search", "sampling")}

    def reader(name: str, problem: Problem) -> list[Point]:
        found = (stored_points(run.path / key, problem) for key in points if points[key] == name)
        return next(filter(None, found), [])

    # The folder may have moved along with the simulator, or without it.
    homes = [folder.path / home for home in meta["home"]]
    options = [build_campaign(settings, home, f"Run {run.id}", None, reader) for home in homes]
    return max(options, key=lambda campaign: campaign.spec.files_at_home())
