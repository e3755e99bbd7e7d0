"""Calls as table rows, and back."""

from typing import Any

from fidctl.calls import Call, Status
from fidctl.problem import Output, Outputs, Point, Problem, Variable

Row = dict[str, Any]


def names_of(problem: Problem) -> dict[str, Any]:
    """What a reader needs to know of a problem, as JSON."""
    return {
        "variables": [variable.name for variable in problem.variables],
        "integers": [variable.name for variable in problem.variables if variable.integer],
        "outputs": {output.name: output.role for output in problem.outputs},
        "fidelities": list(problem.fidelities),
        "stream": problem.stream,
    }


def problem_from(names: dict[str, Any]) -> Problem:
    """A problem without its bounds: enough to read its calls."""
    return Problem(
        tuple(Variable(name, integer=name in names["integers"]) for name in names["variables"]),
        tuple(Output(name, role) for name, role in names["outputs"].items()),
        tuple(names["fidelities"]),
        names["stream"],
    )


def outputs_cell(problem: Problem, y: Outputs) -> dict[str, float | None]:
    return {output.name: value for output, value in zip(problem.outputs, y, strict=True)}


def call_row(problem: Problem, call: Call, **keys: Any) -> Row:
    return {
        **keys,
        "fidelity": call.fidelity,
        "status": call.status.value,
        "cost": call.cost,
        "since": call.since,
        "reused": call.reused,
        "error": call.error,
        "x": problem.named(call.x),
        "y": outputs_cell(problem, call.y),
    }


def row_point(row: Row) -> Point:
    return tuple(map(float, row["x"].values()))


def row_call(row: Row) -> Call:
    y = tuple(row["y"].values())
    status, rest = Status(row["status"]), (row["error"], row["since"], row["reused"])
    return Call(row_point(row), row["fidelity"], status, row["cost"], y, *rest)
