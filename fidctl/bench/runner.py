"""Make the runs of any benchmark side by side, and keep each one's row as soon as it ends."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass

from fidctl.bench.results import Key, ResultRow, Results


@dataclass(frozen=True)
class Run:
    key: Key
    make: Callable[[], ResultRow]


def run_all(
    runs: Sequence[Run], results: Results, workers: int = 1, in_processes: bool = False
) -> Iterator[ResultRow]:
    """Threads suit runs that wait for a simulator, and processes those that compute in Python.

    If a run fails, no more begin, and those under way are still kept before its error is raised.
    """
    pool, submit = _pool(runs, workers, in_processes)
    waiting = deque(range(len(runs)))
    under_way: set[Future[ResultRow]] = set()
    errors: list[BaseException] = []
    try:
        while under_way or (waiting and not errors):
            while waiting and not errors and len(under_way) < workers:
                under_way.add(submit(waiting.popleft()))
            ended, under_way = wait(under_way, return_when=FIRST_COMPLETED)
            errors += filter(None, (future.exception() for future in ended))
            rows = [future.result() for future in ended if not future.exception()]
            results.add(rows)
            yield from rows
    finally:
        pool.shutdown(wait=not under_way)
    if errors:
        raise errors[0]


def _pool(
    runs: Sequence[Run], workers: int, in_processes: bool
) -> tuple[Executor, Callable[[int], Future[ResultRow]]]:
    """Return an executor, and a function that begins the run at a position."""
    if not in_processes:
        threads = ThreadPoolExecutor(workers)
        return threads, lambda position: threads.submit(runs[position].make)
    # A forked process inherits the runs, so they need not be ones that pickle can send.
    fork = multiprocessing.get_context("fork")
    processes = ProcessPoolExecutor(workers, fork, _inherit, (runs,))
    return processes, lambda position: processes.submit(_make_inherited, position)


_inherited: list[Run] = []  # in a forked process


def _inherit(runs: Sequence[Run]) -> None:
    _inherited[:] = runs


def _make_inherited(position: int) -> ResultRow:
    return _inherited[position].make()
