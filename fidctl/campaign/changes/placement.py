"""Find the run that a campaign continues, or begin one: beside the others, or after one.

A run has one problem and one revision of the simulator, so that replaying it is exact. When either
changes, a successor takes over: it inherits the calls, and what was spent.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from fidctl.campaign.changes import imports
from fidctl.campaign.changes.edits import confirm_best
from fidctl.campaign.changes.known_answers import earlier_answers, known_answers
from fidctl.campaign.job import Job
from fidctl.campaign.record.checks import Checker
from fidctl.campaign.record.identity import interface_of, keys_of
from fidctl.campaign.record.stored_campaign import (
    keep_points_files,
    portable_settings,
)
from fidctl.digests import digest
from fidctl.method.cases import WHOLE
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.processes.pool import run_all
from fidctl.storage.blocks import RETRY, TRIED, Entry
from fidctl.storage.database import Database
from fidctl.storage.descriptions import EarlierRuns, Keys, Names, RunDescription
from fidctl.storage.env import env_of, keep_env
from fidctl.storage.folder import FORMAT
from fidctl.storage.migrations import format_4
from fidctl.storage.revisions import Standing
from fidctl.storage.rows import call_row, row_point
from fidctl.storage.runs import read_runs
from fidctl.storage.summary import VIEWS, RunSummary, summarize, summarize_folder, summarize_run
from fidctl.storage.table import ParquetTable


def place(job: Job, fresh: bool, retry_failed: bool, pinned: str | None) -> str:
    """The id of the run to work on. `pinned` is the one that `fidctl resume` asks for."""
    _supersede_refused_answers(job)
    keys, version = keys_of(job.campaign), job.campaign.settings.blackbox.version
    runs = [r for r in read_runs(job.folder) if r.version == version]
    runs.sort(key=lambda run: run.opened)
    heads = [r for r in runs if r.keys.method == keys.method and not r.continued_as]
    heads = [r for r in heads if not (fresh and r.inherits) and pinned in (None, r.id)] or (
        heads if pinned else []
    )
    same = [run for run in heads if _continues_as_it_is(job, run, keys)]
    last = same[-1] if same else heads[-1] if heads and not fresh else None
    if last and retry_failed and _retry_failures(job, last):
        return _succeed(job, last, keys, retried=True)
    if same:
        return same[-1].id if fresh else _go_on_with(job, same[-1], keys)
    if last:
        return _succeed(job, last, keys, retried=False)
    if runs and not fresh and not any(run.keys.problem == keys.problem for run in runs):
        job.watcher.note(
            "Both the method and the problem differ from this folder's runs, so this run inherits "
            "nothing. It still repeats no call."
        )
    asked = [r for r in runs if r.status == "sampled" and r.keys.numbers == keys.numbers]
    wanted = job.campaign.solver_kind.opening and not fresh
    inherits = [r.sample_id for r in asked if r.sample_id and wanted]
    return _begin(job, keys, inherits=inherits if fresh else [*inherits, *_tries(job)])


def _go_on_with(job: Job, run: RunDescription, keys: Keys) -> str:
    """The run itself, or a successor if the user's own calls have brought news."""
    if not run.refuted and _tried_count(job) <= run.tried:
        return run.id
    return _succeed(job, run, keys, retried=bool(run.refuted) or _is_beaten_by_a_try(job, run))


def _tries(job: Job) -> list[str]:
    """The ids of the user's own calls."""
    return [check.id for check in job.folder.checks() if check.purpose == TRIED]


def _tried_count(job: Job) -> int:
    tries = _tries(job)
    return job.archive.refresh().count(tries) if tries else 0


def _is_beaten_by_a_try(job: Job, run: RunDescription) -> bool:
    owners = _lineage(run)
    before, now = (job.archive.best(own) for own in (owners, [*owners, *_tries(job)]))
    return (before and before.call.x) != (now and now.call.x)


def _supersede_refused_answers(job: Job) -> None:
    """A call of another run, or of fidctl check, may have shown that an answer was no result."""
    problem, archive = job.campaign.problem, job.archive.refresh()
    for summary in summarize_folder(job.folder) if archive.has_refusals else ():
        if summary.run.keys.problem != keys_of(job.campaign).problem:
            continue
        points = (row_point(problem, {"x": point.x}) for point in summary.front)
        if fault := next(filter(None, map(archive.refusal_at, points)), None):
            said = f"The call at its best point {fault}"
            job.watcher.warn(f"Run {summary.run_id} no longer stands. {said}")
            job.folder.run(summary.run_id).update(superseded=said)


def _continues_as_it_is(job: Job, run: RunDescription, keys: Keys) -> bool:
    """A solver that is replayed would propose other blocks to other workers."""
    campaign = job.campaign
    workers = run.workers == campaign.settings.search.workers or campaign.solver_kind.keeps_state
    binds = job.revisions.standing(run.revision, job.revision) == Standing.BINDS
    return run.keys.problem == keys.problem and binds and bool(workers) and not run.superseded


def _lineage(run: RunDescription) -> list[str]:
    return list(dict.fromkeys([*run.inherits, run.id, *filter(None, [run.sample_id])]))


def _retry_failures(job: Job, run: RunDescription) -> bool:
    failed = job.archive.refresh().failures(_lineage(run))
    job.watcher.note(
        f"Trying {len(failed)} failed calls again." if failed else "No call has failed."
    )
    checker = Checker(job.folder, job.campaign, job.revision.id)
    blackbox = job.for_checks(checker)
    known = {call.x: job.archive.binding_calls(call.x) for call in failed}
    jobs = [partial(checker.repeat, blackbox, call, RETRY, known[call.x]) for call in failed]
    again = run_all(jobs, run.workers, job.stop_calls)
    if failed:
        job.watcher.note(f"{sum(call.ok for call in again)} of them worked.")
    # One that worked before a kill, or before this run was replaced, must not be lost either.
    return any(call.ok for call in again) or job.archive.refresh().mended(_lineage(run))


def _succeed(job: Job, last: RunDescription, keys: Keys, retried: bool) -> str:
    """Begin the run that takes over from `last`."""
    problem = job.campaign.problem
    source = next(filter(partial(_can_be_inherited, job), _ancestry(job, last)), None)
    if source is None:
        return _begin_afresh(job, last, keys)
    owners = [*_lineage(source), *_lineage(last)]
    if problem.is_plain and not job.campaign.spec.is_asked:
        confirm_best(job, _with_checks(job, owners))
    summary, inherits = summarize_run(job.folder, source.id), _with_checks(job, owners)
    ending: dict[str, Any] = {}
    if not retried and _has_converged_already(job, source, keys):
        ending = {"status": "finished", "ending": "solver", "reason": source.reason}
        ending["shortfall"] = source.shortfall
    name = _begin(
        job,
        keys,
        source,
        inherits=inherits,
        continues=last.id,
        prior=EarlierRuns(
            _trial_points(summary, problem), summary.search_cost, summary.sampling_cost
        ),
        start_at=_start_at(job, source, job.archive.refresh().best(inherits)),
        has_new_start=_has_new_start(job, last),
        distrusted=source.distrusted,
        assignment=source.assignment if source.keys.problem == keys.problem else {},
        **ending,
    )
    job.watcher.note(
        f"Run {name} continues {source.id}: {job.archive.count(inherits)} calls carry over, and "
        f"{_known_in_words(problem, job.folder.run(name).description)}."
    )
    return name


def _ancestry(job: Job, run: RunDescription) -> Iterator[RunDescription]:
    """Yield the run, and then each that it continues. An edit may be undone to any of them."""
    by_id = {other.id: other for other in read_runs(job.folder)}
    yield run
    while run.continues in by_id:
        yield (run := by_id[run.continues])


def _has_the_same_kind_of_calls(job: Job, run: RunDescription) -> bool:
    """A call that gave all of a point's outputs cannot stand for one of several, or vice versa."""
    layouts = layout_of(run.names.problem()), layout_of(job.campaign.problem)
    return (WHOLE in layouts[0].cases) == (WHOLE in layouts[1].cases)


def _can_be_inherited(job: Job, run: RunDescription) -> bool:
    is_apart = job.revisions.standing(run.revision, job.revision) == Standing.APART
    return _has_the_same_kind_of_calls(job, run) and not is_apart


def _with_checks(job: Job, owners: list[str]) -> list[str]:
    return list(dict.fromkeys([*owners, *(check.id for check in job.folder.checks())]))


def _has_converged_already(job: Job, run: RunDescription, keys: Keys) -> bool:
    """Only calls of today's simulator, on today's problem, can have ended a search."""
    is_over = run.status == "finished" and run.ending == "solver" and not run.superseded
    binds = job.revisions.standing(run.revision, job.revision) == Standing.BINDS
    is_same = binds or format_4.differs_only_in_the_reader(
        job.revisions, run.revision, job.revision
    )
    return is_over and is_same and run.keys.numbers == keys.numbers


def _begin_afresh(job: Job, last: RunDescription, keys: Keys) -> str:
    """The search begins at the old best point, with a new budget."""
    if not _has_the_same_kind_of_calls(job, last):
        job.watcher.note(
            "Calls with scenarios or analyses cannot stand for calls without, nor the other way "
            "round. The search begins again from the old best point, with a new budget."
        )
        return _begin(job, keys, continues=last.id, start_at=_old_best(job, last))
    old = job.revisions.all.get(last.revision or "")
    best = old and job.archive_for(old).best(_lineage(last))
    return _begin(
        job,
        keys,
        inherits=_with_checks(job, _lineage(last)) if job.revision.unedited else [],
        continues=last.id,
        start_at=list(best.call.x) if best and best.call.fidelity == 1 else None,
        has_new_start=_has_new_start(job, last),
    )


def _known_in_words(problem: Problem, run: RunDescription) -> str:
    if len(run.answers) > 1:
        return f"the front now has {len(run.answers)} points"
    if (known := next(iter(run.answers), None)) is None:
        return "none is known to be feasible now"
    objective = problem.outputs[problem.objective].name
    where = problem.in_words(row_point(problem, {"x": known.x}))
    return f"the best point now has {objective} = {known.y[objective]:.6g} ({where})"


def _old_best(job: Job, last: RunDescription) -> list[float] | None:
    """Return the best point as it was reported, if today's variables can take it."""
    problem = job.campaign.problem
    with Database(job.folder, VIEWS, only={last.id, last.sample_id}) as database:
        best = summarize(database, [replace(last, outdated=None)], job.folder.kept)[0].best
    if not best or list(best.x) != [variable.name for variable in problem.variables]:
        return None
    with suppress(ValueError):  # a choice is gone
        return list(x) if problem.allows(x := row_point(problem, {"x": best.x})) else None
    return None


def _trial_points(summary: RunSummary, problem: Problem) -> float:
    """Sweeps are counted as today's problem has them: more scenarios make a larger budget."""
    before, now = layout_of(summary.run.names.problem()).size, layout_of(problem).size
    return summary.trial_points if before == now else summary.trial_points * before / now


def _has_new_start(job: Job, last: RunDescription) -> bool:
    """Whether the user has moved the start to a point that has yet to be run."""
    start = job.campaign.start
    if start is None or is_run_at(job, start):
        return False
    before = {entry["name"]: entry.get("start") for entry in last.settings["variables"]}
    now = job.campaign.settings.variables
    if len(now) == len(before) and not before.keys() & {v.name for v in now}:  # all are renamed
        before = dict(zip((v.name for v in now), before.values(), strict=True))
    return last.has_new_start or any(before.get(v.name, v.start) != v.start for v in now)


def is_run_at(job: Job, x: Point) -> bool:
    entries = job.archive.refresh().at(x)
    return any(e.call.fidelity == 1 and e.standing >= Standing.STALE for e in entries)


def _start_at(job: Job, last: RunDescription, best: Entry | None) -> list[float] | None:
    """With noise the best call is only the luckiest, so the last run's answer comes first."""
    kept = earlier_answers(job, last) if job.campaign.problem.noisy else []
    return (
        list(kept[0]) if kept else list(best.call.x) if best and best.call.fidelity == 1 else None
    )


def _begin(job: Job, keys: Keys, last: RunDescription | None = None, **fields: Any) -> str:
    """`last` is the run whose calls it inherits."""
    campaign, folder = job.campaign, job.folder
    name = campaign.run_id
    while folder.run(name).described():
        name = f"{name.rpartition('-')[0]}-{digest(name)[:8]}"
    path, names = folder.run(name).path, Names.of(campaign.problem)
    imported, lead = imports.take_in(job, last)
    # A solver's opening design is for a run that knows nothing, and has no better place to start.
    skips = campaign.has_opening and (last is not None or fields.get("start_at") or imported)
    skips = skips and bool(fields.get("start_at") or lead or campaign.start)
    sample_id = None if skips else _sample_id(job, keys, renewed=last is not None)
    fields = {"status": "paused", "inherits": [], **fields}
    tried = _tried_count(job) if fields["inherits"] else 0  # before more can come
    known = job.archive.refresh().knowledge(fields["inherits"]) if fields["inherits"] else []
    table = ParquetTable(path / "inherited", names)
    table.clear()  # a kill may have left it without its description
    table.append(
        call_row(campaign.problem, call, run_id=name, binding=call.binding) for call in known
    )
    keep_points_files(path, campaign)
    keep_env(path, env_of(campaign.settings.model_dump()))
    description = RunDescription(
        id=name,
        created=datetime.now(UTC).isoformat(),
        format=FORMAT,
        names=names,
        keys=keys,
        revision=job.revision.id,
        interface=interface_of(campaign),
        sample_id=sample_id,
        sample_size=campaign.sample_size if sample_id else 0,
        opening=campaign.has_opening and (last is None or last.opening),
        imports=imported,
        lead=list(lead) if lead else None,
        tried=tried,
        **settings_of(job),
        **fields,
    )
    folder.run(name).write(replace(description, **known_answers(job, description)))
    return name


def _sample_id(job: Job, keys: Keys, renewed: bool) -> str | None:
    """Runs of one problem share a sample set. A successor's is read anew, from the old calls."""
    name, family = job.campaign.sample_id, job.revisions.family
    if name is None:
        return None
    for run in [] if renewed else reversed(job.folder.runs()):
        alike = (run.keys.problem, run.keys.sampling) == (keys.problem, keys.sampling)
        if alike and run.sample_id and family(run.revision) == job.revision.family:
            return run.sample_id
    taken = {run.sample_id for run in job.folder.runs()}
    while name in taken or job.folder.sample_set(name).described():
        name = digest(name)
    return name


def settings_of(job: Job) -> dict[str, Any]:
    """All that `fidctl resume` needs, as fields of the run's description."""
    campaign, settings = job.campaign, job.campaign.settings
    return {
        "policy": settings.control.policy,
        "solver": campaign.solver,
        "epsilon": settings.control.epsilon if "epsilon" in campaign.policy_kind.settings else None,
        "seed": settings.search.seed,
        "barrier": settings.search.barrier,
        "workers": settings.search.workers,
        "home": [os.path.relpath(campaign.spec.home, job.folder.path), str(campaign.spec.home)],
        "settings": portable_settings(campaign),
        "opened": datetime.now(UTC).isoformat(),
    }
