"""Export a run as a NOMAD history file."""

from fidctl.method.problem import NOT_COMPUTED
from fidctl.storage.database import Database
from fidctl.storage.descriptions import RunDescription
from fidctl.storage.folder import Folder
from fidctl.storage.rows import row_point


def nomad_history(folder: Folder, run: RunDescription) -> str:
    """A line for each trial point: its variables, then its outputs.

    The objective of a point that did not reach fidelity 1 is written as not computed, so that no
    script can take a cheap guess for the best.
    """
    with Database(folder, ("evaluations",), only={run.id}) as database:
        database.require_whole()
        rows = database.rows("SELECT fidelity, x, y FROM evaluations ORDER BY evaluation")
    problem, lines = run.names.problem(), []
    for row in rows:
        outputs = list(problem.inside(tuple(row["y"].values())))
        if row["fidelity"] < 1:
            outputs = [None if j in problem.objectives else v for j, v in enumerate(outputs)]
        values = [
            *problem.typed(row_point(problem, row)),
            *(NOT_COMPUTED if v is None else v for v in outputs),
        ]
        lines.append(" ".join(map(repr, values)) + "\n")
    return "".join(lines)
