"""Which calls narrow a yield's interval most for their price, and which check it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.surrogates.constants import TINY
from fidctl.surrogates.process import JITTER
from fidctl.tolerances.challenge import MOST_ROUNDS, deviations_of
from fidctl.tolerances.edges import Edge
from fidctl.tolerances.limits import Modelled
from fidctl.tolerances.parts import part_at
from fidctl.tolerances.study import Study
from fidctl.tolerances.surprises import follow_ups
from fidctl.tolerances.tails import FARTHEST, Tail

_CANDIDATES = 10  # of each edge's pivots
_NEARLY_FREE = 0.02  # of a full call, is added to each price
_NOTABLE = 0.03  # of all that is lost: such a limit gets a check
_TOGETHER = 0.5  # standard deviations, within which one call checks two limits
_MOST_CHECKS = 12
_EARNED_TRUST = 0.95  # a cheap level's correlation with the truth, to take part in a challenge
_FIRST_VARIATION = 2.0  # standard deviations
_FARTHEST_CHECK = 4.0  # likewise


@dataclass(frozen=True)
class PartToRun:
    """One built part to run, in some cases."""

    x: Point
    level: int
    cases: list[int]  # positions among a sweep's


@dataclass(frozen=True)
class _Candidate:
    deviation: Array
    scenario: int | None
    column: int  # of the evidence, whose analyses are to run


def _cases(study: Study, candidate: _Candidate) -> list[int]:
    evidence = study.evidence
    layout, column = evidence.layout, candidate.column
    row = candidate.scenario
    if row is None:
        row = int(evidence.applies[:, column].argmax())
    wanted = {layout.case(row, name) for name in evidence.needs[column] or layout.analyses}
    return evidence.account.positions_of(case for case in layout.cases if case in wanted)


def price(study: Study, trial: PartToRun) -> float:
    """Return the price, in calls at fidelity 1 of the usual analysis."""
    evidence = study.evidence
    cases = evidence.account.cases_at(trial.cases)
    cost = evidence.account.call_prices.of_all(cases, evidence.fidelities[trial.level])
    return cost * len(evidence.layout.cases) / evidence.account.full_cost


def _is_new(study: Study, trial: PartToRun) -> bool:
    """A part that breaks a known constraint is never run."""
    evidence = study.evidence
    if evidence.domain.excess(trial.x):
        return False
    is_open = set(evidence.account.open_cases(trial.x, trial.level))
    return any(case in is_open for case in evidence.account.cases_at(trial.cases))


def _trial(study: Study, candidate: _Candidate, level: int) -> PartToRun:
    x = part_at(study.evidence.problem, study.design, candidate.deviation)
    return PartToRun(x, level, _cases(study, candidate))


def _at_tail(tail: Tail) -> _Candidate:
    limit = tail.limit
    assert isinstance(limit, Modelled)
    return _Candidate(tail.deviation, limit.scenario, limit.posterior.group.columns[limit.column])


def _candidates(study: Study) -> list[_Candidate]:
    tails = [t for t in study.tails if isinstance(t.limit, Modelled) and abs(t.index) < FARTHEST]
    found = list(map(_at_tail, tails))
    for edge in study.edges:
        for site in edge.pivots[:_CANDIDATES]:
            scenario = edge.posterior.scenario_of(int(edge.sites.places[site]))
            deviation = study.sample.deviations[edge.parts[site]]
            found.append(_Candidate(deviation, scenario, edge.posterior.group.columns[0]))
    return found


class _Benefit:
    """What calls at the candidates, on one level, say of the failures along one edge."""

    def __init__(
        self, study: Study, edge: Edge, candidates: list[_Candidate], u: Array, level: int
    ) -> None:
        posterior, evidence = edge.posterior, study.evidence
        places = [posterior.place_of(candidate.scenario) for candidate in candidates]
        is_given = np.array([place is not None for place in places])
        needs = evidence.needs[posterior.group.columns[0]]
        is_given &= [needs <= (evidence.needs[own.column] or needs) for own in candidates]
        sites = posterior.sites(u, np.array([place or 0 for place in places]), level)
        self._link = edge.scale * edge.influence @ posterior.covariance(edge.sites, sites)
        self._link *= is_given & posterior.group.informative[level]
        self._among = posterior.covariance(sites, sites)
        rounding = 10 * JITTER * (posterior.group.parameters.variance + 100)
        self._noise = float(posterior.group.noise[sites.level]) + rounding

    def variance_removed(self) -> Array:
        return np.asarray(self._link**2 / (np.maximum(self._among.diagonal(), 0) + self._noise))

    def suppose_run(self, k: int) -> None:
        shares = self._among[:, k] / (max(self._among[k, k], 0) + self._noise)
        self._link = self._link - shares * self._link[k]
        self._among = self._among - np.outer(shares, self._among[k])


def _cases_of_the_limits(study: Study) -> set[int]:
    """Each output's analyses, in the scenario where it is nearest to its limit."""
    nearest = {t.limit.output: t for t in reversed(study.tails) if isinstance(t.limit, Modelled)}
    return {case for tail in nearest.values() for case in _cases(study, _at_tail(tail))}


def _cases_of_idle_limits(study: Study) -> set[int]:
    """The analyses of the outputs that the models expect no part to bring near a limit."""
    evidence, nominal = study.evidence, np.zeros(len(study.evidence.problem.scattered))
    watched = {tail.limit.output for tail in study.tails}
    limited = range(evidence.aims, len(evidence.columns) - 1)
    idle = [column for column in limited if evidence.name_of(column) not in watched]
    return {case for column in idle for case in _cases(study, _Candidate(nominal, None, column))}


def _cases_of_the_objective(study: Study) -> set[int]:
    nominal = np.zeros(len(study.evidence.problem.scattered))
    return set(_cases(study, _Candidate(nominal, None, 0)))


def full_calls_at(study: Study, points: list[Point]) -> list[PartToRun]:
    """Those not yet made, by the analyses of the objective and of every limit."""
    cases = sorted(_cases_of_the_objective(study) | _cases_of_the_limits(study))
    trials = [PartToRun(x, study.evidence.truth, cases) for x in points]
    return [trial for trial in trials if _is_new(study, trial)]


def failures_at(study: Study, designs: list[Point], index: float) -> list[PartToRun]:
    """Full calls at other designs' parts, `index` standard deviations towards the nearest limit."""
    tail = next((tail for tail in study.tails if isinstance(tail.limit, Modelled)), None)
    if tail is None:
        return []
    problem, cases = study.evidence.problem, _cases(study, _at_tail(tail))
    deviation = index * tail.slope / (tail.steepness + TINY)
    trials = [
        PartToRun(part_at(problem, x, deviation), study.evidence.truth, cases) for x in designs
    ]
    return [trial for trial in trials if _is_new(study, trial)]


def first_variations(study: Study) -> list[PartToRun]:
    """A full call for each scatter that no call has varied, by the analyses of every limit."""
    size, found = len(study.evidence.problem.scattered), []
    cases = sorted(_cases_of_the_limits(study) or _cases_of_the_objective(study))
    for k in study.unvaried:
        for side in (1, -1):
            deviation = side * _FIRST_VARIATION * np.eye(size)[k]
            x = part_at(study.evidence.problem, study.design, deviation)
            if _is_new(study, trial := PartToRun(x, study.evidence.truth, cases)):
                found.append(trial)
                break
    return found


def challenges(study: Study, rounds: int = 1) -> list[PartToRun]:
    """The full calls that the challenge still lacks, by the analyses of every limit."""
    evidence, design = study.evidence, study.design
    cases = sorted(_cases_of_the_limits(study) | _cases_of_idle_limits(study))
    cases = cases or sorted(_cases_of_the_objective(study))
    deviations = study.coverage.open_deviations(rounds) or follow_ups(study, rounds)
    parts = (part_at(evidence.problem, design, deviation) for deviation in deviations)
    trials = [PartToRun(x, evidence.truth, cases) for x in parts]
    return [trial for trial in trials if _is_new(study, trial)]


def cheap_challenges(study: Study, levels: Sequence[int]) -> list[PartToRun]:
    """The wide parts of later rounds, on the cheapest level that has followed every limit closely.

    They add breadth for the price of one full call, and never stand in for a full call's verdict.
    """
    evidence, design = study.evidence, study.design
    groups = {
        tail.limit.posterior.group for tail in study.tails if isinstance(tail.limit, Modelled)
    }
    earned = [k for k in levels if groups and all(g.trust()[k] >= _EARNED_TRUST for g in groups)]
    if not earned:
        return []
    first = len(deviations_of(evidence.problem, 1))
    cases = sorted(_cases_of_the_limits(study))
    parts = [
        part_at(evidence.problem, design, z) for z in deviations_of(evidence.problem, MOST_ROUNDS)
    ]
    trials = [PartToRun(x, earned[0], cases) for x in parts[first:]]
    trials = [trial for trial in trials if _is_new(study, trial)]
    prices = np.cumsum([price(study, trial) for trial in trials])
    return trials[: int((prices <= 1).sum())]


def best_trials(study: Study, levels: Sequence[int], count: int) -> list[PartToRun]:
    """Up to `count`, all on the level whose first is worth most. Each allows for those before."""
    candidates = _candidates(study)
    options = []
    for level in levels if candidates else ():
        trials = [_trial(study, candidate, level) for candidate in candidates]
        u = study.evidence.domain.encode(trial.x for trial in trials)
        lessons = [_Benefit(study, edge, candidates, u, level) for edge in study.edges]
        prices = [price(study, t) + _NEARLY_FREE if _is_new(study, t) else np.inf for t in trials]
        options.append(_greedy(trials, lessons, np.array(prices), count))
    return max(options, key=lambda option: option[0], default=(0.0, []))[1]


def _greedy(
    trials: list[PartToRun], lessons: list[_Benefit], prices: Array, count: int
) -> tuple[float, list[PartToRun]]:
    """The first one's worth, and the trials."""
    worths, chosen = list[float](), list[PartToRun]()
    while len(chosen) < count:
        worth = sum(lesson.variance_removed() for lesson in lessons) / prices
        k = int(worth.argmax())
        if not worth[k] > TINY:
            break
        worths.append(float(worth[k]))
        chosen.append(trials[k])
        prices[k] = np.inf
        for lesson in lessons:
            lesson.suppose_run(k)
    return max(worths, default=0.0), chosen


def checks(study: Study) -> list[PartToRun]:
    """Full calls at the likeliest failure of each limit that loses many parts, or the nearest."""
    tails = [tail for tail in study.tails if isinstance(tail.limit, Modelled)]
    tails.sort(key=lambda tail: (-study.share_of(tail), tail.index))
    notable = [tail for tail in tails if study.share_of(tail) > _NOTABLE * study.failures]
    chosen: list[tuple[_Candidate, PartToRun]] = []
    for candidate in map(_at_tail, notable or [_drawn_in(tail) for tail in tails[:1]]):
        trial = _trial(study, candidate, study.evidence.truth)
        is_covered = any(
            set(trial.cases) <= set(other.cases)
            and np.linalg.norm(candidate.deviation - earlier.deviation) < _TOGETHER
            for earlier, other in chosen
        )
        if not is_covered and _is_new(study, trial):
            chosen.append((candidate, trial))
    return [trial for _, trial in chosen[:_MOST_CHECKS]]


def _drawn_in(tail: Tail) -> Tail:
    """A limit that hardly any part reaches is checked where parts do occur."""
    length = float(np.linalg.norm(tail.deviation))
    share = min(_FARTHEST_CHECK / (length + TINY), 1.0)
    return replace(tail, deviation=share * tail.deviation)
