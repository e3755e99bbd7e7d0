"""Calls as table rows, and back."""

from typing import Any

from fidctl.method.calls import Call, Status
from fidctl.method.problem import Outputs, Point, Problem

Row = dict[str, Any]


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
