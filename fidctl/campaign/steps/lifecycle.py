"""Open a job on its folder, find its run, and leave that run's status true."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from fidctl.blackboxes.callables import WithArguments
from fidctl.blackboxes.fingerprint import of_analysis
from fidctl.campaign.changes import edits, placement
from fidctl.campaign.changes.known_answers import known_answers
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.job import Cluster, Job
from fidctl.campaign.record.identity import stored_keys
from fidctl.campaign.steps.methods import check_method, remarks_on
from fidctl.errors import InputError, Stopped, StorageError
from fidctl.method.budget import Slice
from fidctl.storage import inbox, steering
from fidctl.storage.env import env_of, keep_env
from fidctl.storage.folder import Folder
from fidctl.storage.lock import locked
from fidctl.storage.migrations import format_1
from fidctl.storage.migrations.upgrade import upgrade


@dataclass(frozen=True)
class Choices:
    """What the user says of the record, for this once."""

    fresh: bool = False
    retry_failed: bool = False
    simulator: edits.Verdict | None = None
    run_id: str | None = None
    strict: bool = False  # for benchmarks: abandon the call that would pass the budget


def settle(job: Job, choices: Choices, after_edit: bool = False) -> None:
    """Compare the campaign with the record, and find its run."""
    job.strict = choices.strict
    job.start_simulator()
    last = job.revision if after_edit else None
    job.revision = edits.present_revision(job, choices.simulator, last)
    job.archive = job.archive_for(job.revision, read=False)
    find_run(job, choices)


def find_run(job: Job, choices: Choices) -> None:
    name = placement.place(job, choices.fresh, choices.retry_failed, choices.run_id)
    job.run = job.folder.run(name)
    job.lock.note(run_id=name)
    job.done = _is_done(job)
    if job.done:
        _finish_as_it_is(job)
        start = job.campaign.start
        if job.run.description.has_new_start and start and not placement.is_run_at(job, start):
            job.watcher.warn("The new start is not run, since the budget is spent. Raise it.")
    else:
        for remark in remarks_on(job.campaign):
            job.watcher.note(remark)
        keep_env(job.run.path, env_of(job.campaign.settings.model_dump()))
        job.run.update(status="running", message=None, **placement.settings_of(job))


@contextmanager
def open_job(
    campaign: Campaign,
    directory: str | os.PathLike[str],
    share: Slice | None = None,
    choices: Choices | None = None,
    cluster: Cluster | None = None,
    asking: bool = False,
) -> Iterator[Job]:
    """Hold the folder for one run, and leave the run's status true however the block ends."""
    if campaign.spec.is_asked != asking:
        raise InputError(
            "This campaign has a simulator that fidctl starts: use fidctl run, or remove "
            "blackbox.command or function."
            if asking
            else (
                "blackbox needs a command, a function or a builtin, for fidctl to start the "
                "simulator. To run it yourself, use fidctl ask and fidctl tell."
            )
        )
    check_method(campaign)
    folder = Folder(directory, may_be_new=True)
    with locked(folder) as lock:
        job = Job(campaign, folder, lock, share or Slice(), cluster)
        upgrade(folder, job.revisions, partial(stored_keys, folder))
        steering.close_left_over(folder, lock)
        if late := inbox.collect(folder):
            job.watcher.note(
                f"{late} calls finished on the cluster while fidctl was away, and are kept."
            )
        try:
            with job.resources:
                settle(job, choices or Choices())
                yield job
        except BaseException as error:
            failed = isinstance(error, Exception) and not isinstance(error, Stopped)
            with suppress(StorageError):
                job.leave("failed" if failed else "interrupted", str(error) if failed else None)
            raise
        finally:
            with suppress(StorageError, OSError):
                _note_side_effects(job)
        job.leave("paused")
        job.keeping.tidy(is_over=job.run.description.status == "finished")


def _note_side_effects(job: Job) -> None:
    """What changed while calls ran, and is not the simulator: logs, counters and caches."""
    spec = job.campaign.spec
    functions = {
        k: f for k, own in spec.each.items() if isinstance(f := own.function, WithArguments)
    }
    if functions:
        for name, function in functions.items():
            changed = dict.fromkeys(function.changed_parts(), "")
            job.revisions.note_written(list(of_analysis(name, changed)))
    elif hasattr(job, "revision"):
        job.files.finish(job.revision.id)


def _is_done(job: Job) -> bool:
    run, search = job.run.description, job.campaign.settings.search
    untouched = run.continues and not (job.run.path / "sub_evaluations").exists()
    if run.status != "finished" and not untouched:
        return False
    summary = job.summary()
    if run.counts not in (None, summary.counts):
        return False  # a file was taken out of the folder
    budget, before = job.budget(summary), run.settings["search"]
    achieved = math.inf if run.names.min_yield and not summary.succeeds else summary.minimized
    cost = summary.search_cost - run.prior.search_cost
    spent = budget.spent(summary.own_trial_points, cost, achieved)
    # A strict budget ends a run a little short of its cost.
    spent |= (
        budget.strict
        and run.ending == "budget"
        and (search.max_cost or 0) <= before.get("max_cost", 0)
    )
    converged = run.status == "finished" and run.ending == "solver"
    scopes = ["local", "auto", "global"]
    wider = scopes.index(search.scope) > scopes.index(before.get("scope", "auto"))
    # With noise, scenarios or scatter, a search ends short of its budget: the rest is of no use.
    same = all(getattr(search, key) == before.get(key) for key in ("max_cost", "max_evaluations"))
    leaves_a_rest = job.campaign.opens_with_a_sweep or run.has_scatter
    ends_short = run.names.noisy or (leaves_a_rest and run.ending == "budget")
    return spent or (converged and not wider) or (ends_short and same and run.status == "finished")


def _finish_as_it_is(job: Job) -> None:
    run = job.run.description
    now = placement.settings_of(job)
    fields: dict[str, Any] = {"opened": now["opened"]}
    fields["settings"] = _with_labels(run.settings, now["settings"])
    if run.status != "finished":
        reason = "The runs before it have spent the budget, or reached the target."
        fields |= {"status": "finished", "ending": "budget", "reason": reason}
    if format_1.lacks_its_best_sample(run):
        fields["answers"] = known_answers(job, run)["answers"]
    job.run.update(**fields)


def _with_labels(settings: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    """A title and units change no call, so a run that is over takes them as they are now."""
    found = {key: value for key, value in settings.items() if key != "title"}
    found |= {"title": now["title"]} if "title" in now else {}
    for key in ("variables", "outputs"):
        units = {entry["name"]: entry["unit"] for entry in now[key] if "unit" in entry}
        found[key] = [
            {k: v for k, v in entry.items() if k != "unit"}
            | ({"unit": units[entry["name"]]} if entry["name"] in units else {})
            for entry in settings[key]
        ]
    return found
