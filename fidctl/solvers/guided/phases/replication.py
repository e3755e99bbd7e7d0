"""One step on a noisy simulator: a new point or a replication, a level, and old seeds or new."""

from dataclasses import dataclass, replace

from fidctl.method import seeds
from fidctl.method.problem import Point
from fidctl.solvers.guided import sources
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal
from fidctl.surrogates.window import window_size

_TINY_PRICE = 1e-9


@dataclass(frozen=True)
class _Option:
    worth: float
    x: Point
    level: int
    seeds: list[int]


def _batch(context: Context, level: int, is_fresh: bool) -> list[int]:
    """It grows with the record, so that the models' window goes on holding most of that."""
    evidence = context.evidence
    used = [seed for row in evidence.rows if row.level == level for seed in row.seeds]
    used += [proposal.seed for proposal in context.state.open if proposal.level == level]
    size = 1 + 2 * evidence.call_count // window_size(evidence)
    most_uses = context.tuning.seed_uses.at(context.domain.size)
    latest = [] if is_fresh else list(dict.fromkeys(used))[-size:]
    kept = [s for s in latest if s and not seeds.confirms(s) and used.count(s) < most_uses]
    salt, fidelity = context.options.seed, evidence.fidelities[level]
    new = [seeds.for_search(salt, fidelity, len(used) + k) for k in range(size - len(kept))]
    return [*kept, *new]


def give_seeds(context: Context) -> None:
    """Give a seed to each proposal that has none. A point that has been called gets a new one."""
    for k, proposal in enumerate(context.state.open):
        if proposal.seed is None:
            is_called = bool(context.evidence.rows_at(proposal.x, proposal.level))
            seed = _batch(context, proposal.level, is_fresh=is_called)[-1]
            context.state.open[k] = replace(proposal, seed=seed)


def advance(at: Situation, left: float) -> Point:
    """Propose the option that is worth most, and give the point that the models favour."""
    region = at.region
    favourite = at.subproblem.best(at.tuning.margin)
    optimistic = at.subproblem.best(at.tuning.margin, at.optimism)
    region.multipliers = at.subproblem.active_multipliers()
    comparisons = [
        (favourite, region.centre),
        (optimistic, region.centre),
        (region.centre, favourite),
    ]
    options = _options(at, comparisons, is_fresh=True) + _options(at, comparisons, is_fresh=False)
    _propose(at, max(options, key=lambda option: option.worth), left)
    return favourite


def _options(
    at: Situation, comparisons: list[tuple[Point, Point]], is_fresh: bool
) -> list[_Option]:
    evidence = at.evidence
    batches = [_batch(at.context, level, is_fresh) for level in range(evidence.top + 1)]
    bonus = at.tuning.fresh_seed_bonus if is_fresh else 1.0
    is_overdue = sum(at.region.unconfirmed) > at.tuning.most_unconfirmed
    options = []
    for x, against in comparisons:
        for level, worth in enumerate(sources.worth(at, x, against, batches).tolist()):
            row = evidence.row_of(x, level)
            is_repeat = row is not None and {*evidence.rows[row].seeds} & {*batches[level]}
            if not is_repeat and (level == evidence.top or not is_overdue):
                options.append(_Option(worth * bonus, x, level, batches[level]))
    return options


def _propose(at: Situation, option: _Option, left: float) -> None:
    context, region, price = at.context, at.region, at.prices[option.level]
    before, after = at.subproblem.merits([region.centre, option.x])
    gain = max(float(before - after), 0.0) * at.unit()
    affordable = max(int(left / (price + _TINY_PRICE)), 1)
    for k, seed in enumerate(option.seeds[:affordable]):
        is_step = k == 0 and option.x != region.centre
        proposal = Proposal(option.x, option.level, "fill", region.centre, gain, seed)
        context.state.open.append(replace(proposal, purpose="step") if is_step else proposal)
        context.wanted -= 1
    if option.level == at.evidence.top:
        region.note_full_call()
    else:
        region.note_cheap_step(price + at.tuning.nearly_free)
