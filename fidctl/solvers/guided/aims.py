"""The one number that a step lowers, as a function of the modelled outputs."""

import numpy as np

from fidctl.method.arrays import Array
from fidctl.surrogates.models import Models

_SHARPNESS = 20  # of a smoothed maximum, over the extent of a front
_RIVALRY = 100  # likewise of the worst scenario, over the spread within one
_SUM_DIVISOR = 100  # a little of the sum keeps steps off the parts that are only weakly optimal


class Aim:
    """A single objective. `scaled` is about 1 across the window, and `true` is the user's."""

    is_lasting = True  # else the next full call replaces it, and its last digits do not matter

    def __init__(self, models: Models) -> None:
        self._groups = [g for g in models.groups.values() if g.columns[0] < models.evidence.aims]
        is_known = models.aims == models.evidence.aims
        self._count = models.aims if is_known else 0

    def true(self, y: Array) -> Array:
        """Return the aim's true value for rows of the evidence's columns."""
        return y[..., 0]

    def scaled(self, mean: Array) -> tuple[Array, Array]:
        """Return the aim's value for the models' columns, and its slope by each of them."""
        slope = np.zeros(mean.shape)
        slope[..., : self._count] = 1.0
        return (mean * slope).sum(axis=-1), slope

    def unscaled(self, z: float) -> float:
        return float(self._groups[0].unscaled(np.array([z]))[0]) if self._count else z

    def with_deviation(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        value, slope = self.scaled(mean)
        return value, np.linalg.norm(slope * sd, axis=-1)


class _Function(Aim):
    """It is a function of several columns, none of them warped."""

    def __init__(self, models: Models) -> None:
        super().__init__(models)
        self._origin, self._scale = (
            np.concatenate([[], *(getattr(group, name) for group in self._groups)])
            for name in ("origin", "scale")
        )
        self._unit = 1.0
        if self._count:
            here, slope = self._with_slope(self._origin)
            self._unit = float(np.linalg.norm(slope * self._scale)) or float(abs(here)) or 1.0

    def _with_slope(self, y: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def scaled(self, mean: Array) -> tuple[Array, Array]:
        found = np.zeros(mean.shape)
        if not self._count:
            return found.sum(axis=-1), found
        value, slope = self._with_slope(self._origin + self._scale * mean[..., : self._count])
        found[..., : self._count] = slope * self._scale / self._unit
        return value / self._unit, found

    def unscaled(self, z: float) -> float:
        return z * self._unit


class Misfit(_Function):
    """The sum of squared residuals. Each residual has its own model, as in Gauss and Newton's."""

    def __init__(self, models: Models) -> None:
        self._size = models.evidence.aims
        super().__init__(models)

    def true(self, y: Array) -> Array:
        return self._with_slope(y[..., : self._size])[0]

    def _with_slope(self, y: Array) -> tuple[Array, Array]:
        return (y**2).sum(axis=-1), 2 * y


class Shortfall(_Function):
    """How far the worst objective is behind a target on the front (Chebyshev, smoothed)."""

    is_lasting = False

    def __init__(self, models: Models, target: list[float], ranges: list[float]) -> None:
        self._target, self._ranges = np.array(target), np.array(ranges)
        super().__init__(models)

    def true(self, y: Array) -> Array:
        return self._with_slope(y[..., : len(self._target)])[0]

    def _with_slope(self, y: Array) -> tuple[Array, Array]:
        behind = (y - self._target) / self._ranges
        worst = behind.max(axis=-1, keepdims=True)
        weights = np.exp(_SHARPNESS * (behind - worst))
        total = weights.sum(axis=-1, keepdims=True)
        value = (worst + np.log(total) / _SHARPNESS)[..., 0] + behind.sum(axis=-1) / _SUM_DIVISOR
        return value, (weights / total + 1 / _SUM_DIVISOR) / self._ranges


class _Worst(Aim):
    """Another aim, of each objective's worst scenario. The maximum is smoothed, for SLSQP."""

    def __init__(self, inner: Aim, models: Models) -> None:
        self._inner = inner
        self.is_lasting = inner.is_lasting
        aims = range(models.evidence.aims)
        self._rivals = [np.flatnonzero(models.columns == j) for j in aims if j in models.columns]

    def true(self, y: Array) -> Array:
        return self._inner.true(y)

    def unscaled(self, z: float) -> float:
        return self._inner.unscaled(z)

    def scaled(self, mean: Array) -> tuple[Array, Array]:
        worst, slope = np.zeros((*mean.shape[:-1], len(self._rivals))), np.zeros(mean.shape)
        for k, rivals in enumerate(self._rivals):
            values = mean[..., rivals]
            shares = np.exp(_RIVALRY * (values - values.max(axis=-1, keepdims=True)))
            shares /= shares.sum(axis=-1, keepdims=True)
            worst[..., k] = (shares * values).sum(axis=-1)
            slope[..., rivals] = shares * (1 + _RIVALRY * (values - worst[..., k, None]))
        value, by_objective = self._inner.scaled(worst)
        for k, rivals in enumerate(self._rivals):
            slope[..., rivals] *= by_objective[..., k, None]
        return value, slope


def over_scenarios(aim: Aim, models: Models) -> Aim:
    """The same, unless an objective has a column in each of several scenarios."""
    has_rivals = (models.columns < models.evidence.aims).sum() > models.aims
    return _Worst(aim, models) if has_rivals else aim
