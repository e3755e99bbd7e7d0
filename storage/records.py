"""A run's record and a sample set's, written through to Parquet."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fidctl.method.calls import Call, Key, Status
from fidctl.method.cases import WHOLE, Case
from fidctl.method.problem import Outputs, Point, Problem
from fidctl.method.record import Checkpoint, Record, SolverStep
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.trials import Evaluation, Outcome
from fidctl.storage.claims import claimed
from fidctl.storage.descriptions import Names
from fidctl.storage.folder import Artifact
from fidctl.storage.rows import Row, call_row, outputs_cell, row_call, row_point
from fidctl.storage.table import ParquetTable, are_whole

BROKEN = "the simulator was broken"


class CallLog:
    """An artifact's table of calls, and the calls that it has set aside."""

    def __init__(self, artifact: Artifact[Any], table: str, problem: Problem) -> None:
        self._artifact, self._problem = artifact, problem
        self.table = ParquetTable(artifact.path / table, Names.of(problem))
        self._aside = ParquetTable(artifact.path / "set_aside", Names.of(problem))

    def claim(self, key: Key) -> AbstractContextManager[None]:
        """Keep other processes from making this call until it has been recorded."""
        return claimed(self._artifact.path.parent.parent, key)

    def set_aside(self, call: Call, reason: str) -> None:
        self._aside.append([self._aside_row(call, reason)])

    def _aside_row(self, call: Call, reason: str) -> Row:
        return call_row(self._problem, call, owner_id=self._artifact.id, reason=reason)

    def withdraw(self, mask: "pc.Expression") -> None:
        """Move rows out of the history. Those that succeeded can still be reused."""
        rows = [row for batch in self.table.batches() for row in batch.filter(mask).to_pylist()]
        self._aside.append(self._aside_row(row_call(self._problem, row), BROKEN) for row in rows)
        self.table.keep(~mask)

    def close(self) -> None:
        self.table.close()
        self._aside.close()


class SampleRecord(CallLog):
    def __init__(self, artifact: Artifact[Any], problem: Problem) -> None:
        super().__init__(artifact, "samples", problem)

    def add(self, point: int, call: Call) -> None:
        self.table.append([call_row(self._problem, call, sample_id=self._artifact.id, point=point)])

    def progress(self) -> tuple[set[int], dict[tuple[int, float, Case], Call]]:
        """The points that have reached fidelity 1 in one call, and the calls of the others."""
        finished: set[int] = set()
        for batch in self.table.batches():
            is_last = pc.and_(pc.equal(batch["fidelity"], 1), are_whole(batch))
            finished.update(batch["point"].filter(is_last).to_pylist())
        # Masks, since a filter by an expression loads pyarrow's whole query engine.
        done = pa.array(finished, pa.int64())
        others = (b.filter(pc.invert(pc.is_in(b["point"], done))) for b in self.table.batches())
        rows = (row for batch in others for row in batch.to_pylist())
        calls = ((row["point"], row_call(self._problem, row)) for row in rows)
        return finished, {(point, call.fidelity, call.case): call for point, call in calls}

    def last_success(self) -> Call | None:
        worked = (pc.field("fidelity") == 1) & (pc.field("status") == "ok")
        rows = [row for b in self.table.batches() for row in b.filter(worked)[-1:].to_pylist()]
        return row_call(self._problem, rows[-1]) if rows else None

    def withdraw_failures(self, points: Collection[int]) -> None:
        suspect = pc.field("point").isin(pa.array(points, pa.int64()))
        self.withdraw(suspect & (pc.field("status") != "ok"))


class RunRecord(Record):
    def __init__(self, artifact: Artifact[Any], problem: Problem) -> None:
        super().__init__(restart=artifact.description.restart or 0)
        self._artifact, self._problem = artifact, problem
        self._log = CallLog(artifact, "sub_evaluations", problem)
        self._evaluations = ParquetTable(artifact.path / "evaluations", Names.of(problem))
        self._steps = ParquetTable(artifact.path / "solver_steps", Names.of(problem))
        self._load()

    def _load(self) -> None:
        self.calls, self.evaluations, self.trial_steps = {}, {}, set()
        made: dict[tuple[Point, float], list[tuple[int, Call]]] = {}  # those of whole points
        for row in self._log.table.rows():
            call = row_call(self._problem, row)
            super().add_call(row["step"], row["rung"], row["evaluation"], call)
            if call.is_whole:
                made.setdefault((call.x, call.fidelity), []).append((row["step"], call))
        orphans = []
        for row in self._evaluations.rows():
            x, step = row_point(self._problem, row), row["step"]
            found = [[c for s, c in made.get((x, f), ()) if s <= step] for f in row["fidelities"]]
            if (
                WHOLE not in layout_of(self._problem).cases
            ):  # the controller puts its calls together again
                found = [[self._whole_of(row)]]
            if not all(found):
                orphans.append(step)  # its calls were in a file that is gone: replay repeats them
                continue
            self.evaluations[step] = Evaluation(
                row["evaluation"],
                x,
                tuple(calls[-1] for calls in found),
                Outcome(row["outcome"]),
                row["stopped_by"],
                row["audit_of"],
                row["cost"],
                self._problem.inside(tuple(row["told"].values())) if row["told"] else None,
            )
        if orphans:
            self._evaluations.keep(~pc.field("step").isin(orphans))
        self._load_checkpoint()

    def _whole_of(self, row: Row) -> Call:
        is_ok = row["outcome"] not in (Outcome.FAILED, Outcome.TIMEOUT, Outcome.CAPPED)
        status = Status.OK if is_ok else Status(row["outcome"])
        rest = {"status": status, "error": None, "since": None, "reused": False}
        return row_call(self._problem, row | rest)

    def _load_checkpoint(self) -> None:
        """The latest that the record leads up to. Replay makes any later ones again."""
        whole = self.restart
        while whole in self.evaluations or (whole in self.calls and whole not in self.trial_steps):
            whole += 1
        self.checkpoint, ahead = None, False
        for batch in self._steps.batches():
            usable = batch.filter(pc.field("step") <= whole)
            ahead |= len(usable) < len(batch)
            for row in usable[-1:].to_pylist():
                self.checkpoint = Checkpoint(row["step"], row["state"])
        if ahead:
            self._steps.keep(pc.field("step") <= whole)

    def add_checkpoint(self, checkpoint: Checkpoint, solver_step: SolverStep) -> None:
        row = vars(checkpoint) | vars(solver_step) | {"x": self._problem.named(solver_step.x)}
        trust = {"fidelities": list(solver_step.trust), "trust": list(solver_step.trust.values())}
        self._steps.append_soon(row | trust | {"run_id": self._artifact.id})
        super().add_checkpoint(checkpoint, solver_step)

    def claim(self, key: Key) -> AbstractContextManager[None]:
        return self._log.claim(key)

    def add_call(self, step: int, rung: int, evaluation: int | None, call: Call) -> None:
        keys = {"run_id": self._artifact.id, "evaluation": evaluation, "step": step, "rung": rung}
        self._log.table.append([call_row(self._problem, call, **keys)])
        super().add_call(step, rung, evaluation, call)

    def add_evaluation(self, step: int, evaluation: Evaluation) -> None:
        problem, told, last = self._problem, evaluation.told, evaluation.last
        row = {
            "run_id": self._artifact.id,
            "evaluation": evaluation.number,
            "step": step,
            "outcome": evaluation.outcome.value,
            "stopped_by": evaluation.stopped_by,
            "audit_of": evaluation.audit_of,
            "fidelity": evaluation.last.fidelity,
            "fidelities": [call.fidelity for call in evaluation.calls],
            "cost": evaluation.cost,
            "x": problem.named(evaluation.x),
            "y": outputs_cell(problem, last.values),
            "told": None if told is None else outputs_cell(problem, _outside(problem, told, last)),
        }
        self._evaluations.append_soon(row)
        if step not in self.calls:  # a kill would leave a gap in the steps
            self._evaluations.flush()
        super().add_evaluation(step, evaluation)

    def add_restart(self, step: int) -> None:
        self._evaluations.flush()
        self._artifact.update(restart=step)
        super().add_restart(step)

    def set_aside(self, call: Call, reason: str) -> None:
        self._log.set_aside(call, reason)

    def withdraw_from(self, step: int) -> None:
        """Cut the history back, so that the run continues as if it had stopped before `step`."""
        self._evaluations.keep(pc.field("step") < step)
        self._log.withdraw(pc.field("step") >= step)
        if self.restart > step:
            self.add_restart(step)
        self._load()

    def close(self) -> None:
        self._evaluations.close()
        self._steps.close()
        self._log.close()


def _outside(problem: Problem, told: Outputs, last: Call) -> Outputs:
    each = zip(problem.outputs, told, last.y, last.values, strict=True)
    return tuple(
        raw if value == read else None if value is None else output.outside(value, raw)
        for output, value, read, raw in each
    )
