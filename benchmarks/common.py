"""What the benchmark scripts share."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.files.template import toml_value
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.storage.summary import RunSummary

SIMULATOR = str(Path(__file__).with_name("simulator.sh").absolute())


def write_campaign(
    file: Path, wait: float = 0, log: str = "", size: int = 6, **sections: dict[str, Any]
) -> Path:
    """A campaign around simulator.sh, whose optimum is 2 * size."""
    variables = [{"name": f"x{i}", "lower": 0.5, "upper": 9, "start": 5} for i in range(size)]
    roles = {"size": "objective", "reach": "constraint", "work": "cost"}
    blackbox = {"command": [SIMULATOR, "{input}", "{fidelity}", str(wait), log]}
    sections["blackbox"] = blackbox | {"fidelities": [0.1, 0.5, 1]} | sections.get("blackbox", {})
    lines = [
        f"variables = {toml_value(variables)}",
        f"outputs = {toml_value([{'name': name, 'type': role} for name, role in roles.items()])}",
        *(f"{name} = {toml_value(table)}" for name, table in sections.items()),
    ]
    file.write_text("\n".join(lines))
    return file


def run(file: Path) -> RunSummary:
    with open_job(load_campaign(file), file.with_suffix(".fidctl")) as job:
        run_steps(job)
    return job.summary()


def seconds(action: Callable[[], object], repeats: int = 1) -> float:
    """The fastest of a few runs, which is the one least disturbed by the rest of the machine."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)
