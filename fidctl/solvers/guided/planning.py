"""Choose the next calls: a point and a fidelity together."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.axes import Axes
from fidctl.solvers.guided.fidelities import choose_level, full_cost, prices
from fidctl.solvers.guided.models import Models
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.state import Proposal, Purpose, State


class Planner:
    """Gains are in the units of the objective's model."""

    def __init__(
        self,
        models: Models,
        state: State,
        epsilon: float,
        negligible: float,
        rng: np.random.Generator,
    ) -> None:
        self._models, self._state, self._epsilon, self._rng = models, state, epsilon, rng
        self._evidence, self._space = models.evidence, models.space
        self._top, self._prices = models.evidence.top, prices(models.evidence)
        self._region = Region(models, state.centre, rng)
        self._here = models.outlook([state.centre])
        self._merit = float(self._here.merit[0])
        self._incumbent = models.incumbent()
        unit = models.in_objective_units(1e-6, float(self._here.mean[0, 0])) / 1e-6
        self._negligible = max(negligible / unit if unit else 0.0, c.ROUNDING)
        if self._incumbent is None and self._merit > self._here.mean[0, 0]:
            self._negligible = c.FEASIBILITY_GAIN * (self._merit - self._here.mean[0, 0])
        self._spent = self._evidence.spent / full_cost(self._evidence)
        most = state.allowance * (c.MOST_LOOKS[0] + c.MOST_LOOKS[1] * self._space.size)
        self.usable = [k for k in range(self._top) if k not in state.dropped]
        self._steppable = [
            k for k in self.usable if state.looks.get(k, 0) < max(most, c.FEWEST_LOOKS)
        ]
        self._taken = {proposal.x for proposal in state.open}
        self.waits = False  # for calls in flight, which will tell what the next step would

    def propose(self, x: Point, level: int, purpose: Purpose) -> Proposal:
        gain = self._merit - float(self._models.outlook([x]).merit[0])
        real = self._models.in_objective_units(gain, self._merit)
        return Proposal(x, level, purpose, self._state.centre, real)

    def _is_new(self, x: Point) -> bool:
        # A stream that was ended at a cheap level would have to repeat that part.
        repeats = self._evidence.problem.stream and x in self._evidence.index
        if repeats and not self._space.discrete.all():
            return False
        return x not in self._taken and self._evidence.is_open(x)

    def slope_level(self) -> int:
        """The cheapest level that tells anything of the objective, or that has not shown it yet."""
        objective = self._models.objective
        tried = (self._evidence.called & ~self._evidence.rejected()[:, None]).sum(axis=0)
        return next(
            (
                k
                for k in self.usable
                if not objective or objective.reading.informative[k] or tried[k] < 2
            ),
            self._top,
        )

    def plan(self) -> list[Proposal]:
        """The best calls first; none if nothing is left to gain near the centre."""
        state = self._state
        if found := self._slopes() or self._second_opinion() or self._verdict():
            return found
        idle = 0
        while idle < c.IDLE_STEPS and state.radius >= c.SMALLEST_RADIUS and not self._is_stalled():
            if (found := self._step()) or self.waits:
                return found
            idle += 1
            state.radius *= c.IDLE_SHRINK
        return self._confirmation(due=True) or self._last_contender()

    def _is_stalled(self) -> bool:
        """Steps keep failing, in a test of convergence or at a radius where only roughness
        is left.
        """
        state, patience = self._state, c.SHRINK_STEPS[0] + c.SHRINK_STEPS[1] * self._space.size
        if state.test == "wide":
            return state.failures > patience and not state.axis_steps
        return state.failures > patience and state.radius < c.CHECK_RADIUS

    def close_stencil(self) -> list[Proposal]:
        """Short steps in the truth, which the models cannot have smoothed over."""
        state, objective = self._state, self._models.objective
        exact = [k for k in self.usable if all(m.reading.exact[k] for m in self._models.all)]
        level = exact[0] if exact and objective else self._top
        stencil = self._space.stencil(state.centre, state.close_step)
        fresh = [
            x
            for x in stencil
            if x not in self._evidence.closed and not self._evidence.was_called(x, level)
        ]
        return [self.propose(x, level, "geometry") for x in fresh]

    def _slopes(self) -> list[Proposal]:
        """A step in each variable, if no calls nearby show its slope."""
        state, evidence, level = self._state, self._evidence, self.slope_level()
        if not state.needs_slopes:
            return []
        objective = self._models.objective
        if state.verifying and not (objective and objective.reading.exact[level]):
            level = self._top
        state.needs_slopes, state.verifying, state.swept_at = False, False, self._spent
        shown = evidence.answered()[:, level:].any(axis=1)
        if evidence.rejected()[evidence.index[state.centre]]:
            shown |= evidence.rejected()
        moves = evidence.u[shown] - evidence.u[evidence.index[state.centre]]
        moves = moves[np.linalg.norm(moves, axis=1) <= c.NEARBY * np.sqrt(self._space.dimension)]
        stencil = self._space.stencil(state.centre, c.STENCIL_STEP)
        if len(moves) > self._space.size:
            unmoved = np.asarray(np.ptp(moves, axis=0) == 0)
            changes = self._models.encode(stencil) != self._region.u
            stencil = [
                x for x, changed in zip(stencil, changes, strict=True) if unmoved[changed].any()
            ]
        fresh = [x for x in stencil if not evidence.was_called(x, level)]
        return [self.propose(x, level, "geometry") for x in fresh]

    def _second_opinion(self) -> list[Proposal]:
        """A cheap failure is no verdict, until a full call at such a point has failed too."""
        evidence = self._evidence
        failed, latest = evidence.failed(), len(evidence.points) - 1
        cheap = np.asarray(failed[:, : self._top].any(axis=1))
        if self._state.failures and cheap[latest] and not (cheap & failed[:, self._top]).any():
            x = evidence.points[latest]
            return [self.propose(x, self._top, "step")] if self._is_new(x) else []
        return []

    def _step(self) -> list[Proposal]:
        state, region = self._state, self._region
        optimism = c.OPTIMISM * (state.failures >= c.HOPE_AFTER)
        x = region.best(state.radius, c.STEP_MARGIN, optimism)
        self._reweigh()
        if not optimism and self._gain(x, 0.0) <= self._negligible:
            x = region.best(state.radius, 0.0, optimism := c.OPTIMISM)
        if self._is_guarded(x):
            return self._guarded(x)
        if found := self._confirmation(self._confirmation_is_due()):
            return found
        self.waits = x in self._taken
        if self._gain(x, optimism) <= self._negligible or not self._is_new(x):
            return []
        level = choose_level(self._models, x, state.centre, region.multipliers, self._steppable)
        if self._is_in_flight(x, level):
            others = (
                region.best(share * state.radius, c.STEP_MARGIN, hope)
                for share, hope in c.SIDE_STEPS
            )
            x = next((y for y in others if self._is_new(y) and not self._is_in_flight(y, level)), x)
            if self._is_in_flight(x, level):
                self.waits = True
                return []
        if level == self._top and self._models.limits and not optimism:
            safer = region.best(state.radius, c.SAFE_MARGINS[0] * state.caution)
            if self._gain(safer, 0.0) > c.SAFER_SHARE * self._gain(x, 0.0) and self._is_new(safer):
                x = safer
        return [self.propose(x, level, "step")]

    def _is_in_flight(self, x: Point, level: int) -> bool:
        """Whether a call much like this one is."""
        flying = [p.x for p in self._state.open if p.level >= level and p.purpose != "geometry"]
        if not flying:
            return False
        u, *others = self._models.encode([x, *flying])
        apart = np.linalg.norm(np.array(others) - u, axis=1).min()
        return bool(apart <= c.ALIKE * np.linalg.norm(u - self._region.u))

    def _reweigh(self) -> None:
        """Powell's rule: a weight of the merit function stays above its constraint's multiplier."""
        weights = self._state.weights
        for limit in self._models.limits:
            needed = c.MERIT_WEIGHT * self._region.multipliers.get(limit.key, 0.0)
            if self._incumbent is not None:  # else an unmet margin would pass for infeasibility
                needed = min(needed, c.MERIT_WEIGHT * c.HEAVIEST)
            weights[limit.key] = max(
                needed, (weights.get(limit.key, 0.0) + needed) / 2, c.LEAST_WEIGHT
            )
        self._merit = float(self._models.outlook([self._state.centre]).merit[0])

    def _gain(self, x: Point, optimism: float) -> float:
        outlook = self._models.outlook([x])
        doubt = float(outlook.sd[0, 0] - self._here.sd[0, 0])
        return self._merit - float(outlook.merit[0]) + optimism * max(doubt, 0.0)

    def _confirmation_is_due(self) -> bool:
        """Whether the centre's lead over the best confirmed point outweighs further progress."""
        state, (most, share) = self._state, c.MOST_BETWEEN
        if state.unconfirmed_cost < c.LEAST_BETWEEN or any(
            p.purpose == "confirm" for p in state.open
        ):
            return False
        if state.open and self.usable:  # with workers to spare, a confirmation holds nothing up
            return True
        if (
            state.unconfirmed_cost
            >= min(most, 1 + share * self._spent) + (not self.usable) * c.LONE_PATIENCE
        ):
            return True
        if self._incumbent is None:
            return False
        then, earlier = state.trail[0]
        rate = (float(self._models.outlook([earlier]).merit[0]) - self._merit) / max(
            self._spent - then, 1e-9
        )
        return (
            self._incumbent - self._merit > c.CONFIRM_RATIO * max(rate, 0.0) and self._spent > then
        )

    def _confirmation(self, due: bool) -> list[Proposal]:
        """A full call at the point with the best expected improvement, which must be feasible."""
        state, incumbent = self._state, self._incumbent
        if not due or (incumbent is not None and incumbent - self._merit <= self._negligible):
            return []
        radii = [state.radius, c.RESTORING_RADIUS * state.radius]
        margins = [margin * state.caution for margin in c.SAFE_MARGINS]
        fresh = [self._region.best(radius, margin) for radius in radii for margin in margins]
        points = list(filter(self._is_new, dict.fromkeys([*self._contenders(), *fresh])))
        if not points:
            return []
        outlook = self._models.outlook(points, state.caution)
        scores = outlook.log_chance if incumbent is None else outlook.log_expected_gain(incumbent)
        if incumbent is None:  # feasibility first, and among the likely points the best
            scores = scores - c.FIRST_FEASIBLE_TILT * outlook.mean[0]
        # At a point that has had a cheap call, a full one also shows that fidelity's error.
        best = int(np.argmax(scores + [c.PAIR_BONUS * (x in self._evidence.index) for x in points]))
        hopeless = outlook.log_chance[best] < np.log(c.LEAST_CHANCE)
        if hopeless or (incumbent is not None and scores[best] < np.log(self._negligible)):
            return []
        return [self.propose(points[best], self._top, "confirm")]

    def _contenders(self) -> list[Point]:
        """The nearest points that have had cheap calls only."""
        evidence, near = self._evidence, self._models.near[: c.CONTENDERS]
        sound = evidence.allowed[near] & ~evidence.called[near, self._top]
        return [evidence.points[k] for k in near[sound]]

    def _last_contender(self) -> list[Proposal]:
        """No point is left on a cheap verdict while its chance of winning is above epsilon."""
        state = self._state
        others = [*self._contenders(), *self._region.nearby()]
        if not (points := list(filter(self._is_new, dict.fromkeys(others)))):
            return []
        outlook = self._models.outlook(points)
        beaten = np.inf if self._incumbent is None else self._incumbent - self._negligible
        chances = outlook.log_beats(min(beaten, 1e100))
        # Between discrete values an output can be rough in ways that no model shows.
        discrete = self._space.discrete.sum() + len(self._space.unordered)
        patient = state.polls < c.DISCRETE_PATIENCE * discrete and self._incumbent is not None
        if chances.max() <= np.log(max(self._epsilon, c.LEAST_EPSILON)):
            if not patient:
                return []
            state.polls += 1
            wide = self._models.outlook(points, c.MOST_CAUTION)
            best = int((wide.log_expected_gain(beaten, c.MOST_CAUTION)).argmax())
            return [self.propose(points[best], self._top, "step")]
        x = points[int(chances.argmax())]
        level = choose_level(self._models, x, self._state.centre, {}, self._steppable)
        return [self.propose(x, level, "step")]

    def _is_guarded(self, x: Point) -> bool:
        """Whether the step's main risk is a constraint without a slope, which only full
        calls show.
        """
        blind = [
            m
            for m in self._models.limits
            if m.opaque and not m.reading.informative[self.usable].any()
        ]
        if not blind:
            return False
        u = self._models.encode([x])
        return bool(sum(m.log_chance(*m.predict(u))[0] for m in blind) < np.log(c.UNGUARDED))

    def _guarded(self, x: Point) -> list[Proposal]:
        """Steps of the models compete with moves of one variable, by expected gain."""
        state, objective = self._state, self._models.objective
        level = self.slope_level()
        sweep = self._prices[level] * self._space.size
        if (
            sweep <= c.SWEEP_SHARE * (self._spent - state.swept_at)
            and level < self._top
            and not state.screenings
        ):
            state.swept_at = self._spent
            signs = self._rng.choice([-1.0, 1.0], len(self._space.ordered))
            stencil = self._space.stencil(state.centre, min(c.STENCIL_STEP, state.radius), signs)
            if fresh := [y for y in stencil if not self._evidence.was_called(y, level)]:
                return [self.propose(y, level, "geometry") for y in fresh]
        moves: dict[Point, Purpose] = {x: "step"}
        if objective and self._incumbent is not None:
            moves[self._region.best(state.radius, c.SAFE_MARGINS[1])] = "step"
            moves[self._region.best(state.radius, 0.0, cautious=False)] = "step"
            drawn = self._region.drawn(state.radius)
            moves[
                drawn[int(self._models.outlook(drawn).log_expected_gain(self._incumbent).argmax())]
            ] = "step"
            axes = Axes(self._space, state)
            singles = axes.singles(objective.with_slopes(self._region.u)[2])
            gains = self._here.mean[0, 0] - self._models.outlook(singles).mean[0]
            moves |= dict.fromkeys([*singles, *axes.group(singles, gains)], "axis")
        ranked = self._ranked(
            [Proposal(y, self._top, why, state.centre) for y, why in moves.items()]
        )
        count = (not self._evidence.problem.stream) * min(
            int(c.SCREEN_SHARE / self._prices[level]), c.MOST_SCREENED
        )
        unseen = [p for p in ranked[:count] if not self._evidence.was_called(p.x, level)]
        if unseen and state.screenings < c.MOST_SCREENINGS:
            state.screened, state.screenings = (
                [*state.screened, *ranked[:count]],
                state.screenings + 1,
            )
            return [self.propose(p.x, level, "screen") for p in unseen]
        return self._pay(
            self._ranked([*state.screened, *(ranked[:count] if count else ranked)]) or ranked
        )

    def _verdict(self) -> list[Proposal]:
        """Pay for the best of the screened moves, unless the cheap calls ruled the
        favourite out.
        """
        state = self._state
        if not state.screened:
            return []
        ranked = self._ranked(state.screened)
        for move in state.screened:
            if (
                move.purpose == "axis"
                and self._is_new(move.x)
                and move.x not in [p.x for p in ranked]
            ):
                Axes(self._space, state).blocked(move.x, move.origin)
        favourite = max(move.gain for move in state.screened)
        state.screened = ranked
        good = ranked and ranked[0].gain >= c.SAFER_SHARE * favourite
        return self._pay(ranked) if good or state.screenings >= c.MOST_SCREENINGS else []

    def _pay(self, ranked: list[Proposal]) -> list[Proposal]:
        self._state.screened, self._state.screenings = [], 0
        return [self.propose(p.x, self._top, p.purpose) for p in ranked[: self.wanted]]

    wanted = 1

    def _ranked(self, moves: list[Proposal]) -> list[Proposal]:
        """Those with any hope, best first, each with its expected gain."""
        moves = list({p.x: p for p in moves if self._is_new(p.x)}.values())
        if not moves:
            return []
        state, outlook = self._state, self._models.outlook([p.x for p in moves])
        if self._incumbent is None:
            scores, least = np.maximum(outlook.log_chance, -600), -np.inf
        else:
            scores, least = outlook.log_expected_gain(self._incumbent), np.log(self._negligible)
            for k, move in enumerate(moves):
                if move.purpose == "axis":
                    record = np.log(Axes(self._space, state).chance(move.x, move.origin) + 1e-300)
                    doubt = c.AXIS_DOUBT * np.clip(outlook.log_unseen[k] - record, -c.MOST_DOUBT, 0)
                    scores[k] += record + doubt - outlook.log_unseen[k]
                else:
                    scores[k] += np.log(state.model_trust)
        unit = self._models.in_objective_units(1e-6, self._merit) / 1e-6 or 1.0
        return [
            Proposal(
                moves[k].x,
                self._top,
                moves[k].purpose,
                moves[k].origin,
                unit * float(np.exp(scores[k])),
            )
            for k in np.argsort(-scores, kind="stable")
            if scores[k] > least and not self._failed_cheaply(moves[k].x)
        ]

    def _failed_cheaply(self, x: Point) -> bool:
        evidence = self._evidence
        failed = evidence.failed()
        borne_out = (failed[:, : self._top].any(axis=1) & failed[:, self._top]).any()
        return bool(borne_out and x in evidence.index and failed[evidence.index[x]].any())
