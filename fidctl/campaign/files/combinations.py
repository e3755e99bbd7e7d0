"""Features that cannot be used together. Each pair is refused before the first call."""

from collections.abc import Iterator

from fidctl import registry
from fidctl.blackboxes.spec import Spec
from fidctl.campaign.files.settings import Settings
from fidctl.method import expressions
from fidctl.method.problem import Output, Problem

_INSTEAD = {
    "noise": "Use the default solver; or for this one, fix the simulator's seed and remove noisy.",
    "fronts": "Use the default solver, or make all but one objective a constraint.",
    "equalities": "Use the default solver, or compute one of the variables from the others.",
    "yields": "Use the default solver.",
    "asking": "Use the default solver.",
}


def check(settings: Settings, problem: Problem, spec: Spec) -> Iterator[str]:
    sampling, control, search = settings.sampling, settings.control, settings.search
    solver, policy = registry.solver_kind(search.solver or ""), registry.policy_kind(control.policy)
    equal = [
        o
        for o in problem.outputs
        if o.implied and o.is_limited and o.upper - o.lower < 1e-6 * max(abs(o.upper), 1)
    ]
    features = [
        ("noise", "blackbox.noisy", problem.noisy),
        ("fronts", "several objectives", len(problem.objectives) > 1),
        ("equalities", f'the equality "{equal[0].name}"' if equal else "", bool(equal)),
        ("yields", "search.min_yield", bool(problem.min_yield)),
        (
            "asking",
            "ask and tell (blackbox has no command and no function)",
            spec.is_asked and not settings.blackbox.builtin,
        ),
    ]
    used = {feature: what if is_used else "" for feature, what, is_used in features}
    for feature, what in used.items():
        if what and feature not in solver.handles:
            yield f'search.solver = "{search.solver}" cannot take {what}. {_INSTEAD[feature]}'
        elif what and feature != "equalities" and not policy.allows_asynchrony:
            yield f'control.policy = "{control.policy}" cannot take {what}. Use the default policy.'
    if (
        used["fronts"]
        and not solver.opening
        and (worst := [o.name for o in problem.outputs if o.worst is not None])
        and not solver.needs_points
    ):
        yield (
            f'search.solver = "{search.solver}" cannot take the worst of {worst[0]}. Add a '
            "constraint in its place."
        )
    if problem.stream and any(spec.each[problem.outputs[j].analysis].command for j in problem.fits):
        yield (
            "A command that streams prints only numbers, but a fit needs a curve. Run each "
            "fidelity as a call of its own, or stream from a function."
        )
    if search.target is not None and problem.noisy:
        yield "search.target cannot take blackbox.noisy: a lucky draw would meet it. Remove it."
    if search.target is not None and used["fronts"]:
        yield "search.target is one value, which cannot judge several objectives. Remove it."
    if search.target is not None and problem.outputs and problem.is_aimless:
        yield "search.target needs an objective. Add one, or remove the target."
    if control.cap and problem.noisy:
        yield (
            "control.cap would end the slow draws of a noisy simulator, and bias its means. "
            "Remove it."
        )
    yield from _check_scatter(settings, problem, equal)
    if used["asking"] and (sampling.size or sampling.points or settings.cluster):
        yield (
            "Ask and tell takes no sampling.size, sampling.points or [cluster]. For earlier "
            "results, use sampling.results."
        )


def _check_scatter(settings: Settings, problem: Problem, equalities: list[Output]) -> Iterator[str]:
    scattered = {problem.variables[i].name for i in problem.scattered}
    if scattered and problem.outputs and not problem.constraints:
        yield (
            f'variables["{min(scattered)}"] has a scatter, but there is no constraint for a built '
            "part to keep. Add one, or remove the scatter."
        )
    if scattered and settings.control.cap:
        yield "control.cap would end slow parts, and count them as failed. Remove it."
    for equality in equalities:
        if names := scattered if equality.formula else scattered & _names_in(equality):
            yield (
                f'No built part could keep the equality "{equality.name}", since {min(names)} has '
                "a scatter. Give it two limits instead, or compute one variable from the others."
            )
    if not problem.min_yield:
        return
    if not scattered:
        yield 'search.min_yield needs a variable that has a scatter, such as scatter = "1%".'
    if problem.noisy:
        yield (
            "search.min_yield cannot take blackbox.noisy: a yield is checked at parts on a limit, "
            "where no number of noisy calls tells a pass from a failure. Fix the simulator's seed, "
            "or remove min_yield and have the yield estimated."
        )
    if len(problem.objectives) > 1:
        yield (
            "search.min_yield cannot take several objectives: calls around one design show its "
            "yield alone, and a front is a continuum of designs. Make all but one objective a "
            "constraint."
        )
    if settings.search.scope == "global":
        yield (
            'search.min_yield cannot take search.scope = "global". Without it, the yield is still '
            "estimated."
        )


def _names_in(output: Output) -> frozenset[str]:
    return expressions.names_in(output.expression or "")
