"""The entry point: signals, errors and exit statuses.

The command runs in a second thread, so that this one can always answer a signal at once, whatever
the command is waiting for. Leaving abruptly is safe: every write to the folder is atomic, and the
reaper ends the children.
"""

import os
import shlex
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from types import FrameType

from fidctl.cli.lean_imports import spare_pandas
from fidctl.cli.signals import on_signal
from fidctl.errors import FidctlError, InputError, Stopped
from fidctl.processes.stopping import stop_requested


def main() -> None:
    signals: list[int] = []
    statuses: list[int] = []

    def note(number: int, _: FrameType | None) -> None:
        signals.append(number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, note)
    threading.stack_size(16 * 2**20)
    command = threading.Thread(target=lambda: statuses.append(_run()), daemon=True)
    command.start()
    threading.stack_size(0)
    while command.is_alive() and not signals:
        command.join(0.02)
    if command.is_alive():
        stop_requested.set()
        deadline = time.monotonic() + on_signal.grace_seconds
        while command.is_alive() and time.monotonic() < deadline and len(signals) < 2:
            command.join(0.02)
        words = on_signal.continue_with or ["fidctl", *sys.argv[1:]]
        cursor = "\x1b[?25h" if sys.stderr.isatty() else ""
        with suppress(OSError):
            text = f"{cursor}\nStopped. Nothing is lost. To continue:\n  {shlex.join(words)}\n"
            os.write(2, os.fsencode(text))
        os._exit(128 + signals[0])
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(statuses[0] if statuses else 1)


def _not_an_option(word: str) -> str:
    """A query that opens with a comment starts with two dashes, as an option does."""
    return f" {word}" if word.startswith("--") and "\n" in word else word


def _run() -> int:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        from fidctl.cli.commands import app

        if {"ask", "tell", "run", "resume", "predict", "yield"} & set(sys.argv[1:2]):
            spare_pandas()
        app([_not_an_option(word) for word in sys.argv[1:]], prog_name="fidctl")
    except SystemExit as leaving:
        return leaving.code if isinstance(leaving.code, int) else 0
    except (Stopped, BrokenPipeError):
        return 1
    except Exception as error:
        if os.environ.get("FIDCTL_DEBUG"):
            traceback.print_exc()
        if isinstance(error, FidctlError | OSError):
            print(f"Error: {error}", file=sys.stderr)
        elif not stop_requested.is_set():
            place = traceback.extract_tb(error.__traceback__)[-1]
            print(
                f"Error: {type(error).__name__}: {error} ({place.filename}, line {place.lineno})\n"
                "Recorded calls are safe. FIDCTL_DEBUG=1 shows more.",
                file=sys.stderr,
            )
        return 2 if isinstance(error, InputError) else 1
    return 0
