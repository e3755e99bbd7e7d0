"""The runs of `fidctl bench`. They are ordinary campaigns, so they resume and can be queried."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from fidctl import problems
from fidctl.bench.case_results import LAST, CaseResults
from fidctl.bench.cases import BenchCase
from fidctl.bench.methods import METHODS
from fidctl.bench.results import ResultRow
from fidctl.bench.runner import Run, run_all
from fidctl.campaign.files.campaign import Campaign, build_campaign
from fidctl.campaign.job import Cluster
from fidctl.campaign.steps.lifecycle import Choices, open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.storage.curves import read_curves
from fidctl.storage.folder import Folder
from fidctl.storage.summary import RunSummary

_SHARED = "samples"  # the folder of the samples that a problem's runs share


@dataclass(frozen=True)
class Selection:
    case: BenchCase
    methods: list[str]
    seeds: range
    budget: float
    stop_at_target: bool = False
    shares_samples: bool = False  # as in the paper: one set for all the seeds
    cluster: dict[str, Any] | None = None  # the section of a campaign file

    def runs(self) -> list[tuple[str, int]]:
        """Return each method and seed.

        Without a clock there is no cap, so a method that differs by that alone is left out.
        """
        timed = self.case.full_call is not None
        methods = [method for method in self.methods if timed or not METHODS[method].needs_clock]
        return [(method, seed) for method in methods for seed in self.seeds]

    def most_cost(self) -> float:
        """Return it in full calls, if a fidelity costs its share and a sample takes them all."""
        sampled = [run for run in self.runs() if METHODS[run[0]].needs_samples]
        sets = min(len(sampled), 1) if self.shares_samples else len(sampled)
        each = sum(self.campaign(*sampled[0]).problem.fidelities) if sampled else 0.0
        searches = len(self.runs()) * self.budget / (self.case.full_call or 1.0)
        return sets * self.case.paper_samples * each + searches

    def sections(self, method: str, seed: int, samplers: int = 1) -> dict[str, object]:
        """Return the sections of one run's campaign file."""
        case, chosen = self.case, METHODS[method]
        raw = case.sections(seed) | {"control": chosen.control}
        raw["blackbox"] |= chosen.blackbox
        raw["search"] = chosen.search | {"seed": seed, "max_cost": self.budget}
        if self.stop_at_target:  # a gap is of the minimized objective
            maximize = any(o.get("maximize") for o in problems.builtin(case.builtin)["outputs"])
            raw["search"]["target"] = case.target(LAST) * (-1 if maximize else 1)
        if chosen.needs_samples or "sampling" in raw:
            own = {"size": case.paper_samples, "seed": 0 if self.shares_samples else seed}
            raw["sampling"] = own | {"workers": samplers} | raw.get("sampling", {})
        return raw | ({} if self.cluster is None else {"cluster": self.cluster | {"search": True}})

    def campaign(self, method: str, seed: int, samplers: int = 1) -> Campaign:
        campaign = build_campaign(self.sections(method, seed, samplers), Path.cwd())
        # One that counts its own cost is too quick to isolate.
        if campaign.problem.cost is not None and self.cluster is None:
            campaign = replace(campaign, spec=replace(campaign.spec, inline=True))
        return campaign


def results_in(directory: Path) -> CaseResults:
    return CaseResults(directory / "runs.csv")


def run_case(
    selection: Selection, directory: Path, workers: int = 1, cluster: Cluster | None = None
) -> Iterator[ResultRow]:
    """Each run has a folder of its own, so runs share nothing. `workers` of them go at once."""
    home = directory / selection.case.name
    sampled = next((method for method, _ in selection.runs() if METHODS[method].needs_samples), "")
    if selection.shares_samples and sampled:
        campaign = selection.campaign(sampled, selection.seeds[0], workers)
        with open_job(campaign, home / _SHARED, cluster=cluster) as job:
            run_steps(job, sample_only=True)
    runs = [
        Run((selection.case.name, *run), partial(_run, selection, *run, home, cluster))
        for run in selection.runs()
    ]
    yield from run_all(runs, results_in(directory), workers)


def _run(
    selection: Selection, method: str, seed: int, home: Path, cluster: Cluster | None
) -> ResultRow:
    folder, case = home / method / f"seed-{seed}", selection.case
    if selection.shares_samples and METHODS[method].needs_samples and not folder.exists():
        shutil.copytree(home / _SHARED, draft := folder.with_suffix(".tmp"), dirs_exist_ok=True)
        draft.rename(folder)
    choices = Choices(fresh=True, strict=case.full_call is not None)
    with open_job(selection.campaign(method, seed), folder, None, choices, cluster) as job:
        run_steps(job)
    return row_of(selection, method, job.folder, job.summary())


def row_of(selection: Selection, method: str, folder: Folder, summary: RunSummary) -> ResultRow:
    return ResultRow(
        problem=selection.case.name,
        method=method,
        seed=summary.run.seed,
        budget=selection.budget,
        target=selection.case.target(LAST),
        sampling=summary.uncounted_cost,
        spent=min(summary.counted_cost, selection.budget),
        cut_short=summary.run.ending == "target",
        curve=read_curves(folder, [summary])[summary.run_id],
    )
