"""The guided solver: a trust region on Gaussian processes that learn from every call.

docs/method.md has the method. One step is `decision.decide`; this module makes its calls.
"""

from itertools import groupby

import numpy as np
from threadpoolctl import ThreadpoolController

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
    if search.checkpoint and search.checkpoint.startswith(STATE_MARK):
        state = State.load(search.checkpoint)
    else:
        search.take_in_known_best()
        state = State(3, search.start, Region(search.best.x if search.best else search.start))
    evidence = Evidence(Domain(search.problem, state.anchor))
    with np.errstate(all="ignore"):
        (_asynchronously if search.options.asynchronous else _in_blocks)(search, evidence, state)
        if search.problem.noisy:  # it ends only once the answer has had the last of the budget
            raise BudgetSpent
        return account(evidence, state, search.options)


def _key(evidence: Evidence, proposal: Proposal) -> Key:
    return proposal.x, evidence.fidelities[proposal.level], proposal.seed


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
