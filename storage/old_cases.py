"""Read recorded calls under today's scenarios and analyses.

An analysis is known by its name, or else by the one that took its place. A scenario is known by
what that analysis was given of it, so a new name, weight or order keeps its calls, and a new value
does not.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pyarrow as pa

from fidctl.blackboxes.fingerprint import renamed_analyses
from fidctl.method.cases import WHOLE, Case, Value
from fidctl.method.problem import Problem
from fidctl.method.scenarios.layout import layout_of, view_of
from fidctl.storage.descriptions import CallsDescription, Interface

Conditions = dict[str, Value]


@dataclass(frozen=True)
class Group:
    """Rows that are read alike, with the problem and the interface as their calls have them."""

    rows: pa.Table
    cases: list[Case]  # today's, of each row
    old: CallsDescription
    gave: list[str]  # the outputs that those calls gave, under their old names
    problem: Problem
    interface: Interface

    @property
    def analysis(self) -> str | None:
        return self.problem.case.analysis


def groups_of(
    rows: pa.Table, old: CallsDescription, problem: Problem, interface: Interface
) -> Iterator[Group]:
    """Rows of a case that today's problem lacks are left out."""
    if not (problem.is_split or old.names.is_split):
        gave = [name for name in old.names.outputs if name not in old.names.expressions]
        yield Group(rows, [WHOLE] * len(rows), old, gave, problem, interface)
        return
    recorded = list(map(Case, rows["scenario"].to_pylist(), rows["analysis"].to_pylist()))
    heirs = _heirs(set(recorded), old, problem, interface)
    members: dict[tuple[Case, Case], list[tuple[int, Case]]] = {}
    for k, case in enumerate(recorded):
        for heir in heirs[case]:
            # Only a fit's data differ by scenario. Other formulas are computed when they are asked.
            views = Case(None, case.analysis), Case(None, heir.analysis)
            members.setdefault((case, heir) if problem.fits else views, []).append((k, heir))
    before = old.names.problem()
    for (then, now), found in members.items():
        view = view_of(before, then)
        yield Group(
            rows.take([k for k, _ in found]),
            [heir for _, heir in found],
            replace(old, interface=old.interface.of(then.analysis)),
            [view.outputs[j].name for j in view.given],
            view_of(problem, now),
            interface.of(now.analysis),
        )


def _heirs(
    recorded: set[Case], old: CallsDescription, problem: Problem, new: Interface
) -> dict[Case, list[Case]]:
    """Return today's cases that each recorded one answers. Of several alike, only its namesake."""
    cases = [case for case in layout_of(problem).cases if case != WHOLE]
    keywords = {case.analysis: new.of(case.analysis).keywords for case in cases}
    names = ([own.name for own in p.analyses] for p in (old.names.problem(), problem))
    renamed = renamed_analyses(*names)

    def received(case: Case, interface: Interface, conditions: dict[str, Conditions]) -> object:
        """A function is compared by the values that it takes, and a program by their digest."""
        analysis = renamed.get(case.analysis, case.analysis)
        if (given := keywords.get(analysis)) is None or case.scenario is None:
            return analysis, interface.received_in(case)
        own = conditions[case.scenario]
        return analysis, repr([own.get(keyword) for keyword in given])

    then, now = (
        {s.name: s.conditions for s in p.scenarios} for p in (old.names.problem(), problem)
    )
    today: dict[object, list[Case]] = {}
    for case in cases:
        today.setdefault(received(case, new, now), []).append(case)
    found = {case: today.get(received(case, old.interface, then), []) for case in recorded}
    return {
        case: [own for own in alike if own.scenario == case.scenario] or alike[:1]
        for case, alike in found.items()
    }
