"""What an output's numbers mean: which levels give the truth, what they hide, and their digits."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from fidctl.method.arrays import Array
from fidctl.surrogates.process import Covariance, Data, Parameters


@dataclass(frozen=True)
class Warp:
    """The logarithm of the distance from `pole`, for an output that is steep on one side.

    Without a pole it is the identity (Snelson et al., 2004).
    """

    pole: float | None = None
    side: float = 1.0  # 1 if the values lie above the pole

    def __call__(self, y: Array) -> Array:
        if self.pole is None:
            return y
        return self.side * np.log(np.maximum(self.side * (y - self.pole), 1e-300))

    def inverse(self, z: Array) -> Array:
        return (
            z
            if self.pole is None
            else self.pole + self.side * np.exp(np.minimum(self.side * z, 700))
        )

    def slopes(self, y: Array) -> Array:
        return np.ones_like(y) if self.pole is None else 1 / abs(y - self.pole)

    def covers(self, y: Array) -> bool:
        """Whether the values keep clear of the pole."""
        away = np.ones(1) if self.pole is None else self.side * (y - self.pole)
        return bool(away.min() > max((np.median(away) - away.min()) / 30, 0))


def warps_for(y: Array) -> list[Warp]:
    """The identity, and logarithms with poles at several distances from the values."""
    found = [Warp()]
    for side in (1.0, -1.0):
        edge = float((side * y).min())
        spread = float(np.median(side * y)) - edge or float(np.ptp(y))
        found += [Warp(side * (edge - share * spread), side) for share in (0.1, 0.3, 1, 3)]
        if edge > spread / 30:
            found.append(Warp(0.0, side))
    return found


def hides_its_slack(y: Array, excess: Array, n: int) -> bool:
    """Whether a constraint reads one value wherever it holds, or says only pass or fail."""
    holds, breaks = y[excess <= 0], y[excess > 0]
    flag = len(breaks) > 1 and np.ptp(breaks) == 0
    if not len(holds):
        return bool(flag and len(breaks) > n)
    return bool(np.ptp(holds) == 0 and (flag or len(holds) > n + 1 or 0 in excess))


def resolution(y: Array) -> Array:
    """The size of each value's last digit, if the simulator prints few; else zeros."""
    distinct = np.unique(y[y != 0])
    distinct = distinct[:: max(len(distinct) // 12, 1)]
    mantissas = [f"{value:.9e}".split("e") for value in abs(distinct).tolist()]
    digits = np.array([len(text.rstrip("0")) - 1 for text, _ in mantissas])
    if len(digits) < 6 or digits.max() > 7:
        return np.zeros(len(y))
    finest = (np.array([int(power) for _, power in mantissas]) - digits + 1).min()
    powers = np.floor(np.log10(abs(y) + 1e-300)) - digits.max() + 1
    return 10.0 ** np.maximum(powers, finest)


def uncensor(data: Data, side: NDArray[np.int64], theta: Array) -> Data:
    """Replace each row that shows only a sign, `side`, by the normal reading that stands for it.

    The output is taken to have a smooth value underneath. This is expectation propagation (Minka,
    2001), with half a step at a time since all the rows move at once.
    """
    hidden, blur = side != 0, 0.05**2
    sign, prior = side[hidden], Covariance(data, Parameters(theta, data.u.shape[1])).matrix
    z, variance = np.where(hidden, side, data.z[:, 0]), np.where(hidden, 4.0, blur)
    for _ in range(6):
        inverse = np.linalg.inv(prior + np.diag(variance))
        # What all the other rows say of each one: its cavity distribution.
        doubt = np.maximum(1 / inverse.diagonal() - variance, 1e-9)[hidden]
        mean, spread = (z - inverse @ z / inverse.diagonal())[hidden], np.sqrt(doubt + blur)
        t = np.clip(sign * mean / spread, -8, 8)
        hazard = np.exp(-(t**2) / 2 - log_ndtr(t)) / np.sqrt(2 * np.pi)
        narrowed = doubt * (1 - doubt / spread**2 * hazard * (t + hazard))
        precision = np.maximum(1 / narrowed - 1 / doubt, 1e-6)
        shift = (mean + sign * doubt * hazard / spread) * (precision + 1 / doubt) - mean / doubt
        precision, shift = precision + 1 / variance[hidden], shift + (z / variance)[hidden]
        z[hidden], variance[hidden] = shift / precision, 2 / precision
    return replace(data, z=z[:, None], noise=variance)
