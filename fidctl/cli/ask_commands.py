"""fidctl ask and fidctl tell."""

import csv
import shlex
import sys
from pathlib import Path

from fidctl.campaign.files import request_table
from fidctl.campaign.files.campaign import default_folder, load_campaign
from fidctl.campaign.record.asked_calls import AskedCalls
from fidctl.campaign.steps import ask_and_tell
from fidctl.campaign.watcher import Watcher, watching
from fidctl.cli.summaries import best_point, closing_summary
from fidctl.cli.terminal import inert, printable
from fidctl.storage.folder import Folder


class _OnStandardError(Watcher):
    def warn(self, message: str) -> None:
        print(printable(message), file=sys.stderr)


def ask(file: Path, directory: Path | None, count: int | None) -> None:
    campaign = load_campaign(file)
    problem, header = campaign.problem, request_table.header(campaign)
    with watching(_OnStandardError()):
        wanted = count or campaign.settings.search.workers
        entries, job = ask_and_tell.ask(campaign, directory or default_folder(file), wanted)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(inert, header))
    for entry in entries[:count]:
        key = entry.key(problem)
        assert key
        cells = request_table.asked_cells(campaign, entry.id, entry.asked, key)
        writer.writerow([*map(inert, cells), *[""] * (len(header) - len(cells))])
    sys.stdout.flush()
    if not entries:
        print(f"Nothing is left to ask.\n\n{closing_summary(job.summary())}", file=sys.stderr)
    elif len(entries) != wanted:
        more = (
            "The next depend on their results."
            if len(entries) < wanted
            else f"{len(entries[:count])} are shown."
        )
        print(
            f"{len(entries)} calls are outstanding. {more} For one that will never come, tell "
            '"failed".',
            file=sys.stderr,
        )


def tell(file: Path, results: Path, directory: Path | None, correct: bool, as_run: bool) -> None:
    campaign, folder = load_campaign(file), Folder(directory or default_folder(file))
    asked = {entry.id: entry.ran or entry.asked for entry in AskedCalls(folder).entries}
    rows, empty = request_table.read_filled(results, campaign, asked, as_run)
    with watching(_OnStandardError()):
        on_change: ask_and_tell.OnChange = "correct" if correct else "refuse"
        receipt, job = ask_and_tell.tell(campaign, folder.path, rows, on_change)
    summary, waiting = job.summary(), len(job.asked_calls.outstanding(campaign.problem))
    counts = {
        "corrected": receipt.corrected,
        "told before": receipt.repeated,
        "rows still empty": empty,
    }
    said = [f"{count} {what}" for what, count in counts.items() if count]
    print("; ".join([f"Recorded {receipt.new} results", *said, f"{waiting} calls outstanding."]))
    if summary.status == "finished":
        print(f"\n{closing_summary(summary)}")
    else:
        where = f" --dir {shlex.quote(str(directory))}" if directory else ""
        print(f"{best_point(summary)}\nNext: fidctl ask {shlex.quote(str(file))}{where}")
