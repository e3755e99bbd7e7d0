"""Outputs that are formulas of the variables and of other outputs, evaluated by simpleeval."""

import ast
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from graphlib import TopologicalSorter
from typing import Any

from simpleeval import DEFAULT_OPERATORS, SimpleEval

from fidctl import limits
from fidctl.errors import suggestion
from fidctl.method.problem import Output, Point, Problem

_MOST_DIGITS = 400  # more than any float has
_MATH = "sqrt exp log log10 sin cos tan asin acos atan atan2 hypot floor ceil radians degrees"


def _strict(function: Callable[..., Any]) -> Callable[..., Any]:
    """Python's max(1, nan) is 1, and nan > 1 is false, which would hide a diverged output."""

    def checked(*values: Any) -> Any:
        if any(value != value for value in values):
            raise ValueError("one of its values is not a number")
        return function(*values)

    return checked


def _rounded(value: float, digits: int | None = None) -> float:
    """Rounding a whole number to -999999999 digits would take for ever."""
    return round(value) if digits is None else round(value, max(digits, -_MOST_DIGITS))


def power(base: Any, exponent: Any) -> Any:
    """Beyond the range of a float it overflows at once, where whole numbers would take for ever."""
    approximate = math.pow(base, exponent)
    is_whole = isinstance(base, int) and isinstance(exponent, int) and exponent >= 0
    return base**exponent if is_whole else approximate


FUNCTIONS = {name: getattr(math, name) for name in _MATH.split()} | {
    "abs": abs,
    "min": _strict(min),
    "max": _strict(max),
    "round": _rounded,
}
_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_OPERATORS = (
    DEFAULT_OPERATORS
    | {kind: _strict(DEFAULT_OPERATORS[kind]) for kind in _ORDERINGS}
    | {ast.Pow: power}
)
CONSTANTS = {"pi": math.pi}
BY_NAME = "value"  # value("peak stress") stands for a name that is not one word

_local = threading.local()
_ALLOWED = (
    ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.IfExp, ast.BinOp, ast.UnaryOp,
    ast.BoolOp, ast.Compare, ast.boolop, ast.cmpop, ast.UAdd, ast.USub, ast.Not, ast.Add, ast.Sub,
    ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow,
)  # fmt: skip


class _MemberNames(ast.NodeTransformer):
    """`modes[0]` is the name of a vector's member."""

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        return ast.Call(ast.Name(BY_NAME, ast.Load()), [ast.Constant(ast.unparse(node))], [])


@cache
def _parsed(expression: str) -> ast.Expression:
    return _MemberNames().visit(ast.parse(expression.strip(), mode="eval"))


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


def names_in_formulas(problem: Problem) -> set[str]:
    formulas = (o.expression for o in problem.outputs if o.expression and not o.formula)
    return {name for formula in formulas for name in names_in(formula)}


def too_large(expression: str) -> str | None:
    """It continues a sentence on the formula. Nothing else may parse one that is."""
    too_deep = (
        f"is nested more than {limits.FORMULA_DEPTH} deep, where each term of a long sum counts "
        "as a level. Group its terms in brackets, or split it."
    )
    if len(expression) > limits.FORMULA_CHARACTERS:
        return f"is longer than {limits.FORMULA_CHARACTERS:,} characters. Split it."
    try:
        level: list[ast.AST] = [ast.parse(expression.strip(), mode="eval")]
    except (RecursionError, MemoryError):
        return too_deep
    except (SyntaxError, ValueError) as error:
        return too_deep if "too many nested" in str(error) else None
    for _ in range(limits.FORMULA_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    return too_deep if level else None


def faults(expression: str, known: list[str]) -> Iterator[str]:
    if fault := too_large(expression):
        yield fault
        return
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
    """Return the outputs that have an expression, each after those that it uses.

    Raises:
        graphlib.CycleError: If some depend on themselves.
    """
    position = {o.name: j for j, o in enumerate(problem.outputs) if o.expression}
    sorter = TopologicalSorter[int](dict.fromkeys(position.values(), ()))
    for j in position.values():
        used = names_in(problem.outputs[j].expression or "") & position.keys()
        sorter.add(j, *sorted(position[name] for name in used))
    return list(sorter.static_order())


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
    try:
        return _computed(expression, used)
    except Exception:
        return math.nan


def _computed(expression: str, used: Mapping[str, Any]) -> float:
    if not hasattr(_local, "evaluator"):  # making one takes longer than using it
        _local.evaluator = SimpleEval(operators=_OPERATORS, functions=dict(FUNCTIONS))
    evaluator = _local.evaluator
    evaluator.names, evaluator.functions[BY_NAME] = used, used.__getitem__
    return float(evaluator.eval(expression, _parsed(expression).body))


def undefined(problem: Problem, j: int, x: Point, found: Sequence[float | None]) -> str:
    """A clause that says why this output's formula gives no finite number."""
    output = problem.outputs[j]
    values: dict[str, Any] = {
        **CONSTANTS,
        **{o.name: v for o, v in zip(problem.outputs, found, strict=True)},
    }
    values |= problem.conditions | problem.named(x)
    names = problem.named(x) if output.formula else sorted(names_in(output.expression or ""))
    used = {name: values.get(name) for name in names}
    cause = "it is not finite"
    try:
        _computed("0" if output.formula else output.expression or "", used)
    except OverflowError:
        cause = "a number in it is too large"
    except Exception as error:
        cause = str(error).replace("math domain error", "a function is outside its domain")
    shown = ", ".join(f"{name} = {value}" for name, value in list(used.items())[:8])
    subject = f'"{output.name}"' if output.implied else f"of {output.name}"
    return f"the formula {subject} has no value{f' at {shown}' if shown else ''}: {cause}."


def complete(problem: Problem, x: Point, given: list[float | None]) -> list[float | None]:
    """All the outputs, from those that the simulator gives."""
    found: list[float | None] = [None] * len(problem.outputs)
    for j, value in zip(problem.given, given, strict=True):
        found[j] = value
    if len(given) < len(found):
        values: dict[str, Any] = {o.name: v for o, v in zip(problem.outputs, found, strict=True)}
        values |= problem.conditions | problem.named(x)
        for j in evaluation_order(problem):
            output = problem.outputs[j]
            found[j] = values[output.name] = value_of(output, x, values)
    return found
