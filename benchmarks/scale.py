"""Time and memory at scale, as ratios taken in one run.

python benchmarks/scale.py
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from common import seconds

from fidctl.campaign.files.campaign import build_campaign
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.method.assignment import assign
from fidctl.method.budget import Budget
from fidctl.method.calls import Call, CallRequest, Status
from fidctl.method.controller import Controller
from fidctl.method.estimates import SampleEstimates
from fidctl.method.problem import Point, Problem
from fidctl.method.trials import Policy, PolicyContext
from fidctl.report.page import write_report
from fidctl.storage.database import open_for
from fidctl.storage.descriptions import Names, SampleDescription
from fidctl.storage.folder import Folder
from fidctl.storage.records import RunRecord, SampleRecord
from fidctl.storage.rows import call_row
from fidctl.storage.statistics import SampleSet

# solar4's shape: 29 variables, 16 constraints, 19 fidelities. SOLAR itself is never called.
CAMPAIGN = build_campaign(
    {"blackbox": {"builtin": "solar4", "command": ["true", "{input}", "{fidelity}"]}}, Path.cwd()
)
PROBLEM: Problem = CAMPAIGN.problem
RNG = np.random.default_rng(0)


class Instant:
    def call(self, request: CallRequest) -> Call:
        y = (RNG.random(len(PROBLEM.outputs)) - 0.9).tolist()
        return Call(request.x, request.fidelity, Status.OK, 1.0, tuple(y))

    def release(self, x: Point) -> None:
        pass

    def close(self) -> None:
        pass


def random_points(count: int) -> list[Point]:
    assert PROBLEM.start
    moved = np.array(PROBLEM.start) * RNG.uniform(0.9, 1, (count, len(PROBLEM.start)))
    return [PROBLEM.snap(x) for x in moved.tolist()]


def write_samples(folder: Folder, count: int) -> None:
    """One real row, then the rest in bulk in its shape."""
    artifact = folder.sample_set("s")
    artifact.write(SampleDescription(id="s", names=Names.of(PROBLEM)))
    SampleRecord(artifact, PROBLEM).add(0, Instant().call(CallRequest(random_points(1)[0], 1.0)))
    (path,) = (artifact.path / "samples").iterdir()
    shape, marks = pq.read_table(path), pq.read_metadata(path).metadata
    levels = len(PROBLEM.fidelities)
    with pq.ParquetWriter(path, shape.schema) as writer:
        for first in range(0, count, 5_000):
            points = np.repeat(np.arange(first, first + 5_000), levels)
            fidelity = np.tile(PROBLEM.fidelities, 5_000)
            y = [
                -np.ones(len(points))
                if j in PROBLEM.a_priori
                else np.repeat(RNG.normal(-0.5, 1, 5_000), levels)
                + RNG.normal(size=len(points)) * (1 - fidelity) * j / 30
                for j in range(len(PROBLEM.outputs))
            ]
            columns = {"point": points, "fidelity": fidelity, "cost": 0.01 + fidelity**2}
            columns["y"] = pa.StructArray.from_arrays(y, fields=list(shape["y"].type))
            batch = shape.take(np.zeros(len(points), int))
            for name, values in columns.items():
                batch = batch.set_column(batch.schema.names.index(name), name, pa.array(values))
            writer.write_table(batch)
        writer.add_key_value_metadata({k: v for k, v in marks.items() if k.startswith(b"fidctl")})


def step_2(path: Path) -> tuple[float, float]:
    """Seconds, and the process's peak memory in MB."""
    began = time.perf_counter()
    with SampleSet(Folder(path, may_be_new=True), "s", PROBLEM) as samples:
        samples.digest()
        assign(samples.estimates(), 0.05)
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure_step_2(scratch: Path) -> None:
    results = []
    for count in (10_000, 100_000):
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            pool.submit(write_samples, Folder(scratch / str(count), True), count).result()
            results.append(pool.submit(step_2, scratch / str(count)).result())
    (small, small_memory), (large, large_memory) = results
    print(f"step 2, 10,000 samples at 19 fidelities: {small:.2f} s, {small_memory:.0f} MB")
    print(f"  ten times that: {large / small:.1f}x time, {large_memory / small_memory:.1f}x memory")
    trusted = np.where(np.arange(19)[:, None] >= np.arange(16), 100, 0)
    worst = SampleEstimates(
        100, 100, trusted, RNG.integers(100, size=(19, 16)), RNG.random(19), True
    )
    print(
        f"  Q2 with 16 constraints on 17 fidelities: {seconds(lambda: assign(worst, 0.05)):.2f} s"
    )


def plain_append(path: Path, row: dict[str, object]) -> None:
    """The yardstick: one small Parquet file, made durable."""
    with path.open("wb") as file:
        pq.write_table(pa.Table.from_pylist([row]), file)
        file.flush()
        os.fsync(file.fileno())


def measure_calls(scratch: Path) -> None:
    row = call_row(PROBLEM, Instant().call(CallRequest(random_points(1)[0], 1.0)))
    with open_job(CAMPAIGN, scratch / "calls") as job:
        record = RunRecord(job.run, PROBLEM)
        controller = Controller(
            Policy(PolicyContext(PROBLEM, 0.05, 0)), Instant(), record, Budget()
        )
        for size in (1_000, 100_000):
            fill(controller, record, size - 512)
            ours = yardstick = 0.0
            for k in range(8):  # in turns, so that both see the same machine
                points = random_points(64)
                ours += seconds(lambda points=points: controller.evaluate(points))
                names = [scratch / f"{size}-{k}-{i}.parquet" for i in range(64)]
                yardstick += seconds(lambda names=names: [plain_append(n, row) for n in names])
            files = len(list((job.run.path / "sub_evaluations").iterdir()))
            print(
                f"a recorded call at {size:,} calls: {ours / 0.512:.1f} ms, "
                f"{ours / yardstick:.2f}x a plain append; {files} files"
            )
        measure_readers(job.folder, scratch)
        record.close()


def fill(controller: Controller, record: RunRecord, size: int) -> None:
    """Grow the history through the controller, but with 200 rows to a write, to save time."""
    table = record._log.table
    while (count := min(size - len(controller.history), 200)) > 0:
        rows: list[dict[str, object]] = []
        table.append = rows.extend
        controller.evaluate(random_points(count))
        del table.append
        table.append(rows)


def measure_readers(folder: Folder, scratch: Path) -> None:
    query = "SELECT status, count(*), sum(cost), min(y.objective), avg(x.x1) FROM {} GROUP BY ALL"
    parts = sorted(folder.path.glob("runs/*/sub_evaluations/*.parquet"))
    pq.write_table(pa.concat_tables(map(pq.read_table, parts)), scratch / "one.parquet")

    def ours() -> None:
        with open_for(folder, query.format("sub_evaluations")) as database:
            database.select(query.format("sub_evaluations"))

    def one_file() -> None:
        with duckdb.connect() as connection:
            connection.execute(query.format(f"'{scratch}/one.parquet'")).fetchall()

    print(
        f"a query on the running campaign: {seconds(ours, 9) / seconds(one_file, 9):.1f}x one file"
    )
    program = str(Path(sys.executable).with_name("fidctl"))
    for words in (["status"], ["sql", query.format("sub_evaluations")]):
        command = [program, words[0], str(folder.path), *words[1:]]
        took = seconds(lambda c=command: subprocess.run(c, check=True, capture_output=True), 3)
        print(f"fidctl {words[0]}: {took:.2f} s")
    print(
        f"the report: {seconds(lambda: write_report(folder, scratch / 'r.html')):.1f} s, ", end=""
    )
    print(f"{(scratch / 'r.html').stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        measure_step_2(Path(temporary))
        measure_calls(Path(temporary))
