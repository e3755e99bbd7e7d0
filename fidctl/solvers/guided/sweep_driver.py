"""Make the solver's calls where a point takes many: each proposal is an agenda of them."""

from fidctl.method.calls import Key
from fidctl.method.health import failed_start
from fidctl.method.ledger import BudgetSpent
from fidctl.method.scenarios.agendas import Agenda, Until
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.search import Search, sweeps_of
from fidctl.solvers.guided.driver import Driver
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.state import Proposal, State
from fidctl.solvers.guided.tuning import TUNING
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence
from fidctl.surrogates.scenarios.evidence import ScenarioEvidence, is_modelled_by_scenario

_ROUNDING = 1e-9  # of a budget that is counted in sweeps


class SweepDriver(Driver):
    def __init__(self, search: Search) -> None:
        self._sweeps = sweeps_of(search)
        self._cases = layout_of(search.problem).cases
        super().__init__(search)
        state = self.state
        if not state.steps and not search.problem.noisy:
            centre = state.region.centre
            state.open = [Proposal(centre, self.evidence.top, "survey", centre)]

    @property
    def _chooses(self) -> bool:
        """Whether a step is one call in one scenario, and not a sweep."""
        return is_modelled_by_scenario(self._search.problem) and not self.state.steps_by_sweeps

    def _new_evidence(self, domain: Domain) -> Evidence:
        return ScenarioEvidence(domain) if self._chooses else Evidence(domain)

    def _read(self) -> None:
        self.evidence.read(self._sweeps.ledger.parts if self._chooses else self._search.calls)

    def _read_built(self, built: Evidence) -> None:
        is_by_case = isinstance(built, ScenarioEvidence)
        built.read(self._sweeps.ledger.parts if is_by_case else self._search.calls)

    def _agenda(self, proposal: Proposal) -> Agenda:
        until: Until = "ruled out" if self._chooses and not proposal.insists else "done"
        if self._chooses and proposal.level == self.evidence.top and proposal.purpose != "survey":
            until = "lost"
        cases = [self._cases[k] for k in proposal.cases] or self._cases
        return Agenda(self._key(proposal), cases, until)

    def _step(self, done: list[Proposal], count: int) -> None:
        ledger = self._sweeps.ledger
        for survey in (proposal for proposal in done if proposal.purpose == "survey"):
            failure = ledger.sheets.at(self._key(survey)).failure
            if failure and not self._sweeps.defers and not ledger.given(failure.key):
                raise failed_start(failure)
        is_at_rest = len(done) == len(self.state.open) and not self.state.tolerancing.trials
        if is_at_rest and self._is_stuck_on_a_mean():
            self._go_on_by_sweeps()
            done = []
        super()._step(done, count)

    def _is_stuck_on_a_mean(self) -> bool:
        """A mean rests on every scenario, and the models hold only a few calls of each.

        That is enough far from the optimum. Near that of a rough mean, they see no slope.
        """
        evidence = self.evidence
        if not (isinstance(evidence, ScenarioEvidence) and evidence.means and self._search.best):
            return False
        self._read()
        return evidence.spent_since_a_gain > TUNING.most_fruitless_sweeps * evidence.full_cost

    def _go_on_by_sweeps(self) -> None:
        assert self._search.best
        region = Region(self._search.best.x, TUNING.radius_by_sweeps)
        self.state = State(self.state.anchor, region, steps_by_sweeps=True)
        self.evidence = self._new_evidence(self.evidence.domain)
        self._search.say(
            "Calls in single scenarios no longer lower the mean, so each step is now a sweep."
        )

    def _has_room_for_a_sweep(self) -> bool:
        """Else further steps could never be confirmed."""
        self._read()
        left = self._search.room.in_full_calls(self.evidence.full_cost)[1]
        problem = self._search.problem
        # Built parts take single calls, so their job knows best when the budget is spent.
        may_end_within_one = is_modelled_by_scenario(problem) and not (
            problem.scattered and len(problem.objectives) == 1 and len(self.evidence.feasible())
        )
        return not may_end_within_one or left > 1 - _ROUNDING or self._sweeps.replaying

    def run_in_blocks(self) -> None:
        while True:
            self._sweeps.carry_out(list(map(self._agenda, self.state.open)))
            if not self._has_room_for_a_sweep():
                raise BudgetSpent
            self._step(list(self.state.open), self._search.workers)
            if not self.state.open:
                return

    def _wanted(self) -> list[tuple[Proposal, list[Key]]]:
        return [(p, self._sweeps.next_calls(self._agenda(p))) for p in self.state.open]

    def run_asynchronously(self) -> None:
        """A step needs a worker for which no open proposal has a call."""
        search = self._search
        with search.working() as workers:
            while True:
                wanted = self._wanted()
                busy = len({key for _, keys in wanted for key in keys})
                is_surveying = any(p.purpose == "survey" and keys for p, keys in wanted)
                if busy < search.workers and not (workers.closing or is_surveying):
                    if self._has_room_for_a_sweep():
                        self._step([p for p, keys in wanted if not keys], search.workers - busy)
                    elif not busy:
                        workers.closing = BudgetSpent()
                    if not self.state.open:
                        return
                    wanted = self._wanted()
                for x in {key.x for key in workers.flying} - {p.x for p, keys in wanted if keys}:
                    workers.abandon(x)
                for proposal, keys in wanted:
                    finishes = self._sweeps.is_finishing(self._agenda(proposal))
                    for key in [key for key in keys if key not in workers.flying][: workers.free]:
                        if finishes or not workers.closing:
                            workers.begin(key, finishes)
                workers.wait()
