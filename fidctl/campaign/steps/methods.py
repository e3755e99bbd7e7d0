"""Load the policy and the solver that a campaign names."""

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
    if kind.extra and find_spec(kind.extra) is None:
        raise InputError(
            f'The solver "{campaign.solver}" needs an extra: pip install ".[{kind.extra}]" in '
            "fidctl."
        )
    return load_object(kind.solve, campaign.spec.home)


def solver_options(campaign: Campaign) -> SolverOptions:
    search, without = campaign.settings.search, frozenset(campaign.settings.control.without)
    return SolverOptions(search.seed, search.barrier, search.nomad, campaign.search_points, without)


def make_policy(campaign: Campaign, context: PolicyContext, solution: Assignment | None) -> Policy:
    control = campaign.settings.control
    make = load_object(campaign.policy_kind.make, campaign.spec.home)
    if control.policy in registry.POLICIES:
        options = PolicyOptions(control.audit, control.tell, frozenset(control.without), solution)
        return make(context, options)
    if not isinstance(policy := make(context), Policy):
        raise InputError(f"control.policy: {control.policy} must be a subclass of fidctl.Policy.")
    return policy


def check_method(campaign: Campaign) -> None:
    """Find, before any call, what only loading the solver and the policy can show."""
    problem, home, check = campaign.problem, campaign.spec.home, campaign.solver_kind.check
    find_solver(campaign)
    load_object(campaign.policy_kind.make, home)
    if check and campaign.settings.search.nomad:
        start = problem.start or problem.snap([1.0] * len(problem.variables))
        load_object(check, home)(problem, start, solver_options(campaign))
