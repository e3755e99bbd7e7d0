"""The order of a sweep's calls, from the record alone: for solvers that have no model of them.

A point is rejected for the least expected cost if its calls go by their chance of rejecting it,
divided by their price.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.cases import Case
from fidctl.method.problem import Outputs, Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sweep import Sweep, as_outputs, badness, combined, governing_rows
from fidctl.method.scenarios.sweep_plan import CallPrices

_MEMORY = 0.9  # of a rejection, after each later point
_NEARNESS = 0.3  # the rejections that a case at its limit counts as, before it has made one
_LEAST_CHANCE = 1e-3


class CallOrder:
    def __init__(self, problem: Problem, rates: Mapping[Case, float]) -> None:
        """`rates` are the shares of the samples that each case has rejected."""
        self._problem = problem
        self._layout = layout_of(problem)
        self._rejections = defaultdict[Case, float](float, rates)
        self._reference: Array | None = None  # the table of the last complete sweep

    def note(self, sweep: Sweep, lost_by: int | None) -> None:
        """Learn from a sweep at fidelity 1. `lost_by` is the output that cut it short, if any."""
        layout, table = self._layout, sweep.table()
        for case in self._rejections:
            self._rejections[case] *= _MEMORY
        if sweep.failure:
            self._rejections[sweep.failure.case] += 1
        elif lost_by is not None:
            row = governing_rows(self._problem, table)[lost_by] or 0
            for analysis in layout.needs[lost_by]:
                self._rejections[layout.case(row, analysis)] += 1
        if not (sweep.failure or sweep.missing):
            self._reference = table

    def cases(self, call_prices: CallPrices, fidelity: float) -> list[Case]:
        prices = {name: call_prices.of(name, fidelity) for name in self._layout.analyses}
        nearness = self._nearness()

        def cost_of_a_rejection(case: Case) -> float:
            chance = self._rejections[case] + _NEARNESS * nearness[case] + _LEAST_CHANCE
            return prices[case.analysis] / chance

        return sorted(self._layout.cases, key=cost_of_a_rejection)

    def _nearness(self) -> dict[Case, float]:
        """Return how near each case comes to a limit, or to being the worst, from 0 to 1."""
        problem, layout, found = self._problem, self._layout, defaultdict[Case, float](float)
        if self._reference is None:
            return found
        for j in (*problem.objectives, *problem.simulated):
            values = badness(problem.outputs[j], self._reference[:, j])
            rows = np.flatnonzero(~np.isnan(values))
            if problem.outputs[j].over == "mean" or not len(rows):
                continue
            edge = max(values[rows].max(), 0.0 if j in problem.simulated else -np.inf)
            spread = values[rows].std() or abs(edge - values[rows[0]]) or 1.0
            for row in rows.tolist():
                for case in (layout.case(row, analysis) for analysis in layout.needs[j]):
                    found[case] = max(found[case], np.exp((values[row] - edge) / spread))
        return found

    def imputed(self, sweep: Sweep) -> Outputs:
        """What a solver is told of a point that was interrupted.

        Each scenario that was not run is taken to have moved as those that were did, since the last
        complete sweep.
        """
        table = sweep.table()
        if self._reference is not None:
            moves = table - self._reference
            shift = np.nansum(moves, axis=0) / np.maximum((~np.isnan(moves)).sum(axis=0), 1)
            table = np.where(np.isnan(table), self._reference + shift, table)
        return self._problem.inside(as_outputs(combined(self._problem, table)))
