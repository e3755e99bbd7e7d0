"""A Gaussian process over all fidelities, for one output or for several that share its parameters.

A call at level l reads `g_l (f(u) + e_l d_l(u)) + b_l + noise`, where `f` is the truth and `d_l` an
error process with the same length scales (after Kennedy and O'Hagan, 2000). The last level is the
truth. docs/method.md has the equations.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.optimize import minimize

from fidctl.method.arrays import Array
from fidctl.surrogates import constants as c

CONSTANT = 4.0  # the variance of the unknown mean, which the data settle
JITTER = 1e-12  # of the amplitude's square, so that Cholesky's factorization succeeds
_MOST_COMMON = 30.0  # the log odds that a seed's noise is the same everywhere


@dataclass(frozen=True)
class Data:
    u: Array  # (N, d), from the centre, in units of the usual length scale
    level: NDArray[np.int64]  # (N,)
    levels: int
    z: Array  # (N, columns)
    noise: Array  # (N,): the variance that is known, beyond the level's
    count: Array | None = None  # (N,): replications in each row, if there are seeds
    overlap: Array | None = None  # (N, N): of the seeds of two rows
    scatter: Array | None = None  # (N,): the sum of squares about each row's mean
    likeness: Array | None = None  # (kinds, N, N): of the rows' scenarios, if they have any
    offsets: Array | None = None  # (N, N): the covariance of those scenarios' constants

    @cached_property
    def member(self) -> Array:
        """(N, L): 1 at each row's level."""
        return np.eye(self.levels)[self.level]


class Parameters:
    """The meaning of the vector that is tuned, all of it logarithms.

    It has d length scales; the amplitude, the odds of kinks and the odds that a seed's noise is the
    same everywhere; each level's noise; and each cheap level's gain, error and offset. With
    scenarios, their deviations from the trend come last: one for each of three kinds of likeness.
    """

    def __init__(self, theta: Array, d: int) -> None:
        sizes, levels = np.exp(theta), (len(theta) - d) // 4
        self.weights, self.variance = sizes[:d] ** -2, sizes[d] ** 2
        self.kinks, self.common = sizes[d + 1 : d + 3] / (1 + sizes[d + 1 : d + 3])
        self.noise = sizes[d + 3 : d + 3 + levels] ** 2
        by_level = np.zeros((3, levels))
        by_level[:, :-1] = sizes[d + 3 + levels : d + 4 * levels].reshape(3, -1)
        by_level[0, -1] = 1.0
        self.deviations = sizes[d + 4 * levels :] ** 2  # as shares of the trend's variance
        self.gains, errors, self.offsets = by_level[0], by_level[0] * by_level[1], by_level[2] ** 2
        self.errors = errors[:, None] * errors * (1 + np.eye(levels)) / 2  # meshes err alike
        self.coupling = self.gains[:, None] * self.gains + self.errors  # (L, L)
        self.constants = CONSTANT + np.diag(self.offsets)  # (L, L)


def kernel(squared: Array, kinks: Array | float) -> tuple[Array, Array, Array]:
    """The squared exponential mixed with Matern's 3/2, which can follow a kink.

    Its value, minus twice its slope by the squared distance, and its slope by `kinks`.
    """
    smooth, distance = np.exp(-0.5 * squared), np.sqrt(3 * squared)
    decay = np.exp(-distance)
    excess = (1 + distance) * decay - smooth
    return smooth + kinks * excess, smooth + kinks * (3 * decay - smooth), excess


def squared_distances(a: Array, b: Array, weights: Array) -> Array:
    squared = (a**2 @ weights)[:, None] + b**2 @ weights - (2 * weights * a) @ b.T
    return np.maximum(squared, 0.0, out=squared)


class Covariance:
    """It is the covariance of the rows of some data."""

    def __init__(self, data: Data, p: Parameters) -> None:
        squared = squared_distances(data.u, data.u, p.weights)
        self.kernel, self.steepness, self.excess = kernel(squared, p.kinks)
        self.factor = data.member @ (p.variance * p.coupling) @ data.member.T
        self.trend, self.alike = self.factor * self.kernel, np.ones(1)
        self.matrix = self.trend + data.member @ p.constants @ data.member.T
        if data.likeness is not None:
            self.alike = 1 + np.tensordot(p.deviations, data.likeness, 1)
            self.matrix += self.trend * (self.alike - 1) + data.offsets
            self.factor *= self.alike
        self.own = p.noise[data.level] + data.noise  # the variance of one call
        diagonal = JITTER * (self.matrix.diagonal() + 100)
        if data.overlap is None:
            diagonal += self.own
        else:
            self.seeded = np.sqrt(self.own[:, None] * self.own) * data.overlap
            self.matrix += p.common * self.seeded
            diagonal += (1 - p.common) * self.own / data.count
        self.matrix.flat[:: len(diagonal) + 1] += diagonal

    def whitener(self) -> Array:
        """The inverse of the lower Cholesky factor, with more jitter if rounding demands it."""
        factor, failed = lapack.dpotrf(self.matrix, lower=1)
        for jitter in np.logspace(-10, 0, 6) if failed else ():
            more = self.matrix + np.diag(jitter * self.matrix.diagonal())
            factor, failed = lapack.dpotrf(more, lower=1)
            if not failed:
                break
        return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]


def misfit(theta: Array, data: Data) -> tuple[float, Array]:
    """Minus the log marginal likelihood of a column, and its gradient (Rasmussen and Williams)."""
    p, (u, member) = Parameters(theta, data.u.shape[1]), (data.u, data.member)
    k = Covariance(data, p)
    whitener = k.whitener()
    inverse = whitener.T @ whitener
    alpha = inverse @ data.z
    pull = inverse - alpha @ alpha.T / alpha.shape[1]  # twice the derivative by the covariance
    value = np.vdot(data.z, alpha) / alpha.shape[1] / 2 - np.log(whitener.diagonal()).sum()
    by_levels = p.variance * member.T @ (pull * k.kernel * k.alike) @ member
    by_kernel = pull * k.factor
    spread, by_noise, by_common = by_kernel * k.steepness, pull.diagonal().copy(), 0.0
    if data.overlap is not None and data.count is not None:
        shared, alone = (pull * k.seeded).sum(axis=1), by_noise * k.own / data.count
        by_common = (shared - alone).sum() * p.common * (1 - p.common) / 2
        value += ((data.count - 1) * np.log(k.own) + data.scatter / k.own).sum() / 2
        within = data.count - 1 - data.scatter / k.own
        by_noise = (p.common * shared + (1 - p.common) * alone + within) / k.own
    gradient = [
        p.weights * (spread.sum(axis=1) @ u**2 - (u * (spread @ u)).sum(axis=0)),
        [
            np.vdot(by_levels, p.coupling),
            np.vdot(by_kernel, k.excess) * p.kinks * (1 - p.kinks) / 2,
        ],
        [by_common],
        by_noise @ member * p.noise,
        (by_levels * p.coupling).sum(axis=1)[:-1],
        (by_levels * p.errors).sum(axis=1)[:-1],
        (((pull @ member) * member).sum(axis=0) * p.offsets)[:-1],
    ]
    if data.likeness is not None:
        gradient.append(p.deviations * np.tensordot(data.likeness, pull * k.trend, 2))
    return float(value), np.concatenate(gradient)


class Prior:
    """The length scales are normal, with a common factor. The rest have Student's heavy tails."""

    def __init__(
        self, d: int, fidelities: list[float], amplitude: float, noisy: bool, deviations: int = 0
    ) -> None:
        cheap = range(len(fidelities) - 1)
        # Monte Carlo noise falls with the root of the number of draws.
        draws = [(-1.0 - np.log(max(f, 0.01)) / 2, 1.5) for f in fidelities]
        noise = draws if noisy else [(c.NOISE_PRIOR[0] + 2, 3.0)] * len(cheap) + [c.NOISE_PRIOR]
        rest = [
            (amplitude, 2.0),
            c.KINK_PRIOR,
            (0.0, 2.0),
            *noise,
            *[(0.0, c.GAIN_SD)] * len(cheap),
        ]
        rest += [(c.ERROR_PRIOR[0] - k / 2, c.ERROR_PRIOR[1]) for k in cheap]
        rest += [(0.0, 2.0)] * len(cheap)
        rest += [c.DEVIATION_PRIOR] * deviations
        self.d, (mean, self._sd) = d, np.array(rest).T
        self.mean = np.r_[np.zeros(d), mean]
        reach = np.r_[np.full(d, 6.0), 9, 22, 8, np.full(len(rest) - 3, 9.0)]
        self.bounds = np.column_stack([self.mean - reach, self.mean + np.minimum(reach, 12)])
        # Else noise that a seed repeats exactly could fit its last digits only by being too small.
        self.bounds[d + 2, 1] = _MOST_COMMON
        # Else a deviation could take the trend's place, and escape the prior of its amplitude.
        self.bounds[len(self.mean) - deviations :, 1] = c.LARGEST_DEVIATION

    def penalty(self, theta: Array) -> tuple[float, Array]:
        """Minus the log density, and its gradient."""
        lengths, z = theta[: self.d], (theta - self.mean)[self.d :] / self._sd
        pulled = (lengths - lengths.sum() / (self.d + c.LENGTH_SD**2)) / c.LENGTH_SD**2
        value = lengths @ pulled / 2 + 2.5 * np.log1p(z**2 / 4).sum()
        return float(value), np.concatenate([pulled, 5 * z / (4 + z**2) / self._sd])


def tune(data: Data, prior: Prior, theta: Array) -> tuple[Array, float]:
    """Some steps from `theta` towards the most probable parameters, and the loss there."""
    theta, d = theta.copy(), prior.d
    white = Covariance(data, Parameters(theta, d)).whitener() @ data.z
    if (excess := np.log(np.mean(white**2) + 1e-300) / 2) > 0:  # the best scale, in closed form
        theta[[d, *range(d + 3, d + 3 + data.levels)]] += excess
    theta = np.clip(theta, *prior.bounds.T)
    # L-BFGS-B's first step is as long as the gradient, and must not leave the valley.
    first = misfit(theta, data)
    size = max(float(np.linalg.norm(first[1])), 1.0)

    def loss(trial: Array) -> tuple[float, Array]:
        fit = first if np.array_equal(trial, theta) else misfit(trial, data)
        penalty = prior.penalty(trial)
        return (fit[0] + penalty[0]) / size, (fit[1] + penalty[1]) / size

    options = {"maxiter": c.TUNING_STEPS, "maxfun": 2 * c.TUNING_STEPS, "ftol": 1e-4}
    found = minimize(loss, theta, jac=True, method="L-BFGS-B", bounds=prior.bounds, options=options)
    return found.x.round(3), float(found.fun) * size
