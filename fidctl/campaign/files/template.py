"""Write campaign files."""

from pathlib import Path
from typing import Any

import tomlkit

from fidctl.errors import InputError

TEMPLATE = """\
# A fidctl campaign. Describe your simulator here, then:
#   fidctl check FILE    calls it at the start point, at each fidelity
#   fidctl run FILE      optimizes; run it again to resume
# Paths are relative to this file.

variables = [
  { name = "width", lower = 1, upper = 30, start = 7 },
  { name = "tubes", lower = 1, start = 40, type = "integer" },   # a bound may be absent
]
# Also: scale = "log", values = [1.5, 2, 3], and choices = ["steel", "brass"].
# For built parts: scatter = "1%" on a variable, and min_yield under [search]. And unit = "mm".
# constraints = ["width <= tubes / 2"]       # known without a call; no call breaks them
outputs = [                                  # in the order that the simulator gives them
  { name = "mass", type = "objective" },     # minimized, unless maximize = true
  { name = "fits", type = "a_priori" },      # a constraint that needs no simulation
  { name = "stress", type = "constraint" },  # at most 0, or give lower, upper or equals
]                                            # also "cost" (else it is wall time) and "ignore"
# Two objectives give a trade-off, and type = "fit" matches a curve to measured data.

[blackbox]
# {input} is a file with the point on one line. Print the outputs as the last line of numbers.
command = ["./simulate", "{input}", "{fidelity}"]
# function = "model.py:simulate"             # or: simulate(x, fidelity) returns the outputs
# templates = { "job.inp" = "job.inp.in" }   # or fill a deck: see fidctl init --from-deck
# read = "names"                             # and find outputs by name, as in "mass = 3.2"
fidelities = [0.1, 0.5, 1]                   # 1 is the truth; or ["coarse", "fine"]
# noisy = true                               # if it draws random numbers: pass it {seed}
# case = "wing"                              # a folder to copy for each call
# depends = ["mesh.msh"]                     # other files that decide the answers
# timeout = 600                              # seconds for one call

[sampling]
# size = 200                                 # by default, the few that the solver needs
workers = 1

[control]
policy = "adaptive"                          # or "paper", or "none" for fidelity 1 only
epsilon = 0.05                               # the accepted risk of stopping a winner

[search]
# solver = "guided"                          # the default for "adaptive"; "nomad" for the others
# scope = "auto"                             # or "local", or "global" to spend it all
seed = 0
max_evaluations = 200                        # trial points; and/or max_cost
workers = 1
"""


def toml_value(value: Any) -> str:
    """Write a value on one line, with whole numbers as people write them."""

    def item(value: Any) -> Any:
        if isinstance(value, dict):
            table = tomlkit.inline_table()
            table.update({key: item(inner) for key, inner in value.items()})
            return table
        if isinstance(value, list):
            array = tomlkit.array()
            array.extend(map(item, value))
            return array
        whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        return tomlkit.item(int(value) if whole else value)

    return item(value).as_string()


def write_new(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(
            f"{path} already exists. Move it, or name another with --output."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
