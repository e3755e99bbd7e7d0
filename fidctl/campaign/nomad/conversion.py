"""Convert a NOMAD parameter file to a campaign file."""

import os
import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

from fidctl import limits
from fidctl.campaign.files.campaign import build_campaign
from fidctl.campaign.files.template import toml_value
from fidctl.campaign.nomad.parameter_file import ParameterFile, ParameterLine
from fidctl.errors import InputError
from fidctl.method.problem import Variable
from fidctl.method.search import SolverOptions
from fidctl.solvers.nomad import RESERVED, check_settings

_CONSTRAINTS = {"EB", "PB", "CSTR", "PEB", "F", "RPB"}
_IGNORED = {"CNT_EVAL", "NOTHING", "EXTRA_O", "BBO_UNDEFINED", "-", "STAT_AVG", "STAT_SUM"}
_INTEGER = {"R": False, "REAL": False, "I": True, "INT": True, "INTEGER": True, "B": True}


def convert(source: Path, target: Path) -> tuple[str, list[str]]:
    """The text of a campaign file that loads from `target`, and what was not carried over."""
    file, notes = ParameterFile(source), list[str]()
    variables = _variables(file, notes)
    outputs, barrier = _outputs(file, notes)
    command = _command(file, target.absolute().parent, notes)
    search: dict[str, Any] = {"solver": "nomad", "barrier": barrier}
    for name, key in (("SEED", "seed"), ("MAX_BB_EVAL", "max_evaluations")):
        for entry in file.take(name):
            if entry.text.isdecimal() and (int(entry.text) or key == "seed"):
                search[key] = int(entry.text)
            else:
                notes.append(f"{name} {entry.text} (line {entry.line}): not a whole number")

    def text() -> str:
        return _render(source.name, variables, outputs, command, search, notes)

    problem = build_campaign(tomllib.loads(text()), target.parent, str(source)).problem
    start = problem.start or problem.snap([1.0] * len(variables))
    in_steps = any("step" in variable for variable in variables)
    for entry in file.entries:
        value = " ".join(entry.text.split())
        passed = search.get("nomad", {})
        if RESERVED.fullmatch(entry.name) or not re.fullmatch(r"\w+", entry.name, re.ASCII):
            reason = "fidctl has its own way"
        elif entry.name in passed or (in_steps and entry.name.endswith("_SIZE")):
            reason = "given twice" if entry.name in passed else "fidctl counts in steps"
        else:
            try:
                check_settings(problem, start, SolverOptions(nomad=passed | {entry.name: value}))
                search["nomad"] = passed | {entry.name: value}
                continue
            except InputError:
                reason = "NOMAD 4 refuses it here"
        notes.append(f"{entry.name} {value} (line {entry.line}): {reason}")
    return text(), notes


def _variables(file: ParameterFile, notes: list[str]) -> list[dict[str, Any]]:
    dimension = _required(file, "DIMENSION")
    if not dimension.text.isdecimal() or not 0 < int(dimension.text) <= limits.VARIABLES:
        raise file.error(dimension, f"must be a whole number from 1 to {limits.VARIABLES}")
    size = int(dimension.text)
    variables: list[dict[str, Any]] = [{"name": f"x{i + 1}"} for i in range(size)]
    keys = {"LOWER_BOUND": "lower", "UPPER_BOUND": "upper", "X0": "start", "GRANULARITY": "step"}
    for name, key in keys.items():
        for entry in file.take(name):
            values = file.vector(entry, size)
            if any(
                word != "-" and file.number(entry, word) is None and "inf" not in word.lower()
                for word in values.values()
            ):
                notes.append(
                    f"{name} (line {entry.line}): a value of 1e20 or more is taken for none"
                )
            if key == "start" and len(values) == size and all(key in v for v in variables):
                notes.append(f"X0 (line {entry.line}): only the first start point is used")
                continue
            for i, word in values.items():
                if (value := file.number(entry, word)) is not None and (value or key != "step"):
                    variables[i][key] = value
    for entry in file.take("BB_INPUT_TYPE"):
        for i, word in file.vector(entry, size).items():
            if word.upper() not in _INTEGER:
                raise file.error(entry, f'has the type "{word}"; fidctl knows R, I and B')
            variables[i] |= {"type": "integer"} if _INTEGER[word.upper()] else {}
            variables[i] |= {"lower": 0, "upper": 1} if word.upper() == "B" else {}
    for entry in file.take("FIXED_VARIABLE"):
        for i, word in file.vector(entry, size, bare_index="start").items():
            value = variables[i].get("start") if word == "start" else file.number(entry, word)
            if value is not None:
                variables[i] |= {"lower": value, "upper": value, "start": value}
    for settings in variables:
        known = {key: settings[key] for key in ("lower", "upper", "step") if key in settings}
        variable = replace(Variable(settings["name"], integer="type" in settings), **known)
        if "start" in settings and (objection := variable.objection(settings["start"])):
            settings["start"] = variable.snap(settings["start"])
            notes.append(f"X0 of {variable.name}: {objection}; moved to {settings['start']:g}")
    return variables


def _required(file: ParameterFile, name: str) -> ParameterLine:
    entries = file.take(name)
    if not entries:
        raise InputError(f"{file.path} has no {name}. Is it a NOMAD parameter file?")
    return entries[-1]


def _outputs(file: ParameterFile, notes: list[str]) -> tuple[list[dict[str, str]], str]:
    entry = _required(file, "BB_OUTPUT_TYPE")
    kinds = [word.upper() for word in entry.words if word not in "()"]
    if unknown := sorted(set(kinds) - {"OBJ", *_CONSTRAINTS, *_IGNORED}):
        raise file.error(entry, f'has the type "{unknown[0]}", which fidctl does not know')
    if kinds.count("OBJ") != 1:
        raise file.error(entry, f"has {kinds.count('OBJ')} objectives, but fidctl minimizes one")
    outputs = []
    for position, kind in enumerate(kinds, 1):
        if kind == "OBJ":
            outputs.append({"name": "objective", "type": "objective"})
        elif kind in _CONSTRAINTS:
            count = sum(earlier in _CONSTRAINTS for earlier in kinds[:position])
            outputs.append({"name": f"c{count}", "type": "constraint"})
        else:
            outputs.append({"name": f"extra{position}", "type": "ignore"})
    relaxable = _CONSTRAINTS.intersection(kinds) - {"EB"}
    if relaxable and "EB" in kinds:
        notes.append('EB beside PB: all use the progressive barrier, but type "a_priori" is EB')
    return outputs, "progressive" if relaxable else "extreme"


def _command(file: ParameterFile, home: Path, notes: list[str]) -> list[str]:
    entries = file.take("BB_EXE")
    if not entries or not entries[-1].text.strip("\"' "):
        notes.append('BB_EXE is absent: replace "./simulate" with your simulator')
        return ["./simulate", "{input}"]
    words: list[str] = []
    for word in re.sub("[\"']", " ", entries[-1].text).split():
        if re.match(r"\$[A-Z_]+/", word):
            word = os.path.expandvars(word)
            if word.startswith("$"):
                notes.append(f"BB_EXE: replace {word.partition('/')[0]} with its folder")
        elif word.startswith("$") and not word.startswith(("$./", "$../")):
            word = word[1:]
        elif not os.path.isabs(word := word.removeprefix("$")) and not word.startswith("-"):
            word = os.path.relpath(file.path.parent / word.replace("\\", "/"), home)
            word = word if os.sep in word or words else f"./{word}"
        words.append(word)
    return [*words, "{input}"]


def _render(
    source: str,
    variables: list[dict[str, Any]],
    outputs: list[dict[str, str]],
    command: list[str],
    search: dict[str, Any],
    notes: list[str],
) -> str:
    comments = [f"Converted from {source}.", *(f"Not carried over: {note}" for note in notes)]
    lines = [
        *("# " + re.sub(r"[\x00-\x1f\x7f]", " ", comment) for comment in comments),
        "",
        "variables = [",
        *(f"  {toml_value(variable)}," for variable in variables),
        "]",
        '# Give type = "a_priori" to a constraint that needs no simulation.',
        "outputs = [",
        *(f"  {toml_value(output)}," for output in outputs),
        "]",
        "",
        "[blackbox]",
        f"command = {toml_value(command)}",
        "fidelities = [1]",
        "# To save time, pass the fidelity to your simulator, in place of the two lines above:",
        f"# command = {toml_value([*command, '{fidelity}'])}",
        "# fidelities = [0.1, 0.5, 1]",
        "",
        "[search]",
        '# solver = "guided" usually needs far less simulator time.',
        *(f"{key} = {toml_value(value)}" for key, value in search.items()),
    ]
    return "\n".join(lines) + "\n"
