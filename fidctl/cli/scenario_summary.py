"""What a run's summary says of its scenarios."""

from fidctl.cli.terminal import plain, table
from fidctl.report.scenarios import Cell, margin_map
from fidctl.storage.summary import RunSummary

_MOST_ROWS, _MOST_COLUMNS, _MOST_NAMED = 12, 8, 6


def _text(cell: Cell) -> str:
    if cell.value is None:
        return "-"
    margin = "" if cell.margin is None else f" ({cell.margin:.1%})"
    return f"{cell.value:.5g}{margin}{' *' if cell.governs else ''}"


def scenario_summary(summary: RunSummary) -> list[str]:
    """Its lines; none for a problem without scenarios or analyses."""
    found, use, lines = margin_map(summary), summary.use, []
    if found:
        header = ["Scenario", *(output.name for output in found.outputs[:_MOST_COLUMNS])]
        rows = [[name, *map(_text, own[:_MOST_COLUMNS])] for name, own in found.rows.items()]
        count = len(rows) + found.hidden
        which = f"the {_MOST_ROWS} tightest of {count}" if count > _MOST_ROWS else f"all {count}"
        lines += [
            f"In {which} scenarios, with margins to the limits; * governs its output",
            table(header, rows[:_MOST_ROWS]),
        ]
    if found and found.idle:
        more = len(found.idle) - _MOST_NAMED
        named = "; ".join(found.idle[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")
        lines.append(plain(f"Never mattered: {named}"))
    if use and use.calls:
        lines.append(
            f"Calls saved: {use.saved}. It made {use.calls}, where a sweep at each of its points "
            f"would take {use.in_whole_sweeps}."
        )
    return lines
