"""A public problem as a simulator: with a start, a hardship, and cheap fidelities."""

import zlib

import numpy as np

from benchmarks.wide import sources
from benchmarks.wide.catalogue import Entry, draw
from fidctl.method.arrays import Array
from fidctl.method.calls import Call, Request, Status
from fidctl.method.problem import Output, Problem, Variable

MODELS = ("useful", "none", "useless")
HARDSHIPS = ("plain", "plain", "plain", "integers", "crashes", "digits")
LADDERS = ((0.1,), (0.1,), (0.05, 0.3), (0.03, 0.1, 0.4), (0.02, 0.05, 0.15, 0.4))
SLACK = 1e-3  # the peers aim this far inside a constraint, which is then its true boundary
GRID = 16  # values of an integer across its range


class Instance:
    """A blackbox in memory. A call costs its fidelity."""

    def __init__(self, entry: Entry, model: str, seed: int) -> None:
        self.entry, self._model, label = entry, model, entry.label
        self._truth, self._own_cheap = sources.functions(label)
        self._lower, self._upper, self._answer, self._spread = map(
            np.array, (entry.lower, entry.upper, entry.answer, entry.spread)
        )
        self._span, n = self._upper - self._lower, len(entry.start)
        self._at_answer, first = self._truth(self._answer), self._truth(np.array(entry.start))
        self._size = np.r_[1, np.maximum(10 * self._spread, abs(first))[1:]]
        self.spreads = self._spread / self._size  # of each output near the answer
        self.gap = abs(first[0] - entry.best)
        self.gap = self.gap if entry.is_global else max(self.gap, self._spread[0])
        self.budget = (15 if entry.is_global else 20) * (n + 1)
        self.hardship = HARDSHIPS[draw(label, "hardship") % len(HARDSHIPS)]
        if entry.is_global or (self.hardship == "digits" and self.gap < 0.3 * abs(entry.best)):
            self.hardship = "plain"  # four digits would hide the target
        self.cheap = ("smooth", "rough")[draw(label, "cheap") % 2] if model == "useful" else model
        ladder = LADDERS[draw(label, "ladder") % len(LADDERS)] if model == "useful" else (0.1,)
        ladder = () if model == "none" else (0.1,) if self._own_cheap else ladder
        rng = np.random.default_rng(draw(label, "errors"))
        self._shift = rng.uniform(-0.03, 0.03, n) * self._span
        self._stretch = rng.uniform(-0.15, 0.15, len(first))
        self._offset = rng.normal(0, 0.3, len(first)) * self._spread
        self._integer = (np.arange(n) % 3 == 1) & (self.hardship == "integers")
        move = np.random.default_rng([seed, draw(label, "seed")]).uniform(-1, 1, n)
        start = entry.start + move * self._span * (0.2 if entry.is_global else 0.05)
        start = np.clip(start, self._lower, self._upper)
        while not np.isfinite(self._truth(start)).all():
            start = (start + entry.start) / 2
        away = (self._answer - start) / self._span
        self._cliff = away / np.linalg.norm(away)  # the simulator crashes just past the answer
        outputs = [Output(f"y{j}", "constraint" if j else "objective") for j in range(len(first))]
        variables = tuple(self._variable(i, start[i]) for i in range(n))
        self.problem = Problem(variables, (*outputs, Output("cost", "cost")), (*ladder, 1.0))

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
        if self.hardship == "crashes" and (x - self._answer) / self._span @ self._cliff > 0.04:
            return np.full(len(self._size), np.nan)
        y = self._truth(x) if fidelity == 1 else self._coarse(x, fidelity)
        y = y / self._size - SLACK * (np.arange(len(y)) > 0)
        return np.array([float(f"{v:.4g}") for v in y]) if self.hardship == "digits" else y

    def _coarse(self, x: Array, fidelity: float) -> Array:
        """Shifted and stretched, less so at higher levels. A rough one also jumps, as meshes do."""
        rng = np.random.default_rng(zlib.crc32(np.append(x, fidelity).tobytes()))
        jump = rng.normal(0, 1, len(self._size)) * self._spread
        if self.cheap == "useless":
            return self._at_answer + jump
        if self._own_cheap:
            return self._own_cheap(x)
        error = -np.log10(fidelity)
        moved = self._truth(np.clip(x + error * self._shift, self._lower, self._upper))
        y = moved + error * (self._stretch * (moved - self._at_answer) + self._offset)
        return y + 0.05 * error * jump * (self.cheap == "rough")

    def call(self, request: Request) -> Call:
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
