"""The columns of every table, as SQL types. Each table but `assignment` also has `x` and `y`."""

from fidctl.storage.descriptions import Names

_CALL = {
    "fidelity": "DOUBLE",
    "status": "VARCHAR",
    "cost": "DOUBLE",
    "since": "DOUBLE",
    "reused": "BOOLEAN",
    "error": "VARCHAR",
}
_STEP = {"run_id": "VARCHAR", "evaluation": "BIGINT", "step": "BIGINT"}

# By the name of the table's folder, which is also its view's.
COLUMNS = {
    "samples": {"sample_id": "VARCHAR", "point": "BIGINT", **_CALL},
    "sub_evaluations": {**_STEP, "rung": "BIGINT", **_CALL},
    "evaluations": {
        **_STEP,
        "outcome": "VARCHAR",
        "stopped_by": "VARCHAR",
        "audit_of": "VARCHAR",
        "fidelity": "DOUBLE",
        "fidelities": "DOUBLE[]",
        "cost": "DOUBLE",
    },
    "set_aside": {"owner_id": "VARCHAR", "reason": "VARCHAR", **_CALL},
    "assignments": {
        "assignment_id": "VARCHAR",
        "sample_id": "VARCHAR",
        "epsilon": "DOUBLE",
        "output": "VARCHAR",
        "fidelity": "DOUBLE",
    },
    "points": {},
}
_STRUCTS = {"evaluations": ("x", "y", "told"), "assignments": (), "points": ("x",)}


def columns(table: str, names: Names) -> dict[str, str | dict[str, str]]:
    """A struct is a dictionary."""
    x = {name: "BIGINT" if name in names.integers else "DOUBLE" for name in names.variables}
    y = dict.fromkeys(names.outputs, "DOUBLE")
    structs = _STRUCTS.get(table, ("x", "y"))
    return {**COLUMNS[table], **{name: x if name == "x" else y for name in structs}}
