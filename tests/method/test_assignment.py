import itertools

import numpy as np
import pytest

from fidctl.method import assignment
from fidctl.method.assignment import assign
from fidctl.method.estimates import SampleEstimates

N = 100


def instance(seed, levels, constraints, monotone, varies=False):
    rng = np.random.default_rng(seed)
    first = rng.integers(levels, size=constraints)
    representative = np.where(np.arange(levels)[:, None] >= first, N, 50)
    violated = rng.integers(0, N + 1, size=(levels, constraints))
    cost = rng.uniform(0.01, 1, levels) ** 2
    if monotone:
        violated, cost = -np.sort(-violated, axis=0), np.sort(cost)
    return SampleEstimates(N, N, representative, violated, cost, varies), first


def objective_of_q(estimates, levels, stream=False):
    """Equation (8), written out from B and y."""
    count, total, survival = len(estimates.mean_cost), 0.0, 1.0
    b = np.arange(count)[:, None] == np.array(levels)
    y = b.any(axis=1)
    y[-1] |= estimates.objective_varies
    for i in range(count):
        total += estimates.mean_cost[i] * survival * (y[i:].any() if stream else y[i])
        survival *= np.prod(1 - estimates.violated[i] / N * b[i])
    return total


def brute_force(estimates, first, allowed, stream=False):
    choices = [[i for i in allowed if i >= lowest] for lowest in first]
    return min(objective_of_q(estimates, b, stream) for b in itertools.product(*choices))


@pytest.mark.parametrize("seed", range(30))
def test_equals_brute_force_over_unreduced_q_under_the_theorem(seed):
    estimates, first = instance(seed, 5, 4, monotone=True, varies=seed % 3 == 0)
    result = assign(estimates, 0.05)
    best = brute_force(estimates, first, range(5))
    assert objective_of_q(estimates, result.levels) == pytest.approx(best)
    assert result.expected_cost == pytest.approx(best)


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_equals_brute_force_over_q2_when_the_assumptions_fail(seed, stream):
    estimates, first = instance(seed, 6, 5, monotone=False, varies=seed % 3 == 0)
    result = assign(estimates, 0.05, stream)
    kept = {*first, *([5] if estimates.objective_varies else [])}
    assert all(level >= lowest for level, lowest in zip(result.levels, first, strict=True))
    best = brute_force(estimates, first, kept, stream)
    assert objective_of_q(estimates, result.levels, stream) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(10))
def test_shortest_path_agrees_with_the_exact_search_at_the_papers_size(seed, monkeypatch):
    estimates, _ = instance(seed, 19, 16, monotone=True, varies=seed % 2 == 0)
    exact = assign(estimates, 0.05)
    monkeypatch.setattr(assignment, "EXACT_UP_TO", 0)
    path = assign(estimates, 0.05)
    assert path.expected_cost == pytest.approx(exact.expected_cost)
    assert path.caveat is None


def test_says_when_the_shortest_paths_assumption_fails():
    assert "may not be the cheapest" in assign(instance(0, 19, 40, monotone=False)[0], 0.05).caveat


def test_epsilon_is_compared_in_counts():
    estimates = SampleEstimates(
        N, N, np.array([[82], [N]]), np.zeros((2, 1), int), np.ones(2), False
    )
    assert estimates.lowest_trusted(0.18) == [0]
    assert estimates.lowest_trusted(0.17) == [1]


def test_with_no_usable_sample_everything_goes_to_fidelity_one_and_the_user_is_told():
    nothing = np.zeros((3, 2), int)
    estimates = SampleEstimates(50, 0, nothing, nothing, np.zeros(3), False)
    assert assign(estimates, 0.05).levels == (2, 2)
    assert "sampling.size" in estimates.shortage(0.05)
    assert "sampling.rho" in estimates.shortage(0.05)
