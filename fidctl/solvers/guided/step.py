"""One step of the trust region: judge the last calls, move the centre, and choose the next call."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import axes
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal

SMALLEST_RADIUS = 1e-10  # below it, steps are lost in rounding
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
    else:
        region.radius *= np.exp(-weight / (2 + c.PATIENCE * domain.size))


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
    context, region, top = at.context, at.region, at.evidence.top
    least, x = negligible(at), at.subproblem.best(c.MARGIN)
    region.multipliers = at.subproblem.active_multipliers()
    screened = [p.x for p in done if p.purpose == "screen"]
    if region.radius < SMALLEST_RADIUS:
        return None
    if axes.are_needed(at, x) and axes.poll(at, x, screened):
        return x

    unit, gain = at.unit(), _gain(at, x)
    blurred = BLUR * unit > least and at.best is not None
    least = max(least, BLUR * unit)
    lead = at.incumbent - at.value(x) if at.best else unit
    stalled = gain <= least or (at.worth(x, region.centre) < 0).all()
    overdue, slow = _is_overdue(at), _has_slowed(at, gain, lead)
    is_due = stalled or overdue or slow or screened
    if is_due and lead > least and _pay(at, [x, *screened], least):
        return x

    # Where the means promise nothing, the models' doubt may still hide a gain.
    y = at.subproblem.best(c.MARGIN, at.doubt) if stalled else x
    worth = at.worth(y, region.centre)
    if stalled:
        region.radius /= 2
        if _gain(at, y, at.doubt) <= least or worth.max() < 0:
            return x if _look_closer(at, blurred) else None
    level = top if overdue and worth[top] > 0 else int(worth.argmax())
    is_rival = region.first_row and at.best and len(context.levels()) > 1
    if level == top and is_rival and not _can_win(at, y, least):
        return None  # the cheap levels have shown all that they can, and this basin cannot win
    if level < top or stalled or not _pay(at, [y], least):
        context.propose(y, level, "step", max(_gain(at, y), 0.0))
        region.looks = [*region.looks, float(at.prices[level])] * (level < top)
    return x


def _gain(at: Situation, x: Point, optimism: float = 0.0) -> float:
    """Over the centre, in the aim's units."""
    merits = at.subproblem.merits
    return float(merits([at.region.centre])[0] - merits([x], optimism)[0]) * at.unit()


def _can_win(at: Situation, x: Point, least: float) -> bool:
    chance = at.models.log_chance(*at.models.at([x])).sum()
    hope = at.value(x, at.doubt) < at.incumbent - least
    return at.context.is_open(x, at.evidence.top) and chance > np.log(0.02) and hope


def _is_overdue(at: Situation) -> bool:
    """Whether a run that was cut short now would lose too much that only cheap calls have seen."""
    looks, evidence = at.region.looks, at.evidence
    most = min(4, 1 + 0.4 * evidence.spent / evidence.full_cost)
    return sum(looks) > most or len(looks) > 10 + 3 * evidence.domain.size


def _has_slowed(at: Situation, gain: float, lead: float) -> bool:
    """Note a step's promise. Whether the latest cheap steps add little to the unconfirmed lead."""
    region, levels = at.region, at.context.levels()
    region.hopes = [*region.hopes, gain][-3 - at.evidence.domain.size // 2 :]
    price = at.prices[levels[0]] + c.NEARLY_FREE
    return len(levels) > 1 and max(region.hopes) < c.CONFIRM * price * lead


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


def _pay(at: Situation, points: list[Point], least: float) -> bool:
    """A full call at the best of these points, of safer ones, and of the centre."""
    context, region, top = at.context, at.region, at.evidence.top
    if at.models.log_chance(*at.models.at(points[:1])).sum() < -0.05:
        points = [*points, *(at.subproblem.best(margin * region.caution) for margin in (1, 2))]
    points = [x for x in dict.fromkeys([*points, region.centre]) if _can_win(at, x, least)]
    if not points:
        return False
    # At a point that has had a cheap call, a full one also shows that level's error.
    paired = np.array([not context.is_open(x, context.levels()[0]) for x in points])
    x = points[int((at.log_gains(points) + 0.2 * paired).argmax())]
    if not axes.screen(at, x):
        context.propose(x, top, "confirm" if x == region.centre else "step", max(_gain(at, x), 0.0))
        region.looks = []
    return True
