"""The generator of the `gest-api` standard, which Xopt, optimas and libEnsemble drive."""

import math
from collections.abc import Mapping
from typing import Any, Self

from fidctl.campaign.api.optimizer import Optimizer, Request
from fidctl.campaign.api.result import Result
from fidctl.errors import InputError

try:
    from gest_api import generator
    from gest_api import vocs as fields
except ModuleNotFoundError:
    raise InputError('The generator needs gest-api: pip install ".[gest]" in fidctl.') from None

_ENDLESS = 10**9  # trial points, when the tool that drives it decides when to stop


class Generator(generator.Generator):
    """`options` are those of `fidctl.Optimizer`, but for its variables and outputs.

    With `fidelities`, each point has the key "fidelity", and with `noisy` the key "seed". A result
    may have the key "cost". Without a budget it explores for as long as it is asked.
    """

    returns_id = True

    def __init__(self, vocs: fields.VOCS, **options: Any) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        if not (options.get("max_cost") or options.get("max_evaluations")):
            whole = {} if options.get("noisy") else {"max_evaluations": _ENDLESS, "scope": "global"}
            options = whole | options
        self._outputs = _outputs(vocs)
        variables = [_variable(name, variable) for name, variable in vocs.variables.items()]
        self._optimizer = Optimizer(variables=variables, outputs=self._outputs, **options)
        self._has_levels = "fidelities" in options
        self._suggested: set[int] = set()  # and not yet ingested

    def __deepcopy__(self, memo: object) -> Self:
        """Xopt copies its generator, but the state is in one folder."""
        return self

    def _validate_vocs(self, vocs: fields.VOCS) -> None:
        for name, objective in vocs.objectives.items():
            if isinstance(objective, fields.ExploreObjective):
                raise InputError(f"{name} is to be explored. fidctl needs MINIMIZE or MAXIMIZE.")
        for name, variable in vocs.variables.items():
            if isinstance(variable, fields.ContextualVariable) or isinstance(variable.dtype, tuple):
                raise InputError(f"{name} is contextual or an array. fidctl sets scalars only.")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Exactly so many new points. Without a number, one, or none if it must wait or is over."""
        count = 1 if num_points is None else num_points
        asked = self._optimizer.ask(len(self._suggested) + count) if count else []
        new = [request for request in asked if request.id not in self._suggested][:count]
        if num_points is not None and len(new) < count:
            cause = (
                "The next depend on results that are outstanding" if asked else "The search is over"
            )
            raise InputError(f"fidctl can suggest {len(new)} points now, not {count}. {cause}.")
        self._suggested |= {request.id for request in new}
        return list(map(self._point, new))

    def _point(self, request: Request) -> dict[str, Any]:
        point = {name: constant.value for name, constant in self.vocs.constants.items()}
        for (
            name,
            value,
        ) in request.variables.items():  # a choice goes back as the object that it was
            listed = getattr(self.vocs.variables[name], "values", ())
            point[name] = next((v for v in listed if v == value or str(v) == value), value)
        point |= {"fidelity": request.fidelity} if self._has_levels else {}
        point |= {} if request.seed is None else {"seed": request.seed}
        return point | request.parameters | {"_id": request.id}

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """A result without an `_id` is of a point that came from elsewhere."""
        for result in results:
            if _is_absent(number := result.get("_id")):
                fidelity = None if _is_absent(result.get("fidelity")) else result["fidelity"]
                number = self._optimizer.adopt(result, fidelity if self._has_levels else None)
            values = [result.get(output["name"]) for output in self._outputs]
            numbers = [math.nan if value is None else value for value in values]
            is_cost = "cost" not in self.vocs.output_names and not _is_absent(result.get("cost"))
            self._optimizer.tell(int(number or 0), numbers, result["cost"] if is_cost else None)
            self._suggested.discard(int(number or 0))

    def result(self) -> Result:
        """The best point so far."""
        return self._optimizer.result()


def _is_absent(value: Any) -> bool:
    """Data frames have NaN there."""
    return value is None or value != value


def _variable(name: str, variable: Any) -> dict[str, Any]:
    start = {} if variable.default_value is None else {"start": variable.default_value}
    if isinstance(variable, fields.ContinuousVariable):
        return {"name": name, "lower": variable.domain[0], "upper": variable.domain[1], **start}
    if all(isinstance(v, int | float) and not isinstance(v, bool) for v in variable.values):
        return {"name": name, "values": sorted(variable.values), **start}
    return {"name": name, "choices": sorted(map(str, variable.values))}


def _outputs(vocs: fields.VOCS) -> list[Mapping[str, Any]]:
    found: list[Mapping[str, Any]] = [
        {"name": name, "type": "objective", "maximize": isinstance(aim, fields.MaximizeObjective)}
        for name, aim in vocs.objectives.items()
    ]
    for name, limit in vocs.constraints.items():
        if isinstance(limit, fields.BoundsConstraint):
            sides = dict(zip(("lower", "upper"), limit.range, strict=True))
        else:
            sides = {
                "upper" if isinstance(limit, fields.LessThanConstraint) else "lower": limit.value
            }
        found.append({"name": name, "type": "constraint", **sides})
    return found
