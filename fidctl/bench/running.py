"""Run a benchmark's campaigns. They are ordinary ones, so it resumes and can be queried."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from fidctl.bench.cases import Case
from fidctl.bench.methods import METHODS
from fidctl.bench.results import LAST, Row
from fidctl.campaign.files.campaign import Campaign, build_campaign
from fidctl.campaign.steps.job import Choices, open_job
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.storage.curves import read_curves


@dataclass(frozen=True)
class Selection:
    case: Case
    methods: list[str]
    seeds: range
    budget: float
    stop_at_target: bool = False

    def sections(self, method: str, seed: int) -> dict[str, object]:
        """Of one run's campaign file."""
        case, chosen = self.case, METHODS[method]
        raw = case.sections(seed) | {"control": chosen.control}
        raw["blackbox"] |= chosen.blackbox
        raw["search"] = chosen.search | {"seed": seed, "max_cost": self.budget}
        raw["search"] |= {"target": case.target(LAST)} if self.stop_at_target else {}
        if chosen.needs_samples or "sampling" in raw:
            raw["sampling"] = {"size": case.paper_samples, "seed": seed} | raw.get("sampling", {})
        return raw

    def campaign(self, method: str, seed: int) -> Campaign:
        campaign = build_campaign(self.sections(method, seed), Path.cwd())
        if campaign.problem.cost is not None:  # it counts its own cost, and is too quick to isolate
            campaign = replace(campaign, spec=replace(campaign.spec, inline=True))
        return campaign


def run_case(selection: Selection, directory: Path) -> Iterator[Row]:
    """Each run has a folder of its own, so runs share nothing."""
    case, timed = selection.case, selection.case.full_call is not None
    for method in selection.methods:
        if METHODS[method].needs_clock and not timed:
            continue  # it would only repeat another
        for seed in selection.seeds:
            folder = directory / case.name / method / f"seed-{seed}"
            with open_job(
                selection.campaign(method, seed), folder, choices=Choices(fresh=True, strict=timed)
            ) as job:
                run_steps(job)
            summary = job.summary()
            yield Row(
                problem=case.name,
                method=method,
                seed=seed,
                budget=selection.budget,
                sampling=summary.uncounted_cost,
                spent=min(summary.counted_cost, selection.budget),
                cut_short=summary.run.ending == "target",
                curve=read_curves(job.folder, [summary])[summary.run_id],
            )
