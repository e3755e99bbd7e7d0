"""A problem as plain numbers, for what knows only reals and integers.

A variable on a log scale becomes its logarithm, and one with listed values its position among them.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from fidctl.method.problem import Point, Problem, Variable


def _is_logarithmic(variable: Variable) -> bool:
    return variable.scale == "log" and not variable.fixed


def _encode(variable: Variable, value: float) -> float:
    if variable.values:
        return float(variable.values.index(variable.snap(value)))
    return math.log10(value) if _is_logarithmic(variable) else value


def _decode(variable: Variable, number: float) -> float:
    if variable.values:
        return variable.values[min(max(round(number), 0), len(variable.values) - 1)]
    if not _is_logarithmic(variable):
        return number
    return float(f"{10 ** min(number, 300):.13g}")  # so that the start survives the round trip


def plain(problem: Problem) -> Problem:
    def coded(variable: Variable) -> Variable:
        if not (variable.values or _is_logarithmic(variable)):
            return variable
        lower, upper = (_encode(variable, bound) for bound in variable.bounds)
        start = None if variable.start is None else _encode(variable, variable.start)
        return Variable(variable.name, lower, upper, start, integer=bool(variable.values))

    return replace(problem, variables=tuple(map(coded, problem.variables)))


def encode(problem: Problem, x: Point) -> Point:
    return tuple(map(_encode, problem.variables, x))


def decode(problem: Problem, numbers: Iterable[float]) -> Point:
    return problem.snap(map(_decode, problem.variables, numbers))
