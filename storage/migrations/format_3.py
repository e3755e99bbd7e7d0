"""Format 3 had the values of `env` in a run's description, and another form of solver's state."""

import json
from typing import Any

from fidctl.registry import STATE_MARK
from fidctl.storage.descriptions import RunDescription
from fidctl.storage.env import WITHHELD, keep_env, without_env_values
from fidctl.storage.folder import Artifact

_OLD_REGION = {
    "pinned": "is_pinned",
    "looks": "unconfirmed",
    "hopes": "promises",
    "is_measured": "has_measured_slopes",
}
_OLD_SURVEY = {"settled": "refined", "value": "best_value", "measured": "has_final_stencil"}
_OLD_FIT = {"opaque": "censored"}


def withhold_env(run: Artifact[RunDescription]) -> None:
    settings = run.description.settings
    env = settings["blackbox"].get("env", {})
    if env and WITHHELD not in env.values():
        keep_env(run.path, env)
        run.update(settings=without_env_values(settings))


def upgraded_state(text: str | None) -> str | None:
    if not (text and text.startswith(STATE_MARK)) or "phase" in (old := json.loads(text)):
        return text
    region = _renamed(old["region"], _OLD_REGION)
    region["bold_moves"] = [{"length": length, "chance": p} for length, p in region["axes"]]
    target = {"values": region["target"], "ranges": region["ranges"]}
    region["target"] = target if region["target"] else None
    survey = _renamed(old["survey"], _OLD_SURVEY)
    if survey["probes"] is not None:
        phase = {"name": "probing", "cost": survey["probes"]}
    else:
        phase = {"name": "refining" if region["fine"] else "descending"}
    new = old | {"region": region, "survey": survey, "phase": phase}
    for holder in (new, survey):
        holder["fits"] = {name: _renamed(fit, _OLD_FIT) for name, fit in holder["fits"].items()}
    return json.dumps(new, separators=(",", ":"))


def _renamed(content: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    return {names.get(key, key): value for key, value in content.items()}
