"""fidctl bench."""

import sys
from collections.abc import Iterable
from pathlib import Path

from fidctl import problems as bundled
from fidctl.bench.cases import CASES, Case
from fidctl.bench.methods import BASE, FIRST_RELEASE, LEVERS, MAIN, METHODS, OURS, PEERS
from fidctl.bench.profiles import draw_profiles
from fidctl.bench.results import PUBLISHED, merge_rows, read_rows
from fidctl.bench.running import Selection, run_case
from fidctl.bench.scoring import markdown
from fidctl.errors import InputError, suggestion

_METHOD_GROUPS: dict[str, Iterable[str]] = {"main": MAIN, "peers": PEERS, "levers": LEVERS}
_EXTERNAL = "third-party"


def select(
    problems: list[str] | None,
    methods: str | None,
    seeds: int | None,
    first: int,
    budget: float | None,
    stop_at_target: bool,
) -> list[Selection]:
    words = (methods or "").replace(",", " ").split()
    names = [name for word in words for name in _METHOD_GROUPS.get(word, [word])]
    own = [name for name, case in CASES.items() if case.builtin in bundled.QUICK_NAMES]
    groups = {_EXTERNAL: bundled.EXTERNAL_NAMES}
    problems = [name for word in problems or own for name in groups.get(word, [word])]
    for kind, given, known in (("problem", problems, CASES), ("method", names, METHODS)):
        for name in given:
            if name not in known:
                raise InputError(f'No {kind} "{name}". {suggestion(name, known)}')

    def selection(case: Case) -> Selection:
        bundled.builtin(case.builtin)  # a missing library is named before any run
        usual = [OURS] if case.builtin in bundled.EXTERNAL_NAMES else list(MAIN)
        starts = range(first, first + (seeds or case.seeds))
        return Selection(case, names or usual, starts, budget or case.budget, stop_at_target)

    return [selection(CASES[name]) for name in problems]


def bench(directory: Path, selections: list[Selection]) -> None:
    results = directory / "runs.csv"
    for selection in selections:
        for row in run_case(selection, directory):
            merge_rows(results, [row])
            print(f"{row.problem}, {row.method}, seed {row.seed}: {row.final:.6g}", file=sys.stderr)
        _add_published_peers(results, selection)
    if not (rows := read_rows(results)):
        raise InputError(f"{results} has no results to draw. Run fidctl bench first.")
    table = markdown(rows)
    (directory / "table.md").write_text(table, encoding="utf-8")
    draw_profiles(rows, directory / "profiles.png")
    print(f"{table}\nWrote runs.csv, table.md and profiles.png in {directory}.")


def _add_published_peers(results: Path, selection: Selection) -> None:
    """So that a comparison costs only the runs that were asked for."""
    present = {(row.problem, row.method, row.seed) for row in read_rows(results)}
    stored = [
        row
        for row in read_rows(PUBLISHED)
        if (row.problem, row.budget) == (selection.case.name, selection.budget)
        and row.method in (BASE, FIRST_RELEASE, *PEERS)
        and row.seed in selection.seeds
        and (row.problem, row.method, row.seed) not in present
    ]
    if stored and results.exists():
        merge_rows(results, stored)
        names = ", ".join(dict.fromkeys(row.method for row in stored))
        print(f"{selection.case.name}: {names} are the published runs.", file=sys.stderr)
