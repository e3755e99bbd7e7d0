"""The measure: all simulator cost, in full calls, to close 90% and 99% of a problem's gap."""

import math
import statistics
from dataclasses import dataclass

from fidctl.bench.case_results import LAST, cost_at
from fidctl.bench.cases import CASES
from fidctl.bench.methods import BASE, ONE_FIDELITY, OURS, PEERS
from fidctl.bench.results import ResultRow, grouped

LOOSE = 0.1


def costs(runs: list[ResultRow], tau: float) -> list[float]:
    case = CASES[runs[0].problem]
    return sorted(run.charge_for(case.target(tau)) / (case.full_call or 1.0) for run in runs)


def arrivals(runs: list[ResultRow], tau: float) -> int:
    return sum(cost_at(run, tau) < math.inf for run in runs)


@dataclass(frozen=True)
class Ranking:
    """Median costs by method, at 99% if most runs of some other tool get there, else at 90%."""

    tau: float
    medians: dict[str, float]
    best_peer: str

    def ratio(self, theirs: str, ours: str = OURS) -> float | None:
        known = {theirs, ours} <= self.medians.keys()
        return self.medians[theirs] / self.medians[ours] if known else None


def standing(methods: dict[str, list[ResultRow]]) -> Ranking | None:
    peers = [name for name in methods if name == BASE or name in PEERS]
    if not peers:
        return None
    reached = any(2 * arrivals(methods[name], LAST) > len(methods[name]) for name in peers)
    tau = LAST if reached else LOOSE
    medians = {name: statistics.median(costs(runs, tau)) for name, runs in methods.items()}
    return Ranking(tau, medians, min(peers, key=medians.__getitem__))


def _table(header: str, lines: list[list[str]]) -> str:
    """Return a table without the columns that are empty."""
    columns = zip(header.split(", "), *lines, strict=True)
    rows = zip(*((name, "---", *cells) for name, *cells in columns if any(cells)), strict=True)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in rows)


def summary_table(rows: list[ResultRow]) -> str:
    lines, means = [], dict[str, list[list[float | None]]]()
    for problem, methods in grouped(rows).items():
        if OURS in methods and (found := standing(methods)):
            peer, case = found.best_peer, CASES[problem]
            ratios = [found.ratio(name) for name in (peer, BASE)]
            ratios.append(found.ratio("cobyqa", ONE_FIDELITY))
            level = f"{1 - found.tau:.0%}" if case.gap else "feasible"
            spent = [f"{found.medians[OURS]:.1f}", f"{peer}, {found.medians[peer]:.1f}"]
            lines.append([problem, level, *spent, *map(_times, ratios)])
            for group in case.groups:
                means.setdefault(group, []).append(ratios)
    for group, members in means.items():
        columns = (
            statistics.geometric_mean(filter(None, column)) if all(column) else None
            for column in zip(*members, strict=True)
        )
        lines.append([f"**{group}, geometric mean**", "", "", "", *map(_times, columns)])
    header = (
        "Problem, Gap closed, Our cost, Best peer's cost, Times cheaper than it, Than NOMAD, "
        "With fidelity 1 alone: than COBYQA"
    )
    return _table(header, lines) if lines else ""


def _times(ratio: float | None) -> str:
    return "" if ratio is None else f"{ratio:.2f}"


def markdown(rows: list[ResultRow]) -> str:
    lines = [
        [problem, method, *_spread(runs, LOOSE), *_spread(runs, LAST), _final(runs)]
        for problem, methods in grouped(rows).items()
        for method, runs in methods.items()
    ]
    header = "Problem, Method, Reached 90%, Cost (range), Reached 99%, Cost (range), Final"
    return f"{summary_table(rows)}\n{_table(header, lines)}".lstrip()


def _spread(runs: list[ResultRow], tau: float) -> list[str]:
    spent = costs(runs, tau)
    return [
        f"{arrivals(runs, tau)} of {len(runs)}",
        f"{statistics.median(spent):.1f} ({spent[0]:.1f} to {spent[-1]:.1f})",
    ]


def _final(runs: list[ResultRow]) -> str:
    middle = sorted(runs, key=lambda run: run.final)[(len(runs) - 1) // 2]
    bound = "≤ " if any(run.cut_short for run in runs) else ""
    return f"{bound}{middle.final:.5g}" if middle.final < math.inf else "infeasible"
