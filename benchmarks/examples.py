"""What the default method saves on an example with real programs, against COBYQA and NOMAD.

python benchmarks/examples.py EXAMPLE BUDGET_SECONDS

The target is 99% of the way from the worst feasible value of the runs to their best.
"""

import sys
import tempfile
from pathlib import Path

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.steps.lifecycle import Choices, open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.storage.curves import cost_to_reach, read_curves

METHODS = {"guided": "adaptive", "cobyqa": "none", "nomad": "none"}

if __name__ == "__main__":
    file = Path(__file__).parent.parent / "examples" / sys.argv[1] / "campaign.toml"
    budget, curves = {"max_cost": float(sys.argv[2]), "max_evaluations": 10**6}, {}
    for solver, policy in METHODS.items():
        campaign = load_campaign(file, policy=policy, solver=solver, **budget)
        with tempfile.TemporaryDirectory() as folder:
            with open_job(campaign, folder, choices=Choices(fresh=True)) as job:
                run_steps(job)
            curves[solver] = read_curves(job.folder, [job.summary()])[job.run.id]
    values = [value for curve in curves.values() for _, value in curve]
    target = min(values) + 0.01 * (max(values) - min(values))
    for solver, curve in curves.items():
        final = f"{abs(curve[-1][1]):.6g}" if curve else "nothing feasible"
        print(f"{solver}: {final}; {cost_to_reach(curve, target):.1f} s to {abs(target):.6g}")
