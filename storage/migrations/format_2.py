"""Up to format 2, another solver had the default's name. Today's cannot replay its calls."""

from fidctl.method.record import Record
from fidctl.registry import STATE_MARK
from fidctl.storage.descriptions import RunDescription

GOES_ON = "An earlier release began this run. It goes on under today's method, from all its calls."


def is_of_another_solver(run: RunDescription, record: Record) -> bool:
    state = record.checkpoint.state if record.checkpoint else ""
    return run.format <= 2 and record.end() > 0 and not state.startswith(STATE_MARK)
