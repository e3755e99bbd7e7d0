"""The order of the steps. It is written here alone; the Prefect flows pass their own `Steps`."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from fidctl.campaign.job import Job
from fidctl.campaign.steps import assign_step, sample_step, search_step
from fidctl.campaign.steps.lifecycle import Choices, find_run, settle
from fidctl.storage import steering


@dataclass(frozen=True)
class Steps:
    """A way to run each step. By default, directly."""

    sample: Callable[[Job], object] = sample_step.sample
    assign: Callable[[Job], object] = assign_step.assign
    search: Callable[[Job], object] = search_step.search


DIRECTLY = Steps()


def run_steps(job: Job, steps: Steps = DIRECTLY, sample_only: bool = False) -> None:
    """Take the run as far as its budget and its slice allow."""
    while not job.done:
        if job.run.description.sample_id:
            steps.sample(job)
        if sample_only or not sample_step.is_over(job):
            end_without_search(job)
        else:
            if assign_step.is_needed(job):
                steps.assign(job)
            steps.search(job)
        if not take_in_edit(job):
            return


def take_in_edit(job: Job) -> bool:
    """Whether the simulator was edited while it ran, or the user has steered it.

    That ends a step early, and may end the run.
    """
    with steering.taking(job.folder) as requests:
        for request in requests:
            _obey(job, request)
        if edited := job.was_edited():
            job.leave("paused")
            settle(job, Choices(run_id=job.run.id), after_edit=True)
        elif not all(request.pause for request in requests):
            job.leave("paused")
            find_run(job, Choices(run_id=job.run.id))
    return edited or (bool(requests) and not job.slice.cancelled)


def _obey(job: Job, request: steering.Steer) -> None:
    if request.pause:
        job.watcher.note("Pausing, as fidctl pause asked.")
        job.slice.cancelled = True
    if budget := request.budget:
        said = " and ".join(f"{key} = {value:g}" for key, value in budget.items())
        job.watcher.note(f"The budget is now {said}, as fidctl budget asked.")
        settings = job.campaign.settings
        search = settings.search.model_copy(update=budget)
        job.campaign = replace(
            job.campaign, settings=settings.model_copy(update={"search": search})
        )


def end_without_search(job: Job) -> None:
    """If only samples were asked for, `fidctl resume` must not take it for a search cut short."""
    if not job.done and sample_step.is_complete(job) and not job.summary().calls:
        job.run.update(status="sampled")
