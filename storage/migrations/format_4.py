"""Up to format 4, a program's call was not compared with healthy ones, so it may be no result."""

from fidctl.storage.descriptions import RunDescription
from fidctl.storage.revisions import READER, READER_VERSION, Revision, Revisions

REREAD = (
    "An earlier release read the recorded outputs, and it could take a run that had failed for a "
    "result. The best point is run again once, as a check."
)


def is_unchecked(run: RunDescription, present: Revision | None) -> bool:
    """Whether today's rules have yet to see a call of the run's program."""
    parts = (present and present.parts) or {}
    is_checked = any(k.endswith(READER) and v == READER_VERSION for k, v in parts.items())
    is_a_program = any(own.keys() & {"command", "commands"} for own in run.programs)
    return is_a_program and run.format <= 4 and not is_checked


def but_for_the_reader(changes: list[str]) -> list[str]:
    return [label for label in changes if not label.endswith(READER)]


def changes_the_reader(changes: list[str]) -> bool:
    return but_for_the_reader(changes) != changes


def differs_only_in_the_reader(revisions: Revisions, name: str | None, present: Revision) -> bool:
    """Then nobody has edited the simulator, so a run that had finished stays finished."""
    old = revisions.all.get(name or "")
    if not (old and old.parts and present.parts):
        return False
    changes = revisions.differences(old.parts, present.parts)
    return changes_the_reader(changes) and not but_for_the_reader(changes)
