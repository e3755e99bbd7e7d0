"""A run's summary, for people."""

from fidctl.cli.scenario_summary import scenario_summary
from fidctl.cli.terminal import duration, plain, printable, table
from fidctl.method.scatter import Yield
from fidctl.registry import DEFAULT_EPSILON, policy_kind, solver_kind
from fidctl.storage import yields
from fidctl.storage.descriptions import Best
from fidctl.storage.labels import Labels
from fidctl.storage.pace import Pace
from fidctl.storage.summary import RunSummary

_MOST_FLIGHTS, _MOST_ROWS, _MOST_COLUMNS = 8, 25, 6


def _follows_the_paper(summary: RunSummary) -> bool:
    return policy_kind(summary.run.policy).needs_assignment


def cost_unit(summary: RunSummary) -> str:
    blackbox = summary.run.settings["blackbox"]
    if costs := summary.run.names.having("cost"):
        return f"in units of {plain(costs[0])}"
    if summary.run.is_asked:
        return "as told, or else in full calls"
    return "CPU seconds" if blackbox.get("clock") == "cpu" else "seconds"


def _effort(summary: RunSummary) -> str:
    if summary.run.names.is_split:
        return f"{summary.trial_points:.3g} sweeps' worth of full calls"
    return f"{summary.evaluations} trial points, {summary.outcomes.get('stopped', 0)} stopped early"


def headline(summary: RunSummary) -> str:
    run = summary.run
    is_chosen = run.epsilon not in (None, DEFAULT_EPSILON) or _follows_the_paper(summary)
    epsilon = f", epsilon {run.epsilon:g}" if is_chosen and run.epsilon is not None else ""
    status = f"continued as {run.continued_as}" if run.continued_as else summary.status
    lines = [
        f"Run {summary.run_id}: {status} (seed {run.seed}{epsilon})",
        f"  {_effort(summary)}; cost {summary.search_cost:.4g} {cost_unit(summary)}",
    ]
    if run.sample_size:
        taken = f"{summary.sampled} of {run.sample_size} samples"
        lines.append(
            f"  {taken}; cost {summary.sampling_cost:.4g} {cost_unit(summary)}"
            + (", within the budget" if run.opening else "")
        )
    if failures := sum(summary.outcomes.get(kind, 0) for kind in ("failed", "timeout")):
        lines.append(
            f"  {failures} points failed: sub_evaluations.error says why, and --retry-failed "
            "tries again"
        )
    if run.restart:
        lines.append(f"  Replay diverged; the solver started afresh at step {run.restart}")
    said = [run.message, *run.notes, summary.status == "finished" and summary.explanation]
    lines += [printable("  " + text.replace("\n", "\n  ")) for text in said if text]
    return "\n".join(lines)


def progress(summary: RunSummary, pace: Pace) -> str:
    limits = summary.run.settings["search"]
    counted = "{:.3g} of {} sweeps" if summary.run.names.is_split else "{} of {} trial points"
    spent = (
        ("max_evaluations", counted, summary.trial_points),
        ("max_cost", "cost {:.4g} of {:g}", summary.counted_cost),
    )
    parts = [text.format(done, limits[key]) for key, text, done in spent if key in limits]
    lines = [f"{pace.share:.0%} of the budget: {', '.join(parts)}" if parts else "It has no budget"]
    if pace.sampling:
        lines = [f"{pace.share:.0%} of the samples; the search comes after them"]
    if pace.seconds_left is not None:
        lines.append(f"Time left: about {duration(pace.seconds_left)} of running, at this pace")
    if pace.improved_at is not None:
        ago = pace.improved_seconds_ago
        when = "" if ago is None else f", {duration(ago)} ago"
        lines.append(f"The best last improved at trial point {pace.improved_at + 1}{when}")
    if summary.status == "running":
        oldest = sorted(pace.in_flight, key=lambda flight: -flight["seconds"])
        shown = [f"fidelity {f['fidelity']:g} for {duration(f['seconds'])}" for f in oldest]
        more = [f"{len(shown) - _MOST_FLIGHTS} more"] if len(shown) > _MOST_FLIGHTS else []
        lines.append(f"In flight: {', '.join(shown[:_MOST_FLIGHTS] + more) or 'no call'}")
    return "\n".join(f"  {line}" for line in lines)


def _value(point: Best, name: str, digits: int = 6) -> str:
    """With noise, the mean and its standard error."""
    error = (point.errors or {}).get(name)
    return f"{point.y[name]:.6g} ± {error:.2g}" if error else f"{point.y[name]:.{digits}g}"


def _front(summary: RunSummary) -> str:
    front, names = summary.front, summary.run.names
    aims, variables = names.having("objective"), names.variables[:_MOST_COLUMNS]
    last = min(len(front), _MOST_ROWS) - 1
    shown = [front[round(k * (len(front) - 1) / (last or 1))] for k in range(last + 1)]
    rows = [
        [*(_value(p, name) for name in aims), *(p.x[name] for name in variables)] for p in shown
    ]
    whole = len(shown) == len(front) and variables == names.variables
    more = "" if whole else "; fidctl export gives all of it"
    return f"The front has {len(front)} points{more}\n{table([*aims, *variables], rows)}"


def yield_summary(found: Yield | None, min_yield: float | None) -> list[str]:
    lines = list(map(plain, yields.sentences(found, min_yield)))
    if found and found.losses:
        losses = found.losses[:_MOST_COLUMNS]
        rows = [(yields.loss_name(loss), yields.loss_text(loss.share)) for loss in losses]
        lines.append(table(("Limit", "Parts that break it, estimated"), rows))
    if found and found.scatters:
        rows = [(name, f"{share:.0%}") for name, share in found.scatters.items()]
        lines.append(table(("Scatter of", "Share of the blame"), rows[:_MOST_COLUMNS]))
    return lines


def best_point(summary: RunSummary) -> str:
    run, best = summary.run, summary.best
    if run.outdated == "changed":
        return "Its best point no longer stands: the simulator has changed."
    if run.continued_as:
        return "Its best point no longer stands: the run that continues it has the present one."
    if run.superseded:
        return printable(f"Its best point no longer stands. {run.superseded}")
    if best is None:
        return "No feasible point was found" + ("." if summary.status == "finished" else " so far.")
    names, when = run.names, " before the simulator was edited" if run.outdated else ""
    aims = [name for name in names.having("objective") if not names.problem().is_aimless]
    labels = Labels.of(run.settings)
    values = ", ".join(
        plain(f"{name} = {_value(best, name, 8)} {labels.unit_of(names.output(name))}".rstrip())
        for name in aims
    )
    title = "Best point" if len(aims) < 2 else "Its most balanced point"
    claim = (
        "feasible"
        if summary.is_sure
        else "not shown to be feasible"
        if best.confirmed or not names.noisy
        else "not yet confirmed"
    )
    errors = (run.fit or {}).get("errors")
    columns = ("Variable", "Value", *(["Standard error"] if errors else []))
    rows = [
        (
            labels.of_variable(name),
            str(value),
            *([errors.get(name) and f"{errors[name]:.3g}"] if errors else []),
        )
        for name, value in best.x.items()
    ]
    everywhere = " in every scenario" if names.scenarios else ""
    lines = [
        *([_front(summary)] if aims[1:] else []),
        f"{title}, {claim} at fidelity 1{everywhere}{when}{f': {values}' if aims else ''}",
        table(columns, rows),
        *scenario_summary(summary),
        *yield_summary(summary.built, names.min_yield),
    ]
    lines += [
        printable(text)
        for text in filter(None, [run.noise, *summary.caveats])
        if summary.status != "finished"
    ]
    if best.folder:
        lines.append(f"Its files are in {plain(best.folder)}")
    if best.warning:
        lines.append(printable(f"Warning: {best.warning}"))
    return "\n".join(lines)


def closing_summary(summary: RunSummary) -> str:
    parts = [headline(summary), best_point(summary)]
    assignment, best, names = summary.run.assignment, summary.best, summary.run.names
    constraints = [
        (
            Labels.of(summary.run.settings).of_output(names.output(name)),
            best and (_value(best, name) if best.errors else best.y[name]),
            names.output(name).limits,
            names.problem().label(assignment[name])
            if name in assignment
            else "any"
            if names.outputs[name] == "a_priori"
            else None,
            summary.stopped_by.get(name, 0),
        )
        for name in names.having("constraint", "a_priori")
        if name in summary.shown_outputs
    ]
    if constraints and summary.evaluations:
        header = (
            "Constraint",
            "At the best point",
            "Must be",
            "Judged at fidelity",
            "Points stopped",
        )
        title = (
            "Constraints, with the assignment B" if _follows_the_paper(summary) else "Constraints"
        )
        # The default solver chooses its own fidelities, and seldom has a point stopped.
        has_stops = not solver_kind(summary.run.solver).opening or bool(summary.stopped_by)
        shown = len(header) if has_stops else header.index("Judged at fidelity")
        parts.append(f"{title}\n" + table(header[:shown], (row[:shown] for row in constraints)))
    total = summary.search_cost + summary.sampling_cost or 1.0
    rows: list[tuple[str, int | None, float]] = []
    if summary.sampling_cost:
        rows.append(("sampling", None, summary.sampling_cost))
    if summary.run.inherits and summary.run.continues:
        rows.append(("earlier runs", None, summary.run.prior.search_cost))
    rows += [
        (f"search, fidelity {names.problem().label(f)}", n, cost)
        for f, (n, cost) in summary.calls.items()
    ]
    if lines := [(what, n, f"{cost:.4g}", f"{cost / total:.0%}") for what, n, cost in rows]:
        parts.append(
            f"Where the cost went ({cost_unit(summary)})\n"
            + table(("", "Calls", "Cost", "Share"), lines)
        )
    if summary.reused:
        parts[-1] += (
            f"\n  {summary.reused} of the calls were already in the folder, and not repeated."
        )
    return "\n\n".join(parts)
