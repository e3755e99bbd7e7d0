"""Runs that are kept in `results/`, so that a change to fidctl costs only its own.

The runner and the rows are those of `fidctl bench`.
"""

import argparse
import math
import statistics
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fidctl.bench.results import ResultRow, Results
from fidctl.bench.runner import Run, run_all
from fidctl.method.calls import Call
from fidctl.method.problem import Problem
from fidctl.storage.curves import Curve

FOLDER = Path(__file__).with_name("results")


def results_of(bench: str) -> Results:
    return Results(FOLDER / f"{bench}.csv")


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--again", action="store_true", help="replace fidctl's stored runs")
    parser.add_argument("--all-again", action="store_true", help="and the peers'")
    parser.add_argument("--workers", type=int, default=1, help="runs that go at once")
    return parser


@dataclass(frozen=True)
class Store:
    results: Results
    workers: int

    def complete(self, runs: Sequence[Run]) -> list[ResultRow]:
        """Their rows. Only those that are not stored are made."""
        stored = {row.key for row in self.results.rows()}
        missing = [run for run in runs if run.key not in stored]
        for _ in run_all(missing, self.results, self.workers, in_processes=True):
            pass
        wanted = {run.key for run in runs}
        return [row for row in self.results.rows() if row.key in wanted]


def open_store(
    results: Results,
    ours: Collection[str],
    options: argparse.Namespace,
    is_chosen: Callable[[ResultRow], bool],
) -> Store:
    """`ours` are the methods that are fidctl, and `options` come from `parser_for`.

    Every chosen row that a flag replaces is dropped now. So if the command is interrupted, no old
    row stands among the new, and the same command without the flag goes on.
    """
    chosen = [row for row in results.rows() if is_chosen(row)]
    if options.all_again:
        results.drop({row.key for row in chosen})
    elif options.again:
        results.drop({row.key for row in chosen if row.method in ours})
    return Store(results, options.workers)


def has_arrived(row: ResultRow) -> bool:
    return row.cost_to(row.target) < math.inf


def ended_at_target(row: ResultRow) -> ResultRow:
    """Return the row of a run that is stopped when it arrives."""
    return replace(row, cut_short=has_arrived(row))


def mean_charge(rows: Iterable[ResultRow]) -> float:
    return statistics.geometric_mean(row.charge for row in rows)


def last_gain(problem: Problem, calls: Iterable[Call], target: float) -> Curve:
    """The first call that reached the target, or else the best. Whole curves would be megabytes."""
    spent, found = 0.0, Curve()
    for call in calls:
        spent += call.cost
        if call.fidelity < 1 or not problem.feasible(call.y):
            continue
        value = call.y[problem.objective]
        if not found or value < found[0][1]:
            found = [(round(spent, 2), value)]
        if value <= target:
            break
    return found


def as_shares(curve: Curve, best: float, gap: float) -> Curve:
    """Of the gap that is left, which a file's eight digits hold however small the gap is."""
    return [(cost, (value - best) / gap) for cost, value in curve]
