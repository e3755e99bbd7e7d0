"""Best points that a later call has refuted. Every reader of the folder withdraws them alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fidctl.storage.descriptions import CheckDescription
from fidctl.storage.revisions import Revision, Revisions


@dataclass(frozen=True)
class Repeat:
    """A call at fidelity 1, outside any search, at a point that had been reported as the best."""

    x: dict[str, Any]
    case: list[str | None]
    ended: float  # that of the call, in seconds since 1970
    runs: list[str]  # those that had reported the point
    fault: str | None  # a sentence; None if the call has borne the point out after all
    has_failed: bool = False  # else it gave a result, which may break a limit


def refutations(
    checks: Iterable[CheckDescription], revisions: Revisions, present: Revision | None
) -> list[Repeat]:
    """Return the repeats that refute a point under this simulator, and have not been overruled."""
    own = present and (present.same_as or present.id)
    checks = (check for check in checks if revisions.canonical(check.revision) == own)
    repeats = [Repeat(**fields) for check in checks for fields in check.repeats]
    repeats.sort(key=lambda repeat: repeat.ended)
    latest = {repr([list(repeat.x.values()), repeat.case]): repeat for repeat in repeats}
    return [repeat for repeat in latest.values() if repeat.fault]
