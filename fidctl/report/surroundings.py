"""What the models say around the best design: signed effects, slices, and Sobol indices."""

from dataclasses import dataclass

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.calls import Call
from fidctl.method.problem import Output, Point, Problem, Variable
from fidctl.report.margins import size_of
from fidctl.surrogates.prediction import Estimate, Neighbourhood, Predictor
from fidctl.surrogates.space import Space
from fidctl.surrogates.validation import Quality

MOST_OUTPUTS, MOST_VARIABLES = 40, 60  # beyond these the models take too long for a page
_SHOWN_OUTPUTS, _SHOWN_SLICES = 5, 12
_EFFECT_STEP = 0.01  # of a range, on each side
_SLICE_REACH, _SLICE_POINTS = 0.15, 41
_REACH = 0.05  # of the models
_SOBOL_POINTS = 1024
_COVERED_SHARE = 0.7  # of each range, that the calls must span
_LEAST_CALLS = 6  # for each variable, apart from each other
_LEAST_EXPLAINED = 0.9  # of the variance, in cross-validation


@dataclass(frozen=True)
class Effect:
    """The change in each output for one step up in a variable, with the half-width of its doubt."""

    variable: str
    step: float
    changes: list[tuple[float, float] | None]


@dataclass(frozen=True)
class Profile:
    variable: Variable
    value: float  # the best design's
    values: Array
    estimates: list[Estimate | None]


@dataclass(frozen=True)
class Sobol:
    output: Output
    first: dict[str, float]  # by variable: the share of the variance that it causes alone
    total: dict[str, float]  # and with others


@dataclass(frozen=True)
class Surroundings:
    outputs: list[Output]  # those of the effects and the slices
    effects: list[Effect]
    slices: list[Profile]
    qualities: list[tuple[Output, Quality]]
    sobol: list[Sobol]


def surroundings(
    problem: Problem, calls: list[Call], best: Call, distrusted: list[float]
) -> Surroundings | None:
    """None if the problem is too large, or the calls too few."""
    judged = len(problem.objectives) + len(problem.constraints)
    if judged > MOST_OUTPUTS or len(problem.variables) > MOST_VARIABLES:
        return None
    predictor = Predictor(problem, calls, distrusted)
    space, u = predictor.evidence.domain, predictor.evidence.u[predictor.rows]
    if not space.ordered or len(np.unique(u, axis=0)) <= space.size:
        return None
    around, shown = predictor.around(best.x, _REACH), _tightest(problem, best)
    axes = [k for k in range(len(space.ordered)) if np.ptp(u[:, k]) > 0]
    effects = [_effect(around, space, best.x, k, shown) for k in axes]
    strengths = _strengths(effects)
    strongest = sorted(np.argsort(-strengths, kind="stable")[:_SHOWN_SLICES].tolist())
    return Surroundings(
        [problem.outputs[j] for j in shown],
        effects,
        [_slice(problem, around, best.x, axes[k], shown) for k in strongest],
        [(problem.outputs[j], around.qualities[j]) for j in shown if j in around.qualities],
        _sobol(predictor, best.x, shown),
    )


def _tightest(problem: Problem, best: Call) -> list[int]:
    """The objectives, and the constraints that are nearest their limits."""

    def margin(j: int) -> float:
        output, value = problem.outputs[j], best.values[j] or 0.0
        has_size = any(0 < abs(limit) < np.inf for limit in (output.lower, output.upper))
        return -output.inside(value) / (size_of(output, []) if has_size else 1.0)

    aims = [] if problem.is_aimless else list(problem.objectives)
    limits = sorted(problem.simulated, key=margin)[: max(_SHOWN_OUTPUTS - len(aims), 1)]
    return [*aims, *sorted(limits)]


def _along(space: Space, x: Point, axis: int, moves: Array) -> Array:
    """Rows of values. They stay within the bounds, but need not be a discrete variable's own."""
    u = np.tile(space.encode([x])[0, : len(space.ordered)], (len(moves), 1))
    u[:, axis] = np.clip(u[:, axis] + moves, space.low[axis], space.high[axis])
    found, i = np.tile(x, (len(moves), 1)), space.ordered[axis]
    found[:, i] = space.relaxed_many(u, x)[:, i]
    return found


def _effect(around: Neighbourhood, space: Space, x: Point, axis: int, shown: list[int]) -> Effect:
    i = space.ordered[axis]
    variable, ends = space.problem.variables[i], _along(space, x, axis, _EFFECT_STEP * np.r_[-1, 1])
    width = float(ends[1, i] - ends[0, i])
    step = max(float(f"{width:.0e}"), variable.grain)
    # Not across the design: at a smooth optimum, that would show no change at all.
    is_at_the_top = x[i] + step > variable.bounds[1]
    ends[:, i] = x[i] + step * (np.array([0, 1]) - is_at_the_top)
    estimates, changes = around.estimates(ends).overall, list[tuple[float, float] | None]()
    for estimate in map(estimates.get, shown):
        if estimate is None:
            changes.append(None)
            continue
        doubt = float((estimate.high - estimate.low).sum()) / 2
        changes.append((float(np.diff(estimate.mean)[0]), doubt))
    return Effect(variable.name, step, changes)


def _strengths(effects: list[Effect]) -> Array:
    """Each variable's largest effect, as a share of the largest on that output."""
    table = np.array([[abs(own[0]) if own else 0.0 for own in e.changes] for e in effects])
    return np.asarray((table / (table.max(axis=0) + 1e-300)).max(axis=1, initial=0.0))


def _slice(
    problem: Problem, around: Neighbourhood, x: Point, axis: int, shown: list[int]
) -> Profile:
    space = around.models.evidence.domain
    i = space.ordered[axis]
    points = _along(space, x, axis, np.linspace(-_SLICE_REACH, _SLICE_REACH, _SLICE_POINTS))
    variable = problem.variables[i]
    if variable.fixed and variable.scatter and variable.scatter.is_uniform:  # no part lies beyond
        points[:, i] = x[i] + variable.scatter.around(x[i]) * np.linspace(-1, 1, _SLICE_POINTS)
    estimates = around.estimates(points).overall
    return Profile(variable, x[i], points[:, i], list(map(estimates.get, shown)))


def _covers_the_box(predictor: Predictor, free: list[int]) -> bool:
    """Known constraints would leave a part of the box out, which Sobol's indices cannot."""
    problem, rows = predictor.problem, predictor.evidence.rows
    bounds = np.array([problem.variables[i].bounds for i in free])
    if len(free) < 2 or predictor.evidence.domain.known or not np.isfinite(bounds).all():
        return False
    x = np.array([rows[k].x for k in predictor.rows])[:, free]
    is_log = np.array([problem.variables[i].scale == "log" for i in free])
    x, ends = (np.where(is_log, np.log(abs(own) + 1e-300), own) for own in (x, bounds.T))
    shares = (x - ends[0]) / (ends[1] - ends[0])
    cells = np.unique(np.floor(np.clip(shares, 0, 1) * _LEAST_CALLS), axis=0)
    is_spanned = (np.ptp(shares, axis=0) >= _COVERED_SHARE).all()
    return bool(is_spanned and len(cells) >= _LEAST_CALLS * len(free))


def _from_shares(variable: Variable, shares: Array) -> Array:
    low, high = variable.bounds
    if variable.choices:
        return np.minimum(np.floor(shares * len(variable.choices)), high)
    if variable.scale == "log":
        return np.asarray(low * (high / low) ** shares)
    return np.asarray(low + shares * (high - low))


def _sobol(predictor: Predictor, best: Point, shown: list[int]) -> list[Sobol]:
    """Return the indices of the outputs whose model of the whole box predicts well."""
    from scipy import stats  # slow to import

    problem = predictor.problem
    free = [i for i, variable in enumerate(problem.variables) if not variable.fixed]
    if not _covers_the_box(predictor, free):
        return []
    whole = predictor.around(best, np.inf)
    known = [j for j in shown if j in whole.qualities]
    known = [j for j in known if whole.qualities[j].explained >= _LEAST_EXPLAINED]
    if not known:
        return []

    def outputs(shares: Array) -> Array:
        x = np.tile(best, (shares.shape[1], 1))
        for i, own in zip(free, shares, strict=True):
            x[:, i] = _from_shares(problem.variables[i], own)
        blocks = np.array_split(x, -(-len(x) // _SOBOL_POINTS))
        each = [whole.estimates(block).overall for block in blocks]
        return np.array([np.concatenate([own[j].mean for own in each]) for j in known])

    found = stats.sobol_indices(
        func=outputs, n=_SOBOL_POINTS, dists=[stats.uniform()] * len(free), rng=0
    )
    names = [problem.variables[i].name for i in free]
    first, total = (
        np.clip(np.reshape(table, (len(known), len(free))), 0, 1).tolist()
        for table in (found.first_order, found.total_order)
    )
    return [
        Sobol(problem.outputs[j], *(dict(zip(names, row, strict=True)) for row in rows))
        for j, *rows in zip(known, first, total, strict=True)
    ]
