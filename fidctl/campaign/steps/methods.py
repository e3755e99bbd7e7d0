"""Load the policy and the solver that a campaign names."""

import math
from collections.abc import Iterator
from importlib.util import find_spec

from fidctl import registry
from fidctl.campaign.files.campaign import Campaign
from fidctl.errors import InputError
from fidctl.loading import load_object
from fidctl.method.assignment import Assignment
from fidctl.method.search import Solver, SolverOptions
from fidctl.method.trials import Policy, PolicyContext, PolicyOptions


def find_solver(campaign: Campaign) -> Solver:
    kind = campaign.solver_kind
    if kind.library and find_spec(kind.library[0]) is None:
        raise InputError(f'The solver "{campaign.solver}" needs {": ".join(kind.library)}.')
    return load_object(kind.solve, campaign.spec.home)


def solver_options(campaign: Campaign) -> SolverOptions:
    search, control = campaign.settings.search, campaign.settings.control
    return SolverOptions(
        **search.model_dump(
            include={"seed", "barrier", "nomad", "scope", "asynchronous", "confidence"}
        ),
        points=campaign.search_points,
        without=frozenset(control.without),
        epsilon=control.epsilon,
    )


def make_policy(campaign: Campaign, context: PolicyContext, solution: Assignment | None) -> Policy:
    control = campaign.settings.control
    make = load_object(campaign.policy_kind.make, campaign.spec.home)
    if control.policy in registry.POLICIES:
        looks = bool(campaign.solver_kind.opening)
        options = PolicyOptions(
            control.audit, control.tell, frozenset(control.without), solution, looks
        )
        return make(context, options)
    if not isinstance(policy := make(context), Policy):
        raise InputError(f"control.policy: {control.policy} must be a subclass of fidctl.Policy.")
    return policy


def check_method(campaign: Campaign) -> None:
    """Find, before any call, what only loading the solver and the policy can show."""
    problem, home, check = campaign.problem, campaign.spec.home, campaign.solver_kind.check
    find_solver(campaign)
    load_object(campaign.policy_kind.make, home)
    campaign.allowed(problem.middle)
    if check and campaign.settings.search.nomad:
        start = problem.start or problem.snap([1.0] * len(problem.variables))
        load_object(check, home)(problem, start, solver_options(campaign))


def remarks_on(campaign: Campaign) -> Iterator[str]:
    """Settings that are accepted, but may not do what the user expects."""
    settings, kind, solver = campaign.settings, campaign.solver_kind, campaign.solver
    blocks = settings.search.workers > 1 and not settings.search.asynchronous
    if blocks and "asynchronous" in kind.takes and campaign.policy_kind.allows_asynchrony:
        yield "Workers wait for each block's slowest call. search.asynchronous = true ends sooner."
    problem = campaign.problem
    if campaign.start and campaign.start != problem.start:
        moved = ", ".join(f"{k} = {v}" for k, v in list(problem.named(campaign.start).items())[:12])
        yield f"The start breaks a known constraint, so the search starts nearby: {moved}."
    for output in problem.outputs:
        if output.data and output.data.gaps:
            yield (
                f"The data of {output.name} have {output.data.gaps} gaps in {output.data.rows} "
                "rows, which are skipped."
            )
    for j in problem.given if campaign.results else ():
        if j != problem.cost and all(call.values[j] is None for call in campaign.results):
            yield f"{settings.sampling.results} has no values for {problem.outputs[j].name}."
    for variable in problem.variables:
        if len(variable.choices) > 2 and not kind.knows_choices:
            yield (
                f'The solver "{solver}" takes the choices of {variable.name} as ordered, as listed.'
            )
        low = variable.lower
        if (
            variable.step
            and math.isfinite(low)
            and abs(variable.bounds[0] - low) > 1e-6 * variable.step
        ):
            first = variable.bounds[0]
            second = variable.multiple(round(variable.bounds[0] / variable.step) + 1)
            yield (
                f"{variable.name} takes multiples of {variable.step:g}: {first:g}, {second:g} and "
                f"so on. For steps that count from {low:g}, write values = [{low:g}, "
                f"{low + variable.step:g}, ...]."
            )
