"""Child processes that cannot outlive fidctl."""

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, Any

import psutil

from fidctl import limits
from fidctl.processes import reaper
from fidctl.processes.clocks import Stopwatch, tree_cpu_seconds
from fidctl.processes.stopping import POLL_SECONDS, check_stop

# The child announces itself to the reaper and then becomes the program, so there is no moment at
# which a kill leaves it unknown. "$@" passes the arguments on untouched: no shell reads them.
# Its name, "$0", is the file that the program reads as its standard input.
_LAUNCHER = ("/bin/sh", "-c", 'echo "+$$" >&0; exec "$@" <"$0"')

_WORD = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_SHUTDOWN = (signal.SIGTERM, signal.SIGHUP, signal.SIGINT)

_lock = threading.Lock()
_reapers: dict[int, tuple[subprocess.Popen[bytes], Path]] = {}  # by process id, in case of a fork


def _reaper() -> tuple[IO[bytes], Path]:
    with _lock:
        if os.getpid() not in _reapers or _reapers[os.getpid()][0].poll() is not None:
            scratch = tempfile.mkdtemp(prefix="fidctl-")
            process = subprocess.Popen(
                [sys.executable, "-P", reaper.__file__, scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
            _reapers[os.getpid()] = process, Path(scratch)
        process, root = _reapers[os.getpid()]
    assert process.stdin is not None
    return process.stdin, root


def stopwatch(pid: int, watched: bool = True) -> Stopwatch:
    """Start a stopwatch for this process, or for one of its children."""
    return Stopwatch(_reaper()[1] / f"paused-{pid}", watched)


def scratch_folder() -> Path:
    """A new, empty folder, removed at the latest when fidctl ends."""
    root = _reaper()[1]
    root.mkdir(mode=0o700, exist_ok=True)  # a temporary-file cleaner may have been by
    return Path(tempfile.mkdtemp(dir=root))


class Child:
    """A program in a process group of its own."""

    def __init__(
        self, arguments: Sequence[str], stdin_file: str | None = None, **options: Any
    ) -> None:
        self._pipe = _reaper()[0]
        # A shell drops variables whose names are not words, such as bash's exported functions.
        odd = [
            f"{k}={v}" for k, v in options.get("env", os.environ).items() if not _WORD.fullmatch(k)
        ]
        restore = ["/usr/bin/env", "--", *odd, "nice", "-n", "0"] if odd else []
        self.process = subprocess.Popen(
            [*_LAUNCHER, stdin_file or os.devnull, *restore, *arguments],
            stdin=self._pipe,
            start_new_session=True,
            **options,
        )
        self._cpu_seconds = 0.0

    def exited(self, wait: bool = False) -> bool:
        """Whether the program has ended. What it left running in its group is then ended too."""
        if self.process.returncode is None:
            pid, status, usage = os.wait4(self.process.pid, 0 if wait else os.WNOHANG)
            if pid:
                self.process.returncode = os.waitstatus_to_exitcode(status)
                self._cpu_seconds = max(usage.ru_utime + usage.ru_stime, self._cpu_seconds)
                reaper.signal_group(pid, signal.SIGKILL)
                self._tell_reaper("-")
        return self.process.returncode is not None

    def cpu_seconds(self) -> float:
        """Processor time of the program and its descendants so far."""
        if self.process.returncode is None:
            with suppress(psutil.Error):
                self._cpu_seconds = tree_cpu_seconds(self.process.pid)
        return self._cpu_seconds

    def stopwatch(self) -> Stopwatch:
        return stopwatch(self.process.pid)

    def _tell_reaper(self, sign: str) -> None:
        with suppress(OSError):
            self._pipe.write(f"{sign}{self.process.pid}\n".encode())

    def end(self, gently: bool = False) -> None:
        """Gently, it has SIGTERM and some seconds before SIGKILL."""
        if not self.exited():
            if gently:
                self._tell_reaper("~")
            reaper.end_trees([self.process.pid], reaper.GRACE_SECONDS if gently else 0.0)
            self.exited(wait=True)

    def was_shut_down(self) -> bool:
        """Shells and Java turn such a signal into a status of 128 plus its number."""
        return any(self.process.returncode in (-number, 128 + number) for number in _SHUTDOWN)

    def how_it_ended(self) -> str:
        code = self.process.returncode
        if code >= 0:
            return f"exited with status {code}"
        return f"was ended by signal {-code} ({signal.strsignal(-code)})"


class PythonChild(Child):
    """One of fidctl's modules, run in a fresh interpreter with a connection to this one."""

    def __init__(self, module: str, keep_stdout: bool = False, **options: Any) -> None:
        ours, theirs = socket.socketpair()
        self._log = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        with theirs:
            super().__init__(
                [sys.executable, "-P", "-m", module, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdout=self._log if keep_stdout else subprocess.DEVNULL,
                stderr=self._log,
                **options,
            )
        self.connection: Connection[Any, Any] = Connection(ours.detach())

    def send(self, message: Any) -> None:
        with suppress(OSError):  # a dead child shows at the next receive
            self.connection.send(message)

    def ready(self) -> bool:
        """Wait a moment; whether `receive` would now return at once."""
        return self.connection.poll(POLL_SECONDS) or self.exited()

    def receive(self) -> Any:
        """The child's next message, or None once it has died."""
        while not self.ready():
            check_stop()
        with suppress(EOFError, OSError):
            if self.connection.poll():
                return self.connection.recv()
        self.end()
        return None

    def take_log(self) -> str:
        """The tail of what the child has printed since this was last called."""
        size = os.fstat(self._log.fileno()).st_size
        if not size:
            return ""
        start = max(0, size - limits.ERROR_TAIL_BYTES)
        tail = os.pread(self._log.fileno(), limits.ERROR_TAIL_BYTES, start)
        self._log.truncate(0)
        return tail.decode(errors="replace").strip()

    def close(self, gently: bool = False) -> None:
        self.end(gently)
        self.connection.close()
        self._log.close()
