"""From a campaign file's settings to the problem and the simulator that they state."""

import codecs
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from fidctl import limits
from fidctl.blackboxes.places import Source
from fidctl.blackboxes.spec import STDIN, Spec
from fidctl.campaign.files.correlations import correlations_of
from fidctl.campaign.files.data import experiments_of
from fidctl.campaign.files.formulas import known_constraints
from fidctl.campaign.files.settings import OutputSettings, Settings, VariableSettings, are_shares
from fidctl.errors import InputError
from fidctl.method import expressions
from fidctl.method.curves import Measured
from fidctl.method.problem import Output, Problem, Variable
from fidctl.method.scatter import Scatter
from fidctl.tables.text import folded, read_bytes


def choice_position(choices: tuple[str, ...], text: str) -> int | None:
    """As written, as people compare names, or as a spreadsheet has made 12 of "0012"."""
    for spelling in (str, folded):
        if spelling(text) in (known := [spelling(choice) for choice in choices]):
            return known.index(spelling(text))
    equal = [k for k, choice in enumerate(choices) if _as_number(choice) == _as_number(text)]
    return equal[0] if len(equal) == 1 else None


def _as_number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def variable_of(v: VariableSettings) -> Variable:
    if v.scatter is None:
        return _nominal_variable(v)
    distribution = v.distribution or "normal"
    if isinstance(v.scatter, str):
        scatter = Scatter(float(v.scatter.removesuffix("%")) / 100, True, distribution)
    else:
        scatter = Scatter(v.scatter, False, distribution)
    return replace(_nominal_variable(v), scatter=scatter)


def _nominal_variable(v: VariableSettings) -> Variable:
    if v.choices:
        written = f"{v.start:.15g}" if isinstance(v.start, float) else v.start
        position = None if written is None else choice_position(tuple(v.choices), written)
        start = None if position is None else float(position)
        return Variable(v.name, 0.0, len(v.choices) - 1.0, start, True, choices=tuple(v.choices))
    start = v.start if isinstance(v.start, float) else None
    if values := tuple(sorted(set(v.values or ()))):
        return Variable(
            v.name, values[0], values[-1], start, v.type == "integer", None, v.scale, values
        )
    lower = -math.inf if v.lower is None else v.lower
    upper = math.inf if v.upper is None else v.upper
    return Variable(v.name, lower, upper, start, v.type == "integer", v.step, v.scale)


def _outputs(o: OutputSettings, data: Mapping[str, Measured], settings: Settings) -> list[Output]:
    """One; or a vector's members; or a fit's experiments."""
    lower, upper = o.lower, o.upper
    if o.equals is not None:
        lower, upper = o.equals - (o.tolerance or 0.0), o.equals + (o.tolerance or 0.0)
    if upper is None:
        upper = 0.0 if lower is None else math.inf
    lower = -math.inf if lower is None else lower
    whole = Output(
        o.name,
        o.type,
        o.maximize,
        lower,
        upper,
        o.expression,
        worst=o.worst,
        of=o.of,
        data=data.get(o.name),
        analysis=o.analysis,
        scenarios=tuple(o.scenarios or ()),
        over=o.over or "worst",
    )
    if experiments := experiments_of(o, settings):
        return [
            replace(whole, name=name, vector=o.name, data=data.get(name), scenarios=(s.name,))
            for name, s in experiments.items()
        ]
    return [
        replace(whole, name=f"{o.name}[{k}]", vector=o.name, of=o.of and f"{o.of}[{k}]")
        for k in range(o.size or 0)
    ] or [whole]


def _implied_objective(outputs: list[Output], taken: set[str]) -> list[Output]:
    """Fits add up to a misfit. With neither a fit nor an objective, any feasible point will do."""
    fits = [f"{expressions.BY_NAME}({o.name!r})" for o in outputs if o.role == "fit"]
    if not fits and any(output.role == "objective" for output in outputs):
        return []
    name = "misfit" if fits else "objective"
    while name in taken:
        name += "_"
    return [Output(name, "objective", expression=" + ".join(fits) or "0", implied=True)]


def levels_of(settings: Settings) -> list[float]:
    """The share of the full simulation that each listed fidelity stands for until it is timed."""
    listed: list[Any] = settings.blackbox.fidelities
    if are_shares(listed):
        return [fidelity + 0.0 for fidelity in listed]
    if isinstance(listed[0], str):
        return [4.0**k for k in range(1 - len(listed), 1)]
    return [min(value / listed[-1], listed[-1] / value) for value in listed]


def labels_of(settings: Settings) -> tuple[str, ...]:
    listed = settings.blackbox.fidelities
    return () if are_shares(listed) else tuple(map(str, listed))


def problem_of(
    settings: Settings, data: Mapping[str, Measured], known: Sequence[Output], mistakes: list[str]
) -> Problem:
    """`data` are the fits', by name. `known` are constraints that are Python functions."""
    variables, blackbox = tuple(map(variable_of, settings.variables)), settings.blackbox
    outputs = [output for o in settings.outputs for output in _outputs(o, data, settings)]
    if outputs:
        taken = {folded(v.name) for v in variables} | {folded(o.name) for o in outputs}
        outputs += _implied_objective(outputs, taken)
    labels = labels_of(settings)
    fidelities = tuple(sorted(set(levels_of(settings))))
    problem = Problem(
        variables,
        tuple(outputs),
        fidelities,
        blackbox.stream,
        blackbox.noisy,
        labels,
        min_yield=settings.search.min_yield,
        correlations=correlations_of(settings.correlations, variables, mistakes),
    )
    with suppress(SyntaxError, ValueError, RecursionError, MemoryError):  # the checks report it
        for j in expressions.needing_no_call(problem):
            if outputs[j].role == "constraint":
                outputs[j] = replace(outputs[j], role="a_priori")
    formulas = known_constraints(settings.constraints, problem, mistakes)
    return replace(problem, outputs=(*outputs, *formulas, *known))


def spec_of(settings: Settings, problem: Problem, home: Path, mistakes: list[str]) -> Spec:
    blackbox, home = settings.blackbox, Path(os.path.abspath(home))
    commands = [tuple(words) for words in blackbox.commands or filter(None, [blackbox.command])]
    case = (
        Path(os.path.normpath(home / os.path.expanduser(blackbox.case))) if blackbox.case else None
    )
    decks = {}
    for target, source in (
        blackbox.templates | ({STDIN: blackbox.stdin} if blackbox.stdin else {})
    ).items():
        path = home / os.path.expanduser(source)
        try:
            deck = read_bytes(
                case / source if case and (case / source).is_file() else path, limits.TEMPLATE_BYTES
            )
        except InputError as error:
            mistakes.append(f"blackbox.{'stdin' if target == STDIN else 'templates'}: {error}")
            continue
        # Few programs read the bare carriage returns that some editors end lines with.
        bare = b"\n" not in deck.rstrip(b"\n") and b"\0" not in deck
        deck = (
            deck.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if bare and b"\r" in deck.rstrip()
            else deck
        )
        if target == STDIN:  # a program that reads commands takes these for part of one
            deck = (
                deck.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").removesuffix(b"\n")
                + b"\n"
            )
        decks[os.path.normpath(target)] = deck
    parameters = blackbox.parameters | ({"fidelity": blackbox.fidelities} if problem.labels else {})
    by_level: Mapping[float, dict[str, object]] = {
        level: {name: values[k] for name, values in parameters.items() if k < len(values)}
        for k, level in enumerate(levels_of(settings))
        if parameters
    }
    written = {o.name: o for o in settings.outputs}
    labelled = {j: written[(o := problem.outputs[j]).vector or o.name] for j in problem.given}
    return Spec(
        home,
        commands[-1] if commands else None,
        blackbox.function,
        blackbox.timeout,
        blackbox.clock,
        earlier=tuple(commands[:-1]),
        decks=decks,
        depends=tuple(os.path.expanduser(name) for name in blackbox.depends),
        parameters=by_level,
        sources={
            j: source_of(o)
            for j, o in labelled.items()
            if commands
            and (
                any(
                    (o.pattern, o.file, o.take, o.column, o.last, o.count, o.reach, o.type == "fit")
                )
                or blackbox.read == "names"
            )
        },
        env=blackbox.env,
        keep=blackbox.keep or ("best" if decks else "none"),
        case=case,
    )


def source_of(o: OutputSettings) -> Source:
    """A curve that runs against a column is itself a column, by default of its own name."""
    column, imaginary = o.column if isinstance(o.column, list) else (o.column, None)
    return Source(
        o.name,
        pattern=o.pattern,
        file=o.file and os.path.normpath(o.file),
        take=o.take,
        column=column or (o.name if o.against else None),
        last=o.last,
        size=o.size,
        is_curve=o.type == "fit",
        against=o.against,
        imaginary=imaginary,
        table=o.table,
        count=o.count,
        reach=o.reach,
        unit=o.unit,
    )
