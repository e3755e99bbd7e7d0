"""Begin a campaign file from input decks with placeholders."""

import os
from pathlib import Path

from jinja2 import TemplateError

from fidctl import limits
from fidctl.campaign.files.template import toml_value
from fidctl.decks import templates
from fidctl.errors import InputError
from fidctl.tables.text import read_bytes

_TEMPLATE_SUFFIXES = (".in", ".tmpl", ".tpl", ".template", ".j2", ".jinja")
_PROGRAMS = {  # by the deck's suffix
    ".cir": lambda deck: ["ngspice", "-b", deck.name],
    ".inp": lambda deck: ["ccx", "-i", deck.stem],
    ".geo": lambda deck: ["gmsh", "-3", deck.name],
}
_TEXT = """\
# A fidctl campaign. Set each variable's bounds and start, name the outputs, and check the
# command. Then: fidctl check FILE

variables = [
{variables}]
outputs = [  # each is found by its name, as in "mass = 3.2", or by a pattern and a file
  {{ name = "mass", type = "objective" }},  # minimized, unless maximize = true
  {{ name = "stress", type = "constraint", upper = 250 }},  # or lower, or equals and tolerance
]

[blackbox]
{command}
templates = {templates}
read = "names"
fidelities = {fidelities}  # 1 is the truth
# For a placeholder that sets the accuracy, such as a mesh size or a time step: take it out of
# the variables, list the fidelities, and give it a value for each.
# parameters = {{ mesh_size = [8, 2] }}

[search]
max_evaluations = 60
"""


def from_decks(paths: list[Path], output: Path) -> str:
    names, sources, commands = list[str](), {}, []
    for path in paths:
        deck = read_bytes(path, limits.TEMPLATE_BYTES)
        try:
            found = templates.placeholders(deck)
        except TemplateError as error:
            raise InputError(f"{path} has a placeholder that cannot be read: {error}.") from None
        if not found:
            raise InputError(
                f"{path} has no placeholder. Write {{{{ name }}}} where a variable's value goes, "
                "and save it as UTF-8."
            )
        names += found
        filled = path.with_suffix("") if path.suffix in _TEMPLATE_SUFFIXES else path
        sources[filled.name] = os.path.relpath(path, output.parent)
        commands.append(_PROGRAMS.get(filled.suffix, lambda d: ["./simulate", d.name])(filled))
    variables = (
        {"name": name, "lower": 0, "upper": 1, "start": 0.5}
        for name in dict.fromkeys(names)
        if name not in ("fidelity", "here")
    )
    command = f"command = {toml_value(commands[0])}"
    if len(commands) > 1:
        command = f"commands = {toml_value(commands)}"
    return _TEXT.format(
        variables="".join(f"  {toml_value(variable)},\n" for variable in variables),
        command=command,
        templates=toml_value(sources),
        fidelities=[0.1, 1] if "fidelity" in names else [1],
    )
