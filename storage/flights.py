"""The calls in flight, for `fidctl status`. The file is a hint: nothing is lost with it."""

import json
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

from fidctl.method.calls import Blackbox, Call, CallRequest, Wrapper
from fidctl.storage.folder import Folder

_NAME = "in-flight.json"
_DELAY_SECONDS = 0.3  # a quicker call is never written


@dataclass(frozen=True)
class Flight:
    fidelity: float
    asked: float  # seconds since 1970; on a cluster it may wait in a queue after that


class FlightTracker(Wrapper):
    def __init__(self, inner: Blackbox, folder: Folder) -> None:
        super().__init__(inner)
        self._path, self._lock = folder.path / _NAME, threading.Lock()
        self._flights: dict[int, Flight] = {}
        self._timer: threading.Timer | None = None
        with suppress(OSError):
            self._path.unlink()

    def call(self, request: CallRequest) -> Call:
        self._change(Flight(request.fidelity, time.time()))
        try:
            return self.inner.call(request)
        finally:
            self._change(None)

    def _change(self, flight: Flight | None) -> None:
        with self._lock, suppress(OSError):
            if flight:
                self._flights[threading.get_ident()] = flight
            else:
                del self._flights[threading.get_ident()]
            if not self._flights:
                self._path.unlink()
            elif self._timer is None:
                self._timer = threading.Timer(_DELAY_SECONDS, self._write)
                self._timer.daemon = True
                self._timer.start()

    def _write(self) -> None:
        with self._lock, suppress(OSError):
            self._timer = None
            if self._flights:
                draft = self._path.with_name(f".{_NAME}")
                draft.write_text(json.dumps([vars(flight) for flight in self._flights.values()]))
                draft.replace(self._path)


def in_flight(folder: Folder) -> list[Flight]:
    """Only of use while a run holds the folder."""
    with suppress(OSError, ValueError, TypeError):
        return [Flight(**entry) for entry in json.loads((folder.path / _NAME).read_text())]
    return []
