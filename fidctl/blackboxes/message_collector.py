"""Gather a call's messages: from each program's two streams, and from the logs that it writes."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fidctl import limits
from fidctl.blackboxes.file_watch import stamps
from fidctl.blackboxes.messages import Listener, message, tone_of
from fidctl.blackboxes.number_lines import as_text
from fidctl.blackboxes.sources import OWN_OUTPUT, STDERR, STDOUT
from fidctl.blackboxes.spec import Command, Spec
from fidctl.blackboxes.wording import Wording
from fidctl.method.signs import Message, Tone

_CHUNK = 2**20
_ECHOED_BYTES = 2**20  # of a deck; programs do not repeat a whole mesh
_LOG_NAME = re.compile(r"(?i)(?:log|stdout|stderr)(?:\..+)?|.+\.(?:log|out|err|sta|msg|lis|f06)")


class MessageCollector:
    """It begins once the call's folder is ready, and so knows which logs were there before."""

    def __init__(self, spec: Spec, folder: Path, values: Mapping[str, Any]) -> None:
        self._folder, self._has_several = folder, bool(spec.earlier)
        texts = [v for name, v in values.items() if isinstance(v, str) and name != "here"]
        self.wording = Wording(texts, spec.secrets)
        self._alarming = Wording(filter(tone_of, texts))  # such as the scenario "engine failure"
        self._echoes: set[str] = set()
        for name in spec.decks:
            with (folder / name).open("rb") as deck:
                self._echoes.update(map(str.strip, as_text(deck.read(_ECHOED_BYTES)).split("\n")))
        names = "|".join(re.escape(source.name) for source in spec.sources.values()) or "(?!)"
        self._results = re.compile(
            rf"""(?i)\b(?:{names})["']?\s*[:=]\s*[-+.]*\d\S*(?! [a-z]+ [a-z])"""
        )
        self._old_logs = stamps(self._logs())
        self._listeners: list[Listener] = []
        self._present: dict[str, Listener] = {}  # those of the program that runs, by stream

    def _logs(self) -> list[Path]:
        paths = (*self._folder.glob("*"), *self._folder.glob("*/*"))
        return sorted(path for path in paths if _LOG_NAME.fullmatch(path.name))

    def _own_words(self, line: str) -> str:
        if line in self._echoes:
            return ""
        return self._alarming.without_given(self._results.sub(" ", line))

    def _listener(self, source: str) -> Listener:
        self._listeners.append(Listener(source, self.wording, self._own_words))
        return self._listeners[-1]

    def begin(self, command: Command) -> None:
        sources = {STDOUT: OWN_OUTPUT, STDERR: "its standard error"}
        if self._has_several:
            number = len(self._listeners) // len(sources) + 1
            program = f"command {number}, {os.path.basename(command[0])}"
            sources = {
                k: f"{name.replace('its', 'the')} of {program}" for k, name in sources.items()
            }
        self._present = {stream: self._listener(source) for stream, source in sources.items()}

    def feed(self, stream: str, chunk: bytes) -> None:
        self._present[stream].feed(chunk)

    def messages(self, results: Iterable[str], doubts: Iterable[str]) -> tuple[Message, ...]:
        """`results` are the files that outputs were read from, and `doubts` the reader's own."""
        logs = stamps(self._logs())
        written = [path for path, stamp in logs.items() if stamp != self._old_logs.get(path)]
        written += (self._folder / name for name in results if name != STDOUT)
        for path in dict.fromkeys(written):
            with suppress(FileNotFoundError, IsADirectoryError):
                self._hear_file(path)
        said = [one for listener in self._listeners for one in listener.finish()]
        for doubt in (doubt.partition("\n")[0] for doubt in doubts):
            said.append(message(Tone.WARNING, "fidctl's reading", self.wording.of(doubt), doubt))
        return tuple(said)

    def _hear_file(self, path: Path) -> None:
        """Of a very long file, only the end is read."""
        with path.open("rb") as file:
            listener = self._listener(str(path.relative_to(self._folder)))
            file.seek(max(path.stat().st_size - limits.LABELLED_BYTES, 0))
            while chunk := file.read(_CHUNK):
                listener.feed(chunk)
