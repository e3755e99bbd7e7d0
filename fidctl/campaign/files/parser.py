"""Turn a campaign file's text into settings, collecting every mistake on the way."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from fidctl import limits, problems, registry
from fidctl.campaign.files import settings as keys
from fidctl.errors import InputError, correction, sentence, suggestion
from fidctl.tables.text import folded, read_text

S = TypeVar("S", bound=keys.Section)

SECTIONS: dict[str, type[keys.Section]] = {
    "blackbox": keys.BlackboxSettings,
    "sampling": keys.SamplingSettings,
    "control": keys.ControlSettings,
    "search": keys.SearchSettings,
    "cluster": keys.ClusterSettings,
}
_LONGEST_TITLE = 200
_HINTS = {
    r"[\u201c\u201d\u2018\u2019]": "Use straight quotes.",
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"\\": "Write paths with / or in single quotes.",
    r"[\s=\[,]\.\d": "Write 0.5, not .5.",
    r"=\s*[A-Za-z./]": "Put text in quotes; true and false are in lower case.",
}


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, limits.CAMPAIGN_FILE_BYTES)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(re.sub("[\xa0\u202f]", " ", text))  # pasted from a web page
    except RecursionError:
        raise InputError(f"{path} nests lists or tables too deeply.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:200] if place else ""
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
        raise InputError(f"{path} is not valid TOML: {error}\n  {line}\n{hint}".strip()) from None


def parse_settings(
    raw: Mapping[str, Any], overrides: Mapping[str, Any], mistakes: list[str]
) -> keys.Settings:
    """What is wrong goes to `mistakes` and is left out, so that the rest can still be checked."""
    data = _known_keys(raw, keys.Settings.model_fields, "", mistakes)
    for name, model in SECTIONS.items():
        if name in data or name != "cluster":
            data[name] = _known_keys(data.get(name, {}), model.model_fields, f"{name}.", mistakes)
    for key, value in overrides.items():
        if value is not None:
            data["control" if key in keys.ControlSettings.model_fields else "search"][key] = value
    if overrides.get("solver") or overrides.get("policy"):
        data["search"] = _for_its_solver(data["search"], data["control"])
    base = _builtin(data["blackbox"], mistakes)
    sections = {
        name: _section(model, base.get(name, {}) | data[name], name, mistakes)
        for name, model in SECTIONS.items()
        if name in data
    }
    return keys.Settings.model_construct(
        None,
        variables=_entries(keys.VariableSettings, "variables", data, base, mistakes),
        outputs=_entries(keys.OutputSettings, "outputs", data, base, mistakes),
        constraints=_formulas(data.get("constraints", []), mistakes),
        correlations=data.get("correlations", ()),
        scenarios=data.get("scenarios"),  # as written, until `read_scenarios` has seen them
        analyses=_analyses(data.get("analyses"), mistakes),
        title=_title(data.get("title"), mistakes),
        **sections,
    )


def _for_its_solver(search: dict[str, Any], control: dict[str, Any]) -> dict[str, Any]:
    """A file for NOMAD may be run with another solver, which then does without NOMAD's keys."""
    policy = registry.policy_kind(str(control.get("policy", registry.DEFAULT_POLICY)))
    if registry.solver_kind(str(search.get("solver") or policy.solver)).takes_nomads_settings:
        return search
    return {key: value for key, value in search.items() if key not in ("barrier", "nomad")}


def _title(given: Any, mistakes: list[str]) -> str | None:
    if given is None or (isinstance(given, str) and len(given) <= _LONGEST_TITLE):
        return " ".join((given or "").split()) or None
    mistakes.append(f"title should be a text of up to {_LONGEST_TITLE} characters, in quotes.")
    return None


def _analyses(given: Any, mistakes: list[str]) -> dict[str, keys.AnalysisSettings] | None:
    if given is None:
        return None
    if not (isinstance(given, Mapping) and 0 < len(given) <= limits.ANALYSES):
        mistakes.append(f"analyses must be 1 to {limits.ANALYSES} tables such as [analyses.ac].")
        return None
    model, found = keys.AnalysisSettings, {}
    for name, table in given.items():
        own = _known_keys(table, model.model_fields, f"analyses.{name}.", mistakes)
        found[str(name)] = _section(model, own, f"analyses.{name}", mistakes) or model()
    return found


def _formulas(given: Any, mistakes: list[str]) -> list[str]:
    formulas = [given] if isinstance(given, str) else given
    if isinstance(formulas, list) and all(isinstance(text, str) for text in formulas):
        return formulas
    mistakes.append(
        f'constraints should be a list of formulas such as "a + b <= 1", but is {given!r:.60}.'
    )
    return []


def _known_keys(
    table: Any, known: Iterable[str], where: str, mistakes: list[str]
) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        mistakes.append(f"{where[:-1]} must be a table of keys, but is {table!r:.60}.")
        return {}
    result = {}
    for written, value in table.items():
        key = written.strip().lower().replace("-", "_")
        homes = [name for name, model in SECTIONS.items() if key in model.model_fields]
        if key in result:
            mistakes.append(f"{where}{written} is given twice. Keep one.")
        elif key in known:
            result[key] = value
        elif key in ("variables", "outputs", "constraints", "correlations", "scenarios", "title"):
            mistakes.append(f"{where}{written} must come first in the file, above any [section].")
        else:
            hint = f"It belongs under [{homes[0]}]." if homes else suggestion(key, known)
            mistakes.append(f"{where}{written} is not a known key. {hint}")
    return result


def _builtin(blackbox: dict[str, Any], mistakes: list[str]) -> dict[str, Any]:
    if blackbox.get("builtin") is None:
        return {}
    name = blackbox["builtin"] = folded(str(blackbox["builtin"]))
    if name not in problems.NAMES:
        mistakes.append(
            f'blackbox.builtin: no problem "{name}". {suggestion(name, problems.NAMES)}'
        )
        return {"variables": None, "outputs": None}
    base = problems.builtin(name)
    if any(map(blackbox.get, ("command", "commands", "function"))):
        base["blackbox"] |= {"command": None, "function": None}
    return base


def _entries(
    model: type[S], where: str, data: dict[str, Any], base: dict[str, Any], mistakes: list[str]
) -> list[S]:
    given, supplied = data.get(where, []), base.get(where, [])
    most = limits.VARIABLES if where == "variables" else limits.OUTPUTS
    if supplied is None:
        return []
    if not isinstance(given, list) or not 0 < len(given or supplied) <= most:
        mistakes.append(f"{where} must list 1 to {most} entries such as {{ name = ... }}.")
        return []
    entries = [
        _known_keys(entry, model.model_fields, f"{_label(where, k, entry)}.", mistakes)
        for k, entry in enumerate(given)
    ]
    by_name = {entry["name"]: entry for entry in supplied}
    unknown = [str(e.get("name")) for e in entries if str(e.get("name")) not in by_name]
    if supplied and not (unknown and len(entries) == len(supplied)):
        mistakes += [
            f'{where}: the builtin has no "{n}". {suggestion(n, by_name)}' for n in unknown
        ]
        changes = {str(entry.get("name")): entry for entry in entries}
        entries = [entry | changes.get(name, {}) for name, entry in by_name.items()]
    parsed = (_section(model, e, _label(where, k, e), mistakes) for k, e in enumerate(entries))
    return [entry for entry in parsed if entry is not None]


def _label(where: str, position: int, entry: Any) -> str:
    name = entry.get("name") if isinstance(entry, Mapping) else None
    return f'{where}["{name}"]' if isinstance(name, str) else f"{where}[{position + 1}]"


def _section(model: type[S], table: dict[str, Any], where: str, mistakes: list[str]) -> S | None:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        faults = {str(fault["loc"][0]): fault for fault in error.errors()}
    for key, fault in faults.items():
        if fault["type"] == "missing":
            mistakes.append(f"{where}.{key} is missing.")
            continue
        text = re.sub("^(Input|Value error,|List) ", "", fault["msg"]).replace(
            " after validation", ""
        )
        if fault["type"] == "literal_error" and "'" in fault["ctx"]["expected"]:
            choices = re.findall(r"'([^']+)'", fault["ctx"]["expected"])
            text = f"is unknown. {correction(str(table[key]), choices)}"
        if key == "command" and isinstance(table[key], str):
            text = 'should be a list of words, such as ["./simulate", "{input}", "{fidelity}"]'
        shown = f"{table[key]!r:.60}".replace("'", '"')
        mistakes.append(f"{where}.{key} = {shown} {sentence(text)}")
    try:
        return model.model_validate({key: table[key] for key in table if key not in faults})
    except ValidationError:
        return None
