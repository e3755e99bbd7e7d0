"""The solver's account of why it stopped, and of what it left unexplored."""

import numpy as np

from fidctl.method.search import SolverOptions
from fidctl.solvers.guided.state import State
from fidctl.surrogates.evidence import Evidence

_SAMPLES = 200  # of the box, to find the part that is farthest from any call


def account(evidence: Evidence, state: State, options: SolverOptions) -> str:
    survey = state.survey
    if not len(evidence.feasible()):
        return f"No step lessens the violation, here or from {len(survey.starts)} other starts."
    if evidence.problem.min_yield:
        return _account_of_a_yield(state)
    if state.region.target:
        return "Converged: the models see no point that would add to the front."
    said = "Converged: neither the models nor short steps at fidelity 1 find a gain."
    if digit := evidence.last_digit():
        said += (
            f" The objective is printed with few digits, the last worth {digit:.1g}, so smaller "
            "gains cannot be seen. Have the simulator print more to refine it."
        )
    if any(fit.censored for fit in state.fits.values()):
        said += (
            " A constraint shows no slope, or calls fail nearby, so a better point may lie along "
            "that boundary. An output that says how near it is would help."
        )
    wider = 'search.scope = "global" spends the whole budget on that.'
    if not survey.rounds:
        cause = "" if options.scope == "local" else ", since there is no budget to do it with"
        return f"{said} Other basins were not explored{cause}; {wider}"
    domain = evidence.domain
    samples = domain.encode(domain.scattered(state.anchor, _SAMPLES, np.random.default_rng(0)))
    farthest = max(abs(evidence.u - sample).max(axis=1).min() for sample in samples)
    return (
        f"{said} {survey.rounds} rounds of exploring found nothing better, but parts of the box "
        f"lie {min(farthest, 1):.0%} of a range from any call. A better basin may be there: "
        f"{wider}"
    )


def _account_of_a_yield(state: State) -> str:
    claim = state.tolerancing.claim
    if state.tolerancing.is_tested:
        found = "Converged: models and short steps at fidelity 1 show little to gain at that yield."
    elif claim and claim.checks is not None:
        found = "The last designs tried have brought no gain, though a better one may be near."
    elif state.tolerancing.hopeless_steps:
        found = "The models see no design nearby that reaches min_yield."
    else:
        found = "More calls have not settled whether a design nearby reaches min_yield."
    return f"{found} Other basins were not explored."
