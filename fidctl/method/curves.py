"""A simulator's curves, and the measured data that they are fitted to."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fidctl.method.arrays import Array
from fidctl.method.branches import LEAST_TURN, direction_of, sweeps_of

Values = NDArray[Any]  # real or complex
Beyond = Literal["hold", "fail"] | float
Sweep = Literal["last"] | int

_ROUNDING = 1e-6  # of the data's range: a last time step often falls short by this much
_OPTIONAL = ("imaginary", "beyond", "sweep")


def _joined(real: tuple[float, ...], imaginary: tuple[float, ...] | None) -> Values:
    values = np.array(real, dtype=float if imaginary is None else complex)
    if imaginary is not None:
        values.imag = imaginary
    return values


@dataclass(frozen=True)
class Curve:
    name: str  # of its output
    values: tuple[float, ...]
    against: tuple[float, ...] | None = None  # without it, each value is at one data point
    imaginary: tuple[float, ...] | None = None  # of complex values

    @property
    def whole(self) -> Values:
        return _joined(self.values, self.imaginary)


class Uncovered(ValueError):
    """The curve has no value at some data point. The message continues a sentence on the call."""


@dataclass(frozen=True)
class Measured:
    at: tuple[float, ...]  # of each value: where it was measured, or else its row, counted from 0
    values: tuple[float, ...]
    sigma: tuple[float, ...] | None  # None if the user gives none
    rows: int  # gaps included
    against: str | None = None
    imaginary: tuple[float, ...] | None = None
    beyond: Beyond | None = None  # a curve's value after its end; without it, no answer has one
    sweep: Sweep | None = None  # which one of a curve that turns back, counted from 1

    @property
    def gaps(self) -> int:
        return self.rows - len(self.values)

    @property
    def whole(self) -> Values:
        return _joined(self.values, self.imaginary)

    @property
    def size(self) -> int:
        """The number of residuals: a complex value has two."""
        return len(self.values) + len(self.imaginary or ())

    def as_stored(self) -> dict[str, Any]:
        """A field that is not used leaves no trace, so digests of earlier formats still hold."""
        return {k: v for k, v in vars(self).items() if v is not None or k not in _OPTIONAL}

    def predicted(self, curve: Curve) -> Values:
        """The curve at the data's points. Between its own it is linear."""
        found, after_its_end = self._placed(curve)
        if after_its_end.any() and self.beyond == "fail":
            raise Uncovered(self._not_covering(curve))
        if isinstance(self.beyond, int | float):
            found = np.where(after_its_end, self.beyond, found)
        return found

    def shortfall(self, curve: Curve) -> str | None:
        """If the curve ends before the data do, and the user has not said what follows its end."""
        return self._not_covering(curve) if self.lack(curve) else None

    def lack(self, curve: Curve) -> float:
        """How early such a curve ends: the logarithm of the data's range over what it covers."""
        if self.beyond is not None or not curve.against:
            return 0.0
        after = self._placed(curve)[1]
        if not after.any():
            return 0.0
        missing = abs(np.array(self.at)[after] - curve.against[-1]).max() / (np.ptp(self.at) or 1)
        return float(-np.log1p(-np.clip(missing, _ROUNDING, 1 - _ROUNDING)))

    def residuals(self, curve: Curve) -> Array:
        """Return the residuals in units of sigma. Those of the imaginary parts come last."""
        found = (self.predicted(curve) - self.whole) / (self.sigma or 1.0)
        return found if self.imaginary is None else np.concatenate([found.real, found.imag])

    def _not_covering(self, curve: Curve) -> str:
        if curve.against is None or self.against is None:
            return f"gave fewer values of {curve.name} than its data have"
        return (
            f"gave {curve.name} for {self.against} from {min(curve.against):.7g} to "
            f"{max(curve.against):.7g}, which does not cover the data's range, "
            f"{min(self.at):.7g} to {max(self.at):.7g}"
        )

    def _placed(self, curve: Curve) -> tuple[Values, NDArray[np.bool_]]:
        """Its values at the data's points, held after its end; and which points are after it."""
        values = self._comparable(curve)
        length = len(values)
        if self.beyond is not None:  # some solvers fill the rest of their array with NaN
            length = int(np.flatnonzero(np.isfinite(values)).max(initial=0)) + 1
        if curve.against is None or self.against is None:
            found, after = self._by_row(curve.name, values[:length])
        else:
            against = np.array(curve.against)
            if len(against) != len(values) or not len(values):
                raise Uncovered(
                    f"gave {len(values)} of {curve.name}, at {len(against)} of {self.against}"
                )
            if not np.isfinite(against[:length]).all():
                raise Uncovered(f"gave a {self.against} that is not a number")
            found, after = self._by_sweep(curve, against[:length], values[:length])
        if not np.isfinite(found).all():
            raise Uncovered(
                f"gave a {curve.name} that is not a number at every data point. If it ends early, "
                'say what follows its end: set beyond to "hold", or to a value'
            )
        return found, after

    def _comparable(self, curve: Curve) -> Values:
        if self.imaginary is not None:
            if curve.imaginary is None:
                raise Uncovered(f"gave a real {curve.name}, but its data are complex")
            return curve.whole
        if any(curve.imaginary or ()):
            raise Uncovered(
                f"gave a complex {curve.name}, but its data are real. Give its size or one of its "
                "parts, or give complex data"
            )
        return np.array(curve.values, dtype=float)

    def _by_row(self, name: str, values: Values) -> tuple[Values, NDArray[np.bool_]]:
        may_end_early = self.beyond is not None and 0 < len(values) < self.rows
        if len(values) != self.rows and not may_end_early:
            cure = f"Give {self.against} too" if self.against else 'Name what both run "against"'
            raise Uncovered(
                f"gave {len(values)} values of {name}, but its data have {self.rows}. {cure}, so "
                'that the curve can be interpolated; or if it ends early, set beyond = "hold".'
            )
        if self.against is not None and self.gaps:
            raise Uncovered(f"gave no {self.against}, which data with gaps need. Give it too.")
        rows = np.array(self.at, dtype=int) if self.against is None else np.arange(self.rows)
        return values[np.minimum(rows, len(values) - 1)], rows >= len(values)

    def _by_sweep(
        self, curve: Curve, against: Array, values: Values
    ) -> tuple[Values, NDArray[np.bool_]]:
        at = np.array(self.at)
        found = np.full(len(at), values[-1])
        after = np.ones(len(at), bool)
        # The data come last to first, so that a turning point belongs to the sweep that it ends.
        for own, measured in reversed(self._paired_sweeps(curve.name, against)):
            direction = direction_of(against[own])
            axis, wanted = direction * against[own], direction * at[measured]
            advances = axis >= np.maximum.accumulate(axis)
            found[measured] = np.interp(wanted, axis[advances], values[own][advances])
            rounding = _ROUNDING * (np.ptp(at) or abs(at[0]))
            turning = LEAST_TURN * np.ptp(at)  # data and curve never turn at the very same place
            if own.start == 0 and wanted.min() < axis[0] - rounding:
                raise Uncovered(
                    f"{self._not_covering(curve)}. It must begin where they do: simulate the "
                    "whole range, or cut the data."
                )
            after[measured] = wanted > axis.max() + (
                rounding if own.stop == len(against) else turning
            )
        return found, after

    def _paired_sweeps(self, name: str, against: Array) -> list[tuple[slice, slice]]:
        """Each sweep of the curve, with the data that it is compared with."""
        at, own = np.array(self.at), sweeps_of(against)
        everything = slice(0, len(at))
        if self.sweep is not None:
            number = len(own) if self.sweep == "last" else self.sweep
            if number > len(own):
                raise Uncovered(f"gave a {name} of {len(own)} sweeps, and so no sweep {number}")
            return [(own[number - 1], everything)]
        if len(own) == 1:
            return [(own[0], everything)]
        measured = sweeps_of(at)
        pairs = list(zip(own, measured, strict=False))
        agree = all(direction_of(against[a]) == direction_of(at[b]) for a, b in pairs)
        if len(own) > len(measured) or not agree:
            raise Uncovered(
                f"gave a {self.against} that turns back, in {len(own)} sweeps, but the data have "
                f"{len(measured)}{'' if agree else ', in other directions'}. List the data in the "
                'order of the same sweeps, or set sweep to the number of one, or to "last".'
            )
        return pairs
