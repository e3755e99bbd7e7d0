"""How well the data determine a fit's parameters, from the residuals' slopes at the best point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc

from fidctl.method.arrays import Array, Indices
from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence
from fidctl.surrogates.models import tuned
from fidctl.surrogates.window import Window

_VAGUE = 1e3  # ranges: the deviation that stands for no knowledge of a parameter
_NEAR = 20  # shortest steps, within which a call shows the slopes at the best point
_LEAST_SPAN = 0.25  # of such a step, by which those calls must spread in each direction
_UNDETERMINED = 0.5  # ranges: with a larger standard error, the bounds say more than the data


@dataclass(frozen=True)
class Uncertainty:
    errors: dict[str, float]  # of each continuous variable
    correlations: list[list[float]]  # in that order
    undetermined: list[str]
    warnings: list[str]


def uncertainty(problem: Problem, calls: Sequence[Call], best: Point) -> Uncertainty | None:
    """The usual linear approximation, `inverse(J' J)`. None if the calls cannot show J."""
    evidence = Evidence(domain := Domain(problem, best))
    with np.errstate(all="ignore"):
        evidence.read(calls)
        free, row = np.flatnonzero(~domain.discrete), evidence.index.get((best, evidence.top))
        if row is None or not len(free) or len(evidence.rows) <= len(free):
            return None
        found = _slopes(evidence, best, free)
    if found is None:
        return None
    slopes, is_close = found
    residuals, warnings = evidence.y[row, : evidence.aims], []
    allowed = null_space(domain.equality_slopes(best)[:, free])
    freedom, total = len(residuals) - allowed.shape[1], float(residuals @ residuals)
    variance = total / freedom if freedom > 0 else 1.0
    if all(data.sigma for j in problem.fits if (data := problem.outputs[j].data)):
        if freedom > 0 and chdtrc(freedom, total) < 0.01:
            warnings.append(
                f"The residuals are {variance**0.5:.3g} times sigma, more than chance explains: "
                "the model or sigma is off. The standard errors are widened by that factor."
            )
        else:
            variance = 1.0
    elif freedom <= 0:
        warnings.append("There are no more data than parameters, so the errors take sigma as 1.")
    # A slope that is lost in the differences' own error is none, however exact the data.
    _, sizes, turns = np.linalg.svd(
        np.vstack([slopes @ allowed, np.zeros((len(free), allowed.shape[1]))]), full_matrices=False
    )
    flat = sizes <= sizes.max(initial=0) * 1e-7
    deviations = np.where(
        flat, _VAGUE, np.minimum(np.sqrt(variance) / np.maximum(sizes, 1e-300), _VAGUE)
    )
    root = allowed @ turns.T * deviations
    sd = np.linalg.norm(root, axis=1)
    names = [problem.variables[domain.ordered[k]].name for k in free]
    u = domain.encode([best])[0]
    per_unit = (np.array(domain.relaxed(u + 1e-7, best)) - best)[
        np.array(domain.ordered)[free]
    ] / 1e-7
    loose = [name for name, size in zip(names, sd, strict=True) if size > _UNDETERMINED]
    if loose:
        warnings.append(
            f"The data cannot determine {', '.join(loose)}: other values fit as well. Fix "
            f"{'it' if len(loose) == 1 else 'one of them'}, or add data that depend on it."
        )
    at_bound = np.minimum(u[free] - domain.low[free], domain.high[free] - u[free]) < 1e-7
    if held := [name for name, is_held in zip(names, at_bound, strict=True) if is_held]:
        warnings.append(f"{', '.join(held)} is at a bound, which the standard errors ignore.")
    if not is_close:
        warnings.append(
            "The standard errors are rough: the search ended before it measured the slopes "
            "at its best point."
        )
    unit = root / np.maximum(sd, 1e-300)[:, None]
    errors = dict(zip(names, (sd * per_unit).tolist(), strict=True))
    return Uncertainty(errors, np.clip(unit @ unit.T, -1, 1).tolist(), loose, warnings)


def _slopes(evidence: Evidence, best: Point, free: Indices) -> tuple[Array, bool] | None:
    """(residuals, free): by differences if a stencil is at hand, else from the models."""
    domain, u = evidence.domain, evidence.domain.encode([best])[0]
    rows = np.flatnonzero((evidence.level == evidence.top) & ~np.isnan(evidence.y[:, 0]))
    rows = np.array([k for k in rows if domain.alike(evidence.rows[k].x, best)], int)
    steps = np.ones(domain.dimension)
    steps[: len(domain.ordered)] = evidence.shortest_steps(best)
    offsets = (evidence.u[rows] - u) / steps
    is_near = abs(offsets).max(axis=1) < _NEAR
    near, offsets = rows[is_near], offsets[is_near]
    moves = offsets[:, free] - offsets[:, free].mean(axis=0)
    spanned = (np.linalg.svd(moves, compute_uv=False) > _LEAST_SPAN / len(free) ** 0.5).sum()
    if not evidence.problem.noisy and spanned >= len(free) - len(domain.equality_slopes(best)):
        # The nearest calls count most, since the others' errors grow with the square of distance.
        weights = 1 / np.maximum(np.linalg.norm(offsets, axis=1), 1)[:, None] ** 2
        terms = np.column_stack([moves, np.ones(len(near))])
        residuals = evidence.y[near, : evidence.aims]
        solved = np.linalg.lstsq(weights * terms, weights * residuals, rcond=1e-9)[0]
        return solved[:-1].T / steps[free], True
    models = tuned(Window(evidence, u, 0.02), rounds=3)
    if models.aims < evidence.aims:
        return None
    scale = np.concatenate([group.scale for group in models.groups.values()])
    return (models.slopes(u)[2] * scale[:, None])[: evidence.aims][:, free], False
