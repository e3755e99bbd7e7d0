"""What step 2 needs from a sample set, computed by DuckDB."""

import math
from collections.abc import Iterable
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fidctl.method.calls import Call
from fidctl.method.cases import Case
from fidctl.method.estimates import SampleEstimates
from fidctl.method.problem import Point, Problem
from fidctl.storage.database import Database, literal, name
from fidctl.storage.descriptions import Names
from fidctl.storage.folder import Folder
from fidctl.storage.rows import row_call
from fidctl.storage.sample_sweeps import write_sweeps
from fidctl.storage.table import ParquetTable

_FIRST_IMPORTED = 2**40  # the number of the first imported point, beyond any sample's


def _checksum(rows: pa.Table) -> int:
    """The sum of a hash of each row, so that memory stays flat. It mixes as SplitMix64 does."""
    mixed = np.zeros(len(rows), np.uint64)
    worked = pc.equal(rows["status"], "ok")
    for column in (rows["point"], rows["fidelity"], rows["cost"], worked, *rows["y"].flatten()):
        values = column.cast(pa.float64()).to_numpy()
        mixed += np.where(np.isnan(values), np.inf, values).view(np.uint64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return int(mixed.sum(dtype=np.uint64))


class SampleSet(Database):
    """With `imports`, the imported points that have every fidelity count as samples too."""

    def __init__(
        self, folder: Folder, sample_id: str, problem: Problem, imports: str | None = None
    ) -> None:
        prepare = partial(self._views, problem, folder.sample_set(sample_id).path, imports)
        super().__init__(folder, (), only={sample_id, imports}, prepare=prepare)
        self.problem, self._paths = (
            problem,
            [folder.sample_set(n) for n in (sample_id, imports) if n],
        )
        if self.damage:
            self.close()
            self.require_whole()

    def _views(self, problem: Problem, path: Path, imports: str | None) -> str:
        """`parts` has the set's own calls, and `samples` each point's worst cases among those."""
        own = f"sample_id IS DISTINCT FROM {literal(imports)}"
        has_all = (
            "count(DISTINCT fidelity) OVER (PARTITION BY sample_id, point) = "
            f"{len(problem.fidelities)}"
        )
        samples = (
            f"SELECT * REPLACE (point + (NOT {own})::INT * {_FIRST_IMPORTED} AS point), "
            f"{own} AS own FROM ({self._table('samples')}) "
            "WHERE scenario IS NULL AND analysis IS NULL"
        )
        if imports:
            samples += f" QUALIFY {own} OR {has_all}"
        if files := ", ".join(map(literal, write_sweeps(problem, path, self._links))):
            sweeps = f"SELECT *, true AS own FROM read_parquet([{files}])"
            samples = f"({samples}) UNION ALL BY NAME ({sweeps})"
        return (
            f"CREATE VIEW parts AS FROM ({self._table('samples')}) WHERE {own}; "
            f"CREATE VIEW samples AS {samples}"
        )

    def rejection_rates(self) -> dict[Case, float]:
        """For each case, the share of its full calls that failed or broke a limit."""
        breaks = ["status <> 'ok'"]
        for j in self.problem.constraints:
            names = ", ".join(map(literal, self.problem.outputs[j].scenarios))
            counts = f"scenario IN ({names})" if names else "true"
            breaks.append(f"coalesce({self.output(j, 'parts')} > 0 AND {counts}, false)")
        rows = self.rows(
            f"SELECT scenario, analysis, avg(({' OR '.join(breaks)})::INT) AS rate FROM parts "
            "WHERE fidelity = 1 GROUP BY ALL ORDER BY ALL"
        )
        return {Case(row["scenario"], row["analysis"]): row["rate"] for row in rows}

    def output(self, j: int, table: str = "samples") -> str:
        """Return SQL for an output as the method has it: minimized, or holding at 0 and below."""
        output = self.problem.outputs[j]
        value = f"{table}.y.{name(output.name)}"
        if not output.is_limited:
            return f"(-{value})" if output.maximize else value
        sides = [
            (output.upper, f"{value} - {literal(output.upper)}::DOUBLE"),
            (output.lower, f"{literal(output.lower)}::DOUBLE - {value}"),
        ]
        return f"greatest({', '.join(side for limit, side in sides if math.isfinite(limit))})"

    def all_of(self, outputs: Iterable[int], test: str, table: str = "samples") -> str:
        return " AND ".join(["true", *(f"{self.output(j, table)} {test}" for j in outputs)])

    @property
    def truth(self) -> str:
        """A query for the usable samples' rows at fidelity 1."""
        passes = self.all_of(self.problem.a_priori, "<= 0")
        computed = self.all_of(self.problem.simulated, "IS NOT NULL")
        return f"FROM samples WHERE fidelity = 1 AND status = 'ok' AND {passes} AND {computed}"

    def digest(self) -> str:
        """Return a digest of the content, whatever the order of the rows and of their files."""
        totals = [
            sum(
                map(
                    _checksum,
                    ParquetTable(artifact.path / "samples", Names.of(self.problem)).batches(),
                )
            )
            for artifact in self._paths
        ]
        return " ".join(f"{total % 2**64:016x}" for total in totals)

    def estimates(self) -> SampleEstimates:
        """Equations (3) to (5) of the paper. A missing output is neither right nor violated."""
        problem = self.problem
        joined = f"FROM samples JOIN ({self.truth}) truth USING (point)"
        cheap, true = self.output(problem.objective), self.output(problem.objective, "truth")
        per_fidelity = self.rows(
            "SELECT samples.fidelity, count(*) AS usable, coalesce(avg(samples.cost) FILTER "
            "(samples.own), max(samples.fidelity)) AS cost, "
            f"bool_or(abs({cheap} - {true}) > 1e-9 * abs({true})) AS varies"
            + "".join(f", count_if({self.output(j)} > 0) AS v{j}" for j in problem.simulated)
            + f" {joined} GROUP BY ALL"
        )
        # For each point and constraint, the highest fidelity whose verdict is not the true one.
        wrong = "".join(
            f", max(CASE WHEN ({self.output(j)} > 0) = ({self.output(j, 'truth')} > 0) "
            f"THEN -1 ELSE samples.fidelity END) AS w{j}"
            for j in problem.simulated
        )
        patterns = self.rows(
            f"SELECT * EXCLUDE (point), count(*) AS points "
            f"FROM (SELECT point {wrong} {joined} GROUP BY point) GROUP BY ALL"
            if wrong
            else "SELECT 1 WHERE false"
        )
        shape = len(problem.fidelities), len(problem.simulated)
        last_wrong = np.array([[row[f"w{j}"] for j in problem.simulated] for row in patterns])
        points = np.array([row["points"] for row in patterns], dtype=np.int64)
        last_wrong = last_wrong.reshape(len(points), shape[1])
        found = {row["fidelity"]: row for row in per_fidelity}
        rows = [found.get(fidelity, {}) for fidelity in problem.fidelities]
        violated = [[row.get(f"v{j}") or 0 for j in problem.simulated] for row in rows]
        return SampleEstimates(
            sampled=self.rows("SELECT count(DISTINCT point) AS n FROM samples")[0]["n"],
            usable=rows[-1].get("usable", 0),
            representative=np.array([points @ (last_wrong < f) for f in problem.fidelities]),
            violated=np.array(violated, dtype=np.int64).reshape(shape),
            mean_cost=np.array([row.get("cost", 0.0) for row in rows]),
            objective_varies=any(row["varies"] for row in per_fidelity),
        )

    def best_point(self) -> Point | None:
        """The best feasible sample, else the least violating; None if every one failed."""
        problem = self.problem
        wanted = [problem.objective, *problem.constraints]
        missing = " + ".join(f"({self.output(j)} IS NULL)::INT" for j in wanted)
        violation = " + ".join(["0", *(f"greatest({self.output(j)}, 0) ** 2" for j in wanted[1:])])
        feasible = self.all_of(problem.constraints, "<= 0")
        rows = self.rows(
            "FROM samples WHERE status = 'ok' AND own "
            f"AND (fidelity = 1 OR NOT ({self.all_of(problem.a_priori, '<= 0')})) "
            f"ORDER BY fidelity < 1, {missing}, NOT ({feasible}), {violation} + 0.0, "
            f"{self.output(problem.objective)}, point LIMIT 1"
        )
        return row_call(self.problem, rows[0]).x if rows else None

    def some_points(self, count: int) -> list[list[Call]]:
        """All the calls of the first `count` usable samples."""
        rows = self.rows(
            f"FROM samples WHERE point IN (SELECT point {self.truth} ORDER BY point LIMIT {count}) "
            "ORDER BY point, fidelity"
        )
        by_point = groupby(rows, key=lambda row: row["point"])
        return [[row_call(self.problem, row) for row in calls] for _, calls in by_point]
