"""Run external programs at a point, one after another."""

import math
import os
import selectors
import subprocess
import time
from pathlib import Path

from fidctl import limits
from fidctl.blackboxes import workspace
from fidctl.blackboxes.execution import Execution, Line
from fidctl.blackboxes.message_collector import MessageCollector
from fidctl.blackboxes.number_lines import LineFinder
from fidctl.blackboxes.places import Unreadable
from fidctl.blackboxes.sources import STDERR, STDOUT, CallFiles
from fidctl.blackboxes.spec import STDIN, Spec, fill_word
from fidctl.decks.numerals import parse_numbers
from fidctl.decks.templates import Unfit
from fidctl.errors import SimulatorError
from fidctl.method.problem import Point, Problem
from fidctl.method.signs import UNLABELLED, Matches
from fidctl.processes.children import Child
from fidctl.processes.stopping import POLL_SECONDS

_CHUNK = 2**16


class CommandExecution(Execution):
    def __init__(
        self, spec: Spec, problem: Problem, x: Point, fidelity: float, seed: int | None
    ) -> None:
        super().__init__()
        self._spec, self._problem, self._fidelity = spec, problem, fidelity
        self._uses_file = "output" in spec.placeholders()
        self._logs = bool(spec.sources) or spec.keep != "none"
        self._waiting = list(spec.commands)
        self._child: Child | None = None
        self._stdout_tail = self._stderr_tail = b""
        self._printed = 0
        self._wall = self._cpu = 0.0  # of the programs that have ended
        self._values = spec.values(problem, x, fidelity, seed)
        try:
            self.folder = self._folder = workspace.prepare(spec, self._values)
            self._values |= {name: self._folder / f"{name}.txt" for name in ("input", "output")}
            if "input" in spec.placeholders():
                self._values["input"].write_text(" ".join(map(repr, problem.typed(x))) + "\n")
            self._collector = MessageCollector(spec, self._folder, self._values)
            self._start_next()
        except Unfit as error:
            self.finished, self.failure = True, f"could not have its deck filled: {error}"
        except OSError as error:
            raise SimulatorError(
                f"{spec.label} could not be started: {error}. Check the space in the temporary "
                "folder (TMPDIR) and the limits on processes and open files."
            ) from error

    def _start_next(self) -> None:
        spec, self._command = self._spec, self._waiting.pop(0)
        changes = {name: fill_word(value, self._values) for name, value in spec.env.items()}
        self._child = Child(
            spec.arguments(self._command, self._values, self._folder),
            stdin_file=STDIN if STDIN in spec.decks else None,
            cwd=self._folder,
            env={**os.environ, **changes},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        self._watch, self._finder, self._nap = self._child.stopwatch(), LineFinder(), 1e-4
        self._collector.begin(self._command)
        self._pipes = selectors.PollSelector()
        for pipe, log in (
            (self._child.process.stdout, STDOUT),
            (self._child.process.stderr, STDERR),
        ):
            assert pipe is not None
            self._pipes.register(pipe, selectors.EVENT_READ, log)

    def wall_seconds(self) -> float:
        return self._wall + (self._watch.seconds() if self._child else 0.0)

    def seconds(self) -> float:
        if self._spec.clock == "wall":
            return self.wall_seconds()
        return self._cpu + (self._child.cpu_seconds() if self._child else 0.0)

    def poll(self) -> None:
        assert self._child
        if self._pipes.get_map():
            self._read(POLL_SECONDS)
        else:
            time.sleep(self._nap)
            self._nap = min(2 * self._nap, POLL_SECONDS)
        if not self._flooded() and self._child.exited():
            self._after_exit(self._child)

    def _read(self, wait: float) -> bool:
        ready = self._pipes.select(wait)
        for key, _ in ready:
            chunk = os.read(key.fd, _CHUNK)
            self._printed += len(chunk)
            if not chunk:
                self._pipes.unregister(key.fileobj)
            elif key.data == STDERR:
                self._stderr_tail = (self._stderr_tail + chunk)[-limits.ERROR_TAIL_BYTES :]
            else:
                self._stdout_tail = (self._stdout_tail + chunk)[-200:]
                if not (self._uses_file or self._waiting):
                    self._pass_on(self._finder.feed(chunk))
            self._collector.feed(key.data, chunk)
            if self._logs and chunk:
                self._log(key.data, chunk)
        return bool(ready)

    def _log(self, name: str, chunk: bytes) -> None:
        try:
            with (self._folder / name).open("ab") as file:
                file.write(chunk)
        except OSError as error:
            raise SimulatorError(
                f"Cannot write in {self._folder}: {error}. Check TMPDIR."
            ) from error

    def _flooded(self) -> bool:
        if max(self._printed, self._finder.size) > limits.OUTPUT_BYTES:
            self.finished = True
            self.failure = f"wrote more than the limit of {limits.OUTPUT_BYTES:,} bytes"
        return self.finished

    def _pass_on(self, found: list[bytes]) -> None:
        if found and self._problem.stream:
            seconds = self.seconds()
            self.lines.extend(Line(parse_numbers(line), seconds) for line in found)

    def _after_exit(self, child: Child) -> None:
        while self._read(0) and not self._flooded():
            pass
        self.end()
        if child.process.returncode:
            which = f"stopped at {self._command[0]}, which " if self._spec.earlier else ""
            self.failure, self.shut_down = which + child.how_it_ended(), child.was_shut_down()
        elif self._waiting and not self.finished:
            return self._start_next()
        output: Path = self._values["output"]
        if self._uses_file and output.is_file():
            with output.open("rb") as file:
                while not self._flooded() and (chunk := file.read(_CHUNK)):
                    self._finder.feed(chunk)
        self._pass_on(self._finder.finish())
        self.finished = True
        default = "output.txt" if self._uses_file else STDOUT
        call_files = CallFiles(self._folder, default, self._collector.wording, self._fidelity < 1)
        if not self._problem.stream:
            try:
                self._collect(call_files)
            except Unreadable as error:
                self.was_refused = self.failure is None
                self.failure = self.failure or str(error)
        results = [*call_files.texts, *(["output.txt"] if self._uses_file else [])]
        self.messages = self._collector.messages(results, call_files.doubts)

    def _collect(self, call_files: CallFiles) -> None:
        """The outputs that are not labelled come in one line of numbers, in their order."""
        problem, sources = self._problem, self._spec.sources
        plain = [j for j in problem.given if j not in sources]
        sought = {j: s for j, s in sources.items() if not problem.outputs[j].is_optional}
        values: list[float] = []
        if plain:
            counter = problem.outputs[plain[0]].role in ("ignore", "cost")
            if (answer := self._finder.answer(len(plain), self._stderr_tail, counter)) is None:
                return
            if answer.refused:
                raise Unreadable(f"is not trusted: {answer.doubt}")
            values = answer.values
            call_files.doubts += filter(None, [answer.doubt])
            call_files.matches.append(Matches(UNLABELLED, answer.lines, are_cases=False))
        if sources and len(values) != len(plain):
            raise Unreadable(
                f"gave {len(values)} numbers for the {len(plain)} outputs that have no label"
            )
        if sources:
            call_files.values = dict(zip(plain, values, strict=True))
            call_files.gather(sought)
            values = [call_files.values.get(j, math.nan) for j in problem.given]
        self.places, self.matches, self.gaps = (
            call_files.places,
            tuple(call_files.matches),
            call_files.gaps,
        )
        self.doubt = "\n".join(call_files.doubts) or None
        self.lines.append(Line(values, 0.0, tuple(call_files.curves)))

    def error_tail(self) -> str:
        if self._stderr_tail.strip():
            return self._stderr_tail.decode(errors="replace").strip()
        printed = self._stdout_tail.decode(errors="replace").strip()
        quoted = self.lines or "\n" in (self.failure or "")
        return f"Its output ends: {printed}" if printed and not quoted else ""

    def end(self) -> None:
        if child := self._child:
            self._wall += self._watch.seconds()
            self._cpu += child.cpu_seconds() if self._spec.clock == "cpu" else 0.0
            self._child = None
            child.end(gently=True)
            for pipe in (child.process.stdout, child.process.stderr):
                assert pipe is not None
                pipe.close()
