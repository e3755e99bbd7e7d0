"""Which scenarios have mattered to a run, and what it saved by not running them all."""

import math
from dataclasses import dataclass

from fidctl.method.problem import Output
from fidctl.method.scenarios.layout import layout_of
from fidctl.storage.database import Database, literal, name
from fidctl.storage.descriptions import Best, RunDescription


@dataclass(frozen=True)
class ScenarioUse:
    calls: int  # of the search, at any fidelity
    in_whole_sweeps: int  # the calls that sweeping each of the same points would have taken
    rejecting: set[str]  # the scenarios in which a full call has failed, or broken a limit

    @property
    def saved(self) -> int:
        return max(self.in_whole_sweeps - self.calls, 0)


def _breaks(output: Output) -> str:
    value = f"y.{name(output.name)}"
    sides = ((">", output.upper), ("<", output.lower))
    tests = [f"{value} {sign} {limit!r}::DOUBLE" for sign, limit in sides if math.isfinite(limit)]
    counts = f"scenario IN ({', '.join(map(literal, output.scenarios))})"
    return f"(({' OR '.join(tests)}) AND {counts if output.scenarios else 'true'})"


def scenario_use(database: Database, run: RunDescription) -> ScenarioUse:
    problem = run.names.problem()
    own = f"FROM calls WHERE source = 'sub_evaluations' AND owner_id = {literal(run.id)}"
    (counts,) = database.rows(
        f"SELECT count(*) AS calls, count(DISTINCT (x, seed)) AS points {own}"
    )
    tests = ["status IN ('failed', 'timeout')"]
    tests += [_breaks(problem.outputs[j]) for j in problem.simulated] if counts["calls"] else []
    rows = database.rows(
        f"SELECT DISTINCT scenario {own} AND fidelity = 1 AND ({' OR '.join(tests)})"
    )
    whole = counts["points"] * len(layout_of(problem).cases)
    return ScenarioUse(counts["calls"], whole, {row["scenario"] for row in rows})


def governing(best: Best, output: str) -> str | None:
    """Its worst scenario; None if it reads the same in each of several."""
    values = [own[output] for own in best.scenarios.values() if own[output] is not None]
    return None if values[1:] and len(set(values)) == 1 else best.governing.get(output)


def never_mattered(best: Best, use: ScenarioUse) -> list[str]:
    """They govern nothing at the best point, and have never rejected one."""
    mattered = use.rejecting | {governing(best, output) for output in best.governing}
    return [scenario for scenario in best.scenarios if scenario not in mattered]
