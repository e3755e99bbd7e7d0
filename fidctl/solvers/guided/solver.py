"""The guided solver: a trust region on Gaussian processes that learn from every call.

docs/method.md has the method. One step is `decision.decide`; this module makes its calls.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np
from threadpoolctl import ThreadpoolController

from fidctl.method import seeds
from fidctl.method.calls import Key
from fidctl.method.ledger import BudgetSpent
from fidctl.method.search import Search
from fidctl.registry import STATE_MARK
from fidctl.solvers.guided.decision import decide
from fidctl.solvers.guided.domain import Domain
from fidctl.solvers.guided.ending import account
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.state import Proposal, Region, State

# The matrices are small, and on one thread their rounding does not depend on the machine's cores.
_THREAD_POOLS = ThreadpoolController()


def solve(search: Search) -> str:
    """It returns why it ended, unless the budget ends it first."""
    if is_resumed := (search.checkpoint or "").startswith(STATE_MARK):
        state = State.load(search.checkpoint or "")
    else:
        search.take_in_known_best()
        state = State(3, search.start, Region(search.best.x if search.best else search.start))
    evidence = Evidence(Domain(search.problem, state.anchor))
    state.open = _as_run(search, evidence, state.open)
    with np.errstate(all="ignore"):
        if search.outset.is_new and not is_resumed:
            _leave_for_the_start(search, evidence, state)
        (_asynchronously if search.options.asynchronous else _in_blocks)(search, evidence, state)
        if search.problem.noisy:  # it ends only once the answer has had the last of the budget
            raise BudgetSpent
        return account(evidence, state, search.options)


def _key(evidence: Evidence, proposal: Proposal) -> Key:
    return Key(proposal.x, evidence.fidelities[proposal.level], proposal.seed)


def _leave_for_the_start(search: Search, evidence: Evidence, state: State) -> None:
    """The first region is around the new start, and no earlier call may draw it back."""
    evidence.read(search.calls)
    start, top = search.start, evidence.top
    if start != state.region.centre or search.problem.noisy or not search.best:
        rows = [k for k, row in enumerate(evidence.rows) if row.x == start]
        state.region = Region(start, first_row=min(rows, default=len(evidence.rows)))
    if (start, top) not in evidence.index:
        seed = seeds.for_search("new start", 1.0, 0) if search.problem.noisy else None
        state.open.append(Proposal(start, top, "geometry", start, seed=seed))


def _as_run(search: Search, evidence: Evidence, proposals: list[Proposal]) -> list[Proposal]:
    """A rig may have run near a proposal. A call at another fidelity does not answer it."""
    found = []
    for proposal in proposals:
        asked = _key(evidence, proposal)
        x, fidelity, seed = search.outset.stand_ins.get(asked, asked)
        if fidelity == asked[1]:
            found.append(replace(proposal, x=x, seed=seed))
    return found


def _step(
    search: Search, evidence: Evidence, state: State, done: list[Proposal], count: int
) -> None:
    evidence.read(search.calls)
    state.stopped += [
        p.x for p in done if p.level == evidence.top and not search.has(_key(evidence, p))
    ]
    dropped = set(state.dropped)
    with _THREAD_POOLS.limit(limits=1):
        belief = decide(evidence, state, done, count, search.options, search.room)
    search.save(state.dump(), belief)
    for level in sorted(state.dropped.keys() - dropped):
        search.say(
            f"Fidelity {search.problem.label(evidence.fidelities[level])} is no longer used: "
            f"{state.dropped[level]}."
        )


def _in_blocks(search: Search, evidence: Evidence, state: State) -> None:
    while True:
        for level, group in groupby(state.open, key=lambda proposal: proposal.level):
            keys = [_key(evidence, proposal) for proposal in group]
            if level == evidence.top and search.problem.is_plain:
                search.evaluate(x for x, _, _ in keys)  # the policy may still stop these
            else:
                search.run(keys)
        _step(search, evidence, state, list(state.open), search.workers)
        if not state.open:
            return


def _asynchronously(search: Search, evidence: Evidence, state: State) -> None:
    """Open calls are in flight or wait for a worker. A step needs a worker with none to take."""
    with search.working() as workers:
        while True:
            evidence.read(search.calls)
            done = [
                p for p in state.open if search.has(_key(evidence, p)) or p.x in evidence.closed
            ]
            done = [p for p in done if _key(evidence, p) not in workers.flying]
            unfinished = len(state.open) - len(done)
            if unfinished < search.workers and not workers.closing:
                _step(search, evidence, state, done, search.workers - unfinished)
                if not state.open:
                    return
            for key in (_key(evidence, proposal) for proposal in state.open):
                waits = key not in workers.flying and not search.has(key)
                if waits and workers.free and not workers.closing:
                    workers.begin(key)
            workers.wait()
