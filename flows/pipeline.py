"""The flows. Each takes a campaign file; a parameter left empty keeps the file's value."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import product
from typing import Any

from prefect import flow
from prefect.futures import wait
from prefect.states import Completed
from prefect.task_runners import ThreadPoolTaskRunner

from fidctl import limits
from fidctl.budget import Slice, make_slice
from fidctl.campaign import steps
from fidctl.campaign.campaign import default_folder, load_campaign
from fidctl.campaign.job import Job, open_job
from fidctl.campaign.sampler import Sampler
from fidctl.errors import BusyError, InputError
from fidctl.flows.cluster import using_cluster
from fidctl.flows.flow_runs import tracking_flow_run
from fidctl.storage.folder import Folder
from fidctl.storage.lock import locked
from fidctl.tasks import steps as tasks
from fidctl.tasks.artifacts import publish_assignment, publish_result


@contextmanager
def working_on(job: Job) -> Iterator[Job]:
    """Make flows that are called in this block use `job`, and not open their own."""
    token = tasks.current_job.set(job)
    try:
        with using_cluster(job):
            yield job
    finally:
        tasks.current_job.reset(token)


def _with_job(
    work: Callable[[Job], Any],
    file: str,
    directory: str | None,
    share: Slice,
    searches: bool = True,
    **overrides: Any,
) -> Any:
    with ExitStack() as stack:
        job = tasks.current_job.get(None)
        if job is None:
            campaign = load_campaign(file, **overrides)
            try:
                job = stack.enter_context(
                    open_job(campaign, directory or default_folder(file), share)
                )
            except BusyError as error:
                return _busy(error)
            stack.enter_context(working_on(job))
            if not searches:
                stack.callback(steps.end_after_sampling, job)
        stack.enter_context(tracking_flow_run(job.lock))
        return work(job)


def _busy(error: BusyError) -> Any:
    return Completed(name="Busy", message=str(error), data={"status": "busy"})


def _result(job: Job) -> dict[str, Any]:
    """The command line's JSON. The job is still open, but about to pause if it is not finished."""
    result = job.summary().as_json()
    return result | {"status": result["status"].replace("running", "paused")}


@flow(name="fidctl-sample", task_runner=ThreadPoolTaskRunner[Any](max_workers=limits.WORKERS))
def sample_flow(
    file: str,
    directory: str | None = None,
    policy: str | None = None,
    slice_cost: float | None = None,
    slice_seconds: float | None = None,
    until: str | None = None,
) -> dict[str, Any]:
    """Step 1: run each sample point at every fidelity."""

    def work(job: Job) -> dict[str, Any]:
        complete = job.done or not job.campaign.sample_size or _sample(job)
        return {"sample_id": job.campaign.sample_id, "status": "finished" if complete else "paused"}

    share = make_slice(slice_cost, slice_seconds, until)
    return _with_job(work, file, directory, share, searches=False, policy=policy)


def _sample(job: Job) -> bool:
    sampler = Sampler(job)
    token = tasks.current_sampler.set(sampler)
    try:
        if sampler.lanes:
            lanes = tasks.sample_task.map(range(sampler.lanes))
            wait(list(lanes))
    except BaseException:
        job.stop_calls()
        raise
    finally:
        tasks.current_sampler.reset(token)
    return sampler.finish()


@flow(name="fidctl-assign")
def assign_flow(
    file: str, directory: str | None = None, epsilon: float | None = None
) -> dict[str, Any]:
    """Step 2: compute the paper's B from the samples, taking any that are still missing."""

    def work(job: Job) -> dict[str, Any]:
        if not steps.samples_complete(job):
            sample_flow(file, directory)
        name = steps.assignment_id(job)
        # Prefect's cache may outlive the files that it speaks of.
        missing = steps.stored_assignment(job, name) is None
        meta = tasks.assign_task.with_options(refresh_cache=missing)(name)
        publish_assignment(name, meta["fidelities"])
        return {"assignment_id": name, "assignment": meta["fidelities"], "status": "finished"}

    return _with_job(
        work, file, directory, Slice(), searches=False, epsilon=epsilon, policy="paper"
    )


@flow(name="fidctl-search")
def search_flow(
    file: str,
    directory: str | None = None,
    epsilon: float | None = None,
    policy: str | None = None,
    solver: str | None = None,
    seed: int | None = None,
    max_cost: float | None = None,
    max_evaluations: int | None = None,
    slice_cost: float | None = None,
    slice_seconds: float | None = None,
    until: str | None = None,
) -> dict[str, Any]:
    """Step 3: run the solver through the controller. The samples must be complete."""

    def work(job: Job) -> dict[str, Any]:
        if not steps.samples_complete(job):
            raise InputError("The samples are not complete. Run the sample or the campaign flow.")
        tasks.search_task()
        publish_result(job.summary())
        return _result(job)

    method: dict[str, Any] = {"epsilon": epsilon, "policy": policy, "solver": solver, "seed": seed}
    budget: dict[str, Any] = {"max_cost": max_cost, "max_evaluations": max_evaluations}
    share = make_slice(slice_cost, slice_seconds, until)
    return _with_job(work, file, directory, share, **method, **budget)


@flow(name="fidctl-campaign")
def campaign_flow(
    file: str,
    directory: str | None = None,
    epsilon: float | None = None,
    policy: str | None = None,
    solver: str | None = None,
    seed: int | None = None,
    max_cost: float | None = None,
    max_evaluations: int | None = None,
    slice_cost: float | None = None,
    slice_seconds: float | None = None,
    until: str | None = None,
) -> dict[str, Any]:
    """Run or continue a campaign, for at most a slice of cost or time if one is given."""

    def work(job: Job) -> dict[str, Any]:
        if job.campaign.sample_size and sample_flow(file, directory)["status"] != "finished":
            return _result(job)
        if job.campaign.settings.control.policy == "paper":
            assign_flow(file, directory, job.campaign.settings.control.epsilon)
        return _result(job) if job.done else search_flow(file, directory, **method, **budget)

    method: dict[str, Any] = {"epsilon": epsilon, "policy": policy, "solver": solver, "seed": seed}
    budget: dict[str, Any] = {"max_cost": max_cost, "max_evaluations": max_evaluations}
    share = make_slice(slice_cost, slice_seconds, until)
    return _with_job(work, file, directory, share, **method, **budget)


@flow(name="fidctl-sweep")
def sweep_flow(
    file: str,
    directory: str | None = None,
    epsilons: list[float] | None = None,
    seeds: list[int] | None = None,
    policy: str | None = None,
    solver: str | None = None,
    max_cost: float | None = None,
    max_evaluations: int | None = None,
) -> list[dict[str, Any]]:
    """One run for each epsilon and seed, all from one sample set."""
    shared = (max_cost, max_evaluations)
    unset: list[Any] = [None]
    pairs = list(product(epsilons or unset, seeds or unset))
    for epsilon, seed in pairs:
        load_campaign(file, epsilon=epsilon, seed=seed, policy=policy, solver=solver)
    try:
        with locked(Folder(directory or default_folder(file), may_be_new=True)):
            return [campaign_flow(file, directory, e, policy, solver, s, *shared) for e, s in pairs]
    except BusyError as error:
        return _busy(error)


@flow(name="fidctl-report")
def report_flow(file: str, directory: str | None = None) -> str:
    """Write report.html in the campaign folder, also while a run is going."""
    return tasks.report_task(directory or str(default_folder(file)))
