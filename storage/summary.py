"""What a run has found and what it has cost, read from the record alone."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fidctl.method.endings import NOTHING_FEASIBLE
from fidctl.method.scatter import Yield
from fidctl.method.scenarios.layout import layout_of
from fidctl.storage import yields
from fidctl.storage.database import Database
from fidctl.storage.descriptions import Best, RunDescription
from fidctl.storage.folder import Folder
from fidctl.storage.points import minimized, most_balanced, point_json, reported, verdict
from fidctl.storage.runs import read_runs
from fidctl.storage.scenario_use import ScenarioUse, scenario_use

VIEWS = ("samples", "evaluations", "sub_evaluations", "calls")  # those that a summary reads
UNCHECKED = (
    "An earlier release read these outputs, and it could take a run that had failed for a "
    "result. Do not rely on them until fidctl run or fidctl resume has checked the best point."
)


@dataclass(frozen=True)
class RunSummary:
    """Totals include the runs that it continues."""

    run: RunDescription
    best: Best | None  # None too if another run has taken over, or the simulator's answers changed
    outcomes: dict[str, int]
    stopped_by: dict[str, int]
    calls: dict[float, tuple[int, float]]  # by fidelity: how many, and their cost
    reused: int
    sampled: int
    own_sampling_cost: float
    front: list[Best]  # with one objective, the best point alone
    full_calls: int = 0  # of its own, but for those that were ended early
    use: ScenarioUse | None = None  # of a problem with scenarios or analyses

    @property
    def is_sure(self) -> bool:
        """Whether the best point may be called feasible."""
        if self.best is None or not self.run.names.noisy:
            return self.best is not None and not self.run.unproven
        wanted = self.run.settings["search"]["confidence"]
        return self.best.confirmed and (self.best.confidence or 0) >= wanted

    @cached_property
    def built(self) -> Yield | None:
        """The best point's yield, once that has been estimated."""
        found = Yield.from_json(self.run.built) if self.run.built else None
        return found if found and self.best and found.x == self.best.x else None

    @property
    def succeeds(self) -> bool:
        """Whether the best point is shown to be all that was asked."""
        wanted = self.run.names.min_yield
        has_its_yield = not wanted or bool(self.built and self.built.reaches(wanted))
        return self.is_sure and has_its_yield and not self.lack_of_fit

    @property
    def lack_of_fit(self) -> str | None:
        """A sentence, if the best parameters do not fit the data."""
        return (self.run.fit or {}).get("lack_of_fit") if self.best else None

    @property
    def yield_sentences(self) -> list[str]:
        return yields.sentences(self.built, self.run.names.min_yield) if self.best else []

    @property
    def run_id(self) -> str:
        return self.run.id

    @property
    def status(self) -> str:
        return self.run.status

    @property
    def closing_status(self) -> str:
        """This is the status once the job that holds the run has closed, which pauses it."""
        return "paused" if self.status == "running" else self.status

    @property
    def objective(self) -> float | None:
        """The best, in the user's terms."""
        return self.best.y[self.run.names.objective] if self.best else None

    @property
    def minimized(self) -> float:
        return minimized(self.best, self.run.names)

    @property
    def own_trial_points(self) -> float:
        """These are counted as `max_evaluations` counts them."""
        layout = layout_of(self.run.names.problem())
        return layout.trial_points(sum(self.outcomes.values()), self.full_calls)

    @property
    def trial_points(self) -> float:
        return self.run.prior.evaluations + self.own_trial_points

    @property
    def evaluations(self) -> int:
        return math.ceil(round(self.trial_points, 6))

    @property
    def search_cost(self) -> float:
        return self.run.prior.search_cost + sum(cost for _, cost in self.calls.values())

    @property
    def sampling_cost(self) -> float:
        return self.own_sampling_cost or self.run.prior.sampling_cost

    @property
    def cost_before(self) -> float:
        """What the budget counts before this run's search."""
        return self.run.prior.search_cost + (self.sampling_cost if self.run.opening else 0.0)

    @property
    def counted_cost(self) -> float:
        return self.search_cost + (self.sampling_cost if self.run.opening else 0.0)

    @property
    def uncounted_cost(self) -> float:
        return 0.0 if self.run.opening else self.sampling_cost

    @property
    def explanation(self) -> str:
        """Why it ended."""
        reason = self.run.reason or (
            "The solver ended." if self.run.ending == "solver" else "The budget is spent."
        )
        if self.best:  # it may be a sample, of which the search knew nothing
            said = [self.lack_of_fit, self.run.noise, reason, *self.caveats]
        elif self.run.continued_as or self.run.superseded:
            said = [reason, self.run.shortfall]
        else:
            said = [reason, self.run.shortfall or NOTHING_FEASIBLE, *self.run.withdrawn]
        return " ".join(dict.fromkeys(filter(None, said)))

    @property
    def whole_explanation(self) -> str:
        """This adds what is known of the yield."""
        return " ".join([self.explanation, *self.yield_sentences])

    @cached_property
    def shown_outputs(self) -> set[str]:
        """All of them; but of a long vector, the three members that are nearest their limits."""
        y, vectors = self.best.y if self.best else {}, dict[str, list[str]]()
        outputs = map(self.run.names.output, self.run.names.outputs)
        for output in sorted(outputs, key=lambda o: -o.inside(y.get(o.name) or 0.0)):
            vectors.setdefault(output.vector or output.name, []).append(output.name)
        return {
            name for members in vectors.values() for name in members[: 3 if len(members) > 8 else 8]
        }

    @property
    def caveats(self) -> list[str]:
        """What the user must know before relying on the best point."""
        if not self.best:
            return []
        said = [
            *filter(None, [self.lack_of_fit]),
            *self.run.withdrawn,
            *verdict(self.best, self.is_sure, self.run),
            *(self.run.fit or {}).get("warnings", []),
        ]
        return [*said, UNCHECKED] if self.run.unchecked else said

    @property
    def counts(self) -> list[int]:
        """These are the numbers of its own sample points, trial points and calls."""
        return [self.sampled, sum(self.outcomes.values()), sum(n for n, _ in self.calls.values())]

    def as_json(self) -> dict[str, Any]:
        best = self.best and point_json(self.best, self.run.names)
        if best and self.run.has_scatter:
            best |= yields.yield_json(self.built, self.run.names.min_yield)
        return {
            "run_id": self.run_id,
            "status": self.status,
            "evaluations": self.evaluations,
            "best": best and best | {"feasible": self.is_sure},
            "cost": {"sampling": self.sampling_cost, "search": self.search_cost},
            "assignment": self.run.assignment,
            "reason": self.whole_explanation if self.status == "finished" else None,
            "front": [point_json(point, self.run.names) for point in self.front],
            "fit": self.run.fit,
        }


def summarize(database: Database, runs: list[RunDescription], kept: Path) -> list[RunSummary]:
    outcomes = database.rows(
        "SELECT run_id, outcome, stopped_by, count(*) AS n FROM evaluations "
        "GROUP BY ALL ORDER BY n DESC, outcome, stopped_by"
    )
    calls = database.rows(
        "SELECT run_id, fidelity, count(*) AS n, fsum(cost) AS cost, "
        "count_if(reused AND cost > 0) AS reused, count_if(status <> 'capped') AS ended "
        "FROM sub_evaluations GROUP BY ALL ORDER BY fidelity"
    )
    samples = database.rows(
        "SELECT sample_id, count(DISTINCT point) AS n, fsum(cost) AS cost FROM samples GROUP BY ALL"
    )
    improvements = database.last_improvements()

    def one(run: RunDescription) -> RunSummary:
        def own(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
            return [row for row in rows if row["run_id"] == run.id]

        counts: dict[str, int] = {}
        for row in own(outcomes):
            counts[row["outcome"]] = counts.get(row["outcome"], 0) + row["n"]
        sampled = next((row for row in samples if row["sample_id"] == run.sample_id), {})
        front = [_located(point, kept) for point in reported(run, improvements.get(run.id))]
        return RunSummary(
            run=run,
            best=most_balanced(front, run.names) if front else None,
            front=front,
            outcomes=counts,
            stopped_by={r["stopped_by"]: r["n"] for r in own(outcomes) if r["stopped_by"]},
            calls={row["fidelity"]: (row["n"], row["cost"]) for row in own(calls)},
            reused=sum(row["reused"] for row in own(calls)),
            full_calls=sum(row["ended"] for row in own(calls) if row["fidelity"] == 1),
            use=scenario_use(database, run) if run.names.is_split else None,
            sampled=sampled.get("n", 0),
            own_sampling_cost=sampled.get("cost", 0.0),
        )

    return [one(run) for run in runs]


def _located(best: Best, kept: Path) -> Best:
    there = best.folder and (kept / best.folder).is_dir()
    return replace(best, folder=f"{kept}/{best.folder}" if there else None)


def summarize_run(folder: Folder, run_id: str) -> RunSummary:
    (run,) = [run for run in read_runs(folder) if run.id == run_id]
    with Database(folder, VIEWS, only={run_id, run.sample_id}) as database:
        database.require_whole()
        return summarize(database, [run], folder.kept)[0]


def summarize_folder(folder: Folder) -> list[RunSummary]:
    with Database(folder, VIEWS) as database:
        return summarize(database, read_runs(folder), folder.kept)
