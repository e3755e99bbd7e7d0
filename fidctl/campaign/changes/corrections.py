"""Take a mistyped result out of the record. Its row stays, set aside, for SQL to show."""

from dataclasses import replace
from pathlib import Path

import pyarrow.compute as pc

from fidctl.campaign.job import Job
from fidctl.method.scenarios.layout import layout_of
from fidctl.storage.blocks import CORRECTED
from fidctl.storage.descriptions import CallsDescription
from fidctl.storage.rows import Row
from fidctl.storage.table import ParquetTable


def withdraw(job: Job, times: list[float]) -> None:
    """Each told result is known by when it was told. Every run then needs a successor.

    The runs are marked first, so that after a kill none reports what may be gone.
    """
    for run in job.folder.runs():
        job.folder.run(run.id).update(superseded="A result that it rests on has been corrected.")
    for path, holder in job.folder.holders():
        _from_history(job, path, holder, times)
        if _from_aside(path, holder, times) and path.parent.name == "checks":
            job.folder.check(holder.id).update(differences=None)


def _told_at(table: ParquetTable, times: list[float]) -> list[Row]:
    return [row for row in table.rows() if row["host"] == "told" and row["ended"] in times]


def _from_history(job: Job, path: Path, holder: CallsDescription, times: list[float]) -> None:
    calls = ParquetTable(path / "sub_evaluations", holder.names)
    if not (rows := _told_at(calls, times)):
        return
    aside = ParquetTable(path / "set_aside", holder.names)
    aside.append(row | {"owner_id": holder.id, "reason": CORRECTED} for row in rows)
    is_kept = ~pc.field("step").isin([row["step"] for row in rows])
    ParquetTable(path / "evaluations", holder.names).keep(is_kept)
    calls.keep(is_kept)
    if holder.id in (run := job.run.description).inherits:  # its budget has counted them
        trials = layout_of(run.names.problem()).trial_points(
            evaluations=sum(row["evaluation"] is not None for row in rows),
            full_calls=sum(row["fidelity"] == 1 for row in rows),
        )
        cost = sum(row["cost"] for row in rows)
        prior = replace(
            run.prior,
            evaluations=run.prior.evaluations - trials,
            search_cost=run.prior.search_cost - cost,
        )
        job.run.update(prior=prior)


def _from_aside(path: Path, holder: CallsDescription, times: list[float]) -> bool:
    aside = ParquetTable(path / "set_aside", holder.names)
    rows = [row for row in _told_at(aside, times) if row["reason"] != CORRECTED]
    if rows:
        aside.append(row | {"reason": CORRECTED} for row in rows)
        aside.keep(~pc.field("ended").isin(times) | (pc.field("reason") == CORRECTED))
    return bool(rows)
