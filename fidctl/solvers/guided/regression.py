"""A local, linear, Bayesian model of one output that only fidelity 1 can give."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from fidctl.method.arrays import Array

CURVATURE = 0.7  # the model's relative error at a distance of one scale
ROUGHNESS = 0.1  # its relative error at any distance, as at a kink
SWEEPS = 12


@dataclass(frozen=True)
class Model:
    """A normal belief about weights for the features `[1, u, change of the cheap output]`.

    `u` is the move from the centre, in each variable's scale.
    """

    mean: Array  # (n + 2,)
    covariance: Array  # (n + 2, n + 2)
    relevance: Array  # (n,): the expected squared slope along each variable


def misfit(relevance: Array, u: Array) -> Array:
    """The variance that a linear model leaves unexplained at moves `u`, (points, n)."""
    linear = u**2 @ relevance
    return linear * (ROUGHNESS**2 + CURVATURE**2 * linear / relevance.max())


def fit(
    u: Array, cheap: Array, y: Array, hidden: NDArray[np.bool_], link: float, shape: Array
) -> Model:
    """Fit to points whose first row is the centre.

    `cheap` is the change in the cheap output and `link` its expected weight. `shape` is a guess at
    the relative sizes of the slopes, which automatic relevance determination then revises. At a
    `hidden` point `y` is only an upper bound, as when an output reads 0 wherever it holds;
    expectation propagation takes that in.
    """
    count, n = u.shape
    change = y - y[0] - link * cheap
    reach = u**2 @ shape
    telling = (change != 0) & (reach > 0) & ~hidden
    if telling.any():
        ratios = change[telling] ** 2 / reach[telling]
        size = 2.0 * float(np.median(ratios))
        ceiling = 6 * np.sqrt(size * reach)  # simulators give wild values far from sense
        y = y[0] + link * cheap + np.clip(change, -ceiling, ceiling)
    else:
        size = (0.3 * max(abs(y[0]), float(np.abs(cheap).max()), 1e-9)) ** 2
    unit = np.sqrt(size)
    y, features = y / unit, np.column_stack([np.ones(count), u, cheap / unit])

    prior_mean = np.concatenate([[y[0]], np.zeros(n), [link]])
    level = float(np.median(y[~hidden]) ** 2) if hidden[0] else 1e-12
    relevance = shape.copy()
    precision, shift = np.zeros(count), np.zeros(count)  # each observation's Gaussian message
    weight = np.ones(count)
    for _ in range(SWEEPS):
        prior = np.concatenate([[level], relevance, [0.25 * link**2 + 1e-12]])
        noise = misfit(relevance, u) / weight + 1e-12 + 1e-6 * level
        precision = np.where(hidden, precision, 1 / noise)
        shift = np.where(hidden, shift, y / noise)
        root = np.sqrt(prior)
        scaled = features * root
        inverse = np.linalg.inv(np.eye(n + 2) + (scaled.T * precision) @ scaled)
        covariance = root[:, None] * inverse * root
        mean = prior_mean + covariance @ (
            features.T @ (shift - precision * (features @ prior_mean))
        )
        fitted = features @ mean
        variance = np.maximum(((features @ covariance) * features).sum(axis=1), 1e-18)
        if hidden.any():
            new_precision, new_shift = _at_most(y, fitted, variance, precision, shift, noise)
            precision = np.where(hidden, (precision + new_precision) / 2, precision)
            shift = np.where(hidden, (shift + new_shift) / 2, shift)
        error = np.where(hidden, np.maximum(fitted - y, 0), fitted - y)
        weight = np.minimum(5 / (4 + error**2 / (noise * weight)), 1.0)  # Student's t, 4 degrees
        relevance = 0.8 * (mean[1:-1] ** 2 + np.diag(covariance)[1:-1]) + 0.2 * shape
    units = np.concatenate([np.full(n + 1, unit), [1.0]])
    return Model(mean * units, covariance * np.outer(units, units), relevance * size)


def _at_most(
    bound: Array, mean: Array, variance: Array, precision: Array, shift: Array, noise: Array
) -> tuple[Array, Array]:
    """The Gaussian messages that best stand for "this value, plus noise, is at most `bound`"."""
    cavity_variance = 1 / np.maximum(1 / variance - precision, 1e-6 / variance)
    cavity_mean = cavity_variance * (mean / variance - shift)
    spread = np.sqrt(cavity_variance + noise)
    z = np.clip((bound - cavity_mean) / spread, -6, 8)
    hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
    new_mean = cavity_mean - cavity_variance * hazard / spread
    new_variance = cavity_variance * (1 - cavity_variance / spread**2 * hazard * (z + hazard))
    return (
        np.maximum(1 / new_variance - 1 / cavity_variance, 0),
        new_mean / new_variance - cavity_mean / cavity_variance,
    )
