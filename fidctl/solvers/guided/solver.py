"""The guided solver: a trust region on Gaussian processes that learn from every call.

docs/method.md has the method. One step is `deciding.decide`; this module makes its calls.
"""

from itertools import groupby

import numpy as np
from threadpoolctl import ThreadpoolController

from fidctl.method.search import Search
from fidctl.solvers.guided.deciding import decide
from fidctl.solvers.guided.ending import convergence
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.space import Space
from fidctl.solvers.guided.state import Proposal, State

# The matrices are small, and on one thread their rounding does not depend on the machine's cores.
_THREAD_POOLS = ThreadpoolController()


def solve(search: Search) -> str:
    """It returns why it ended, unless the budget ends it first."""
    state = State.load(search.checkpoint) if search.checkpoint else _first_state(search)
    evidence = Evidence(Space(search.problem, state.anchor))
    (_asynchronously if search.options.asynchronous else _in_blocks)(search, evidence, state)
    return convergence(evidence, state)


def _first_state(search: Search) -> State:
    search.take_in_known_best()
    return State(anchor=search.start, centre=search.best.x if search.best else search.start)


def _step(
    search: Search, evidence: Evidence, state: State, done: list[Proposal], count: int
) -> None:
    evidence.read(search.calls)
    state.stopped += [p.x for p in done if not evidence.was_called(p.x, p.level)]
    evidence.close(state.stopped)
    dropped = set(state.dropped)
    with _THREAD_POOLS.limit(limits=1), np.errstate(all="ignore"):
        belief = decide(evidence, state, done, count, search.options)
    search.save(state.dump(), belief)
    for level in sorted(state.dropped.keys() - dropped):
        search.say(
            f"Fidelity {evidence.fidelities[level]:g} is no longer used: {state.dropped[level]}."
        )


def _in_blocks(search: Search, evidence: Evidence, state: State) -> None:
    while True:
        for level, group in groupby(state.open, key=lambda proposal: proposal.level):
            points = [proposal.x for proposal in group]
            if level < evidence.top:
                search.look(points, evidence.fidelities[level])
                continue
            for cheap in state.companions:  # they give B its pairs, and may stop the point
                search.look(points, evidence.fidelities[cheap])
            search.evaluate(points)
        _step(search, evidence, state, list(state.open), search.workers)
        if not state.open:
            return


def _asynchronously(search: Search, evidence: Evidence, state: State) -> None:
    """The open calls are in flight, or wait for a worker.

    A step needs a worker with none to take.
    """
    with search.working() as workers:
        while True:
            evidence.read(search.calls)
            done = [p for p in state.open if evidence.was_called(p.x, p.level)]
            unfinished = len(state.open) - len(done)
            if unfinished < search.workers and not workers.closing:
                _step(search, evidence, state, done, search.workers - unfinished)
                if not state.open:
                    return
            for proposal in state.open:
                call = proposal.x, evidence.fidelities[proposal.level]
                waits = call not in workers.flying and not evidence.was_called(
                    proposal.x, proposal.level
                )
                if waits and workers.free and not workers.closing:
                    workers.begin(*call)
            workers.wait()
