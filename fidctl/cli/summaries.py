"""A run's summary, for people."""

from fidctl.cli.terminal import plain, printable, table
from fidctl.storage.summary import RunSummary


def headline(summary: RunSummary) -> str:
    run = summary.run
    epsilon = "" if run.epsilon is None else f", epsilon {run.epsilon:g}"
    lines = [
        f"Run {summary.run_id}: {summary.status} (seed {run.seed}{epsilon})",
        f"  {summary.evaluations} trial points, {summary.outcomes.get('stopped', 0)} stopped "
        f"early; cost {summary.search_cost:.4g}",
    ]
    if run.sample_size:
        taken = f"{summary.sampled} of {run.sample_size} samples"
        lines.append(f"  {taken}; cost {summary.sampling_cost:.4g}")
    if failures := sum(summary.outcomes.get(kind, 0) for kind in ("failed", "timeout")):
        lines.append(f"  {failures} points failed; the error column of sub_evaluations says why")
    if run.restart:
        lines.append(f"  Replay diverged; the solver started afresh at step {run.restart}")
    if run.message:
        lines.append(printable("  " + run.message.replace("\n", "\n  ")))
    return "\n".join(lines)


def best_point(summary: RunSummary) -> str:
    if summary.best is None:
        return "No feasible point was found" + ("." if summary.status == "finished" else " so far.")
    objective = summary.run.names.objective
    rows = [(name, repr(value)) for name, value in summary.best.x.items()]
    return (
        f"Best point, feasible at fidelity 1: {plain(objective)} = {summary.best.objective:.12g}\n"
        + table(("Variable", "Value"), rows)
    )


def closing_summary(summary: RunSummary) -> str:
    parts = [headline(summary), best_point(summary)]
    assignment, best = summary.run.assignment, summary.best
    constraints = [
        (name, best and best.y[name], assignment.get(name, "any" if role == "a_priori" else None))
        + (summary.stopped_by.get(name, 0),)
        for name, role in summary.run.names.outputs.items()
        if role in ("constraint", "a_priori")
    ]
    if constraints and summary.evaluations:
        header = ("Constraint", "At the best point", "Judged at fidelity", "Points stopped")
        parts.append("Constraints, with the assignment B\n" + table(header, constraints))
    total = summary.search_cost + summary.sampling_cost or 1.0
    spent = [(f"search, fidelity {f:g}", n, cost) for f, (n, cost) in summary.calls.items()]
    rows = [("sampling", None, summary.sampling_cost)] if summary.sampled else []
    lines = [(what, n, f"{cost:.4g}", f"{cost / total:.0%}") for what, n, cost in [*rows, *spent]]
    if lines:
        parts.append("Where the cost went\n" + table(("", "Calls", "Cost", "Share"), lines))
    if summary.reused:
        parts[-1] += (
            f"\n  {summary.reused} of the calls were already in the folder, and not repeated."
        )
    return "\n\n".join(parts)
