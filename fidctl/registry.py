"""The bundled policies and solvers, and what each needs. No other module knows them by name.

Entries name their code as "module:function", so that only what a run uses is imported.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class PolicyKind:
    make: str  # a function of a `PolicyContext` and `PolicyOptions`, or the user's class
    solver: str = "nomad"  # unless the campaign names one
    settings: tuple[str, ...] = ("epsilon",)  # its keys of [control], which enter the run's id
    learns_from_samples: bool = True
    needs_assignment: bool = False  # the paper's B, and so samples at every fidelity
    allows_asynchrony: bool = False  # and so any call that it does not judge
    checks_noise: bool = False  # by one repeated call, which the paper's methods do not make
    cap: float | None = None  # unless the campaign sets one


@dataclass(frozen=True)
class SolverKind:
    solve: str
    settings: tuple[str, ...] = ()  # its keys of [search], which enter the run's id
    check: str | None = None  # tries those settings before any call
    needs_points: bool = False  # a list of designs, in place of a start point
    needs_budget: bool = False
    opening: str | None = None  # gives its own step 1. It then makes its cheap calls itself
    allowed: str | None = None  # moves a point to where the known constraints hold
    keeps_state: bool = False  # it resumes from a checkpoint, and not by replay
    takes: tuple[str, ...] = ()  # of the keys of [search] that most solvers cannot
    handles: tuple[str, ...] = ()  # of "noise", "fronts", "equalities", "yields" and "asking"
    knows_choices: bool = False  # else it takes them in the order listed
    takes_nomads_settings: bool = False  # `search.barrier` and `search.nomad`
    library: tuple[str, str] | None = None  # one that may be missing, and how to get it


POLICIES = {
    "adaptive": PolicyKind(
        "fidctl.policies.adaptive:make",
        "guided",
        ("epsilon", "audit", "tell"),
        allows_asynchrony=True,
        checks_noise=True,
        cap=3.0,
    ),
    "paper": PolicyKind("fidctl.policies.paper:make", needs_assignment=True),
    "none": PolicyKind(
        "fidctl.policies.base_case:make",
        settings=(),
        learns_from_samples=False,
        allows_asynchrony=True,
    ),
}
SOLVERS = {
    "guided": SolverKind(
        "fidctl.solvers.guided.solver:solve",
        ("barrier", "nomad"),
        opening="fidctl.solvers.guided.opening:design",
        allowed="fidctl.solvers.guided.opening:allowed",
        keeps_state=True,
        takes=("asynchronous", "scope"),
        knows_choices=True,
        handles=("noise", "fronts", "equalities", "yields", "asking"),
    ),
    "nomad": SolverKind(
        "fidctl.solvers.nomad:solve",
        ("barrier", "nomad"),
        "fidctl.solvers.nomad:check_settings",
        handles=("fronts",),
        takes_nomads_settings=True,
        library=("PyNomad", "pip install PyNomadBBO, or on Arm build it from NOMAD's source"),
    ),
    "points": SolverKind(
        "fidctl.solvers.points:solve",
        needs_points=True,
        handles=("fronts", "equalities"),
        knows_choices=True,
    ),
    "cobyqa": SolverKind("fidctl.solvers.cobyqa:solve"),
    "optuna": SolverKind(
        "fidctl.solvers.optuna:solve",
        needs_budget=True,
        knows_choices=True,
        library=("optuna", 'pip install ".[optuna]" in fidctl'),
    ),
}

STATE_MARK = '{"method":3,'  # opens a checkpoint that today's default solver can go on from
DEFAULT_POLICY = "adaptive"
DEFAULT_EPSILON = 0.05
PAPER_POLICY = "paper"  # what `--sample-only`, the planner and the assign flow are about
BASE_CASE = ("none", "nomad")  # the policy and the solver that savings are measured against


def policy_kind(name: str) -> PolicyKind:
    """Any other name is the user's own, as "file.py:Class"."""
    return POLICIES.get(name) or PolicyKind(name)


def solver_kind(name: str) -> SolverKind:
    return SOLVERS.get(name) or SolverKind(name, knows_choices=True, takes_nomads_settings=True)
