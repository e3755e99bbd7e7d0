"""How to start a simulator, what it is given, and where its files are."""

import glob
import hashlib
import os
import re
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from fidctl.blackboxes import result_files
from fidctl.blackboxes.places import Source
from fidctl.blackboxes.secrets import Secrets
from fidctl.decks import templates
from fidctl.errors import SimulatorError
from fidctl.loading import source_file
from fidctl.method.calls import Key
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.layout import layout_of, view_of

SOLAR = "{solar}"  # stands for the SOLAR program in the bundled problems' commands
STDIN = "fidctl-stdin.txt"  # the deck that is fed to the commands
PLACEHOLDER = re.compile(r"(?<!\$)\{([^{}]+)\}")

_SCRIPTS = (
    ".py",
    ".sh",
    ".jl",
    ".m",
    ".r",
    ".R",
    ".pl",
    ".awk",
    ".jar",
    ".js",
    ".rb",
    ".lua",
    ".tcl",
    ".bash",
)

_ABOVE = "fidctl-above"  # stands for ".." in the name of a copy

Command = tuple[str, ...]
Keep = Literal["none", "failed", "best", "all"]


@dataclass(frozen=True)
class Spec:
    home: Path  # what relative paths are relative to
    command: Command | None = None  # the last, if there are several
    function: str | Callable[..., Any] | None = None
    timeout: float | None = None
    clock: Literal["wall", "cpu"] = "wall"
    inline: bool = False  # call the function in this process, where it cannot be ended
    earlier: tuple[Command, ...] = ()  # run in turn before `command`
    decks: Mapping[str, bytes] = field(default_factory=dict)  # templates, by the name of their file
    depends: tuple[str, ...] = ()
    parameters: Mapping[float, Mapping[str, Any]] = field(default_factory=dict)  # by fidelity
    sources: Mapping[int, Source] = field(
        default_factory=dict
    )  # of outputs not in a line of numbers
    env: Mapping[str, str] = field(default_factory=dict)
    keep: Keep = "none"
    keep_in: Path | None = None
    case: Path | None = None  # a folder whose content each call's own folder starts with
    analyses: Mapping[str, "Spec"] = field(default_factory=dict)  # if any, only these are run
    begin_in: Path | None = None  # for one call: a folder that its own is a copy of

    @property
    def each(self) -> dict[str | None, "Spec"]:
        """Each analysis has a spec, by its name. A simulator's only one has no name."""
        return dict(self.analyses.items()) or {None: self}

    def changed(self, **fields: Any) -> "Spec":
        """Return a copy with these fields, in each analysis too."""
        analyses = {name: replace(spec, **fields) for name, spec in self.analyses.items()}
        return replace(self, analyses=analyses, **fields)

    @property
    def is_asked(self) -> bool:
        """Whether fidctl cannot start the simulator, and asks the user for its results."""
        return not any(spec.command or spec.function for spec in self.each.values())

    @property
    def commands(self) -> tuple[Command, ...]:
        return (*self.earlier, self.command) if self.command else ()

    @property
    def label(self) -> str:
        """The simulator's name in messages."""
        if self.analyses:
            return " and ".join(dict.fromkeys(spec.label for spec in self.analyses.values()))
        if self.command:
            return "solar" if self.command[0] == SOLAR else self.command[0]
        if isinstance(self.function, str):
            return self.function
        return getattr(self.function, "__name__", "the function")

    @property
    def secrets(self) -> Secrets:
        """The values of `env`, but for what placeholders put into them."""
        return Secrets(
            part for value in self.env.values() for part in PLACEHOLDER.split(value)[::2]
        )

    def values(
        self, problem: Problem, x: Point, fidelity: float, seed: int | None = 1
    ) -> dict[str, Any]:
        """What placeholders stand for."""
        level = int(fidelity) if fidelity in (0, 1) else fidelity
        own = {"fidelity": level, **self.parameters.get(fidelity, {}), "here": str(self.home)}
        own |= problem.conditions
        own |= problem.scenarios[0].spelled if problem.conditions else {}
        return {**problem.shown(x), **own, **({"seed": seed} if problem.noisy else {})}

    def placeholders(self) -> set[str]:
        """Those of the commands and of `env`."""
        words = [*(word for command in self.commands for word in command), *self.env.values()]
        return {name for word in words for name in PLACEHOLDER.findall(word)}

    def names_used(self, problem: Problem) -> set[str]:
        """All that a command's call is given."""
        known = self.values(problem, problem.middle, 1.0)
        in_decks = (templates.names_used(deck, known) for deck in self.decks.values())
        return self.placeholders().union(*in_decks)

    def received(self, problem: Problem, key: Key) -> str | None:
        """Return a digest of a call's input, if decks round it so that two points may be one call.

        An analysis that shares its folder with another may hand on more digits than it was given.
        """
        analyses, name = layout_of(problem).analyses, key.case.analysis
        is_chained = analyses[name].after or any(
            a.after and a.after == name for a in analyses.values()
        )
        if problem.noisy or is_chained:
            return None
        return self.each[name]._digest_of_input(view_of(problem, key.case), key.x, key.fidelity)

    def _digest_of_input(self, problem: Problem, x: Point, fidelity: float) -> str | None:
        if "input" in self.placeholders() or not any(map(templates.rounds, self.decks.values())):
            return None
        values = self.values(problem, x, fidelity) | {"here": ""}
        given = [values.get(name) for name in sorted(self.placeholders())]
        try:
            filled = [templates.fill(deck, values) for deck in self.decks.values()]
        except templates.Unfit:
            return None
        return hashlib.sha256(repr([fidelity, given, filled]).encode()).hexdigest()[:24]

    def in_case(self, name: str) -> Path | None:
        """The case's file or folder of this name, if it has one."""
        inside = self.case and not os.path.isabs(name) and ".." not in Path(name).parts
        return (
            self.case / name if self.case and inside and os.path.exists(self.case / name) else None
        )

    def case_files(self) -> list[Path]:
        """Return the files of the case.

        Results of a run by hand are left out, since a failed call would pass them off as its own.
        """
        if self.case is None:
            return []
        patterns = {source.file for source in self.sources.values() if source.file}
        stale = {
            m for p in patterns for m in (p, *glob.glob(p, root_dir=self.case, recursive=True))
        }
        stale.update(filter(None, [result_files.second_run(name) for name in stale]))
        found = []
        for folder, inner, names in os.walk(self.case, followlinks=True):
            inner[:] = sorted(
                n for n in inner if not n.endswith((".fidctl", ".git", "__pycache__"))
            )
            found += [Path(folder, name) for name in (*sorted(names), *inner)]
        return [
            path
            for path in found
            if str(path.relative_to(self.case)) not in stale and path.exists()
        ]

    def program(self, command: Command) -> str:
        """The absolute path of a command's program."""
        name = command[0].replace("{here}", str(self.home))
        if name == SOLAR:
            found = shutil.which(os.environ.get("SOLAR_BIN") or "solar")
            if not found:
                raise SimulatorError(
                    "SOLAR was not found. Build it as the README of github.com/bbopt/solar says, "
                    "then set SOLAR_BIN to the program or put it on PATH."
                )
            return os.path.abspath(found)
        local = self.in_case(name) or self.home / os.path.expanduser(name)
        on_path = None if os.sep in name else shutil.which(name, path=self.env.get("PATH"))
        if found := on_path or shutil.which(local):
            return os.path.abspath(found)
        if os.path.isfile(local):
            raise SimulatorError(f"{local} is not executable. Run chmod +x on it.")
        where = f"at {local}" if os.sep in name else f"on PATH or in {self.home}"
        raise SimulatorError(
            f"The simulator {name} was not found {where}. Install it, or correct "
            "blackbox.command; relative paths are relative to the campaign file."
        )

    def arguments(self, command: Command, values: Mapping[str, Any], folder: Path) -> list[str]:
        """A command line for a call in this folder, with placeholders filled and absolute paths."""
        # A case's own script must run as its copy, since many go to the folder that they are in.
        own = os.sep in command[0] and self.in_case(command[0])
        words = [command[0] if own else self.program(command)]
        for word in command[1:]:
            prefix, path = self.split_path(word)
            if copy := self._copy_for(word):
                path = folder / copy
            words.append(fill_word(word, values) if path is None else f"{prefix}{path}")
        return words

    def _copy_for(self, word: str) -> str | None:
        """Return the name, in a call's folder, of its copy of the data that an argument names.

        A script runs where it is, beside what it imports. So does whatever the user points at by an
        absolute path or by {here}.
        """
        prefix, path = self.split_path(word)
        name = word.removeprefix(prefix)
        if path is None or os.path.isabs(name) or "{here}" in name:
            return None
        if _is_code(path) or self.home.is_relative_to(os.path.normpath(path)):
            return None
        return str(Path(*(_ABOVE if part == ".." else part for part in Path(name).parts)))

    def copied(self) -> dict[str, Path]:
        """The user's files and folders of which each call gets a copy, by their names there."""
        found = {
            name: self.home / name
            for name in self.depends
            if not os.path.isabs(name) and Path(name).parts and ".." not in Path(name).parts
        }
        for word in (word for command in self.commands for word in command[1:]):
            if (name := self._copy_for(word)) and (path := self.split_path(word)[1]):
                found[name] = path
        return found

    def split_path(self, word: str) -> tuple[str, Path | None]:
        """Find the file in "model.py" or "--mesh=wing.msh", if one exists beside the campaign."""
        flag = re.match(r"-[^=]*=", word)
        prefix = flag[0] if flag else ""
        name = word.removeprefix(prefix)
        own = (*self.decks, *(source.file for source in self.sources.values()))
        if os.path.normpath(name) in own or self.in_case(name):
            return prefix, None  # it is the call's own, whatever an earlier run by hand has left
        path = self.home / name.replace("{here}", str(self.home))
        # A bare word that happens to name a folder ("run", "2") is more likely a subcommand.
        is_path = os.path.isfile(path) or (os.sep in name and os.path.isdir(path))
        return prefix, path if is_path else None

    def files(self) -> list[Path]:
        """The programs and the scripts that make up the simulator. They must exist."""
        if self.analyses:
            return [path for spec in self.analyses.values() for path in spec.files()]
        for name in self.depends:
            if not (self.home / name).exists():
                raise SimulatorError(
                    f"{self.home / name} does not exist. Correct blackbox.depends."
                )
        found = []
        for command in self.commands:
            scripts = [self.split_path(word)[1] for word in command[1:]]
            found += [Path(self.program(command)), *(p for p in scripts if p and p.is_file())]
        path = source_file(self.function, self.home) if isinstance(self.function, str) else None
        if path and not path.is_file():
            raise SimulatorError(
                f"The simulator {path} does not exist. Correct blackbox.function; "
                "relative paths are relative to the campaign file."
            )
        return [path] if path else found

    def data_files(self) -> list[Path]:
        """Files that arguments name, even if yet to be made: a call may read or write them."""
        found = [path for spec in self.analyses.values() for path in spec.data_files()]
        for command in self.commands:
            for word in command[1:]:
                name = re.sub(r"^-[^=]*=", "", word).replace("{here}", str(self.home))
                path = self.split_path(word)[1] or (Path(name) if os.path.isabs(name) else None)
                is_data = path and not (_is_code(path) or os.path.isdir(path))
                if path and is_data and len(name) < 1000:
                    found.append(path)
        return found

    def files_at_home(self) -> int:
        """How much of the simulator is found from `home`; -1 if it cannot start."""
        try:
            return len(self.files())
        except SimulatorError:
            return -1


def _is_code(path: Path) -> bool:
    """A shared drive may mark every file as executable, so a program must also begin as one."""
    if path.suffix in _SCRIPTS:
        return True
    if not (os.path.isfile(path) and os.access(path, os.X_OK)):
        return False
    with suppress(OSError), path.open("rb") as file:
        return file.read(4).startswith((b"#!", b"\x7fELF"))
    return True


def fill_word(word: str, values: Mapping[str, Any]) -> str:
    """Braces that name nothing are the word's own."""
    return PLACEHOLDER.sub(lambda match: str(values.get(match[1], match[0])), word)
