"""Which scenario and analysis a call goes to, and in which order a sweep's calls go."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from fidctl.method.arrays import Array
from fidctl.method.calls import Key
from fidctl.method.cases import Case
from fidctl.method.problem import Point
from fidctl.method.scenarios.sweep_plan import FAR_DEARER
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal
from fidctl.surrogates.constants import TINY
from fidctl.surrogates.evidence import Evidence
from fidctl.surrogates.lessons import variance_removed
from fidctl.surrogates.likeness import standardized
from fidctl.surrogates.posterior import Posterior
from fidctl.surrogates.surrogate import Surrogate

Bundle = frozenset[str | None]  # the analyses that some output takes: one, but for a formula


@dataclass(frozen=True)
class Choice:
    worth: float  # the variance of the Lagrangian that it removes, for its price
    cases: list[Case]


def best_calls(
    at: Situation, x: Point, against: Point, seeds: list[list[int]] | None = None
) -> list[Choice | None]:
    """Return the call at `x` that teaches most for its price, at each level up to the truth."""
    question = x, against, repr(seeds), at.subproblem.multipliers.tobytes()
    if question not in at.choices:
        at.choices[question] = _best_calls(at, x, against, seeds)
    found: list[Choice | None] = at.choices[question]
    return found


def _best_calls(
    at: Situation, x: Point, against: Point, seeds: list[list[int]] | None
) -> list[Choice | None]:
    lessons, truth = _lessons(at, x, against, seeds), at.evidence.truth
    choices = [_best_call(at, x, level, lessons, list(lessons)) for level in range(truth + 1)]
    neglected = _neglected(at, x)
    if due := _best_call(at, x, truth, lessons, [own for own in lessons if own & neglected]):
        most = max(choice.worth for choice in choices if choice)
        choices[truth] = replace(due, worth=2 * most)
    return choices


def _neglected(at: Situation, x: Point) -> set[str | None]:
    """Return the analyses that matter here, and have had no full call while others spent its price.

    A cheap call nearly always teaches most for its price, but alone it would lead the centre to
    where the truth, or a dearer analysis, has never been. A call that is a whole sweep is paid for
    by the rules of `full_calls`.
    """
    evidence, tuning = at.evidence, at.tuning
    if evidence.truth == evidence.top:
        return set()
    found = {
        name
        for name in evidence.layout.analyses
        if evidence.account.spent_since(name)
        > tuning.most_neglect * evidence.account.call_prices.of(name)
    }
    if not found or len(evidence.layout.analyses) == 1:
        return found
    risky = {case.analysis for case, risk in risks(at, x).items() if risk > tuning.notable_risk}
    return found & risky.union(*evidence.needs[: evidence.aims])


def _lessons(
    at: Situation, x: Point, against: Point, seeds: list[list[int]] | None
) -> dict[Bundle, Array]:
    """(levels, modelled scenarios): the weighted variance that a call would remove."""
    models, evidence = at.models, at.evidence
    u, other = models.encode([x, against])
    bundles = dict.fromkeys(filter(None, evidence.needs)) or [frozenset(evidence.layout.analyses)]
    shape = evidence.truth + 1, len(models.window.scenarios)
    found = {bundle: np.full(shape, TINY) for bundle in bundles}
    weights = _weights(at, u)
    for group in models.groups.values():
        first = models.views_of(group)[0]
        if first.scenario is None:
            truths, sizes = first.shares[None], weights[None, first.columns]
        else:
            truths, sizes = np.eye(len(group.applies)), _weights_of_rivals(at, group, u)
        removed = variance_removed(group, truths, u, other, seeds or ())
        taught = np.tensordot(((sizes * group.relative_sd) ** 2).sum(axis=1), removed, 1)
        needs = evidence.needs[group.columns[0]]
        for bundle in [needs] if needs else bundles:  # any call shows a failure, or a mere formula
            found[bundle] += taught
    return found


def _weights(at: Situation, u: Array) -> Array:
    """(the models' columns,): their slopes in the Lagrangian, and more for a limit that is near."""
    models, tuning = at.models, at.tuning
    mean, sd = (found[0] for found in models.predict(u[None]))
    slack = np.minimum(models.upper - mean, mean - models.lower)
    is_near = slack < tuning.near_limit * sd + at.context.guard * models.noise
    multipliers = np.minimum(at.subproblem.multipliers, tuning.largest_weight)
    weights = np.maximum(multipliers, np.where(is_near, tuning.near_limit_weight, 0.0))
    return np.asarray(weights + abs(at.aim.scaled(mean)[1]))


def _weights_of_rivals(at: Situation, group: Surrogate, u: Array) -> Array:
    """(places, columns): a scenario counts as far as it could be the worst, and bind."""
    models, tuning = at.models, at.tuning
    mean, sd = Posterior(group).across(u)
    badness = np.where(group.applies[:, None], group.badness(mean), -np.inf)
    worst = badness.max(axis=0)
    if group.columns[0] < at.evidence.aims:
        slopes = abs(at.aim.scaled(models.predict(u[None])[0][0])[1])
        chances = ndtr((badness - worst) / sd)
        return np.bincount(models.columns, slopes)[group.columns] * chances / chances.sum(axis=0)
    multipliers = np.bincount(models.columns, at.subproblem.multipliers)[group.columns]
    chances = 2 * ndtr((badness - np.maximum(worst, 0.0)) / sd / tuning.rival_doubt)
    return chances * np.clip(multipliers, tuning.near_limit_weight, tuning.largest_weight)


def _best_call(
    at: Situation, x: Point, level: int, lessons: dict[Bundle, Array], bundles: list[Bundle]
) -> Choice | None:
    models = at.models
    evidence, layout, tuning = models.evidence, models.evidence.layout, at.tuning
    if not bundles:
        return None
    fidelity, is_open = evidence.fidelities[level], set(evidence.account.open_cases(x, level))
    price = {name: evidence.account.call_prices.of(name, fidelity) for name in layout.analyses}
    full_price = {name: evidence.account.call_prices.of(name) for name in layout.analyses}
    made = evidence.account.sweeps.at(Key(x, fidelity)).parts
    best: Choice | None = None
    for bundle in bundles:
        if not any(fidelity in layout.analyses[name].fidelities for name in bundle):
            continue
        taught = sum(lesson[level] for needs, lesson in lessons.items() if needs <= bundle)
        for k in np.argsort(-np.asarray(taught), kind="stable").tolist():
            scenario = models.window.scenarios[k]
            own = [layout.case(scenario, name) for name in sorted(bundle, key=str)]
            cases = [case for case in own if case in is_open]
            if not cases or any(case not in is_open and case not in made for case in own):
                continue
            paid = {c for case in cases for c in (*layout.before(case), case) if c in is_open}
            whole = sum(full_price[case.analysis] for case in paid)
            share = sum(price[case.analysis] for case in paid) / whole
            cost = (
                whole / evidence.account.full_cost * (share + tuning.nearly_free) ** tuning.thrift
            )
            if best is None or np.asarray(taught)[k] / cost > best.worth:
                best = Choice(float(np.asarray(taught)[k] / cost), cases)
            break
    return best


def risks(at: Situation, x: Point) -> dict[Case, float]:
    """The chance that each call rejects the point: it breaks a limit, fails, or cannot win."""
    models = at.models
    evidence, layout, scenarios = models.evidence, models.evidence.layout, models.window.scenarios
    holds = {name: np.ones(len(scenarios)) for name in layout.analyses}
    for group in models.groups.values():
        mean, sd = Posterior(group).across(models.encode([x])[0])
        badness = group.badness(mean)
        if group.columns[0] < evidence.aims:
            if not (at.best and evidence.problem.is_plain) or group.shares() is not None:
                continue
            badness = badness - group.scaled(np.array([at.incumbent]))
        chances = ndtr(-badness / sd / at.tuning.rival_doubt).prod(axis=1)
        for name in evidence.needs[group.columns[0]] or layout.analyses:
            holds[name] = holds[name] * np.where(group.applies, chances, 1.0)
    found = dict.fromkeys(layout.cases, 0.0)
    for name, chances in holds.items():
        for scenario, chance in zip(scenarios.tolist(), chances.tolist(), strict=True):
            if (case := layout.case(scenario, name)) in found:
                found[case] = max(found[case], 1 - chance)
    return found


def _tiers(evidence: Evidence) -> dict[str | None, int]:
    """Count, for each analysis, how many others are far cheaper."""
    prices = {name: evidence.account.call_prices.of(name) for name in evidence.layout.analyses}
    return {
        name: sum(own > FAR_DEARER * p for p in prices.values()) for name, own in prices.items()
    }


def sweep_order(at: Situation, x: Point) -> list[Case]:
    """Order the cases by the chance of a rejection, for its price.

    A far dearer analysis waits its turn.
    The models' small chances are not to be trusted, so among those the harshest go first.
    """
    models = at.models
    evidence, chances, tiers = models.evidence, risks(at, x), _tiers(models.evidence)
    prices = {name: evidence.account.call_prices.of(name) for name in tiers}

    def rank(case: Case) -> tuple[int, float]:
        harshness = models.window.ranking.harshness[evidence.layout.rows.get(case.scenario, 0)]
        chance = chances[case] + at.tuning.least_risk / (1 + harshness)
        return tiers[case.analysis], prices[case.analysis] / chance

    return sorted(evidence.layout.cases, key=rank)


def _screens(at: Situation, x: Point, chosen: list[Case]) -> list[Case]:
    """Calls of far cheaper analyses that could spare the chosen ones, the likeliest first."""
    evidence = at.evidence
    tiers = _tiers(evidence)
    tier = max(tiers[case.analysis] for case in chosen)
    if not tier:
        return []
    chances, dear = risks(at, x), evidence.account.call_prices.of_all(chosen)
    cheaper = [case for case in evidence.layout.cases if tiers[case.analysis] < tier]
    worth_it = [
        case
        for case in cheaper
        if chances[case] * dear > evidence.account.call_prices.of(case.analysis)
    ]
    return sorted(worth_it, key=lambda case: -chances[case])


def _stencil_cases(evidence: Evidence, centre: Point, is_open: list[Case]) -> list[Case]:
    """For each output, a call in the scenario that is harshest on the whole, near the centre.

    A slope needs both of its ends, so a scenario in which the output is known there comes first.
    """
    layout, rows = evidence.layout, np.flatnonzero(evidence.level <= evidence.truth)
    distances = np.linalg.norm(evidence.u[rows] - evidence.domain.encode([centre]), axis=1)
    rows = rows[np.argsort(distances, kind="stable")]
    scenarios, first = np.unique(evidence.scenario[rows], return_index=True)
    harshness = np.full(len(layout.names), -np.inf)
    harshness[scenarios] = standardized(evidence.badness(evidence.y[rows[first]])).sum(axis=1)
    in_order, found = np.argsort(-harshness, kind="stable"), list[Case]()
    is_known = np.zeros_like(evidence.applies)
    is_known[scenarios] = ~np.isnan(evidence.y[rows[first]])
    for applies, known, needs in zip(evidence.applies.T, is_known.T, evidence.needs, strict=True):
        suits = applies & known if (applies & known).any() else applies
        scenario = int(in_order[suits[in_order]][0])
        found += [layout.case(scenario, name) for name in sorted(needs, key=str)]
    return [case for case in dict.fromkeys(found) if case in is_open] or is_open[:1]


def give_cases(context: Context, at: Situation | None) -> None:
    """Choose the cases of each new proposal. A sweep without models keeps the listed order."""
    evidence = context.evidence
    for k, proposal in enumerate(context.state.open):
        if not proposal.cases:
            cases = _cases_for(evidence, at, proposal)
            is_overdue = any(case.analysis in evidence.account.overdue() for case in cases)
            context.state.open[k] = replace(
                proposal,
                cases=evidence.account.positions_of(cases),
                insists=is_overdue and proposal.level < evidence.top,
            )


def _cases_for(evidence: Evidence, at: Situation | None, proposal: Proposal) -> list[Case]:
    x, level = proposal.x, proposal.level
    is_open = evidence.account.open_cases(x, level)
    if len(is_open) == 1:  # there is nothing to choose
        return evidence.layout.cases if level == evidence.top else is_open
    if level == evidence.top:
        return sweep_order(at, x) if at else evidence.layout.cases
    if at and proposal.purpose != "geometry":
        against = x if proposal.purpose == "scatter" else proposal.origin
        if choice := best_calls(at, x, against)[level]:
            screens = _screens(at, x, choice.cases) if level == evidence.truth else []
            return list(dict.fromkeys([*screens, *choice.cases]))
    return _stencil_cases(evidence, proposal.origin, is_open)
