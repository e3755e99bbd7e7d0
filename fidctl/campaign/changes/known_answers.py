"""What a run can report before it searches, from the calls that it inherits."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from fidctl.campaign.job import Job
from fidctl.campaign.record.known_yields import checks_of, yield_fields
from fidctl.method import answers
from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.sweep import wholes_of
from fidctl.storage.archive import Archive
from fidctl.storage.descriptions import RunDescription
from fidctl.storage.points import most_balanced, stored
from fidctl.storage.revisions import Standing
from fidctl.storage.rows import row_point
from fidctl.storage.runs import read_runs


def known_answers(job: Job, run: RunDescription) -> dict[str, Any]:
    """What the run can report before it searches, as fields of its description."""
    problem = job.campaign.problem
    last = _predecessor(job, run)
    fields = _known_points(job, run, last)
    known = fields["answers"]
    if problem.scattered and known and run.inherits:
        design = row_point(problem, {"x": most_balanced(known, run.names).x})
        is_claimed = last and last.keys.problem == run.keys.problem and not last.outdated
        is_claimed = is_claimed and last and design in earlier_answers(job, last)
        checks = checks_of(last) if last and is_claimed else None
        calls = job.archive.knowledge([*run.inherits, run.sample_id or ""])
        fields["built"] = yield_fields(problem, calls, design, run.distrusted, checks)
    return fields


def _predecessor(job: Job, run: RunDescription) -> RunDescription | None:
    if run.continues is None:
        return None
    return next((other for other in read_runs(job.folder) if other.id == run.continues), None)


def _known_points(job: Job, run: RunDescription, last: RunDescription | None) -> dict[str, Any]:
    problem, archive = job.campaign.problem, job.archive.refresh()
    owners = [*run.inherits, run.sample_id or ""]
    points = earlier_answers(job, last) if last else []
    if problem.noisy:
        found = answers.replicated(problem, wholes_of(problem, archive.knowledge(owners)), points)
    elif problem.min_yield:
        calls = wholes_of(problem, archive.knowledge(owners))
        found = answers.answers(problem, calls, points, over=False)
    elif problem.is_plain:
        found = _known_best(problem, archive, run)
    else:
        found = answers.answers(problem, archive.front(owners), (), over=False)
    standing = answers.standing(problem, found, job.campaign.settings.search.confidence)
    fields: dict[str, Any] = {"answers": [stored(problem, answer) for answer in standing]}
    if problem.is_fit and standing and run.inherits and not problem.noisy:
        calls = wholes_of(problem, archive.knowledge(owners))
        fields["fit"] = fit_fields(problem, calls, standing[0].x)
    return fields


def fit_fields(problem: Problem, calls: Sequence[Call], best: Point) -> dict[str, Any] | None:
    from fidctl.surrogates.uncertainty import uncertainty  # scipy's solvers are slow to import

    found = uncertainty(problem, [call for call in calls if call.binding], best)
    return asdict(found) if found else None


def _known_best(problem: Problem, archive: Archive, run: RunDescription) -> list[answers.Answer]:
    """Return the best feasible point among the run's samples and what it inherits, if any."""
    best = archive.best([*run.inherits, run.sample_id or ""], Standing.BINDS)
    calls = [best.call] if best else []
    for x in filter(None, (run.lead, run.start_at)):  # a check may have run these
        calls += wholes_of(problem, archive.binding_calls(tuple(x)))
    feasible = [c for c in calls if c.fidelity == 1 and problem.may_win(c.y, c.curves)]
    feasible.sort(key=lambda call: problem.merit(call.y))
    return [answers.answer_of(problem, call) for call in feasible[:1]]


def earlier_answers(job: Job, last: RunDescription) -> list[Point]:
    problem = job.campaign.problem
    with suppress(ValueError):  # the variables have changed
        points = [row_point(problem, {"x": answer.x}) for answer in last.answers]
        return list(filter(problem.allows, points))
    return []
