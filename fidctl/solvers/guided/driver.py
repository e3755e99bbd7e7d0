"""Make the solver's calls, in blocks or as workers come free, and keep its checkpoints."""

from dataclasses import replace
from itertools import groupby

from threadpoolctl import ThreadpoolController

from fidctl.method import seeds
from fidctl.method.calls import Key
from fidctl.method.search import Search
from fidctl.solvers.guided import checkpoints
from fidctl.solvers.guided.decision import decide
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.state import Proposal, State
from fidctl.solvers.guided.tuning import TUNING
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence
from fidctl.surrogates.nearby import empty_evidence

# On matrices this small, threads only get in each other's way, and change the rounding.
_THREAD_POOLS = ThreadpoolController()


def _kind(proposal: Proposal) -> tuple[int, bool]:
    """A built part is run as it is, though no design could have its values."""
    return proposal.level, proposal.purpose == "part"


class Driver:
    def __init__(self, search: Search) -> None:
        self._search = search
        is_resumed = checkpoints.is_state(search.checkpoint)
        if is_resumed:
            self.state = checkpoints.load(search.checkpoint or "")
        else:
            search.take_in_known_best()
            centre = search.best.x if search.best else search.start
            self.state = State(search.start, Region(centre, TUNING.first_radius))
        self.evidence = self._new_evidence(Domain(search.problem, self.state.anchor))
        self._built = empty_evidence(search.problem) if search.problem.scattered else None
        self.state.open = self._as_run(self.state.open)
        if search.outset.is_new and not is_resumed:
            self._leave_for_the_start()

    def _new_evidence(self, domain: Domain) -> Evidence:
        return Evidence(domain)

    def _read(self) -> None:
        self.evidence.read(self._search.calls)

    def _read_built(self, built: Evidence) -> None:
        built.read(self._search.calls)

    def _key(self, proposal: Proposal) -> Key:
        return Key(proposal.x, self.evidence.fidelities[proposal.level], proposal.seed)

    def _leave_for_the_start(self) -> None:
        """The first region is around the new start, and no earlier call may draw it back."""
        search, evidence, state = self._search, self.evidence, self.state
        self._read()
        start = search.start
        if start != state.region.centre or search.problem.noisy or not search.best:
            rows = [k for k, row in enumerate(evidence.rows) if row.x == start]
            state.region = Region(start, TUNING.first_radius, min(rows, default=len(evidence.rows)))
        if (start, evidence.top) not in evidence.index:
            seed = seeds.for_search("new start", 1.0, 0) if search.problem.noisy else None
            state.open.append(Proposal(start, evidence.top, "geometry", start, seed=seed))

    def _as_run(self, proposals: list[Proposal]) -> list[Proposal]:
        """A rig may have run near a proposal. A call at another fidelity does not answer it."""
        found = []
        for proposal in proposals:
            asked = self._key(proposal)
            ran = self._search.outset.stand_ins.get(asked, asked)
            if ran.fidelity == asked.fidelity:
                found.append(replace(proposal, x=ran.x, seed=ran.seed))
        return found

    def _step(self, done: list[Proposal], count: int) -> None:
        search, evidence, before = self._search, self.evidence, self.state
        self._read()
        full = [proposal for proposal in done if proposal.level == evidence.top]
        before.stopped += [proposal.x for proposal in full if not search.has(self._key(proposal))]
        if self._built:
            self._read_built(self._built)
        with _THREAD_POOLS.limit(limits=1):
            decision = decide(
                evidence, before, done, count, search.options, search.room, TUNING, self._built
            )
        self.state = decision.state
        search.save(checkpoints.dump(self.state), decision.belief)
        self._say_what_lost_trust(before)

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

    def run_in_blocks(self) -> None:
        search = self._search
        while True:
            for (level, is_part), group in groupby(self.state.open, key=_kind):
                keys = list(map(self._key, group))
                if level == self.evidence.top and search.problem.is_plain and not is_part:
                    search.evaluate(key.x for key in keys)  # the policy may still stop these
                else:
                    search.run(keys)
            self._step(list(self.state.open), search.workers)
            if not self.state.open:
                return

    def run_asynchronously(self) -> None:
        """Open calls are in flight or wait for a worker. A step needs a worker with none."""
        search = self._search
        with search.working() as workers:
            while True:
                self._read()
                landed = [p for p in self.state.open if self._key(p) not in workers.flying]
                done = list(filter(self._is_answered, landed))
                unfinished = len(self.state.open) - len(done)
                if unfinished < search.workers and not workers.closing:
                    self._step(done, search.workers - unfinished)
                    if not self.state.open:
                        return
                for key in map(self._key, self.state.open):
                    waits = key not in workers.flying and not search.has(key)
                    if waits and workers.free and not workers.closing:
                        workers.begin(key)
                workers.wait()

    def _is_answered(self, proposal: Proposal) -> bool:
        return self._search.has(self._key(proposal)) or proposal.x in self.evidence.closed
