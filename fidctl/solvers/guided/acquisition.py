"""The expected gain of paying for a move, and the move that maximizes it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from fidctl.solvers.guided.regression import CURVATURE, ROUGHNESS, Array


@dataclass(frozen=True)
class Beliefs:
    """Linear models of k outputs in `[1, u]`. Row 0 is the objective, less its best value."""

    mean: Array  # (k, n + 1)
    covariance: Array  # (k, n + 1, n + 1)
    relevance: Array  # (k, n)
    floor: Array  # (k,): the least standard deviation
    curvature: Array  # (n,): of the objective
    seeks_gain: bool  # false until a feasible point is known

    def predict(self, u: Array) -> Array:
        value = self.mean[:, 0] + self.mean[:, 1:] @ u
        value[0] += self.curvature @ u**2 / 2
        return value

    def score(self, u: Array, correction: Array | float = 0.0) -> tuple[float, Array]:
        """log(expected improvement * chance of being feasible), and its gradient."""
        features = np.concatenate([[1.0], u])
        value, slope = self.predict(u) + correction, self.mean[:, 1:].copy()
        slope[0] += self.curvature * u
        pulled = self.covariance @ features
        linear = self.relevance @ u**2
        bend = CURVATURE**2 * linear / np.maximum(self.relevance.max(axis=1), 1e-300)
        variance = np.maximum(pulled @ features, 0) + linear * (ROUGHNESS**2 + bend)
        sigma = np.sqrt(variance + self.floor**2)
        misfit_slope = (ROUGHNESS**2 + 2 * bend)[:, None] * self.relevance * u
        sigma_slope = (pulled[:, 1:] + misfit_slope) / sigma[:, None]
        z = np.clip(-value / sigma, -1e3, 1e3)
        z_slope = -(slope + z[:, None] * sigma_slope) / sigma[:, None]
        log_chance = log_ndtr(z)
        hazard = np.exp(-(z**2) / 2 - log_chance) / np.sqrt(2 * np.pi)
        total, gradient = log_chance[1:].sum(), hazard[1:] @ z_slope[1:]
        if self.seeks_gain:
            gain = max(z[0] + hazard[0], 1e-6)  # the mean gain in sigmas, given that there is one
            total += np.log(sigma[0] * gain) + log_chance[0]
            gradient = gradient + sigma_slope[0] / sigma[0] + z_slope[0] / gain
        return float(total), gradient


def best_move(
    beliefs: Beliefs, box: tuple[Array, Array], rows: Array, bounds: Array, guess: Array
) -> Array:
    """Maximize the score over the box, subject to `rows @ u <= bounds`."""
    low, high = box
    moving = high > low
    reach = np.maximum(high, -low)[moving]
    u = np.zeros(len(low))
    if not moving.any():
        return u
    rows = rows[:, moving] * reach
    binding = np.abs(rows).sum(axis=1) > np.maximum(bounds, 0)
    norms = np.linalg.norm(rows[binding], axis=1)
    rows, bounds = rows[binding] / norms[:, None], bounds[binding] / norms

    def loss(z: Array) -> tuple[float, Array]:
        u[moving] = z * reach
        score, gradient = beliefs.score(u)
        return -score, -gradient[moving] * reach

    limits = {"type": "ineq", "fun": lambda z: bounds - rows @ z, "jac": lambda z: -rows}
    result = minimize(
        loss,
        np.clip(guess, low, high)[moving] / reach,
        jac=True,
        method="SLSQP",
        bounds=list(zip(low[moving] / reach, high[moving] / reach, strict=True)),
        constraints=[limits] if len(rows) else [],
        options={"maxiter": 40, "ftol": 1e-3},
    )
    u[moving] = np.nan_to_num(result.x) * reach
    return np.clip(u, low, high)
