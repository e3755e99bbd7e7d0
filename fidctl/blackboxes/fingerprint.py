"""Digests of all that decides a simulator's answers, by a label that a message can show."""

import ast
import hashlib
import os
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from importlib.machinery import PathFinder
from pathlib import Path

from fidctl.blackboxes.signatures import is_named_for_fidelity
from fidctl.blackboxes.spec import Command, Spec
from fidctl.errors import SimulatorError
from fidctl.method.problem import Problem

Parts = dict[str, str]

# Records of format 3 and before may have had the fidelity in the place of such a default.
OWN_DEFAULT = "the use of the function's own default argument"
_WHOLE_UP_TO = 2**28  # bytes; of a larger file, the size, the time and both ends are read
_MOST_PARSED = 2048  # files whose imports are remembered, since many functions may reach each
_OWNED = " :: "  # between an analysis and one of its parts
_BUNDLED = "fidctl.problems."


def digest_of(content: object) -> str:
    data = content if isinstance(content, bytes) else repr(content).encode(errors="replace")
    return hashlib.sha256(data).hexdigest()[:16]


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            if status.st_size <= _WHOLE_UP_TO:
                return hashlib.file_digest(file, "sha256").hexdigest()[:16]
            ends = [os.pread(file.fileno(), 2**24, at) for at in (0, status.st_size - 2**24)]
            return digest_of(b"".join(ends) + b"%d %d" % (status.st_size, status.st_mtime))
    except OSError:
        return "unreadable"


def label_of(path: Path, home: Path) -> str:
    path = Path(os.path.abspath(path))
    return str(path.relative_to(home)) if path.is_relative_to(home) else path.name


@cache
def _libraries() -> tuple[str, ...]:
    folders = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return tuple(os.path.join(folder, "") for folder in (*folders, str(Path(__file__).parents[1])))


def is_users(path: str | None) -> bool:
    """Whether a module's file is the user's own, and not an installed library's."""
    return path is not None and not os.path.abspath(path).startswith(_libraries())


def module_files(name: str, folders: list[str]) -> Iterator[Path]:
    """The files that importing this name would run, found without running any."""
    if name.partition(".")[0] not in sys.builtin_module_names:
        for part in name.split("."):
            if (found := PathFinder.find_spec(part, folders)) is None:
                return
            if found.origin and found.has_location:
                yield Path(found.origin)
            with suppress(KeyError):
                folders = list(found.submodule_search_locations or ())


@lru_cache(maxsize=_MOST_PARSED)
def _imports_in(source: bytes) -> list[tuple[int, str]]:
    """Return each name that it imports, after the number of its leading dots."""
    return [
        (getattr(node, "level", 0), ".".join(filter(None, [getattr(node, "module", ""), a.name])))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for a in node.names
    ]


def with_imports(scripts: Iterable[Path], folders: list[str]) -> list[Path]:
    """Return Python files, and the user's own modules that they import, at any depth."""
    found = list(dict.fromkeys(scripts))
    folders, seen = [*(str(script.parent) for script in found), *folders, *sys.path], set(found)
    for path in found:
        with suppress(OSError, SyntaxError, ValueError):
            for level, name in _imports_in(path.read_bytes()) if path.suffix == ".py" else ():
                places = [str(path.absolute().parents[level - 1])] if level else folders
                new = [f for f in module_files(name, places) if f not in seen and is_users(str(f))]
                seen.update(new)
                found += new
    return found


def watched_files(spec: Spec) -> list[Path]:
    """Every file that is known to be part of the simulator."""
    if spec.analyses:
        return [path for own in spec.analyses.values() for path in watched_files(own)]
    files, folders = spec.files(), [str(spec.home), *spec.env.get("PYTHONPATH", "").split(":")]
    modules = [
        word for c in spec.commands for flag, word in zip(c, c[1:], strict=False) if flag == "-m"
    ]
    if isinstance(spec.function, str) and not files and not spec.function.startswith(_BUNDLED):
        modules.append(spec.function.rpartition(":")[0])
    files += [file for name in modules for file in module_files(name, [*folders, *sys.path])]
    # A script in a shell's one-liner: sh -c "cd {here} && ./solve deck.inp".
    words = (
        w
        for c in spec.commands
        for word in c
        if " " in word
        for w in re.split(r"[\s;&|<>'\"]+", word)
    )
    files += [path for word in words if (path := spec.split_path(word)[1]) and path.is_file()]
    for name in spec.depends:
        path = spec.home / name
        inside = sorted(path.rglob("*")) if path.is_dir() else [path]
        files += [p for p in inside if p.is_file() and "__pycache__" not in p.parts]
    files += [path for path in spec.case_files() if path.is_file()]
    return with_imports(files, folders)


def _spelled(spec: Spec, command: Command) -> list[str]:
    """A command with each file by one name, however it was written."""
    words = [label_of(Path(spec.program(command)), spec.home)]
    for word in command[1:]:
        prefix, path = spec.split_path(word)
        word = prefix + os.path.abspath(path) if path else word
        words.append(word.replace("{here}/", "").replace(f"{spec.home}/", ""))
    return words


def _has_its_own_default(name: str, files: list[Path]) -> bool:
    """Whether the function's second parameter has a default, seen without running its file."""
    for path in files[:1]:
        with suppress(OSError, SyntaxError, ValueError):
            for node in ast.parse(path.read_bytes()).body:
                if isinstance(node, ast.FunctionDef) and node.name == name:
                    parameters = [*node.args.posonlyargs, *node.args.args]
                    has_default = 1 < len(parameters) <= len(node.args.defaults) + 1
                    return has_default and not is_named_for_fidelity(parameters[1].arg)
    return False


def may_take(spec: Spec, parameter: str) -> bool:
    """Whether a function that is named may have this parameter, seen without running its files."""
    assert isinstance(spec.function, str)
    name, definitions = spec.function.rpartition(":")[2], list[ast.FunctionDef]()
    with suppress(SimulatorError, OSError, SyntaxError, ValueError):
        for path in (path for path in watched_files(spec) if path.suffix == ".py"):
            nodes = ast.walk(ast.parse(path.read_bytes()))
            definitions += (node for node in nodes if isinstance(node, ast.FunctionDef))
        own = [node for node in definitions if node.name == name and not node.decorator_list]
        nodes = (node for definition in own or definitions for node in ast.walk(definition.args))
        has_it = any(isinstance(node, ast.arg) and node.arg == parameter for node in nodes)
        return has_it or not definitions
    return True


def of_analysis(name: str | None, parts: Parts) -> Parts:
    """The same parts, each labelled as that analysis's."""
    return {f"{name}{_OWNED}{k}" if name else k: digest for k, digest in parts.items()}


def owner_of(label: str) -> tuple[str | None, str]:
    """The analysis that a part belongs to, if any; and its label within that."""
    name, mark, own = label.partition(_OWNED)
    return (name, own) if mark else (None, label)


def renamed_analyses(old: Sequence[str | None], new: Sequence[str | None]) -> dict[str | None, str]:
    """Pair the names that have gone with those that have come, in order, if they are as many."""
    gone = [name for name in dict.fromkeys(old) if name and name not in new]
    come = [name for name in dict.fromkeys(new) if name and name not in old]
    return dict(zip(gone, come, strict=True)) if len(gone) == len(come) else {}


def under_new_names(old: Parts, new: Parts) -> Parts:
    """Return the old parts, with any analysis that was renamed labelled as in the new ones."""
    renamed = renamed_analyses(*([owner_of(label)[0] for label in parts] for parts in (old, new)))
    found: Parts = {}
    for label, digest in old.items():
        owner, own = owner_of(label)
        found |= of_analysis(renamed.get(owner, owner), {own: digest})
    return found


def fingerprint(spec: Spec, problem: Problem) -> Parts:
    """Return the parts of a command, or of a function that a campaign file names."""
    parts: Parts = {}
    if spec.analyses:
        for name, own in spec.analyses.items():
            parts |= of_analysis(name, fingerprint(own, problem))
        return parts
    for path in (files := watched_files(spec)):
        label, content = label_of(path, spec.home), file_digest(path)
        parts[label] = digest_of(parts[label] + content) if label in parts else content
    if isinstance(spec.function, str):
        parts["the function's name"] = digest_of(os.path.normpath(spec.function))
        if _has_its_own_default(spec.function.rpartition(":")[2], files):
            parts[OWN_DEFAULT] = "kept"
    elif spec.commands:
        parts["the command"] = digest_of([_spelled(spec, command) for command in spec.commands])
    parts |= {f"the template of {name}": digest_of(deck) for name, deck in spec.decks.items()}
    parts |= {f"env.{name}": digest_of(value) for name, value in spec.env.items()}
    parts |= {f"parameters.{k}": digest_of(v) for k, v in spec.parameters.get(1.0, {}).items()}
    return parts | ({"stream": digest_of(True)} if problem.stream else {})
