"""How far a run has come, and how fast, from the times of its calls."""

import math
import time
from dataclasses import dataclass

from fidctl.method.budget import Budget
from fidctl.storage.database import Database, literal
from fidctl.storage.flights import in_flight
from fidctl.storage.folder import Folder
from fidctl.storage.summary import RunSummary


@dataclass(frozen=True)
class Pace:
    """Its fields are the keys of `progress` in `fidctl status --json`."""

    share: float  # of the budget; of the samples, while those outside the budget are taken
    sampling: bool
    seconds_left: float | None  # of running, at the pace so far
    improved_at: int | None  # the trial point
    improved_seconds_ago: float | None
    in_flight: list[dict[str, float]]  # each with its fidelity and seconds


def pace_of(folder: Folder, database: Database, summary: RunSummary) -> Pace:
    run, now = summary.run, time.time()
    limits = run.settings["search"]
    budget = Budget(limits.get("max_evaluations"), limits.get("max_cost"))
    share = budget.share(summary.evaluations, summary.counted_cost)
    own = share - budget.share(run.prior.evaluations, summary.cost_before)
    sampling = not (run.opening or summary.calls) and summary.sampled < run.sample_size
    if sampling:
        share = own = summary.sampled / run.sample_size
    busy = _busy_seconds(database, run.sample_id if sampling else run.id)
    left = busy * max(1 - share, 0) / own if busy and own > 0 else None
    (row,) = database.rows(
        "SELECT max(epoch(ended)) AS ended FROM calls JOIN (SELECT max(step) AS step FROM "
        f"evaluations WHERE outcome = 'improved' AND run_id = {literal(run.id)}) USING (step) "
        f"WHERE owner_id = {literal(run.id)}"
    )
    flights = in_flight(folder) if run.status == "running" else []
    return Pace(
        min(share, 1.0),
        sampling,
        left if left is not None and math.isfinite(left) and run.status != "finished" else None,
        summary.best.evaluation if summary.best else None,
        row["ended"] and now - row["ended"],
        [{"fidelity": flight.fidelity, "seconds": now - flight.asked} for flight in flights],
    )


def _busy_seconds(database: Database, owner: str | None) -> float:
    """During which any call ran: pauses do not count, and calls at the same time count once."""
    (row,) = database.rows(
        "SELECT sum(greatest(epoch(ended) - epoch(greatest(started, before)), 0)) AS seconds FROM "
        "(SELECT started, ended, max(ended) OVER (ORDER BY started ROWS BETWEEN UNBOUNDED "
        f"PRECEDING AND 1 PRECEDING) AS before FROM calls WHERE owner_id = {literal(owner)} "
        "AND started IS NOT NULL AND NOT reused)"
    )
    return row["seconds"] or 0.0
