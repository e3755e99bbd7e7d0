"""What a fit's residuals say of the errors in its data, and so of the errors in its parameters.

Independent errors of one size are the usual assumption. Each half of it is tested, and where it is
refuted, the parameters' covariance allows for what the residuals show instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cholesky_banded, orth, solve_banded
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.special import chdtrc, softmax

from fidctl.method.arrays import Array, Indices
from fidctl.surrogates.constants import TINY

_LEAST_FREEDOM = 6  # with fewer spare data, neither test could tell anything
_SIGNIFICANT = 1.65  # standard errors of a correlation: chance gives more once in twenty times
_UNEQUAL_BY_CHANCE = 0.05
_SMOOTHING = 0.08  # of a curve's points: the width over which the size of its errors is averaged
_LEAST_SMOOTHING = 2.0  # points
_LEAST_SIZE = 0.02  # of the errors' usual one
_MEMORIES = 14  # lengths that are tried, from one point to twice the longest curve
_DRIFT_SHARES = 1.0, 0.9, 0.6, 0.3, 0.1  # of the variance; the rest is independent


@dataclass(frozen=True)
class Errors:
    """It describes the errors of data that are not independent and alike."""

    covariance: Array  # of the residuals' parts along the given directions
    correlation: float | None  # of neighbours, if that is more than chance
    are_unequal: bool


def neighbours_correlation(residuals: Array, curves: Indices) -> float | None:
    """Return it if it is more than chance explains. `curves` numbers each residual's curve."""
    are_neighbours = curves[1:] == curves[:-1]
    if are_neighbours.sum() < _LEAST_FREEDOM:
        return None
    found = (residuals[1:] * residuals[:-1])[are_neighbours].sum() / (residuals @ residuals + TINY)
    return float(found) if found > _SIGNIFICANT / np.sqrt(len(residuals)) else None


def errors_of(residuals: Array, curves: Indices, data: Array, directions: Array) -> Errors | None:
    """None if the errors may be independent and alike.

    `directions` are orthonormal columns: the ways in which the parameters move the residuals.
    """
    if len(residuals) - directions.shape[1] < _LEAST_FREEDOM or not residuals.any():
        return None
    # The fit has absorbed a share of each error, which is its leverage.
    kept = np.maximum(1 - (directions**2).sum(axis=1), _LEAST_SIZE)
    correlation = neighbours_correlation(residuals, curves)
    fresh = _innovations(residuals[:, None], curves, correlation or 0.0)[:, 0] / np.sqrt(kept)
    are_unequal = _are_unequal(fresh**2, curves, data)
    sizes = _local_sizes(fresh**2, curves) if are_unequal else np.ones(len(residuals))
    correlation = neighbours_correlation(residuals / sizes, curves)
    if correlation is None and not are_unequal:
        return None
    if correlation is None:
        weighted = directions * (residuals / kept)[:, None]  # MacKinnon and White's HC3
        return Errors(weighted.T @ weighted, None, True)
    return Errors(_with_drift(residuals, curves, directions, sizes), correlation, are_unequal)


def _each_curve(curves: Indices) -> Iterator[Indices]:
    return (np.flatnonzero(curves == curve) for curve in np.unique(curves))


def _are_unequal(squares: Array, curves: Indices, data: Array) -> bool:
    """Whether the errors are unequal, by Koenker's form of Breusch and Pagan's test.

    It regresses on the curve, the place and the value.
    """
    terms = []
    for own in _each_curve(curves):
        place, value = np.linspace(-1, 1, len(own)), abs(data[own])
        block = np.zeros((len(curves), 4))
        block[own] = np.column_stack([place**0, place, place**2, value / (value.max() + TINY)])
        terms.append(block)
    basis, centred = orth(np.hstack(terms)), squares - squares.mean()
    explained = ((basis.T @ centred) ** 2).sum() / (centred @ centred + TINY)
    return bool(chdtrc(basis.shape[1] - 1, len(squares) * explained) < _UNEQUAL_BY_CHANCE)


def _local_sizes(squares: Array, curves: Indices) -> Array:
    variances = np.zeros(len(squares))
    for own in _each_curve(curves):
        width = max(_SMOOTHING * len(own), _LEAST_SMOOTHING)
        variances[own] = gaussian_filter1d(squares[own], width)
    return np.maximum(np.sqrt(variances / variances.mean()), _LEAST_SIZE)


def _innovations(columns: Array, curves: Indices, memory: float) -> Array:
    """Each row, less the share `memory` of the one before it in its curve."""
    found = columns.copy()
    found[1:] -= memory * (curves[1:] == curves[:-1])[:, None] * columns[:-1]
    return found


def _with_drift(residuals: Array, curves: Indices, directions: Array, sizes: Array) -> Array:
    """The errors are a first-order autoregression plus independent noise.

    A fit absorbs the slowest drift, so its residuals leave the length of that in much doubt. Each
    length and share is therefore weighted by its restricted likelihood, which allows for the fit.
    """
    longest = np.bincount(curves).max()
    memories = np.exp(-1 / np.geomspace(1, 2 * longest, _MEMORIES))
    columns = np.column_stack([directions, residuals]) / sizes[:, None]
    loads, freedom = directions * sizes[:, None], len(residuals) - directions.shape[1]
    log_weights, covariances = [], []
    for memory, share in product(memories, _DRIFT_SHARES):
        white, log_determinant = _whitened(columns, curves, memory, share)
        triangle = abs(np.linalg.qr(white).R.diagonal()) + TINY
        log_weights.append(
            -log_determinant / 2 - np.log(triangle[:-1]).sum() - freedom * np.log(triangle[-1])
        )
        drift = loads.T @ _correlated(loads, curves, memory)
        variance = triangle[-1] ** 2 / (freedom - 2)
        covariances.append(variance * (share * drift + (1 - share) * loads.T @ loads))
    return np.asarray(np.tensordot(softmax(log_weights), covariances, 1))


def _whitened(columns: Array, curves: Indices, memory: float, share: float) -> tuple[Array, float]:
    """Whiten the columns, and return the log determinant of the correlations too.

    Those of the innovations have three bands.
    """
    follows = np.r_[False, curves[1:] == curves[:-1]]
    diagonal = np.where(follows, share * (1 - memory**2) + (1 - share) * (1 + memory**2), 1.0)
    below = np.roll(-(1 - share) * memory * follows, -1)
    factor = cholesky_banded(np.array([diagonal, below]), lower=True)
    white = solve_banded((1, 0), factor, _innovations(columns, curves, memory))
    return white, float(2 * np.log(factor[0]).sum())


def _correlated(columns: Array, curves: Indices, memory: float) -> Array:
    """The autoregression's matrix of correlations, times the columns."""
    found = -columns
    for own in _each_curve(curves):
        for rows in (own, own[::-1]):
            found[rows] += lfilter([1.0], [1.0, -memory], columns[rows], axis=0)
    return found
