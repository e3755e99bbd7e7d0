"""Several objectives. Each region aims at the widest gap in the front, or at one of its ends."""

from dataclasses import dataclass

import numpy as np

from fidctl.method import pareto
from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided.aims import Aim, Shortfall
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.jobs.job import Goal
from fidctl.solvers.guided.region import Region, Target
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.tuning import Tuning
from fidctl.surrogates.constants import STENCIL_STEP, TINY
from fidctl.surrogates.models import Models


class Front(Goal):
    audits_levels = False
    waits_for_calls = False  # another gap may need the worker

    def aim(self, models: Models, region: Region) -> Aim:
        assert region.target
        return Shortfall(models, region.target.values, region.target.ranges)

    def prepare(self, context: Context) -> None:
        if not context.state.region.target:
            _choose_a_target(context, None)

    def aim_anew(self, at: Situation) -> bool:
        if at.best:
            _choose_a_target(at.context, at)
        return bool(at.best)

    def look_beyond(self, at: Situation) -> bool:
        """A constraint that ends the front may hold again farther on, and the front go on there."""
        context, survey = at.context, at.context.state.survey
        end = survey.starts[-1] if survey.starts else ()
        if not (at.best and len(end) == 1 and at.region.multipliers) or end in survey.leaps:
            return False
        survey.leaps.append(end)
        points = context.domain.scattered(at.best, at.tuning.scattered_candidates, context.rng)
        is_seen = context.are_near(points, [row.x for row in at.evidence.rows])
        points = [x for x, seen in zip(points, is_seen, strict=True) if not seen]
        points = [x for x in points if not context.domain.excess(x)]
        if not points:
            return False
        # The models of the constraints know only their rise, and would carry it on for ever.
        scores = at.log_improvements(points, without=at.models.columns >= at.evidence.aims)
        x = points[int(scores.argmax())]
        if at.value(x) >= at.incumbent:
            return False
        context.propose(x, at.evidence.top, "scatter")
        return True

    def leaders(self, at: Situation) -> list[Point]:
        working = at.evidence.working_points()
        return [x for x in _members(at.context, at).points if x in working]

    def nominee_count(self, replications: int, tuning: Tuning) -> int:
        return max(min(replications // tuning.replications_per_nominee, tuning.most_nominees), 1)

    def nominees(self, at: Situation, count: int) -> list[Point]:
        """Spread evenly along the front."""
        points = _members(at.context, at).points
        if not points:
            return super().nominees(at, count)
        places = np.linspace(0, len(points) - 1, count).round().astype(int)
        return list(dict.fromkeys(points[k] for k in places))


@dataclass(frozen=True)
class _Members:
    points: list[Point]
    values: Array  # (points, objectives)


def _members(context: Context, at: Situation | None) -> _Members:
    """Return the front's members as the calls gave them, or with noise as the models have them."""
    evidence = context.evidence
    if at and evidence.problem.noisy and at.models.aims == evidence.aims:
        found = _feasible_by_the_models(at)
    else:
        rows = evidence.feasible()
        found = _Members([evidence.rows[k].x for k in rows], evidence.y[rows, : evidence.aims])
    whole = np.flatnonzero(~np.isnan(found.values).any(axis=1))
    kept = whole[pareto.of_interest(evidence.problem, found.values[whole])]
    return _Members([found.points[k] for k in kept], found.values[kept])


def _feasible_by_the_models(at: Situation) -> _Members:
    evidence, count = at.evidence, at.evidence.aims
    usable = (evidence.rows[k].x for k in at.models.window.rows if evidence.usable[k])
    points = list(dict.fromkeys(usable))
    mean, sd = at.models.at(points)
    excess = at.subproblem.excess(mean, sd, at.tuning.safer_margins[0])[:, count:].sum(axis=1)
    holds = np.flatnonzero(excess == 0)
    groups = list(at.models.groups.values())
    values = np.column_stack([groups[j].unscaled(mean[holds, j]) for j in range(count)])
    return _Members([points[k] for k in holds], values)


@dataclass(frozen=True)
class _Choice:
    centre: Point
    radius: float
    target: Target
    mark: Point  # for `Survey.starts`: a gap's target, or the number of an end alone


def _choose_a_target(context: Context, at: Situation | None) -> None:
    evidence, state, tuning = context.evidence, context.state, context.tuning
    front, last = _members(context, at), state.region
    seen = evidence.y[:, : evidence.aims]
    spread = np.nan_to_num(np.nanstd(seen, axis=0)) + TINY
    if not front.points:  # the constraints lead until a point keeps them
        last.target = Target(np.nan_to_num(np.nanmin(seen, axis=0)).tolist(), spread.tolist())
        return
    least = spread if len(front.points) < tuning.few_members else spread / tuning.least_extent
    ranges = np.maximum(np.ptp(front.values, axis=0), least)
    ends = sum(len(mark) == 1 for mark in state.survey.starts)
    gaps = len(state.survey.starts) - ends
    if len(front.points) == 1 or gaps >= tuning.gaps_per_end * (ends - evidence.aims):
        choice = _at_an_end(context, front, ranges, ends % evidence.aims)
    else:
        choice = _in_the_widest_gap(context, front, ranges)
    state.survey.starts.append(choice.mark)
    radius = float(np.clip(choice.radius, STENCIL_STEP, tuning.largest_radius))
    state.region = Region(
        choice.centre,
        radius,
        caution=last.caution,
        multipliers=last.multipliers,
        target=choice.target,
    )


def _at_an_end(context: Context, front: _Members, ranges: Array, end: int) -> _Choice:
    shares = (front.values - front.values.min(axis=0)) / ranges
    member = int(np.lexsort((shares.sum(axis=1), shares[:, end]))[0])
    is_end = np.arange(len(ranges)) == end
    ranges = np.where(is_end, ranges, ranges * context.tuning.end_focus)
    values = front.values[member] - np.where(is_end, ranges, 0.0)
    target = Target(values.tolist(), ranges.tolist())
    return _Choice(front.points[member], context.state.region.radius, target, (float(end),))


def _in_the_widest_gap(context: Context, front: _Members, ranges: Array) -> _Choice:
    tuning, count, ideal = context.tuning, len(ranges), front.values.min(axis=0)
    shares = (front.values - ideal) / ranges
    first, second = np.triu_indices(len(front.points), 1)
    distances = np.linalg.norm(shares[first] - shares[second], axis=1)
    pairs = np.argsort(distances)[: tuning.nearest_pairs]
    middles = (shares[first[pairs]] + shares[second[pairs]]) / 2
    widths = np.maximum(shares - middles[:, None], 0).max(axis=2).min(axis=1)
    # A target that brought nothing is worth another try, but later.
    marks = [mark for mark in context.state.survey.starts if len(mark) == count]
    earlier = (np.reshape(marks, (-1, count)) - ideal) / ranges
    tries = (abs(middles[:, None] - earlier).max(axis=2) < widths[:, None] / 2).sum(axis=1)
    widest = (widths / (1 + tuning.retry_discount * tries)).argmax()
    one, other = first[pairs[widest]], second[pairs[widest]]
    if tries[widest] % 2:  # a constraint may bar the way from one side only
        one, other = other, one
    values = ((front.values[one] + front.values[other]) / 2).tolist()
    ends = context.domain.encode([front.points[one], front.points[other]])
    radius = max(context.state.region.radius, float(abs(np.diff(ends, axis=0)).max()))
    return _Choice(front.points[one], radius, Target(values, ranges.tolist()), tuple(values))
