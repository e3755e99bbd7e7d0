"""Outputs that are formulas of the variables and of other outputs, evaluated by simpleeval."""

import ast
import math
import threading
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from simpleeval import SimpleEval

from fidctl.errors import suggestion
from fidctl.method.problem import Output, Point, Problem

_MATH = "sqrt exp log log10 sin cos tan asin acos atan atan2 hypot floor ceil radians degrees"
FUNCTIONS = {name: getattr(math, name) for name in _MATH.split()} | {
    "abs": abs,
    "min": min,
    "max": max,
    "round": round,
}
CONSTANTS = {"pi": math.pi}
BY_NAME = "value"  # value("peak stress") stands for a name that is not one word

_local = threading.local()
_ALLOWED = (
    ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.IfExp, ast.BinOp, ast.UnaryOp,
    ast.BoolOp, ast.Compare, ast.boolop, ast.cmpop, ast.UAdd, ast.USub, ast.Not, ast.Add, ast.Sub,
    ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow,
)  # fmt: skip


class _Members(ast.NodeTransformer):
    """`modes[0]` is the name of a vector's member."""

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        return ast.Call(ast.Name(BY_NAME, ast.Load()), [ast.Constant(ast.unparse(node))], [])


@cache
def _parsed(expression: str) -> ast.Expression:
    return _Members().visit(ast.parse(expression.strip(), mode="eval"))


@cache
def names_in(expression: str) -> frozenset[str]:
    nodes = list(ast.walk(_parsed(expression)))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    called = {id(call.func) for call in calls}
    plain = {node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called}
    quoted = {
        str(getattr(call.args[0], "value", ""))
        for call in calls
        if getattr(call.func, "id", "") == BY_NAME and call.args
    }
    return frozenset(plain | quoted)


def faults(expression: str, known: list[str]) -> Iterator[str]:
    try:
        nodes = list(ast.walk(_parsed(expression)))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        yield f'is not a formula. Write a name that is not one word as {BY_NAME}("peak stress").'
        return
    if any(isinstance(node, ast.BitXor) for node in nodes):
        yield "has ^. Write a power as **."
    elif not all(isinstance(node, _ALLOWED) for node in nodes):
        yield "may hold only names, numbers, + - * / **, comparisons, if ... else and functions."
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        if (name := ast.unparse(call.func)) not in (*FUNCTIONS, BY_NAME):
            yield f'has no function "{name}". {suggestion(name, FUNCTIONS)}'
    for name in sorted(names_in(expression) - {*known, *CONSTANTS}):
        yield f'has "{name}", which is no variable or output. {suggestion(name, known)}'


def evaluation_order(problem: Problem) -> list[int]:
    """The outputs with an expression, each after those that it uses. A circle is left out."""
    waiting = {o.name: j for j, o in enumerate(problem.outputs) if o.expression}
    order: list[int] = []
    while ready := [
        name
        for name, j in waiting.items()
        if not names_in(problem.outputs[j].expression or "") & waiting.keys()
    ]:
        order += map(waiting.pop, ready)
    return order


def needing_no_call(problem: Problem) -> list[int]:
    """The outputs that are formulas of the variables alone, each after those that it uses."""
    free, found = {variable.name for variable in problem.variables} | set(CONSTANTS), []
    for j in evaluation_order(problem):
        if names_in(problem.outputs[j].expression or "") <= free:
            free.add(problem.outputs[j].name)
            found.append(j)
    return found


def value_of(output: Output, x: Point, values: Mapping[str, Any]) -> float | None:
    return output.formula(x) if output.formula else evaluate(output.expression or "", values)


def evaluate(expression: str, values: Mapping[str, Any]) -> float | None:
    """None if it needs a value that was not computed; NaN if it has no value, as for 1 / 0."""
    used = {name: values.get(name, CONSTANTS.get(name)) for name in names_in(expression)}
    if None in used.values():
        return None
    if not hasattr(_local, "evaluator"):  # making one takes longer than using it
        _local.evaluator = SimpleEval(functions=dict(FUNCTIONS))
    evaluator = _local.evaluator
    evaluator.names, evaluator.functions[BY_NAME] = used, used.__getitem__
    try:
        return float(evaluator.eval(expression, _parsed(expression).body))
    except Exception:
        return math.nan


def complete(problem: Problem, x: Point, given: list[float | None]) -> list[float | None]:
    """All the outputs, from those that the simulator gives."""
    found: list[float | None] = [None] * len(problem.outputs)
    for j, value in zip(problem.given, given, strict=True):
        found[j] = value
    if len(given) < len(found):
        values: dict[str, Any] = {o.name: v for o, v in zip(problem.outputs, found, strict=True)}
        values |= problem.named(x)
        for j in evaluation_order(problem):
            output = problem.outputs[j]
            found[j] = values[output.name] = value_of(output, x, values)
    return found
