"""fidctl bench."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from fidctl import problems as bundled
from fidctl.bench import paper
from fidctl.bench.campaigns import Selection, results_in, run_case
from fidctl.bench.case_results import PUBLISHED, CaseResults
from fidctl.bench.cases import CASES, BenchCase
from fidctl.bench.methods import BASE, LEVERS, MAIN, METHODS, OURS, PEERS
from fidctl.bench.profiles import draw_profiles
from fidctl.bench.scores import markdown
from fidctl.campaign.files.parser import read_toml
from fidctl.campaign.steps.lifecycle import Cluster
from fidctl.cli.terminal import duration
from fidctl.cli.terminal import table as text_table
from fidctl.errors import InputError, suggestion
from fidctl.flows import runtime
from fidctl.flows.cluster import cluster_for
from fidctl.flows.dask_clusters import connected

_METHOD_GROUPS: dict[str, Iterable[str]] = {"main": MAIN, "peers": PEERS, "levers": LEVERS}
_EXTERNAL = "third-party"


def select(
    problems: list[str] | None,
    methods: str | None,
    seeds: int | None,
    first: int,
    budget: float | None,
    stop_at_target: bool,
    scale: float | None,
) -> list[Selection]:
    """A `scale` asks for the paper's experiment."""
    if scale is not None and (methods or seeds):
        raise InputError("--paper has its own methods and seeds. Use --scale to make it smaller.")
    words = (methods or "").replace(",", " ").split()
    names = [name for word in words for name in _METHOD_GROUPS.get(word, [word])]
    own = [name for name, case in CASES.items() if case.builtin in bundled.QUICK_NAMES]
    groups = {_EXTERNAL: bundled.EXTERNAL_NAMES, "spar": bundled.SPAR_NAMES}
    usual = own if scale is None else list(bundled.SOLAR_NAMES)
    problems = [name for word in problems or usual for name in groups.get(word, [word])]
    for kind, given, known in (("problem", problems, CASES), ("method", names, METHODS)):
        for name in given:
            if name not in known:
                raise InputError(f'No {kind} "{name}". {suggestion(name, known)}')

    if scale is not None:
        return paper.experiment(problems, scale, budget)

    def selection(case: BenchCase) -> Selection:
        bundled.builtin(case.builtin)  # a missing library is named before any run
        usual = [OURS] if case.builtin in sum(groups.values(), ()) else list(MAIN)
        starts = range(first, first + (seeds or case.seeds))
        return Selection(case, names or usual, starts, budget or case.budget, stop_at_target)

    return [selection(CASES[name]) for name in problems]


def estimate(selections: list[Selection], workers: int) -> str:
    rows, seconds = [], 0.0
    for selection in selections:
        case, cost = selection.case, selection.most_cost()
        sampled = any(METHODS[method].needs_samples for method in selection.methods)
        levels = len(selection.campaign(BASE, 0).problem.fidelities)
        counts = f"{case.paper_samples * sampled:,}", levels, len(selection.seeds)
        hours = f"{cost * case.full_call / 3600:.3g}" if case.full_call else None
        rows.append((case.name, *counts, ", ".join(selection.methods), f"{cost:,.0f}", hours))
        seconds += cost * (case.full_call or 0.0)
    header = "Problem", "Samples", "Fidelities", "Seeds", "Methods", "Full calls", "Core hours"
    total = f"\nAbout {duration(seconds / workers)} with --workers {workers}." if seconds else ""
    return f"The estimated cost, at most:\n{text_table(header, rows)}{total}"


@contextmanager
def _one_cluster(first: Selection, directory: Path, workers: int) -> Iterator[Cluster | None]:
    if first.cluster is None:
        yield None
        return
    runtime.configure()
    directory.mkdir(parents=True, exist_ok=True)
    campaign = first.campaign(BASE, 0)
    with connected(campaign, directory, workers) as client:
        yield partial(cluster_for, client=client)


def bench(
    directory: Path, selections: list[Selection], workers: int, cluster_file: Path | None
) -> None:
    results = results_in(directory)
    if cluster_file:
        if not isinstance(section := read_toml(cluster_file).get("cluster"), dict):
            raise InputError(f"{cluster_file} has no [cluster] section, as a campaign file has.")
        selections = [replace(selection, cluster=section) for selection in selections]
    with ExitStack() as stack:
        if selections:
            print(estimate(selections, workers), file=sys.stderr)
            cluster = stack.enter_context(_one_cluster(selections[0], directory, workers))
        for selection in selections:
            for row in run_case(selection, directory, workers, cluster):
                run = f"{row.problem}, {row.method}, seed {row.seed}"
                print(f"{run}: {row.final:.6g}", file=sys.stderr)
            if not selection.shares_samples:
                _add_published_peers(results, selection)
    if not (rows := results.rows()):
        raise InputError(f"{results.path} has no results to draw. Run fidctl bench first.")
    table = markdown(rows)
    (directory / "table.md").write_text(table, encoding="utf-8")
    draw_profiles(rows, directory / "profiles.png")
    print(f"{table}\nWrote runs.csv, table.md and profiles.png in {directory}.")


def _add_published_peers(results: CaseResults, selection: Selection) -> None:
    """Add the peers' published runs, so that a comparison costs only those that were asked for."""
    present = {row.key for row in results.rows()}
    stored = [
        row
        for row in PUBLISHED.rows()
        if (row.problem, row.budget) == (selection.case.name, selection.budget)
        and row.method in (BASE, *PEERS)
        and row.seed in selection.seeds
        and row.key not in present
    ]
    if stored and results.path.exists():
        results.add(stored)
        names = ", ".join(dict.fromkeys(row.method for row in stored))
        print(f"{selection.case.name}: {names} are the published runs.", file=sys.stderr)
