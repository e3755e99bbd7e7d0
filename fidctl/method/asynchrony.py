"""Give each free worker a call at once.

A call gets its step when it ends, so the record holds the order of events. Nothing is replayed: a
resumed run takes over the whole record, and its solver goes on from a checkpoint.
"""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from fidctl.method.calls import Call, CallRequest, Key
from fidctl.method.controller import Controller, Paused
from fidctl.method.ledger import BudgetSpent, Deferred, Unwind
from fidctl.method.problem import Point
from fidctl.processes.pool import Pool
from fidctl.processes.stopping import check_stop


class Workers:
    """It tracks the calls in flight, none of which a policy judges."""

    def __init__(self, controller: Controller, pool: Pool) -> None:
        self._controller, self._pool = controller, pool
        self._lock = threading.Lock()
        self._ended = deque[Call]()  # recorded, and yet to be booked in that order
        self._step, self._number = controller.step, len(controller.history)
        self.flying: set[Key] = set()
        self.closing: Unwind | None = None  # why no more calls may begin

    @property
    def free(self) -> int:
        return self._controller.workers - len(self.flying)

    def begin(self, key: Key, finishes: bool = False) -> None:
        """Begin a call, unless the budget or the slice is over, or those in flight may spend it.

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
            self._run(request)
        else:
            self._pool.begin(partial(self._run, request))

    def abandon(self, x: Point) -> None:
        """End the calls in flight at a point that is lost. They come back as capped."""
        self._controller.release(x)

    def _run(self, request: CallRequest) -> None:
        with suppress(Deferred):
            self._controller.ledger.make(request, self._record)

    def _record(self, call: Call) -> None:
        with self._lock:
            number = self._controller.number_of(call.key, self._number)
            self._controller.ledger.record(self._step, 0, number, call)
            self._step += 1
            if number is not None:
                self._number += 1
            self._ended.append(call)

    def wait(self) -> None:
        """Book the calls that have ended, at least one. With none in flight, the search ends."""
        if not self.flying and self.closing:
            raise self.closing
        if self._controller.defers and not self._ended:
            raise BudgetSpent if self._controller.at_target else Paused
        check_stop()
        while self.flying and not self._ended:
            self._pool.poll()
            check_stop()
        while self._ended:
            call = self._ended.popleft()
            self.flying.remove(call.key)
            self._controller.book_alone(call)


@contextmanager
def working(controller: Controller) -> Iterator[Workers]:
    with Pool(controller.workers, controller.abort_calls) as pool:
        yield Workers(controller, pool)
