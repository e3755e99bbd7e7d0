"""The pool, which runs calls side by side. Each has a thread that waits for its simulator."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Self, TypeVar

from fidctl.processes.stopping import POLL_SECONDS

T = TypeVar("T")


class Pool:
    """It is a context, which ends once its jobs have. If an error ends it, `abort` ends them."""

    def __init__(self, workers: int, abort: Callable[[], None]) -> None:
        self._threads = ThreadPoolExecutor(max(workers, 1))
        self._abort = abort
        self._running: set[Future[object]] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type:
            self._threads.shutdown(wait=False, cancel_futures=True)
            if not all(future.done() for future in self._running):
                self._abort()
        self._threads.shutdown()

    def begin(self, job: Callable[[], T]) -> Future[T]:
        future = self._threads.submit(job)
        self._running.add(future)  # type: ignore[arg-type]
        return future

    def poll(self) -> None:
        """Wait a moment for a job to end. Raise the error of any that has failed."""
        ended, self._running = wait(self._running, POLL_SECONDS, FIRST_COMPLETED)
        for future in ended:
            future.result()


def run_all(jobs: Sequence[Callable[[], T]], workers: int, abort: Callable[[], None]) -> list[T]:
    """Run jobs, `workers` at a time, and return their results in order.

    If one fails, no more begin, but those in flight finish, so that their calls are recorded. With
    one worker they run in the caller's thread, where a user's function expects to be called.
    """
    if min(workers, len(jobs)) <= 1:
        return [job() for job in jobs]
    with Pool(workers, abort) as pool:
        futures = [pool.begin(job) for job in jobs]
        for position, future in enumerate(futures):
            while not future.done():
                wait([future], POLL_SECONDS)  # a wait without an end could not be interrupted
            if not future.cancelled() and future.exception():
                for later in futures[position:]:
                    later.cancel()
    return [future.result() for future in futures]
