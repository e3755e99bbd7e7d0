"""The errors that users see. Each message names the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches, ndiff

_EDITS_OF_A_SLIP = 2  # letters put in or left out: a wrong one, or two swapped, takes one of each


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


def likeliest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that `word` was probably meant to be, if any is like it."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), by_folded, n=1)
    return by_folded[close[0]] if close else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Name that choice, or else list them all."""
    choices = list(dict.fromkeys(choices))
    meant = likeliest(word, choices)
    return _listed(choices) if meant is None else f'Did you mean "{meant}"?'


def correction(word: str, keywords: Iterable[str]) -> str:
    """Name a keyword only if `word` is a slip of the keyboard for it, or else list them all.

    A word that is merely like a keyword, as "loguniform" is like "uniform", means something else.
    """
    keywords, word = list(keywords), word.casefold()
    for keyword in get_close_matches(word, keywords):
        edits = sum(line[0] != " " for line in ndiff(word, keyword))
        if edits <= _EDITS_OF_A_SLIP and abs(len(word) - len(keyword)) <= 1:
            return f'Did you mean "{keyword}"?'
    return _listed(keywords)


def _listed(choices: Iterable[str]) -> str:
    return f"Choose from: {', '.join(choices)}."


def raise_mistakes(source: str, mistakes: list[str], most: int = 30) -> None:
    """Report all the mistakes of one file at once, if it has any."""
    if len(mistakes) == 1:
        raise InputError(f"{source}: {mistakes[0]}")
    if mistakes:
        lines = [f"{source} has {len(mistakes)} mistakes:", *(f"  - {m}" for m in mistakes[:most])]
        if len(mistakes) > most:
            lines.append(f"  ... and {len(mistakes) - most} more")
        raise InputError("\n".join(lines))


def sentence(error: Exception | str) -> str:
    return str(error) if str(error).endswith((".", "?")) else f"{error}."
