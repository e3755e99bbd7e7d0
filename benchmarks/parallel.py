"""Speed-up of sampling, with a simulator that waits.

python benchmarks/parallel.py
"""

import tempfile
import time
from pathlib import Path

from common import write_campaign

from fidctl.flows import runtime
from fidctl.storage.database import Database
from fidctl.storage.folder import Folder

ONE_FIDELITY = {"fidelities": [1]}
HEAVY_TAIL = '#!/bin/sh\nsleep "$(awk \'{ print $1 < 3.1 ? 8 : 1 }\' "$1")"; echo 1 -1 1\n'


def sampling(scratch: Path, name: str, **sections: dict[str, object]) -> None:
    """One point in 20 takes 8 s and the others 1 s, in the order that the design gives."""
    from fidctl.flows.pipeline import sample_flow

    workers, size = 16, 800
    script = scratch / "heavy.sh"
    script.write_text(HEAVY_TAIL)
    blackbox = ONE_FIDELITY | {"command": ["sh", str(script), "{input}"]}
    design = {"size": size, "workers": workers}
    file = write_campaign(scratch / f"{name}.toml", blackbox=blackbox, sampling=design, **sections)
    began, processor = time.perf_counter(), time.process_time()
    sample_flow(str(file))
    took, processor = time.perf_counter() - began, time.process_time() - processor
    with Database(Folder(file.with_suffix(".fidctl"))) as database:
        rows = database.rows("SELECT x.x0 FROM samples ORDER BY point")
    waits = [8 if row["x0"] < 3.1 else 1 for row in rows]
    free_at = [0.0] * workers
    for wait in waits:
        free_at[free_at.index(min(free_at))] += wait
    print(
        f"sampling on {name}, {workers} workers: {sum(waits) / workers / took:.0%} of the ideal "
        f"speed-up ({max(free_at) / took:.0%} of what this order of points allows); "
        f"{1000 * processor / size:.0f} ms of fidctl's process for a call"
    )


if __name__ == "__main__":
    runtime.configure()
    with tempfile.TemporaryDirectory() as temporary, runtime.prefect_server():
        sampling(Path(temporary), "threads")
        sampling(Path(temporary), "Dask", cluster={})
