"""Compare what `fidctl plan` predicts with what the paper's method then did in a benchmark.

python benchmarks/plan_accuracy.py BENCH_DIR
"""

import statistics
import sys
from collections import defaultdict
from pathlib import Path

from fidctl.campaign.steps.plan import make_plan
from fidctl.report.facts import estimate_saving
from fidctl.storage.database import Database
from fidctl.storage.folder import Folder
from fidctl.storage.runs import read_runs
from fidctl.storage.summary import summarize


def main(directory: Path) -> None:
    found: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for marker in sorted(directory.rglob("fidctl.json")):
        folder = Folder(marker.parent)
        runs = [m for m in read_runs(folder, []) if (m.policy, m.barrier) == ("paper", "extreme")]
        if not runs:
            continue
        predicted = make_plan(folder, [0.05]).predictions[0].cost_share_in_search
        with Database(folder, only={run.id for run in runs}) as database:
            for run in summarize(database, runs, folder.kept):
                saving = estimate_saving(database, run)
                if saving:
                    problem = marker.relative_to(directory).parts[0]
                    found[problem].append((*predicted, run.search_cost / saving.without))
    print("| Problem | Runs in the range | Predicted | In the search |\n|---|---|---|---|")
    for problem, rows in found.items():
        low, high, real = (statistics.median(column) for column in zip(*rows, strict=True))
        held = f"{sum(a <= c <= b for a, b, c in rows)} of {len(rows)}"
        print(f"| {problem} | {held} | {low:.0%} to {high:.0%} | {real:.0%} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
