"""Show progress, the assignment and the best point in Prefect. Losing the server harms nothing."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import Any

from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)

from fidctl.campaign.job import Job
from fidctl.storage.summary import RunSummary

_PROGRESS_SECONDS = 10.0


def _text(value: Any) -> str:
    """Markdown that shows as typed."""
    return re.sub(r"[\\`*_{}\[\]()<>#!|&~$]", lambda match: f"&#{ord(match[0])};", str(value))


def _table(header: tuple[str, str], rows: dict[str, Any]) -> str:
    lines = [header, ("---", "---"), *((_text(key), _text(value)) for key, value in rows.items())]
    return "\n".join(f"| {left} | {right} |" for left, right in lines)


def _publish(kind: str, name: str, markdown: str) -> None:
    with suppress(Exception):
        create_markdown_artifact(markdown, key=f"{kind}-{name}", description=f"fidctl {kind}")


def publish_assignment(name: str, fidelities: dict[str, float]) -> None:
    table = _table(("Constraint", "Judged at fidelity"), fidelities)
    _publish("assignment", name, f"# Assignment B\n\n{table}")


def publish_result(summary: RunSummary) -> None:
    best = summary.best
    facts = {
        "Status": summary.closing_status,
        "Why it ended": summary.explanation if summary.status == "finished" else "",
        "Best objective": summary.objective if best else "no feasible point",
        "Trial points": summary.evaluations,
        "Cost of sampling": f"{summary.sampling_cost:.6g}",
        "Cost of the search": f"{summary.search_cost:.6g}",
    }
    parts = [f"# Run {summary.run_id}", _table(("Result", ""), facts)]
    parts += [_table(("Best point", "Value"), best.x)] if best else []
    _publish("result", summary.run_id, "\n\n".join(parts))
    if summary.run.assignment:
        publish_assignment(summary.run_id, summary.run.assignment)


def _progress(job: Job, going: bool) -> tuple[float, str]:
    summary = job.summary()
    spent = job.budget(summary).share(summary.evaluations, summary.counted_cost)
    shares = spent, float(summary.status == "finished")
    best = f"best objective {summary.objective:.8g}" if summary.best else "nothing feasible"
    state = "running" if going else summary.closing_status
    return 100 * min(max(shares), 1.0), f"{state}: {summary.evaluations} trial points, {best}"


@contextmanager
def showing_progress(job: Job) -> Iterator[None]:
    """Keep a progress artifact current, from a thread that the search never waits for."""
    over = threading.Event()

    def keep_current() -> None:
        artifact: Any = None
        while True:
            last = over.is_set()
            with suppress(Exception):
                percent, text = _progress(job, not last)
                if artifact is None:
                    artifact = create_progress_artifact(percent, f"progress-{job.run.id}", text)
                else:
                    update_progress_artifact(artifact, percent, text)
            if last:
                return
            over.wait(_PROGRESS_SECONDS)

    thread = threading.Thread(target=copy_context().run, args=(keep_current,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
    thread.join(2.0)
