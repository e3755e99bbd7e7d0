"""A sample set whose points take many calls, as step 2 reads it: one row for each sweep."""

from collections import defaultdict
from pathlib import Path

import pyarrow.compute as pc

from fidctl.method.calls import Call
from fidctl.method.problem import Problem
from fidctl.method.scenarios.sweep import wholes_of
from fidctl.storage.descriptions import Names
from fidctl.storage.rows import call_row, row_call
from fidctl.storage.table import ParquetTable, are_whole


def write_sweeps(problem: Problem, sample_set: Path, target: Path) -> list[Path]:
    """Its files, in the folder `target`. A formula may span analyses, so SQL cannot do this."""
    by_point = defaultdict[int, list[Call]](list)
    for batch in ParquetTable(sample_set / "samples", Names.of(problem)).batches():
        for row in batch.filter(pc.invert(are_whole(batch))).to_pylist():
            by_point[row["point"]].append(row_call(problem, row))
    table = ParquetTable(target / "samples", Names.of(problem))
    table.append(
        call_row(problem, whole, sample_id=sample_set.name, point=point)
        for point, parts in by_point.items()
        for whole in wholes_of(problem, parts)
    )
    table.close()
    return sorted(target.glob("samples/*.parquet"))
