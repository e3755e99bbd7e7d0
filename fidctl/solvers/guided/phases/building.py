"""What the phases with built parts share: a study of a design, and proposals for its trials."""

from collections.abc import Iterable

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.state import Proposal
from fidctl.surrogates.evidence import Evidence
from fidctl.surrogates.models import Models
from fidctl.tolerances import active_learning
from fidctl.tolerances.study import Study


def built_evidence(context: Context) -> Evidence:
    assert context.built
    return context.built


def study_of(context: Context, design: Point, models: Models | None = None) -> Study:
    return Study(built_evidence(context), design, context.distrusted, models)


def call_price(context: Context) -> float:
    """Return the price of one call at fidelity 1. With scenarios, that is a share of a sweep."""
    built = built_evidence(context)
    return float(built.account.prices()[built.truth])


def propose(context: Context, design: Point, trials: Iterable[active_learning.PartToRun]) -> int:
    """It gives their number."""
    made = [Proposal(t.x, t.level, "part", design, cases=t.cases, insists=True) for t in trials]
    context.state.open += made
    context.state.tolerancing.trials += len(made)
    return len(made)


def _trusted_levels(context: Context) -> list[int]:
    """Return the trusted levels of single calls, rising to the truth."""
    built = built_evidence(context)
    fidelities = built.fidelities[: built.truth + 1]
    return [k for k, fidelity in enumerate(fidelities) if fidelity not in context.distrusted]


def propose_challenge(context: Context, study: Study, spare: float) -> int:
    """Its first round, and more of it on a cheap level, within `spare` full calls."""
    trials = active_learning.challenges(study)
    affordable = spare / call_price(context)  # without a budget, it is infinite
    if affordable >= len(trials) + 1:
        cheap = active_learning.cheap_challenges(study, _trusted_levels(context)[:-1])
        return propose(context, study.design, [*trials, *cheap])
    return propose(context, study.design, trials[: int(affordable)])


def propose_lessons(context: Context, study: Study, spare: float) -> int:
    """The calls that narrow its interval most, for each free worker, within `spare` full calls."""
    affordable = int(min(spare / call_price(context), max(context.wanted, 1)))
    if not affordable:
        return 0
    if trials := active_learning.first_variations(study):
        return propose(context, study.design, trials[:affordable])
    levels = _trusted_levels(context)
    # A cheap call nearly always teaches most for its price, but only the truth shows its error.
    state = context.state.tolerancing
    if state.cheap_cost > context.tuning.most_cheap_parts * call_price(context):
        levels = levels[-1:]
    trials = active_learning.best_trials(study, levels, affordable)
    if trials and trials[0].level < study.evidence.truth:
        price = study.evidence.account.prices()[trials[0].level]
        least = context.tuning.least_part_price * call_price(context)
        state.cheap_cost += len(trials) * float(np.maximum(price, least))
    else:
        state.cheap_cost = 0.0
    return propose(context, study.design, trials)
