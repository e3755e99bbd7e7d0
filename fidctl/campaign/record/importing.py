"""Results made elsewhere, from `sampling.results`. They inform a run, but prove nothing."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING

from fidctl.campaign.files.campaign import digest
from fidctl.campaign.record.checks import Checker, disagreements
from fidctl.campaign.record.identity import interface_of
from fidctl.method.calls import IMPORTED
from fidctl.method.problem import Point
from fidctl.storage.descriptions import Names, RunDescription, SampleDescription
from fidctl.storage.revisions import Standing
from fidctl.storage.rows import call_row
from fidctl.storage.table import Table

if TYPE_CHECKING:
    from fidctl.campaign.steps.job import Job

TOLERANCE = 1e-3  # at least, since people save rounded numbers


def stored_name(job: "Job") -> str:
    rows = [(call.x, call.fidelity, call.values) for call in job.campaign.results]
    return f"{IMPORTED}-{digest(vars(Names.of(job.campaign.problem)), rows)}"


def take_in(job: "Job", last: RunDescription | None) -> tuple[str | None, Point | None]:
    """The sample set that holds them, unless a check refutes them; and the point checked."""
    campaign, problem = job.campaign, job.campaign.problem
    if not campaign.results:
        return None, None
    name, file = _store(job), campaign.settings.sampling.results
    archive = job.archive.refresh()
    best = archive.best([name])
    if best is None or best.call.fidelity < 1:
        return name, None
    x, claimed = best.call.x, best.call.values
    made = (e for e in archive.at(x) if e.standing >= Standing.STALE and e.call.fidelity == 1)
    if (call := next((entry.call for entry in made), None)) is None:
        job.watcher.note(
            f"The best of the {len(campaign.results)} rows of {file} is run at fidelity 1."
        )
        checker = Checker(job.folder, campaign, job.revision.id)
        call = checker.call(job.for_checks(checker), x, 1.0, "check of an imported row")
    tolerance = max(campaign.settings.blackbox.tolerance, TOLERANCE)
    if found := disagreements(problem, claimed, call.values, tolerance, archive.sizes().tolist()):
        job.watcher.warn(
            f"The best row of {file} does not match the simulator: {'; '.join(found[:5])}. So the "
            "file is not trusted, and this run learns nothing from it. To accept a larger "
            "difference, raise blackbox.tolerance."
        )
        return None, x if call.ok else None
    return name, x


def _store(job: "Job") -> str:
    campaign, name = job.campaign, stored_name(job)
    artifact, names = job.folder.sample_set(name), Names.of(campaign.problem)
    if not artifact.described():
        numbers: dict[Point, int] = {}
        table = Table(artifact.path / "samples", names)
        table.clear()
        table.append(
            call_row(
                campaign.problem,
                call,
                sample_id=name,
                point=numbers.setdefault(call.x, len(numbers)),
            )
            for call in campaign.results
        )
        now, interface = datetime.now(UTC).isoformat(), interface_of(campaign)
        artifact.write(
            SampleDescription(
                id=name, created=now, names=names, revision=IMPORTED, interface=interface
            )
        )
    return name
