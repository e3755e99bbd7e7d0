"""The errors that users see. Each message names the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches


class FidctlError(Exception):
    """The campaign cannot go on. Everything recorded so far is safe."""


class InputError(FidctlError, ValueError):
    """A file, an argument or a setting is wrong."""


class SimulatorError(FidctlError):
    """The simulator is missing or broken, whatever the point."""


class StorageError(FidctlError):
    """The campaign folder cannot be read or written."""


class BusyError(StorageError):
    """Another process is writing to the campaign folder."""


class Stopped(FidctlError):
    """A signal or a cancellation ended the work in progress."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Name the choice that `word` was probably meant to be, or else list them all."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), by_folded, n=1)
    if close:
        return f'Did you mean "{by_folded[close[0]]}"?'
    return f"Choose from: {', '.join(by_folded.values())}."


def raise_mistakes(source: str, mistakes: list[str], most: int = 30) -> None:
    """Report all the mistakes of one file at once, if it has any."""
    if len(mistakes) == 1:
        raise InputError(f"{source}: {mistakes[0]}")
    if mistakes:
        lines = [f"{source} has {len(mistakes)} mistakes:", *(f"  - {m}" for m in mistakes[:most])]
        if len(mistakes) > most:
            lines.append(f"  ... and {len(mistakes) - most} more")
        raise InputError("\n".join(lines))


def sentence(error: Exception) -> str:
    return str(error) if str(error).endswith((".", "?")) else f"{error}."
