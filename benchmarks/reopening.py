"""Open a large folder after an edit to its problem, and then one of ten times the size.

python benchmarks/reopening.py
"""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from common import run, seconds, write_campaign

BATCH = 50_000


def grow(scratch: Path, count: int) -> None:
    """One real run of one call, then the rest in bulk in its shape."""
    scratch.mkdir()
    sections = {"control": {"policy": "none"}, "search": {"max_evaluations": 1}}
    run(write_campaign(scratch / "a.toml", **sections))
    (path,) = scratch.glob("a.fidctl/runs/*/sub_evaluations/*.parquet")
    shape, marks = pq.read_table(path), pq.read_metadata(path).metadata
    with pq.ParquetWriter(path, shape.schema) as writer:
        for first in range(0, count, BATCH):
            x = np.random.default_rng(first).uniform(0.5, 9, (6, BATCH))
            y = x.sum(axis=0), (1 / x).sum(axis=0) - 3, np.ones(BATCH)
            batch = shape.take(np.zeros(BATCH, int))
            for name, column in (
                ("step", pa.array(np.arange(first, first + BATCH))),
                ("x", pa.StructArray.from_arrays(x, fields=list(shape["x"].type))),
                ("y", pa.StructArray.from_arrays(y, fields=list(shape["y"].type))),
            ):
                batch = batch.set_column(batch.schema.names.index(name), name, column)
            writer.write_table(batch)
        writer.add_key_value_metadata({k: v for k, v in marks.items() if k.startswith(b"fidctl")})


def reopen(file: Path) -> tuple[float, float]:
    """Seconds, and the process's peak memory in MB."""
    file.write_text(file.read_text().replace('"x0"', '"width"').replace("upper = 9", "upper = 8"))
    return seconds(lambda: run(file)), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    results = []
    with tempfile.TemporaryDirectory() as temporary:
        for size in (200_000, 2_000_000):
            with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
                pool.submit(grow, Path(temporary, str(size)), size).result()
                results.append(pool.submit(reopen, Path(temporary, str(size), "a.toml")).result())
    (small, small_memory), (large, large_memory) = results
    print(f"200,000 calls: {small:.1f} s, {small_memory:.0f} MB")
    print(f"ten times that: {large / small:.1f}x time, {large_memory / small_memory:.1f}x memory")
