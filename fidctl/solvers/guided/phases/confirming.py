"""With noise, the last of the budget replicates the answer.

Its seeds are new, so luck in the search cannot bias it.
"""

import numpy as np
from scipy.special import stdtrit

from fidctl.method import seeds
from fidctl.solvers.guided.jobs.job import Goal
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal
from fidctl.solvers.guided.tuning import Tuning
from fidctl.surrogates.evidence import Evidence


def reserve(evidence: Evidence, whole: float, tuning: Tuning) -> int:
    """How many of a budget of `whole` full calls confirm the answer."""
    objectives = len(evidence.problem.objectives)
    enough = np.sqrt(whole)
    if evidence.problem.simulated or objectives > 1:
        enough *= tuning.verdict_factor
    enough = max(enough, tuning.enough_replications) * objectives
    affordable = tuning.reserve_share * whole * objectives**0.5
    return int(max(min(affordable, enough), tuning.least_replications))


def guard(job: Goal, count: int, confidence: float, tuning: Tuning) -> float:
    """How far inside a limit, in one call's noise, the mean must lie for the test to pass."""
    each = max(count // job.nominee_count(count, tuning), 2)
    return float(stdtrit(each - 1, confidence) + tuning.guard_slack) / np.sqrt(each)


def propose(at: Situation, job: Goal, count: int) -> None:
    context, evidence = at.context, at.evidence
    points = job.nominees(at, job.nominee_count(count, at.tuning))
    if begun := evidence.account.confirming:  # after a kill, or with a larger budget
        wanted = max(job.nominee_count(count + len(begun), at.tuning), len(set(begun)))
        points = list(dict.fromkeys([*begun, *points]))[:wanted]
        points.sort(key=begun.count)
    for k in range(count):
        seed = seeds.for_confirmation(context.options.seed, evidence.call_count, k)
        x = points[k % len(points)]
        context.state.open.append(Proposal(x, evidence.top, "confirm", at.region.centre, seed=seed))
