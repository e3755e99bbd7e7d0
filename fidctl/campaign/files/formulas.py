"""The campaign file's `constraints`: each comparison becomes an output that needs no call."""

import ast
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from fidctl.method import expressions
from fidctl.method.problem import Output, Point, Problem

EQUAL_WITHIN = 1e-9  # of the size of its terms: an equality cannot hold more exactly in floats
_SIGNS = {ast.LtE: "<=", ast.Lt: "<=", ast.GtE: ">=", ast.Gt: ">=", ast.Eq: "=="}


def known_constraints(texts: Sequence[str], problem: Problem, mistakes: list[str]) -> list[Output]:
    found: dict[str, Output] = {}
    for text in texts:
        try:
            found |= {output.name: output for output in _comparisons(text, problem)}
        except ValueError as error:
            mistakes.append(f'constraints: "{text[:80]}" {error}')
    return list(found.values())


def _comparisons(text: str, problem: Problem) -> Iterator[Output]:
    variables = [variable.name for variable in problem.variables]
    text = " ".join(
        text.replace("\u2264", "<=").replace("\u2265", ">=").replace("\u2212", "-").split()
    )
    if fault := expressions.too_large(text):
        raise ValueError(fault)
    try:
        node = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError("is not a formula. Compare its two sides by <=, >= or ==.") from None
    if not isinstance(node, ast.Compare) or any(type(op) not in _SIGNS for op in node.ops):
        raise ValueError("must compare two sides by <=, >= or ==.")
    simulated = expressions.names_in(text) & {o.name for o in problem.outputs} - {*variables}
    if simulated:
        raise ValueError(
            f"has the output {min(simulated)}, which needs a call. Write it among the outputs, as "
            "a constraint with an expression."
        )
    if fault := next(expressions.faults(text, variables), None):
        raise ValueError(fault)
    sides = [ast.unparse(side) for side in (node.left, *node.comparators)]
    for left, op, right in zip(sides, node.ops, sides[1:], strict=False):
        sign, is_constant = _SIGNS[type(op)], not expressions.names_in(right) & {*variables}
        formula = left if is_constant else f"({left}) - ({right})"
        limit = expressions.evaluate(right, {}) if is_constant else 0.0
        if (
            limit is None
            or not math.isfinite(limit)
            or not expressions.names_in(formula) & {*variables}
        ):
            raise ValueError("must depend on a variable, and have finite limits.")
        name = f"{left} {sign} {right}"
        name = name if len(name) <= 120 else f"{name[:80]} ... {name[-30:]}"
        lower, upper = -math.inf if sign == "<=" else limit, math.inf if sign == ">=" else limit
        output = Output(name, "a_priori", False, lower, upper, formula, implied=True)
        yield with_tolerance(output, problem, partial(_value, problem, formula))


def with_tolerance(
    output: Output, problem: Problem, value: Callable[[Point], float | None]
) -> Output:
    """An equality gets a band, as narrow as the rounding of its terms allows."""
    if output.lower != output.upper:
        return output
    try:
        x = problem.middle
        moved = [problem.snap((*x[:i], 1.1 * x[i] or 0.1, *x[i + 1 :])) for i in range(len(x))]
        moved += [problem.snap((*x[:i], 0.9 * x[i] or -0.1, *x[i + 1 :])) for i in range(len(x))]
        terms = [10 * abs((value(y) or 0.0) - (value(x) or 0.0)) for y in moved]
    except (ValueError, IndexError, OverflowError):  # the variables' own mistakes are reported
        terms = []
    size = max(abs(output.upper), *filter(math.isfinite, terms), 0.0) or 1.0
    slack = EQUAL_WITHIN * 10 ** math.ceil(math.log10(size))
    return replace(output, lower=output.lower - slack, upper=output.upper + slack)


def _value(problem: Problem, formula: str, x: Point) -> float | None:
    return expressions.evaluate(formula, problem.named(x))
