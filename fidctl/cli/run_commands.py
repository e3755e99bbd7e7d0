"""fidctl run and fidctl resume."""

import json
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import asdict, replace
from pathlib import Path

from fidctl import registry
from fidctl.campaign.job import Job
from fidctl.campaign.steps.order import RunOrder, job_for
from fidctl.campaign.steps.pipeline import run_steps
from fidctl.cli.progress import showing_progress
from fidctl.cli.query_commands import choose_runs
from fidctl.cli.signals import on_signal
from fidctl.cli.summaries import closing_summary
from fidctl.flows import runtime
from fidctl.flows.cluster import cluster_for
from fidctl.storage.descriptions import RunDescription
from fidctl.storage.folder import Folder
from fidctl.storage.lock import locked
from fidctl.storage.runs import read_runs
from fidctl.storage.summary import RunSummary, summarize_run


class Runner:
    """Runs campaigns, starting a Prefect server when the first one needs it."""

    def __init__(self, stack: ExitStack, with_prefect: bool) -> None:
        self._stack, self._with_prefect = stack, with_prefect
        self._connected = False

    def run(self, order: RunOrder, sample_only: bool = False) -> RunSummary:
        with showing_progress(), job_for(order, cluster_for) as job:
            if sys.argv[1:2] == ["run"] and not sample_only:
                on_signal.continue_with = [
                    "fidctl",
                    "resume",
                    str(order.folder),
                    "--run",
                    job.run.id,
                ]
            if self._with_prefect:
                self._through_prefect(order, job, sample_only)
            if not self._with_prefect:
                run_steps(job, sample_only=sample_only)
        return job.summary()

    def _through_prefect(self, order: RunOrder, job: Job, sample_only: bool) -> None:
        """If the server is lost on the way, go on without it: the record has the work done."""
        runtime.configure()
        if job.done and not (self._connected or runtime.configured_url()):
            return
        if not self._connected:
            self._stack.enter_context(runtime.prefect_server(meanwhile="fidctl.flows.pipeline"))
            self._connected = True
        from fidctl.flows import pipeline

        try:
            (pipeline.sample_flow if sample_only else pipeline.campaign_flow)(**asdict(order))
        except Exception as error:
            runtime.raise_unless_lost(error)
            job.watcher.warn(runtime.LOST)
            self._with_prefect = False
            job.done = job.summary().status == "finished"


@contextmanager
def runner(with_prefect: bool) -> Iterator[Runner]:
    """Whatever a library or a plug-in prints meanwhile stays off standard output."""
    with redirect_stdout(sys.stderr), ExitStack() as stack:
        yield Runner(stack, with_prefect)


def run(order: RunOrder, sample_only: bool, as_json: bool, with_prefect: bool) -> None:
    campaign = order.campaign()  # so that a mistake is reported under the name that was typed
    if sample_only and (campaign.has_opening or not campaign.sample_size):
        order = replace(order, policy=registry.PAPER_POLICY)
    directory = order.folder
    order = replace(order, file=os.path.abspath(order.file), directory=os.path.abspath(directory))
    with runner(with_prefect) as campaigns:
        summary = campaigns.run(order, sample_only)
    _print([summary], directory, as_json)


def resume(directory: Path, run_id: str | None, as_json: bool, with_prefect: bool) -> None:
    folder, summaries = Folder(directory), []
    with locked(folder), runner(with_prefect) as campaigns:
        runs = choose_runs(folder, run_id)
        for run in _to_resume(folder, runs, named=bool(run_id)):
            summaries.append(campaigns.run(RunOrder(str(folder.run(run.id).path))))
            if summaries[-1].status == "paused":  # as fidctl pause asked
                break
        if not summaries:
            print("Nothing to resume. For a larger budget, use fidctl run.", file=sys.stderr)
            summaries = [summarize_run(folder, _latest(folder, runs[-1]).id)]
    _print(summaries, directory, as_json)


def _latest(folder: Folder, run: RunDescription) -> RunDescription:
    """The run itself, or the one that has taken over from it."""
    by_id = {other.id: other for other in read_runs(folder)}
    while run.continued_as:
        run = by_id[run.continued_as]
    return run


def _is_unfinished(run: RunDescription) -> bool:
    return run.status != "finished" or run.unchecked or run.refuted or bool(run.superseded)


def _to_resume(folder: Folder, runs: list[RunDescription], named: bool) -> list[RunDescription]:
    """Unless one is named, the unfinished runs of the problem that was last worked on."""
    if named:
        return [run for run in [_latest(folder, runs[0])] if _is_unfinished(run)]

    def subject(run: RunDescription) -> tuple[object, ...]:
        settings = run.settings
        return settings["variables"], settings["outputs"], settings["blackbox"].get("version")

    newest = subject(max(runs, key=lambda run: run.opened or run.created))
    waiting = [
        r for r in runs if _is_unfinished(r) and r.status != "sampled" and not r.continued_as
    ]
    for run in (run for run in waiting if subject(run) != newest):
        print(
            f"Run {run.id} is of an earlier problem, and is left. --run resumes it.",
            file=sys.stderr,
        )
    return [run for run in waiting if subject(run) == newest]


def _print(summaries: list[RunSummary], directory: Path, as_json: bool) -> None:
    if as_json:
        print(json.dumps(summaries[-1].as_json()))
        return
    print("\n\n".join(map(closing_summary, summaries)))
    command = {"paused": "resume", "sampled": "plan"}.get(summaries[-1].status, "report")
    which = f" --run {summaries[-1].run_id}" if command == "resume" else ""
    print(f"\nNext: fidctl {command} {shlex.quote(str(directory))}{which}")
