"""The wide bench's ratios, and its data profiles (Moré and Wild, 2009)."""

import statistics
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.stored import has_arrived, mean_charge
from benchmarks.wide import runs
from benchmarks.wide.cheap_models import BAD
from benchmarks.wide.instances import MODELS
from benchmarks.wide.textures import TEXTURES
from fidctl.bench.methods import OURS
from fidctl.bench.results import ResultRow

PICTURE = Path(__file__).parents[2] / "docs" / "results" / "wide.png"
mean = statistics.geometric_mean


def show(half: str) -> None:
    found = [run for run in runs.RESULTS.rows() if runs.entry_of(run).half == half]
    for model in MODELS:
        own = _of(found, OURS, model)
        if not own:
            continue
        seeds = {run.seed for run in own}
        print(f"{model}: starts {sorted(seeds)}; {_arrived(own)}")
        _against_peers([run for run in found if run.seed in seeds], model)
        _against("the baseline", own, _of(found, runs.BASELINE, model))
        if model in TEXTURES:
            _against("the smooth truth", own, _of(found, OURS, "none"))
        if model in BAD:
            _against("no cheap level", own, _of(found, OURS, "none"))
            before = _of(found, runs.BASELINE, model)
            _against("no cheap level, in the baseline", before, _of(found, runs.BASELINE, "none"))
    for method, model in (("optuna-gp", "none"), (OURS, "none"), (OURS, "useful")):
        if own := [run for run in _of(found, method, model) if runs.entry_of(run).is_global]:
            print(
                f"Several optima, {method}, cheap model {model}: {_arrived(own)}, at a cost of "
                f"{mean_charge(own):.1f}"
            )
    if half == "report":
        _draw(found)


def _of(found: Sequence[ResultRow], method: str, model: str) -> list[ResultRow]:
    return [run for run in found if (run.method, runs.model_of(run)) == (method, model)]


def _against_peers(found: Sequence[ResultRow], model: str) -> None:
    means = runs.mean_charges(found)
    own = _of(found, OURS, model)
    ours = {runs.entry_of(run).label: means[run.problem][OURS] for run in own}
    ratios = [runs.best_peer(means, label, model) / cost for label, cost in ours.items()]
    print(
        f"  {mean(ratios):.2f} times cheaper than the best peer, on {len(ratios)} problems; "
        f"cheaper on {sum(r > 1 for r in ratios)}, twice as dear on {sum(r < 0.5 for r in ratios)}"
    )
    for peer in runs.PEERS:
        theirs = {label: runs.rivals(means, label, model).get(peer) for label in ours}
        if against := [cost / ours[label] for label, cost in theirs.items() if cost]:
            print(f"    {peer}: {mean(against):.2f} on {len(against)}")


def _against(name: str, own: Sequence[ResultRow], others: Sequence[ResultRow]) -> None:
    """Over the problems and starts that both have."""
    theirs = {_start_of(run): run for run in others}
    pairs = [(run, theirs[_start_of(run)]) for run in own if _start_of(run) in theirs]
    if pairs:
        ratio = mean(one.charge / other.charge for one, other in pairs)
        arrivals = " against ".join(_arrived(side) for side in zip(*pairs, strict=True))
        print(f"  {ratio:.2f} times the cost of {name}; {arrivals}")


def _start_of(run: ResultRow) -> tuple[str, int]:
    return runs.entry_of(run).label, run.seed


def _arrived(found: Sequence[ResultRow]) -> str:
    return f"{sum(map(has_arrived, found))} of {len(found)} runs arrive"


def _draw(found: Sequence[ResultRow]) -> None:
    """A peer that was ended early is drawn only where it ran to the whole budget."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = zip(figure.subplots(1, 2, sharey=True), (False, True), strict=True)
    for axes, is_global in panels:
        own = [run for run in found if runs.entry_of(run).is_global == is_global]
        grid = np.linspace(0, 15 if is_global else 20, 200)
        lines = [(OURS, "useful"), (OURS, "none")]
        lines += [(p, "useful" if p in runs.USE_CHEAP_MODELS else "none") for p in runs.PEERS]
        for k, (method, model) in enumerate(lines):
            chosen = _of(own, method, model)
            whole = {runs.entry_of(run).label for run in chosen if run.patience >= run.budget}
            if whole == {runs.entry_of(run).label for run in own}:
                sizes = [len(runs.entry_of(run).start) + 1 for run in chosen]
                costs = np.divide([run.cost_to(run.target) for run in chosen], sizes)
                name = f"fidctl, cheap model: {model}" if method == OURS else method
                solved, width = (costs[:, None] <= grid).mean(axis=0), 1 + 1.5 * (k < 2)
                axes.plot(grid, solved, label=name, linewidth=width, color=f"C{k}")
        axes.set_title("Several optima" if is_global else "Local problems")
        axes.set_xlabel("Cost, in full calls for each of n + 1")
        axes.legend(fontsize=7, loc="lower right")
    figure.axes[0].set(ylabel="Share of runs that closed 99% of the gap", ylim=(0, 1))
    figure.savefig(PICTURE, dpi=110)
