"""Whether the best parameters fit the data at all."""

import numpy as np
from scipy.special import chdtrc

from fidctl.method.arrays import Array, Indices
from fidctl.method.curves import Measured
from fidctl.method.problem import Problem
from fidctl.surrogates.residuals import neighbours_correlation

_MOST_SIGMAS = 3.0  # the residuals' usual size; up to it, a sigma that is too hopeful explains them
_BY_CHANCE = 1e-3
_MOST_MISSED = 0.25  # of the data's own spread: the part of the residuals that neighbours share


def _parts(data: Measured) -> list[Array]:
    """Return the data's parts in units of sigma, and in the order of the residuals."""
    parts = [data.values] if data.imaginary is None else [data.values, data.imaginary]
    return [np.array(part) / (data.sigma or 1.0) for part in parts]


def data_of(problem: Problem) -> tuple[Array, Indices]:
    """Return each residual's datum, and the number of its curve. A complex curve counts as two."""
    parts = [part for j in problem.fits if (d := problem.outputs[j].data) for part in _parts(d)]
    return np.concatenate(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))


def lack_of_fit(problem: Problem, residuals: Array, parameters: int) -> str | None:
    """A sentence on the first curve that misses its data by more than their errors can explain."""
    end = 0
    for output in (problem.outputs[j] for j in problem.fits):
        assert output.data
        own, end = residuals[end : end + output.data.size], end + output.data.size
        freedom = max(len(own) * (1 - parameters / len(residuals)), 1.0)
        if output.data.sigma and not problem.noisy:
            fault = _beyond_sigma(own, freedom)
        else:
            fault = _beyond_the_scatter(own, output.data)
        if fault:
            return (
                f"No parameters were found that fit the data: at the best, {output.name} {fault}. "
                "Check the model, the bounds and the data's units, or go on with a larger budget."
            )
    return None


def _beyond_sigma(residuals: Array, freedom: float) -> str | None:
    total = float(residuals @ residuals)
    size = np.sqrt(total / freedom)
    if size > _MOST_SIGMAS and chdtrc(freedom, total) < _BY_CHANCE:
        return f"is off by {size:.3g} times sigma"
    return None


def _beyond_the_scatter(residuals: Array, data: Measured) -> str | None:
    """Without sigma, only a miss that neighbours share can be told from the data's own errors."""
    parts = np.array(_parts(data))
    curves = np.repeat(np.arange(len(parts)), parts.shape[1])
    shared = (neighbours_correlation(residuals, curves) or 0.0) * np.mean(residuals**2)
    spread = np.sqrt(parts.var(axis=1).mean()) or abs(parts).max()
    if spread and np.sqrt(shared) > _MOST_MISSED * spread:
        return f"runs beside its data, by {np.sqrt(shared) / spread:.0%} of their spread"
    return None
