"""What a run has found and what it has cost, read from the record alone."""

from dataclasses import dataclass
from typing import Any

from fidctl.storage.database import Database, read_runs
from fidctl.storage.descriptions import Names, RunDescription
from fidctl.storage.folder import Folder


@dataclass(frozen=True)
class Best:
    objective: float
    x: dict[str, float]
    y: dict[str, float | None]
    evaluation: int


@dataclass(frozen=True)
class RunSummary:
    run: RunDescription
    best: Best | None
    outcomes: dict[str, int]
    stopped_by: dict[str, int]
    calls: dict[float, tuple[int, float]]  # by fidelity: how many, and their cost
    reused: int
    sampled: int
    sampling_cost: float

    @property
    def run_id(self) -> str:
        return self.run.id

    @property
    def status(self) -> str:
        return self.run.status

    @property
    def evaluations(self) -> int:
        return sum(self.outcomes.values())

    @property
    def search_cost(self) -> float:
        return float(sum(cost for _, cost in self.calls.values()))

    @property
    def counts(self) -> list[int]:
        """Of sample points, trial points and calls."""
        return [self.sampled, self.evaluations, sum(n for n, _ in self.calls.values())]

    def as_json(self) -> dict[str, Any]:
        return {
            "run_id": self.run_id,
            "status": self.status,
            "evaluations": self.evaluations,
            "best": self.best and {"objective": self.best.objective, "x": self.best.x},
            "cost": {"sampling": self.sampling_cost, "search": self.search_cost},
            "assignment": self.run.assignment,
        }


def summarize(database: Database, runs: list[RunDescription]) -> list[RunSummary]:
    outcomes = database.rows(
        "SELECT run_id, outcome, stopped_by, count(*) AS n FROM evaluations "
        "GROUP BY ALL ORDER BY n DESC, outcome, stopped_by"
    )
    calls = database.rows(
        "SELECT run_id, fidelity, count(*) AS n, fsum(cost) AS cost, count_if(reused) AS reused "
        "FROM sub_evaluations GROUP BY ALL ORDER BY fidelity"
    )
    samples = database.rows(
        "SELECT sample_id, count(DISTINCT point) AS n, fsum(cost) AS cost FROM samples GROUP BY ALL"
    )
    bests = database.rows(
        "SELECT DISTINCT ON (run_id) run_id, evaluation, x, y FROM evaluations "
        "WHERE outcome = 'improved' ORDER BY run_id, evaluation DESC"
    )

    def one(run: RunDescription) -> RunSummary:
        def own(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
            return [row for row in rows if row["run_id"] == run.id]

        counts: dict[str, int] = {}
        for row in own(outcomes):
            counts[row["outcome"]] = counts.get(row["outcome"], 0) + row["n"]
        sampled = next((row for row in samples if row["sample_id"] == run.sample_id), {})
        return RunSummary(
            run=run,
            best=next((_best(row, run.names) for row in own(bests)), None),
            outcomes=counts,
            stopped_by={r["stopped_by"]: r["n"] for r in own(outcomes) if r["stopped_by"]},
            calls={row["fidelity"]: (row["n"], row["cost"]) for row in own(calls)},
            reused=sum(row["reused"] for row in own(calls)),
            sampled=sampled.get("n", 0),
            sampling_cost=sampled.get("cost", 0.0),
        )

    return [one(run) for run in runs]


def _best(row: dict[str, Any], names: Names) -> Best:
    # A view that spans several problems has the fields of them all, in any letter case.
    x, y = ({key.lower(): value for key, value in row[column].items()} for column in "xy")
    point = {n: (int if n in names.integers else float)(x[n.lower()]) for n in names.variables}
    outputs = {n: y[n.lower()] for n in names.outputs}
    return Best(outputs[names.objective], point, outputs, row["evaluation"])


def summarize_run(folder: Folder, run_id: str) -> RunSummary:
    (run,) = [run for run in read_runs(folder) if run.id == run_id]
    views = ("samples", "evaluations", "sub_evaluations")
    with Database(folder, views, only={run_id, run.sample_id}) as database:
        database.require_whole()
        return summarize(database, [run])[0]
