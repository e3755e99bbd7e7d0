"""What the report says, gathered in SQL so that it stays quick for long campaigns."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from fidctl.method.estimates import SampleEstimates
from fidctl.method.scatter import Count
from fidctl.registry import BASE_CASE
from fidctl.report.design import Design, design_of, differences, outlook
from fidctl.report.fit import Overlay, overlays
from fidctl.report.front import FrontSection, front_of
from fidctl.report.intervals import Intervals, intervals
from fidctl.report.scenarios import MarginMap, margin_map
from fidctl.storage.counts import count_of
from fidctl.storage.curves import Curve, cost_to_reach, curves_from
from fidctl.storage.database import Database, literal
from fidctl.storage.folder import Folder
from fidctl.storage.runs import read_runs
from fidctl.storage.statistics import SampleSet
from fidctl.storage.summary import RunSummary, summarize

MOST_FAILURE_KINDS = 20


@dataclass(frozen=True)
class Saving:
    without: float  # the base case's cost
    spent: float
    objective: float | None = None  # that both reached, if a run of the base case is at hand


@dataclass(frozen=True)
class Facts:
    runs: list[RunSummary]  # of the folder's newest problem; the best first
    other_runs: int
    curves: dict[str, Curve]
    saving: Saving | None
    estimates: SampleEstimates | None
    estimates_run: RunSummary | None  # the run whose assignment is marked on them
    audits: list[dict[str, Any]]
    failures: list[dict[str, Any]]
    faults: list[str]
    design: Design | None
    outlook: str  # whether more budget would help
    differences: dict[str, list[Any]]  # by setting: each run's value
    front: FrontSection | None
    intervals: Intervals | None
    overlays: list[Overlay]
    margins: MarginMap | None
    count: Count | None  # of the best design's built parts, by fidctl yield
    worked_on: datetime | None  # when the last call ended


def gather(folder: Folder) -> Facts:
    faults: list[str] = []
    described = read_runs(folder, faults)
    newest = max(
        described, key=lambda run: (not run.continued_as, run.opened or run.created), default=None
    )
    same = [
        run
        for run in described
        if newest
        and not run.continued_as
        and (run.names, run.outdated == "changed") == (newest.names, False)
    ]
    only = {name for run in same for name in (run.id, run.sample_id)}
    with Database(folder, only=only) as database:
        runs = summarize(database, same, folder.kept)
        runs.sort(key=_rank)
        curves = curves_from(database, runs)
        saving = _against_base_case(runs, curves) or (
            estimate_saving(database, runs[0]) if runs else None
        )
        audits = database.rows(
            "SELECT run_id, audit_of, count(*) AS audited, count_if(outcome = 'improved') AS "
            "winners FROM evaluations WHERE audit_of IS NOT NULL GROUP BY ALL ORDER BY ALL"
        )
        calls = " UNION ALL ".join(
            f"SELECT status, error FROM {view} WHERE status <> 'ok'"
            for view in ("samples", "sub_evaluations", "set_aside")
        )
        failures = database.rows(
            f"SELECT status, count(*) AS calls, min(error) AS error FROM ({calls}) "
            "GROUP BY status, "  # and by the first line, without its numbers
            "regexp_replace(split_part(error, chr(10), 1), '[-+.e0-9]{4,}', '', 'g') "
            f"ORDER BY calls DESC, error LIMIT {MOST_FAILURE_KINDS}"
        )
        (last,) = database.rows("SELECT max(ended) AS ended FROM calls")
        design = design_of(folder, database, runs) if runs else None
        front = front_of(database, runs[0]) if runs else None
        faults += database.damage + database.warnings
    sampled = [run for run in runs if run.sampled and not run.run.opening and not database.damage]
    marked = min(sampled, key=lambda run: run.run.assignment_id is None, default=None)
    estimates = None
    if marked:
        problem = marked.run.names.problem()
        with SampleSet(folder, str(marked.run.sample_id), problem) as samples:
            estimates = samples.estimates()
    others = len(described) - len(same)
    hope = (
        front.outlook
        if front and front.growth
        else outlook(runs[0], curves[runs[0].run_id])
        if runs
        else ""
    )
    sure, fitted = (intervals(runs[0]), overlays(folder, runs[0])) if runs else (None, [])
    return Facts(
        runs, others, curves, saving, estimates, marked, audits, failures, faults,
        design, hope, differences(runs), front, sure, fitted, margin_map(runs[0]) if runs else None,
        _count_of(folder, runs[0]) if runs else None, last["ended"],
    )  # fmt: skip


def _count_of(folder: Folder, run: RunSummary) -> Count | None:
    return count_of(folder, run.run, run.best.x) if run.best else None


def _rank(run: RunSummary) -> tuple[bool, float]:
    """Fronts and noisy means have no plain order, so the one with most budget behind it leads."""
    has_an_order = run.run.names.problem().is_plain or run.run.names.min_yield
    return not run.succeeds, run.minimized if has_an_order else -run.counted_cost


def _against_base_case(runs: list[RunSummary], curves: dict[str, Curve]) -> Saving | None:
    bases = [run for run in runs if (run.run.policy, run.run.solver) == BASE_CASE]
    if not bases or bases[0] is runs[0] or not bases[0].best:
        return None
    objective = bases[0].minimized
    without, spent = (
        run.uncounted_cost + cost_to_reach(curves[run.run_id], objective)
        for run in (bases[0], runs[0])
    )
    return Saving(without, spent, objective)


def estimate_saving(database: Database, run: RunSummary) -> Saving | None:
    """Estimate the saving against the same trial points at fidelity 1.

    There, a priori violations are as cheap.
    """
    roles = run.run.names.outputs
    count, cost = run.calls.get(1.0, (0, 0.0))
    stopped = sum(n for name, n in run.stopped_by.items() if roles.get(name) != "a_priori")
    if not count or run.run.names.is_split or run.run.names.min_yield:
        return None
    if run.run.names.stream:
        (whole,) = database.rows(
            "SELECT sum(cost) AS cost FROM evaluations WHERE fidelity = 1 AND run_id = "
            f"{literal(run.run_id)}"
        )
        cost = whole["cost"] or cost
    return Saving(cost * (1 + stopped / count), run.search_cost + run.sampling_cost)
