"""Speed-up of sampling and of the search, with a simulator that waits.

python benchmarks/parallel.py
"""

import statistics
import tempfile
import time
from pathlib import Path

from common import run, write_campaign

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.steps.job import open_job
from fidctl.campaign.steps.sampling import Sampler
from fidctl.flows import runtime

ONE_FIDELITY = {"fidelities": [1]}
HEAVY_TAIL = '#!/bin/sh\nsleep "$(awk \'{ print $1 < 3.1 ? 8 : 1 }\' "$1")"; echo 1 -1 1\n'


def sampling(scratch: Path, name: str, **sections: dict[str, object]) -> None:
    """One point in 20 takes 8 s and the others 1 s, in the order that the design gives."""
    from fidctl.flows.pipeline import sample_flow, working_on

    workers, size = 16, 800
    script = scratch / "heavy.sh"
    script.write_text(HEAVY_TAIL)
    blackbox = ONE_FIDELITY | {"command": ["sh", str(script), "{input}"]}
    design = {"size": size, "workers": workers}
    file = write_campaign(scratch / f"{name}.toml", blackbox=blackbox, sampling=design, **sections)
    with open_job(load_campaign(file), file.with_suffix(".fidctl")) as job, working_on(job):
        waits = [8 if x[0] < 3.1 else 1 for x in Sampler(job)._points]
        began, processor = time.perf_counter(), time.process_time()
        sample_flow(str(file))
        took, processor = time.perf_counter() - began, time.process_time() - processor
    free_at = [0.0] * workers
    for wait in waits:
        free_at[free_at.index(min(free_at))] += wait
    print(
        f"sampling on {name}, {workers} workers: {sum(waits) / workers / took:.0%} of the ideal "
        f"speed-up ({max(free_at) / took:.0%} of what this order of points allows); "
        f"{1000 * processor / size:.0f} ms of fidctl's process for a call"
    )


def search_rate(scratch: Path, solver: str) -> None:
    rates = []
    for workers in (1, 4):
        search = {"solver": solver, "workers": workers, "max_evaluations": 12 * workers}
        file = write_campaign(scratch / f"{solver}{workers}.toml", wait=0.3, search=search)
        began = time.perf_counter()
        calls = sum(count for count, _ in run(file).calls.values())
        rates.append(calls / (time.perf_counter() - began))
    print(f"search with {solver}, 4 workers: {rates[1] / rates[0]:.1f}x the calls a second")


def search_cost(scratch: Path, solver: str, target: float = 13.5) -> None:
    medians = []
    for workers in (1, 4):
        costs = []
        for seed in range(1, 6):
            search = {"solver": solver, "workers": workers, "seed": seed, "target": target}
            name = f"cost-{solver}{workers}-{seed}.toml"
            summary = run(write_campaign(scratch / name, search=search | {"max_cost": 300}))
            costs.append(
                summary.search_cost if summary.meta["ending"] == "target" else float("inf")
            )
        medians.append(statistics.median(costs))
    print(
        f"  median cost to reach {target}: {medians[0]:.1f} with 1 worker, {medians[1]:.1f} with 4"
    )


if __name__ == "__main__":
    runtime.configure()
    with tempfile.TemporaryDirectory() as temporary:
        for solver_name in ("nomad", "guided"):
            search_rate(Path(temporary), solver_name)
            search_cost(Path(temporary), solver_name)
        with runtime.prefect_server():
            sampling(Path(temporary), "threads")
            sampling(Path(temporary), "Dask", cluster={})
