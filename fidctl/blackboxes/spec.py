"""How to start a simulator, and where its files are."""

import hashlib
import os
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from fidctl.errors import SimulatorError
from fidctl.loading import source_file

SOLAR = "{solar}"  # stands for the SOLAR program in the bundled problems' commands


@dataclass(frozen=True)
class Spec:
    home: Path  # what relative paths are relative to
    command: tuple[str, ...] | None = None
    function: str | Callable[..., Any] | None = None
    timeout: float | None = None
    clock: Literal["wall", "cpu"] = "wall"
    inline: bool = False  # call the function in this process, where it cannot be ended

    @property
    def label(self) -> str:
        """The simulator's name in messages."""
        if self.command:
            return "solar" if self.command[0] == SOLAR else self.command[0]
        if isinstance(self.function, str):
            return self.function
        return getattr(self.function, "__name__", "the function")

    def program(self) -> str:
        """The absolute path of the command's program."""
        assert self.command
        name = self.command[0].replace("{here}", str(self.home))
        if name == SOLAR:
            found = shutil.which(os.environ.get("SOLAR_BIN") or "solar")
            if not found:
                raise SimulatorError(
                    "SOLAR was not found. Build it as the README of github.com/bbopt/solar says, "
                    "then set SOLAR_BIN to the program or put it on PATH."
                )
            return os.path.abspath(found)
        local = self.home / os.path.expanduser(name)
        found = (None if os.sep in name else shutil.which(name)) or shutil.which(local)
        if found:
            return os.path.abspath(found)
        if os.path.isfile(local):
            raise SimulatorError(f"{local} is not executable. Run chmod +x on it.")
        where = f"at {local}" if os.sep in name else f"on PATH or in {self.home}"
        raise SimulatorError(
            f"The simulator {name} was not found {where}. Install it, or correct "
            "blackbox.command; relative paths are relative to the campaign file."
        )

    def arguments(self, values: dict[str, str]) -> list[str]:
        """The command line, with placeholders filled and paths that hold in any folder."""
        assert self.command
        values = {"here": str(self.home), **values}
        words = [self.program()]
        for word in self.command[1:]:
            filled = re.sub(r"\{(\w+)\}", lambda match: values.get(match[1], match[0]), word)
            prefix, path = self._split_path(word)
            words.append(filled if path is None else f"{prefix}{path}")
        return words

    def _split_path(self, word: str) -> tuple[str, Path | None]:
        """Find the file in "model.py" or "--mesh=wing.msh", if one exists beside the campaign."""
        flag = re.match(r"-[^=]*=", word)
        prefix = flag[0] if flag else ""
        name = word.removeprefix(prefix)
        path = self.home / name
        # A bare word that happens to name a folder ("run", "2") is more likely a subcommand.
        is_path = os.path.isfile(path) or (os.sep in name and os.path.isdir(path))
        return prefix, path if is_path else None

    def files(self) -> list[Path]:
        """The program and the scripts that make up the simulator. They must exist."""
        if self.command:
            scripts = [self._split_path(word)[1] for word in self.command[1:]]
            return [Path(self.program()), *(p for p in scripts if p and p.is_file())]
        path = source_file(self.function, self.home) if isinstance(self.function, str) else None
        if path and not path.is_file():
            raise SimulatorError(
                f"The simulator {path} does not exist. Correct blackbox.function; "
                "relative paths are relative to the campaign file."
            )
        return [path] if path else []

    def fingerprint(self) -> str:
        """A digest of the simulator's bytes, to warn when they change."""
        digest = hashlib.sha256()
        if code := getattr(self.function, "__code__", None):
            plain = (int, float, str)
            cells = [cell.cell_contents for cell in getattr(self.function, "__closure__", ()) or ()]
            constants = [value for value in (*code.co_consts, *cells) if isinstance(value, plain)]
            digest.update(code.co_code + repr(constants).encode())
        for path in self.files():
            if os.access(path, os.R_OK):
                with path.open("rb") as file:
                    digest.update(file.read(64 * 2**20))
        return digest.hexdigest()[:16]

    def files_at_home(self) -> int:
        """How much of the simulator is found from `home`; -1 if it cannot start."""
        try:
            return len(self.files())
        except SimulatorError:
            return -1
