"""A simulator's curves, and the measured data that they are fitted to."""

from dataclasses import dataclass

import numpy as np

from fidctl.method.arrays import Array

_ROUNDING = 1e-6  # of the data's range: a last time step often falls short by this much


@dataclass(frozen=True)
class Curve:
    name: str  # of its output
    values: tuple[float, ...]
    against: tuple[float, ...] | None = None  # without it, each value is at one data point


class Uncovered(ValueError):
    """The curve has no value at some data point. The message continues a sentence on the call."""


@dataclass(frozen=True)
class Measured:
    at: tuple[float, ...]  # of each value: where it was measured, or else its row, counted from 0
    values: tuple[float, ...]
    sigma: tuple[float, ...] | None  # None if the user gives none
    rows: int  # gaps included
    against: str | None = None

    @property
    def gaps(self) -> int:
        return self.rows - len(self.values)

    def predicted(self, curve: Curve) -> Array:
        """The curve at the data's points. Between its own it is linear, and beyond them unknown."""
        values, at = np.array(curve.values), np.array(self.at)
        if curve.against is None or self.against is None:
            if len(values) != self.rows:
                cure = (
                    f"Give {self.against} too" if self.against else 'Name what both run "against"'
                )
                raise Uncovered(
                    f"gave {len(values)} values of {curve.name}, but its data have {self.rows}. "
                    f"{cure}, so that the curve can be interpolated."
                )
            found = values[at.astype(int)] if self.against is None else self._in_rows(values)
        else:
            found = self._interpolated(curve.name, np.array(curve.against), values)
        if not np.isfinite(found).all():
            raise Uncovered(f"gave a {curve.name} that is not a number at every data point")
        return found

    def _in_rows(self, values: Array) -> Array:
        if self.gaps:
            raise Uncovered(f"gave no {self.against}, which data with gaps need. Give it too.")
        return values

    def _interpolated(self, name: str, against: Array, values: Array) -> Array:
        if len(against) != len(values) or not len(values) or not np.isfinite(against).all():
            raise Uncovered(f"gave {name} and {self.against} that are not numbers in equal count")
        if against[0] > against[-1]:
            against, values = against[::-1], values[::-1]
        if (np.diff(against) < 0).any():
            raise Uncovered(f"gave a {self.against} that turns back, so {name} is no curve of it")
        first, last = min(self.at), max(self.at)
        slack = _ROUNDING * (last - first or abs(last))
        if first < against[0] - slack or last > against[-1] + slack:
            raise Uncovered(
                f"gave {name} for {self.against} from {against[0]:.7g} to {against[-1]:.7g}, which "
                f"does not cover the data's range, {first:.7g} to {last:.7g}. fidctl does not "
                "extrapolate: simulate the whole range, or cut the data."
            )
        return np.interp(self.at, against, values)

    def residuals(self, curve: Curve) -> Array:
        """In units of sigma."""
        return (self.predicted(curve) - self.values) / (self.sigma or 1.0)
