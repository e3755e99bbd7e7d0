"""The order of the steps. It is written here alone; the Prefect flows pass their own `Steps`."""

from collections.abc import Callable
from dataclasses import dataclass

from fidctl.campaign.steps import assigning, sampling, searching
from fidctl.campaign.steps.job import Job


@dataclass(frozen=True)
class Steps:
    """A way to run each step. By default, directly."""

    sample: Callable[[Job], object] = sampling.sample
    assign: Callable[[Job], object] = assigning.assign
    search: Callable[[Job], object] = searching.search


DIRECTLY = Steps()


def run_steps(job: Job, steps: Steps = DIRECTLY, sample_only: bool = False) -> None:
    """Take the run as far as its budget and its slice allow."""
    if job.done:
        return
    if job.campaign.sample_size:
        steps.sample(job)
    if sample_only or not sampling.is_complete(job):
        return end_without_search(job)
    if assigning.is_needed(job):
        steps.assign(job)
    steps.search(job)


def end_without_search(job: Job) -> None:
    """If only samples were asked for, `fidctl resume` must not take it for a search cut short."""
    if not job.done and sampling.is_complete(job) and not job.summary().calls:
        job.run.update(status="sampled")
