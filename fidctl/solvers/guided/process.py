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
from scipy.optimize import minimize

from fidctl.method.arrays import Array
from fidctl.solvers.guided import constants as c


@dataclass(frozen=True)
class Data:
    u: Array  # (N, d), from the centre, in units of the usual length scale
    level: NDArray[np.int64]  # (N,)
    z: Array  # (N,)
    noise: Array  # (N,): variance of each value, beyond its level's
    offsets: Array  # (L,): variance of each level's constant error


@dataclass(frozen=True)
class Parameters:
    """A view of the vector that is tuned: logarithms, but for the slopes."""

    theta: Array
    dimension: int

    @cached_property
    def weights(self) -> Array:
        """The inverse squared length scales."""
        return np.exp(-2 * self.theta[: self.dimension])

    @cached_property
    def variance(self) -> float:
        return float(np.exp(2 * self.theta[self.dimension]))

    @cached_property
    def _by_level(self) -> Array:
        return self.theta[self.dimension + 2 :].reshape(3, -1)

    @cached_property
    def slopes(self) -> Array:
        return np.append(self._by_level[0], 1.0)

    @cached_property
    def errors(self) -> Array:
        return np.append(np.exp(self._by_level[1]), 0.0)

    @cached_property
    def noise(self) -> float:
        return float(np.exp(2 * self.theta[self.dimension + 1]))

    @cached_property
    def roughness(self) -> Array:
        return np.append(np.exp(2 * self._by_level[2]), 0.0)

    @cached_property
    def error_covariance(self) -> Array:
        alike = c.ERROR_CORRELATION + (1 - c.ERROR_CORRELATION) * np.eye(len(self.errors))
        return alike * np.outer(self.errors, self.errors)

    @cached_property
    def coupling(self) -> Array:
        """(L, L): the covariance between levels, for a unit variance of the truth."""
        return np.outer(self.slopes, self.slopes) + self.error_covariance


@dataclass(frozen=True)
class Prior:
    """Normal in the parameters. The length scales share one unknown common factor."""

    lengths: Array  # (d,)
    levels: int
    amplitude: float = 0.0

    @cached_property
    def _rest(self) -> Array:
        decay = c.ERROR_DECAY * np.arange(self.levels - 1)
        by_level = [
            [c.SLOPE_PRIOR] * len(decay),
            [(c.ERROR_PRIOR[0] - k, c.ERROR_PRIOR[1]) for k in decay],
            [(c.ROUGHNESS_PRIOR[0] - k, c.ROUGHNESS_PRIOR[1]) for k in decay],
        ]
        return np.array([(self.amplitude, c.AMPLITUDE_SD), c.NOISE_PRIOR, *sum(by_level, [])]).T

    @cached_property
    def mean(self) -> Array:
        return np.concatenate([self.lengths, self._rest[0]])

    @cached_property
    def bounds(self) -> list[tuple[float, float]]:
        cheap = self.levels - 1
        rest = [(-3, 10), (-12, 0.5), *[(-2, 3)] * cheap, *[(-12, 2)] * (2 * cheap)]
        return [(-6.0, 6.0)] * len(self.lengths) + [(float(a), float(b)) for a, b in rest]

    def penalty(self, theta: Array) -> tuple[float, Array]:
        """Minus the log density, and its gradient."""
        d, away = len(self.lengths), theta - self.mean
        shared = c.COMMON_LENGTH_SD**2 / (c.RELEVANCE_SD**2 + d * c.COMMON_LENGTH_SD**2)
        lengths = (away[:d] - shared * away[:d].sum()) / c.RELEVANCE_SD**2
        gradient = np.concatenate([lengths, away[d:] / self._rest[1] ** 2])
        return float(away @ gradient / 2), gradient


def _kernel(a: Array, b: Array, weights: Array) -> Array:
    """The squared exponential, between two sets of points."""
    squared = (a**2 @ weights)[:, None] + b**2 @ weights - 2 * (a * weights) @ b.T
    return np.exp(-np.maximum(squared, 0.0) / 2)


def covariance(data: Data, p: Parameters) -> tuple[Array, Array]:
    """Of the readings, without `data.noise`; and the kernel, which gradients need."""
    kernel = _kernel(data.u, data.u, p.weights)
    levels = np.ix_(data.level, data.level)
    constant = c.OFFSET_VARIANCE + np.diag(data.offsets)
    matrix = p.variance * p.coupling[levels] * kernel + constant[levels]
    matrix[np.diag_indices(len(matrix))] += (
        p.noise + p.roughness[data.level] + c.JITTER * (p.variance + constant.max())
    )
    return matrix, kernel


def _inverse_factor(matrix: Array) -> Array:
    """The inverse of the lower Cholesky factor, with more jitter if rounding demands it."""
    for jitter in (0.0, *np.logspace(-10, 0, 6)):
        factor, failed = lapack.dpotrf(matrix + np.diag(jitter * matrix.diagonal()), lower=1)
        if not failed:
            break
    return lapack.dtrtri(factor, lower=1)[0]


def misfit(theta: Array, data: Data) -> tuple[float, Array]:
    """Minus the log marginal likelihood, and its gradient (Rasmussen and Williams, Eq. 5.9)."""
    p = Parameters(theta, data.u.shape[1])
    matrix, kernel = covariance(data, p)
    whitener = _inverse_factor(matrix + np.diag(data.noise))
    inverse = whitener.T @ whitener
    alpha = inverse @ data.z
    pull = inverse - np.outer(alpha, alpha)  # twice the derivative by the covariance
    member = np.eye(len(data.offsets))[data.level]
    by_levels, by_noise = p.variance * member.T @ (pull * kernel) @ member, pull.diagonal() @ member
    spread = pull * kernel * (p.variance * p.coupling)[np.ix_(data.level, data.level)]
    gradient = [
        p.weights * (spread.sum(axis=1) @ data.u**2 - (data.u * (spread @ data.u)).sum(axis=0)),
        [(by_levels * p.coupling).sum(), p.noise * by_noise.sum()],
        (by_levels @ p.slopes)[:-1],
        (by_levels * p.error_covariance).sum(axis=1)[:-1],
        (by_noise * p.roughness)[:-1],
    ]
    return float(data.z @ alpha / 2 - np.log(whitener.diagonal()).sum()), np.concatenate(gradient)


def tune(data: Data, prior: Prior, theta: Array) -> Array:
    """Some steps from `theta` towards the most probable parameters."""

    theta, d = theta.copy(), data.u.shape[1]
    if not data.noise.any():  # the amplitude that fits best is known in closed form
        white = Process(data, theta).whitener @ data.z
        theta[d] += max(np.log(max(float(white @ white) / len(white), 1e-300)) / 2, 0.0)
    # L-BFGS-B's first step is as long as the gradient, and must not leave the valley.
    size = max(float(np.linalg.norm(misfit(theta, data)[1])), 1.0)

    def loss(theta: Array) -> tuple[float, Array]:
        fit, penalty = misfit(theta, data), prior.penalty(theta)
        return (fit[0] + penalty[0]) / size, (fit[1] + penalty[1]) / size

    options = {"maxiter": c.TUNING_STEPS, "maxfun": 2 * c.TUNING_STEPS, "ftol": c.TUNING_TOLERANCE}
    return minimize(
        loss, theta, jac=True, method="L-BFGS-B", bounds=prior.bounds, options=options
    ).x


class Process:
    """The posterior of the truth."""

    def __init__(self, data: Data, theta: Array) -> None:
        self.data = data
        self.parameters = p = Parameters(theta, data.u.shape[1])
        self.whitener = _inverse_factor(covariance(data, p)[0] + np.diag(data.noise))
        self._alpha = self.whitener.T @ (self.whitener @ data.z)
        self._link = p.variance * p.slopes[data.level]
        self._prior_variance = p.variance + c.OFFSET_VARIANCE

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation at points (M, d)."""
        cross = _kernel(u, self.data.u, self.parameters.weights) * self._link + c.OFFSET_VARIANCE
        unknown = self._prior_variance - ((cross @ self.whitener.T) ** 2).sum(axis=1)
        return cross @ self._alpha, np.sqrt(np.maximum(unknown, 0.0) + self.parameters.noise)

    def with_slopes(self, u: Array) -> tuple[float, float, Array, Array]:
        """The mean and the standard deviation at one point, and the gradient of each."""
        away = self.data.u - u
        pulls = away * self.parameters.weights
        slope = np.exp(-(away * pulls).sum(axis=1) / 2) * self._link
        cross = slope + c.OFFSET_VARIANCE
        white = self.whitener @ cross
        sd = (max(self._prior_variance - float(white @ white), 0.0) + self.parameters.noise) ** 0.5
        sd_slope = -((white @ self.whitener) * slope) @ pulls / sd
        return float(cross @ self._alpha), sd, (self._alpha * slope) @ pulls, sd_slope

    def lessons(self, u: Array, against: Array | None = None) -> Array:
        """(L,): the variance of `f(u)`, less any `f(against)`, that a call at `u` removes."""
        p, data = self.parameters, self.data
        ends = np.array([u, u if against is None else against])
        kernels = p.variance * _kernel(ends, data.u, p.weights)
        constant = c.OFFSET_VARIANCE + np.diag(data.offsets)
        calls = (p.coupling[:, data.level] * kernels[0] + constant[:, data.level]) @ self.whitener.T
        own = p.variance * p.coupling.diagonal() + constant.diagonal() - (calls**2).sum(axis=1)
        shared = p.variance * p.slopes + c.OFFSET_VARIANCE - calls @ calls[-1]
        if against is not None:
            between = p.variance * _kernel(ends[:1], ends[1:], p.weights)
            other = self.whitener @ (p.slopes[data.level] * kernels[1] + c.OFFSET_VARIANCE)
            shared -= between.item() * p.slopes + c.OFFSET_VARIANCE - calls @ other
        floor = p.noise + p.roughness + c.JITTER * p.variance
        removed = shared**2 / (np.maximum(own, 0.0) + floor)
        removed[-1] += p.noise
        return removed
