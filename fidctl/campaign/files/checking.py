"""Checks that span several settings. Each yields messages; none stops at the first."""

import math
import re
from collections import Counter
from collections.abc import Iterator

from fidctl import limits, registry
from fidctl.campaign.files.settings import LEVERS, Settings
from fidctl.campaign.files.text import folded
from fidctl.errors import suggestion
from fidctl.method.problem import Problem, Variable
from fidctl.solvers.nomad import RESERVED

PLACEHOLDERS = ("input", "output", "fidelity", "here")


def check_problem(problem: Problem) -> Iterator[str]:
    for kind, entries in (("variables", problem.variables), ("outputs", problem.outputs)):
        for name, count in Counter(folded(entry.name) for entry in entries).items():
            if not name or len(name) > 200 or re.search(r"[\x00-\x1f\x7f]", name):
                yield f"{kind}: {name!r:.40} is no name. Use 1 to 200 printable characters."
            elif count > 1:
                yield f'{kind}: "{name}" is used {count} times, letter case aside. Rename one.'
    for variable in problem.variables:
        if fault := _variable_fault(variable):
            yield f'variables["{variable.name}"]: {fault}.'
    roles = Counter(output.role for output in problem.outputs)
    if problem.outputs and roles["objective"] != 1:
        yield f'outputs needs exactly one with type = "objective", but has {roles["objective"]}.'
    if roles["cost"] > 1:
        yield f'outputs may have one with type = "cost", but has {roles["cost"]}.'
    if problem.fidelities[-1] != 1:
        yield "blackbox.fidelities must include 1, the full simulation."


def _variable_fault(variable: Variable) -> str | None:
    lower, upper, start = variable.lower, variable.upper, variable.start
    if not (lower <= upper and lower < math.inf and upper > -math.inf):
        return f"lower = {lower:g} must be at most upper = {upper:g}"
    sizes = [abs(value) for value in (lower, upper, start or 0) if math.isfinite(value)]
    if max(sizes) > limits.MAGNITUDE * min(variable.grain or 1, 1):
        return (
            f"{max(sizes):g} is past the limit of {limits.MAGNITUDE:g} (in steps, if it has one). "
            "Leave out a bound that is not meant, or change the unit"
        )
    if variable.integer and (variable.grain % 1 or (lower == upper and lower % 1)):
        return "an integer needs a whole step and whole values"
    if variable.bounds[0] > variable.bounds[1]:
        return f"no multiple of {variable.grain:g} lies between its bounds"
    objection = start is not None and variable.objection(start)
    return f"start = {objection}" if objection else None


def check_blackbox(settings: Settings) -> Iterator[str]:
    blackbox = settings.blackbox
    if blackbox.command and blackbox.function:
        yield "blackbox has both command and function. Keep one."
    elif not (blackbox.command or blackbox.function or blackbox.builtin):
        yield "blackbox needs a command, a function or a builtin."
    if blackbox.function and ":" not in blackbox.function:
        yield f'blackbox.function = "{blackbox.function}" must look like "model.py:simulate".'
    if not blackbox.command:
        return
    line = " ".join(blackbox.command)
    used = set(re.findall(r"(?<!\$)\{(\w+)\}", line))
    for word in sorted(used - {*PLACEHOLDERS, "solar"}):
        if (hint := suggestion(word, PLACEHOLDERS)).startswith("Did"):
            yield f"blackbox.command: {{{word}}} is not a placeholder. {hint}"
    if "\0" in line or not blackbox.command[0]:
        yield "blackbox.command must start with a program, and hold no NUL character."
    if "input" not in used:
        yield 'blackbox.command needs "{input}", the file that holds the point.'
    if "fidelity" not in used and len(set(blackbox.fidelities)) > 1 and not blackbox.stream:
        yield 'blackbox.command needs "{fidelity}", or else fidelities = [1].'
    if "output" in used and blackbox.stream:
        yield 'blackbox.command cannot use "{output}" with stream = true: print the lines.'


def check_method(settings: Settings, problem: Problem) -> Iterator[str]:
    sampling, control, search = settings.sampling, settings.control, settings.search
    for key, value, known in (
        ("control.policy", control.policy, registry.POLICIES),
        ("search.solver", search.solver or "", registry.SOLVERS),
    ):
        if value not in known and ":" not in value:
            yield f'{key} = "{value}" is unknown. {suggestion(value, known)}'
    for lever in control.without:
        if lever not in LEVERS:
            yield f'control.without: no lever "{lever}". {suggestion(lever, LEVERS)}'
    if control.cap and any(output.role == "cost" for output in problem.outputs):
        yield "control.cap needs cost to be time, but an output gives the cost. Remove one."
    if sampling.points and sampling.size is not None:
        yield "sampling has both size and points. Keep one."
    no_start = any(v.start is None and v.lower != v.upper for v in problem.variables)
    policy, solver = registry.policy_kind(control.policy), registry.solver_kind(search.solver or "")
    if sampling.size == 0 and policy.needs_assignment:
        yield f'sampling.size = 0 leaves "{control.policy}" nothing to estimate from. Raise it.'
    elif sampling.size == 0 and not solver.needs_points and (no_start or sampling.ignore_start):
        yield "sampling.size = 0 needs a start for every variable. Give them, or raise it."
    if solver.needs_points and not search.points:
        yield f'search.solver = "{search.solver}" needs search.points, a CSV file of designs.'
    if solver.needs_budget and not (search.max_cost or search.max_evaluations):
        yield f'search.solver = "{search.solver}" never stops by itself. Set a budget: max_cost.'
    for name, value in search.nomad.items():
        if RESERVED.fullmatch(name):
            yield f"search.nomad.{name} is set by fidctl, from the campaign file's keys. Remove it."
        elif not re.fullmatch(r"\w+", name) or not re.fullmatch(r"[^\n\r\0]+", value):
            yield f"search.nomad.{name} must be one name and a value on one line."
    if settings.cluster and settings.cluster.address and settings.cluster.cluster_class:
        yield "cluster has both address and cluster_class. Keep one."
