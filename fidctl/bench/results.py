"""A run of any benchmark as one row, what it is charged, and the CSV file that keeps such rows."""

import csv
import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fidctl.errors import InputError
from fidctl.storage.curves import Curve, best_within, cost_to_reach

NEVER = 2.0  # budgets charged to a run that does not arrive

Key = tuple[str, str, int]  # the problem, the method and the seed


@dataclass(frozen=True)
class ResultRow:
    problem: str
    method: str
    seed: int
    budget: float
    target: float  # the objective at which the run has arrived
    curve: Curve  # gains against the cost that the budget covers; at least the one that arrived
    spent: float = math.nan  # if it was recorded
    sampling: float = 0.0  # the cost of samples that the budget does not cover
    cut_short: bool = False  # the run ended at the target, so `final` is only an upper bound
    patience: float = math.inf  # the cost at which a slow peer was ended
    details: dict[str, Any] = field(default_factory=dict)  # what one benchmark alone measures

    @property
    def key(self) -> Key:
        return self.problem, self.method, self.seed

    @property
    def final(self) -> float:
        return best_within(self.curve, self.budget)

    @property
    def charge(self) -> float:
        return self.charge_for(self.target)

    def cost_to(self, objective: float) -> float:
        """Return the cost without `sampling`.

        It is infinite if the run did not get there within its budget.
        """
        cost = cost_to_reach(self.curve, objective)
        return cost if cost <= self.budget else math.inf

    def charge_for(self, objective: float) -> float:
        """All cost. A peer that was ended early is charged as if its next call had arrived."""
        most = self.patience if self.patience < self.budget else NEVER * self.budget
        return min(self.cost_to(objective), most) + self.sampling


class Results:
    """A file of rows, one for each key. It is replaced whole, so a kill leaves it whole."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def rows(self) -> list[ResultRow]:
        if not self.path.exists():
            return []
        try:
            with self.path.open(newline="", encoding="utf-8-sig") as file:
                return [_parse(line) for line in csv.DictReader(file) if self._is_read(line)]
        except KeyError as error:
            raise InputError(
                f"{self.path} lacks the column {error}. Add it, or move the file away."
            ) from error
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"{self.path} is not as fidctl bench wrote it. Delete it and run again."
            ) from error

    def add(self, new: Collection[ResultRow]) -> None:
        """Replace the same runs, and drop any of those problems' that had another budget."""
        if not new:
            return
        budgets = {row.problem: _rounded(row.budget) for row in new}
        kept = [row for row in self.rows() if budgets.get(row.problem, row.budget) == row.budget]
        self._write([*kept, *new])

    def drop(self, keys: Collection[Key]) -> None:
        if keys:
            self._write(row for row in self.rows() if row.key not in keys)

    def _is_read(self, line: dict[str, str]) -> bool:
        return True

    def _place(self, row: ResultRow) -> tuple[Any, ...]:
        return row.key

    def _derived(self, row: ResultRow) -> dict[str, float]:
        """Further columns, for people. They are not read back."""
        return {}

    def _write(self, rows: Iterable[ResultRow]) -> None:
        by_place = {self._place(row): row for row in rows}
        lines = [_cells(row, self._derived(row)) for _, row in sorted(by_place.items())]
        if not lines:
            self.path.unlink(missing_ok=True)
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(".tmp")
        with draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(lines[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(lines)
        draft.replace(self.path)


def _number(value: float) -> str:
    return f"{value:.8g}"


def _rounded(value: float) -> float:
    """Return the value as the file gives it back."""
    return float(_number(value))


def _cells(row: ResultRow, derived: dict[str, float]) -> dict[str, str]:
    numbers = {
        "budget": row.budget,
        "target": row.target,
        "sampling": row.sampling,
        "spent": row.spent,
        "final": row.final,
        "cut_short": row.cut_short,
        **derived,
    }
    return {
        "problem": row.problem,
        "method": row.method,
        "seed": str(row.seed),
        **{name: _number(value) for name, value in numbers.items()},
        "curve": " ".join(f"{cost:.6g}:{_number(value)}" for cost, value in row.curve),
        "patience": _number(row.patience) if row.patience < math.inf else "",
        "details": json.dumps(row.details) if row.details else "",
    }


def _parse(line: dict[str, str]) -> ResultRow:
    pairs = (word.split(":") for word in line["curve"].split())
    return ResultRow(
        problem=line["problem"],
        method=line["method"],
        seed=int(line["seed"]),
        budget=float(line["budget"]),
        target=float(line["target"]),
        curve=[(float(cost), float(value)) for cost, value in pairs],
        spent=float(line["spent"]),
        sampling=float(line["sampling"]),
        cut_short=line["cut_short"] == "1",
        patience=float(line["patience"] or math.inf),
        details=json.loads(line["details"] or "{}"),
    )


def grouped(rows: Iterable[ResultRow]) -> dict[str, dict[str, list[ResultRow]]]:
    """Group the rows by problem, and then by method."""
    groups: dict[str, dict[str, list[ResultRow]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        groups[row.problem][row.method].append(row)
    return groups
