"""The report's charts, as SVG. Each is sized to be legible on a phone."""

import base64
import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fidctl.method import curves
from fidctl.method.estimates import SampleEstimates
from fidctl.method.problem import Output
from fidctl.report.surroundings import Profile
from fidctl.storage.curves import Curve
from fidctl.storage.labels import Labels
from fidctl.storage.summary import RunSummary
from fidctl.surrogates.prediction import Estimate

MOST_CURVES = 10
MOST_BARS = 15
MOST_CONSTRAINTS = 60
WIDTH, SLICE_WIDTH = 5.2, 2.6  # inches

# With `parse_math` off, a name such as "$cost$" stays text.
STYLE: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "font.size": 10.5,
    "axes.formatter.limits": (-3, 5),  # beyond these powers of ten, a tick's digits run together
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.use": True,
}


def _as_image(figure: Figure) -> str:
    """A data address, for an <img>: in there, an SVG can run no script."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the browser draws the text, with fonts of its own
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _short(name: str) -> str:
    return name if len(name) <= 24 else name[:23] + "…"


def convergence(
    runs: list[RunSummary], by_run: dict[str, Curve], objective: str, label: str
) -> str:
    """The runs are numbered as in the page's appendix."""
    shown = [run for run in runs if by_run[run.run_id]][:MOST_CURVES]
    figure = Figure(figsize=(WIDTH, 3.2))
    axes = figure.subplots()
    for run in shown:
        costs, values = zip(*by_run[run.run_id], strict=True)
        own = list(map(run.run.names.output(objective).outside, [*values, values[-1]]))
        axes.step([*costs, run.counted_cost], own, where="post", label=f"run {runs.index(run) + 1}")
    axes.set(xlabel="cost", ylabel=f"best {_short(label)}")
    axes.set_xlim(left=0)
    axes.grid(alpha=0.25)
    if shown[1:]:
        axes.legend(frameon=False)
    return _as_image(figure)


def growth(curve: list[tuple[float, float]]) -> str:
    figure = Figure(figsize=(WIDTH, 3.4))
    axes = figure.subplots()
    axes.step(*zip(*curve, strict=True), where="post", color="#3b6ea5")
    axes.set(xlabel="cost", ylabel="hypervolume", xlim=(0, None), ylim=(0, 1.03))
    axes.grid(alpha=0.25)
    return _as_image(figure)


def overlay(curve: curves.Curve, data: curves.Measured, unit: str | None) -> str:
    figure = Figure(figsize=(WIDTH, 4.4))
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    has_own_axis = curve.against and data.against
    axis = curve.against if has_own_axis else data.at
    fitted = curve.whole if has_own_axis else data.predicted(curve)
    residuals = data.residuals(curve).reshape(-1, len(data.at))
    parts = [("", data.values, fitted.real, "#556070", "#c0392b")]
    if data.imaginary is not None:
        parts = [
            (", real", *parts[0][1:]),
            (", imaginary", data.imaginary, fitted.imag, "#8aa4c2", "#d98c2b"),
        ]
    for (part, measured, own, dots, line), misses in zip(parts, residuals, strict=True):
        style: dict[str, Any] = {"ms": 3, "color": dots}
        above.errorbar(data.at, measured, data.sigma, fmt="o", lw=0.7, label=f"data{part}", **style)
        above.plot(axis, own, color=line, label=f"fit{part}", zorder=3)
        below.plot(data.at, -misses, "o", **style)
    above.set(ylabel=_short(curve.name) + (f" ({_short(unit)})" if unit else ""))
    above.legend(frameon=False)
    below.axhline(0, color="#c0392b", lw=0.8)
    below.set(
        xlabel=_short(data.against or "row"),
        ylabel="data - fit" + (", in sigma" if data.sigma else ""),
    )
    return _as_image(figure)


def slice_through(cut: Profile, outputs: list[Output], labels: Labels) -> str:
    """A panel for each output, along one variable."""
    figure = Figure(figsize=(SLICE_WIDTH, 0.6 + 0.85 * len(outputs)))
    panels = figure.subplots(len(outputs), sharex=True, squeeze=False)[:, 0]
    for axes, output, estimate in zip(panels, outputs, cut.estimates, strict=True):
        axes.set_title(_short(labels.of_output(output)), loc="left", fontsize=9, pad=2)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=3)
        axes.ticklabel_format(useOffset=False)
        if estimate is None or not np.isfinite(estimate.mean).all():
            continue
        here = np.interp(cut.value, cut.values, estimate.mean)
        axes.plot(cut.values, estimate.mean, color="#3b6ea5")
        axes.plot(cut.value, here, "o", color="#1c2430", ms=4, zorder=4)
        _draw_limits(axes, output, estimate)
        axes.fill_between(cut.values, estimate.low, estimate.high, color="#3b6ea5", alpha=0.2, lw=0)
        axes.margins(x=0)
    panels[-1].set_xlabel(_short(labels.of_variable(cut.variable.name)), fontsize=9.5)
    return _as_image(figure)


def _draw_limits(axes: Axes, output: Output, estimate: Estimate) -> None:
    """The view has the curve and its nearer limit. A band may run out of it."""
    limits = [end for end in (output.lower, output.upper) if output.is_limited and np.isfinite(end)]
    nearest = sorted(limits, key=lambda limit: abs(estimate.mean - limit).min())[:1]
    seen = np.r_[estimate.mean, nearest]
    least = max(np.median(estimate.high - estimate.low), 1e-3 * abs(seen).max(), 1e-300)
    room = max(0.15 * np.ptp(seen), least)
    bottom, top = seen.min() - room, seen.max() + room
    axes.set_ylim(bottom, top)
    for limit in (limit for limit in limits if bottom < limit < top):
        axes.axhline(limit, color="#c0392b", lw=1)
        axes.axhspan(limit, top if limit == output.upper else bottom, color="#c0392b", alpha=0.08)


def bars(values: Mapping[str, float], label: str) -> str:
    items = sorted(values.items(), key=lambda item: -item[1])[:MOST_BARS]
    figure = Figure(figsize=(WIDTH, 0.8 + 0.32 * len(items)))
    axes = figure.subplots()
    drawn = axes.barh(range(len(items)), [value for _, value in items], color="#3b6ea5")
    axes.bar_label(drawn, fmt=lambda v: f"{v:,.0f}" if v >= 1000 else f"{v:.3g}", padding=3)
    axes.set_yticks(range(len(items)), [_short(name) for name, _ in items])
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set_xlabel(label)
    return _as_image(figure)


def constraint_maps(estimates: SampleEstimates, run: RunSummary) -> list[str]:
    """Maps of r and of p, by constraint and fidelity, with the run's assignment marked."""
    names, assignment = run.run.names, run.run.assignment
    constraints = names.having("constraint")
    constraints, fidelities = constraints[:MOST_CONSTRAINTS], names.fidelities
    images = []
    for shares, title, colours in (
        (estimates.representativeness, "right from this fidelity on", "Blues"),
        (estimates.violation_rate, "reads as violated", "Oranges"),
    ):
        figure = Figure(figsize=(WIDTH, 1.5 + 0.3 * len(constraints)))
        axes = figure.subplots()
        cells = shares.T[: len(constraints)]
        mesh = axes.pcolormesh(cells, cmap=colours, vmin=0, vmax=1, edgecolors="white", lw=0.5)
        for row, name in enumerate(constraints):
            if assignment.get(name) in fidelities:
                column = fidelities.index(assignment[name])
                axes.plot(column + 0.5, row + 0.5, "o", mfc="white", mec="black", mew=1.5)
        ticks = [f"{fidelity:.2g}" for fidelity in fidelities]
        axes.set_xticks(np.arange(len(ticks)) + 0.5, ticks, rotation=90 if len(ticks) > 7 else 0)
        axes.set_yticks(np.arange(len(constraints)) + 0.5, [_short(n) for n in constraints])
        axes.set(title=title, xlabel="fidelity")
        axes.invert_yaxis()
        figure.colorbar(mesh)
        images.append(_as_image(figure))
    return images
