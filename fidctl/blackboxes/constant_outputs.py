"""Warn of an output that never moves: it is usually read from the wrong place."""

import threading
from collections.abc import Callable

from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem

_ENOUGH = 4  # points, once every variable has moved; twice as many otherwise


class ConstantOutputs:
    def __init__(self, problem: Problem, warn: Callable[[str], None]) -> None:
        self._problem, self._warn, self._lock = problem, warn, threading.Lock()
        judged = (*problem.objectives, *problem.simulated, *problem.fits)
        self._values: dict[int, set[float]] = {j: set() for j in judged if j in problem.given}
        self._points: set[Point] = set()

    def note(self, call: Call) -> None:
        with self._lock:
            if not (self._values and self._problem.complete(call.y)):
                return
            self._points.add(call.x)
            for j, seen in list(self._values.items()):
                seen.add(call.values[j] or 0.0)
                # Many constraints read exactly their limit wherever they hold.
                if len(seen) > 1 or (call.y[j] == 0 and self._problem.outputs[j].is_limited):
                    del self._values[j]
            columns = zip(self._problem.variables, *self._points, strict=True)
            all_moved = all(variable.fixed or len(set(values)) > 1 for variable, *values in columns)
            if len(self._points) >= _ENOUGH * (2 - all_moved):
                self._report(all_moved)

    def _report(self, all_moved: bool) -> None:
        """A constraint may well depend on a few variables, so it waits until all have moved."""
        outputs = self._problem.outputs
        still = [j for j in self._values if all_moved or not outputs[j].is_limited]
        said = [f"{outputs[j].name} = {self._values.pop(j).pop():.10g}" for j in still]
        if said:
            self._warn(
                f"All {len(self._points)} points so far gave {', '.join(said[:5])}. If an output "
                "never moves, it may be read from the wrong place, such as a setting that the "
                "simulator echoes, or be printed with too few digits. fidctl check shows where "
                "each one is found."
            )
