"""What every kind of proposal starts from: the models, the centre and what is worth a call."""

import numpy as np
from scipy.special import ndtri

from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.fidelities import full_cost, prices
from fidctl.solvers.guided.models import Models
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.state import Proposal, Purpose, State


class Situation:
    """Gains are in the units of the objective's model."""

    def __init__(
        self,
        models: Models,
        state: State,
        epsilon: float,
        negligible: float,
        wanted: int,
        rng: np.random.Generator,
    ) -> None:
        self.models, self.state, self.epsilon, self.rng = models, state, epsilon, rng
        self.evidence, self.space = models.evidence, models.space
        self.top, self.prices = models.evidence.top, prices(models.evidence)
        self.region = Region(models, state.centre, rng)
        self.here = models.outlook([state.centre])
        self.merit = float(self.here.merit[0])
        self.incumbent = models.incumbent()
        unit = models.objective_unit(float(self.here.mean[0, 0]))
        self.negligible = max(negligible / unit if unit else 0.0, c.ROUNDING)
        if self.incumbent is None and self.merit > self.here.mean[0, 0]:
            self.negligible = c.FEASIBILITY_GAIN * (self.merit - self.here.mean[0, 0])
        self.spent = self.evidence.spent / full_cost(self.evidence)
        self.usable = [k for k in range(self.top) if k not in state.dropped]
        self.steppable = [k for k in self.usable if state.looks.get(k, 0) < self._most_looks(k)]
        self.taken = {proposal.x for proposal in state.open}
        doubt = ndtri(min(epsilon, 0.5)) / ndtri(c.USUAL_EPSILON)
        self.optimism = float(np.clip(c.OPTIMISM * doubt, *c.OPTIMISM_RANGE))
        self.wanted = wanted  # how many workers are free
        self.waits = False  # for calls in flight, which will tell what the next step would

    def _most_looks(self, level: int) -> float:
        """The steps at a cheap level that may come between two full calls."""
        most = self.state.allowance * (c.MOST_LOOKS[0] + c.MOST_LOOKS[1] * self.space.size)
        objective = self.models.objective
        blind = objective and not objective.flat and not objective.reading.informative[level]
        if blind and (affordable := c.BLIND_LOOKS / self.prices[level]) < most:
            return max(affordable, 1)
        return max(most, c.FEWEST_LOOKS)

    def propose(self, x: Point, level: int, purpose: Purpose) -> Proposal:
        gain = self.merit - float(self.models.outlook([x]).merit[0])
        real = self.models.in_objective_units(gain, self.merit)
        return Proposal(x, level, purpose, self.state.centre, real)

    def is_new(self, x: Point) -> bool:
        # A stream that was ended at a cheap level would have to repeat that part.
        repeats = self.evidence.problem.stream and x in self.evidence.index
        if repeats and not self.space.discrete.all():
            return False
        return x not in self.taken and self.evidence.is_open(x)

    def slope_level(self) -> int:
        """The cheapest level that tells anything of the objective, or that has not shown it yet."""
        objective = self.models.objective
        tried = (self.evidence.called & ~self.evidence.rejected()[:, None]).sum(axis=0)
        return next(
            (
                k
                for k in self.usable
                if not objective or objective.reading.informative[k] or tried[k] < 2
            ),
            self.top,
        )
