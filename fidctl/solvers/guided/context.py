"""What one decision works with: the evidence, its own copy of the state, and the calls it wants."""

from dataclasses import dataclass

import numpy as np

from fidctl.method.arrays import Mask
from fidctl.method.cases import Case
from fidctl.method.problem import Point
from fidctl.method.search import SolverOptions
from fidctl.solvers.guided.state import Descending, Proposal, Purpose, State
from fidctl.solvers.guided.tuning import TUNING, Tuning
from fidctl.surrogates.evidence import Evidence


@dataclass
class Context:
    evidence: Evidence
    state: State
    options: SolverOptions
    wanted: int  # how many more calls
    has_budget: bool
    tuning: Tuning = TUNING
    guard: float = 0.0  # a further margin inside each constraint, in units of one call's noise
    built: Evidence | None = None  # where variables scatter: with the calls of built parts too

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng([self.options.seed, self.state.steps])
        self.domain = self.evidence.domain

    def is_open(self, x: Point, level: int) -> bool:
        """Whether this call would bring something new."""
        is_asked = any((p.x, p.level) == (x, level) for p in self.state.open)
        is_stopped = level == self.evidence.top and x in self.state.stopped
        return not (is_asked or is_stopped or self.evidence.account.was_called(x, level))

    def propose(self, x: Point, level: int, purpose: Purpose, gain: float = 0.0) -> None:
        if self.is_open(x, level):
            self.state.open.append(Proposal(x, level, purpose, self.state.region.centre, gain))
            self.wanted -= 1

    def open_cases(self, x: Point, level: int, scenario: int) -> list[Case]:
        """Return the calls in one scenario that could show how a cheap level compares there."""
        layout = self.evidence.layout
        names = [name for name, own in layout.analyses.items() if len(own.fidelities) > 1]
        is_open = self.evidence.account.open_cases(x, level) if self.is_open(x, level) else []
        return [case for name in names if (case := layout.case(scenario, name)) in is_open]

    def propose_in(self, scenario: int, x: Point, level: int, purpose: Purpose) -> None:
        if cases := self.evidence.account.positions_of(self.open_cases(x, level, scenario)):
            centre = self.state.region.centre
            self.state.open.append(Proposal(x, level, purpose, centre, cases=cases, insists=True))
            self.wanted -= 1

    def levels(self) -> list[int]:
        """Those in use, the cheapest first."""
        region = self.state.region
        lowest = self.evidence.truth if region.is_paying else region.lowest_level
        levels = range(lowest, self.evidence.top + 1)
        return [level for level in levels if level not in self.state.dropped]

    @property
    def distrusted(self) -> tuple[float, ...]:
        """The fidelities that are dropped, or wrong for some output."""
        ignored = (level for level, names in self.state.trust.ignored.items() if names)
        return tuple(self.evidence.fidelities[k] for k in sorted({*self.state.dropped, *ignored}))

    def hidden_rows(self) -> Mask:
        """Those that the models do not see."""
        evidence, state, region = self.evidence, self.state, self.state.region
        distrusted = [level for level in state.dropped if level not in state.trust.retired]
        is_hidden = np.isin(evidence.level, distrusted) | (evidence.level < region.lowest_level)
        if region.is_fresh and not is_hidden[region.first_row :].all():
            is_hidden[: region.first_row] = True
        # One true call must give each scenario's scale. The farthest tells least beyond that.
        is_true = evidence.level == evidence.truth
        is_shown = np.isin(evidence.scenario, evidence.scenario[is_true & ~is_hidden])
        rows = np.flatnonzero(is_true & ~is_shown)
        distances = np.linalg.norm(evidence.u[rows] - self.domain.encode([region.centre]), axis=1)
        analyses = [len(evidence.rows[k].analyses) for k in rows]
        rows = rows[np.lexsort((-distances, np.negative(analyses)))]
        is_hidden[rows[np.unique(evidence.scenario[rows], return_index=True)[1]]] = False
        return is_hidden

    @property
    def cheapest(self) -> int:
        return self.levels()[0]

    @property
    def has_cheap_level(self) -> bool:
        return len(self.levels()) > 1

    def full_share(self, more: int = 0) -> float:
        """Return the share of the workers that sweeps at fidelity 1 hold, with `more` calls."""
        sweeps = sum(proposal.level == self.evidence.top for proposal in self.state.open)
        calls = sweeps * self.evidence.layout.size + more
        return calls / max(len(self.state.open) + self.wanted, 1)

    @property
    def is_crowded(self) -> bool:
        """Whether full calls hold most of the workers, so that the rest are for cheap steps."""
        return self.has_cheap_level and self.full_share() > 1 / 2

    @property
    def may_leave_the_basin(self) -> bool:
        scope = self.options.scope
        return scope == "global" or (scope == "auto" and self.has_budget)

    @property
    def will_hop(self) -> bool:
        """Whether this region is rough, so that another near it should follow."""
        state, tuning = self.state, self.tuning
        has_tries = state.survey.failed_hops < tuning.most_failed_hops
        is_rough = state.region.roughness > tuning.rough_enough
        is_descending = isinstance(state.phase, Descending)
        return is_rough and has_tries and self.may_leave_the_basin and is_descending

    def are_near(self, points: list[Point], others: list[Point]) -> Mask:
        """Return, for each point, whether it lies in the basin of one of the others."""
        between = self.domain.encode(points)[:, None] - self.domain.encode(others)
        nearest = np.linalg.norm(between, axis=2).min(axis=1, initial=np.inf)
        return nearest < self.tuning.basin * np.sqrt(self.domain.size)

    def is_near(self, x: Point, others: list[Point]) -> bool:
        return bool(self.are_near([x], others)[0])
