"""Take in readings that are only bounds, by expectation propagation (Minka, 2001).

A constraint that reads 0 wherever it holds, or only says pass or fail, is taken to have a smooth
value underneath, of which a call shows the sign.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from fidctl.method.arrays import Array
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.process import Data, Parameters, covariance

_VAGUE = 1e6  # the variance of a reading that says nothing


def truncated(mean: Array, variance: Array, side: Array, noise: float) -> tuple[Array, Array]:
    """The moments of a normal value, given that it lies, with noise added, on this side of 0."""
    spread = np.sqrt(variance + noise)
    z = np.clip(side * mean / spread, -8, 8)
    hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
    narrowing = variance / spread**2 * hazard * (z + hazard)
    return mean + side * variance * hazard / spread, variance * (1 - narrowing)


def uncensor(data: Data, side: Array, theta: Array) -> Data:
    """Replace each reading whose `side` is -1 or 1 by the normal one that best stands for it."""
    hidden, noise = side != 0, c.CENSORED_NOISE**2
    prior = covariance(data, Parameters(theta, data.u.shape[1]))[0]
    z, variance = np.where(hidden, side, data.z), np.where(hidden, 4.0, noise)
    for _ in range(c.EP_SWEEPS):
        inverse = np.linalg.inv(prior + np.diag(variance))
        # What all the other readings say of each one: its cavity distribution.
        others_variance = np.maximum(1 / inverse.diagonal() - variance, 1e-9)[hidden]
        others_mean = (z - inverse @ z / inverse.diagonal())[hidden]
        mean, narrowed = truncated(others_mean, others_variance, side[hidden], noise)
        precision = np.maximum(1 / narrowed - 1 / others_variance, 1 / _VAGUE)
        shift = mean * (precision + 1 / others_variance) - others_mean / others_variance
        # Half a step at a time, since all the readings move at once.
        precision, shift = precision + 1 / variance[hidden], shift + (z / variance)[hidden]
        z[hidden], variance[hidden] = shift / precision, 2 / precision
    return replace(data, z=z, noise=variance)
