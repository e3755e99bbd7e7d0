"""How well each cheap fidelity follows the truth, at the points that have had both."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from fidctl.method.calls import Call
from fidctl.method.cases import Case
from fidctl.method.problem import Outputs, Point, Problem


@dataclass(frozen=True)
class Tracking:
    pairs: int
    error: float  # the median, in the output's units
    correlation: float | None  # None with under three pairs, or if either side never varies

    @property
    def grade(self) -> str:
        if self.error == 0 and (self.correlation or 1) > 1 - 1e-9:
            return "exact"
        if self.correlation is None:
            return "unknown"
        return "good" if self.correlation >= 0.95 else "fair" if self.correlation >= 0.7 else "poor"


def tracking(problem: Problem, calls: list[Call]) -> dict[float, dict[str, Tracking]]:
    """Return how well each cheap fidelity follows the truth, by fidelity and then by output."""
    truths = {(call.x, call.case): call.values for call in calls if call.fidelity == 1}
    pairs = defaultdict[float, dict[tuple[Point, Case], tuple[Outputs, Outputs]]](dict)
    for call in calls:
        if call.fidelity < 1 and (place := (call.x, call.case)) in truths:
            pairs[call.fidelity][place] = call.values, truths[place]
    found: dict[float, dict[str, Tracking]] = defaultdict(dict)
    for fidelity in sorted(pairs):
        values = np.array(list(pairs[fidelity].values()), dtype=float)
        for j in (*problem.objectives, *problem.simulated):
            cheap, truth = values[np.isfinite(values[:, :, j]).all(axis=1), :, j].T
            if len(cheap):
                varies = len(cheap) > 2 and np.ptp(cheap) > 0 and np.ptp(truth) > 0
                found[fidelity][problem.outputs[j].name] = Tracking(
                    len(cheap),
                    float(np.median(np.abs(cheap - truth))),
                    float(np.corrcoef(cheap, truth)[0, 1]) if varies else None,
                )
    return dict(found)
