"""A controller that gives each free worker a call at once.

A call gets its step when it ends, so the record holds the order of events. Nothing is replayed: a
resumed run takes over the whole record, and its solver goes on from a checkpoint.
"""

import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fidctl.method.calls import Call, Key, Request
from fidctl.method.controller import Controller, Paused
from fidctl.method.ledger import BudgetSpent, Deferred, Unwind
from fidctl.method.problem import Point
from fidctl.processes.stopping import POLL_SECONDS, check_stop


class Workers:
    """The calls in flight. Each is one look, or one trial point straight at fidelity 1."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._lock, self._ended = threading.Lock(), queue.SimpleQueue[Call | BaseException]()
        self._step, self._number = controller.step, len(controller.history)
        self._threads: list[threading.Thread] = []
        self.flying: set[Key] = set()
        self.closing: Unwind | None = None  # why no more calls may begin

    @property
    def free(self) -> int:
        return self._controller.workers - len(self.flying)

    def begin(self, key: Key, finishes: bool = False) -> None:
        """Unless the budget or the slice is over, or the calls in flight may spend the rest.

        With `finishes`, it is one of a sweep that has begun, which `max_cost` does not cut short.
        """
        controller = self._controller
        in_flight = [other.fidelity for other in self.flying]
        try:
            controller.require_room(in_flight.count(1), finishes)
        except (BudgetSpent, Paused) as ending:
            self.closing = ending
            return
        if self.flying and not (finishes or controller.affords(in_flight)):
            return
        self.flying.add(key)
        request = controller.request_for(key, controller.incumbent)
        if controller.defers:  # the folder answers at once, or else the user is asked
            return self._run(request)
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        self._threads.append(threading.Thread(target=self._run, args=(request,), daemon=True))
        self._threads[-1].start()

    def abandon(self, x: Point) -> None:
        """End the calls in flight at a point that is lost. They come back as capped."""
        self._controller.release(x)

    def _run(self, request: Request) -> None:
        ledger = self._controller.ledger
        try:
            call = ledger.obtain(request)
            with self._lock:
                number = self._controller.number_of(request.key, self._number)
                ledger.record(self._step, 0, number, call)
                self._step, self._number = self._step + 1, self._number + (number is not None)
                self._ended.put(call)
        except Deferred:
            pass
        except BaseException as error:
            self._ended.put(error)

    def wait(self) -> list[Key]:
        """Book the calls that have ended, at least one. With none in flight, the search ends."""
        if not self.flying and self.closing:
            raise self.closing
        if self._controller.defers and self._ended.empty():
            raise BudgetSpent if self._controller.at_target else Paused
        done: list[Key] = []
        while self.flying and not (done and self._ended.empty()):
            check_stop()
            with suppress(queue.Empty):
                if isinstance(ended := self._ended.get(timeout=POLL_SECONDS), BaseException):
                    raise ended
                done.append(ended.key)
                self.flying.remove(done[-1])
                self._controller.book_alone(ended)
        return done

    def join(self) -> None:
        for thread in self._threads:
            thread.join()


@contextmanager
def working(controller: Controller) -> Iterator[Workers]:
    workers = Workers(controller)
    try:
        yield workers
    except BaseException:
        if workers.flying:
            controller.abort_calls()
        raise
    finally:
        workers.join()
