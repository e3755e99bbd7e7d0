"""Checks that span several settings. Each yields messages; none stops at the first."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterator
from graphlib import CycleError

from fidctl import limits, registry
from fidctl.blackboxes.outputs import ruled_out, undefined_formula
from fidctl.blackboxes.spec import STDIN, Spec
from fidctl.campaign.files.settings import LEVERS, WAYS, OutputSettings, Settings, VariableSettings
from fidctl.decks import templates
from fidctl.errors import likeliest, suggestion
from fidctl.method import expressions
from fidctl.method.calls import CallRequest
from fidctl.method.cases import SCENARIO
from fidctl.method.problem import Problem, Variable
from fidctl.method.sampling import latin_hypercube
from fidctl.solvers.nomad import RESERVED
from fidctl.tables.text import folded

PLACEHOLDERS = ("input", "output", "fidelity", "here")
_TRIED_POINTS = 200
_OF_FITS = {"data", "sigma", "against", "data_column", "data_against", "beyond", "sweep"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def check_problem(settings: Settings, problem: Problem) -> Iterator[str]:
    for kind, entries in (("variables", problem.variables), ("outputs", problem.outputs)):
        for name, count in Counter(folded(entry.name) for entry in entries).items():
            if not name or len(name) > 200 or _CONTROL.search(name):
                yield f"{kind}: {name!r:.40} is no name. Use 1 to 200 printable characters."
            elif count > 1:
                yield f'{kind}: "{name}" is used {count} times, letter case aside. Rename one.'
    for written, variable in zip(settings.variables, problem.variables, strict=True):
        if fault := _kind_fault(written, variable) or _variable_fault(variable):
            yield f'variables["{variable.name}"]: {fault}.'
    names = [v.name for v in problem.variables] + [o.name for o in problem.outputs]
    if settings.scenarios:
        names += [
            *(key for key in settings.scenarios[0] if key not in ("name", "weight")),
            SCENARIO,
        ]
    formulas = []
    for output in settings.outputs:
        if fault := _output_fault(output, settings):
            yield f'outputs["{output.name}"]: {fault}.'
        found = expressions.faults(output.expression, names) if output.expression else ()
        formulas += [f'outputs["{output.name}"].expression {fault}' for fault in found]
    yield from formulas
    if not formulas:
        yield from _check_no_circle(problem)
    roles = Counter(output.role for output in problem.outputs)
    if roles["objective"] > limits.OBJECTIVES:
        yield (
            f"outputs has {roles['objective']} objectives, and a front can have "
            f"{limits.OBJECTIVES}. Make the others constraints."
        )
    if problem.outputs and problem.is_aimless and not problem.constraints:
        yield 'outputs needs one with type = "objective", "fit" or "constraint", but has none.'
    if problem.outputs and not problem.given:
        yield "outputs has only expressions, so the simulator gives nothing. Add what it gives."
    if roles["cost"] > 1 and not settings.analyses:
        yield f'outputs may have one with type = "cost", but has {roles["cost"]}.'
    if problem.fidelities[-1] != 1 and not settings.analyses:
        yield "blackbox.fidelities must include 1, the full simulation."


def check_size(settings: Settings) -> Iterator[str]:
    """Check the sizes before the problem is built, which would take long."""
    if sum(output.size or 0 for output in settings.outputs) > limits.MEMBERS:
        yield f"outputs has vectors of more than {limits.MEMBERS:,} members in all. Use fewer."
    if len(settings.constraints) > limits.MEMBERS:
        yield f"constraints has more than {limits.MEMBERS:,} formulas. Use fewer."


def check_formulas_at_the_start(settings: Settings, problem: Problem) -> Iterator[str]:
    """Check the formulas of a problem that has no other mistake.

    A start that breaks a known constraint is moved.
    """
    if (x := problem.start) is None or settings.sampling.ignore_start:
        yield from _check_formulas_anywhere(problem)
    elif (call := ruled_out(problem, CallRequest(x, 1.0))) and call.error:
        cause = undefined_formula(problem, x)
        yield f"At the start, {cause} Correct the formula, or give another start."


def _check_formulas_anywhere(problem: Problem) -> Iterator[str]:
    """With no start, a formula need only have a value somewhere."""
    middle = ruled_out(problem, CallRequest(problem.middle, 1.0))
    if not (middle and middle.error):
        return
    points = latin_hypercube(problem, _TRIED_POINTS, 1.0, 0, centred=False)
    calls = (ruled_out(problem, CallRequest(x, 1.0)) for x in points)
    if all(call and call.error for call in calls):
        cause = undefined_formula(problem, problem.middle)
        yield f"Wherever it was tried, {cause} Correct the formula, or give a start."


def _kind_fault(written: VariableSettings, variable: Variable) -> str | None:
    given = written.model_dump(exclude_defaults=True).keys()
    for key, others in (
        ("choices", {"values", "lower", "upper", "step", "scale", "type"}),
        ("values", {"lower", "upper", "step"}),
    ):
        if key in given and (both := sorted(given & others)):
            return f"{key} takes the place of {both[0]}. Keep one"
    if variable.choices:
        if len(set(variable.choices)) < len(variable.choices) or _CONTROL.search(
            "".join(variable.choices)
        ):
            return "choices must differ, and each be printable text on one line"
        if written.start is not None and variable.start is None:
            return (
                f'start = "{written.start}" is not a choice. '
                f"{suggestion(str(written.start), variable.choices)[:-1]}"
            )
    elif isinstance(written.start, str):
        return f'start = "{written.start}" should be a number, unless the variable has choices'
    if "distribution" in given and not variable.scatter:
        return "distribution needs a scatter, which gives its width"
    if variable.scatter and (variable.integer or variable.choices):
        return (
            "a built part could not keep a whole number or a choice, so it has no scatter. Use "
            "step or values for a real one"
        )
    if variable.scatter and variable.scatter.is_relative and variable.lower == variable.upper == 0:
        return "a percentage of 0 is no scatter. Give it as a number"
    if variable.scatter and variable.scatter.is_positive and not variable.lower > 0:
        return f"a {variable.scatter.distribution} scatter needs a lower bound above 0"
    if variable.integer and any(value % 1 for value in variable.values):
        return "an integer needs whole values"
    if variable.scale == "log" and not variable.lower > 0:
        return 'scale = "log" needs a lower bound above 0'
    return None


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
    hint = (
        ". For steps that count from the lower bound, list them in values" if variable.step else ""
    )
    return f"start = {objection}{hint}" if objection else None


def _output_fault(output: OutputSettings, settings: Settings) -> str | None:
    given = output.model_dump(exclude_defaults=True).keys()
    is_known = output.analysis in (settings.analyses or ())
    blackbox = settings.for_analysis(output.analysis if is_known else None).blackbox
    limited = given & {"lower", "upper", "equals", "tolerance"}
    labelled = given & {"pattern", "file", "take", "column", "last", "table", "count", "reach"}
    if output.maximize and output.type != "objective":
        return "only the objective can have maximize"
    if limited and output.type not in ("constraint", "a_priori"):
        return (
            f"only a constraint can have {min(limited)}. Add one with this output as its expression"
        )
    if limited & {"equals", "tolerance"} and limited != {"equals", "tolerance"}:
        return "equals needs a tolerance above 0, and then neither lower nor upper"
    if output.lower is not None and output.upper is not None and not output.lower < output.upper:
        return "lower must be below upper. For an equality, give equals and a tolerance"
    if fault := _role_fault(output, settings):
        return fault
    if output.expression and (labelled or output.type == "cost"):
        return "an expression is computed, so it has no pattern, file or take, and is no cost"
    if labelled and (blackbox.function or blackbox.stream):
        return f"{min(labelled)} is for a command that does not stream"
    if output.file and not _stays_inside(output.file):
        return "file must be a path inside the call's own folder"
    try:
        if output.pattern and re.compile(output.pattern).groups > 1:
            return "pattern has several groups. Keep the number's, and write the others as (?:...)"
    except re.error as error:
        return f"pattern is no regular expression: {error}"
    return None


def _role_fault(output: OutputSettings, settings: Settings) -> str | None:
    """Of the keys for fronts, vectors, fits and standard errors."""
    given, kind = output.model_dump(exclude_defaults=True).keys(), output.type
    aims = [o for o in settings.outputs if o.type == "objective"]
    several = len(aims) + any(o.type == "fit" for o in settings.outputs) > 1
    if "worst" in given and not (kind == "objective" and several):
        return "worst is for one of several objectives. For a limit, add a constraint"
    if extra := given & _OF_FITS if kind != "fit" else None:
        return f'only an output of type "fit" can have {min(extra)}'
    if kind == "fit" and (extra := given & {"take", "last", "size", "expression"}):
        return f"a fit is a whole curve, so it has no {min(extra)}"
    if kind == "fit" and output.data is None:
        return "a fit needs data: a file of measurements, or a list of them"
    if output.size and (
        kind in ("objective", "cost")
        or given & {"expression", "last"}
        or output.take in ("max", "min", "mean")
    ):
        return 'a vector is no objective, cost or expression, and its take is "first" or "last"'
    if output.pattern and (output.column or output.against):
        return "pattern and column are two ways to find it. Keep one"
    if isinstance(output.column, list) and kind != "fit":
        return "two columns are the parts of a complex curve, which only a fit can take"
    if output.table and not (output.column or output.against):
        return "table says which table has the column. Give a column too"
    if (extra := given & {"data_against", "sweep"}) and output.against is None:
        return f"{min(extra)} needs against, the column that the curve runs against"
    if (kind == "error") != ("of" in given):
        return (
            'an output of type "error", and no other, names in "of" the one whose standard error '
            "it is"
        )
    judged = {o.name: o.size for o in settings.outputs if o.type in ("objective", "constraint")}
    if output.of and output.of not in judged:
        return (
            f'of = "{output.of}" is no objective or constraint. '
            f"{suggestion(output.of, judged)[:-1]}"
        )
    if output.of and (output.size != judged[output.of] or not settings.blackbox.noisy):
        return f"a standard error needs blackbox.noisy = true, and the size of {output.of}"
    return None


def _stays_inside(name: str) -> bool:
    path = os.path.normpath(name)
    return not (os.path.isabs(path) or path.split(os.sep)[0] in ("..", ".") or "\0" in name)


def check_blackbox(settings: Settings, problem: Problem, spec: Spec) -> Iterator[str]:
    blackbox = settings.blackbox
    ways = [key for key in WAYS if getattr(blackbox, key)]
    if len(ways) > 1:
        yield f"blackbox has both {ways[0]} and {ways[1]}. Keep one."
    if blackbox.function and (blackbox.case or blackbox.stdin):
        yield "blackbox.case and stdin are for a command. A function gets the point itself."
    if spec.case and not spec.case.is_dir():
        yield f"blackbox.case: {spec.case} is no folder. Paths are relative to the campaign file."
    elif spec.case and spec.home.is_relative_to(spec.case):
        yield (
            "blackbox.case holds the campaign file, whose every edit would count as the "
            "simulator's. Move the file out of it."
        )
    if blackbox.function and ":" not in blackbox.function:
        yield f'blackbox.function = "{blackbox.function}" must look like "model.py:simulate".'
    if blackbox.function and blackbox.templates:
        yield "blackbox.templates is for a command. A function gets the point itself."
    if blackbox.stream and (blackbox.read == "names" or blackbox.parameters or problem.labels):
        yield (
            "blackbox.stream prints lines of numbers in one run, so it takes neither read nor "
            "parameters, and its fidelities are shares up to 1."
        )
    variables = [variable.name for variable in problem.variables]
    for name, values in blackbox.parameters.items():
        if len(values) != len(blackbox.fidelities) or len(problem.fidelities) < len(values):
            yield (
                f"blackbox.parameters.{name} needs one value for each of the "
                f"{len(problem.fidelities)} fidelities."
            )
        if name in (*variables, *PLACEHOLDERS, *(["seed"] if blackbox.noisy else [])):
            yield (
                f"blackbox.parameters.{name} has the name of a variable or a placeholder. Rename "
                "it."
            )
    for name, value in blackbox.env.items():
        if not name or "=" in name or "\0" in name + value:
            yield f"blackbox.env: {name!r} is no name, or its value holds a NUL character."
    for name in blackbox.templates:
        if not _stays_inside(name):
            yield f'blackbox.templates: "{name}" must be a path inside the call\'s own folder.'
    if spec.command:
        yield from _check_commands(settings, problem, spec)


def _check_no_circle(problem: Problem) -> Iterator[str]:
    try:
        expressions.evaluation_order(problem)
    except CycleError as error:
        circle = ", ".join(problem.outputs[j].name for j in error.args[1][1:])
        yield (
            f"outputs has expressions that depend on themselves: {circle}. Break the circle, or "
            "rename one."
        )


def _check_commands(settings: Settings, problem: Problem, spec: Spec) -> Iterator[str]:
    blackbox, variables = settings.blackbox, [variable.name for variable in problem.variables]
    known = [*PLACEHOLDERS, *blackbox.parameters, *variables, *(["seed"] if blackbox.noisy else [])]
    known += problem.conditions
    if "seed" in spec.placeholders() - {*known}:
        yield (
            "blackbox.command: {seed} needs blackbox.noisy = true. For a fixed seed, write its "
            "number."
        )
    for word in sorted(spec.placeholders() - {*known, "solar"}):
        if word.isidentifier() and likeliest(word, known):
            yield f"blackbox.command: {{{word}}} is not a placeholder. {suggestion(word, known)}"
    if any("\0" in "".join(words) or not words[0] for words in spec.commands):
        yield "blackbox.command must start with a program, and hold no NUL character."
    try:
        example = spec.values(problem, problem.middle, 1.0)
    except (ValueError, IndexError, OverflowError):
        return  # the variables' own mistakes come first
    faults = [
        f"blackbox.stdin, {fault}"
        if name == STDIN
        else f"blackbox.templates, {blackbox.templates.get(name, name)}, {fault}"
        for name, deck in spec.decks.items()
        for fault in templates.faults(deck, example)
    ]
    yield from faults
    if faults or len(spec.decks) < len(blackbox.templates):
        return
    used = spec.names_used(problem)
    if problem.case.analysis is None:  # one of several need not be given them all
        yield from check_variables_are_given(problem, used)
    if spec.decks and (
        clash := {*variables} & {"fidelity", "here", *(["seed"] if blackbox.noisy else [])}
    ):
        yield f'variables["{min(clash)}"] has the name of a placeholder. Rename it.'
    own = (settings.analyses or {}).get(problem.case.analysis or "")
    is_shared = own and "parameters" not in own.model_fields_set  # another analysis may use them
    if not is_shared and (idle := [name for name in blackbox.parameters if name not in used]):
        yield (
            f"blackbox.parameters.{idle[0]} is in no template and no command. Use it, or remove it."
        )
    if (
        not (own and own.after)  # its fidelity may be that of the folder which it begins in
        and "fidelity" not in used
        and len(problem.fidelities) > 1
        and not (blackbox.stream or blackbox.parameters)
    ):
        yield 'blackbox.command needs "{fidelity}" or parameters, or else fidelities = [1].'
    if "output" in used and blackbox.stream:
        yield 'blackbox.command cannot use "{output}" with stream = true: print the lines.'


def check_asked(settings: Settings) -> Iterator[str]:
    """A simulator that fidctl does not start has no use for the keys that say how."""
    for program in (own for own in settings.programs if own.is_asked and not own.builtin):
        keys = {"templates", "case", "stdin", "stream", "read", "timeout", "env"}
        if idle := program.model_dump(exclude_defaults=True).keys() & keys:
            yield (
                f"blackbox needs a command, a function or a builtin for its {min(idle)}. With none "
                "of them, use fidctl ask."
            )


def check_variables_are_given(problem: Problem, used: set[str]) -> Iterator[str]:
    """`used` are the names in the commands and the decks."""
    in_formulas = " ".join(output.expression or "" for output in problem.outputs)
    variables = problem.variables
    moving = [v.name for v in variables if v.scatter or not v.fixed]
    unused = [name for name in moving if not (name in used or name in in_formulas)]
    if "input" not in used and not used & {variable.name for variable in variables}:
        yield (
            'blackbox.command needs "{input}", the file that holds the point, or templates that '
            "name the variables."
        )
    elif "input" not in used and unused:
        yield (
            f"The simulator is never given {', '.join(unused)}. Add {{{{ {unused[0]} }}}} to a "
            "template."
        )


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
    no_start = (no_start or sampling.ignore_start) and not sampling.results
    policy, solver = registry.policy_kind(control.policy), registry.solver_kind(search.solver or "")
    named, budget = f'search.solver = "{search.solver}"', search.max_cost or search.max_evaluations
    if sampling.size == 0 and policy.needs_assignment:
        yield f'sampling.size = 0 leaves "{control.policy}" nothing to estimate from. Raise it.'
    elif sampling.size == 0 and not solver.needs_points and no_start:
        yield "sampling.size = 0 needs a start for every variable. Give them, or raise it."
    if solver.needs_points and not search.points:
        yield f"{named} needs search.points, a CSV file of designs."
    if solver.needs_budget and not budget:
        yield f"{named} never stops by itself. Set max_evaluations or max_cost."
    endless = {
        'search.scope = "global"': search.scope == "global",
        "A noisy search": problem.noisy,
        "A search for a front": len(problem.objectives) > 1 and not solver.needs_points,
    }
    if not budget and (cause := next(filter(endless.get, endless), None)):
        yield f"{cause} never stops by itself. Set max_evaluations or max_cost."
    for key in ("barrier", "nomad"):
        if key in search.model_dump(exclude_defaults=True) and not solver.takes_nomads_settings:
            yield f'search.{key} is for NOMAD. Remove it, or set search.solver = "nomad".'
    if "skipping" in control.without and solver.opening and not problem.stream:
        yield f'{named} chooses its fidelities itself, so it has no "skipping" to do without.'
    for key in ("asynchronous", "scope"):
        if getattr(search, key) not in (False, "auto", "local") and key not in solver.takes:
            able = " or ".join(name for name, kind in registry.SOLVERS.items() if key in kind.takes)
            yield f"{named} cannot take search.{key}. Remove it, or use the solver {able}."
    if search.asynchronous and not policy.allows_asynchrony:
        yield (
            f'search.asynchronous sends each point straight to a fidelity, so "{control.policy}" '
            "would have no say. Remove one."
        )
    for name, value in search.nomad.items():
        if RESERVED.fullmatch(name):
            yield f"search.nomad.{name} is set by fidctl, from the campaign file's keys. Remove it."
        elif not re.fullmatch(r"\w+", name) or not re.fullmatch(r"[^\n\r\0]+", value):
            yield f"search.nomad.{name} must be one name and a value on one line."
    if settings.cluster and settings.cluster.address and settings.cluster.cluster_class:
        yield "cluster has both address and cluster_class. Keep one."
