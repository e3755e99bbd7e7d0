"""The calls that a run rests on, as one table in the user's own values."""

from typing import Any

from fidctl.storage.database import Database, literal, name
from fidctl.storage.descriptions import RunDescription
from fidctl.storage.folder import Folder


def call_table(
    folder: Folder, run: RunDescription, with_own_calls: bool = False
) -> dict[str, list[Any]]:
    """Return the columns by heading.

    `with_own_calls` adds those of fidctl try and yield, and each call's `source`.
    """
    owners = [run.id, run.sample_id, *run.inherits]
    columns = {f"x.{name(n)}": n for n in run.names.variables}
    columns |= {
        f"y.{name(n)}": f"output_{n}" if n in columns.values() else n for n in run.names.outputs
    }
    own = [
        *(["seed"] if run.names.noisy else []),
        *(["scenario", "analysis"] if run.names.is_split else []),
    ]
    more = {n: n for n in ("fidelity", "status", "cost", "error", *own)}
    wanted = f"owner_id IN ({', '.join(map(literal, owners))}) AND source <> 'set_aside'"
    if with_own_calls:
        checks = [c for c in folder.checks() if c.purpose and c.names.outputs == run.names.outputs]
        cases = " ".join(
            f"WHEN owner_id = {literal(c.id)} THEN {literal(c.purpose)}" for c in checks
        )
        more[f"CASE WHEN source = 'samples' THEN 'sample' {cases} ELSE 'search' END"] = "source"
        more |= (
            {"level": "level"}
            if run.names.labels or any(a["labels"] for a in run.names.analyses)
            else {}
        )
        wanted = " OR ".join([f"({wanted})", *(f"owner_id = {literal(c.id)}" for c in checks)])
    taken = {n.lower() for n in columns.values()}
    columns |= {source: f"call_{n}" if n in taken else n for source, n in more.items()}
    with Database(folder, ("calls",)) as database:
        database.require_whole()
        rows = database.rows(
            f"SELECT {', '.join(f'{source} AS {name(n)}' for source, n in columns.items())} "
            f"FROM calls WHERE ({wanted}) "
            "AND NOT (reused AND cost = 0) ORDER BY ended NULLS FIRST, step"
        )
    return {n: [row[n] for row in rows] for n in columns.values()}
