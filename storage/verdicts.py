"""Read recorded calls as the norms see them, so that the verdict on each can be reached anew.

The record keeps the numbers of a call that was refused. Whether it is a result depends on all the
calls of its simulator, the later ones too, and on what the campaign accepts today.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fidctl.blackboxes.outputs import read_values
from fidctl.method.calls import Fault
from fidctl.method.cases import Case
from fidctl.method.problem import Problem
from fidctl.method.scenarios.layout import view_of
from fidctl.method.scenarios.sweep import as_outputs
from fidctl.norms.observations import Observation
from fidctl.storage.old_calls import Reread, renamed
from fidctl.storage.rows import row_curves, row_messages

_MOST_PLAIN = 2_000  # of a batch of calls that only lend a trend to others


def restore_refused(rows: pa.Table, read: Reread, problem: Problem, cases: list[Case]) -> list[int]:
    """Put the numbers of the refused calls back among `read.values`, and return their rows."""
    is_refused = pc.and_(pc.equal(rows["fault"], Fault.UNHEALTHY.value), rows["printed"].is_valid())
    restored = []
    for k in np.flatnonzero(
        is_refused.fill_null(False).to_numpy(False) & read.same_places
    ).tolist():
        view = view_of(problem, cases[k])
        curves = renamed(view, row_curves(rows["curves"][k].as_py()))
        raw, fault = read_values(
            view, tuple(read.x[k].tolist()), rows["printed"][k].as_py(), curves
        )
        if not fault:
            read.values[k] = np.array(raw, dtype=float)
            restored.append(k)
    return restored


def may_be_refused(rows: pa.Table, read: Reread, problem: Problem) -> bool:
    """Whether any of these calls has signs beside its numbers, or nothing but zeros."""
    if rows["messages"].null_count < len(rows) or any(read.matches):
        return True
    judged = [j for j in (*problem.objectives, *problem.simulated) if j in problem.given]
    values = read.values[:, judged]
    return bool(((values == 0).any(axis=1) & ~np.nan_to_num(values).any(axis=1)).any())


def observations(
    rows: pa.Table, read: Reread, cases: list[Case], wanted: Sequence[int], are_plain: bool
) -> dict[int, Observation]:
    """Return the observations by row.

    Calls that the user has told, or brought along, are the user's to judge.
    """
    wanted = list(wanted[-_MOST_PLAIN:] if are_plain else wanted)
    cells = rows.select(["host", "ended", "messages"]).take(pa.array(wanted, pa.int64()))
    return {
        k: Observation(
            tuple(read.x[k].tolist()),
            float(read.fidelity[k]),
            cases[k],
            as_outputs(read.values[k]),
            read.matches[k],
            row_messages(row["messages"]),
            row["ended"],
        )
        for k, row in zip(wanted, cells.to_pylist(), strict=True)
        if row["host"] not in (None, "told")
    }
