"""The best design beside the start, and what the calls say of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fidctl.campaign.record.recorded_calls import calls_of, stated_problem, without_python_formulas
from fidctl.method.calls import Call, Status
from fidctl.method.problem import Problem
from fidctl.method.scenarios.sweep import wholes_of
from fidctl.report.cliffs import Cliff, cliffs
from fidctl.report.sensitivity import Sensitivity, sensitivity
from fidctl.report.surroundings import Surroundings, surroundings
from fidctl.report.tracking import Tracking, tracking
from fidctl.storage.curves import Curve, best_within
from fidctl.storage.database import Database
from fidctl.storage.folder import Folder
from fidctl.storage.rows import row_point
from fidctl.storage.summary import RunSummary

_FEW_POINTS = 10  # trial points, too few to show that the gains have ended
RECENT = 0.25  # the last share of the cost, by which further budget is judged


@dataclass(frozen=True)
class Design:
    problem: Problem
    start: dict[str, Any]  # by variable; empty without a start point
    at_start: dict[str, float | None]  # by output, at fidelity 1
    start_holds: bool
    sensitivity: Sensitivity | None
    tracking: dict[float, dict[str, Tracking]]
    surroundings: Surroundings | None
    cliffs: list[Cliff]


def design_of(folder: Folder, database: Database, runs: list[RunSummary]) -> Design:
    """Describe the design of the first of these runs, from the calls of them all.

    They share a problem.
    """
    run, problem = runs[0], stated_problem(runs[0].run)
    every = calls_of(folder, database, [own.run for own in runs], problem)
    calls = [call for call in every if call.ok]
    found, near, steep = None, None, []
    if run.best:
        x, values = row_point(problem, {"x": run.best.x}), tuple(run.best.y.values())
        best = Call(x, 1.0, Status.OK, 0.0, problem.inside(values), raw=values)
        own = [] if problem.is_split else [best]
        modelled = without_python_formulas(problem)
        with np.errstate(all="ignore"):
            if _has_one_aim(problem):
                found = sensitivity(modelled, [*calls, *own], best, run.run.distrusted)
            near = surroundings(modelled, [*every, *own], best, run.run.distrusted)
            steep = cliffs(problem, x, [*every, *own])
    at_start = wholes_of(problem, (call for call in calls if call.x == problem.start))
    first = next((call for call in at_start if call.fidelity == 1), None)
    return Design(
        problem,
        problem.named(problem.start) if problem.start else {},
        dict(zip(run.run.names.outputs, first.values, strict=True)) if first else {},
        bool(first and problem.feasible(first.y)),
        found,
        tracking(problem, calls),
        near,
        steep,
    )


def _has_one_aim(problem: Problem) -> bool:
    is_optimum = problem.is_plain or problem.noisy
    return is_optimum and len(problem.objectives) == 1 and not (problem.fits or problem.is_aimless)


def outlook(run: RunSummary, curve: Curve) -> str:
    """Whether more budget would help."""
    if not run.best:
        return "It may: no feasible point is known yet."
    if run.run.ending == "target" and run.status == "finished":
        return "The target is reached. To go further, set a better one."
    if run.run.ending == "solver" and run.status == "finished":
        return "Not here: the solver has ended by itself."
    if run.run.names.min_yield:
        if run.succeeds:
            return "A little: narrower intervals would let the design move nearer its limits."
        return "Yes: the yield is not shown yet."
    if run.run.names.noisy:
        return "Yes: it would move the design nearer the optimum, and narrow the intervals."
    if len(curve) < 2:
        return "Too early to say: nothing has improved on the first feasible point."
    if run.trial_points < _FEW_POINTS:
        return "Probably: the search has hardly begun, and has already gained."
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
