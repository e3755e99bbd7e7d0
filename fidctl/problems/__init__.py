"""Bundled problems, each as the part of a campaign file that `builtin = "name"` supplies."""

from importlib import import_module
from typing import Any

from fidctl.errors import InputError

SOLAR_NAMES = ("solar2", "solar3", "solar4", "solar7")
QUICK_NAMES = ("beam", "fin", "wall", "rotor", "fleet")
EXTERNAL_NAMES = (
    *("bracket", "cracker", "farm", "airfoil", "cell", "line"),
    *("array", "amplifier", "spreader"),
)
SPAR_NAMES = tuple(f"spar-{way}" for way in ("maximize", "equals", "log", "values", "choices"))
NAMES = (*QUICK_NAMES, *EXTERNAL_NAMES, *SPAR_NAMES, *SOLAR_NAMES)


def builtin(name: str) -> dict[str, Any]:
    for family, names in (("solar", SOLAR_NAMES), ("spar", SPAR_NAMES)):
        if name in names:
            return import_module(f"{__name__}.{family}").campaign(name)
    package = f"{__name__}.external" if name in EXTERNAL_NAMES else __name__
    try:
        module = import_module(f"{package}.{name}")
    except ModuleNotFoundError as error:
        cure = "install it" if " " in str(error.name) else 'pip install ".[bench]" in fidctl'
        raise InputError(f'The problem "{name}" needs {error.name}: {cure}.') from None
    return {
        "variables": [
            {"name": label, "lower": lower, "upper": upper, "start": start}
            | ({"type": "integer"} if label in getattr(module, "INTEGERS", ()) else {})
            for label, lower, upper, start in module.VARIABLES
        ],
        "outputs": [{"name": label, "type": role} for label, role in module.OUTPUTS.items()],
        "blackbox": {
            "function": f"{module.__name__}:simulate",
            "fidelities": list(module.FIDELITIES),
            "stream": getattr(module, "STREAM", False),
        },
    }
