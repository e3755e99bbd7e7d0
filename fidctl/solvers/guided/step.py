"""One step of the trust region: judge the last calls, move the centre, and choose the next call."""

from collections.abc import Callable

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import axes
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal

SMALLEST_RADIUS = 1e-7  # below it, steps are lost in rounding
BLUR = 1e-7  # of the spread of values in a window: the models cannot resolve a smaller gain


def judge(at: Situation, done: list[Proposal]) -> tuple[float, float] | None:
    """Resize the region, and move its centre. It gives the last step's predicted and real gain."""
    evidence, region, gains = at.evidence, at.region, None
    for p in done:
        row = evidence.index.get((p.x, evidence.top)) if p.level == evidence.top else None
        if (
            p.purpose in ("step", "confirm", "axis")
            and row is not None
            and not evidence.problem.noisy
        ):
            held = row in evidence.feasible()
            region.caution = float(np.clip(region.caution * (0.8 if held else 1.25), 1, 3))
        if p.purpose == "axis":
            axes.learn(at, p)
        elif p.purpose == "step":
            before, after = at.subproblem.merits([p.origin, p.x])
            gains = p.gain, float(before - after) * at.unit()
            _resize(at, p, *gains)
    near = [k for k in at.models.window.rows if k >= region.first_row and evidence.usable[k]]
    points = [region.centre, *(evidence.rows[k].x for k in near[:30])]
    points += [at.best] if at.best and not region.first_row else []
    if region.pinned:
        points = [x for x in points if evidence.domain.alike(x, region.centre)]
    region.centre = points[int(at.subproblem.merits(points).argmin())]
    return gains


def _resize(at: Situation, step: Proposal, predicted: float, real: float) -> None:
    """An outcome counts only as far as the level's noise cannot explain it."""
    region, domain = at.region, at.evidence.domain
    noise = at.models.noises[:, step.level] * (
        step.level < at.evidence.top or at.evidence.problem.noisy
    )
    blur = float(at.aim.with_doubt(at.models.at([step.x])[0][0], noise)[1]) * at.unit()
    weight = predicted**2 / (predicted**2 + 2 * blur**2) if blur else 1.0
    if real > 0.1 * predicted and real > 0:
        length = abs(np.diff(domain.encode([step.x, step.origin]), axis=0)).max()
        wanted = max(
            c.GROWTH * length, region.radius * (1.0 if 6 * length > region.radius else 0.5)
        )
        region.radius *= (min(wanted, c.LARGEST_RADIUS) / region.radius) ** weight
        region.failures = 0
    else:
        region.radius *= np.exp(-weight / (2 + c.PATIENCE * domain.size))
        region.failures += 1


def negligible(at: Situation) -> float:
    """The least gain that is worth a call, in the aim's units."""
    region, unit, here = at.region, at.unit(), at.value(at.region.centre)
    if at.best is None:
        return 1e-4 * unit
    if region.target:
        return 1e-4
    gained, share = abs(at.first - at.incumbent), c.NEGLIGIBLE * (1 if region.fine else 300)
    first = next(iter(at.models.groups.values()), None)
    digit = float(first.digit[0]) / 2 if first and at.models.aims == 1 else 0.0
    # A region that is not the last need only show where its basin stands among the others.
    extent = (
        10 * gained if region.fine else max(gained, float(np.nanstd(at.aim.true(at.evidence.y))))
    )
    least = max(share * min(abs(at.incumbent), extent or np.inf), share**2 * gained / 10, digit)
    return max(least, (here - at.incumbent) / 30)  # a basin that lags must promise to catch up


def advance(at: Situation, done: list[Proposal]) -> Point | None:
    """Propose a call, and give the point that the models favour; None if there is no gain left."""
    context, region, solve, top = at.context, at.region, at.subproblem.best, at.evidence.top
    least, unit = negligible(at), at.unit()

    def gain(x: Point, optimism: float = 0.0) -> float:
        here, there = (
            at.subproblem.merits([y], k)[0] for y, k in ((region.centre, 0), (x, optimism))
        )
        return float(here - there) * unit

    def can_win(x: Point) -> bool:
        chance = at.models.log_chance(*at.models.at([x])).sum()
        hope = at.value(x, at.doubt) < at.incumbent - least
        return context.is_open(x, top) and chance > np.log(0.02) and hope

    x = solve(c.MARGIN)
    region.multipliers = {
        j: w
        for j, w in zip(at.models.columns.tolist(), at.subproblem.multipliers.tolist(), strict=True)
        if w
    }
    screened = [p.x for p in done if p.purpose == "screen"]
    if region.radius < SMALLEST_RADIUS:
        return None
    if axes.are_needed(at, x) and axes.poll(at, x, screened):
        return x
    lead = at.incumbent - at.value(x) if at.best else unit
    blurred = BLUR * unit > least and at.best is not None
    least = max(least, BLUR * unit)
    stalled = gain(x) <= least or (at.worth(x, region.centre) < 0).all()
    # Cheap steps end when they add little to the lead, or a run cut short would lose too much.
    spent, price = sum(region.looks), at.prices[context.levels()[0]] + c.NEARLY_FREE
    overdue = (
        spent > min(4, 1 + 0.4 * at.evidence.spent / at.evidence.full_cost)
        or len(region.looks) > 10 + 3 * at.evidence.domain.size
    )
    region.hopes = [*region.hopes, gain(x)][-3 - at.evidence.domain.size // 2 :]
    slow = max(region.hopes) < c.CONFIRM * price * lead and len(context.levels()) > 1
    if (
        (stalled or overdue or slow or screened)
        and lead > least
        and _pay(at, [x, *screened], can_win, gain)
    ):
        return x
    optimism = at.doubt if stalled else c.OPTIMISM * at.doubt / 1.645 * (region.failures >= 1)
    y = solve(c.MARGIN, optimism) if optimism else x
    worth = at.worth(y, region.centre)
    if stalled:
        region.radius /= 2
        if gain(y, optimism) <= least or worth.max() < 0:
            return x if _look_closer(at, blurred) else None
    level = top if overdue and worth[top] > 0 else int(worth.argmax())
    if (
        level == top
        and region.first_row
        and len(context.levels()) > 1
        and at.best
        and not can_win(y)
    ):
        return None  # the cheap levels have shown all that they can, and this basin cannot win
    if level < top or optimism or not _pay(at, [y], can_win, gain):
        context.propose(y, level, "step", max(gain(y), 0.0))
        region.looks = [*region.looks, float(at.prices[level])] * (level < top)
    return x


def _look_closer(at: Situation, blurred: bool) -> bool:
    """Before a region is left: whether there are calls that could still prove the models wrong."""
    context, region, before = at.context, at.region, len(at.context.state.open)
    if at.best is None:  # cheap calls alone cannot show that nothing is feasible
        context.propose(region.centre, at.evidence.top, "confirm")
    elif blurred and not region.target:  # far calls with huge values hide the gains that are left
        region.radius /= 10
        for x in at.evidence.domain.stencil(region.centre, region.radius, continuous=True):
            context.propose(x, context.levels()[0], "geometry")
    return len(context.state.open) > before


def _pay(
    at: Situation,
    points: list[Point],
    can_win: Callable[[Point], bool],
    gain: Callable[[Point], float],
) -> bool:
    """A full call at the best of these points, of safer ones, and of the centre."""
    context, region, top = at.context, at.region, at.evidence.top
    if (
        len(at.models.columns) > at.models.aims
        and at.models.log_chance(*at.models.at(points[:1])).sum() < -0.05
    ):
        points = [
            *points,
            *(at.subproblem.best(margin * region.caution) for margin in (1.0, 2.0)),
        ]
    points = [x for x in dict.fromkeys([*points, region.centre]) if can_win(x)]
    if not points:
        return False
    # At a point that has had a cheap call, a full one also shows that level's error.
    paired = np.array([not context.is_open(x, context.levels()[0]) for x in points])
    x = points[int((at.log_gains(points) + 0.2 * paired).argmax())]
    if not axes.screen(at, x):
        context.propose(x, top, "confirm" if x == region.centre else "step", max(gain(x), 0.0))
        region.looks = []
    return True
