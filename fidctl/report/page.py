"""Fill the page's template and write it."""

import time
from datetime import date
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from fidctl import __version__
from fidctl.method.scatter import interval_text, percent
from fidctl.processes.stopping import check_stop, stop_requested
from fidctl.report import charts
from fidctl.report.facts import Facts, gather
from fidctl.report.margins import margin_text
from fidctl.storage.files import replacing
from fidctl.storage.folder import Folder
from fidctl.storage.labels import Labels
from fidctl.storage.lock import owner
from fidctl.storage.runs import read_runs
from fidctl.storage.scenario_use import governing
from fidctl.storage.summary import summarize_folder
from fidctl.storage.yields import count_text, loss_name, loss_text

_REFRESH_SECONDS = 5
_HELPERS = (count_text, governing, interval_text, loss_name, loss_text, margin_text)


def _number(value: Any, digits: int = 6) -> str:
    if isinstance(value, float):
        rounded = float(f"{value:.{digits}g}")
        return f"{rounded:.{max(digits, 6)}g}".replace("inf", "∞")
    return "-" if value is None else str(value)


def keep_current(folder: Folder, path: Path) -> None:
    """Rewrite the page as the record grows, through pauses too, until the latest run has ended."""
    shown = None
    while True:
        runs = read_runs(folder)
        latest = max(runs, key=lambda run: run.opened or run.created, default=None)
        if latest and latest.status in ("finished", "sampled") and not owner(folder):
            write_report(folder, path)
            return
        began, state = time.monotonic(), [(s.status, s.counts) for s in summarize_folder(folder)]
        if state != shown:
            write_report(folder, path, refresh=True)
        shown = state
        # At most a fifth of a core, however large the record is.
        stop_requested.wait(max(1.0, 4 * (time.monotonic() - began)))
        check_stop()


def write_report(folder: Folder, path: Path, refresh: bool = False) -> Path:
    """With `refresh`, a browser reloads the page by itself."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["number"] = _number
    environment.filters["percent"] = percent
    environment.globals |= {helper.__name__: helper for helper in _HELPERS}
    facts = gather(folder)
    labels = Labels.of(facts.runs[0].run.settings) if facts.runs else Labels(None, {}, {})
    with matplotlib.rc_context(charts.STYLE):
        drawn = _draw(facts, labels)
    page = environment.get_template("page.html").render(
        title=labels.title or folder.path.name.removesuffix(".fidctl"),
        today=date.today(),
        folder=folder.path,
        version=__version__,
        labels=labels,
        facts=facts,
        refresh=refresh * _REFRESH_SECONDS,
        **drawn,
    )
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))
    return path


def _draw(facts: Facts, labels: Labels) -> dict[str, Any]:
    if not facts.runs:
        return {"run": None}
    run, estimates = facts.runs[0], facts.estimates
    objective, problem = run.run.names.objective, run.run.names.problem()
    costs = {
        f"fidelity {problem.label(fidelity)}": cost for fidelity, (_, cost) in run.calls.items()
    }
    costs |= {"sampling": run.sampling_cost} if run.sampled else {}
    mappable = estimates is not None and estimates.usable and estimates.violated.size
    near = facts.design and facts.design.surroundings
    aim = labels.of_output(run.run.names.output(objective))

    def unit_of_a_curve(name: str) -> str | None:
        return labels.outputs.get(run.run.names.output(name).vector or name)

    return {
        "run": run,
        "objective": objective,
        "growth": facts.front and facts.front.growth and charts.growth(facts.front.growth),
        "overlays": [
            (o.curve.name, charts.overlay(o.curve, o.data, unit_of_a_curve(o.curve.name)))
            for o in facts.overlays
        ],
        "slices": [
            (cut.variable.name, charts.slice_through(cut, near.outputs, labels))
            for cut in near.slices
        ]
        if near
        else [],
        "convergence": run.best
        and problem.is_plain
        and charts.convergence(facts.runs, facts.curves, objective, aim),
        "costs": costs and charts.bars(costs, "cost"),
        "stops": run.stopped_by and charts.bars(run.stopped_by, "trial points stopped"),
        "maps": charts.constraint_maps(estimates, facts.estimates_run)
        if estimates and facts.estimates_run and mappable
        else [],
    }
