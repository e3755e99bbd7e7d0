"""Keep Prefect from showing a flow run as running after its process has died."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from uuid import UUID

from prefect import get_client
from prefect.runtime import flow_run
from prefect.states import Crashed, State

from fidctl.campaign.job import Job

_alive: set[str] = set()


@contextmanager
def tracking_flow_run(job: Job) -> Iterator[bool]:
    """Note this flow run in the lock, and close those that a dead owner left there.

    It gives whether this is the outermost flow run that works on the job.
    """
    current, lock = str(flow_run.id), job.lock
    _alive.add(current)
    for stale in set(lock.get("flow_runs")) - _alive:
        with suppress(Exception), get_client(sync_client=True) as client:
            state = client.read_flow_run(UUID(stale)).state
            if state and not state.is_final():
                crashed: State[None] = Crashed(
                    message="Its process died. The campaign folder is intact."
                )
                client.set_flow_run_state(UUID(stale), crashed, force=True)
    lock.note(flow_runs=[*(run for run in lock.get("flow_runs") if run in _alive), current])
    job.flow_runs.append(current)
    try:
        yield len(job.flow_runs) == 1
    finally:
        job.flow_runs.remove(current)
