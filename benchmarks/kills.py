"""Kill campaigns at random moments, and compare each one's history with an unbroken run's.

    python benchmarks/kills.py [KILLS]

A third of the kills wait for a file to be half written, and a third for one to be half compacted.
"""

import itertools
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from common import run, write_campaign

from fidctl.storage.database import Database
from fidctl.storage.folder import Folder

FIDCTL = str(Path(sys.executable).with_name("fidctl"))
METHODS = [("paper", "nomad"), ("adaptive", "guided"), ("none", "nomad"), ("adaptive", "nomad")]
SIGNALS = [signal.SIGKILL] * 4 + [signal.SIGTERM, signal.SIGINT]


def history(folder: Path) -> list[object]:
    queries = ["* EXCLUDE (sample_id) FROM samples"] + [
        f"* EXCLUDE (run_id) FROM {view}" for view in ("sub_evaluations", "evaluations")
    ]
    with Database(Folder(folder)) as database:
        return [database.select(f"SELECT {query} ORDER BY ALL")[1] for query in queries]


def drafts(folder: Path) -> list[tuple[Path, int]]:
    found = []
    for path in folder.glob("*/*/*/.*.parquet.tmp"):
        with suppress(FileNotFoundError):
            found.append((path, path.stat().st_mtime_ns))
    return found


def activity(folder: Path, stale: set[tuple[Path, int]]) -> str | None:
    """What the unfinished files in the folder show fidctl to be doing."""
    ranges = [draft[0].name[1:22].split("-") for draft in drafts(folder) if draft not in stale]
    if any(first != last for first, last in ranges):
        return "compacting"
    return "writing" if ranges else None


def lines(log: Path) -> int:
    return log.read_text().count("\n") if log.exists() else 0


def kill_once(file: Path, log: Path, rng: random.Random, counts: Counter[str]) -> bool:
    """Whether the campaign finished first."""
    folder, goal = file.with_suffix(".fidctl"), lines(log) + rng.randint(1, 8)
    stale = set(drafts(folder))
    aim, number = rng.choice([None, "writing", "compacting"]), rng.choice(SIGNALS)
    early = time.monotonic() + (rng.uniform(0.1, 1.5) if rng.random() < 0.1 else 1e9)
    process = subprocess.Popen(
        [FIDCTL, "run", file, "--no-prefect"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None and lines(log) < goal and time.monotonic() < early:
        time.sleep(0.005)
    try:
        children = psutil.Process(process.pid).children(recursive=True)
    except psutil.NoSuchProcess:
        children = []
    time.sleep(rng.uniform(0, 0.02))
    while (
        aim and process.poll() is None and activity(folder, stale) != aim and lines(log) < goal + 10
    ):
        pass
    sent = time.monotonic()
    process.send_signal(number)
    if process.wait() == 0:
        return True
    assert process.returncode in (-number, 128 + number), process.returncode
    counts["kills"] += 1
    counts[signal.Signals(number).name] += 1
    counts["signals not obeyed within 2 s"] += time.monotonic() - sent > 2
    counts[f"kills that caught it {activity(folder, stale) or 'between writes'}"] += 1
    survivors = psutil.wait_procs(children, timeout=0.05)[1]
    deadline = time.monotonic() + 10
    while any(map(alive, survivors)) and time.monotonic() < deadline:
        time.sleep(0.02)
    counts["processes left behind"] += sum(map(alive, survivors))
    return False


def alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def main(wanted: int) -> int:
    rng, counts = random.Random(0), Counter[str]()
    for seed, (policy, solver) in enumerate(itertools.cycle(METHODS)):
        if counts["kills"] >= wanted:
            break
        with tempfile.TemporaryDirectory() as scratch:
            logs = [Path(scratch, f"{name}.txt") for name in ("whole", "broken")]
            whole, broken = (
                write_campaign(
                    log.with_suffix(".toml"),
                    log=str(log),
                    size=3,
                    sampling={"size": 20},
                    control={"policy": policy},
                    search={"solver": solver, "seed": seed, "max_evaluations": 50},
                )
                for log in logs
            )
            run(whole)
            before = counts["kills"]
            while not kill_once(broken, logs[1], rng, counts):
                pass
            same = history(whole.with_suffix(".fidctl")) == history(broken.with_suffix(".fidctl"))
            repeated = lines(logs[1]) - lines(logs[0])
            counts["campaigns"] += 1
            counts["campaigns whose history differs"] += not same
            counts["calls"] += lines(logs[0])
            counts["calls repeated, being in flight"] += repeated
            counts["calls repeated beyond one a kill"] += max(
                repeated - counts["kills"] + before, 0
            )
    for name, count in sorted(counts.items()):
        print(f"{name}: {count}")
    faults = ("campaigns whose history differs", "calls repeated beyond one a kill")
    return int(any(counts[name] for name in (*faults, "processes left behind")))


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 200))
