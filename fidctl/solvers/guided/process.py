"""A Gaussian process for one output at several fidelities.

A call at level l reads `rho_l f(u) + e_l d_l(u) + offset_l + noise`, where `f` is the truth and
`d_l` an error process with the same length scales (after Kennedy and O'Hagan, 2000). The last level
is the truth. docs/method.md has the equations.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from fidctl.method.arrays import Array
from fidctl.solvers.guided import constants as c


@dataclass(frozen=True)
class Data:
    u: Array  # (N, d), from the centre, in units of the usual length scale
    level: NDArray[np.int64]  # (N,)
    z: Array  # (N,)
    noise: Array  # (N,): variance of each value, beyond its level's
    offsets: Array  # (L,): variance of each level's constant error

    @cached_property
    def member(self) -> Array:
        """(N, L): 1 at each value's level."""
        return np.eye(len(self.offsets))[self.level]

    @cached_property
    def constant(self) -> Array:
        """(N, N): the covariance that unknown constants add."""
        return self.member @ (c.OFFSET_VARIANCE + np.diag(self.offsets)) @ self.member.T


class Parameters:
    """The meaning of the vector that is tuned.

    It holds d length scales; the amplitude, the noise and the weight of kinks; the cheap levels'
    slopes, errors and roughness; and the ridge. All but the slopes and the ridge are logarithms.
    """

    def __init__(self, theta: Array, dimension: int) -> None:
        self.weights = np.exp(-2 * theta[:dimension])  # the inverse squared length scales
        squares = np.exp(2 * theta[dimension : dimension + 3]).tolist()
        self.variance, self.noise, self.kinks = squares
        self.ridge = theta[-dimension:]  # the direction across which the output bends most
        # The kernel's squared distance is `move @ metric @ move`.
        self.metric = np.diag(self.weights) + self.ridge[:, None] * self.ridge
        cheap = theta[dimension + 3 : -dimension].reshape(3, -1)
        by_level = np.empty((3, cheap.shape[1] + 1))
        by_level[:, :-1], by_level[:, -1] = cheap, (1.0, -np.inf, -np.inf)
        self.slopes, errors = by_level[0], np.exp(by_level[1])
        self.roughness = np.exp(2 * by_level[2])
        self.error_covariance = c.ERROR_CORRELATION * errors[:, None] * errors
        self.error_covariance.flat[:: len(errors) + 1] = errors**2
        # (L, L): the covariance between levels, for a unit variance of the truth.
        self.coupling = self.slopes[:, None] * self.slopes + self.error_covariance


def squared_distances(a: Array, b: Array, p: Parameters) -> Array:
    """Between two sets of points."""
    pulled = a @ p.metric
    squared = (pulled * a).sum(axis=1)[:, None] + (b @ p.metric * b).sum(axis=1)
    squared -= 2 * pulled @ b.T
    return np.maximum(squared, 0.0, out=squared)


class Kernel:
    """A mixture of the squared exponential and Matern's 3/2, which can follow a kink.

    It works in place, since allocating these arrays takes as long as filling them.
    """

    def __init__(self, squared: Array, p: Parameters) -> None:
        self._share = p.kinks / (1 + p.kinks)
        self._smooth, rough = -0.5 * squared, 3 * squared
        np.exp(self._smooth, out=self._smooth)
        self._decay = -np.sqrt(rough, out=rough)
        np.exp(self._decay, out=self._decay)
        rough += 1
        rough *= self._decay
        rough -= self._smooth
        rough *= self._share
        self.excess = rough  # over the squared exponential
        self.value = self._smooth + rough

    def steepness(self) -> Array:
        """Minus twice the derivative by the squared distance."""
        found = (1 - self._share) * self._smooth
        found += 3 * self._share * self._decay
        return found


def _between(a: Array, b: Array, p: Parameters) -> Array:
    return Kernel(squared_distances(a, b, p), p).value


def covariance(data: Data, p: Parameters, kernel: Array | None = None) -> tuple[Array, Array]:
    """Of the readings, without `data.noise`; and the factor on the kernel in it."""
    factor = data.member @ (p.variance * p.coupling) @ data.member.T
    matrix = factor * (_between(data.u, data.u, p) if kernel is None else kernel)
    matrix += data.constant
    jitter = c.JITTER * (p.variance + c.OFFSET_VARIANCE + data.offsets.max())
    matrix.flat[:: len(matrix) + 1] += p.noise + jitter + p.roughness[data.level]
    return matrix, factor


def inverse_factor(matrix: Array, noise: Array) -> Array:
    """The inverse of the lower Cholesky factor, with more jitter if rounding demands it."""
    diagonal = matrix.diagonal() + noise
    for jitter in (0.0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0):
        matrix.flat[:: len(matrix) + 1] = (1 + jitter) * diagonal
        factor, failed = lapack.dpotrf(matrix, lower=1)
        if not failed:
            break
    return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]


class Process:
    """The posterior of the truth."""

    def __init__(self, data: Data, theta: Array) -> None:
        self.data = data
        self.parameters = p = Parameters(theta, data.u.shape[1])
        self.whitener = inverse_factor(covariance(data, p)[0], data.noise)
        self._alpha = self.whitener.T @ (self.whitener @ data.z)
        self._link = p.variance * p.slopes[data.level]
        self._prior_variance = p.variance + c.OFFSET_VARIANCE

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation at points (M, d)."""
        cross = _between(u, self.data.u, self.parameters) * self._link + c.OFFSET_VARIANCE
        unknown = self._prior_variance - ((cross @ self.whitener.T) ** 2).sum(axis=1)
        return cross @ self._alpha, np.sqrt(np.maximum(unknown, 0.0) + self.parameters.noise)

    def with_slopes(self, u: Array) -> tuple[float, float, Array, Array]:
        """The mean and the standard deviation at one point, and the gradient of each."""
        away = self.data.u - u
        pulls = away @ self.parameters.metric
        kernel = Kernel(np.abs((away * pulls).sum(axis=1)), self.parameters)
        cross = kernel.value * self._link + c.OFFSET_VARIANCE
        slope = kernel.steepness() * self._link
        white = self.whitener @ cross
        sd = (max(self._prior_variance - float(white @ white), 0.0) + self.parameters.noise) ** 0.5
        sd_slope = -((white @ self.whitener) * slope) @ pulls / sd
        return float(cross @ self._alpha), sd, (self._alpha * slope) @ pulls, sd_slope

    def lessons(self, u: Array, against: Array | None = None) -> Array:
        """(L,): the variance of `f(u)`, less any `f(against)`, that a call at `u` removes."""
        p, data = self.parameters, self.data
        ends = np.array([u, u if against is None else against])
        kernels = p.variance * _between(ends, data.u, p)
        constant = c.OFFSET_VARIANCE + np.diag(data.offsets)
        calls = (p.coupling[:, data.level] * kernels[0] + constant[:, data.level]) @ self.whitener.T
        own = p.variance * p.coupling.diagonal() + constant.diagonal() - (calls**2).sum(axis=1)
        shared = p.variance * p.slopes + c.OFFSET_VARIANCE - calls @ calls[-1]
        if against is not None:
            between = p.variance * _between(ends[:1], ends[1:], p)
            other = self.whitener @ (p.slopes[data.level] * kernels[1] + c.OFFSET_VARIANCE)
            shared -= between.item() * p.slopes + c.OFFSET_VARIANCE - calls @ other
        floor = p.noise + p.roughness + c.JITTER * p.variance
        removed = shared**2 / (np.maximum(own, 0.0) + floor)
        removed[-1] += p.noise
        return removed
