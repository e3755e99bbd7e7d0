"""A benchmark's runs, one row each, and the file that keeps them."""

import csv
import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from fidctl.bench.cases import CASES
from fidctl.bench.methods import LABELS
from fidctl.errors import InputError
from fidctl.storage.curves import Curve, best_within, cost_to_reach

PUBLISHED = Path(__file__).with_name("published.csv")
TOLERANCES = (0.5, 0.1, 0.0, 0.01)  # the share of the gap that is left: a data profile's tau
LAST = 0.01  # the tightest that is reported; `--stop-at-target` ends a run there


@dataclass(frozen=True)
class Row:
    problem: str
    method: str
    seed: int
    budget: float
    sampling: float  # the cost of samples that the budget does not cover
    spent: float
    cut_short: bool  # the run ended at the target, so `final` is only an upper bound
    curve: Curve  # the best objective against the cost that the budget covers

    @property
    def final(self) -> float:
        return best_within(self.curve, self.budget)

    def cost_at(self, tau: float) -> float:
        """Without `sampling`; infinite if the run did not get there within its budget."""
        cost = cost_to_reach(self.curve, CASES[self.problem].target(tau))
        return cost if cost <= self.budget else math.inf


def _cells(row: Row) -> dict[str, str]:
    numbers = {
        "budget": row.budget,
        "target": CASES[row.problem].target(LAST),
        "sampling": row.sampling,
        "spent": row.spent,
        "final": row.final,
        "cut_short": row.cut_short,
        **{f"cost_at_tau_{tau:g}": row.cost_at(tau) for tau in TOLERANCES},
    }
    return {
        "problem": row.problem,
        "method": row.method,
        "seed": str(row.seed),
        **{name: f"{value:.7g}" for name, value in numbers.items()},
        "curve": " ".join(f"{cost:.6g}:{value:.8g}" for cost, value in row.curve),
    }


def _parse(line: dict[str, str]) -> Row:
    budget, sampling, spent = (float(line[name]) for name in ("budget", "sampling", "spent"))
    pairs = (word.split(":") for word in line["curve"].split())
    curve = [(float(cost), float(value)) for cost, value in pairs]
    run = CASES[line["problem"]].name, line["method"], int(line["seed"])
    return Row(*run, budget, sampling, spent, line["cut_short"] == "1", curve)


def read_rows(path: Path) -> list[Row]:
    """A file without curves is from before the gaps were fixed: its campaigns fill it again.

    Rows of a method that is no longer compared are left out.
    """
    if not path.exists():
        return []
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            lines = csv.DictReader(file)
            older = {"problem", "target"} < set(lines.fieldnames or ()) and "curve" not in (
                lines.fieldnames or ()
            )
            return [] if older else [_parse(line) for line in lines if line["method"] in LABELS]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not as fidctl bench wrote it. Delete it and run again."
        ) from error


def merge_rows(path: Path, new: list[Row]) -> None:
    """Replace the same runs, and drop any of those problems' that had another budget."""
    budgets = {row.problem: row.budget for row in new}
    kept = (row for row in read_rows(path) if budgets.get(row.problem, row.budget) == row.budget)
    by_run = {
        (list(CASES).index(row.problem), LABELS.index(row.method), row.seed): row
        for row in (*kept, *new)
    }
    if lines := [_cells(by_run[key]) for key in sorted(by_run)]:
        draft = path.with_suffix(".tmp")
        with draft.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(lines[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(lines)
        draft.replace(path)


def grouped(rows: list[Row]) -> dict[str, dict[str, list[Row]]]:
    groups: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        groups[row.problem][row.method].append(row)
    return groups
