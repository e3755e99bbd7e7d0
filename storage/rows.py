"""Calls as table rows, and back. Rows hold the user's own values; signs and slacks stay inside."""

from dataclasses import replace
from typing import Any

from fidctl.method.calls import Call, Status, Trace
from fidctl.method.cases import Case
from fidctl.method.curves import Curve
from fidctl.method.problem import Outputs, Point, Problem
from fidctl.method.scenarios.layout import view_of
from fidctl.method.signs import Matches, Message
from fidctl.storage.schema import TRACE

Row = dict[str, Any]

_IMAGINARY = " (imaginary part)"


def outputs_cell(problem: Problem, values: Outputs) -> dict[str, float | None]:
    return {output.name: value for output, value in zip(problem.outputs, values, strict=True)}


def call_row(problem: Problem, call: Call, **keys: Any) -> Row:
    problem = view_of(problem, call.case)
    return {
        **keys,
        **call.case._asdict(),
        "fidelity": call.fidelity,
        "status": call.status.value,
        "cost": call.cost,
        "since": call.since,
        "reused": call.reused,
        "error": call.error,
        "x": problem.named(call.x),
        "y": outputs_cell(problem, call.values),
        **{name: getattr(call.trace, name) for name in TRACE},
        "seed": call.seed,
        "matches": [vars(matches) for matches in call.trace.matches] or None,
        "messages": [vars(message) for message in call.trace.messages] or None,
        "curves": [part for curve in call.curves for part in _curve_parts(curve)] or None,
        "level": problem.label(call.fidelity) if problem.labels else None,
    }


def _curve_parts(curve: Curve) -> list[Row]:
    """The imaginary part of a complex curve is a second entry, with no axis of its own."""
    parts = [{"name": curve.name, "against": curve.against, "values": curve.values}]
    if curve.imaginary is not None:
        parts.append({"name": curve.name + _IMAGINARY, "against": None, "values": curve.imaginary})
    return parts


def row_point(problem: Problem, row: Row) -> Point:
    pairs = zip(problem.variables, row["x"].values(), strict=True)
    return tuple(float(v.choices.index(value) if v.choices else value) for v, value in pairs)


def row_trace(row: Row) -> Trace:
    fields = {name: row.get(name) for name in TRACE}
    fields["printed"] = fields["printed"] and tuple(fields["printed"])
    fields["passed"] = tuple(map(tuple, fields["passed"] or ()))
    fields["matches"] = row_matches(row.get("matches"))
    fields["messages"] = row_messages(row.get("messages"))
    return Trace(**fields)  # type: ignore[arg-type]


def row_matches(cell: list[Row] | None) -> tuple[Matches, ...]:
    return tuple(Matches(**entry) for entry in cell or ())


def row_messages(cell: list[Row] | None) -> tuple[Message, ...]:
    return tuple(Message(**entry) for entry in cell or ())


def row_curves(cell: list[Row] | None) -> tuple[Curve, ...]:
    curves: list[Curve] = []
    for part in cell or ():
        name, values, against = part["name"], tuple(part["values"]), part["against"]
        if curves and name == curves[-1].name + _IMAGINARY:
            curves[-1] = replace(curves[-1], imaginary=values)
        else:
            curves.append(Curve(name, values, None if against is None else tuple(against)))
    return tuple(curves)


def row_call(problem: Problem, row: Row) -> Call:
    raw = tuple(row["y"].values())
    return Call(
        row_point(problem, row),
        row["fidelity"],
        Status(row["status"]),
        row["cost"],
        problem.inside(raw),
        row["error"],
        row["since"],
        row["reused"],
        row.get("binding", True),
        raw,
        row_trace(row),
        row.get("seed"),
        row_curves(row.get("curves")),
        Case(row.get("scenario"), row.get("analysis")),
    )
