"""What a folder knows of a problem, for questions that need no call."""

from dataclasses import dataclass, replace

from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.files.problem import variable_of
from fidctl.campaign.files.settings import Settings
from fidctl.campaign.record.identity import interface_of, keys_of
from fidctl.campaign.record.verification import revision_of
from fidctl.method.calls import Call
from fidctl.method.problem import Problem
from fidctl.storage.archive import Archive
from fidctl.storage.database import Database, literal
from fidctl.storage.descriptions import RunDescription
from fidctl.storage.folder import Folder
from fidctl.storage.revisions import Revisions
from fidctl.storage.rows import row_call
from fidctl.storage.runs import read_runs
from fidctl.storage.summary import RunSummary, summarize_run
from fidctl.storage.sweep_archive import archive_type

VIEWS = ("inherited", "samples", "sub_evaluations")  # that `calls_of` reads
MOST_CALLS = 4000  # the latest of each table, so that a long campaign stays quick


def stated_problem(run: RunDescription) -> Problem:
    """With its bounds and scatters."""
    written = Settings.model_validate(run.settings).variables
    return replace(run.names.problem(), variables=tuple(map(variable_of, written)))


def without_python_formulas(problem: Problem) -> Problem:
    """A constraint that was a Python function is not stored, so it is modelled like the others."""
    outputs = (
        replace(o, expression=None) if o.expression == repr(o.name) else o for o in problem.outputs
    )
    return replace(problem, outputs=tuple(outputs))


def calls_of(database: Database, runs: list[RunDescription], problem: Problem) -> list[Call]:
    """Those that runs of one problem rest on, the failed ones too."""
    ids = ", ".join(literal(run.id) for run in runs)
    samples = ", ".join(literal(run.sample_id) for run in runs)
    found: list[Call] = []
    for view, owned, order in (
        ("inherited", f"run_id IN ({ids}) AND binding", "fidelity DESC"),
        ("samples", f"sample_id IN ({samples})", "point"),
        ("sub_evaluations", f"run_id IN ({ids})", "evaluation = 0 DESC NULLS LAST, step DESC"),
    ):
        query = f"FROM {view} WHERE {owned} AND status <> 'capped' ORDER BY {order}"
        found += (row_call(problem, row) for row in database.rows(f"{query} LIMIT {MOST_CALLS}"))
    return found


def archive_of(campaign: Campaign, folder: Folder) -> Archive:
    """All the folder's calls, as they stand under the campaign and its simulator today."""
    known = interface_of(campaign), Revisions(folder), revision_of(campaign, folder)
    kind = archive_type(campaign.problem)
    return kind(folder, campaign.problem, *known, lambda _: None).refresh()


def all_calls(archive: Archive, folder: Folder) -> list[Call]:
    """Of very many, those near the best point."""
    return archive.knowledge([holder.id for _, holder in folder.holders()])


@dataclass(frozen=True)
class Latest:
    """The run that a question is about."""

    summary: RunSummary
    is_current: bool  # its problem and its simulator are those of the file today


def latest_run(campaign: Campaign, folder: Folder) -> Latest | None:
    """Among those with a best point: one of today's problem and method, if there is any."""
    keys, version = keys_of(campaign), campaign.settings.blackbox.version
    runs = [run for run in read_runs(folder) if run.settings["blackbox"].get("version") == version]
    runs.sort(
        key=lambda r: (r.keys.problem == keys.problem, r.keys.method == keys.method, r.opened)
    )
    canonical, present = Revisions(folder).canonical, revision_of(campaign, folder)
    for run in reversed(runs):
        if not run.continued_as and (summary := summarize_run(folder, run.id)).best:
            is_same_simulator = canonical(run.revision) == (present.same_as or present.id)
            return Latest(summary, is_same_simulator and run.keys.problem == keys.problem)
    return None
