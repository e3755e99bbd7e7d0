"""Make the solver's calls, in blocks or as workers come free, and keep its checkpoints."""

from dataclasses import replace
from itertools import groupby, islice

from threadpoolctl import ThreadpoolController

from fidctl.method import seeds
from fidctl.method.asynchrony import Workers
from fidctl.method.calls import Key
from fidctl.method.health import failed_start
from fidctl.method.ledger import BudgetSpent
from fidctl.method.scenarios.layout import layout_of
from fidctl.method.scenarios.sweep_plan import SweepPlan, Until
from fidctl.method.search import Search, controller_of
from fidctl.solvers.guided import checkpoints
from fidctl.solvers.guided.decision import Decision, decide
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.state import Proposal, State
from fidctl.solvers.guided.tuning import TUNING
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence, needs_whole_sweeps
from fidctl.surrogates.nearby import built_domain

# On matrices this small, threads only get in each other's way, and change the rounding.
_THREAD_POOLS = ThreadpoolController()
_ROUNDING = 1e-9  # of a budget that is counted in sweeps


def _kind(proposal: Proposal) -> tuple[int, bool]:
    """A built part is run as it is, though no design could have its values."""
    return proposal.level, proposal.purpose == "part"


class Driver:
    """It turns each proposal into calls, and gives the solver their results."""

    def __init__(self, search: Search) -> None:
        self._search, self._controller = search, controller_of(search)
        self._layout = layout_of(search.problem)
        self._has_other_sources = not all(call.binding for call in self._controller.single_calls)
        is_resumed = checkpoints.is_state(search.checkpoint)
        if is_resumed:
            self.state = checkpoints.load(search.checkpoint or "")
        else:
            search.take_in_known_best()
            centre = search.best.x if search.best else search.start
            self.state = State(search.start, Region(centre, TUNING.first_radius))
        self.evidence = self._new_evidence()
        self._built = Evidence(built_domain(search.problem)) if search.problem.scattered else None
        self.state.open = self._as_run(self.state.open)
        if search.opening_points.is_new and not is_resumed:
            self._leave_for_the_start()
        if not self.state.steps and (survey := self._survey()):
            self.state.open = survey

    def _survey(self) -> list[Proposal]:
        """Propose the centre's whole sweep, if that has several calls. It shows which matter."""
        centre = self.state.region.centre
        if self._layout.size == 1 or self._search.problem.noisy:
            return []
        return [Proposal(centre, self.evidence.top, "survey", centre)]

    def _new_evidence(self) -> Evidence:
        domain = Domain(self._search.problem, self.state.anchor)
        return Evidence(domain, self.state.steps_by_sweeps)

    def _read(self, evidence: Evidence) -> None:
        controller = self._controller
        calls = controller.calls if evidence.by_sweeps else controller.single_calls
        if self._has_other_sources and (self.state.uses_only_the_truth or evidence is self._built):
            calls = [call for call in calls if call.binding]
        evidence.read(calls)

    def _key(self, proposal: Proposal) -> Key:
        return Key(proposal.x, self.evidence.fidelities[proposal.level], proposal.seed)

    def _sweep_plan(self, proposal: Proposal) -> SweepPlan:
        until = Until.DONE
        if not (self.evidence.by_sweeps or proposal.insists):
            is_trial = proposal.level == self.evidence.top and proposal.purpose != "survey"
            until = Until.LOST if is_trial else Until.RULED_OUT
        cases = [self._layout.cases[k] for k in proposal.cases] or self._layout.cases
        return SweepPlan(self._key(proposal), cases, until)

    def _leave_for_the_start(self) -> None:
        """The first region is around the new start, and no earlier call may draw it back."""
        search, evidence, state = self._search, self.evidence, self.state
        self._read(evidence)
        start = search.start
        if start != state.region.centre or search.problem.noisy or not search.best:
            rows = [k for k, row in enumerate(evidence.rows) if row.x == start]
            state.region = Region(start, TUNING.first_radius, min(rows, default=len(evidence.rows)))
        if evidence.row_of(start, evidence.top) is None:
            seed = seeds.for_search("new start", 1.0, 0) if search.problem.noisy else None
            state.open.append(Proposal(start, evidence.top, "geometry", start, seed=seed))

    def _as_run(self, proposals: list[Proposal]) -> list[Proposal]:
        """A rig may have run near a proposal. A call at another fidelity does not answer it."""
        found = []
        for proposal in proposals:
            asked = self._key(proposal)
            ran = self._search.opening_points.stand_ins.get(asked, asked)
            if ran.fidelity == asked.fidelity:
                found.append(replace(proposal, x=ran.x, seed=ran.seed))
        return found

    def _step(self, done: list[Proposal], count: int) -> None:
        """Have the solver judge the proposals that are `done`, and make about `count` more."""
        self._require_a_working_start(done)
        self._read(self.evidence)
        if len(done) == len(self.state.open) and self._is_stuck_on_a_mean():
            self._go_on_by_sweeps()
            done = []
        before = self.state
        decision = self._decide(done, count)
        if self._would_end_on_other_sources(decision.state):
            self._go_on_without_them([p for p in before.open if p not in done])
            if any(proposal.purpose == "survey" for proposal in self.state.open):
                return
            decision = self._decide([], count)
        self.state = decision.state
        self._search.save(checkpoints.dump(self.state), decision.solver_step)
        self._say_what_lost_trust(before)

    def _would_end_on_other_sources(self, state: State) -> bool:
        """Whether a descent has come to its end on models that know more than the true calls.

        A noisy answer and a yield need no such care: they rest on true calls of their own.
        """
        problem = self._search.problem
        if not self._has_other_sources or state.uses_only_the_truth or problem.noisy:
            return False
        has_ended = not state.open or (len(problem.objectives) == 1 and state.survey.optima)
        return bool(has_ended) and not (self.state.tolerancing.design or state.tolerancing.is_short)

    def _go_on_without_them(self, waiting: list[Proposal]) -> None:
        search, before = self._search, self.state
        region = Region(self.evidence.best_point() or before.region.centre, TUNING.first_radius)
        self.state = State(
            before.anchor,
            region,
            open=waiting,
            steps_by_sweeps=before.steps_by_sweeps,
            uses_only_the_truth=True,
        )
        self.evidence = self._new_evidence()
        self.state.open += (own for own in self._survey() if not search.has(self._key(own)))
        search.say(
            "Imported calls, and those from before an edit, have led as far as they can. The "
            "search goes on with the calls of today's simulator alone."
        )

    def _require_a_working_start(self, done: list[Proposal]) -> None:
        ledger = self._controller.ledger
        for survey in (proposal for proposal in done if proposal.purpose == "survey"):
            failure = ledger.sweeps.at(self._key(survey)).failure
            if failure and not self._controller.defers and not ledger.given(failure.key):
                raise failed_start(failure)

    def _is_stuck_on_a_mean(self) -> bool:
        """A mean rests on every scenario, and the models hold only a few calls of each.

        That is enough far from the optimum. Near that of a rough mean, they see no slope.
        """
        evidence = self.evidence
        if not (evidence.means and self._search.best) or self.state.tolerancing.trials:
            return False
        return (
            evidence.spent_since_a_gain > TUNING.most_fruitless_sweeps * evidence.account.full_cost
        )

    def _go_on_by_sweeps(self) -> None:
        assert self._search.best
        region = Region(self._search.best.x, TUNING.radius_by_sweeps)
        self.state = State(
            self.state.anchor,
            region,
            steps_by_sweeps=True,
            uses_only_the_truth=self.state.uses_only_the_truth,
        )
        self.evidence = self._new_evidence()
        self._search.say(
            "Calls in single scenarios no longer lower the mean, so each step is now a sweep."
        )

    def _decide(self, done: list[Proposal], count: int) -> Decision:
        search, evidence, before = self._search, self.evidence, self.state
        self._read(evidence)
        full = [proposal for proposal in done if proposal.level == evidence.top]
        before.stopped += [proposal.x for proposal in full if not search.has(self._key(proposal))]
        if self._built:
            self._read(self._built)
        with _THREAD_POOLS.limit(limits=1):
            return decide(
                evidence, before, done, count, search.options, search.room, TUNING, self._built
            )

    def _say_what_lost_trust(self, before: State) -> None:
        search, state = self._search, self.state
        for level, fidelity in enumerate(self.evidence.fidelities):
            lead = f"Fidelity {search.problem.label(fidelity)} is no longer used"
            earlier = before.trust.ignored.get(level, [])
            names = [name for name in state.trust.ignored.get(level, []) if name not in earlier]
            if level in state.dropped and level not in before.dropped:
                search.say(f"{lead}: {state.dropped[level]}.")
            elif names:
                search.say(f"{lead} for {', '.join(names)}, which it does not follow.")

    def _has_room_for_a_sweep(self) -> bool:
        """Whether the budget holds a sweep.

        Without one, steps in single scenarios could never be confirmed.
        """
        problem, evidence = self._search.problem, self.evidence
        if self._layout.size == 1 or needs_whole_sweeps(problem) or self._controller.replaying:
            return True
        self._read(evidence)
        if problem.scattered and len(problem.objectives) == 1 and len(evidence.feasible()):
            return True  # built parts take single calls, so their job knows when the budget ends
        return self._search.room.in_full_calls(evidence.account.full_cost)[1] > 1 - _ROUNDING

    def run_in_blocks(self) -> None:
        search = self._search
        # A policy judges a point by its cheap calls, each of which would take a whole sweep.
        has_a_policy = search.problem.is_plain and self._layout.size == 1
        while True:
            for (level, is_part), group in groupby(self.state.open, key=_kind):
                if has_a_policy and level == self.evidence.top and not is_part:
                    search.evaluate(proposal.x for proposal in group)
                else:
                    self._controller.carry_out(map(self._sweep_plan, group))
            if not self._has_room_for_a_sweep():
                raise BudgetSpent
            self._step(list(self.state.open), search.workers)
            if not self.state.open:
                return

    def run_asynchronously(self) -> None:
        """A step needs a worker for which no open proposal has a call."""
        search = self._search
        with search.working() as workers:
            while True:
                wanted = self._wanted(workers)
                busy = len({key for _, keys in wanted for key in keys})
                is_surveying = any(p.purpose == "survey" and keys for p, keys in wanted)
                if busy < search.workers and not (workers.closing or is_surveying):
                    if self._has_room_for_a_sweep():
                        self._step([p for p, keys in wanted if not keys], search.workers - busy)
                    elif not busy:
                        workers.closing = BudgetSpent()
                    if not self.state.open:
                        return
                    wanted = self._wanted(workers)
                self._occupy(workers, wanted)
                workers.wait()

    def _wanted(self, workers: Workers) -> list[tuple[Proposal, list[Key]]]:
        """Pair each open proposal with its calls that are in flight, or wait for a worker."""
        self._read(self.evidence)
        found = []
        for proposal in self.state.open:
            keys = self._controller.next_calls(self._sweep_plan(proposal))
            if proposal.x in self.evidence.account.closed:
                keys = (key for key in keys if key in workers.flying)
            # No more than those in flight, and one for each worker, can matter now.
            found.append((proposal, list(islice(keys, 2 * self._search.workers))))
        return found

    def _occupy(self, workers: Workers, wanted: list[tuple[Proposal, list[Key]]]) -> None:
        for x in {key.x for key in workers.flying} - {p.x for p, keys in wanted if keys}:
            workers.abandon(x)
        for proposal, keys in wanted:
            finishes = self._controller.is_finishing(self._sweep_plan(proposal))
            for key in [key for key in keys if key not in workers.flying][: workers.free]:
                if finishes or not workers.closing:
                    workers.begin(key, finishes)
