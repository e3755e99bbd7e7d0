"""Ask and tell: the same search and record, for a simulator that fidctl cannot start."""

import math
import operator
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from fidctl.blackboxes.outputs import held_curve, read_values
from fidctl.campaign.changes import corrections, noise_check
from fidctl.campaign.changes.known_answers import known_answers
from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.files.problem import levels_of
from fidctl.campaign.files.request_table import CallInputs, Filled
from fidctl.campaign.job import Job
from fidctl.campaign.record.asked_calls import AskedCall
from fidctl.campaign.record.checks import NOISE, Checker, disagreements
from fidctl.campaign.steps.lifecycle import Choices, open_job, settle
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.errors import InputError, raise_mistakes, suggestion
from fidctl.method import seeds
from fidctl.method.calls import Call, CallRequest, Status, Trace
from fidctl.method.cases import Case
from fidctl.method.problem import Outputs, Problem, Variable
from fidctl.method.scenarios.layout import layout_of, view_of

Directory = str | os.PathLike[str]
OnChange = Literal["warn", "refuse", "correct"]  # for a result that differs from one told before

_ROUNDING = 1e-3  # by which a spreadsheet may change a result that is told again


@dataclass(frozen=True)
class Receipt:
    """How many results were new, replaced an earlier one, and had been told before."""

    new: int
    corrected: int
    repeated: int


@dataclass(frozen=True)
class _Result:
    entry: AskedCall  # with what was run
    call: Call


def ask(
    campaign: Campaign, directory: Directory, count: int, keeps_busy: bool = False
) -> tuple[list[AskedCall], Job]:
    """The calls that are outstanding, the oldest first, with new ones to make `count`."""
    problem = campaign.problem
    with open_job(campaign, directory, asking=True) as job:
        # A tell that was killed may have recorded a result without closing its entry.
        waiting, archive = job.asked_calls.outstanding(problem), job.archive.refresh()
        keys = {entry.id: entry.key_as_run(problem) for entry in waiting if not entry.is_check}
        job.asked_calls.close(
            [
                k
                for k, key in keys.items()
                if key
                and any(e.call.key == key and e.owner == job.run.id for e in archive.at(key.x))
            ]
        )
        if count > len(job.asked_calls.outstanding(problem)):
            job.asked_calls.wanted = count
            job.asked_calls.keeps_busy = keeps_busy
            run_steps(job)
    return [] if job.run.description.status == "finished" else job.asked_calls.outstanding(
        problem
    ), job


def tell(
    campaign: Campaign, directory: Directory, told: Sequence[Filled], on_change: OnChange
) -> tuple[Receipt, Job]:
    """Record them all, or none if one is wrong."""
    with open_job(campaign, directory, asking=True) as job:
        results = _one_for_each_id(job, told)
        earlier = {result.entry.id: _told_before(job, result.entry) for result in results}
        changed = _changed(job, results, earlier, on_change)
        if changed:
            _withdraw(job, [call for result in changed for call in earlier[result.entry.id]])
        new = [result for result in results if _is_new(result, earlier[result.entry.id])]
        for result in (*new, *changed):
            _take(job, result)
        job.asked_calls.closing = [result.entry.id for result in (*new, *changed)]
        run_steps(job)
        job.asked_calls.close(job.asked_calls.closing)
    return Receipt(len(new), len(changed), len(results) - len(new) - len(changed)), job


def _one_for_each_id(job: Job, told: Sequence[Filled]) -> list[_Result]:
    """A result stands for a failure of the same id, as a rerun does."""
    results: dict[int, _Result] = {}
    mistakes = []
    for filled in told:
        try:
            entry = entry_of(job.asked_calls.entries, filled.id)
            entry = replace(entry, ran=_allowed(job.campaign.problem, entry, filled.ran))
            result = _Result(entry, _call(job, entry, filled))
        except InputError as error:
            mistakes.append(str(error))
            continue
        first = results.setdefault(entry.id, result)
        if result.call.ok and not first.call.ok:
            results[entry.id] = result
        elif result.call.ok and (found := _differences(job, first.call, result.call, 0.0)):
            mistakes.append(f"id {entry.id} has two results: {found}. Keep one.")
    raise_mistakes("Nothing is recorded", mistakes)
    return list(results.values())


def _allowed(problem: Problem, entry: AskedCall, ran: CallInputs | None) -> CallInputs | None:
    """What the entry is to note as run. It must be a point that could be reported as the best."""
    if ran is None:
        return entry.ran
    x = dict(ran.x)
    for variable in (v for v in problem.variables if not v.choices and v.name in x):
        if objection := variable.objection(x[variable.name]):
            raise InputError(
                f"id {entry.id} was run where {variable.name} = {objection}. To keep it, let the "
                "variable take that value."
            )
        x[variable.name] = variable.snap(x[variable.name])
    return replace(ran, x=x)


def _differences(job: Job, old: Call, new: Call, tolerance: float) -> str:
    """At no tolerance, the outputs that are only recorded and the cost count too."""
    if old.key != new.key:
        return "they were run at different settings"
    found = disagreements(job.campaign.problem, old.values, new.values, tolerance)
    if not (found or tolerance) and (old.values, old.cost) != (new.values, new.cost):
        return "their costs or their other outputs differ"
    return "; ".join(found[:3])


def _told_before(job: Job, entry: AskedCall) -> list[Call]:
    """The results that the record has of this entry."""
    entry = job.asked_calls.entries[entry.id - 1]
    key = entry.key_as_run(job.campaign.problem)
    if not (entry.told and key):
        return []
    entries = [e for e in job.archive.refresh().at(key.x) if e.call.key == key and e.call.ok]
    calls = {e.call.trace.ended: e.call for e in entries if e.call.trace.host == "told"}
    in_order = sorted(calls.values(), key=lambda call: call.trace.ended or 0.0)
    # A check for noise repeats a call, and a rig may be run at one setting for two ids.
    alike = [
        s for s in job.asked_calls.entries if s.told and s.key_as_run(job.campaign.problem) == key
    ]
    return [in_order[alike.index(entry)]] if len(alike) == len(in_order) else in_order


def _changed(
    job: Job, results: list[_Result], earlier: Mapping[int, list[Call]], on_change: OnChange
) -> list[_Result]:
    """Those that are to replace an earlier result."""
    tolerance = 0.0 if on_change == "correct" else _ROUNDING
    changed, said = [], []
    for result in results:
        found = [_differences(job, old, result.call, tolerance) for old in earlier[result.entry.id]]
        if found and all(found):
            changed.append(result)
            said.append(f"id {result.entry.id} was told before, and differs now: {found[0]}.")
    if on_change == "refuse":
        cure = "To replace the first result, tell it with --correct."
        raise_mistakes("Nothing is recorded", [f"{text} {cure}" for text in said])
    if on_change == "warn":
        for text in said:
            job.watcher.warn(f"{text} Its first result stands. To replace it, pass correct=True.")
    return changed if on_change == "correct" else []


def _withdraw(job: Job, calls: list[Call]) -> None:
    job.leave("paused")
    corrections.withdraw(job, [call.trace.ended for call in calls if call.trace.ended])
    settle(job, Choices())


def _is_new(result: _Result, earlier: list[Call]) -> bool:
    """Telling twice changes nothing, but a result replaces a failure."""
    return not result.entry.told or (result.call.ok and not earlier)


def _take(job: Job, result: _Result) -> None:
    entry, call = result.entry, result.call
    job.asked_calls.note_as_run(entry)
    if call.trace.warning:
        job.watcher.warn(call.trace.warning)
    known = [e.call for e in job.archive.refresh().at(call.x) if e.call.ok and e.call.binding]
    first = next((c for c in (*known, *job.asked_calls.told) if c.key == call.key and c.ok), None)
    checker = Checker(job.folder, job.campaign, job.revision.id)
    if entry.is_check and first:
        noise_check.conclude(job, checker, first, checker.keep(call, NOISE))
    elif entry.is_check:  # at another setting it shows nothing of noise, but it may be the best
        checker.keep(call, NOISE)
        checker.artifact.update(differences={})
        _count_late(job, checker)
    elif entry.ran and first:
        job.asked_calls.note_as_run(replace(entry, wasted=call.cost))
        checker.keep(call, "run at a setting that was known")
        job.watcher.warn(
            f"id {entry.id} was run at a setting that has a result already. It tells the search "
            "nothing, but counts against the budget. If a variable can only be set in steps, "
            "give it a step, so that no such setting is asked for."
        )
    elif job.done:  # it is kept, and may be the best
        checker.keep(call, "told after the run had ended")
        _count_late(job, checker)
    else:
        job.asked_calls.told.append(call)


def setting_of(campaign: Campaign, asked: CallInputs, changes: Mapping[str, Any]) -> CallInputs:
    """What was run, from the variables, the fidelity and the seed that differ from those asked."""
    problem, x = view_of(campaign.problem, asked.case), dict(asked.x)
    variables = {variable.name: variable for variable in problem.variables}
    own = {name: value for name, value in changes.items() if name not in variables}
    if unknown := sorted(own.keys() - {"fidelity", *(["seed"] if problem.noisy else [])}):
        raise InputError(f'ran has "{unknown[0]}". {suggestion(str(unknown[0]), variables)}')
    try:
        for name in changes.keys() & variables.keys():
            choices, value = variables[name].choices, changes[name]
            x[name] = choices[choices.index(str(value))] if choices else float(value)
        level = _level(campaign, own["fidelity"], asked.analysis) if "fidelity" in own else None
        seed = operator.index(own["seed"]) if "seed" in own else asked.seed
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"ran needs values that the variables can take, and a listed fidelity: {error}."
        ) from None
    label = asked.fidelity if level is None else problem.label(level)
    return replace(asked, x=x, fidelity=label, seed=seed)


def _level(campaign: Campaign, fidelity: Any, analysis: str | None) -> float:
    """Return the share that stands for a fidelity as the user lists it."""
    settings = campaign.settings.for_analysis(analysis)
    return dict(zip(settings.blackbox.fidelities, levels_of(settings), strict=True))[fidelity]


def adopt(
    campaign: Campaign, directory: Directory, named: Mapping[str, Any], fidelity: Any, case: Case
) -> int:
    """Note a call that the user has chosen, as if it had been asked."""
    problem = campaign.problem
    cases = layout_of(problem).cases
    if case not in cases:
        example = f"such as {cases[0]}" if str(cases[0]) else "or none here"
        raise InputError(f"A result needs a scenario and an analysis of the campaign's, {example}.")
    try:
        x = tuple(
            float(v.choices.index(str(named[v.name])) if v.choices else named[v.name])
            for v in problem.variables
        )
        level = 1.0 if fidelity is None else _level(campaign, fidelity, case.analysis)
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"A result needs each variable's value, and a listed fidelity: {error}."
        ) from None
    if objection := next(filter(None, map(Variable.objection, problem.variables, x)), None):
        raise InputError(f"A result is of a point that the variables cannot take: {objection}.")
    with open_job(campaign, directory, asking=True) as job:
        seed = (
            seeds.for_search("adopted", level, len(job.asked_calls.entries))
            if problem.noisy
            else None
        )
        request = CallRequest(problem.snap(x), level, seed=seed, case=case)
        if not any(entry.key(problem) == request.key for entry in job.asked_calls.entries):
            job.asked_calls.ask(problem, request)
        return next(
            entry.id for entry in job.asked_calls.entries if entry.key(problem) == request.key
        )


def entry_of(entries: Sequence[AskedCall], number: int) -> AskedCall:
    if not 1 <= number <= len(entries):
        known = f"Its ids are 1 to {len(entries)}." if entries else "Nothing has been asked yet."
        raise InputError(f"This campaign has asked for no call with id {number}. {known}")
    return entries[number - 1]


def _call(job: Job, entry: AskedCall, told: Filled) -> Call:
    if (key := entry.key_as_run(job.campaign.problem)) is None:
        raise InputError(
            f"id {entry.id} was asked before the variables, the fidelities or the scenarios were "
            "edited, and no longer fits them. Undo the edit to tell it."
        )
    problem, now = view_of(job.campaign.problem, key.case), time.time()
    if told.cost is not None and not 0 <= told.cost < math.inf:
        raise InputError(
            f"id {entry.id} has the cost {told.cost}, which must be a number of at least 0."
        )
    x, fidelity = key.x, key.fidelity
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
            raise InputError(f"id {entry.id} {fault}")
    stated = told.cost if problem.cost is None or told.cost is not None else raw[problem.cost]
    status, error = (Status.FAILED, f"id {entry.id} {fault}") if fault else (Status.OK, None)
    printed = tuple(told.values) if fault and told.values else None
    held = None if fault else held_curve(problem, told.curves)
    warning = held and f"id {entry.id}: {held}"
    trace = Trace(
        ended=now, host="told", revision=job.revision.id, printed=printed, warning=warning
    )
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
        seed=key.seed,
        curves=told.curves,
        case=key.case,
    )


def _count_late(job: Job, checker: Checker) -> None:
    job.run.update(inherits=[*job.run.description.inherits, checker.artifact.id])
    run, problem = job.run.description, job.campaign.problem
    if not problem.noisy:  # it may be the best, complete a sweep, or join a front
        job.run.update(**known_answers(job, replace(run, inherits=[*run.inherits, run.id])))
