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

    from fidctl.integrations import drivers
except ModuleNotFoundError:
    raise InputError('The generator needs gest-api: pip install ".[gest]" in fidctl.') from None

_SINGLE_PRECISION = 1e-6
_ENDLESS = 10**9  # trial points, when the tool that drives it decides when to stop


class _Busy(Optimizer):
    _keeps_busy = True


class Generator(generator.Generator):
    """`options` are those of `fidctl.Optimizer`, but for its variables and outputs.

    With `fidelities`, each point has the key "fidelity", and with `noisy` the key "seed". Since
    drivers pass on only what a VOCS declares, these and any `parameters` are added to `vocs`. A
    result may have the key "cost". Without a budget it explores for as long as it is asked.
    """

    returns_id = True

    def __init__(self, vocs: fields.VOCS, **options: Any) -> None:
        super().__init__(vocs)
        self._vocs = vocs
        self._settings = drivers.settings_of(options)
        drivers.declare(vocs, self._settings)
        if not (options.get("max_cost") or options.get("max_evaluations")):
            whole = {} if options.get("noisy") else {"max_evaluations": _ENDLESS, "scope": "global"}
            options = whole | options
        self._outputs = _outputs(vocs)
        self._design = {k: v for k, v in vocs.variables.items() if k not in self._settings}
        variables = [_variable(name, variable) for name, variable in self._design.items()]
        self._optimizer = _Busy(variables=variables, outputs=self._outputs, **options)
        self._suggested: dict[int, dict[str, Any]] = {}  # and not yet ingested

    @property
    def vocs(self) -> fields.VOCS:
        return drivers.as_seen_by(drivers.caller(), self._vocs)

    @vocs.setter
    def vocs(self, vocs: fields.VOCS) -> None:
        self._vocs = vocs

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
        """Exactly so many new points, while the budget lasts. Without a number, one or none.

        libEnsemble and optimas get fewer at the budget's end, so that their last results come in.
        """
        driver, count = drivers.caller(), 1 if num_points is None else num_points
        drivers.require_passing_on(driver, list(self._settings), list(self.vocs.constraints))
        asked = self._optimizer.ask(len(self._suggested) + count) if count else []
        new = [request for request in asked if request.id not in self._suggested][:count]
        may_be_fewer = num_points is None or (asked and drivers.takes_fewer(driver))
        if len(new) < count and not may_be_fewer:
            cause = "The rest wait for outstanding results" if asked else "The search is over"
            raise InputError(f"fidctl can suggest {len(new)} points now, not {count}. {cause}.")
        points = list(map(self._point, new))
        self._suggested |= {point["_id"]: dict(point) for point in points}
        return points

    def _point(self, request: Request) -> dict[str, Any]:
        point = {name: constant.value for name, constant in self.vocs.constants.items()}
        for name, value in request.variables.items():
            listed = getattr(self._design[name], "values", ())
            # A choice goes back as the object that it was.
            point[name] = next((v for v in listed if v == value or str(v) == value), value)
        point |= {"fidelity": request.fidelity} if "fidelity" in self._settings else {}
        point |= {} if request.seed is None else {"seed": request.seed}
        return point | request.parameters | {"_id": request.id}

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """A result without an `_id` is of a point that came from elsewhere."""
        for result in results:
            if _is_absent(number := result.get("_id")):
                has_level = "fidelity" in self._settings and not _is_absent(result.get("fidelity"))
                number = self._optimizer.adopt(result, result["fidelity"] if has_level else None)
            number = int(number or 0)
            values = [result.get(output["name"]) for output in self._outputs]
            numbers = [math.nan if value is None else value for value in values]
            is_cost = "cost" not in self.vocs.output_names and not _is_absent(result.get("cost"))
            cost = result["cost"] if is_cost else None
            self._optimizer.tell(number, numbers, cost, ran=self._moved(number, result))
            self._suggested.pop(number, None)

    def _moved(self, number: int, result: Mapping[str, Any]) -> dict[str, Any] | None:
        """The inputs that a result says were not those suggested."""
        point = self._suggested.get(number, {})
        names = [*self._design, *self._settings.keys() & {"fidelity", "seed"}]
        known = (name for name in names if name in point and not _is_absent(result.get(name)))
        return {k: result[k] for k in known if not _is_same(point[k], result[k])} or None

    def result(self) -> Result:
        """The best point so far."""
        return self._optimizer.result()


def _is_absent(value: Any) -> bool:
    """Data frames have NaN there."""
    return value is None or value != value


def _is_same(suggested: Any, returned: Any) -> bool:
    """A driver may keep numbers in single precision, or as text."""
    try:
        return math.isclose(float(suggested), float(returned), rel_tol=_SINGLE_PRECISION)
    except (TypeError, ValueError):
        return str(suggested) == str(returned)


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
