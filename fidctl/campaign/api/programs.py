"""The functions that `minimize` is given: one simulator, or one for each analysis."""

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fidctl.blackboxes.callables import WithArguments
from fidctl.blackboxes.signatures import further_parameters, parameters_for, wanted_conditions
from fidctl.blackboxes.spec import Spec
from fidctl.campaign.api import scipy_arguments
from fidctl.campaign.api.arguments import levels
from fidctl.campaign.files.scenarios import read_scenarios, scenario_of
from fidctl.campaign.record.stored_campaign import PYTHON_FUNCTION
from fidctl.errors import InputError, raise_mistakes
from fidctl.method.cases import IN_COLUMNS, SCENARIO, are_in_columns

Functions = dict[str | None, WithArguments]  # by analysis


def _label(function: Any) -> str:
    return PYTHON_FUNCTION + getattr(function, "__qualname__", type(function).__name__)


def analysis_table(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the analysis as a campaign file has it, but for its function."""
    table = {key: value for key, value in given.items() if key != "function"}
    plain = levels(table.get("fidelities", ()), table.get("parameters"))
    return table | {key: value for key, value in plain.items() if key in table}


class Programs:
    def __init__(self, fun: Any, analyses: Any, scenarios: Any, outputs: Any) -> None:
        if analyses is not None and (fun is not None or not isinstance(analyses, Mapping)):
            raise InputError('analyses is a dictionary such as {"ac": function}, with fun=None.')
        if analyses and not outputs:
            raise InputError('analyses needs outputs, each with its "analysis".')
        self._given: dict[str | None, Mapping[str, Any]] = {
            name: own if isinstance(own, Mapping) else {"function": own}
            for name, own in (analyses or {None: fun}).items()
        }
        for name, own in self._given.items():
            if not callable(function := own.get("function")):
                what = "fun" if name is None else f'analyses["{name}"]'
                raise InputError(f"{what} must be a function, but is {function!r:.60}.")
        mistakes: list[str] = []
        tables = read_scenarios(scenarios, Path.cwd(), mistakes)
        raise_mistakes("fidctl.minimize", mistakes)
        wanted = [
            name for own in self._given.values() for name in further_parameters(own["function"])
        ]
        if are_in_columns(map(scenario_of, tables or ()), wanted):
            raise InputError(f"scenarios: {IN_COLUMNS}")
        conditions = scenario_of(tables[0]).conditions if tables else {}
        self._taken = {
            name: wanted_conditions(own["function"], conditions)
            for name, own in self._given.items()
        }
        formulas = (o.get("expression") or "" for o in outputs or () if isinstance(o, Mapping))
        self._require(list(conditions), set(re.findall(r"\w+", " ".join(formulas))))

    def _require(self, conditions: list[str], in_formulas: set[str]) -> None:
        """A value that reached nothing would make two scenarios the same, in silence."""
        taken = in_formulas.union(*self._taken.values())
        lacking = [name for name in conditions if name not in (*taken, SCENARIO)]
        if conditions and (lacking or not taken & {*conditions}):
            who = "fun" if None in self._given else "no analysis"
            verb = "takes no keyword" if None in self._given else "takes the keyword"
            raise InputError(
                f"{who} {verb} {(*lacking, SCENARIO)[0]}, which the scenarios give. Add that "
                "parameter."
            )

    @property
    def label(self) -> str | None:
        """This names the one simulator, if there are no analyses."""
        return _label(self._given[None]["function"]) if None in self._given else None

    @property
    def tables(self) -> dict[str, Any] | None:
        each = ((name, own) for name, own in self._given.items() if name is not None)
        return {
            k: analysis_table(own) | {"function": _label(own["function"])} for k, own in each
        } or None

    @property
    def are_generators(self) -> bool:
        return all(inspect.isgeneratorfunction(own["function"]) for own in self._given.values())

    @property
    def blind(self) -> list[str]:
        """The analyses that take nothing of a scenario."""
        return [name for name, taken in self._taken.items() if name and not taken]

    def bound(
        self,
        args: Any,
        jac: Any,
        fidelities: Sequence[Any],
        parameters: Mapping[str, Any] | None,
        noisy: bool,
    ) -> Functions:
        found, idle = {}, set[str]()
        taken = set[str]()
        for name, own in self._given.items():
            offered = own.get("parameters", None if "fidelities" in own else parameters) or {}
            keywords = list(parameters_for(own["function"], offered, name))
            idle.update(offered)
            taken.update(keywords)
            listed = own.get("fidelities", fidelities)
            found[name] = scipy_arguments.simulator_of(
                own["function"], args, jac, listed, keywords, noisy, self._taken[name]
            )
        if idle := idle - taken:
            raise InputError(f"No analysis takes the parameter {min(idle)}. Add it, or remove it.")
        return found


def with_functions(spec: Spec, functions: Functions, workers: int) -> Spec:
    """Each runs in this process, unless it may have to be ended, or others run beside it."""

    def bound(name: str | None, own: Spec) -> Spec:
        return replace(own, function=functions[name], inline=own.timeout is None and workers == 1)

    if not spec.analyses:
        return bound(None, spec)
    analyses = {name: bound(name, own) for name, own in spec.analyses.items()}
    return replace(spec, analyses=analyses, inline=all(own.inline for own in analyses.values()))
