"""Fill the page's template and write it."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from fidctl.report import charts
from fidctl.report.facts import Facts, gather
from fidctl.storage.files import replacing
from fidctl.storage.folder import Folder


def write_report(folder: Folder, path: Path) -> Path:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["number"] = lambda value, digits=6: f"{value:.{digits}g}"
    source = files("fidctl.report").joinpath("page.html").read_text(encoding="utf-8")
    facts = gather(folder)
    with matplotlib.rc_context(charts.STYLE):
        drawn = _draw(facts)
    page = environment.from_string(source).render(title=folder.path.name, facts=facts, **drawn)
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))
    return path


def _draw(facts: Facts) -> dict[str, Any]:
    if not facts.runs:
        return {"run": None}
    run, estimates = facts.runs[0], facts.estimates
    objective = run.run.names.objective
    costs = {f"fidelity {fidelity:g}": cost for fidelity, (_, cost) in run.calls.items()}
    costs |= {"sampling": run.sampling_cost} if run.sampled else {}
    mappable = estimates is not None and estimates.usable and estimates.violated.size
    return {
        "run": run,
        "objective": objective,
        "constraints": run.run.names.having("constraint", "a_priori"),
        "convergence": run.best and charts.convergence(facts.runs, facts.curves, objective),
        "costs": costs and charts.bars(costs, "cost"),
        "stops": run.stopped_by and charts.bars(run.stopped_by, "trial points stopped"),
        "maps": charts.constraint_maps(estimates, facts.estimates_run)
        if estimates and facts.estimates_run and mappable
        else [],
    }
