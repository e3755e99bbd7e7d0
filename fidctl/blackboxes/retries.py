"""Failures that may pass: try them again, and charge what they cost."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from fidctl.method.calls import Blackbox, Call, CallRequest, Status, Wrapper
from fidctl.method.prices import Prices
from fidctl.processes.stopping import POLL_SECONDS, check_stop

AFTER_SHUTDOWN = 2  # repeats of a call that SIGTERM ended, whatever `retries` is
LONGEST_WAIT = 3600.0
SHUT_DOWN, RETRIED = "ended by a shutdown", "retried"
ATTEMPTS = (SHUT_DOWN, RETRIED)  # the reasons for which a failure is set aside, and another follows


class Retrying(Wrapper):
    """Each wait is twice the one before.

    The last attempt is the call, and bears the cost of all.
    """

    def __init__(
        self, inner: Blackbox, retries: int, wait: float, set_aside: Callable[[Call, str], object]
    ) -> None:
        super().__init__(inner)
        self._retries, self._wait, self._set_aside = retries, wait, set_aside

    def call(self, request: CallRequest) -> Call:
        spent, retried, repeated = 0.0, 0, 0
        while (call := self.inner.call(request)).status == Status.FAILED:
            if call.trace.shut_down and repeated < AFTER_SHUTDOWN:
                repeated += 1
                self._set_aside(call, SHUT_DOWN)
                continue
            if retried == self._retries or call.needed_no_simulator:
                break
            self._set_aside(replace(call, cost=0.0), RETRIED)
            deadline = time.monotonic() + min(self._wait * 2**retried, LONGEST_WAIT)
            spent, retried = spent + call.cost, retried + 1
            while time.monotonic() < deadline and not self.closed:
                check_stop()
                time.sleep(POLL_SECONDS)
        return replace(call, cost=call.cost + spent)


class Pricing(Wrapper):
    """Where cost is an output, a failure that reports none costs its fidelity's median."""

    def __init__(self, inner: Blackbox, known: Iterable[tuple[float, float]]) -> None:
        """`known` are the fidelities and costs of earlier calls that worked."""
        super().__init__(inner)
        self._prices = Prices(known)

    def call(self, request: CallRequest) -> Call:
        call = self.inner.call(request)
        self._prices.note(call)
        if call.status == Status.FAILED and not (call.cost or call.needed_no_simulator):
            return replace(call, cost=self._prices.of(call.fidelity) or 0.0)
        return call
