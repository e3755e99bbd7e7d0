"""The trust-region subproblem: the best point of the models within a box around the centre."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from fidctl.method.arrays import Array
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.surrogate import Surrogate


@dataclass(frozen=True)
class Limit:
    model: Surrogate
    margin: float  # standard deviations to stay inside; negative to hope
    depth: float = c.INSIDE  # and this much more, in the model's units

    def sides(self, u: Array) -> tuple[Array, Array]:
        """The room to the upper limit, and for a band to the lower, with gradients."""
        model = self.model
        mean, sd, mean_slope, sd_slope = model.with_slopes(u)
        keep, keep_slope = self.margin * sd + self.depth, self.margin * sd_slope
        if model.lower == -np.inf:
            return np.array([model.upper - mean - keep]), -(mean_slope + keep_slope)[None]
        most = c.BAND_SHARE * (model.upper - model.lower) / 2
        if keep > most:
            keep, keep_slope = most, 0 * keep_slope
        room = np.array([model.upper - mean, mean - model.lower]) - keep
        return room, np.array([-mean_slope, mean_slope]) - keep_slope


@dataclass(frozen=True)
class Solution:
    u: Array
    multipliers: dict[str, float]  # by output


def solve(
    objective: Surrogate | None,
    optimism: float,
    limits: list[Limit],
    box: tuple[Array, Array],
    guess: Array,
) -> Solution:
    """Minimize `mean - optimism * sd` of the objective, subject to the limits.

    A limit that `guess` breaks is elastic: its violation is allowed, at the price `PENALTY`. Limits
    that the box cannot reach are left out unless the answer breaks them.
    """
    reach = (box[1] - box[0]) / 2
    at_guess = [limit.sides(guess) for limit in limits]
    active = [bool((room < 1.5 * np.abs(slope) @ reach).any()) for room, slope in at_guess]
    while True:
        chosen = [limit for limit, used in zip(limits, active, strict=True) if used]
        solution = _sqp(objective, optimism, chosen, box, guess)
        wanted = [
            used or bool((limit.sides(solution.u)[0] < 0).any())
            for limit, used in zip(limits, active, strict=True)
        ]
        if wanted == active:
            return solution
        active = wanted


def _sqp(
    objective: Surrogate | None,
    optimism: float,
    limits: list[Limit],
    box: tuple[Array, Array],
    guess: Array,
) -> Solution:
    low, high = box
    moving = high > low
    reach, n = (high - low)[moving] / 2, int(moving.sum())
    if not n:
        return Solution(guess, {})
    latest: dict[bytes, tuple[Array, Array]] = {}

    def point(v: Array) -> Array:
        u = guess.copy()
        u[moving] += v[:n] * reach
        return u

    def rooms(v: Array) -> tuple[Array, Array]:
        if (key := v[:n].tobytes()) not in latest:
            latest.clear()
            u = point(v)
            room, slope = zip(*(limit.sides(u) for limit in limits), strict=True)
            latest[key] = np.concatenate(room), np.vstack(slope)[:, moving] * reach
        return latest[key]

    first = rooms(np.zeros(n))[0] if limits else np.zeros(0)
    elastic = np.eye(len(first))[:, first < 0]  # (rows, slack variables)

    def loss(v: Array) -> tuple[float, Array]:
        value, slope = c.PENALTY * v[n:].sum(), np.append(np.zeros(n), [c.PENALTY] * len(v[n:]))
        if objective:
            mean, sd, mean_slope, sd_slope = objective.with_slopes(point(v))
            value += mean - optimism * sd
            slope[:n] = (mean_slope - optimism * sd_slope)[moving] * reach
        return value, slope

    rows = {
        "type": "ineq",
        "fun": lambda v: rooms(v)[0] + elastic @ v[n:],
        "jac": lambda v: np.hstack([rooms(v)[1], elastic]),
    }
    bounds = zip((low - guess)[moving] / reach, (high - guess)[moving] / reach, strict=True)
    result = minimize(
        loss,
        np.append(np.zeros(n), -first[first < 0]),
        jac=True,
        method="SLSQP",
        bounds=[*bounds, *[(0, None)] * elastic.shape[1]],
        constraints=[rows] if limits else [],
        options={"maxiter": c.SQP_STEPS, "ftol": c.SQP_TOLERANCE},
    )
    keys = [limit.model.key for limit in limits for _ in range(1 + (limit.model.lower > -np.inf))]
    multipliers: dict[str, float] = {}
    for key, value in zip(keys, np.nan_to_num(result.multipliers).tolist(), strict=False):
        multipliers[key] = min(max(multipliers.get(key, 0.0), value), c.PENALTY)
    return Solution(np.clip(point(np.nan_to_num(result.x)), low, high), multipliers)
