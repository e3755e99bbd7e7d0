"""Load a user's function or class from "file.py:name" or "package.module:name"."""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

from fidctl.errors import InputError, suggestion


def source_file(reference: str, home: Path) -> Path | None:
    """The file that a reference names, if it names a file and not a module."""
    place = reference.rpartition(":")[0]
    return home / Path(place).expanduser() if place.endswith(".py") else None


def _module_name(path: Path) -> str:
    """The file's own, so that processes which it spawns can import it, unless another has it."""
    if path.stem in sys.modules:
        origin = getattr(sys.modules[path.stem], "__file__", None)
    else:
        found = importlib.util.find_spec(path.stem) if path.stem.isidentifier() else None
        origin = found.origin if found else None
    own = origin and Path(origin).resolve() == path.resolve()
    return path.stem if own else f"fidctl_user_{path.stem}"


def load_object(reference: str, home: Path) -> Any:
    place, _, name = reference.rpartition(":")
    path = source_file(reference, home)
    if path is not None and not path.is_file():
        raise InputError(f"{path} does not exist. Paths are relative to the campaign file.")
    folder = str(home if path is None else path.parent)
    if folder not in sys.path and not place.startswith("fidctl."):
        sys.path.append(folder)
    try:
        if path is None:
            module = importlib.import_module(place)
        else:
            spec = importlib.util.spec_from_file_location(_module_name(path), path)
            assert spec is not None and spec.loader is not None
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"{place} cannot be imported: {type(error).__name__}: {error}") from error
    if not callable(getattr(module, name, None)):
        names = [key for key, value in vars(module).items() if callable(value)]
        raise InputError(f'{place} defines no function "{name}". {suggestion(name, names)}')
    return getattr(module, name)
