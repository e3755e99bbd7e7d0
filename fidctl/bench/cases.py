"""The problems that methods are compared on: budgets, gaps and start points."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fidctl import problems

Sections = dict[str, Any]


@dataclass(frozen=True)
class BenchCase:
    """`gap` runs from the first feasible value to the best known one. docs/benchmarks.md says how
    each was set. Without one, any feasible point is the target."""

    name: str
    builtin: str
    blackbox: dict[str, Any]  # what it changes of the builtin's
    budget: float
    gap: tuple[float, float] | None
    seeds: int = 5
    paper_samples: int = 50
    full_call: float | None = None  # seconds, where cost is time; else cost is in full calls
    spread: float = 0.05  # a seed moves the start by up to this share of each range
    relative: bool = False  # or of each value
    has_start: bool = True
    groups: tuple[str, ...] = ()  # whose means it enters

    def target(self, share_left: float) -> float:
        if self.gap is None:
            return 1e300
        first, best = self.gap
        return best + share_left * (first - best)

    def sections(self, seed: int) -> Sections:
        """Return the sections of a campaign file. Seed 0 has the problem's own start point."""
        variables = problems.builtin(self.builtin)["variables"]
        moves = np.random.default_rng(seed).uniform(-self.spread, self.spread, len(variables))
        starts = [
            {"name": variable["name"], "start": self._moved(variable, move if seed else 0.0)}
            for variable, move in zip(variables, moves.tolist(), strict=True)
        ]
        sections = {"variables": starts, "blackbox": {"builtin": self.builtin, **self.blackbox}}
        if not self.has_start:
            sections["sampling"] = {"ignore_start": True, "size": self.paper_samples}
        return sections

    def _moved(self, variable: dict[str, Any], move: float) -> Any:
        start = variable["start"]
        if values := variable.get("values"):
            return values[
                min(values.index(start) + round(move / (self.spread or 1)), len(values) - 1)
            ]
        if "choices" in variable:
            return start
        low, high = variable["lower"], math.inf if variable["upper"] is None else variable["upper"]
        size = (
            abs(start) if self.relative or high == math.inf or "scale" in variable else high - low
        )
        return round(min(max(start + move * size, low), high), 0 if "type" in variable else 6)


def _plain(name: str, budget: float, *gap: float) -> BenchCase:
    return BenchCase(name, name, {}, budget, (gap[0], gap[1]))


def _external(name: str, budget: float, *gap: float, group: str = "tuned on") -> BenchCase:
    return replace(_plain(name, budget, *gap), groups=(f"third-party, {group}", "third-party"))


def _solar(name: str, budget: float, full_call: float, samples: int, *gap: float) -> BenchCase:
    """Without a gap, the start is moved far enough to be infeasible."""
    # Processor time, so that a busy machine does not count. Five of the paper's 19 fidelities,
    # because a sample at all 19 costs as much as six full calls.
    blackbox = {"clock": "cpu", "fidelities": [0, 1e-10, 0.1, 0.3, 1], "timeout": 5 * budget}
    return BenchCase(
        name,
        name.partition("-")[0],
        blackbox,
        budget,
        (gap[0], gap[1]) if gap else None,
        seeds=3,
        paper_samples=samples,
        full_call=full_call,
        spread=0.02 if gap else 0.05,
        relative=bool(gap),
        has_start=not name.endswith("-no-start"),
    )


_RESTARTED = {"stream": False, "function": "fidctl.problems.fleet:simulate_restarted"}
CASES = {
    case.name: case
    for case in (
        _external("bracket", 80, 2.168, 1.13889),
        _external("cracker", 80, -0.9919, -1.9581),
        _external("farm", 150, -137.755, -142.785),
        _external("airfoil", 120, 89.547, 56.831),
        _external("cell", 60, -181.27, -254.85),
        _external("line", 80, 1799.5, 969),
        _external("array", 60, 50.153, 41.9688, group="held out"),
        replace(_external("amplifier", 150, 119.43, 11.191, group="held out"), relative=True),
        _external("spreader", 150, 540.84, 118.91, group="held out"),
        _plain("spar-maximize", 100, -99.781, -267.82),
        _plain("spar-equals", 150, 12.37, 6.4111),
        _plain("spar-log", 100, 12.37, 5.6165),
        _plain("spar-values", 150, 14.664, 6.4508),
        _plain("spar-choices", 150, 123.62, 58.576),
        BenchCase("beam", "beam", {"clock": "cpu"}, 6, (149.03, 51.8), full_call=0.1),
        _plain("fin", 60, -463.04, -785.28),
        _plain("wall", 60, 2898.7, 570.31),
        _plain("rotor", 60, 2.7377, 2.129),
        _plain("fleet", 60, 303.77, 116.49),
        BenchCase("fleet-restarted", "fleet", _RESTARTED, 60, (303.77, 116.49)),
        _solar("solar2", 500, 40, 30, 3.3963e6, 3.0304e6),
        _solar("solar3", 150, 1.6, 100, 143.80e6, 112.93e6),
        _solar("solar4", 300, 4.0, 200, 235.77e6, 191.30e6),
        _solar("solar7", 130, 5.4, 20, -545.80, -4682.2),
        _solar("solar3-infeasible", 100, 1.6, 100),
        _solar("solar4-infeasible", 200, 4.0, 200),
        _solar("solar3-no-start", 150, 1.6, 200),
        _solar("solar4-no-start", 100, 4.0, 200),
    )
}
