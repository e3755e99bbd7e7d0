"""What calls in single scenarios have shown. A row is one point, at one level, in one scenario.

There is a level above the truth: a sweep. Its rows hold each point's worst cases, and so say which
point is best. The models never see them.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fidctl.method.arrays import Array, Mask
from fidctl.method.calls import Call, Fault, Key
from fidctl.method.cases import Case
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sweep import Sweep, Sweeps
from fidctl.method.scenarios.sweep_plan import CallPrices, ruled_out_analyses
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence, Row

_SAME = 1e-9  # relative: outputs that agree so well do not depend on the scenario
_ENOUGH_ALIKE = 8  # scenarios at one point, before that is believed


def is_modelled_by_scenario(problem: Problem) -> bool:
    """Whether steps are single calls.

    Else each is a whole sweep: a replication needs them all, and so does a misfit.
    """
    return layout_of(problem).size > 1 and not (problem.noisy or problem.fits)


class ScenarioEvidence(Evidence):
    """Attributes:
    applies: (scenarios, columns): where each counts.
    needs: For each column, the analyses that it takes. Failures take none, and nor does a
        formula of the variables alone.
    scenario: (rows,): the position of each row's; -1 for a sweep.
    """

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        problem = self.problem
        self.layout = layout = layout_of(problem)
        self.fidelities = [*self.fidelities, 1.0]
        self.top += 1
        self.call_prices = CallPrices(problem)
        self.sweeps = Sweeps(problem)
        self.applies = np.column_stack(
            [layout.applies[:, self._scalars], np.ones(len(layout.names))]
        )
        self.applies = self.applies.astype(bool)
        self.needs = [*(frozenset(layout.needs[j]) for j in self._scalars), frozenset()]
        self.means = {
            k: layout.shares[:, j]
            for k, j in enumerate(self._scalars)
            if problem.outputs[j].over == "mean"
        }
        self.scenario = np.zeros(0, int)
        self.members = defaultdict[tuple[Point, int], dict[int, int]](dict)  # rows, by scenario
        self._signs = np.array([-1 if problem.outputs[j].maximize else 1 for j in self._scalars])
        self._called: set[Key] = set()
        self._spent_then: dict[str | None, float] = {}  # at each analysis's last full call
        self._best_value = np.inf  # of the first objective, among the sweeps that hold
        self._fragile: set[str | None] = set()  # the analyses that have ever failed
        self._varies = np.zeros(len(self.columns), bool)
        self._most_alike = np.zeros(len(self.columns), int)

    def read(self, calls: Sequence[Call]) -> None:
        """`calls` are those of single cases."""
        super().read(calls)
        self.scenario = np.array([row.scenario for row in self.rows], int)

    def _take(self, call: Call) -> list[int]:
        self.spent += call.cost if call.binding else 0.0
        self.call_prices.note(call)
        if call.fidelity == 1:
            self._spent_then[call.case.analysis] = self.spent
        if call.binding:
            self._called.add(call.key)
        sweeps = self.sweeps.add(call)
        if not self._is_modelled(call):
            return []
        (sweep,) = (sweep for sweep in sweeps if sweep.key.fidelity == call.fidelity)
        level = self.fidelities.index(call.fidelity)
        members = self.members[call.x, level]
        for scenario in self._scenarios_shown_by(call.case):
            if scenario not in members:
                members[scenario] = len(self.rows)
                self.rows.append(Row(call.x, level, scenario=scenario))
        changed = [members[s] for s in self.layout.rows_of(call.case) if s in members]
        if (
            not call.ok
            and call.trace.fault != Fault.ABANDONED
            and call.case.analysis not in self._fragile
        ):
            self._fragile.add(call.case.analysis)
            changed = [k for k, row in enumerate(self.rows) if row.level < self.top]
        for k in changed:
            self._fill(self.rows[k])
        self._compare_scenarios(members, call.case)
        return [*changed, *self._sum_up(sweep)]

    def _scenarios_shown_by(self, case: Case) -> set[int]:
        """A call that serves them all needs only as many rows as show each of its outputs."""
        if case.scenario is not None:
            return {self.layout.rows[case.scenario]}
        own = [k for k, needs in enumerate(self.needs) if needs == {case.analysis}]
        return {0, *self.applies[:, own].argmax(axis=0).tolist()}

    def _fill(self, row: Row) -> None:
        fidelity, layout = self.fidelities[row.level], self.layout
        sweep = self.sweeps.at(Key(row.x, fidelity))
        y = np.append(self._signs * sweep.row(row.scenario)[self._scalars], np.nan)
        own = {
            name for name, analysis in layout.analyses.items() if fidelity in analysis.fidelities
        }
        y[[bool(needs) and not needs & own for needs in self.needs]] = np.nan
        parts = {name: sweep.parts.get(layout.case(row.scenario, name)) for name in layout.analyses}
        if any(part and not part.ok for part in parts.values()):
            y[-1] = 1.0
        elif all(parts[name] for name in self._fragile):
            y[-1] = -1.0
        row.y, row.variances = [y], [np.zeros(len(y))]

    def _compare_scenarios(self, members: dict[int, int], case: Case) -> None:
        latest = members.get(self.layout.rows.get(case.scenario, 0))
        few = [*list(members.values())[:_ENOUGH_ALIKE], *([] if latest is None else [latest])]
        y = np.array([self.rows[k].y[0] for k in dict.fromkeys(few)])
        low, high = np.fmin.reduce(y), np.fmax.reduce(y)
        self._varies |= high - low > _SAME * abs(high)
        self._most_alike = np.maximum(self._most_alike, (~np.isnan(y)).sum(axis=0))

    def _sum_up(self, sweep: Sweep) -> list[int]:
        """The row of its sweep, once that is settled."""
        if sweep.key.fidelity < 1 or not sweep.is_settled:
            return []
        whole, k = sweep.whole(), self.index.setdefault((sweep.key.x, self.top), len(self.rows))
        y, variance = self._values(whole)
        row = Row(whole.x, self.top, [y], [variance], [None], whole.binding, scenario=-1)
        self.rows[k : k + 1] = [row]
        if whole.binding and self.problem.feasible(whole.y) and y[0] < self._best_value:
            self._best_value = y[0]
            self._spent_at_the_best = self.spent
        return [k]

    def spent_since(self, analysis: str | None) -> float:
        """Return what has been spent since its last call at fidelity 1."""
        return self.spent - self._spent_then.get(analysis, 0.0)

    def overdue(self) -> set[str | None]:
        """The analyses that have had no full call for the cost of a sweep.

        They are not spared. Where a cheap one rules out every point nearby, the way to a feasible
        one depends on their limits too.
        """
        return {name for name in self.layout.analyses if self.spent_since(name) > self.full_cost}

    def twin(self, k: int) -> int | None:
        row = self.rows[k]
        return self.members.get((row.x, self.truth), {}).get(row.scenario)

    def is_common(self, columns: list[int]) -> bool:
        """Whether these read the same in every scenario, as a weight does."""
        count = int(self.applies[:, columns[0]].sum())
        analyses = (self.layout.analyses[name] for name in self.needs[columns[0]])
        is_blind = not any(analysis.sees_scenario for analysis in analyses)
        is_tested = self._most_alike[columns].min() >= min(count, _ENOUGH_ALIKE)
        is_failure = columns[0] == len(self.columns) - 1
        if count == 1 or is_failure:
            return count == 1
        return bool((is_blind or is_tested) and not self._varies[columns].any())

    def open_cases(self, x: Point, level: int) -> list[Case]:
        """Those that could be run at this level's fidelity, or at their next one up."""
        fidelity = self.fidelities[level]
        sweep = self.sweeps.at(Key(x, fidelity))
        if sweep.failure or (sweep.parts and sweep.missing and sweep.is_settled):
            return []
        spared = (
            ruled_out_analyses(sweep, self.call_prices) - self.overdue() if sweep.parts else set()
        )
        levels = {name: own.level_for(fidelity) for name, own in self.layout.analyses.items()}
        return [
            case
            for case in self.layout.cases
            if case.analysis not in spared
            and Key(x, levels[case.analysis], None, case) not in self._called
        ]

    def was_called(self, x: Point, level: int) -> bool:
        """A sweep is of no use either, once a call has broken a limit."""
        if level == self.top:
            sweep = self.sweeps.at(Key(x, 1.0))
            is_known = bool(sweep.parts) and all(part.binding for part in sweep.parts.values())
            if (
                is_known
                and self.problem.violated(sweep.so_far(), self.problem.constraints) is not None
            ):
                return True
        return not self.open_cases(x, level)

    def badness(self, y: Array) -> Array:
        """Return, for rows, an objective's value and how far a constraint is beyond its limit."""
        beyond = np.maximum(y - self.upper, self.lower - y)
        return np.where(np.arange(len(self.columns)) < self.aims, y, beyond)

    def given_by(self, analysis: str | None) -> Mask:
        """(rows,): those of single scenarios, in which this analysis has run."""
        own = [k for k, needs in enumerate(self.needs) if analysis in needs]
        is_given = ~np.isnan(self.y[:, own]).all(axis=1) | (self.y[:, -1] > 0)
        return is_given & (self.level < self.top)

    def prices(self) -> Array:
        """(levels,): of one call, on average, in sweeps."""
        cases = self.layout.cases
        each = [
            self.call_prices.of_all(cases, fidelity) / len(cases) for fidelity in self.fidelities
        ]
        return np.append(np.array(each[:-1]) / self.full_cost, 1.0)

    @property
    def full_cost(self) -> float:
        return self.call_prices.of_all(self.layout.cases)
