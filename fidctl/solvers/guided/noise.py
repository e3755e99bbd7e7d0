"""Steps for a noisy simulator, and the fresh replications that confirm its answer."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from fidctl.method import seeds
from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided import front
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.situation import Context, Situation
from fidctl.solvers.guided.state import Proposal
from fidctl.solvers.guided.window import window_size


def reserve(evidence: Evidence, whole: float) -> int:
    """How many of a budget of `whole` full calls confirm the answer. A verdict needs the most."""
    problem = evidence.problem
    enough = np.sqrt(whole) * (3 if problem.simulated or len(problem.objectives) > 1 else 1)
    return int(
        max(
            min(
                c.RESERVE * whole * len(problem.objectives) ** 0.5,
                max(enough, 8) * len(problem.objectives),
            ),
            3,
        )
    )


def _nominees(evidence: Evidence, count: int) -> int:
    return max(min(count // 4, 10), 1) if len(evidence.problem.objectives) > 1 else 1


def guard(evidence: Evidence, count: int, confidence: float) -> float:
    """How far inside a limit, in one call's noise, the mean must lie for the test to pass."""
    each = max(count // _nominees(evidence, count), 2)
    return float(stdtrit(each - 1, confidence) + 0.7) / np.sqrt(each)


def _seeds(context: Context, level: int, fresh: bool) -> list[int]:
    """The batch grows with the record, so that the models' window goes on holding most of it."""
    evidence = context.evidence
    used = [s for row in evidence.rows if row.level == level for s in row.seeds]
    used += [p.seed for p in context.state.open if p.level == level]
    count = 1 + 2 * sum(len(row.y) for row in evidence.rows) // window_size(evidence)
    distinct = list(dict.fromkeys(used))
    # A seed is retired in time, or the search would tune the design to that seed's luck.
    latest = [
        s
        for s in distinct[-count:]
        if s and not seeds.confirms(s) and used.count(s) < 2 * evidence.domain.size + 4
    ]
    kept = [] if fresh else latest
    new = (
        seeds.for_search(context.options.seed, evidence.fidelities[level], len(used) + k)
        for k in range(count - len(kept))
    )
    return [*kept, *new]


def give_seeds(context: Context) -> None:
    """To the proposals that have none."""
    for k, p in enumerate(context.state.open):
        if p.seed is None:
            new = (p.x, p.level) not in context.evidence.index
            context.state.open[k] = replace(p, seed=_seeds(context, p.level, fresh=not new)[-1])


def advance(at: Situation, left: float) -> Point:
    """Choose among a new point, a replication, a level and old or new seeds, by one rule."""
    context, region, evidence = at.context, at.region, at.evidence
    x, bold = (at.subproblem.best(c.MARGIN, optimism) for optimism in (0.0, at.doubt))
    region.multipliers = at.subproblem.active_multipliers()
    options = []
    for fresh in (True, False):
        batches = [_seeds(context, level, fresh) for level in range(evidence.top + 1)]
        for y, other in ((x, region.centre), (bold, region.centre), (region.centre, x)):
            for level, worth in enumerate(at.worth(y, other, batches).tolist()):
                made = (
                    evidence.rows[evidence.index[y, level]].seeds
                    if (y, level) in evidence.index
                    else []
                )
                overdue = sum(region.looks) > 4 and level < evidence.top
                if not overdue and not {*made} & {*batches[level]}:
                    options.append((worth * (1.05 if fresh else 1), y, level, batches[level]))
    _, y, level, batch = max(options, key=lambda option: option[0])
    before, after = at.subproblem.merits([region.centre, y])
    step = Proposal(
        y,
        level,
        "step" if y != region.centre else "fill",
        region.centre,
        max(float(before - after), 0.0) * at.unit(),
    )
    for k, seed in enumerate(batch[: max(int(left / (at.prices[level] + 1e-9)), 1)]):
        context.state.open.append(replace(step, seed=seed, purpose="fill" if k else step.purpose))
        context.wanted -= 1
    region.looks = [*region.looks, float(at.prices[level] + c.NEARLY_FREE)] * (level < evidence.top)
    return x


def leaders(at: Situation) -> list[Point]:
    """The points that the models favour, among those that have been run at fidelity 1."""
    evidence = at.evidence
    full = [
        row.x
        for k, row in enumerate(evidence.rows)
        if row.level == evidence.top and evidence.usable[k] and evidence.y[k, -1] < 0
    ]
    if at.region.target:
        return [x for x in front.members(at.context, at)[0] if x in full]
    return [full[int(at.subproblem.merits(full, -1.0).argmin())]] if full else []


def confirm(at: Situation, count: int, known_calls: int) -> None:
    """Spend what is left on the answer. Its seeds are new, so luck in the search cannot bias it."""
    context, centre = at.context, at.region.centre
    # Where calls can fail, only a point that has worked at fidelity 1 is worth the whole reserve.
    may_fail = not (at.evidence.y[:, -1] < 0).all()
    points = leaders(at)[:1] if may_fail else []
    if not points:
        points = [centre, at.subproblem.best(1.0, -0.5)]
        excess = at.subproblem.excess(*at.models.at(points), 0.9).sum(axis=1)
        points = [points[np.lexsort(([at.value(x, -0.5) for x in points], excess))[0]]]
    if at.region.target and (found := front.members(context, at)[0]):
        places = np.linspace(0, len(found) - 1, _nominees(at.evidence, count)).round().astype(int)
        points = list(dict.fromkeys(found[k] for k in places))
    if begun := at.evidence.confirming:  # after a kill, or with a larger budget
        nominees = max(_nominees(at.evidence, count + len(begun)), len(set(begun)))
        points = list(dict.fromkeys([*begun, *points]))[:nominees]
        points.sort(key=begun.count)
    for k in range(count):
        seed = seeds.for_confirmation(context.options.seed, known_calls, k)
        context.state.open.append(
            Proposal(points[k % len(points)], at.evidence.top, "confirm", centre, seed=seed)
        )


def is_suspected(at: Situation) -> bool:
    """Whether the objective's full calls scatter by a notable share of all that has been gained."""
    enough = (at.models.window.level == at.evidence.top).sum() > 2 * at.evidence.domain.size + 4
    scatter = float(at.aim.with_doubt(at.models.at([at.region.centre])[0][0], at.models.noise)[1])
    return bool(
        enough and scatter > 0.25 and scatter * at.unit() > 0.005 * abs(at.first - at.incumbent)
    )
