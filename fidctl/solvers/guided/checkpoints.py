"""The solver's state as text, and the way from the text that folder format 3 holds."""

import json
from typing import Any

from pydantic import TypeAdapter

from fidctl.registry import STATE_MARK
from fidctl.solvers.guided.state import State

_JSON = TypeAdapter(State)

_OLD_REGION = {
    "pinned": "is_pinned",
    "looks": "unconfirmed",
    "hopes": "promises",
    "is_measured": "has_measured_slopes",
}
_OLD_SURVEY = {"settled": "refined", "value": "best_value", "measured": "has_final_stencil"}
_OLD_FIT = {"opaque": "censored"}


def is_state(text: str | None) -> bool:
    """Else another solver wrote it, or none did."""
    return (text or "").startswith(STATE_MARK)


def dump(state: State) -> str:
    return STATE_MARK + _JSON.dump_json(state).decode().removeprefix("{")


def load(text: str) -> State:
    content = json.loads(text)
    return _JSON.validate_python(content if "phase" in content else _upgraded(content))


def _renamed(content: dict[str, Any], names: dict[str, str]) -> dict[str, Any]:
    return {names.get(key, key): value for key, value in content.items()}


def _upgraded(old: dict[str, Any]) -> dict[str, Any]:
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
    return new
