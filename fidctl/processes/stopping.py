"""The process-wide request to stop, which every loop that waits looks at."""

import threading

from fidctl.errors import Stopped

POLL_SECONDS = 0.05

stop_requested = threading.Event()


def check_stop() -> None:
    if stop_requested.is_set():
        raise Stopped("stopped by a signal")
