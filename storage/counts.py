"""The built parts that real calls have counted, and the claims of a yield that they refute."""

from dataclasses import replace
from typing import Any

from fidctl.method.scatter import Count, Yield
from fidctl.storage.descriptions import RunDescription
from fidctl.storage.folder import Folder
from fidctl.storage.revisions import Revisions


def count_of(
    folder: Folder, run: RunDescription, design: dict[str, Any], damage: list[str] | None = None
) -> Count | None:
    """The largest that was made of this design, under the run's problem and simulator."""
    canonical = Revisions(folder).canonical
    counts = [
        Count.from_json(check.counted)
        for check in folder.checks(damage)
        if check.counted
        and check.counted_for == run.keys.problem
        and canonical(check.revision) == canonical(run.revision)
    ]
    own = [count for count in reversed(counts) if count.x == design]
    return max(own, key=lambda count: count.parts, default=None)


def less_a_refuted_claim(
    folder: Folder, run: RunDescription, damage: list[str] | None
) -> RunDescription:
    """Real calls overrule the models."""
    wanted = run.names.min_yield
    if not (wanted and run.built and Yield.from_json(run.built).reaches(wanted)):
        return run
    count = count_of(folder, run, run.built["x"], damage)
    if count is None or count.high >= wanted:
        return run
    said = (
        f"Real calls refute that: only {count.passed} of {count.parts} random parts passed. "
        "fidctl run goes on from those calls."
    )
    built = run.built | {"checks": None, "doubts": [*run.built["doubts"], said]}
    return replace(run, built=built, refuted=True)
