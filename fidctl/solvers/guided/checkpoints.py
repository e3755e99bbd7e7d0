"""The solver's state as text."""

import json

from pydantic import TypeAdapter

from fidctl.registry import STATE_MARK
from fidctl.solvers.guided.state import State

_JSON = TypeAdapter(State)


def is_state(text: str | None) -> bool:
    """Whether this solver wrote it, and not another one, or none."""
    return (text or "").startswith(STATE_MARK)


def dump(state: State) -> str:
    return STATE_MARK + _JSON.dump_json(state).decode().removeprefix("{")


def load(text: str) -> State:
    return _JSON.validate_python(json.loads(text))
