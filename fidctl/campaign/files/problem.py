"""From a campaign file's settings to the problem and the simulator that they state."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fidctl import limits
from fidctl.blackboxes import expressions
from fidctl.blackboxes.labels import Source
from fidctl.blackboxes.spec import Spec
from fidctl.campaign.files.settings import OutputSettings, Settings, VariableSettings
from fidctl.campaign.files.text import folded, read_bytes
from fidctl.errors import InputError
from fidctl.method.problem import Output, Problem, Variable


def choice_position(choices: tuple[str, ...], text: str) -> int | None:
    """As written, or else as people compare names."""
    for spelling in (str, folded):
        if spelling(text) in (known := [spelling(choice) for choice in choices]):
            return known.index(spelling(text))
    return None


def _variable(v: VariableSettings) -> Variable:
    if v.choices:
        written = f"{v.start:g}" if isinstance(v.start, float) else v.start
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


def _output(o: OutputSettings) -> Output:
    lower, upper = o.lower, o.upper
    if o.equals is not None:
        lower, upper = o.equals - (o.tolerance or 0.0), o.equals + (o.tolerance or 0.0)
    if upper is None:
        upper = 0.0 if lower is None else math.inf
    return Output(
        o.name, o.type, o.maximize, -math.inf if lower is None else lower, upper, o.expression
    )


def problem_of(settings: Settings) -> Problem:
    variables, outputs = (
        tuple(map(_variable, settings.variables)),
        list(map(_output, settings.outputs)),
    )
    free = {variable.name for variable in variables} | set(expressions.CONSTANTS)
    fidelities = tuple(sorted({fidelity + 0.0 for fidelity in settings.blackbox.fidelities}))
    problem = Problem(variables, tuple(outputs), fidelities, settings.blackbox.stream)
    with suppress(SyntaxError, ValueError, RecursionError, MemoryError):  # the checks report it
        for j in expressions.evaluation_order(problem):
            if expressions.names_in(outputs[j].expression or "") <= free:
                free.add(outputs[j].name)
                if outputs[j].role == "constraint":  # it needs no simulation
                    outputs[j] = replace(outputs[j], role="a_priori")
    return replace(problem, outputs=tuple(outputs))


def spec_of(settings: Settings, home: Path, mistakes: list[str]) -> Spec:
    blackbox, home = settings.blackbox, Path(os.path.abspath(home))
    commands = [tuple(words) for words in blackbox.commands or filter(None, [blackbox.command])]
    decks = {}
    for target, source in blackbox.templates.items():
        try:
            decks[os.path.normpath(target)] = read_bytes(
                home / os.path.expanduser(source), limits.TEMPLATE_BYTES
            )
        except InputError as error:
            mistakes.append(f"blackbox.templates: {error}")
    by_level: Mapping[float, dict[str, object]] = {
        level + 0.0: {
            name: values[k] for name, values in blackbox.parameters.items() if k < len(values)
        }
        for k, level in enumerate(blackbox.fidelities)
        if blackbox.parameters
    }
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
            j: Source(o.name, o.pattern, o.file and os.path.normpath(o.file), o.take)
            for j, o in enumerate(settings.outputs)
            if not o.expression
            and (o.pattern or o.file or o.take or blackbox.read == "names")
            and commands
        },
        env=blackbox.env,
        keep=blackbox.keep or ("best" if decks else "none"),
    )
