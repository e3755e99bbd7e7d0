"""Tell a simulator that is broken from one that fails at some points."""

from collections.abc import Callable
from typing import NamedTuple

from fidctl.errors import SimulatorError
from fidctl.method import seeds
from fidctl.method.calls import Blackbox, Call, Fault, Key
from fidctl.method.problem import Point, Problem

PATIENCE = 10  # failures in a row at one fidelity before the simulator is suspected


class _Source(NamedTuple):
    fidelity: float
    analysis: str | None


class BrokenSimulator(SimulatorError):
    """The failures in `Health.suspects` say nothing about their points."""


def failed_start(call: Call) -> BrokenSimulator:
    if call.trace.fault in (Fault.NO_CALL, Fault.FORMULA):
        return BrokenSimulator(
            f"A formula is undefined at the start point:\n{call.error}\nCorrect it in the campaign "
            "file, or give another start. The simulator is not at fault, and its calls are kept."
        )
    return BrokenSimulator(
        f"The simulator failed at the start point:\n{call.error}\nMend the simulator and run the "
        "same command again. If only this point is at fault, give another start, or set "
        "sampling.ignore_start = true to start from the best sample."
    )


class Health:
    """Watches calls in order. After a streak of failures it probes beside a point that worked."""

    def __init__(
        self,
        problem: Problem,
        blackbox: Blackbox,
        keep: Callable[[Call, str], None],
        say: Callable[[str], None] = lambda message: None,
        patience: int = PATIENCE,
    ) -> None:
        self._problem, self._blackbox, self._keep = problem, blackbox, keep
        self._patience, self._say = patience, say
        self._streaks: dict[_Source, list[tuple[int, Call]]] = {}
        self._worked: dict[_Source, Key] = {}
        self._probes = 0

    def note(self, position: int, call: Call) -> None:
        """`position` is the call's step in a search, or its point in a sample set."""
        fidelity = 1.0 if self._problem.stream and call.broke else call.fidelity
        source = _Source(fidelity, call.case.analysis)
        if call.needed_no_simulator:
            return
        if call.broke:
            self._streaks.setdefault(source, []).append((position, call))
        elif call.ok and self._problem.violated(call.y, self._problem.a_priori) is None:
            if not call.reused:  # an answer from the folder shows nothing of the simulator now
                self._streaks.pop(source, None)
            self._worked[source] = call.key

    def _suspect_streaks(self) -> dict[_Source, list[tuple[int, Call]]]:
        # A cheap fidelity that has never worked is merely useless.
        return {k: s for k, s in self._streaks.items() if k.fidelity == 1 or k in self._worked}

    @property
    def suspects(self) -> set[int]:
        """Positions of the failures that no success has followed."""
        return {position for streak in self._suspect_streaks().values() for position, _ in streak}

    def check(self, final: bool = False, wary: bool = False) -> None:
        """`wary`, at the end of a step of few calls, suspects even a single failure."""
        for source, streak in self._suspect_streaks().items():
            enough = self._patience
            if final:  # no later call will show whether the simulator still works
                enough = enough // 2 if source in self._worked and not wary else 1
            if len(streak) < enough:
                continue
            if not self._probe(source):
                raise BrokenSimulator(
                    f"The simulator failed {len(streak)} times in a row. The last time:\n"
                    f"{streak[-1][1].error}\nMend it and run the same command again: these "
                    "failures are set aside, and their points will be tried again."
                )
            del self._streaks[source]
            self._patience *= 2

    def _probe(self, source: _Source) -> bool:
        streak, fidelity = self._streaks[source], source.fidelity
        if worked := self._worked.get(source):
            x, case = self._beside(worked.x), worked.case
        elif (start := self._problem.start) and all(call.x != start for _, call in streak):
            x, case = start, streak[-1][1].case
        else:
            return False
        self._say(
            f"After {len(streak)} failures in a row, one call where the simulator "
            "should work checks whether it still does."
        )
        seed = seeds.for_search("probe", fidelity, self._probes) if self._problem.noisy else None
        call = self._blackbox.call(Key(x, fidelity, seed, case).request(afresh=True))
        self._keep(call, "probe")
        if call.ok:
            self._worked[source] = call.key
        return call.ok

    def _beside(self, x: Point) -> Point:
        """A point all but equal to `x`, in case the simulator has a cache."""
        self._probes += 1
        for sign in (1, -1):
            shift = sign * 1e-9 * self._probes
            moved = self._problem.snap(value + shift * (abs(value) or 1e-3) for value in x)
            if moved != x:
                return moved
        return x
