"""A benchmark's results: one row for each run, and the ratios drawn from them."""

import csv
import math
import statistics
from collections import defaultdict
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from fidctl.bench.cases import BASE, CASES, METHODS
from fidctl.errors import InputError

# The data profile's tau: a target this share of the way back from the base case's median result
# to the start. The last is the headline's.
TOLERANCES = (0.5, 0.1, 0.0)


@dataclass(frozen=True)
class Row:
    problem: str
    method: str
    seed: int
    budget: float
    target: float
    sampling: float  # cost
    spent: float
    final: float  # the best objective within the budget
    cut_short: bool  # the run ended at the target, so `final` is only an upper bound
    costs: tuple[float, ...]  # to reach each tolerance; infinite if never


_HEADER = [f.name for f in fields(Row)][:-1] + [f"cost_at_tau_{tau:g}" for tau in TOLERANCES]


def _parse(line: dict[str, str]) -> Row:
    budget, target, sampling, spent, final, cut_short, *costs = (
        float(line[k]) for k in _HEADER[3:]
    )
    run = line["problem"], line["method"], int(line["seed"])
    return Row(*run, budget, target, sampling, spent, final, bool(cut_short), tuple(costs))


def read_rows(path: Path) -> list[Row]:
    if not path.exists():
        return []
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            return [_parse(line) for line in csv.DictReader(file)]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not as fidctl bench wrote it. Delete it and run again."
        ) from error


def merge_rows(path: Path, new: list[Row]) -> None:
    """Replace that method's rows, and drop any of the problem's that had another target."""
    if not new:
        return
    first = new[0]

    def stays(row: Row) -> bool:
        same_race = f"{row.target:.7g} {row.budget:.7g}" == f"{first.target:.7g} {first.budget:.7g}"
        return row.problem != first.problem or (row.method != first.method and same_race)

    rows = [*filter(stays, read_rows(path)), *new]
    rows.sort(key=lambda r: (list(CASES).index(r.problem), list(METHODS).index(r.method), r.seed))
    draft = path.with_suffix(".tmp")
    with draft.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_HEADER)
        for row in rows:
            numbers = [*astuple(row)[3:-1], *row.costs]
            writer.writerow([row.problem, row.method, row.seed, *(f"{v:.7g}" for v in numbers)])
    draft.replace(path)


def grouped(rows: list[Row]) -> dict[str, dict[str, list[Row]]]:
    groups: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        groups[row.problem][row.method].append(row)
    return groups


def ratios(base: list[Row], runs: list[Row], with_sampling: bool = False) -> list[float]:
    """For each run, the base case's median cost to the target over its own; 0 if never there."""

    def cost(row: Row) -> float:
        return row.costs[-1] + with_sampling * row.sampling

    reference = statistics.median_low(
        min(cost(r), r.budget + with_sampling * r.sampling) for r in base
    )
    return sorted(reference / max(cost(row), 1e-300) for row in runs)


def same_seed(base: list[Row], runs: list[Row]) -> list[float]:
    """The base case's cost to the target over a run's, for each seed with which both got there."""
    reference = {row.seed: row.costs[-1] for row in base}
    pairs = [(reference.get(row.seed, math.inf), row.costs[-1]) for row in runs]
    return [theirs / max(ours, 1e-300) for theirs, ours in pairs if max(theirs, ours) < math.inf]


def markdown(rows: list[Row]) -> str:
    lines = [
        "| Problem | Method | Reached | Times cheaper (quartiles) | With sampling | Same seed "
        "| Final |",
        "|---|---|---|---|---|---|---|",
    ]
    for problem, methods in grouped(rows).items():
        for method, runs in methods.items():
            lines.append(f"| {' | '.join([problem, method, *_cells(methods[BASE], runs)])} |")
    return "\n".join(lines) + "\n"


def _cells(base: list[Row], runs: list[Row]) -> list[str]:
    """A median of an even count takes the better run, for the base case and a method alike."""
    plain, total = (ratios(base, runs, counted) for counted in (False, True))
    low, high = plain[len(plain) // 4], plain[-1 - len(plain) // 4]
    paired, final = same_seed(base, runs), statistics.median_low(run.final for run in runs)
    # A base case that never got there is charged its budget, which understates the ratio.
    never = statistics.median_low(row.costs[-1] for row in base) == math.inf
    more = "> " if never and final < math.inf else ""
    less = "≤ " if any(run.cut_short for run in runs) else ""
    return [
        f"{sum(ratio > 0 for ratio in plain)} of {len(runs)}",
        f"{more}{statistics.median_high(plain):.2f} ({low:.2f} to {high:.2f})",
        f"{more}{statistics.median_high(total):.2f}",
        f"{statistics.median(paired):.2f}" if paired else "",
        f"{less}{final:.5g}" if final < math.inf else "infeasible",
    ]
