"""Kinks and ripples on a true objective. Both are 0 at the answer, which so stays the optimum."""

import numpy as np

from benchmarks.wide.catalogue import Entry, draw
from benchmarks.wide.sources import Function
from fidctl.method.arrays import Array

TEXTURES = {
    "kinked": "the worst of several slopes is added, as the worst of several load cases gives",
    "rippled": "ripples are added, as remeshing gives",
}
KINK_RISE = 0.25  # of the gap, between the answer and the start
RIPPLE_HEIGHT = 0.01  # of the gap
RIPPLES = (30, 50)  # across a variable's range


def textured(truth: Function, entry: Entry, gap: float, texture: str) -> Function:
    answer = np.array(entry.answer)
    span = np.subtract(entry.upper, entry.lower)
    rng = np.random.default_rng(draw(entry.label, texture))
    slopes = rng.normal(size=(len(answer), len(answer))) / span
    slopes *= KINK_RISE * gap / abs(slopes @ (entry.start - answer)).max()
    frequencies = np.pi * rng.uniform(*RIPPLES, len(answer)) / span

    def function(x: Array) -> Array:
        y = np.array(truth(x))
        if texture == "kinked":
            y[0] += abs(slopes @ (x - answer)).max()
        else:
            y[0] += RIPPLE_HEIGHT * gap * np.mean(np.sin(frequencies * (x - answer)) ** 2)
        return y

    return function
