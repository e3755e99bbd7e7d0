"""Which calls make up a sweep, and what each of them sees of the problem."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from fidctl.method import expressions
from fidctl.method.cases import WHOLE, Analysis, Case
from fidctl.method.problem import Output, Problem

_JUDGED = ("objective", "constraint", "a_priori", "fit")


class Layout:
    """A *row* is a scenario's position.

    A problem that lists no scenarios has one, with no name, and likewise for analyses. So a plain
    problem has the single case `WHOLE`.

    Attributes:
        applies: (rows, outputs): where an output counts.
        needs: For each output, the analyses that it takes.
        cases: Those of a sweep. One that another begins in comes before it.
        places: Each case's position among those.
        first_cases: One of each analysis.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.names: list[str | None] = [s.name for s in problem.scenarios] or [None]
        self.rows = {name: row for row, name in enumerate(self.names)}
        only = Analysis(None, problem.fidelities, problem.labels)
        self.analyses = {analysis.name: analysis for analysis in problem.analyses or [only]}
        weights = np.array([scenario.weight for scenario in problem.scenarios] or [1.0], float)
        self.applies = np.array([[_applies(o, n) for o in problem.outputs] for n in self.names])
        self.shares = self.applies * weights[:, None]  # (rows, outputs): of a mean
        totals = self.shares.sum(axis=0)
        self.shares /= np.where(totals > 0, totals, 1.0)  # in one case's view, some count nowhere
        self._uses = _inputs_of_each_output(problem)
        self.needs = [self._analyses_of(uses) for uses in self._uses]
        self._served = defaultdict[tuple[str | None, float], list[float]](list)
        for (name, analysis), fidelity in product(self.analyses.items(), problem.fidelities):
            self._served[name, analysis.level_for(fidelity)].append(fidelity)
        self.cases = self._cases()
        self.places = {case: k for k, case in enumerate(self.cases)}
        self.first_cases = self._first_cases()
        self._views: dict[Case, Problem] = {WHOLE: problem}

    def _analyses_of(self, uses: set[int]) -> set[str | None]:
        outputs = [self._problem.outputs[j] for j in uses]
        return {output.analysis for output in outputs if not output.expression}

    def _cases(self) -> list[Case]:
        outputs, wanted = self._problem.outputs, set[Case]()
        for j in (j for j, output in enumerate(outputs) if output.role in _JUDGED):
            rows = np.flatnonzero(self.applies[:, j]).tolist()
            wanted |= {self.case(row, analysis) for row in rows for analysis in self.needs[j]}
        wanted |= {earlier for case in wanted for earlier in self.before(case)}
        for name in self.analyses.keys() - {case.analysis for case in wanted}:  # only recorded
            for case in (self.case(row, name) for row in self.rows.values()):
                wanted |= {case, *self.before(case)}
        places = {name: place for place, name in enumerate(self.analyses)}

        def rank(case: Case) -> tuple[int, int, int]:
            return len(self.before(case)), places[case.analysis], self.rows.get(case.scenario, 0)

        return sorted(wanted, key=rank)

    @property
    def size(self) -> int:
        """The number of calls in a sweep."""
        return len(self.cases)

    def trial_points(self, evaluations: int, full_calls: int) -> float:
        """Return what `max_evaluations` counts: trial points, or else sweeps' worth of full calls.

        Where a sweep has several calls, a lost point seldom gets them all.
        """
        return evaluations if self.size == 1 else full_calls / self.size

    def _first_cases(self) -> list[Case]:
        found: dict[str | None, Case] = {}
        for case in self.cases:
            found.setdefault(case.analysis, case)
        return list(found.values())

    def case(self, row: int, analysis: str | None) -> Case:
        """The one that gives this analysis's outputs in this row."""
        return Case(self.names[row] if self.analyses[analysis].sees_scenario else None, analysis)

    def before(self, case: Case) -> list[Case]:
        """The cases that must have run first, the earliest first."""
        after = self.analyses[case.analysis].after
        if after is None:
            return []
        earlier = self.case(self.rows.get(case.scenario, 0), after)
        return [*self.before(earlier), earlier]

    def rows_of(self, case: Case) -> list[int]:
        return list(self.rows.values()) if case.scenario is None else [self.rows[case.scenario]]

    def fidelity(self, case: Case, wanted: float) -> float:
        """Return the fidelity at which this case runs, in a sweep at the fidelity `wanted`."""
        return self.analyses[case.analysis].level_for(wanted)

    def served_by(self, case: Case, fidelity: float) -> list[float]:
        """Return the fidelities of the sweeps in which this case runs at `fidelity`."""
        return self._served.get((case.analysis, fidelity), [])

    def view(self, case: Case) -> Problem:
        """The problem as that call has it: the same outputs, of which it gives only some."""
        if case not in self._views:
            problem = self._problem
            analysis = self.analyses.get(case.analysis)
            self._views[case] = replace(
                problem,
                outputs=tuple(self._seen_by(case, j) for j in range(len(problem.outputs))),
                fidelities=analysis.fidelities if analysis else problem.fidelities,
                labels=analysis.labels if analysis else problem.labels,
                scenarios=tuple(s for s in problem.scenarios if s.name == case.scenario),
                analyses=(),
                case=case,
            )
        return self._views[case]

    def _seen_by(self, case: Case, j: int) -> Output:
        output = self._problem.outputs[j]
        is_of_another = case.analysis is not None and output.analysis not in (None, case.analysis)
        if is_of_another and not output.expression:
            return replace(output, is_absent=True)
        if case.scenario is None or self.applies[row := self.rows[case.scenario], j]:
            return output
        if any(j in self._uses[k] for k in np.flatnonzero(self.applies[row])):
            is_summed = output.role == "fit"
            return replace(output, role="ignore", is_absent=is_summed)
        # The simulator may give it all the same, in its place among the others.
        return replace(output, role="ignore", is_absent=output.role == "fit", is_optional=True)


def _applies(output: Output, scenario: str | None) -> bool:
    return not output.scenarios or scenario in output.scenarios


def _inputs_of_each_output(problem: Problem) -> list[set[int]]:
    """Itself, and all that its formula rests on."""
    places = {output.name: j for j, output in enumerate(problem.outputs)}
    found = [{j} for j in range(len(problem.outputs))]
    for j in expressions.evaluation_order(problem):
        for name in expressions.names_in(problem.outputs[j].expression or "") & places.keys():
            found[j] |= found[places[name]]
    return found


def layout_of(problem: Problem) -> Layout:
    """It is kept with the problem, as a cached property would be."""
    if "layout" not in vars(problem):
        vars(problem)["layout"] = Layout(problem)
    layout: Layout = vars(problem)["layout"]
    return layout


def as_one_call(problem: Problem) -> Problem:
    """Return the problem as a simulator would have it that gave a whole sweep in one call."""
    outputs = (replace(o, scenarios=(), analysis=None, over="worst") for o in problem.outputs)
    return replace(problem, outputs=tuple(outputs), scenarios=(), analyses=())


def view_of(problem: Problem, case: Case) -> Problem:
    return problem if case == WHOLE else layout_of(problem).view(case)
