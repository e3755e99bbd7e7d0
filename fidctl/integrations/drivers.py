"""What the tools that drive a generator pass on to the simulator: the fields of a VOCS alone."""

import sys
import weakref
from collections.abc import Mapping, Sequence
from types import FrameType
from typing import Any

from gest_api import vocs as fields

from fidctl.errors import InputError

_LARGEST_SEED = 2**31 - 1
_ASYNCHRONOUS = ("libensemble", "optimas")  # they go on with fewer points than they ask for

_added = weakref.WeakValueDictionary[int, Any]()  # by id: the fields that a generator has declared


def settings_of(options: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
    """What a simulator gets beside the design: each name, with the values that it can take."""
    found = dict(options.get("parameters") or {})
    if "fidelities" in options:
        found["fidelity"] = options["fidelities"]
    if options.get("noisy"):
        found["seed"] = [1, _LARGEST_SEED]
    return found


def _added_names(vocs: fields.VOCS) -> list[str]:
    return [name for name, field in vocs.variables.items() if _added.get(id(field)) is field]


def as_seen_by(frame: FrameType, vocs: fields.VOCS) -> fields.VOCS:
    """Xopt passes on every key of a point. It would draw at random what a VOCS declares."""
    if _package(frame) != "xopt" or not (added := _added_names(vocs)):
        return vocs
    plain = vocs.model_copy(deep=True)
    for name in added:
        del plain.variables[name]
    return plain


def declare(vocs: fields.VOCS, settings: Mapping[str, Sequence[Any]]) -> None:
    """Add them to the VOCS's variables, in place of those that an earlier generator added."""
    for name in _added_names(vocs):
        del vocs.variables[name]
    for name, values in settings.items():
        if name in vocs.constants:
            raise InputError(f"{name} is a constant of the VOCS, but fidctl sets it. Remove it.")
        if name not in vocs.variables:
            vocs.variables[name] = variable = _field(list(values))
            _added[id(variable)] = variable


def _field(values: list[Any]) -> Any:
    """Numbers are a range, since optimas gives its simulator no other kind of set."""
    if any(isinstance(value, str | bool) for value in values):
        return fields.DiscreteVariable(values=set(values))
    low, high = float(min(values)), float(max(values))
    is_whole = all(isinstance(value, int) for value in values)
    return fields.ContinuousVariable(
        domain=[low, high + (low == high)], dtype=int if is_whole else None
    )


def caller() -> FrameType:
    """Return the frame of the function that calls this one."""
    return sys._getframe(2)


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def takes_fewer(frame: FrameType) -> bool:
    return _package(frame) in _ASYNCHRONOUS


def require_passing_on(frame: FrameType, inputs: Sequence[str], limited: Sequence[str]) -> None:
    """optimas drops without a word what it cannot pass on, so ask it before the first call."""
    driver = frame.f_locals.get("self")
    if _package(frame) != "optimas" or not hasattr(driver, "varying_parameters"):
        return
    given = {parameter.name for parameter in driver.varying_parameters}  # type: ignore[union-attr]
    if missing := [name for name in inputs if name not in given]:
        raise InputError(
            f"optimas would not give {missing[0]} to the simulator. Give it the generator's own "
            "vocs, and list the values as numbers: it passes on no text."
        )
    returned = {parameter.name for parameter in driver.analyzed_parameters}  # type: ignore[union-attr]
    returned |= {objective.name for objective in driver.objectives}  # type: ignore[union-attr]
    if missing := [name for name in limited if name not in returned]:
        raise InputError(
            f"optimas would not give back the constraint {missing[0]}. List it among the "
            "observables of the VOCS too."
        )
