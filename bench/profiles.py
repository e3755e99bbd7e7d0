"""Data profiles, as in the paper: the share of runs that have reached a target, against cost."""

import math
from pathlib import Path

from matplotlib.figure import Figure

from fidctl.bench.cases import MAIN
from fidctl.bench.results import TOLERANCES, Row, grouped


def draw_profiles(rows: list[Row], path: Path) -> None:
    problems = grouped(rows)
    figure = Figure(figsize=(10, 1.9 * len(problems) + 0.6), layout="constrained")
    grid = figure.subplots(len(problems), len(TOLERANCES), sharey=True, squeeze=False)
    lines = {}
    for panels, (problem, methods) in zip(grid, problems.items(), strict=True):
        for k, (axes, tau) in enumerate(zip(panels, TOLERANCES, strict=True)):
            for colour, method in enumerate(MAIN):
                if runs := methods.get(method):
                    costs = sorted(run.costs[k] for run in runs if run.costs[k] < math.inf)
                    shares = [count / len(runs) for count in range(len(costs) + 1)]
                    x, y = [0, *costs, runs[0].budget], [*shares, shares[-1]]
                    style = "--" if method.startswith("paper") else "-"
                    (lines[method],) = axes.step(x, y, style, where="post", color=f"C{colour}")
            axes.set_title(f"{problem}, τ = {tau:g}", fontsize=10)
            axes.set_ylim(-0.03, 1.03)
        panels[0].set_ylabel("share of runs")
    for axes in grid[-1]:
        axes.set_xlabel("cost of the search")
    figure.legend(list(lines.values()), list(lines), loc="outside upper center", ncols=len(MAIN))
    figure.savefig(path, dpi=80)
