"""Run an external program at a point."""

import os
import selectors
import shutil
import subprocess
import time

from fidctl import limits
from fidctl.blackboxes.execution import Execution, Line
from fidctl.blackboxes.parsing import LineFinder, parse_numbers
from fidctl.blackboxes.spec import Spec
from fidctl.errors import SimulatorError
from fidctl.method.problem import Point, Problem
from fidctl.processes.children import Child, scratch_folder
from fidctl.processes.stopping import POLL_SECONDS

_CHUNK = 2**16


class CommandExecution(Execution):
    def __init__(self, spec: Spec, problem: Problem, x: Point, fidelity: float) -> None:
        self._spec, self._stream = spec, problem.stream
        try:
            self._scratch = scratch_folder()
            point, self._output = self._scratch / "input.txt", self._scratch / "output.txt"
            point.write_text(" ".join(map(repr, problem.named(x).values())) + "\n")
            level = repr(float(fidelity)).removesuffix(".0")
            arguments = spec.arguments(
                {"input": str(point), "output": str(self._output), "fidelity": level}
            )
            super().__init__()
            self._child = Child(
                arguments, cwd=self._scratch, stdout=subprocess.PIPE, stderr=subprocess.PIPE
            )
        except OSError as error:
            raise SimulatorError(
                f"{spec.label} could not be started: {error}. Check the space in the temporary "
                "folder (TMPDIR) and the limits on processes and open files."
            ) from error
        self._uses_file = any("{output}" in word for word in spec.command or ())
        self._finder = LineFinder()
        self._stdout_tail = self._stderr_tail = b""
        self._printed = 0
        self._nap = 1e-4
        self._pipes = selectors.PollSelector()
        for pipe in (self._child.process.stdout, self._child.process.stderr):
            assert pipe is not None
            self._pipes.register(pipe, selectors.EVENT_READ)

    def seconds(self) -> float:
        return self._child.cpu_seconds() if self._spec.clock == "cpu" else self.wall_seconds()

    def poll(self) -> None:
        if self._pipes.get_map():
            self._read(POLL_SECONDS)
        else:
            time.sleep(self._nap)
            self._nap = min(2 * self._nap, POLL_SECONDS)
        if not self._flooded() and self._child.exited():
            self._finish()

    def _read(self, wait: float) -> bool:
        ready = self._pipes.select(wait)
        for key, _ in ready:
            chunk = os.read(key.fd, _CHUNK)
            self._printed += len(chunk)
            if not chunk:
                self._pipes.unregister(key.fileobj)
            elif key.fileobj is self._child.process.stderr:
                self._stderr_tail = (self._stderr_tail + chunk)[-limits.ERROR_TAIL_BYTES :]
            else:
                self._stdout_tail = (self._stdout_tail + chunk)[-200:]
                if not self._uses_file:
                    self._keep(self._finder.feed(chunk))
        return bool(ready)

    def _flooded(self) -> bool:
        if max(self._printed, self._finder.size) > limits.OUTPUT_BYTES:
            self.finished = True
            self.failure = f"wrote more than the limit of {limits.OUTPUT_BYTES:,} bytes"
        return self.finished

    def _keep(self, found: list[bytes]) -> None:
        if not found:
            return
        if not self._stream:
            self.lines.clear()
        seconds = self.seconds() if self._stream else 0.0
        kept = found if self._stream else found[-1:]
        self.lines.extend(Line(parse_numbers(line), seconds) for line in kept)

    def _finish(self) -> None:
        while self._read(0) and not self._flooded():
            pass
        if self._uses_file and self._output.is_file():
            with self._output.open("rb") as file:
                while not self._flooded() and (chunk := file.read(_CHUNK)):
                    self._keep(self._finder.feed(chunk))
        self._keep(self._finder.finish())
        self.finished = True
        if self._child.process.returncode:
            self.failure = self._child.how_it_ended()
            self.signalled = self._child.process.returncode < 0

    def error_tail(self) -> str:
        if self._stderr_tail.strip():
            return self._stderr_tail.decode(errors="replace").strip()
        printed = self._stdout_tail.decode(errors="replace").strip()
        return f"Its output ends: {printed}" if printed and not self.lines else ""

    def end(self) -> None:
        self._child.end()
        for pipe in (self._child.process.stdout, self._child.process.stderr):
            assert pipe is not None
            pipe.close()
        shutil.rmtree(self._scratch, ignore_errors=True)
