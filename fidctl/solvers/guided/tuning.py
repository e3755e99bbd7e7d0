"""Find a process's most probable parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from fidctl.method.arrays import Array
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.process import (
    Data,
    Kernel,
    Parameters,
    Process,
    covariance,
    inverse_factor,
    squared_distances,
)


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
        ridge = [(0.0, c.RIDGE_SD)] * len(self.lengths)
        return np.array(
            [
                (self.amplitude, c.AMPLITUDE_SD),
                c.NOISE_PRIOR,
                c.KINK_PRIOR,
                *sum(by_level, []),
                *ridge,
            ]
        ).T

    @cached_property
    def mean(self) -> Array:
        return np.concatenate([self.lengths, self._rest[0]])

    @cached_property
    def bounds(self) -> list[tuple[float, float]]:
        cheap = self.levels - 1
        rest = [(-3, 10), (-12, 0.5), (-14, 4), *[(-2, 3)] * cheap, *[(-12, 2)] * (2 * cheap)]
        rest += [(-100, 100)] * len(self.lengths)
        return [(-6.0, 6.0)] * len(self.lengths) + [(float(a), float(b)) for a, b in rest]

    def penalty(self, theta: Array) -> tuple[float, Array]:
        """Minus the log density, and its gradient."""
        d, away = len(self.lengths), theta - self.mean
        shared = c.COMMON_LENGTH_SD**2 / (c.RELEVANCE_SD**2 + d * c.COMMON_LENGTH_SD**2)
        lengths = (away[:d] - shared * away[:d].sum()) / c.RELEVANCE_SD**2
        gradient = np.concatenate([lengths, away[d:] / self._rest[1] ** 2])
        return float(away @ gradient / 2), gradient


def misfit(theta: Array, data: Data) -> tuple[float, Array, Array]:
    """Minus the log marginal likelihood, and its gradient (Rasmussen and Williams, Eq. 5.9).

    The last result is minus twice its derivative by the metric.
    """
    p = Parameters(theta, data.u.shape[1])
    kernel = Kernel(squared_distances(data.u, data.u, p), p)
    matrix, factor = covariance(data, p, kernel.value)
    whitener = inverse_factor(matrix, data.noise)
    inverse = whitener.T @ whitener
    alpha = inverse @ data.z
    pull = inverse - alpha[:, None] * alpha  # twice the derivative by the covariance
    by_levels = p.variance * data.member.T @ (pull * kernel.value) @ data.member
    by_noise, by_kernel = pull.diagonal() @ data.member, pull * factor
    spread = by_kernel * kernel.steepness()
    by_metric = data.u.T @ (spread.sum(axis=1)[:, None] * data.u - spread @ data.u)
    gradient = [
        p.weights * by_metric.diagonal(),
        [(by_levels * p.coupling).sum(), p.noise * by_noise.sum()],
        [np.vdot(by_kernel, kernel.excess) / (1 + p.kinks)],
        (by_levels @ p.slopes)[:-1],
        (by_levels * p.error_covariance).sum(axis=1)[:-1],
        (by_noise * p.roughness)[:-1],
        -p.ridge @ by_metric,
    ]
    value = float(data.z @ alpha / 2 - np.log(whitener.diagonal()).sum())
    return value, np.concatenate(gradient), by_metric


def tune(data: Data, prior: Prior, theta: Array) -> tuple[Array, float]:
    """Some steps from `theta` towards the most probable parameters, and the loss there.

    A ridge of 0 has no gradient, and stays 0.
    """
    theta, d = theta.copy(), data.u.shape[1]
    if not data.noise.any():  # the amplitude that fits best is known in closed form
        white = Process(data, theta).whitener @ data.z
        theta[d] += max(np.log(max(float(white @ white) / len(white), 1e-300)) / 2, 0.0)
    # L-BFGS-B's first step is as long as the gradient, and must not leave the valley.
    first = misfit(theta, data)
    size = max(float(np.linalg.norm(first[1])), 1.0)

    def loss(trial: Array) -> tuple[float, Array]:
        fit = first if np.array_equal(trial, theta) else misfit(trial, data)
        penalty = prior.penalty(trial)
        return (fit[0] + penalty[0]) / size, (fit[1] + penalty[1]) / size

    options = {"maxiter": c.TUNING_STEPS, "maxfun": 2 * c.TUNING_STEPS, "ftol": c.TUNING_TOLERANCE}
    found = minimize(loss, theta, jac=True, method="L-BFGS-B", bounds=prior.bounds, options=options)
    return found.x.round(4), float(found.fun) * size


def contest(data: Data, prior: Prior, theta: Array, rival: Array | None) -> tuple[Array, Array]:
    """Tune parameters with a ridge and without one: the winner, then the loser.

    A ridge has d numbers with which to fit chance, so it must win clearly.
    """
    d = data.u.shape[1]
    plain, ridged = (rival, theta) if rival is not None and theta[-d:].any() else (theta, rival)
    plain, plain_loss = tune(data, prior, plain)
    if (
        ridged is None
        or not ridged[-d:].any()
        or misfit(ridged, data)[0] + prior.penalty(ridged)[0] > plain_loss
    ):
        ridged = _with_ridge(plain, data)
    ridged, ridged_loss = tune(data, prior, ridged)
    wins = plain_loss - ridged_loss > c.RIDGE_GAIN * d and ridged[-d:].any()
    return (ridged, plain) if wins else (plain, ridged)


def _with_ridge(plain: Array, data: Data) -> Array:
    """A small one, in the direction where the likelihood gains most."""
    d = data.u.shape[1]
    direction = np.linalg.eigh(misfit(plain, data)[2])[1][:, -1]
    length = c.RIDGE_SEED * (direction**2 @ Parameters(plain, d).weights) ** 0.5
    return np.append(plain[:-d], length * direction)
