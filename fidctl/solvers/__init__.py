"""Solvers: functions that take a `fidctl.Search` and propose points."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from fidctl.errors import InputError
from fidctl.loading import load_object

if TYPE_CHECKING:
    from fidctl.search import Solver

_MODULES = {
    "guided": "guided.solver",
    "nomad": "nomad",
    "points": "points",
    "cobyqa": "cobyqa",
    "optuna": "optuna",
}
NAMES = tuple(_MODULES)


def find_solver(name: str, home: Path) -> "Solver":
    """A bundled solver by name, or the user's own as "file.py:function"."""
    if name == "optuna" and find_spec("optuna") is None:
        raise InputError('The solver "optuna" needs an extra: pip install ".[optuna]" in fidctl.')
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}").solve
    return load_object(name, home)
