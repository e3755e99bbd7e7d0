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
from fidctl.surrogates.scenarios.evidence import ScenarioEvidence
from fidctl.surrogates.scenarios.likeness import standardized
from fidctl.surrogates.scenarios.models import ScenarioModels
from fidctl.surrogates.scenarios.surrogate import ScenarioSurrogate

Bundle = frozenset[str | None]  # the analyses that some output takes: one, but for a formula


@dataclass(frozen=True)
class Choice:
    worth: float  # the variance of the Lagrangian that it removes, for its price
    cases: list[Case]


def _models(at: Situation) -> ScenarioModels:
    assert isinstance(at.models, ScenarioModels)
    return at.models


def best_calls(at: Situation, x: Point, against: Point) -> list[Choice | None]:
    """Return the call at `x` that teaches most for its price, at each level below a sweep."""
    if (x, against) not in at.choices:
        lessons = _lessons(at, x, against)
        levels = range(at.evidence.top)
        choices = [_best_call(at, x, level, lessons, list(lessons)) for level in levels]
        neglected = _neglected(at, x)
        bundles = [bundle for bundle in lessons if bundle & neglected]
        if due := _best_call(at, x, at.evidence.truth, lessons, bundles):
            most = max(choice.worth for choice in choices if choice)
            choices[at.evidence.truth] = replace(due, worth=2 * most)
        at.choices[x, against] = choices
    found: list[Choice | None] = at.choices[x, against]
    return found


def _neglected(at: Situation, x: Point) -> set[str | None]:
    """The analyses that matter here, and have had no full call while others spent its price.

    A cheap call nearly always teaches most for its price, but alone it would lead the centre to
    where the truth, or a dearer analysis, has never been.
    """
    evidence, tuning = _models(at).evidence, at.tuning
    found = {
        name
        for name in evidence.layout.analyses
        if evidence.spent_since(name) > tuning.most_neglect * evidence.call_prices.of(name)
    }
    if not found or len(evidence.layout.analyses) == 1:
        return found
    risky = {case.analysis for case, risk in risks(at, x).items() if risk > tuning.notable_risk}
    return found & risky.union(*evidence.needs[: evidence.aims])


def _lessons(at: Situation, x: Point, against: Point) -> dict[Bundle, Array]:
    """(levels, modelled scenarios): the weighted variance that a call would remove."""
    models = _models(at)
    evidence, v = models.evidence, models.local(x)
    shape = evidence.top, len(models.window.scenarios)
    bundles = dict.fromkeys(filter(None, evidence.needs)) or [frozenset(evidence.layout.analyses)]
    found = {bundle: np.full(shape, TINY) for bundle in bundles}
    by_aim = np.bincount(models.columns, abs(at.aim.scaled(models.at([x])[0][0])[1])).astype(float)
    by_limit = np.bincount(models.columns, at.subproblem.multipliers).astype(float)
    for group in models.surrogates:
        is_aim = group.columns[0] < evidence.aims
        if (shares := models.shares(group)) is not None:
            targets, weights = shares[None], by_aim[group.columns] ** 2
        else:
            targets = np.eye(len(group.applies))
            weights = _weights(at, group, v, (by_aim if is_aim else by_limit)[group.columns])
        other = models.local(against) if is_aim and x != against else None
        removed = np.tensordot(weights, group.variance_removed(v, other, targets), 1)
        needs = evidence.needs[group.columns[0]]
        for bundle in [needs] if needs else bundles:  # any call shows a failure, or a mere formula
            found[bundle] += removed
    return found


def _weights(at: Situation, group: ScenarioSurrogate, v: Array, multipliers: Array) -> Array:
    """(scenarios,): of their variances. One counts as far as it could be the worst, and bind."""
    models, tuning = _models(at), at.tuning
    mean, sd = group.across(v)
    badness = np.where(group.applies[:, None], models.badness(group, mean), -np.inf)
    worst = badness.max(axis=0)
    if group.columns[0] < at.evidence.aims:
        chances = ndtr((badness - worst) / sd)
        sizes = multipliers * chances / chances.sum(axis=0)
    else:
        chances = 2 * ndtr((badness - np.maximum(worst, 0.0)) / sd / tuning.rival_doubt)
        sizes = chances * np.clip(multipliers, tuning.near_limit_weight, tuning.largest_weight)
    return ((sizes * group.relative_sd) ** 2).sum(axis=1)


def _best_call(
    at: Situation, x: Point, level: int, lessons: dict[Bundle, Array], bundles: list[Bundle]
) -> Choice | None:
    models = _models(at)
    evidence, layout, tuning = models.evidence, models.evidence.layout, at.tuning
    fidelity, is_open = evidence.fidelities[level], set(evidence.open_cases(x, level))
    price = {name: evidence.call_prices.of(name, fidelity) for name in layout.analyses}
    full_price = {name: evidence.call_prices.of(name) for name in layout.analyses}
    made = evidence.sweeps.at(Key(x, fidelity)).parts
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
            cost = whole / evidence.full_cost * (share + tuning.nearly_free) ** tuning.thrift
            if best is None or np.asarray(taught)[k] / cost > best.worth:
                best = Choice(float(np.asarray(taught)[k] / cost), cases)
            break
    return best


def risks(at: Situation, x: Point) -> dict[Case, float]:
    """The chance that each call rejects the point: it breaks a limit, fails, or cannot win."""
    models = _models(at)
    evidence, layout, scenarios = models.evidence, models.evidence.layout, models.window.scenarios
    holds = {name: np.ones(len(scenarios)) for name in layout.analyses}
    for group in models.surrogates:
        mean, sd = group.across(models.local(x))
        badness = models.badness(group, mean)
        if group.columns[0] < evidence.aims:
            if not (at.best and evidence.problem.is_plain) or models.shares(group) is not None:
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


def _tiers(evidence: ScenarioEvidence) -> dict[str | None, int]:
    """Count, for each analysis, how many others are far cheaper."""
    prices = {name: evidence.call_prices.of(name) for name in evidence.layout.analyses}
    return {
        name: sum(own > FAR_DEARER * p for p in prices.values()) for name, own in prices.items()
    }


def sweep_order(at: Situation, x: Point) -> list[Case]:
    """Order the cases by the chance of a rejection, for its price.

    A far dearer analysis waits its turn.
    The models' small chances are not to be trusted, so among those the harshest go first.
    """
    models = _models(at)
    evidence, chances, tiers = models.evidence, risks(at, x), _tiers(models.evidence)
    prices = {name: evidence.call_prices.of(name) for name in tiers}

    def rank(case: Case) -> tuple[int, float]:
        harshness = models.window.harshness[evidence.layout.rows.get(case.scenario, 0)]
        chance = chances[case] + at.tuning.least_risk / (1 + harshness)
        return tiers[case.analysis], prices[case.analysis] / chance

    return sorted(evidence.layout.cases, key=rank)


def _screens(at: Situation, x: Point, chosen: list[Case]) -> list[Case]:
    """Calls of far cheaper analyses that could spare the chosen ones, the likeliest first."""
    evidence = _models(at).evidence
    tiers = _tiers(evidence)
    tier = max(tiers[case.analysis] for case in chosen)
    if not tier:
        return []
    chances, dear = risks(at, x), evidence.call_prices.of_all(chosen)
    cheaper = [case for case in evidence.layout.cases if tiers[case.analysis] < tier]
    worth_it = [
        case for case in cheaper if chances[case] * dear > evidence.call_prices.of(case.analysis)
    ]
    return sorted(worth_it, key=lambda case: -chances[case])


def _stencil_cases(evidence: ScenarioEvidence, centre: Point, is_open: list[Case]) -> list[Case]:
    """For each output, a call in the scenario that is harshest on the whole, near the centre.

    A slope needs both of its ends, so a scenario in which the output is known there comes first.
    """
    layout, rows = evidence.layout, np.flatnonzero(evidence.level < evidence.top)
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
    assert isinstance(evidence, ScenarioEvidence)
    places = {case: k for k, case in enumerate(evidence.layout.cases)}
    for k, proposal in enumerate(context.state.open):
        if not proposal.cases:
            cases = _cases_for(evidence, at, proposal)
            is_overdue = any(case.analysis in evidence.overdue() for case in cases)
            context.state.open[k] = replace(
                proposal,
                cases=[places[case] for case in cases],
                insists=is_overdue and proposal.level < evidence.top,
            )


def _cases_for(evidence: ScenarioEvidence, at: Situation | None, proposal: Proposal) -> list[Case]:
    x, level = proposal.x, proposal.level
    if level == evidence.top:
        return sweep_order(at, x) if at else evidence.layout.cases
    if at and proposal.purpose != "geometry":
        against = x if proposal.purpose == "scatter" else proposal.origin
        if choice := best_calls(at, x, against)[level]:
            screens = _screens(at, x, choice.cases) if level == evidence.truth else []
            return list(dict.fromkeys([*screens, *choice.cases]))
    return _stencil_cases(evidence, proposal.origin, evidence.open_cases(x, level))
