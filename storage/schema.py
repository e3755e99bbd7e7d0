"""The columns of every table, as SQL types."""

from fidctl.storage.descriptions import Names

Columns = dict[str, str | dict[str, str]]  # a struct is a dictionary

CALL = {
    "fidelity": "DOUBLE",
    "status": "VARCHAR",
    "cost": "DOUBLE",
    "since": "DOUBLE",
    "reused": "BOOLEAN",
    "error": "VARCHAR",
}
# The fields of a call's `Trace`. They follow `x` and `y`, and of the views only `calls` has them.
TRACE = {
    "started": "DOUBLE",
    "ended": "DOUBLE",
    "host": "VARCHAR",
    "folder": "VARCHAR",
    "warning": "VARCHAR",
    "revision": "VARCHAR",
    "received": "VARCHAR",
    "by_name": "BOOLEAN",
    "printed": "DOUBLE[]",
    "passed": "DOUBLE[][]",
    "fault": "VARCHAR",
}
CASE = {"scenario": "VARCHAR", "analysis": "VARCHAR"}
CURVES = 'STRUCT(name VARCHAR, against DOUBLE[], "values" DOUBLE[])[]'
# The fields of each of a call's `Matches`, and of each `Message`.
SIGNS = {
    "matches": {
        "name": "VARCHAR",
        "count": "BIGINT",
        "are_cases": "BOOLEAN",
        "place": "VARCHAR",
        "is_exact": "BOOLEAN",
        "clock": "VARCHAR",
        "reach": "DOUBLE",
        "step": "DOUBLE",
    },
    "messages": dict.fromkeys(("tone", "source", "key", "line"), "VARCHAR"),
}
SIGN_TYPES = {
    column: f"STRUCT({', '.join(f'{name} {kind}' for name, kind in fields.items())})[]"
    for column, fields in SIGNS.items()
}
CALL_TABLES = ("samples", "sub_evaluations", "set_aside")
_STEP = {"run_id": "VARCHAR", "evaluation": "BIGINT", "step": "BIGINT"}

# By the name of the table's folder, which is also its view's.
COLUMNS = {
    "samples": {"sample_id": "VARCHAR", "point": "BIGINT", **CALL},
    "sub_evaluations": {**_STEP, "rung": "BIGINT", **CALL},
    "evaluations": {
        **_STEP,
        "outcome": "VARCHAR",
        "stopped_by": "VARCHAR",
        "audit_of": "VARCHAR",
        "fidelity": "DOUBLE",
        "fidelities": "DOUBLE[]",
        "cost": "DOUBLE",
    },
    "set_aside": {"owner_id": "VARCHAR", "reason": "VARCHAR", **CALL},
    "inherited": {"run_id": "VARCHAR", "binding": "BOOLEAN", **CALL},
    "solver_steps": {
        "run_id": "VARCHAR",
        "step": "BIGINT",
        "purpose": "VARCHAR",
        "radius": "DOUBLE",
        "predicted_gain": "DOUBLE",
        "real_gain": "DOUBLE",
        "fidelities": "DOUBLE[]",
        "trust": "DOUBLE[]",
    },
    "assignments": {
        "assignment_id": "VARCHAR",
        "sample_id": "VARCHAR",
        "epsilon": "DOUBLE",
        "output": "VARCHAR",
        "fidelity": "DOUBLE",
    },
    "points": {},
}
_STRUCTS = {
    "evaluations": ("x", "y", "told"),
    "assignments": (),
    "points": ("x",),
    "solver_steps": ("x",),
}
_OF_CALLS = {"curves": CURVES, "level": "VARCHAR", **SIGN_TYPES}
_UNSHOWN = {
    **dict.fromkeys((*CALL_TABLES, "inherited"), TRACE | _OF_CALLS),
    "solver_steps": {"state": "VARCHAR"},
}


def shown(table: str, names: Names) -> Columns:
    """Those of the table's view."""
    x = {
        name: "VARCHAR"
        if name in names.choices
        else "BIGINT"
        if name in names.integers
        else "DOUBLE"
        for name in names.variables
    }
    y = dict.fromkeys(names.outputs, "DOUBLE")
    structs = _STRUCTS.get(table, ("x", "y"))
    seed = {"seed": "BIGINT"} if "status" in COLUMNS[table] else {}  # last, after the older columns
    case = CASE if seed else {}
    return {**COLUMNS[table], **{n: x if n == "x" else y for n in structs}, **seed, **case}


def columns(table: str, names: Names) -> Columns:
    return {**shown(table, names), **_UNSHOWN.get(table, {})}
