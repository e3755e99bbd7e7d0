"""Each method's progress: the median share of a problem's gap that is left, against all cost."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fidctl.bench.case_results import LAST
from fidctl.bench.cases import CASES
from fidctl.bench.methods import LABELS, LEVERS, OURS
from fidctl.bench.results import ResultRow, grouped
from fidctl.storage.curves import best_within

COLUMNS = 3


def draw_profiles(rows: list[ResultRow], path: Path) -> None:
    problems = {name: runs for name, runs in grouped(rows).items() if CASES[name].gap}
    height = math.ceil(len(problems) / COLUMNS) or 1
    figure = Figure(figsize=(11, 2.4 * height + 1), layout="constrained")
    lines = {}
    for position, (problem, methods) in enumerate(problems.items(), 1):
        axes, case = figure.add_subplot(height, COLUMNS, position), CASES[problem]
        first, best = case.target(1), case.target(0)
        for colour, method in enumerate(name for name in LABELS if name not in LEVERS):
            if runs := methods.get(method):
                costs = np.linspace(0, runs[0].budget, 300)
                values = [[best_within(r.curve, c - r.sampling) for c in costs] for r in runs]
                left = np.maximum((np.median(values, axis=0) - best) / (first - best), LAST)
                (lines[method],) = axes.semilogy(
                    costs / (case.full_call or 1.0),
                    left,
                    color="black" if method == OURS else f"C{colour}",
                    linestyle="--" if colour > 9 else "-",
                    linewidth=2.2 if method == OURS else 1.1,
                )
        axes.set(title=problem, ylim=(LAST * 1.02, 1.3), xlim=(0, None))
    figure.supxlabel("cost, in full calls")
    figure.supylabel("share of the gap left")
    figure.legend(list(lines.values()), list(lines), loc="outside upper center", ncols=6)
    figure.savefig(path, dpi=80)
