"""The results of `fidctl bench`, whose problems and methods are known by name."""

from pathlib import Path
from typing import Any

from fidctl.bench.cases import CASES
from fidctl.bench.methods import LABELS
from fidctl.bench.results import ResultRow, Results

TOLERANCES = (0.5, 0.1, 0.0, 0.01)  # the share of the gap that is left: a data profile's tau
LAST = 0.01  # the tightest that is reported; `--stop-at-target` ends a run there


def cost_at(row: ResultRow, tau: float) -> float:
    return row.cost_to(CASES[row.problem].target(tau))


class CaseResults(Results):
    def _is_read(self, line: dict[str, str]) -> bool:
        """A file without curves is from before the gaps were fixed: its campaigns fill it again.

        Rows of a method that is no longer compared are left out.
        """
        if {"problem", "target"} < line.keys() and "curve" not in line:
            return False
        if line["method"] in LABELS and line["problem"] not in CASES:
            raise KeyError(line["problem"])
        return line["method"] in LABELS

    def _place(self, row: ResultRow) -> tuple[Any, ...]:
        return list(CASES).index(row.problem), LABELS.index(row.method), row.seed

    def _derived(self, row: ResultRow) -> dict[str, float]:
        return {f"cost_at_tau_{tau:g}": cost_at(row, tau) for tau in TOLERANCES}


PUBLISHED = CaseResults(Path(__file__).with_name("published.csv"))
