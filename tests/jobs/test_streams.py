"""A simulator that streams gives the answers of one that runs each fidelity apart."""

import numpy as np
import pytest

import fidctl
import pairs
from support import sql

VARIABLES = [
    {"name": "a", "lower": 1, "upper": 8, "start": 5},
    {"name": "b", "lower": 1, "upper": 8, "start": 3},
]
MASS = {"name": "mass", "type": "objective"}
STRESS = {"name": "stress", "type": "constraint", "upper": 1}
WORK = {"name": "work", "type": "cost"}


def stream(x, top, seed=None):
    for fidelity, outputs in pairs.stream(x, top, seed=seed):
        yield fidelity, outputs | {"work": fidelity}


def minimize(**options):
    options = {"variables": VARIABLES, "outputs": [MASS, STRESS, WORK]} | options
    return fidctl.minimize(stream, fidelities=[0.3, 1], **options)


def test_with_noise_each_line_is_of_its_own_seed(tmp_path):
    result = minimize(noisy=True, max_cost=40, directory=tmp_path)
    assert result.success and 4 <= result.fun < 4.1
    for x, fidelity, seed, mass in sql(tmp_path, "SELECT x, fidelity, seed, y.mass FROM calls"):
        assert mass == pairs.simulate(list(x.values()), fidelity, seed=seed)["mass"]


def test_a_front_has_only_points_that_reached_fidelity_1():
    result = minimize(outputs=[MASS, {"name": "stress", "type": "objective"}, WORK], max_cost=15)
    assert len(result.front) > 5
    for point in result.front:
        assert point.fun[1] == 4 / np.prod(point.x)


def test_a_yield_is_reached():
    variables = [VARIABLES[0], VARIABLES[1] | {"scatter": "2%"}]
    result = minimize(variables=variables, min_yield=0.99, max_cost=80)
    # 99% of parts need 4.9% more area than the nominal optimum has.
    assert result.success and np.prod(result.x) == pytest.approx(4 * 1.049, rel=0.005)
