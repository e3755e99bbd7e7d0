"""The trust region around the centre, and the allowed points that the models like best in it."""

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.models import Models
from fidctl.solvers.guided.subproblem import Limit, solve
from fidctl.solvers.guided.surrogate import Surrogate


class Region:
    def __init__(self, models: Models, centre: Point, rng: np.random.Generator) -> None:
        self._models, self._space, self._rng = models, models.space, rng
        self.centre, self._n = centre, len(models.space.ordered)
        self.u = models.encode([centre])[0]
        self._grain = self._space.grain(centre)
        self.multipliers: dict[str, float] = {}
        at_centre = models.outlook([centre]).mean[1:, 0]
        lost = models.evidence.best() is None
        # With no slope out of a violation, doubt is no reason to stay: only a change can help.
        self._hopeful = [
            lost and limit.slopeless and value > 0
            for limit, value in zip(models.limits, at_centre, strict=True)
        ]

    def best(
        self,
        radius: float,
        margin: float,
        optimism: float = 0.0,
        cautious: bool = True,
        aimless: bool = False,
    ) -> Point:
        """`margin` and `optimism` are in standard deviations, of the limits and the objective.

        An `aimless` step ignores the objective.
        """
        models, limits = self._models, self._limits(margin, c.OPAQUE_MARGIN * cautious)
        objective = None if aimless or any(self._hopeful) else models.objective
        reach = np.maximum(radius, self._grain)
        box = self._box(self.u, self.u, reach)
        guess = self.u.copy()
        if optimism or any(self._hopeful):  # the deviation has no slope at a point that was run
            guess[: self._n] += c.NUDGE * reach * self._rng.uniform(-1, 1, self._n)
        if any(self._hopeful) and models.objective:  # what binds usually opposes the objective
            guess[: self._n] += (
                c.NUDGE * reach * np.sign(models.objective.with_slopes(self.u)[2])[: self._n]
            )
        solution = solve(objective, optimism, limits, box, np.clip(guess, *box))
        is_first, self.multipliers = not self.multipliers, self.multipliers or solution.multipliers
        nearest = models.decode(solution.u, self.centre)
        if not (self._space.discrete.any() or self._space.unordered):
            return nearest
        found = [nearest, *self._roundings(solution.u, nearest)]
        ranked = self._ranked(
            found + self._space.neighbours(self.centre), limits, optimism, objective
        )
        if self._space.discrete.all():
            return ranked[0]
        # Let the continuous variables make up for the rounding. The nearest one may need that most.
        reach = np.where(self._space.discrete, 0.0, reach)
        others = {tuple(x[i] for i in self._space.unordered): x for x in reversed(ranked)}
        tried = [ranked[0], nearest, *sorted(others.values(), key=ranked.index)[: c.CHOICES_TRIED]]
        solutions = {}
        for x in dict.fromkeys(tried):
            u = models.encode([x])[0]
            middle = np.where(np.pad(reach, (0, len(u) - self._n)) > 0, self.u, u)
            box = self._box(middle, u, reach)
            solution = solve(objective, optimism, limits, box, np.clip(u, *box))
            solutions[models.decode(solution.u, x)] = solution
        best = self._ranked([*ranked, *solutions], limits, optimism, objective)[0]
        if is_first and best in solutions:  # with fewer variables to move, a limit costs more
            self.multipliers = solutions[best].multipliers
        return best

    def beyond(self, earlier: Point) -> Point:
        """As far past the centre as `earlier` is behind it, moved back within the limits."""
        move = (self.u - self._models.encode([earlier])[0]) * (np.arange(len(self.u)) < self._n)
        length = float(np.abs(move).max())
        move *= min(c.LEAP_LENGTH, c.LARGEST_RADIUS / (length or 1.0))
        whole = self._box(self.u, self.u, np.full(self._n, np.inf))
        guess = np.clip(self.u + move, *whole)
        box = self._box(guess, guess, np.full(self._n, c.NUDGE * length))
        return self._models.decode(
            solve(None, 0.0, self._limits(0.0, 0.0), box, guess).u, self.centre
        )

    def drawn(self, radius: float) -> list[Point]:
        """Points at random, at distances up to the radius."""
        lengths = radius * self._rng.random((c.SAMPLED, 1)) ** 2
        moves = np.pad(
            lengths * self._rng.uniform(-1, 1, (c.SAMPLED, self._n)),
            ((0, 0), (0, len(self.u) - self._n)),
        )
        return [self._models.decode(self.u + move, self.centre) for move in moves]

    def nearby(self) -> list[Point]:
        """Points that differ from the centre in discrete variables alone."""
        return self._roundings(self.u, self.centre, c.FAR_ROUNDING)

    def _limits(self, margin: float, least: float) -> list[Limit]:
        def own(opaque: bool, hopeful: bool) -> float:
            return -c.OPTIMISM if hopeful else max(margin, least * opaque)

        pairs = zip(self._models.limits, self._hopeful, strict=True)
        depth = c.INSIDE if self._models.evidence.answered().any() else c.DEEP_INSIDE
        return [Limit(model, own(model.opaque, hopeful), depth) for model, hopeful in pairs]

    def _box(self, middle: Array, fixed: Array, reach: Array) -> tuple[Array, Array]:
        """Choices stay as in `fixed`."""
        low, high, origin, n = fixed.copy(), fixed.copy(), self._models.origin, self._n
        low[:n] = np.maximum(middle[:n] - reach, self._space.low - origin[:n])
        high[:n] = np.maximum(
            np.minimum(middle[:n] + reach, self._space.high - origin[:n]), low[:n]
        )
        return low, high

    def _roundings(self, u: Array, nearest: Point, spread: float = c.NEAR_ROUNDING) -> list[Point]:
        grain = self._space.grain(nearest)
        noise = grain * self._rng.normal(0, spread, (c.ROUNDINGS * bool(grain.any()), self._n))
        drawn = self._space.rounded((u + self._models.origin)[: self._n] + noise, nearest)
        return drawn + self._space.neighbours(nearest)

    def _ranked(
        self, points: list[Point], limits: list[Limit], optimism: float, objective: Surrogate | None
    ) -> list[Point]:
        """By the subproblem's own measure. Those that have had a full call come last."""
        models, evidence = self._models, self._models.evidence
        points = list(dict.fromkeys(points))
        outlook = models.outlook(points)
        loss = (outlook.mean[0] - optimism * outlook.sd[0]) * (objective is not None)
        for limit, mean, sd in zip(limits, outlook.mean[1:], outlook.sd[1:], strict=True):
            model = limit.model
            beyond = np.maximum(mean - model.upper, model.lower - mean)
            keep = np.minimum(limit.margin * sd + limit.depth, (model.upper - model.lower) / 2)
            loss += c.PENALTY * np.maximum(beyond + keep, 0.0)
        spent = [not evidence.is_open(x) for x in points]
        return [points[k] for k in np.lexsort((loss, spent))]
