"""The yield of a run's answer, as its description keeps it."""

from collections.abc import Collection, Sequence
from dataclasses import asdict
from typing import Any

from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem
from fidctl.storage.descriptions import RunDescription


def yield_fields(
    problem: Problem,
    calls: Sequence[Call],
    design: Point,
    distrusted: Collection[float],
    checks: int | None,
) -> dict[str, Any]:
    """`calls` are the simulator's own: with scenarios, those of single cases."""
    from fidctl.tolerances.study import estimate_yield  # scipy's solvers are slow to import

    calls = [call for call in calls if call.binding]  # no other may support a claim
    return asdict(estimate_yield(problem, calls, design, distrusted, checks))


def checks_of(run: RunDescription) -> int | None:
    """The calls that have checked the yield of its present answer; None if that is unchecked."""
    if not (run.built and run.answers and run.built["x"] == run.answers[0].x):
        return None
    checks: int | None = run.built["checks"]
    return checks
