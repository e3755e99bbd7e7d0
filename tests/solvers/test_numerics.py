"""Each numerical part of the guided solver, against an answer that it has no part in."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

from fidctl.method.problem import Variable
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.censoring import truncated, uncensor
from fidctl.solvers.guided.models import Outlook
from fidctl.solvers.guided.process import Data, Parameters, Process
from fidctl.solvers.guided.readings import read_output
from fidctl.solvers.guided.space import Space
from fidctl.solvers.guided.subproblem import Limit, solve
from fidctl.solvers.guided.surrogate import Surrogate
from fidctl.solvers.guided.tuning import Prior, contest, misfit, tune
from fidctl.solvers.guided.warping import warps_for
from support import make_problem


def sample(levels, count=14, seed=0):
    rng = np.random.default_rng(seed)
    u, level = rng.uniform(-1, 1, (count, 3)), np.arange(count) % levels
    z = np.sin(2 * u[:, 0]) + u[:, 1] * u[:, 2] + 0.3 * (level < levels - 1) * u[:, 1]
    prior = Prior(np.zeros(3), levels)
    theta = prior.mean + rng.normal(0, 0.2, len(prior.mean))
    theta[4:6] = -3.0, -0.5  # noise and kinks that differences can see
    offsets = np.append(np.ones(levels - 1), 0.0)
    return Data(u, level, z, np.zeros(count), offsets), prior, theta


def model_of(function, upper=np.inf, count=30):
    u = np.vstack([np.zeros(2), np.random.default_rng(1).uniform(-0.5, 0.5, (count, 2))])
    values = np.array([[function(row)] for row in u])
    reading, fit = read_output("1", values, u, upper == 0), None
    for _ in range(3):
        model = Surrogate(reading, u, np.linalg.norm(u, axis=1), np.inf, fit, True, np.zeros(2))
        fit = model.fit
    return model


def test_one_level_is_scikit_learns_gaussian_process():
    data, _, theta = sample(1)
    # In these coordinates the length scales and the ridge are a plain distance.
    stretch = np.column_stack([np.diag(np.exp(-theta[:3])), theta[-3:]])
    kinks = np.exp(2 * theta[5])
    kernel = RBF() + ConstantKernel(kinks) * Matern(nu=1.5)
    kernel *= ConstantKernel(np.exp(2 * theta[3]) / (1 + kinks))
    kernel += ConstantKernel(c.OFFSET_VARIANCE)
    noise = np.exp(2 * theta[4])
    theirs = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(
        data.u @ stretch, data.z
    )
    points = np.random.default_rng(2).uniform(-1, 1, (5, 3))
    mean, sd = theirs.predict(points @ stretch, return_std=True)
    ours = Process(data, theta).predict(points)
    assert ours[0] == pytest.approx(mean, abs=1e-6)
    assert ours[1] == pytest.approx(np.sqrt(sd**2 + noise), abs=1e-6)
    constant = len(data.z) / 2 * np.log(2 * np.pi)
    assert misfit(theta, data)[0] + constant == pytest.approx(-theirs.log_marginal_likelihood())


@pytest.mark.parametrize("levels", [1, 2, 4])
def test_gradients_of_the_likelihood_and_the_prior_match_differences(levels):
    data, prior, theta = sample(levels)
    for function in (lambda t: misfit(t, data), prior.penalty):
        differences = approx_fprime(theta, lambda t, f=function: f(t)[0], 1e-7)
        assert function(theta)[1] == pytest.approx(differences, abs=1e-3)


def test_slopes_of_the_mean_and_the_deviation_match_differences():
    data, _, theta = sample(3)
    process, point = Process(data, theta), np.array([0.3, -0.2, 0.5])
    found = process.with_slopes(point)
    for k in (0, 1):
        assert found[k] == pytest.approx(process.predict(point[None])[k][0])
        slope = approx_fprime(point, lambda u, k=k: process.predict(u[None])[k][0], 1e-7)
        assert found[2 + k] == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize("level", [0, 1])
def test_a_calls_lesson_is_the_variance_that_it_really_removes(level):
    (data, _, theta), point = sample(3), np.array([[0.9, -0.8, 0.7]])
    more = Data(
        np.vstack([data.u, point]), np.append(data.level, level), np.zeros(15), np.zeros(15),
        data.offsets,
    )  # fmt: skip
    before, after = (Process(d, theta).predict(point)[1][0] ** 2 for d in (data, more))
    assert Process(data, theta).lessons(point[0])[level] == pytest.approx(before - after, 1e-5)


def test_tuning_finds_the_variable_that_does_not_matter():
    data, prior, _ = sample(1, 40)
    theta = prior.mean
    data = Data(data.u, data.level, np.sin(3 * data.u[:, :2]).sum(axis=1), data.noise, data.offsets)
    for _ in range(3):
        theta = tune(data, prior, theta)[0]
    assert theta[2] > theta[:2].max() + 2


def contested(function):
    data, prior, _ = sample(1, 30)
    z = function(data.u)
    data = Data(data.u, data.level, (z - z.mean()) / z.std(), data.noise, data.offsets)
    theta, rival = prior.mean, None
    for _ in range(4):
        theta, rival = contest(data, prior, theta, rival)
    return Parameters(theta, 3)


def test_a_kink_across_the_axes_is_found_as_a_ridge():
    across = np.array([2, -2, 1]) / 3
    found = contested(lambda u: np.abs(u @ across) + 0.2 * u[:, 2])
    assert abs(found.ridge @ across) > 0.99 * np.linalg.norm(found.ridge) > 0
    assert found.kinks > 0.02


def test_an_output_that_is_smooth_along_the_axes_gets_no_ridge_and_no_kinks():
    found = contested(lambda u: np.sin(u[:, 0]) + u[:, 1] ** 2 + np.exp(u[:, 2] / 2))
    assert not found.ridge.any() and found.kinks < 1e-3


@pytest.mark.parametrize("side", [-1, 1])
def test_truncated_moments_are_scipys(side):
    law = stats.truncnorm(*sorted([-0.7 / 2, side * np.inf]), loc=0.7, scale=2)
    found = truncated(np.array(0.7), np.array(4.0), np.array(side), 0.0)
    assert found == pytest.approx((law.mean(), law.var()))


def test_signs_alone_place_an_edge_between_them():
    u, theta = np.linspace(-1, 1, 8)[:, None], Prior(np.zeros(1), 1).mean
    blank = Data(u, np.zeros(8, int), np.zeros(8), np.zeros(8), np.zeros(1))
    mean = Process(uncensor(blank, np.sign(u[:, 0] - 0.3), theta), theta).predict(u)[0]
    assert np.sign(mean).tolist() == [-1] * 5 + [1] * 3


def test_expected_improvement_is_its_integral():
    chance = np.log([0.5])
    outlook = Outlook([(0.0,)], np.array([[1.3]]), np.array([[0.6]]), chance, chance, chance)
    wanted = integrate.quad(lambda y: (1 - y) * stats.norm.pdf(y, 1.3, 0.6), -9, 1)[0]
    assert np.exp(outlook.log_expected_gain(1.0)[0]) == pytest.approx(wanted / 2)


def test_warps_rise_invert_and_know_their_slopes():
    y = np.array([0.5, 1.0, 3.0, 20.0])
    assert len(warps := warps_for(y)) > 4
    for warp in warps:
        assert [warp.inverse(z) for z in warp(y)] == pytest.approx(y)
        slopes = (warp(y + 1e-7) - warp(y)) / 1e-7
        assert warp.log_slopes(y) == pytest.approx(np.log(slopes).sum(), abs=1e-4)


def test_the_subproblem_gives_a_known_optimum_and_its_multiplier():
    objective = model_of(lambda u: u[0] + u[1])
    disc = model_of(lambda u: u @ u - 0.08, upper=0)
    box = np.full(2, -0.4), np.full(2, 0.4)
    found = solve(objective, 0.0, [Limit(disc, 0.0)], box, np.zeros(2))
    assert found.u == pytest.approx([-0.2, -0.2], abs=2e-3)
    units = [(m.unscaled(m.predict(found.u[None])[0][0] + 1e-4)) for m in (objective, disc)]
    per_unit = (units[0] - objective.unscaled(objective.predict(found.u[None])[0][0])) / units[1]
    assert found.multipliers["1"] * per_unit == pytest.approx(2.5, rel=0.03)  # 1 / (2 * 0.2)


def test_coordinates_invert_and_choices_are_all_equally_far_apart():
    variables = [
        Variable("size", 1e-6, 1, 1e-3),
        Variable("free", start=-3),
        Variable("alloy", 0, 2, 0, True, choices=("a", "b", "c")),
    ]
    space = Space(problem := make_problem(variables=variables), problem.start)
    assert space.decode(space.encode([(0.02, 5e4, 0)])[0], problem.start) == (0.02, 5e4, 0)
    a, b, c_ = space.encode([(1e-3, 0, k) for k in range(3)])
    assert np.linalg.norm(a - b) == np.linalg.norm(a - c_) > 0


def reading_of(cheap, truth):
    y = np.column_stack([cheap, truth]).astype(float)
    return read_output("1", y, np.arange(len(y))[:, None] * np.ones(2), True)


def test_a_level_in_other_units_is_brought_to_the_truth_offset_and_all():
    truth = np.array([0.1, -0.3, -0.5, 0.4, -0.9])
    assert reading_of(-1 + truth / 1e5, truth).values[:, 0] == pytest.approx(truth)


def test_three_pairs_that_roughly_line_up_magnify_no_level():
    assert not reading_of(-1 + np.array([0, 1.3, 2]) / 1e6, [-0.9, -0.4, 0.1]).informative[0]


def test_one_extreme_pair_does_not_vouch_for_a_level_that_is_flat_nearby():
    truth = [0.01, -0.2, -0.1, -0.6, 9.0]
    assert not reading_of([-1, -1 + 1e-9, -1, -1 - 1e-9, 8.0], truth).informative[0]
    assert reading_of([0.1, -0.15, 0.0, -0.5, 8.0], truth).informative[0]
