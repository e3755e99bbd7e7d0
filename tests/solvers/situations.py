"""The guided solver's parts, set up without a search around them."""

from fidctl.method.calls import CallRequest
from fidctl.method.search import SolverOptions
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.decision import job_for
from fidctl.solvers.guided.situation import look_around
from fidctl.solvers.guided.state import State
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence
from support import Formula


def evidence_of(problem, function, calls):
    """`calls` are pairs of a point and a fidelity."""
    blackbox, evidence = Formula(problem, function), Evidence(Domain(problem, problem.start))
    evidence.read([blackbox.call(CallRequest(x, fidelity)) for x, fidelity in calls])
    return evidence


def settled(evidence, region, rounds=3, has_budget=False, **options):
    """The situation once the models have been tuned so many times."""
    state = State(evidence.problem.start, region)
    for _ in range(rounds):
        context = Context(evidence, state, SolverOptions(**options), 1, has_budget)
        at = look_around(context, job_for(evidence.problem).aim)
    return at
