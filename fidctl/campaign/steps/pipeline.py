"""The order of the steps. It is written here alone; the Prefect flows pass their own `Steps`."""

from collections.abc import Callable
from dataclasses import dataclass

from fidctl.campaign.steps import assigning, sampling, searching
from fidctl.campaign.steps.job import Choices, Job


@dataclass(frozen=True)
class Steps:
    """A way to run each step. By default, directly."""

    sample: Callable[[Job], object] = sampling.sample
    assign: Callable[[Job], object] = assigning.assign
    search: Callable[[Job], object] = searching.search


DIRECTLY = Steps()


def run_steps(job: Job, steps: Steps = DIRECTLY, sample_only: bool = False) -> None:
    """Take the run as far as its budget and its slice allow."""
    while not job.done:
        if job.run.description.sample_id:
            steps.sample(job)
        if sample_only or not sampling.is_over(job):
            end_without_search(job)
        else:
            if assigning.is_needed(job):
                steps.assign(job)
            steps.search(job)
        if not take_in_edit(job):
            return


def take_in_edit(job: Job) -> bool:
    """Whether the simulator was edited while it ran.

    That ends a step early, and may end the run.
    """
    if edited := job.was_edited():
        job.leave("paused")
        job.settle(Choices(run_id=job.run.id), after_edit=True)
    return edited


def end_without_search(job: Job) -> None:
    """If only samples were asked for, `fidctl resume` must not take it for a search cut short."""
    if not job.done and sampling.is_complete(job) and not job.summary().calls:
        job.run.update(status="sampled")
