"""A public problem as a simulator: with a start, a hardship, and cheap fidelities."""

import numpy as np

from benchmarks.wide import sources
from benchmarks.wide.catalogue import Entry, choose, draw
from benchmarks.wide.cheap_models import BAD, CheapModel, Truth
from benchmarks.wide.textures import TEXTURES, textured
from fidctl.method.arrays import Array
from fidctl.method.calls import Call, CallRequest, Status
from fidctl.method.problem import Output, Problem, Variable

ONE_FIDELITY = ("none", *TEXTURES)
MODELS = ("useful", *ONE_FIDELITY, *BAD)
HARDSHIPS = ("plain", "plain", "plain", "integers", "crashes", "digits")
SLACK = 1e-3  # the peers aim this far inside a constraint, which is then its true boundary
GRID = 16  # values of an integer across its range
CLIFF = 0.04  # of the box: so far past the answer, a simulator that crashes does so
LEAST_VISIBLE_GAP = 0.3  # of the optimum: with less, four digits would hide the target


def applies(entry: Entry, model: str) -> bool:
    """Problems with several optima have only the plain kinds, and "mixed" needs two outputs."""
    if entry.is_global:
        return model in ("useful", "none", "useless")
    return model != "mixed" or len(entry.spread) > 1


class Instance:
    """A blackbox in memory. A call costs its fidelity. Without a `hardship`, one is drawn."""

    def __init__(self, entry: Entry, model: str, seed: int, hardship: str | None = None) -> None:
        self.entry = entry
        self._lower = np.array(entry.lower)
        self._upper = np.array(entry.upper)
        self._answer = np.array(entry.answer)
        self._span = self._upper - self._lower
        self._truth, own_cheap = sources.functions(entry.label)
        first, spread, size = self._truth(np.array(entry.start)), entry.spread, len(entry.start)
        self._size = np.r_[1, np.maximum(10 * np.array(spread), abs(first))[1:]]
        self.spreads = spread / self._size  # of each output near the answer
        self.gap = abs(first[0] - entry.best)
        if not entry.is_global:
            self.gap = max(self.gap, spread[0])
        self.budget = (15 if entry.is_global else 20) * (size + 1)
        self.hardship = hardship or self._drawn_hardship()
        if model in TEXTURES:
            self._truth = textured(self._truth, entry, self.gap, model)
        self.cheap = None
        if model not in ONE_FIDELITY:
            self.cheap = CheapModel(Truth(entry, self._truth, own_cheap, self.gap), model)
        self._integer = (np.arange(size) % 3 == 1) & (self.hardship == "integers")
        start = self._start(seed)
        away = (self._answer - start) / self._span
        self._cliff = away / np.linalg.norm(away)
        outputs = [Output(f"y{j}", "constraint" if j else "objective") for j in range(len(first))]
        variables = tuple(self._variable(i, start[i]) for i in range(size))
        ladder = self.cheap.fidelities if self.cheap else ()
        self.problem = Problem(variables, (*outputs, Output("cost", "cost")), (*ladder, 1.0))

    def _drawn_hardship(self) -> str:
        hardship = choose(self.entry.label, "hardship", HARDSHIPS)
        is_hidden = hardship == "digits" and self.gap < LEAST_VISIBLE_GAP * abs(self.entry.best)
        return "plain" if self.entry.is_global or is_hidden else hardship

    def _start(self, seed: int) -> Array:
        entry = self.entry
        rng = np.random.default_rng([seed, draw(entry.label, "seed")])
        move = rng.uniform(-1, 1, len(entry.start))
        start = entry.start + move * self._span * (0.2 if entry.is_global else 0.05)
        start = np.clip(start, self._lower, self._upper)
        while not np.isfinite(self._truth(start)).all():
            start = (start + entry.start) / 2
        return start

    def target(self, share_left: float) -> float:
        return self.entry.best + share_left * self.gap

    def _variable(self, i: int, start: float) -> Variable:
        """An integer counts steps from the answer, so that the optimum stays known."""
        values = np.array([self._lower[i], self._upper[i], start])
        if not self._integer[i]:
            return Variable(f"x{i}", *values.tolist())
        low, high, middle = (values - self._answer[i]) / self._span[i] * GRID
        low, high = float(np.ceil(low - 1e-9)), float(np.floor(high + 1e-9))
        return Variable(f"x{i}", low, high, float(np.clip(round(middle), low, high)), True)

    def outputs(self, x: Array, fidelity: float) -> Array:
        x = np.where(self._integer, self._answer + x * self._span / GRID, x)
        if self.hardship == "crashes" and (x - self._answer) / self._span @ self._cliff > CLIFF:
            return np.full(len(self._size), np.nan)
        y = self.cheap.outputs(x, fidelity) if self.cheap and fidelity < 1 else self._truth(x)
        y = y / self._size - SLACK * (np.arange(len(y)) > 0)
        return np.array([float(f"{v:.4g}") for v in y]) if self.hardship == "digits" else y

    def call(self, request: CallRequest) -> Call:
        x, fidelity = request.x, request.fidelity
        with np.errstate(all="ignore"):
            y = self.outputs(np.array(x), fidelity)
        if not (abs(y) < 1e20).all():
            return Call(x, fidelity, Status.FAILED, fidelity, (None,) * (len(y) + 1), "crashed")
        return Call(x, fidelity, Status.OK, fidelity, (*y.tolist(), fidelity))

    def release(self, x: object) -> None:
        pass

    def close(self) -> None:
        pass
