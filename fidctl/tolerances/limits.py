"""Each side of each constraint, in each scenario, as one function of a built part."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fidctl.method.arrays import Array
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.models import Models
from fidctl.surrogates.posterior import Posterior

_UNDEFINED = 1e6  # how far beyond its limit a formula counts as, where it has no value


class Batch:
    """Some parts, with what the limits share of them."""

    def __init__(self, domain: Domain, x: Array) -> None:
        self.x = x
        self._domain = domain
        self._nearness: dict[Posterior, Array] = {}

    @cached_property
    def u(self) -> Array:
        return self._domain.encode_many(self.x)

    @cached_property
    def formulas(self) -> Array:
        """(parts, known constraints)."""
        return np.array([self._domain.values(tuple(x)) for x in self.x.tolist()])

    def nearness(self, posterior: Posterior) -> Array:
        if posterior not in self._nearness:
            self._nearness[posterior] = posterior.nearness(self.u)
        return self._nearness[posterior]


class Limit(ABC):
    output: str | None  # None for the simulator's failures
    scenario: int | None = None

    @abstractmethod
    def beyond(self, batch: Batch) -> Array:
        """How far each part is expected to be past it, in units of its own; negative within."""


class Formula(Limit):
    """A known constraint, which is exact."""

    def __init__(self, output: str, position: int, sign: int, bound: float) -> None:
        self.output = output
        self._position = position
        self._sign = sign
        self._bound = bound

    def beyond(self, batch: Batch) -> Array:
        found = self._sign * (batch.formulas[:, self._position] - self._bound)
        return np.nan_to_num(found, nan=_UNDEFINED, posinf=_UNDEFINED, neginf=-_UNDEFINED)


class Modelled(Limit):
    """`column` counts within the model's group. `sign` is 1 for an upper limit."""

    def __init__(
        self, posterior: Posterior, column: int, place: int, sign: int, bound: float
    ) -> None:
        self.posterior = posterior
        self.column = column
        self.place = place
        self.sign = sign
        self.output = posterior.group.window.evidence.name_of(posterior.group.columns[column])
        self.scenario = posterior.scenario_of(place)
        self._bound = bound
        self._weights, self._constant = posterior.weights(column, place)

    def beyond(self, batch: Batch) -> Array:
        mean = batch.nearness(self.posterior) @ self._weights + self._constant
        return np.asarray(self.sign * (mean - self._bound))


def _sides(lower: float, upper: float) -> list[tuple[int, float]]:
    return [(sign, float(b)) for sign, b in ((-1, lower), (1, upper)) if np.isfinite(b)]


def limits_of(models: Models) -> Iterator[Limit]:
    evidence = models.evidence
    for position, j in enumerate(evidence.domain.known):
        output = evidence.problem.outputs[j]
        for sign, bound in _sides(output.lower, output.upper):
            yield Formula(output.name, position, sign, bound)
    for group in models.groups.values():
        if group.columns[0] < evidence.aims:
            continue
        posterior = Posterior(group)
        for column, bounds in enumerate(zip(*group.scaled_limits(), strict=True)):
            for sign, bound in _sides(*bounds):
                for place in posterior.places.tolist():
                    yield Modelled(posterior, column, place, sign, bound)
