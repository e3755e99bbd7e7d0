"""Ask and tell: the same search and record, for a simulator that fidctl cannot start."""

import math
import os
import time
from collections.abc import Mapping, Sequence
from typing import Any

from fidctl.blackboxes.simulator import read_values
from fidctl.campaign.changes import noise_check
from fidctl.campaign.changes.placement import known_answers
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.files.problem import levels_of
from fidctl.campaign.files.request_table import Filled
from fidctl.campaign.job import Job
from fidctl.campaign.record.checks import Checker, disagreements
from fidctl.campaign.record.desk import Slip
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.errors import InputError, raise_mistakes
from fidctl.method import seeds
from fidctl.method.calls import Call, Request, Status, Trace
from fidctl.method.problem import Outputs, Variable

Directory = str | os.PathLike[str]


def ask(campaign: Campaign, directory: Directory, count: int) -> tuple[list[Slip], Job]:
    """The calls that are outstanding, the oldest first, with new ones to make `count`."""
    problem = campaign.problem
    with open_job(campaign, directory, asking=True) as job:
        # A tell that was killed may have recorded a result without closing its slip.
        waiting, archive = job.desk.outstanding(problem), job.archive.refresh()
        keys = {slip.id: slip.key(problem) for slip in waiting if not slip.is_check}
        job.desk.close(
            [
                k
                for k, key in keys.items()
                if key
                and any(e.call.key == key and e.owner == job.run.id for e in archive.at(key[0]))
            ]
        )
        if count > len(job.desk.outstanding(problem)):
            job.desk.wanted = count
            run_steps(job)
    return [] if job.run.description.status == "finished" else job.desk.outstanding(problem), job


def tell(campaign: Campaign, directory: Directory, results: Sequence[Filled]) -> tuple[int, Job]:
    """Record them all, or none if one is wrong. It gives how many were new."""
    with open_job(campaign, directory, asking=True) as job:
        calls, mistakes = dict[int, tuple[Slip, Call]](), list[str]()
        for told in results:
            try:
                slip = slip_of(job.desk.slips, told.id)
                calls.setdefault(slip.id, (slip, _call(job, slip, told)))
            except InputError as error:
                mistakes.append(str(error))
        raise_mistakes("Nothing is recorded", mistakes)
        new = [(slip, call) for slip, call in calls.values() if _is_new(job, slip, call)]
        for slip, call in new:
            if slip.is_check:
                _conclude_check(job, call)
            elif job.done:  # it is kept, and may be the best
                checker = Checker(job.folder, campaign, job.revision.id)
                checker.keep(call, "told after the run had ended")
                _count_late(job, checker)
            else:
                job.desk.told.append(call)
        job.desk.closing = [slip.id for slip, _ in new]
        run_steps(job)
        job.desk.close(job.desk.closing)
    return len(new), job


def adopt(campaign: Campaign, directory: Directory, named: Mapping[str, Any], fidelity: Any) -> int:
    """Note a call that the user has chosen, as if it had been asked."""
    problem = campaign.problem
    try:
        x = tuple(
            float(v.choices.index(str(named[v.name])) if v.choices else named[v.name])
            for v in problem.variables
        )
        listed = dict(
            zip(campaign.settings.blackbox.fidelities, levels_of(campaign.settings), strict=True)
        )
        level = 1.0 if fidelity is None else listed[fidelity]
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"A result needs each variable's value, and a listed fidelity: {error}."
        ) from None
    if objection := next(filter(None, map(Variable.objection, problem.variables, x)), None):
        raise InputError(f"A result is of a point that the variables cannot take: {objection}.")
    with open_job(campaign, directory, asking=True) as job:
        seed = seeds.for_search("adopted", level, len(job.desk.slips)) if problem.noisy else None
        request = Request(problem.snap(x), level, seed=seed)
        if not any(slip.key(problem) == request.key for slip in job.desk.slips):
            job.desk.ask(problem, request)
        return next(slip.id for slip in job.desk.slips if slip.key(problem) == request.key)


def slip_of(slips: Sequence[Slip], number: int) -> Slip:
    if not 1 <= number <= len(slips):
        known = f"Its ids are 1 to {len(slips)}." if slips else "Nothing has been asked yet."
        raise InputError(f"This campaign has asked for no call with id {number}. {known}")
    return slips[number - 1]


def _call(job: Job, slip: Slip, told: Filled) -> Call:
    problem, now = job.campaign.problem, time.time()
    if (key := slip.key(problem)) is None:
        raise InputError(
            f"id {slip.id} was asked before the variables or the fidelities were edited, and no "
            "longer fits them. Undo the edit to tell it."
        )
    if told.cost is not None and not 0 <= told.cost < math.inf:
        raise InputError(
            f"id {slip.id} has the cost {told.cost}, which must be a number of at least 0."
        )
    x, fidelity, seed = key
    raw: Outputs = (None,) * len(problem.outputs)
    fault: str | None = "was told as failed"
    if told.values is not None:
        raw, fault = read_values(problem, x, told.values, told.curves)
        # A number that is not finite is the simulator's failure; any other fault is the table's.
        numbers = [
            v for j, v in zip(problem.given, told.values, strict=False) if j not in problem.fits
        ]
        numbers += [value for curve in told.curves for value in curve.values]
        if fault and (len(told.values) != len(problem.given) or all(map(math.isfinite, numbers))):
            raise InputError(f"id {slip.id} {fault}")
    stated = told.cost if problem.cost is None or told.cost is not None else raw[problem.cost]
    status, error = (Status.FAILED, f"id {slip.id} {fault}") if fault else (Status.OK, None)
    printed = tuple(told.values) if fault and told.values else None
    trace = Trace(ended=now, host="told", revision=job.revision.id, printed=printed)
    cost = fidelity if stated is None else stated
    return Call(
        x,
        fidelity,
        status,
        cost,
        problem.inside(raw),
        error,
        raw=raw,
        trace=trace,
        seed=seed,
        curves=told.curves,
    )


def _is_new(job: Job, slip: Slip, call: Call) -> bool:
    """Telling twice changes nothing, but a result replaces a failure."""
    if not slip.told:
        return True
    before = [
        e.call for e in job.archive.refresh().at(call.x) if e.call.key == call.key and e.call.ok
    ]
    found = [disagreements(job.campaign.problem, old.values, call.values, 1e-3) for old in before]
    if found and all(found):
        job.watcher.warn(
            f"id {slip.id} was told before, and its first result stands: {'; '.join(found[0][:3])}."
        )
    return call.ok and not before


def _conclude_check(job: Job, call: Call) -> None:
    first = next(
        e.call for e in job.archive.refresh().at(call.x) if e.call.key == call.key and e.call.ok
    )
    checker = Checker(job.folder, job.campaign, job.revision.id)
    noise_check.conclude(job, checker, first, checker.keep(call, noise_check.REASON))


def _count_late(job: Job, checker: Checker) -> None:
    job.run.update(inherits=[*job.run.description.inherits, checker.artifact.id])
    if job.campaign.problem.is_plain:
        job.run.update(known_best=known_answers(job, job.run.description)["known_best"])
