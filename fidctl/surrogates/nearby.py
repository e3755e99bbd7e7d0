"""The solver's models around any point, from the record alone."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fidctl.method.arrays import Array, Mask
from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem, Variable
from fidctl.method.scenarios.sweep import wholes_of
from fidctl.surrogates import constants as c
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence
from fidctl.surrogates.models import Models, tuned
from fidctl.surrogates.surrogate import Fit
from fidctl.surrogates.window import Window, window_size

_RADIUS = 0.5  # from the middle, the whole box


def _freed(variable: Variable) -> Variable:
    if not (variable.fixed and variable.scatter):
        return variable
    value = variable.bounds[0]
    reach = c.UNCERTAIN_REACH * variable.scatter.deviation(value)
    return Variable(
        variable.name, value - reach, value + reach, value, scale="linear", scatter=variable.scatter
    )


def built_domain(problem: Problem) -> Domain:
    """Its coordinates include the variables that are fixed, but uncertain."""
    built = replace(problem, variables=tuple(map(_freed, problem.variables)))
    return Domain(built, built.middle)


def evidence_of(problem: Problem, calls: Sequence[Call], domain: Domain | None = None) -> Evidence:
    """`calls` are the simulator's own. Without a `domain`, it is that of built parts."""
    evidence = Evidence(domain or built_domain(problem))
    with np.errstate(all="ignore"):
        evidence.read(wholes_of(problem, calls) if evidence.by_sweeps else calls)
    return evidence


def trusted_rows(evidence: Evidence, distrusted: Collection[float]) -> Mask:
    """Those of single calls, but for the fidelities that have misled the search."""
    levels = [k for k in range(evidence.truth + 1) if evidence.fidelities[k] not in distrusted]
    return np.isin(evidence.level, levels)


def models_near(
    evidence: Evidence,
    x: Point,
    reach: float,
    distrusted: Collection[float] = (),
    fits: Mapping[str, Fit] | None = None,
    pinned: Mask | None = None,
) -> Models:
    """Fit models for points within `reach` of `x`. With `fits`, nothing is tuned again.

    An infinite reach gives models of the whole box. Of too many rows, those `pinned` are kept.
    """
    centre = evidence.domain.encode([x])[0]
    is_trusted = trusted_rows(evidence, distrusted)
    hidden = ~is_trusted & (evidence.level <= evidence.truth)
    if reach < np.inf:
        hidden |= _crowd(evidence, is_trusted, centre, reach)
    if pinned is not None:
        hidden &= ~pinned
    radius = _RADIUS if reach < np.inf else np.inf
    window = Window(evidence, centre, radius, hidden, pinned=pinned)
    return tuned(window, c.FRESH_TUNINGS) if fits is None else Models(window, fits, ())


def _crowd(evidence: Evidence, is_trusted: Mask, centre: Array, reach: float) -> Mask:
    """Rows to leave out, where there are too many.

    A search ends with many calls at almost one point. They would fill the window, and show nothing
    of what lies a little farther off.
    """
    found, rows = np.zeros(len(is_trusted), bool), np.flatnonzero(is_trusted)
    excess = len(rows) - window_size(evidence)
    if excess <= 0:
        return found
    distances = np.linalg.norm(evidence.u - centre, axis=1)
    kept: dict[tuple[int, int], list[int]] = {}  # by level and scenario
    crowding = np.zeros(len(found))
    for k in rows[np.argsort(distances[rows], kind="stable")].tolist():
        alike = kept.setdefault((evidence.rows[k].level, evidence.rows[k].scenario), [])
        gap = np.linalg.norm(evidence.u[alike] - evidence.u[k], axis=1).min(initial=np.inf)
        crowding[k] = c.LEAST_SPACING * max(distances[k], reach) / (gap + c.TINY)
        if crowding[k] <= 1:
            alike.append(k)
    worst = np.argsort(-crowding, kind="stable")[:excess]
    found[worst[crowding[worst] > 1]] = True
    return found
