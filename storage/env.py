"""Keep the values of `env` out of a run's description, in a file that only its owner can read."""

import os
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from fidctl.errors import InputError
from fidctl.storage.files import read_json, write_json

_ENV_FILE = "env.json"
WITHHELD = f"(in {_ENV_FILE})"  # stands for a value of `blackbox.env`


def env_of(settings: dict[str, Any]) -> dict[str, str]:
    """That of [blackbox], and each analysis's under "ANALYSIS=NAME"."""
    found = dict(settings["blackbox"].get("env", {}))
    for name, analysis in (settings.get("analyses") or {}).items():
        found |= {f"{name}={key}": value for key, value in analysis.get("env", {}).items()}
    return found


def _with_env(settings: dict[str, Any], env: Mapping[str, str]) -> dict[str, Any]:
    """The inverse of `env_of`."""
    found = deepcopy(settings)
    found["blackbox"]["env"] = {}
    for label, value in env.items():
        analysis, _, key = label.rpartition("=")
        (found["analyses"][analysis] if analysis else found["blackbox"])["env"][key] = value
    return found


def without_env_values(settings: dict[str, Any]) -> dict[str, Any]:
    """They may be licence keys, and others can often read a campaign folder."""
    return _with_env(settings, dict.fromkeys(env_of(settings), WITHHELD))


def keep_env(run: Path, env: Mapping[str, str]) -> None:
    """Keep the values for fidctl resume, in a file that only its owner can read."""
    if env:
        write_json(run / _ENV_FILE, dict(env), is_private=True)


def with_env_values(settings: dict[str, Any], run: Path) -> dict[str, Any]:
    if WITHHELD not in env_of(settings).values():
        return settings
    path = run / _ENV_FILE
    if not os.access(path, os.R_OK):
        raise InputError(
            f"The values of blackbox.env are in {path}, which you cannot read. Go on with fidctl "
            "run and the campaign file."
        )
    return _with_env(settings, read_json(path, dict) or {})
