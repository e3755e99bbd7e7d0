"""The best design beside the start, and what the calls say of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fidctl.campaign.files.problem import variable_of
from fidctl.campaign.files.settings import Settings
from fidctl.method.calls import Call, Status
from fidctl.method.problem import Problem
from fidctl.method.scenarios.sheet import wholes_of
from fidctl.report.sensitivity import Sensitivity, sensitivity
from fidctl.report.tracking import Tracking, tracking
from fidctl.storage.curves import Curve, best_within
from fidctl.storage.database import Database
from fidctl.storage.rows import row_call, row_point
from fidctl.storage.summary import RunSummary

MOST_CALLS = 4000  # the latest of each table, so that a long campaign's page stays quick
RECENT = 0.25  # the last share of the cost, by which further budget is judged


@dataclass(frozen=True)
class Design:
    problem: Problem
    start: dict[str, Any]  # by variable; empty without a start point
    at_start: dict[str, float | None]  # by output, at fidelity 1
    start_holds: bool
    sensitivity: Sensitivity | None
    tracking: dict[float, dict[str, Tracking]]


def design_of(database: Database, run: RunSummary) -> Design:
    problem = run.run.names.problem()
    written = Settings.model_validate(run.run.settings).variables
    problem = replace(problem, variables=tuple(map(variable_of, written)))
    calls, found = _calls(database, problem), None
    if run.best and len(problem.objectives) == 1 and not (problem.fits or problem.is_aimless):
        x, values = row_point(problem, {"x": run.best.x}), tuple(run.best.y.values())
        best = Call(x, 1.0, Status.OK, 0.0, problem.inside(values), raw=values)
        calls += [] if problem.is_split else [best]
        with np.errstate(all="ignore"):
            found = sensitivity(_as_outputs(problem), calls, best)
    at_start = wholes_of(problem, (call for call in calls if call.x == problem.start))
    first = next((call for call in at_start if call.fidelity == 1), None)
    return Design(
        problem,
        problem.named(problem.start) if problem.start else {},
        dict(zip(run.run.names.outputs, first.values, strict=True)) if first else {},
        bool(first and problem.feasible(first.y)),
        found,
        tracking(problem, calls),
    )


def _as_outputs(problem: Problem) -> Problem:
    """A constraint that was a Python function is not stored, so it is modelled like the others."""
    outputs = (
        replace(o, expression=None) if o.expression == repr(o.name) else o for o in problem.outputs
    )
    return replace(problem, outputs=tuple(outputs))


def _calls(database: Database, problem: Problem) -> list[Call]:
    found = []
    for view, order in (
        ("inherited", "fidelity DESC"),
        ("samples", "point"),
        ("sub_evaluations", "evaluation = 0 DESC NULLS LAST, step DESC"),
    ):
        trusted = " AND binding" * (view == "inherited")
        for row in database.rows(
            f"FROM {view} WHERE status = 'ok'{trusted} ORDER BY {order} LIMIT {MOST_CALLS}"
        ):
            found.append(row_call(problem, row))
    return found


def outlook(run: RunSummary, curve: Curve) -> str:
    """Whether more budget would help."""
    if not run.best:
        return "It may: no feasible point is known yet."
    if run.run.ending == "target" and run.status == "finished":
        return "The target is reached. To go further, set a better one."
    if run.run.ending == "solver" and run.status == "finished":
        return "Not here: the solver has ended by itself."
    if run.run.names.noisy:
        return "Yes: it would move the design nearer the optimum, and narrow the intervals."
    if len(curve) < 2:
        return "Too early to say: nothing has improved on the first feasible point."
    whole = curve[0][1] - curve[-1][1]
    recent = min(best_within(curve, (1 - RECENT) * run.counted_cost), curve[0][1]) - curve[-1][1]
    verdict = "Probably" if recent > 0.01 * whole else "Probably little"
    return (
        f"{verdict}: the last quarter of the cost gained {recent:.3g}, which is "
        f"{100 * recent / whole:.3g}% of the whole gain."
    )


def differences(runs: list[RunSummary]) -> dict[str, list[Any]]:
    """The settings that are not the same in all the runs, with each run's value."""
    flat = [
        {
            f"{section}.{key}": value
            for section in ("control", "search", "sampling", "blackbox")
            for key, value in run.run.settings[section].items()
        }
        | {"search.solver": run.run.solver}
        | {
            f"{variable['name']}: {key}": value
            for variable in run.run.settings["variables"]
            for key, value in variable.items()
        }
        for run in runs
    ]
    keys = dict.fromkeys(key for settings in flat for key in settings)
    table = {key: [settings.get(key) for settings in flat] for key in keys}
    return {key: values for key, values in table.items() if values.count(values[0]) < len(values)}
