"""The seeds of a noisy simulator's calls. Each fits a signed 32-bit integer, and none is 0.

They are hashed, since many generators give related streams for seeds that are near each other.
"""

import hashlib
from collections.abc import Iterator
from itertools import count

START_ATTEMPTS = 3  # seeds that must fail at the start point, before the run stops
_HALF = 2**30
_SHARING = 3


def _hashed(*parts: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:8]) % (_HALF - 1) + 1


def for_search(salt: int | str, fidelity: float, number: int) -> int:
    """No two fidelities share one, so their noise is independent."""
    return _hashed(salt, float(fidelity), number)


def for_samples(salt: int, fidelity: float, point: int) -> Iterator[int]:
    """A sample's seed, and then others to take its place.

    A few points in turn share one, which shows whether that sharpens their differences.
    """
    yield for_search(f"samples {salt}", fidelity, point // _SHARING)
    for attempt in count(1):
        yield for_search(f"samples {salt}, attempt {attempt}", fidelity, point // _SHARING)


def for_confirmation(salt: int, known_calls: int, number: int) -> int:
    """Return a seed from a range of its own.

    So the record shows which calls played no part in a choice.
    """
    return _HALF + _hashed(salt, known_calls, number)


def confirms(seed: int | None) -> bool:
    return seed is not None and seed > _HALF
