"""The fingerprint of a function in memory: its code, and the values that the code can reach."""

import dis
import functools
import inspect
import pickle
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from fidctl.blackboxes.fingerprint import (
    OWN_DEFAULT,
    Parts,
    digest_of,
    file_digest,
    is_users,
    module_files,
    with_imports,
)
from fidctl.blackboxes.signatures import Passing, binds, call_with

_MOST_PARTS = 50  # of a dictionary or an object; a larger one is a single part
_DEEPEST = 12


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _is_own(value: Any) -> bool:
    """Whether a module, or the one that defines a class or function, is the user's."""
    module = (
        value
        if isinstance(value, ModuleType)
        else sys.modules.get(getattr(value, "__module__", None) or "")
    )
    if module is None or module.__name__ == "__main__":
        return True
    return is_users(getattr(module, "__file__", None))


class _Walk:
    def __init__(self) -> None:
        self.parts: Parts = {}
        self._seen: dict[int, Any] = {}

    def visit(self, label: str, value: Any, depth: int = 0) -> None:
        if (inner := self._inner(label, value)) is None or depth > _DEEPEST:
            self._note(label, self._whole(value, depth))
        elif id(value) not in self._seen:
            self._seen[id(value)] = value
            for name, part in inner:
                self.visit(name, part, depth + 1)

    def _note(self, label: str, content: object) -> None:
        self.parts[label] = digest_of([self.parts.get(label), digest_of(content)])

    def _inner(self, label: str, value: Any) -> list[tuple[str, Any]] | None:
        """What a value is made of, if each piece deserves a label."""
        if isinstance(value, functools.partial):
            bound = [*enumerate(value.args), *value.keywords.items()]
            return [(label, value.func), *((f"argument {k} of {label}", v) for k, v in bound)]
        if isinstance(value, MethodType):
            return [(label, value.__func__), ("self", value.__self__)]
        if isinstance(value, FunctionType) and _is_own(value):
            return self._reached(label, value)
        if callable(value) and not isinstance(value, type) and hasattr(value, "__wrapped__"):
            return [(label, value.__wrapped__)]
        if isinstance(value, type) and _is_own(value):
            members = [
                (k, v) for k, v in vars(value).items() if not k.startswith("_") or callable(v)
            ]
            return [
                *((f"{label}.{k}", v) for k, v in members),
                *((label, b) for b in value.__bases__),
            ]
        if isinstance(value, property | staticmethod | classmethod | functools.cached_property):
            return [(label, getattr(value, k, None)) for k in ("fget", "__func__", "func")]
        if isinstance(value, dict) and len(value) <= _MOST_PARTS and value:
            if all(isinstance(key, str) for key in value):
                return [(f"{label}[{key!r}]", inner) for key, inner in value.items()]
        elif (
            not isinstance(value, type | ModuleType)
            and _is_own(type(value))
            and hasattr(value, "__dict__")
        ):
            fields = [(f"{label}.{name}", inner) for name, inner in vars(value).items()]
            return [(type(value).__name__, type(value)), *fields]
        return None

    def _reached(self, label: str, function: FunctionType) -> list[tuple[str, Any]]:
        codes = list(_codes(function.__code__))
        text = [
            (
                code.co_code,
                code.co_names,
                [k for k in code.co_consts if k is not function.__doc__ or k is None],
            )
            for code in codes
        ]
        found: list[tuple[str, Any]] = [(f"the code of {label}", text)]
        found.append((f"the defaults of {label}", (function.__defaults__, function.__kwdefaults__)))
        for name, cell in zip(codes[0].co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                found.append((name, cell.cell_contents))
        steps = [step for code in codes for step in dis.get_instructions(code)]
        names = dict.fromkeys(s.argval for s in steps if s.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
        found += [
            (name, function.__globals__[name]) for name in names if name in function.__globals__
        ]
        attributes = sorted({name for code in codes for name in code.co_names})
        for name, module in found:  # it grows, for a module inside a package
            if isinstance(module, ModuleType) and _is_own(module) and name.count(".") < 3:
                found += [(f"{name}.{k}", vars(module)[k]) for k in attributes if k in vars(module)]
        imported = (s.argval for s in steps if s.opname == "IMPORT_NAME")
        files = [f for name in imported for f in module_files(name, sys.path) if is_users(str(f))]
        return found + [(path.name, file_digest(path)) for path in with_imports(files, [])]

    def _whole(self, value: Any, depth: int) -> object:
        """A value as plain data, with no address in it."""
        if value is None or isinstance(value, str | bytes | int | float | complex | Path | range):
            return value
        if isinstance(value, CodeType | ModuleType) or depth > _DEEPEST:
            return type(value).__name__
        if isinstance(value, np.ndarray) and value.dtype != object:
            return value.shape, str(value.dtype), digest_of(value.tobytes())
        if isinstance(value, list | tuple | set | frozenset | Mapping):
            items = value.items() if isinstance(value, Mapping) else value
            pieces = [repr(self._piece(item, depth + 1)) for item in items]
            return pieces if isinstance(value, list | tuple) else sorted(pieces)
        if inspect.isroutine(value) or isinstance(value, type):
            cells = [c.cell_contents for c in getattr(value, "__closure__", None) or ()]
            return getattr(value, "__qualname__", ""), self._whole(cells, depth + 4)
        with suppress(Exception):
            return digest_of(pickle.dumps(value, 5))
        return type(value).__qualname__

    def _piece(self, value: Any, depth: int) -> object:
        if isinstance(value, str | int | float | tuple | list):
            return self._whole(value, depth)
        walk = _Walk()
        walk._seen = dict(self._seen)
        walk.visit("", value, depth)
        return sorted(walk.parts.items())


class WithArguments:
    """`fun(x, fidelity, *args)`, or SciPy's `fun(x, *args)`, as a function of x and fidelity."""

    def __init__(
        self,
        function: Any,
        arguments: tuple[Any, ...],
        passing: Passing = "position",
        with_gradient: bool = False,
    ) -> None:
        self.function, self.arguments = function, arguments
        self._passing, self._with_gradient = passing, with_gradient
        self.__name__ = getattr(function, "__name__", "the function")
        self.first_fingerprint = self._fingerprint()  # from before any call

    def __call__(self, x: Any, fidelity: float, **parameters: Any) -> Any:
        found = call_with(self.function, self._passing, x, fidelity, self.arguments, parameters)
        return found[0] if self._with_gradient else found

    def _fingerprint(self) -> Parts:
        walk = _Walk()
        walk.visit("the function", self.function)
        for position, value in enumerate(self.arguments):
            walk.visit(f"args[{position}]", value)
        if self._passing != "position" and binds(self.function, 2 + len(self.arguments)):
            walk.parts[OWN_DEFAULT] = self._passing
        return walk.parts

    def changed_parts(self) -> list[str]:
        """What its own calls have changed: a log, a counter or a cache."""
        before, now = self.first_fingerprint, self._fingerprint()
        return [label for label in {**before, **now} if before.get(label) != now.get(label)]
