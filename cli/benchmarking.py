"""fidctl bench."""

import sys
from collections.abc import Iterable
from pathlib import Path

from fidctl.bench.cases import CASES, LEVERS, MAIN, METHODS
from fidctl.bench.profiles import draw_profiles
from fidctl.bench.results import markdown, merge_rows, read_rows
from fidctl.bench.running import Selection, run_case
from fidctl.errors import InputError, suggestion


def select(
    problems: list[str] | None, methods: str, seeds: int | None, first: int, budget: float | None
) -> list[Selection]:
    groups: dict[str, Iterable[str]] = {"main": MAIN, "levers": LEVERS}
    words = methods.replace(",", " ").split()
    names = [name for word in words for name in groups.get(word, [word])]
    problems = problems or [name for name in CASES if not name.startswith("solar")]
    for kind, given, known in (("problem", problems, CASES), ("method", names, METHODS)):
        for name in given:
            if name not in known:
                raise InputError(f'No {kind} "{name}". {suggestion(name, known)}')
    return [
        Selection(case, names, range(first, first + (seeds or case.seeds)), budget or case.budget)
        for case in (CASES[name] for name in problems)
    ]


def bench(directory: Path, selections: list[Selection], stop_at_target: bool) -> None:
    results = directory / "runs.csv"
    for selection in selections:
        for rows in run_case(selection, directory, stop_at_target, _say):
            merge_rows(results, rows)
    if not (rows := read_rows(results)):
        raise InputError(f"{results} has no results to draw. Run fidctl bench first.")
    table = markdown(rows)
    (directory / "table.md").write_text(table, encoding="utf-8")
    draw_profiles(rows, directory / "profiles.png")
    print(f"{table}\nWrote runs.csv, table.md and profiles.png in {directory}.")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
