"""The cheap levels of the wide bench: useful ones, and the bad ones that people really have."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from benchmarks.wide.catalogue import Entry, choose, draw
from benchmarks.wide.sources import Function
from fidctl.method.arrays import Array

BAD = {
    "useless": "random numbers",
    "blind": "blind to a third of the variables",
    "deceptive": "with false optima",
    "mixed": "exact for some outputs and wrong for the others",
    "coarsest": "a bad coarsest level under a good middle one",
}
ONE_LEVEL = (0.1,)
LADDERS = (ONE_LEVEL, ONE_LEVEL, (0.05, 0.3), (0.03, 0.1, 0.4), (0.02, 0.05, 0.15, 0.4))
COARSEST, MIDDLE = 0.03, 0.2

# The errors of a useful model, at a fidelity of 0.1. They grow with its logarithm.
SHIFT = 0.03  # of each variable's range
STRETCH = 0.15
OFFSET = 0.3  # of an output's spread near the answer
ROUGHNESS = 0.05  # likewise

WELLS = 3  # false optima, each as deep as the whole gap
WELL_DISTANCE = 0.3  # the most from the answer, in each variable's range
WELL_WIDTH = 0.1  # times the root of the number of variables
SPREAD_REACH = 0.1  # of the box: an entry's spreads were measured within this


@dataclass(frozen=True)
class Truth:
    entry: Entry
    function: Function
    own_cheap: Function | None  # the public set's own cheap model
    gap: float


class CheapModel:
    """Every level below 1 of one problem. `kind` is "useful", or one of `BAD`."""

    def __init__(self, truth: Truth, kind: str) -> None:
        entry = truth.entry
        self._truth = truth
        self._kind = kind
        self._lower = np.array(entry.lower)
        self._upper = np.array(entry.upper)
        self._span = self._upper - self._lower
        self._answer = np.array(entry.answer)
        self._spread = np.array(entry.spread)
        self._at_answer = truth.function(self._answer)
        self.is_rough = kind == "useful" and choose(entry.label, "cheap", (False, True))
        size, outputs = len(entry.start), len(entry.spread)

        rng = np.random.default_rng(draw(entry.label, "errors"))
        self._shift = rng.uniform(-SHIFT, SHIFT, size) * self._span
        self._stretch = rng.uniform(-STRETCH, STRETCH, outputs)
        self._offset = rng.normal(0, OFFSET, outputs) * self._spread

        rng = np.random.default_rng(draw(entry.label, "faults"))
        self._unseen = rng.permutation(size) < math.ceil(size / 3)
        self._wells = rng.uniform(-WELL_DISTANCE, WELL_DISTANCE, (WELLS, size))
        self._is_wrong = rng.permutation(outputs) < math.ceil(outputs / 2)
        self._wrong_slopes = rng.normal(0, np.sqrt(3 / size) / SPREAD_REACH, (outputs, size))

    @property
    def fidelities(self) -> tuple[float, ...]:
        if self._kind == "coarsest":
            return COARSEST, MIDDLE
        if self._kind == "useful" and not self._truth.own_cheap:
            return choose(self._truth.entry.label, "ladder", LADDERS)
        return ONE_LEVEL

    def outputs(self, x: Array, fidelity: float) -> Array:
        match self._kind:
            case "useless":
                return self._at_answer + self._jump(x, fidelity)
            case "blind":
                return self._useful(np.where(self._unseen, self._truth.entry.start, x), fidelity)
            case "deceptive":
                return self._deceptive(x, fidelity)
            case "coarsest" if fidelity == COARSEST:
                return self._deceptive(x, fidelity) + ROUGHNESS * self._jump(x, fidelity)
            case "mixed":
                wrong = self._at_answer + self._spread * (self._wrong_slopes @ self._place(x))
                return np.where(self._is_wrong, wrong, self._truth.function(x))
        return self._useful(x, fidelity)

    def _place(self, x: Array) -> Array:
        return (x - self._answer) / self._span

    def _jump(self, x: Array, fidelity: float) -> Array:
        """As a mesh gives: unrelated from point to point, but the same at each call."""
        rng = np.random.default_rng(zlib.crc32(np.append(x, fidelity).tobytes()))
        return rng.normal(0, 1, len(self._spread)) * self._spread

    def _useful(self, x: Array, fidelity: float) -> Array:
        """The truth, shifted and stretched, less so at higher levels."""
        if self._truth.own_cheap:
            return self._truth.own_cheap(x)
        error = -np.log10(fidelity)
        moved = self._truth.function(np.clip(x + error * self._shift, self._lower, self._upper))
        y = moved + error * (self._stretch * (moved - self._at_answer) + self._offset)
        if self.is_rough:
            return y + ROUGHNESS * error * self._jump(x, fidelity)
        return y

    def _deceptive(self, x: Array, fidelity: float) -> Array:
        squared = ((self._place(x) - self._wells) ** 2).sum(axis=1) / (WELL_WIDTH**2 * len(x))
        y = self._useful(x, fidelity).copy()
        y[0] -= self._truth.gap * np.exp(-squared).sum()
        return y
