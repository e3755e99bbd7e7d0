"""Restrict each variable to the values that the campaign's decks can hold."""

import math
from collections.abc import Iterator
from dataclasses import replace

from fidctl.blackboxes.spec import Spec
from fidctl.decks import templates
from fidctl.decks.rounding import ByFields, ByFormula, rounding_of
from fidctl.method.cases import WHOLE
from fidctl.method.problem import Problem, Variable
from fidctl.method.scenarios.layout import layout_of, view_of

_UNCHANGED = 1e-9  # the share by which a listed value may be rounded
_TRIED_STEPS = 200
_FINEST_SCATTER = 0.25  # the share of a scatter by which a built part may be rounded
_TRIED_PARTS = 16


def as_written(problem: Problem, spec: Spec, mistakes: list[str]) -> Problem:
    """Give each variable the rounding of its decks. The campaign must have no other mistake."""
    fields, elsewhere, known = list[templates.Field](), set[str](), dict[str, object]()
    for case in layout_of(problem).first_cases if problem.is_split else [WHOLE]:
        own = spec.each[case.analysis]
        known |= own.values(view_of(problem, case), problem.middle, 1.0)
        fields += (field for deck in own.decks.values() for field in templates.fields_of(deck))
        elsewhere |= own.placeholders() if own.command else {"input"}
    if "input" in elsewhere:
        elsewhere |= known.keys()
    variables = []
    for variable, middle in zip(problem.variables, problem.middle, strict=True):
        if rounding := rounding_of(variable, fields, known, elsewhere):
            field = rounding.field if isinstance(rounding, ByFormula) else _coarsest(rounding)
            lead = f'variables["{variable.name}"]: {{{{ {field.text} }}}}'
            fault = next(_faults(variable, rounding, middle), None)
            if fault:
                mistakes.append(f"{lead} {fault}. Give that field more digits.")
            values = tuple(dict.fromkeys(map(rounding, variable.values)))
            variable = replace(variable, rounding=rounding, values=values)
        variables.append(variable)
    return replace(problem, variables=tuple(variables)) if fields else problem


def _coarsest(rounding: ByFields) -> templates.Field:
    return next((field for field in rounding.fields if field.format), rounding.fields[0])


def _faults(variable: Variable, rounding: ByFields | ByFormula, middle: float) -> Iterator[str]:
    listed = list(variable.values)
    if variable.grain:
        multiples = (middle + k * variable.grain for k in range(-_TRIED_STEPS, _TRIED_STEPS))
        listed = list(map(variable.snap, multiples))
    for value in listed:
        if not math.isclose(rounding(value), value, rel_tol=_UNCHANGED):
            yield f"writes its value {value:.12g} as {rounding(value):.12g}"
    low, high = replace(variable, rounding=rounding).bounds
    if low > high or (low == high and not variable.fixed):
        yield "cannot tell the values between its bounds apart"
    if scatter := variable.scatter:
        size = scatter.size * abs(middle) if scatter.is_relative else scatter.size
        parts = (middle + size * k / _TRIED_PARTS for k in range(_TRIED_PARTS))
        errors = (abs(rounding(part) - part) for part in parts)
        if max(filter(math.isfinite, errors), default=0.0) > _FINEST_SCATTER * size:
            yield "is too coarse to show its scatter"
