"""fidctl run and fidctl resume."""

import json
import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from fidctl.budget import Slice
from fidctl.campaign import steps
from fidctl.campaign.campaign import Campaign, default_folder, load_campaign
from fidctl.campaign.job import Job, open_job, recall_campaign
from fidctl.cli.main import on_signal
from fidctl.cli.progress import showing_progress
from fidctl.cli.reading import choose_runs
from fidctl.cli.summaries import closing_summary
from fidctl.errors import FidctlError, InputError
from fidctl.flows import runtime
from fidctl.storage.folder import Folder
from fidctl.storage.lock import locked
from fidctl.storage.summary import RunSummary, summarize_run


class Runner:
    """Runs campaigns, starting a Prefect server when the first one needs it."""

    def __init__(self, stack: ExitStack, with_prefect: bool) -> None:
        self._stack, self._with_prefect = stack, with_prefect
        self._connected = False

    def run(
        self,
        campaign: Campaign,
        directory: Path,
        source: str,
        share: Slice | None = None,
        sample_only: bool = False,
    ) -> RunSummary:
        if campaign.settings.cluster and not self._with_prefect:
            raise InputError("[cluster] needs Prefect. Remove it, or leave out --no-prefect.")
        with showing_progress(), open_job(campaign, directory, share) as job:
            if sys.argv[1:2] == ["run"] and not sample_only:
                on_signal.continue_with = ["fidctl", "resume", str(directory)]
            if self._with_prefect:
                self._through_prefect(job, source, sample_only)
            else:
                (steps.sample if sample_only else steps.run_directly)(job)
            if sample_only:
                steps.end_after_sampling(job)
        return job.summary()

    def _through_prefect(self, job: Job, source: str, sample_only: bool) -> None:
        """If the server is lost on the way, go on without it: the record has the work done."""
        runtime.configure()
        if job.done and not (self._connected or runtime.configured_url()):
            return
        if not self._connected:
            self._stack.enter_context(runtime.prefect_server())
            self._connected = True
        from fidctl.flows import pipeline

        control, search = job.campaign.settings.control, job.campaign.settings.search
        place = str(job.folder.path)
        # The flows work on `job`; these only show in Prefect what it is.
        shown: dict[str, Any] = {"epsilon": control.epsilon, "policy": control.policy}
        shown |= search.model_dump(include={"solver", "seed", "max_cost", "max_evaluations"})
        with pipeline.working_on(job):
            try:
                if sample_only:
                    pipeline.sample_flow(source, place)
                else:
                    pipeline.campaign_flow(source, place, **shown)
            except Exception as error:
                if cause := _our_error(error):
                    raise cause from None
                if runtime.server_answers():
                    raise
                job.watcher.warn("The Prefect server was lost. Going on without it.")
                self._with_prefect = False
                job.done = job.summary().status == "finished"
                (steps.sample if sample_only else steps.run_directly)(job)


def _our_error(error: BaseException | None) -> FidctlError | None:
    while error and not isinstance(error, FidctlError):
        error = error.__context__
    return error if isinstance(error, FidctlError) else None


@contextmanager
def runner(with_prefect: bool) -> Iterator[Runner]:
    """Whatever a library or a plug-in prints meanwhile stays off standard output."""
    with redirect_stdout(sys.stderr), ExitStack() as stack:
        yield Runner(stack, with_prefect)


def run(
    file: Path,
    directory: Path | None,
    overrides: dict[str, Any],
    share: Slice,
    sample_only: bool,
    as_json: bool,
    with_prefect: bool,
) -> None:
    campaign = load_campaign(file, **overrides)
    if sample_only and not campaign.sample_size:
        campaign = load_campaign(file, **overrides | {"policy": "paper"})
    directory = directory or default_folder(file)
    with runner(with_prefect) as campaigns:
        summary = campaigns.run(campaign, directory, str(file.absolute()), share, sample_only)
    _print([summary], directory, as_json)


def resume(directory: Path, run_id: str | None, as_json: bool, with_prefect: bool) -> None:
    folder, summaries = Folder(directory), []
    with locked(folder), runner(with_prefect) as campaigns:
        runs = choose_runs(folder, run_id)
        for meta in runs:
            if meta["status"] != "finished" and (run_id or meta["status"] != "sampled"):
                campaign = recall_campaign(folder, meta)
                summaries.append(campaigns.run(campaign, directory, f"run {meta['id']}"))
        if not summaries:
            print("Nothing to resume. For a larger budget, use fidctl run.", file=sys.stderr)
            summaries = [summarize_run(folder, runs[-1]["id"])]
    _print(summaries, directory, as_json)


def _print(summaries: list[RunSummary], directory: Path, as_json: bool) -> None:
    if as_json:
        print(json.dumps(summaries[-1].as_json()))
        return
    print("\n\n".join(map(closing_summary, summaries)))
    command = {"paused": "resume", "sampled": "plan"}.get(summaries[-1].status, "report")
    print(f"\nNext: fidctl {command} {shlex.quote(str(directory))}")
