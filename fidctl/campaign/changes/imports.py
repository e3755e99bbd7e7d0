"""Results made elsewhere, from `sampling.results`. They inform a run, but prove nothing."""

from datetime import UTC, datetime

from fidctl.campaign.job import Job
from fidctl.campaign.record.checks import Checker, disagreements_by_case
from fidctl.campaign.record.identity import interface_of
from fidctl.digests import digest
from fidctl.method.calls import IMPORTED, Call
from fidctl.method.problem import Point
from fidctl.method.scenarios.sweep import Sweeps
from fidctl.storage.descriptions import Names, RunDescription, SampleDescription
from fidctl.storage.revisions import Standing
from fidctl.storage.rows import call_row
from fidctl.storage.table import ParquetTable

TOLERANCE = 1e-3  # at least, since people save rounded numbers
MOST_CHECKS = 3  # rows in a row that do not match; then the file is of another simulator


def take_in(job: Job, last: RunDescription | None) -> tuple[str | None, Point | None]:
    """The sample set that holds the rows that no check refutes; and the best point checked.

    The best row is run again. If it does not match, it is left out and the next best is tried, so
    that one typing error does not cost the whole file.
    """
    campaign, rows, checked = job.campaign, list(job.campaign.results), list[Call]()
    file, problem = campaign.settings.sampling.results, campaign.problem
    while rows:
        name = _store(job, rows)
        archive = job.archive.refresh()
        best = archive.best([name])
        if best is None or best.call.fidelity < 1:
            return name, None
        x = best.call.x
        if problem.noisy or campaign.spec.is_asked:  # a second result could not settle it now
            return name, x
        known = [entry.call for entry in archive.at(x) if entry.standing == Standing.BINDS]
        if (sweep := Sweeps(problem, known).at(best.call.key)).is_settled:
            call = sweep.whole()
        else:
            job.watcher.note(f"The best of the {len(rows)} rows of {file} is run at fidelity 1.")
            checker = Checker(job.folder, campaign, job.revision.id)
            call = checker.call(
                job.for_checks(checker), x, 1.0, "check of an imported row", known=known
            )
        checked.append(call)
        lead = min(checked, key=lambda call: problem.merit(call.y))
        tolerance = max(campaign.settings.blackbox.tolerance, TOLERANCE)
        found = disagreements_by_case(problem, best.call, call, tolerance, archive.sizes().tolist())
        if not found:
            return name, lead.x
        rows = [row for row in rows if row.x != x and len(checked) < MOST_CHECKS]
        outcome = (
            "It is left out, and the next best is tried"
            if rows
            else "So the file is not trusted, and this run learns nothing from it"
        )
        job.watcher.warn(
            f"The best row of {file} does not match the simulator: {'; '.join(found[:5])}. "
            f"{outcome}. To accept a larger difference, raise blackbox.tolerance."
        )
    return None, lead.x if checked and lead.ok else None


def _store(job: Job, rows: list[Call]) -> str:
    campaign, names = job.campaign, Names.of(job.campaign.problem)
    content = [(call.x, call.fidelity, call.values, *filter(None, call.case)) for call in rows]
    known = {
        key: value
        for key, value in vars(names).items()
        if value or key not in ("more", "noisy", "labels")
    }
    artifact = job.folder.sample_set(name := f"{IMPORTED}-{digest(known, content)}")
    if not artifact.described():
        numbers: dict[Point, int] = {}
        table = ParquetTable(artifact.path / "samples", names)
        table.clear()
        table.append(
            call_row(
                campaign.problem,
                call,
                sample_id=name,
                point=numbers.setdefault(call.x, len(numbers)),
            )
            for call in rows
        )
        now, interface = datetime.now(UTC).isoformat(), interface_of(campaign)
        artifact.write(
            SampleDescription(
                id=name, created=now, names=names, revision=IMPORTED, interface=interface
            )
        )
    return name
