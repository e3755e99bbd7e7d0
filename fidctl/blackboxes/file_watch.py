"""Watch the files beside a campaign, for edits and for a result that calls share."""

import os
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from fidctl.blackboxes.number_lines import LineFinder
from fidctl.decks.numerals import parse_numbers
from fidctl.method.calls import Blackbox, Call, CallRequest, Wrapper

Stamps = dict[Path, tuple[int, int]]  # the size and the time of each file

MOST_FILES = 300  # beside the campaign; in a larger folder only the simulator's own are watched
WRITTEN_AFTER = 2  # calls in which a file changed; then the simulator writes it, and not the user
QUIET_AFTER = 3  # calls since its one change; then that was an edit
_HEAD = 2**16


def files_beside(home: Path) -> list[Path]:
    with suppress(OSError), os.scandir(home) as entries:
        found = [Path(e.path) for e in entries if e.is_file() and not e.name.startswith(".")]
        return found if len(found) <= MOST_FILES else []
    return []


def stamps(paths: Iterable[Path]) -> Stamps:
    found = {}
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            found[path] = status.st_size, status.st_mtime_ns
    return found


def _head(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(_HEAD)
    return b""


class Watching(Wrapper):
    """`fixed` files change only by an edit. `named` ones are arguments, which calls may write.

    `others` lie below the campaign's folder, and calls may read or write them too.

    A file that calls rewrite, and that is named or holds a call's numbers, is shared: two calls at
    once could read each other's. From then on, calls run one at a time.
    """

    def __init__(
        self,
        inner: Blackbox,
        home: Path,
        fixed: list[Path],
        named: list[Path],
        others: list[Path],
        on_written: Callable[[Path], None],
        warn: Callable[[str], None],
    ) -> None:
        super().__init__(inner)
        self._home, self._named, self._on_written, self._warn = home, named, on_written, warn
        self._others = others
        self._fixed, self._fixed_stamps = fixed, stamps(fixed)
        self._changes, self._quiet = Counter[Path](), Counter[Path]()
        self._stamps = self._look()
        self._recent: deque[list[float]] = deque(maxlen=200)
        self._turn = threading.Condition()
        self._running = self._starts = self._ended = 0
        self._shared: Path | None = None
        # These are to be written. Until two calls have shown how, no two run at once.
        self._awaited = [path for path in named if not self._stamps.get(path, (0,))[0]]

    def _look(self) -> Stamps:
        return stamps({*files_beside(self._home), *self._named, *self._others} - {*self._fixed})

    @property
    def calls_begun(self) -> int:
        return self._starts

    def has_changed(self, path: Path) -> bool:
        """Whether a call has ended with this file in another state than the call before."""
        return self._changes[path] > 0

    def _in_doubt(self) -> bool:
        written = not self._ended or any(self._changes[path] for path in self._awaited)
        return bool(self._awaited) and written and self._ended < WRITTEN_AFTER

    def edited(self, at_the_end: bool = False) -> bool:
        """At the end, no more calls will show who changed a file: any other call decides."""
        settled = (
            self._changes[path] == 1
            and (self._starts > 1 if at_the_end else self._quiet[path] >= QUIET_AFTER)
            for path in (*self._named, *self._others)
        )
        return stamps(self._fixed) != self._fixed_stamps or any(settled)

    def call(self, request: CallRequest) -> Call:
        with self._turn:
            self._turn.wait_for(lambda: not (self._running and (self._shared or self._in_doubt())))
            self._running, self._starts = self._running + 1, self._starts + 1
            alone, starts, before = self._running == 1, self._starts, self._look()
            self._recent.append(list(request.x))
            heads = {path: _head(path) for path in self._named}
        try:
            call = self.inner.call(request)
            with self._turn:
                self._recent.append([value for value in call.values if value is not None])
                alone &= starts == self._starts
                self._ended += 1
                self._note(before, after := self._look(), heads)
                changed = (path for path, stamp in after.items() if stamp != before.get(path))
                if self._ended == 1 and not alone and any(map(self._holds_a_result, changed)):
                    # A log's first line looks the same, so the next call to end decides.
                    self._turn.wait_for(lambda: self._ended > 1 or self._running == 1)
        finally:
            with self._turn:
                self._running -= 1
                self._turn.notify_all()
        if self._shared is None or alone:
            return call
        self._warn(
            f"Calls that ran at once have all rewritten {self._shared}, so one may have read "
            "another's result. They are run again, and from now on one at a time. To run side by "
            "side, write in the call's own folder, or to {output}."
        )
        self.inner.release(request.x)
        return self.call(request)

    def _note(self, before: Stamps, after: Stamps, heads: dict[Path, bytes]) -> None:
        for path, stamp in after.items():
            if stamp == self._stamps.get(path):
                self._quiet[path] += 1
            else:
                self._changes[path], self._quiet[path] = self._changes[path] + 1, 0
                if self._changes[path] == WRITTEN_AFTER:
                    self._on_written(path)
            if stamp == before.get(path):
                continue
            if path in heads:
                grew = stamp[0] > before.get(path, (0,))[0] and _head(path).startswith(heads[path])
                shared = not grew  # as a log does
            else:
                shared = self._ended >= WRITTEN_AFTER and self._holds_a_result(path)
            self._shared = self._shared or (path if shared else None)
        self._stamps = after

    def _holds_a_result(self, path: Path) -> bool:
        """Whether it is one call's point or outputs, and nothing else."""
        finder = LineFinder()
        lines = [*finder.feed(_head(path)), *finder.finish()]
        return len(lines) == 1 and parse_numbers(lines[0]) in self._recent
