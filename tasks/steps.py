"""The tasks. Each takes its job from the context, since an open job is no task parameter."""

from contextvars import ContextVar
from pathlib import Path
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE

from fidctl.campaign import steps
from fidctl.campaign.job import Job
from fidctl.campaign.sampler import Sampler
from fidctl.storage.folder import Folder
from fidctl.tasks.artifacts import showing_progress

current_job: ContextVar[Job] = ContextVar("job")
current_sampler: ContextVar[Sampler] = ContextVar("sampler")


@task(name="sample", task_run_name="sample-lane-{lane}", cache_policy=NO_CACHE)
def sample_task(lane: int) -> int:
    """Take sample points from the queue until it is empty, writing each call to Parquet."""
    return current_sampler.get().work()


def _content_key(_: object, parameters: dict[str, Any]) -> str:
    return f"fidctl-assignment-{parameters['assignment_id']}"


@task(name="assign", cache_key_fn=_content_key, persist_result=True, result_serializer="json")
def assign_task(assignment_id: str) -> dict[str, Any]:
    """`assignment_id` is a digest of the samples' content and epsilon."""
    return steps.store_assignment(current_job.get(), assignment_id)


@task(name="search", cache_policy=NO_CACHE)
def search_task() -> None:
    job = current_job.get()
    with showing_progress(job):
        steps.search(job)


@task(name="report", cache_policy=NO_CACHE)
def report_task(directory: str) -> str:
    from fidctl.report.page import write_report  # matplotlib is slow to import

    folder = Folder(directory)
    return str(write_report(folder, Path(folder.path, "report.html")))
