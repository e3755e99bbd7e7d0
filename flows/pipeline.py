"""The flows. Deployments store these functions' paths, so they stay here.

Each takes a campaign file, and a parameter left empty keeps the file's value. The parameters are
spelled out in every flow, because Prefect's UI shows a signature.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from itertools import product
from typing import Any

from prefect import flow
from prefect.runtime import flow_run
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings
from prefect.states import Completed

from fidctl import registry
from fidctl.campaign.changes.edits import Verdict
from fidctl.campaign.job import Job
from fidctl.campaign.steps import sample_step
from fidctl.campaign.steps.order import RunOrder, job_for
from fidctl.campaign.steps.pipeline import (
    DIRECTLY,
    Steps,
    end_without_search,
    run_steps,
    take_in_edit,
)
from fidctl.errors import BusyError, InputError
from fidctl.flows import runtime
from fidctl.flows.cluster import cluster_for
from fidctl.flows.flow_runs import tracking_flow_run
from fidctl.storage.folder import Folder
from fidctl.storage.lock import locked
from fidctl.tasks import steps as tasks
from fidctl.tasks.artifacts import publish_result
from fidctl.tasks.logs import logging_to_prefect

_RETRIES = 2


def _carry_out(order: RunOrder, work: Callable[[Job], Any], searches: bool = True) -> Any:
    with ExitStack() as stack:
        # No step waits long for a server that is lost.
        retries = min(PREFECT_CLIENT_MAX_RETRIES.value(), _RETRIES)
        stack.enter_context(temporary_settings({PREFECT_CLIENT_MAX_RETRIES: retries}))
        try:
            job = stack.enter_context(job_for(order, cluster_for, flow_run.scheduled_start_time))
        except BusyError as error:
            return _busy(error)
        outermost = stack.enter_context(tracking_flow_run(job))
        if outermost:
            stack.enter_context(logging_to_prefect(job))
        result = work(job)
        while outermost and take_in_edit(job):
            result = work(job)
        if outermost and not searches:
            end_without_search(job)
        elif outermost:
            publish_result(job.summary())
        return result


def _busy(error: BusyError) -> Any:
    return Completed(name="Busy", message=str(error), data={"status": "busy"})


def _result(job: Job) -> dict[str, Any]:
    """The command line's JSON."""
    summary = job.summary()
    return summary.as_json() | {"status": summary.closing_status}


@flow(name="fidctl-sample")
def sample_flow(
    file: str,
    directory: str | None = None,
    policy: str | None = None,
    slice_cost: float | None = None,
    slice_seconds: float | None = None,
    until: str | None = None,
    epsilon: float | None = None,
    solver: str | None = None,
    seed: int | None = None,
    max_cost: float | None = None,
    max_evaluations: int | None = None,
    fresh: bool = False,
    retry_failed: bool = False,
    simulator: Verdict | None = None,
) -> dict[str, Any]:
    """Step 1: run the sample points."""
    return _carry_out(RunOrder(**locals()), _sample, searches=False)


def _sample(job: Job) -> dict[str, Any]:
    sample_step.sample(job, tasks.map_batches)
    status = "finished" if sample_step.is_complete(job) else "paused"
    return {"sample_id": job.run.description.sample_id, "status": status}


@flow(name="fidctl-assign")
def assign_flow(
    file: str,
    directory: str | None = None,
    epsilon: float | None = None,
    policy: str | None = registry.PAPER_POLICY,
    solver: str | None = None,
    seed: int | None = None,
    max_cost: float | None = None,
    max_evaluations: int | None = None,
    slice_cost: float | None = None,
    slice_seconds: float | None = None,
    until: str | None = None,
    fresh: bool = False,
    retry_failed: bool = False,
    simulator: Verdict | None = None,
) -> dict[str, Any]:
    """Step 2: build B from the samples, taking any that are still missing."""
    return _carry_out(RunOrder(**locals()), _assign, searches=False)


def _assign(job: Job) -> dict[str, Any]:
    if not job.run.description.sample_id:
        raise InputError("This run takes no samples, so there is nothing to build B from.")
    if _sample(job)["status"] == "paused":
        return {"assignment_id": None, "assignment": {}, "status": "paused"}
    name, fidelities = tasks.cached_assignment(job)
    return {"assignment_id": name, "assignment": fidelities, "status": "finished"}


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
    fresh: bool = False,
    retry_failed: bool = False,
    simulator: Verdict | None = None,
) -> dict[str, Any]:
    """Step 3: run the solver through the controller. The samples must be complete."""
    return _carry_out(RunOrder(**locals()), _search)


def _search(job: Job) -> dict[str, Any]:
    if job.run.description.opening:  # it is the solver's own, and so part of any search
        sample_step.sample(job, tasks.map_batches)
    elif not sample_step.is_complete(job):
        raise InputError("The samples are not complete. Run the sample or the campaign flow.")
    if sample_step.is_over(job):
        tasks.search(job)
    return _result(job)


def _subflow(
    step: Callable[..., Any], directly: Callable[[Job], Any], order: RunOrder, job: Job
) -> None:
    """Without its server a flow cannot run, but its step can: the record has the work done."""
    if not job.server_lost:
        try:
            step(**asdict(order))
            return
        except Exception as error:
            runtime.raise_unless_lost(error)
        job.watcher.warn(runtime.LOST)
        job.server_lost, job.done = True, job.summary().status == "finished"
    directly(job)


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
    fresh: bool = False,
    retry_failed: bool = False,
    simulator: Verdict | None = None,
) -> dict[str, Any]:
    """Run or continue a campaign, for at most a slice of cost or time if one is given."""
    order = RunOrder(**locals())
    as_flows = Steps(
        sample=partial(_subflow, sample_flow, DIRECTLY.sample, order),
        assign=partial(_subflow, assign_flow, DIRECTLY.assign, order),
        search=partial(_subflow, search_flow, DIRECTLY.search, order),
    )

    def work(job: Job) -> dict[str, Any]:
        run_steps(job, as_flows)
        return _result(job)

    return _carry_out(order, work)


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
    unset: list[Any] = [None]
    orders = [
        RunOrder(file, directory, epsilon, policy, solver, seed, max_cost, max_evaluations)
        for epsilon, seed in product(epsilons or unset, seeds or unset)
    ]
    for order in orders:
        order.campaign()
    try:
        with locked(Folder(orders[0].folder, may_be_new=True)):
            return [campaign_flow(**asdict(order)) for order in orders]
    except BusyError as error:
        return _busy(error)


@flow(name="fidctl-report")
def report_flow(file: str, directory: str | None = None) -> str:
    """Write report.html in the campaign folder, also while a run is going."""
    return tasks.report_task(str(RunOrder(file, directory).folder))
