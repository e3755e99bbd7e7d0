"""Say why a search ended, in terms that the user can act on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from fidctl.method.calls import Call
from fidctl.method.problem import Problem
from fidctl.method.trials import Evaluation, Outcome

Cause = Literal["budget", "target", "solver", "paused"]

NOTHING_FEASIBLE = "No feasible point was found."
_NEGLIGIBLE = 1e-6  # a gain, relative to the objective
_NEGLIGIBLE_OF_WHOLE = 1e-9  # and to the whole gain, for an objective near 0
RECENT = 0.25  # the last share of the trial points, over which progress is stated


@dataclass(frozen=True)
class Ending:
    cause: Cause
    reason: str = ""
    shortfall: str | None = None  # if no point is feasible: a sentence on the nearest


def explain(
    problem: Problem,
    cause: Cause,
    said: str | None,
    history: Sequence[Evaluation],
    cut_short: Sequence[Call] = (),
) -> Ending:
    """`said` is the solver's own account, if it ended and gave one.

    `cut_short` are points that broke a limit before they had run in every scenario.
    """
    if cause == "paused":
        return Ending(cause)
    if cause == "target":
        found = "A feasible point is found, and there is no objective to improve."
        return Ending(cause, found if problem.is_aimless else "The target is reached.")
    first = said or ("The solver ended." if cause == "solver" else "The budget is spent.")
    if problem.noisy:  # single draws show neither feasibility nor progress
        return Ending(cause, first)
    if not any(evaluation.feasible for evaluation in history):
        return Ending(cause, first, NOTHING_FEASIBLE + _nearest(problem, history, cut_short))
    if problem.min_yield:  # the trial points were mostly built parts
        return Ending(cause, first)
    return Ending(cause, first if cause == "solver" else f"{first} {_progress(problem, history)}")


def _progress(problem: Problem, history: Sequence[Evaluation]) -> str:
    count = max(round(RECENT * len(history)), 1)
    bests = [
        (evaluation.number >= len(history) - count, evaluation.last.y[problem.objective] or 0.0)
        for evaluation in history
        if evaluation.outcome == Outcome.IMPROVED
    ]
    before = min((value for recent, value in bests if not recent), default=bests[0][1])
    gain, last = before - bests[-1][1], f"last {count} of {len(history)} trial points"
    if len(problem.objectives) > 1:
        return f"The {last} added {sum(recent for recent, _ in bests)} points to the front."
    if len(bests) == 1:
        return "Nothing has improved on the first feasible point yet; a larger budget continues."
    if not gain:
        return f"The {last} gained nothing."
    best, whole = bests[-1][1], bests[0][1] - bests[-1][1]
    if gain <= max(_NEGLIGIBLE * abs(best), _NEGLIGIBLE_OF_WHOLE * whole):
        return f"The {last} gained next to nothing ({gain:.1g})."
    return (
        f"It was still improving: the {last} gained {gain:.3g}, which is "
        f"{100 * gain / whole:.3g}% of the whole gain. A larger budget "
        "continues the run."
    )


def _nearest(problem: Problem, history: Sequence[Evaluation], cut_short: Sequence[Call]) -> str:
    calls = [evaluation.last for evaluation in history if evaluation.last.ok]
    if cut_short and not calls:
        call = min(cut_short, key=lambda call: problem.merit(call.y)[1])
        return f" The nearest has {violations(problem, call)}, in the calls that it was given."
    if not calls:
        return " No trial point gave outputs."
    call = min(calls, key=lambda call: (call.fidelity < 1, problem.merit(call.y)))
    return f" The nearest has {violations(problem, call)}."


def violations(problem: Problem, call: Call) -> str:
    values = [
        (problem.outputs[j], call.values[j]) for j in problem.constraints if (call.y[j] or 0) > 0
    ]
    if values:
        return ", ".join(f"{o.name} = {value:.6g} (must be {o.limits})" for o, value in values)
    if any(problem.short_curves(call.curves)):
        return "a curve that ends before its data (if that is meant, set beyond)"
    return "outputs that are missing" if call.fidelity == 1 else "no result at fidelity 1"


def explain_infeasible(problem: Problem, call: Call) -> str:
    return (
        f"The start point is infeasible at fidelity {call.fidelity:g}: "
        f"{violations(problem, call)}. The search looks for a feasible point first."
    )
