"""The tasks, each beside the function that starts it.

An open job holds a lock and processes, so it is no task parameter: it comes from the context.
"""

from contextvars import ContextVar
from pathlib import Path
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import ThreadPoolTaskRunner

from fidctl.campaign.job import Job
from fidctl.campaign.steps import assign_step, search_step
from fidctl.campaign.steps.sample_step import Sampler
from fidctl.storage.folder import Folder
from fidctl.tasks.artifacts import publish_assignment, showing_progress

_job: ContextVar[Job] = ContextVar("job")
_sampler: ContextVar[Sampler] = ContextVar("sampler")


@task(name="sample", task_run_name="sample-{first}", cache_policy=NO_CACHE)
def sample_task(first: int, points: list[int]) -> int:
    """Run some sample points, writing each call to Parquet."""
    return _sampler.get().run(points)


def map_batches(sampler: Sampler) -> None:
    _sampler.set(sampler)
    batches = {"first": [batch[0] for batch in sampler.batches], "points": sampler.batches}
    with ThreadPoolTaskRunner[Any](max_workers=sampler.workers) as runner:
        try:
            runner.map(sample_task, batches).wait()
        except BaseException:
            sampler.abort()  # or leaving the runner would wait for the calls in flight
            raise


def _content_key(_: object, parameters: dict[str, Any]) -> str:
    return f"fidctl-assignment-fidelities-{parameters['assignment_id']}"


@task(name="assign", cache_key_fn=_content_key, persist_result=True, result_serializer="json")
def assign_task(assignment_id: str) -> dict[str, float]:
    """`assignment_id` is a digest of the samples' content and epsilon."""
    return assign_step.assign(_job.get(), assignment_id).fidelities


def cached_assignment(job: Job) -> tuple[str, dict[str, float]]:
    _job.set(job)
    name = assign_step.name_for(job)
    missing = assign_step.stored(job, name) is None  # Prefect's cache may outlive the files
    fidelities = assign_task.with_options(refresh_cache=missing)(name)
    publish_assignment(name, fidelities)
    return name, fidelities


@task(name="search", cache_policy=NO_CACHE)
def search_task(run_id: str) -> None:
    with showing_progress(_job.get()):
        search_step.search(_job.get())


def search(job: Job) -> None:
    _job.set(job)
    search_task(job.run.id)


@task(name="report", cache_policy=NO_CACHE)
def report_task(directory: str) -> str:
    from fidctl.report.page import write_report  # matplotlib is slow to import

    folder = Folder(directory)
    return str(write_report(folder, Path(folder.path, "report.html")))
