"""Read a simulator that passes through the fidelities in one run."""

from fidctl.blackboxes.execution import Execution, Line

_MOST_PASSED = 64  # lines that are remembered, so that another list of fidelities needs no new run


def reaches(printed: float, wanted: float | None) -> bool:
    """Allow for a printed 0.333 where 1/3 is wanted, but never take 0.999 for the truth."""
    return wanted is not None and printed >= wanted * (1 - (1e-12 if wanted == 1 else 2e-3))


def quote(values: list[float]) -> str:
    return '"' + " ".join(f"{v:.6g}" for v in values[:20]) + (' ..."' if values[20:] else '"')


class Stream:
    """How far an execution has been read. `Line`s here lack their leading fidelity."""

    def __init__(self, execution: Execution, count: int, fidelities: tuple[float, ...]) -> None:
        self._execution, self._count, self._fidelities = execution, count, fidelities
        self.line: Line | None = None  # the latest
        self.reached = -1.0
        self.paid: Line | None = None  # the line up to which cost was already charged
        self.passed: list[tuple[float, Line]] = []  # since the last call
        self.misfit: list[float] | None = None  # the latest line of the wrong length
        self.ambiguity: str | None = None
        self.leapt = False  # to fidelity 1, past a listed one: as the first row of a log would

    def advance(self, fidelity: float, since: float | None) -> bool:
        """Read up to this fidelity; whether it has got there."""
        lines = self._execution.lines
        while lines and not reaches(self.reached, fidelity) and not self.ambiguity:
            if (line := self._next()) is not None:
                printed = line.values[0]
                self.line = Line(line.values[1:], line.seconds, line.curves)
                listed = [f for f in self._fidelities if reaches(printed, f)]
                stands_for = [f for f in listed if not reaches(self.reached, f)]
                self.leapt = reaches(printed, 1) and (len(stands_for) > 1 or self.reached < 0)
                self.reached = printed
                if stands_for or len(self.passed) < _MOST_PASSED:
                    self.passed.append((printed, self.line))
                if self.paid is None and reaches(printed, since):
                    self.paid = self.line  # the stream was started again, as after a kill
        return reaches(self.reached, fidelity) or bool(self.ambiguity)

    def read_past_the_end(self) -> None:
        """No result may follow the one at fidelity 1, unless it is the same."""
        while self._execution.lines and not self.ambiguity:
            line = self._execution.lines.popleft()
            same = self.line is not None and line.values[1:] == self.line.values
            if len(line.values) == 1 + self._count and not same:
                self._note_ambiguity(line)

    def _next(self) -> Line | None:
        line = self._execution.lines.popleft()
        if len(line.values) != 1 + self._count:
            self.misfit = line.values
        elif not 0 <= line.values[0] <= 1 + 1e-6:
            self._execution.doubt = (
                f"it printed {quote(line.values)}, which has the length of a result but no "
                "fidelity first. That line was passed over."
            )
        elif line.values[0] < self.reached:
            self._note_ambiguity(line)
        else:
            return line
        return None

    def _note_ambiguity(self, line: Line) -> None:
        before = [self.reached, *(self.line.values if self.line else ())]
        self.ambiguity = (
            f"printed {quote(line.values)} after {quote(before)}, so one of them is no result. "
            "Put a word in each line of numbers that is not one, or send it to standard error"
        )
