"""The changes to tables. They stand apart, so that reading a description needs no pyarrow."""

import pyarrow as pa
import pyarrow.compute as pc

from fidctl.method.calls import Fault
from fidctl.storage.migrations.format_3 import upgraded_state

# Up to format 4, a failure's kind was only in its words.
_WORDS = {
    Fault.NO_CALL: "^No call was made",
    Fault.UNHEALTHY: "^The call at fidelity",
    Fault.FORMULA: "ran, but the formula",
    Fault.ABANDONED: "since another call had shown that its point is lost",
}


def with_faults(calls: pa.Table) -> pa.Table:
    """Return rows of a table of calls, with each failure's kind in its own column."""
    faults = calls["fault"]
    for fault, words in _WORDS.items():
        has_the_words = pc.match_substring_regex(calls["error"], words)
        faults = pc.coalesce(faults, pc.if_else(has_the_words, fault.value, None))
    return calls.set_column(calls.column_names.index("fault"), "fault", faults)


def with_states(steps: pa.Table) -> pa.Table:
    """Return rows of `solver_steps`, with each state in today's form."""
    states = pa.array(map(upgraded_state, steps["state"].to_pylist()), pa.string())
    return steps.set_column(steps.column_names.index("state"), "state", states)
