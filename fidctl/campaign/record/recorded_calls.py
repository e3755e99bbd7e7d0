"""What a folder knows of a problem, for questions that need no call."""

from dataclasses import dataclass, replace

from fidctl.campaign.files.campaign import Campaign
from fidctl.campaign.files.correlations import correlations_of
from fidctl.campaign.files.problem import variable_of
from fidctl.campaign.files.settings import Settings
from fidctl.campaign.record.identity import keys_of
from fidctl.campaign.record.visits import revision_of
from fidctl.method.calls import Call
from fidctl.method.cases import Case
from fidctl.method.problem import Problem
from fidctl.method.scenarios.layout import view_of
from fidctl.storage.archive import Archive
from fidctl.storage.database import Database, literal
from fidctl.storage.descriptions import RunDescription
from fidctl.storage.folder import Folder
from fidctl.storage.old_calls import renamed
from fidctl.storage.revisions import Revisions
from fidctl.storage.rows import row_call, row_curves
from fidctl.storage.runs import read_runs
from fidctl.storage.summary import RunSummary, summarize_run

VIEWS = ("inherited", "samples", "sub_evaluations")  # that `calls_of` reads
MOST_CALLS = 4000  # the latest of each table, so that a long campaign stays quick
_MOST_CURVES = 500  # calls whose curves are read, likewise: a curve may be long


def stated_problem(run: RunDescription) -> Problem:
    """With its bounds, scatters and correlations."""
    settings = Settings.model_validate(run.settings)
    variables = tuple(map(variable_of, settings.variables))
    correlations = correlations_of(settings.correlations, variables, mistakes=[])
    return replace(run.names.problem(), variables=variables, correlations=correlations)


def without_python_formulas(problem: Problem) -> Problem:
    """A constraint that was a Python function is not stored, so it is modelled like the others."""
    outputs = (
        replace(o, expression=None) if o.expression == repr(o.name) else o for o in problem.outputs
    )
    return replace(problem, outputs=tuple(outputs))


def calls_of(
    folder: Folder, database: Database, runs: list[RunDescription], problem: Problem
) -> list[Call]:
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
    return _with_curves(folder, runs, problem, found) if problem.is_fit else found


def _with_curves(
    folder: Folder, runs: list[RunDescription], problem: Problem, calls: list[Call]
) -> list[Call]:
    """A run's own tables leave the curves out, and the models of a fit need them."""
    owners = {owner for run in runs for owner in (run.id, run.sample_id, *run.inherits)}
    with Database(folder, ("calls",), only=owners) as database:
        rows = database.rows(
            "SELECT x, fidelity, scenario, analysis, curves FROM calls WHERE status = 'ok' "
            f"AND curves IS NOT NULL ORDER BY ended DESC LIMIT {_MOST_CURVES}"
        )
    cells = {}
    for row in reversed(rows):
        values = tuple(value for value in row["x"].values() if value is not None)
        cells[values, row["fidelity"], Case(row["scenario"], row["analysis"])] = row["curves"]

    def completed(call: Call) -> Call:
        cell = cells.get((tuple(problem.named(call.x).values()), call.fidelity, call.case))
        return replace(call, curves=renamed(view_of(problem, call.case), row_curves(cell)))

    return list(map(completed, calls))


def all_calls(archive: Archive, folder: Folder) -> list[Call]:
    """Return the folder's calls. Of very many, it gives those near the best point."""
    return archive.knowledge([holder.id for _, holder in folder.holders()])


@dataclass(frozen=True)
class Latest:
    """The run that a question is about."""

    summary: RunSummary
    is_current: bool  # its problem and its simulator are those of the file today


def latest_run(campaign: Campaign, folder: Folder) -> Latest | None:
    """Return a run that has a best point, and if possible today's problem and method."""
    keys, version = keys_of(campaign), campaign.settings.blackbox.version
    runs = [run for run in read_runs(folder) if run.version == version]
    runs.sort(
        key=lambda r: (r.keys.problem == keys.problem, r.keys.method == keys.method, r.opened)
    )
    canonical, present = Revisions(folder).canonical, revision_of(campaign, folder)
    for run in reversed(runs):
        if not run.continued_as and (summary := summarize_run(folder, run.id)).best:
            is_same_simulator = canonical(run.revision) == (present.same_as or present.id)
            return Latest(summary, is_same_simulator and run.keys.problem == keys.problem)
    return None
