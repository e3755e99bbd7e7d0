"""How well the data determine a fit's parameters, from the residuals' slopes at the best point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc

from fidctl.method.arrays import Array, Indices
from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem
from fidctl.surrogates.constants import TINY
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence
from fidctl.surrogates.goodness_of_fit import data_of, lack_of_fit
from fidctl.surrogates.models import tuned
from fidctl.surrogates.residuals import Errors, errors_of
from fidctl.surrogates.window import Window

_VAGUE = 1e3  # ranges: the deviation that stands for no knowledge of a parameter
_NEAR = 20  # shortest steps, within which a call shows the slopes at the best point
_LEAST_SPAN = 0.25  # of such a step, by which those calls must spread in each direction
_UNDETERMINED = 0.5  # ranges: with a larger standard error, the bounds say more than the data
_AT_A_BOUND = 1e-7  # ranges
_LEAST_SLOPE = 1e-7  # of the steepest
_BY_CHANCE = 0.01
_ONE_SIDED = 1.645  # standard errors, for 95%


@dataclass(frozen=True)
class Uncertainty:
    errors: dict[str, float]  # of each continuous variable that is not at a bound
    correlations: list[list[float]]  # in that order
    undetermined: list[str]
    warnings: list[str]
    lack_of_fit: str | None  # a sentence, if the best parameters do not fit the data


def uncertainty(problem: Problem, calls: Sequence[Call], best: Point) -> Uncertainty | None:
    """Estimate a fit's errors by the usual linear approximation.

    It is None if the calls are too few to show the slopes.
    """
    evidence = Evidence(domain := Domain(problem, best))
    with np.errstate(all="ignore"):
        evidence.read(calls)
        free, row = np.flatnonzero(~domain.discrete), evidence.row_of(best, evidence.top)
        if row is None or len(evidence.rows) <= len(free):
            return None
        found = _slopes(evidence, best, free) if len(free) else None
    residuals = evidence.y[row, : evidence.aims]
    lack = lack_of_fit(problem, residuals, len(free))
    if found is None:
        return Uncertainty({}, [], [], [], lack) if lack else None
    slopes, is_close = found
    allowed = null_space(domain.equality_slopes(best)[:, free])
    root, warnings = _root_of_the_covariance(problem, residuals, slopes @ allowed)
    root = allowed @ root
    sd = np.linalg.norm(root, axis=1)
    positions = np.array(domain.ordered)[free]
    names = [problem.variables[i].name for i in positions]
    u = domain.encode([best])[0]
    inward = np.where(u[: len(domain.ordered)] < domain.high - _AT_A_BOUND, 1, -1) * _AT_A_BOUND
    moved = np.array(domain.relaxed(u[: len(inward)] + inward, best))
    errors = sd * abs(moved - best)[positions] / _AT_A_BOUND
    loose = [name for name, size in zip(names, sd, strict=True) if size > _UNDETERMINED]
    if loose:
        warnings.append(
            f"The data cannot determine {', '.join(loose)}: other values fit as well. Fix "
            f"{'it' if len(loose) == 1 else 'one of them'}, or add data that depend on it."
        )
    at_bound = np.minimum(u[free] - domain.low[free], domain.high[free] - u[free]) < _AT_A_BOUND
    for k in np.flatnonzero(at_bound).tolist():
        said = f"{names[k]} is at a bound, so it has no standard error"
        reach = f": it may lie up to {_ONE_SIDED * errors[k]:.3g} inside it (95%), or beyond it"
        warnings.append(f"{said}." if names[k] in loose else f"{said}{reach}.")
    if not is_close:
        warnings.append(
            "The standard errors are rough: the search ended before it measured the slopes "
            "at its best point."
        )
    inside = np.flatnonzero(~at_bound)
    unit = (root / np.maximum(sd, TINY)[:, None])[inside]
    by_name = {names[k]: float(errors[k]) for k in inside}
    return Uncertainty(by_name, np.clip(unit @ unit.T, -1, 1).tolist(), loose, warnings, lack)


def _root_of_the_covariance(
    problem: Problem, residuals: Array, slopes: Array
) -> tuple[Array, list[str]]:
    """A matrix whose product with its transpose is that of the parameters; and warnings."""
    count = slopes.shape[1]
    directions, sizes, turns = np.linalg.svd(
        np.vstack([slopes, np.zeros((count, count))]), full_matrices=False
    )
    # A slope that is lost in the differences' own error is none, however exact the data.
    is_seen = sizes > sizes.max(initial=0) * _LEAST_SLOPE
    data, curves = data_of(problem)
    variance, warnings = _variance(problem, residuals, len(residuals) - count)
    moves = np.sqrt(variance) * np.eye(count)
    if errors := errors_of(residuals, curves, data, directions[: len(residuals), is_seen]):
        variances, axes = np.linalg.eigh(errors.covariance)
        least = float(_has_sigma(problem))  # the residuals never make a stated sigma smaller
        moves[np.ix_(is_seen, is_seen)] = axes * np.sqrt(np.maximum(variances, least))
        warnings = [_allowance(errors)]
    lengths = np.linalg.norm(moves, axis=1)
    is_vague = ~is_seen | (lengths > _VAGUE * sizes)
    scaled = np.where(is_vague[:, None], 0.0, moves) / np.maximum(sizes, TINY)[:, None]
    return turns.T @ np.hstack([scaled, np.diag(_VAGUE * is_vague)]), warnings


def _has_sigma(problem: Problem) -> bool:
    return all(data.sigma for j in problem.fits if (data := problem.outputs[j].data))


def _variance(problem: Problem, residuals: Array, freedom: int) -> tuple[float, list[str]]:
    """Return the variance of errors that are independent and alike, in sigmas, and warnings."""
    total = float(residuals @ residuals)
    if freedom <= 0:
        said = "There are no more data than parameters, so the errors take sigma as 1."
        return 1.0, [] if _has_sigma(problem) else [said]
    if not _has_sigma(problem):
        return total / freedom, []
    if chdtrc(freedom, total) >= _BY_CHANCE:
        return 1.0, []
    return total / freedom, [
        f"The residuals are {(total / freedom) ** 0.5:.3g} times sigma, more than chance explains: "
        "the model or sigma is off. The standard errors are widened by that factor."
    ]


def _allowance(errors: Errors) -> str:
    found = ["the residuals' size varies along the data"] if errors.are_unequal else []
    if errors.correlation:
        found.insert(0, f"neighbouring residuals are correlated, by {errors.correlation:.2f}")
    return f"The standard errors allow for what the residuals show: {', and '.join(found)}."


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
