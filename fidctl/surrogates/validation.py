"""How well a model predicts calls that it has not seen, and how far to widen its intervals."""

from dataclasses import dataclass

import numpy as np

from fidctl.method.arrays import Array, Indices
from fidctl.surrogates import constants as c
from fidctl.surrogates.surrogate import Surrogate


@dataclass(frozen=True)
class Validation:
    """Arrays are by column, in the user's units."""

    count: int  # of the calls that were predicted
    error: Array  # the median
    explained: Array  # the share of those calls' variance; negative if their mean is better
    widening: float  # of the model's standard deviations
    freedom: int  # of Student's distribution, whose tails stand for the doubt about that


def cross_validate(group: Surrogate) -> Validation:
    """Each full call is left out in turn, with its close neighbours, which would give it away.

    The residuals of a block need no new fit (Rasmussen and Williams, 2006, section 5.4.2).
    """
    u, whitener, z = group.window.u[group.rows], group.whitener, group.data.z
    rows, white = _predicted_rows(group), whitener @ z
    residuals, deviations = np.zeros((2, len(rows), z.shape[1]))
    for k, row in enumerate(rows.tolist()):
        apart = np.linalg.norm(u - u[row], axis=1)
        block = np.flatnonzero(apart <= c.NEIGHBOURS_SHARE * np.linalg.norm(u[row]))
        own = np.linalg.pinv(whitener[:, block])[np.searchsorted(block, row)]
        residuals[k] = own @ white
        deviations[k] = np.linalg.norm(own) * group.relative_sd
    ratio = float(np.sqrt(np.mean((residuals / (deviations + c.TINY)) ** 2)))
    seen = group.unscaled(z[rows])
    errors = abs(seen - group.unscaled(z[rows] - residuals))
    freedom = np.clip(len(u) - (u.shape[1] + 1), *c.FREEDOM)  # calls beyond those of a plane
    return Validation(
        len(rows),
        np.median(errors, axis=0),
        1 - np.mean(errors**2, axis=0) / (seen.var(axis=0) + c.TINY),
        c.LEAST_WIDENING * max(ratio, 1.0),
        int(freedom),
    )


def _predicted_rows(group: Surrogate) -> Indices:
    """Those of the truth; but all, while it has too few to judge by."""
    rows = np.flatnonzero(group.level == len(group.exact) - 1)
    return rows if len(rows) >= c.LEAST_VALIDATED else np.arange(len(group.level))
