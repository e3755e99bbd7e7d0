"""The best design's margins, by scenario and output."""

from dataclasses import dataclass

from fidctl.method.problem import Output
from fidctl.report.margins import size_of
from fidctl.storage.scenario_use import governing, never_mattered
from fidctl.storage.summary import RunSummary

MOST_ROWS = 60  # of more scenarios, the tightest are shown
_GRADES = {0.01: "binding", 0.1: "near", 0.3: "clear"}  # by the largest margin that has it


@dataclass(frozen=True)
class Cell:
    value: float | None  # None where the output does not count
    margin: float | None  # of a constraint: its distance from the limit, as a share of its size
    governs: bool

    @property
    def grade(self) -> str:
        if self.margin is None:
            return ""
        return next((grade for most, grade in _GRADES.items() if self.margin <= most), "far")


@dataclass(frozen=True)
class MarginMap:
    outputs: list[Output]
    rows: dict[str, list[Cell]]  # by scenario, the tightest first
    hidden: int
    idle: list[str]  # the scenarios that never mattered


def margin_map(run: RunSummary) -> MarginMap | None:
    best, names = run.best, run.run.names
    if not (best and best.scenarios and run.use):
        return None
    shown = [name for name in best.governing if name in run.shown_outputs]
    rows: dict[str, list[Cell]] = {scenario: [] for scenario in best.scenarios}
    for output in map(names.output, shown):
        column = {scenario: own[output.name] for scenario, own in best.scenarios.items()}
        values = [value for value in column.values() if value is not None]
        size = size_of(output, values) if output.is_limited else None
        worst = governing(best, output.name) if output.over == "worst" else None
        for scenario, value in column.items():
            margin = -output.inside(value) / size if size and value is not None else None
            rows[scenario].append(Cell(value, margin, scenario == worst))

    def tightness(scenario: str) -> tuple[bool, float]:
        margins = [cell.margin for cell in rows[scenario] if cell.margin is not None]
        return not any(cell.governs for cell in rows[scenario]), min(margins, default=0.0)

    kept = sorted(rows, key=tightness)[:MOST_ROWS]
    return MarginMap(
        list(map(names.output, shown)),
        {scenario: rows[scenario] for scenario in kept},
        len(rows) - len(kept),
        never_mattered(best, run.use),
    )
