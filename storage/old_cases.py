"""Read recorded calls under today's scenarios and analyses.

An analysis is known by its name, or else by the one that took its place. A scenario is known by
what that analysis was given of it, so a new name, weight or order keeps its calls, and a new value
does not.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from fidctl.blackboxes.fingerprint import renamed_analyses
from fidctl.method.arrays import Indices
from fidctl.method.cases import Case, Value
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
    recorded = _rows_by_case(rows)
    heirs = _heirs(set(recorded), old, problem, interface)
    members: dict[tuple[Case, Case], list[tuple[Indices, Case]]] = {}
    for case, positions in recorded.items():
        for heir in heirs[case]:
            # Only a fit's data differ by scenario. Other formulas are computed when they are asked.
            views = Case(None, case.analysis), Case(None, heir.analysis)
            members.setdefault((case, heir) if problem.fits else views, []).append(
                (positions, heir)
            )
    before = old.names.problem()
    for (then, now), found in members.items():
        view = view_of(before, then)
        positions = np.concatenate([own for own, _ in found])
        cases = [heir for own, heir in found for _ in range(len(own))]
        order = np.argsort(positions, kind="stable")
        is_all = np.array_equal(positions[order], np.arange(len(rows)))
        yield Group(
            rows if is_all else rows.take(positions[order]),
            [cases[k] for k in order.tolist()],
            replace(old, interface=old.interface.of(then.analysis)),
            [view.outputs[j].name for j in view.given],
            view_of(problem, now),
            interface.of(now.analysis),
        )


def _rows_by_case(rows: pa.Table) -> dict[Case, Indices]:
    found = defaultdict[tuple[str | None, str | None], list[int]](list)
    pairs = zip(rows["scenario"].to_pylist(), rows["analysis"].to_pylist(), strict=True)
    for k, pair in enumerate(pairs):
        found[pair].append(k)
    return {Case(*pair): np.array(own) for pair, own in found.items()}


def _heirs(
    recorded: set[Case], old: CallsDescription, problem: Problem, new: Interface
) -> dict[Case, list[Case]]:
    """Return today's cases that each recorded one answers. Of several alike, only its namesake."""
    cases = layout_of(problem).cases
    keywords = {case.analysis: new.of(case.analysis).keywords for case in cases}
    before = old.names.problem()
    names = ([own.name for own in p.analyses] for p in (before, problem))
    renamed = renamed_analyses(*names)

    def received(
        case: Case, whole: Problem, interface: Interface, conditions: dict[str, Conditions]
    ) -> object:
        """A function is compared by the values that it takes, and a program by their digest.

        A program also receives the folders of the analyses that come before it.
        """
        chain = (own.analysis for own in (*layout_of(whole).before(case), case))
        analyses = tuple(renamed.get(name, name) for name in chain)
        if (given := keywords.get(analyses[-1])) is None or case.scenario is None:
            return analyses, interface.received_in(case)
        own = conditions[case.scenario]
        return analyses, repr([own.get(keyword) for keyword in given])

    then, now = ({s.name: s.conditions for s in p.scenarios} for p in (before, problem))
    today: dict[object, list[Case]] = {}
    for case in cases:
        today.setdefault(received(case, problem, new, now), []).append(case)
    found = {case: today.get(received(case, before, old.interface, then), []) for case in recorded}
    return {
        case: [own for own in alike if own.scenario == case.scenario] or alike[:1]
        for case, alike in found.items()
    }
