"""Recorded calls as arrays, with what each is good for under today's problem and simulator."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fidctl.method import expressions
from fidctl.method.arrays import Array, Indices
from fidctl.method.calls import Call, Status
from fidctl.method.cases import WHOLE, Case
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import view_of
from fidctl.method.scenarios.sweep import as_outputs
from fidctl.norms.inspection import as_refused
from fidctl.norms.observations import Observation
from fidctl.storage import verdicts
from fidctl.storage.descriptions import CallsDescription
from fidctl.storage.old_calls import Reread, renamed, reread
from fidctl.storage.old_cases import Group
from fidctl.storage.revisions import Revision, Revisions, Standing
from fidctl.storage.rows import row_curves, row_trace

RETRY = "failed before"
TRIED = "fidctl try"
COUNTED = "fidctl yield"
_FAILURE_STANDS = (RETRY, TRIED, COUNTED)  # under no other reason for setting a call aside
CORRECTED = "corrected"  # the one reason under which a call is good for nothing
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Entry:
    call: Call
    standing: Standing
    owner: str  # the run, sample set or check that made it
    failure_stands: bool


def point_keys(x: Array) -> NDArray[np.uint64]:
    odd = np.random.default_rng(0).integers(2**62, size=x.shape[1], dtype=np.uint64) * 2 + 1
    bits = np.ascontiguousarray(x).view(np.uint64)
    return ((bits ^ (bits >> np.uint64(31))) * odd).sum(axis=1, dtype=np.uint64)


@dataclass
class Block:
    """Rows of one file that are read alike. Its arrays have one value for each row."""

    problem: Problem
    owner: CallsDescription
    rows: pa.Table  # without x and y
    read: Reread
    standing: NDArray[np.int8]
    gave_numbers: Mask
    failure_stands: Mask
    cases: list[Case]  # today's
    revisions: list[str | None]  # of each row; None where the call binds
    may_be_refused: bool
    faults: dict[int, str] = field(default_factory=dict)  # of the rows that the norm refuses
    withdrawn: dict[int, str] = field(default_factory=dict)  # of those whose repeat has failed

    @cached_property
    def ok(self) -> Mask:
        return self.gave_numbers.copy()

    @property
    def has_whole_calls(self) -> bool:
        """Whether each row stands for its point, and not for one scenario or analysis of it."""
        return self.cases[0] == WHOLE

    @property
    def informing(self) -> Indices:
        """The rows that a search may learn from."""
        informs = self.ok | self.failure_stands
        informs[list(self.withdrawn)] = True
        return np.flatnonzero(informs & (self.standing > Standing.APART))

    def refuse(self, faults: dict[int, str]) -> None:
        self.faults = faults
        self.ok[:] = self.gave_numbers
        self.ok[[*faults, *self.withdrawn]] = False

    @cached_property
    def observations(self) -> dict[int, Observation]:
        rows = np.flatnonzero(self.gave_numbers & (self.standing > Standing.APART)).tolist()
        are_plain = not self.may_be_refused
        return verdicts.observations(self.rows, self.read, self.cases, rows, are_plain)

    @cached_property
    def _index(self) -> tuple[NDArray[np.uint64], NDArray[np.int64]]:
        keys = point_keys(self.read.x)
        return keys[order := np.argsort(keys, kind="stable")], order

    def find(self, key: np.uint64, x: Point) -> list[int]:
        keys, order = self._index
        rows = order[np.searchsorted(keys, key) : np.searchsorted(keys, key, "right")].tolist()
        return [k for k in rows if tuple(self.read.x[k].tolist()) == x]

    @cached_property
    def by_received(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for k, digest in enumerate(self.rows["received"].to_pylist()):
            found.setdefault(digest, []).append(k)
        return found

    def entries(self, rows: list[int]) -> Iterator[Entry]:
        read = self.read
        for k, row in zip(
            rows, self.rows.take(pa.array(rows, pa.int64())).to_pylist(), strict=True
        ):
            raw = tuple(None if value != value else value for value in read.values[k].tolist())
            x, view = tuple(read.x[k].tolist()), view_of(self.problem, self.cases[k])
            if view.conditions and self.gave_numbers[k]:  # a formula may use the scenario's values
                found = expressions.complete(view, x, [raw[j] for j in view.given])
                raw = as_outputs(np.array(found, dtype=float))
            standing, trace = Standing(self.standing[k]), row_trace(row)
            gave_numbers = self.gave_numbers[k]
            printed = trace.printed if read.same_places and not gave_numbers else None
            fault = None if gave_numbers else trace.fault
            trace = replace(trace, printed=printed, matches=read.matches[k], fault=fault)
            call = Call(
                x,
                float(read.fidelity[k]),
                Status.OK if gave_numbers else Status(row["status"]),
                row["cost"],
                self.problem.inside(raw),
                None if gave_numbers else row["error"],
                row["since"],
                binding=standing == Standing.BINDS,
                raw=raw,
                trace=replace(trace, revision=trace.revision or self.owner.revision),
                seed=row["seed"],
                curves=renamed(view, row_curves(row["curves"])),
                case=self.cases[k],
            )
            if k in self.faults:
                call = as_refused(self.problem, call, self.faults[k])
            if k in self.withdrawn:
                call = call.without_a_result(Status.FAILED, self.withdrawn[k])
            if standing != Standing.APART:
                failure_stands = bool(self.failure_stands[k]) or k in self.withdrawn
                yield Entry(call, standing, self.owner.id, failure_stands)

    def merits(self) -> Array:
        """Return (rows, 4) to sort by: below fidelity 1, outputs missing, violation, objective."""
        problem, values = self.problem, self.read.values
        limited = [problem.outputs[j] for j in problem.constraints]
        lower, upper = (
            np.array([getattr(o, side) for o in limited]) for side in ("lower", "upper")
        )
        constraints, objective = values[:, list(problem.constraints)], values[:, problem.objective]
        excess = np.nan_to_num(np.maximum(np.maximum(constraints - upper, lower - constraints), 0))
        missing = np.isnan(constraints).sum(axis=1) + np.isnan(objective)
        sign = -1.0 if problem.outputs[problem.objective].maximize else 1.0
        violation = excess.max(axis=1, initial=0.0)
        return np.column_stack(
            [self.read.fidelity < 1, missing, violation, np.nan_to_num(sign * objective)]
        )


def block_of(
    group: Group, problem: Problem, revisions: Revisions, present: Revision
) -> Block | None:
    """Return None if none of the rows is good for anything under the present simulator."""
    rows, holder = group.rows, group.old

    def standing_of(name: str | None) -> Standing:
        return revisions.standing(name, present, group.analysis)

    revision = (
        rows["revision"].fill_null(holder.revision or "").combine_chunks().dictionary_encode()
    )
    names = revision.dictionary.to_pylist()
    standings = np.array(list(map(standing_of, names)), np.int8)
    if not len(rows) or standings.max() == Standing.APART:
        return None
    read = reread(group, edited=standing_of(holder.revision) != Standing.BINDS)
    standing = standings[revision.indices.to_numpy()]
    standing = np.where(read.same, standing, np.minimum(standing, Standing.INFORMS))
    # An answer from a formula alone holds only under the limits that it broke.
    never_ran = pc.and_(rows["host"].is_null(), rows["revision"].is_valid()).to_numpy(False)
    never_ran &= standing > Standing.INFORMS
    standing[
        ~read.usable | (never_ran & np.isnan(read.values[:, list(problem.given)]).all(axis=1))
    ] = Standing.APART
    stands = np.full(len(rows), read.same_reading) & (standing == Standing.BINDS)
    if "reason" in rows.column_names:
        stands &= pc.is_in(rows["reason"], pa.array(_FAILURE_STANDS)).to_numpy(False)
        standing[pc.equal(rows["reason"], CORRECTED).to_numpy(False)] = Standing.APART
    gave_numbers = pc.equal(rows["status"], Status.OK.value).to_numpy(False).copy()
    gave_numbers[verdicts.restore_refused(rows, read, problem, group.cases)] = True
    families = [
        None if own == Standing.BINDS else name for name, own in zip(names, standings, strict=True)
    ]
    return Block(
        problem,
        holder,
        rows.drop_columns(["x", "y"]),
        read,
        standing,
        gave_numbers,
        stands,
        group.cases,
        [families[k] for k in revision.indices.to_pylist()],
        verdicts.may_be_refused(rows, read, group.problem),
    )
