"""How well a model predicts calls that it has not seen, and how far to widen its intervals."""

from dataclasses import dataclass

import numpy as np

from fidctl.method.arrays import Array, Indices
from fidctl.surrogates import constants as c
from fidctl.surrogates.surrogate import Surrogate


@dataclass(frozen=True)
class Validation:
    """Arrays are (calls, columns), in the user's units."""

    seen: Array
    predicted: Array  # from the other calls
    widening: float  # of the model's standard deviations
    freedom: int  # of Student's distribution, whose tails stand for the doubt about that


@dataclass(frozen=True)
class Quality:
    """How one output's model has predicted calls that it had not seen."""

    calls: int
    error: float  # the median
    explained: float  # the share of their variance; negative if their mean is better
    widening: float  # of its intervals, for that

    @classmethod
    def of(cls, seen: Array, predicted: Array, widening: float) -> "Quality":
        errors = abs(seen - predicted)
        explained = 1 - np.mean(errors**2) / (seen.var() + c.TINY)
        return cls(len(seen), float(np.median(errors)), float(explained), widening)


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
    freedom = np.clip(len(u) - (u.shape[1] + 1), *c.FREEDOM)  # calls beyond those of a plane
    return Validation(
        group.unscaled(z[rows]),
        group.unscaled(z[rows] - residuals),
        c.LEAST_WIDENING * max(ratio, 1.0),
        int(freedom),
    )


def _predicted_rows(group: Surrogate) -> Indices:
    """Those of the truth; but all, while it has too few to judge by."""
    rows = np.flatnonzero(group.level == len(group.exact) - 1)
    return rows if len(rows) >= c.LEAST_VALIDATED else np.arange(len(group.level))
