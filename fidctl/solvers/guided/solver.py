"""The guided solver: a trust region on Gaussian processes that learn from every call.

docs/method.md has the method. One step is `deciding.decide`; this module makes its calls.
"""

from itertools import groupby

import numpy as np
from threadpoolctl import ThreadpoolController

from fidctl.method.search import Search
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.deciding import convergence, decide
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.fidelities import prices
from fidctl.solvers.guided.space import Space
from fidctl.solvers.guided.state import Proposal, State

# The matrices are small, and on one thread their rounding does not depend on the machine's cores.
_THREAD_POOLS = ThreadpoolController()


def solve(search: Search) -> str:
    """It returns why it ended, unless the budget ends it first."""
    state = State.load(search.checkpoint) if search.checkpoint else _first_state(search)
    evidence = Evidence(Space(search.problem, state.anchor))
    while True:
        evidence.read(search.calls)
        done = _carry_out(search, evidence, state)
        evidence.read(search.calls)
        state.stopped += [p.x for p in done if not evidence.was_called(p.x, p.level)]
        evidence.close(state.stopped)
        dropped = set(state.dropped)
        with _THREAD_POOLS.limit(limits=1), np.errstate(all="ignore"):
            belief = decide(evidence, state, done, search.workers, search.options)
        search.save(state.dump(), belief)
        for level in state.dropped.keys() - dropped:
            fidelity = evidence.fidelities[level]
            search.say(f"Fidelity {fidelity:g} is no longer used: {state.dropped[level]}.")
        if not state.open:
            return convergence(evidence, state)


def _first_state(search: Search) -> State:
    search.take_in_known_best()
    return State(anchor=search.start, centre=search.best.x if search.best else search.start)


def _carry_out(search: Search, evidence: Evidence, state: State) -> list[Proposal]:
    """Make the open calls; those that have ended."""
    for level, group in groupby(state.open, key=lambda proposal: proposal.level):
        points = [proposal.x for proposal in group]
        if level < evidence.top:
            search.look(points, evidence.fidelities[level])
            continue
        # Calls that cost next to nothing give B its pairs, and may stop a point before it is paid.
        for cheap in np.flatnonzero(prices(evidence) <= c.NEARLY_FREE).tolist():
            if cheap not in state.dropped and not search.problem.stream:
                search.look(points, evidence.fidelities[cheap])
        search.evaluate(points)
    return list(state.open)
