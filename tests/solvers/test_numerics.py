"""Each numerical part of the guided solver, against an answer that it has no part in."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern
from solvers.situations import settled

from fidctl.campaign.files.campaign import build_campaign
from fidctl.method.calls import Call, CallRequest, Status
from fidctl.method.problem import Variable
from fidctl.method.scenarios.layout import layout_of, view_of
from fidctl.solvers.guided.region import Region
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence
from fidctl.surrogates.lessons import variance_removed
from fidctl.surrogates.models import Models
from fidctl.surrogates.process import CONSTANT, Data, Prior, misfit, tune
from fidctl.surrogates.readings import resolution, warps_for
from fidctl.surrogates.space import Space
from fidctl.surrogates.window import Window
from support import Formula, make_problem

SQUARE = [Variable("a", -0.5, 0.5, 0), Variable("b", -0.5, 0.5, 0)]


def sample(levels, count=14, seeded=False):
    rng = np.random.default_rng(0)
    u, level = rng.uniform(-1, 1, (count, 3)), np.arange(count) % levels
    z = np.sin(2 * u[:, 0]) + u[:, 1] * u[:, 2] + 0.3 * (level < levels - 1) * u[:, 1]
    prior = Prior(3, [0.1, 0.2, 0.5][: levels - 1] + [1.0], 0.0, False)
    theta = prior.mean + rng.normal(0, 0.2, len(prior.mean))
    theta[4], theta[6 : 6 + levels] = -0.5, -2.0  # kinks and noise that differences can see
    data = Data(u, level, levels, np.column_stack([z, z**2]), np.zeros(count))
    if seeded:
        seeds = np.eye(4)[np.arange(count) % 4]
        more = {"count": 1.0 + level, "overlap": seeds @ seeds.T, "scatter": level / 10}
        data = replace(data, noise=np.full(count, 0.01), **more)
    return data, prior, theta


def situation(function, roles="objective", counts=(30,), variables=SQUARE, **problem_options):
    """After so many random calls at each level. The first point is the centre."""
    problem = make_problem(roles, (0.1, 1.0)[-len(counts) :], variables, **problem_options)
    blackbox, evidence = Formula(problem, function), Evidence(Domain(problem, problem.start))
    draws = np.random.default_rng(1).uniform(-0.5, 0.5, (max(counts), len(variables)))
    points = [problem.start, *map(tuple, draws.tolist())]
    each = zip(problem.fidelities, counts, strict=True)
    evidence.read([blackbox.call(CallRequest(x, f)) for f, count in each for x in points[:count]])
    return settled(evidence, Region(problem.start, radius=0.4), rounds=6)


def wavy(x, fidelity):
    return (np.sin(7 * x[0]) + x[0] * x[1] + (1 - fidelity) * np.cos(5 * x[1]),)


def test_one_level_is_scikit_learns_gaussian_process():
    at = situation(wavy, counts=(9,))
    (group,) = at.models.groups.values()
    p, data, window = group.parameters, group.data, at.models.window
    kernel = ConstantKernel(1 - p.kinks) * RBF() + ConstantKernel(p.kinks) * Matern(nu=1.5)
    kernel = ConstantKernel(p.variance) * kernel + ConstantKernel(CONSTANT)
    theirs = GaussianProcessRegressor(kernel, alpha=p.noise[0], optimizer=None)
    theirs.fit(data.u * p.weights**0.5, data.z[:, 0])
    points = np.random.default_rng(2).uniform(-0.5, 0.5, (5, 2))
    mean, sd = theirs.predict(points / window.length @ group.basis.T * p.weights**0.5, True)
    ours = at.models.predict(points)
    assert ours[0][:, 0] == pytest.approx(mean, abs=1e-5)
    assert ours[1][:, 0] == pytest.approx(np.sqrt(sd**2 + p.noise[0]), abs=1e-5)
    theta, constant = np.array(at.context.state.fits["y0"].theta), 9 / 2 * np.log(2 * np.pi)
    assert misfit(theta, data)[0] + constant == pytest.approx(
        -theirs.log_marginal_likelihood(), 1e-4
    )


@pytest.mark.parametrize("seeded", [False, True])
@pytest.mark.parametrize("levels", [1, 2, 4])
def test_gradients_of_the_likelihood_and_the_prior_match_differences(levels, seeded):
    data, prior, theta = sample(levels, seeded=seeded)
    for function in (lambda t: misfit(t, data), prior.penalty):
        differences = approx_fprime(theta, lambda t, f=function: f(t)[0], 1e-7)
        assert function(theta)[1] == pytest.approx(differences, abs=1e-3)


def test_slopes_of_the_mean_and_the_deviation_match_differences():
    models, point = situation(wavy, counts=(9, 4)).models, np.array([0.3, -0.2])
    found = models.slopes(point)
    for k in (0, 1):
        assert found[k] == pytest.approx(models.predict(point[None])[k][0])
        slope = approx_fprime(point, lambda u, k=k: models.predict(u[None])[k][0, 0], 1e-6)
        assert found[2 + k][0] == pytest.approx(slope, rel=1e-3, abs=1e-4)


def test_a_cheap_calls_lesson_is_the_variance_that_it_really_removes():
    at, x = situation(wavy, counts=(7, 3)), (0.45, 0.45)
    u, evidence, fits = at.models.encode([x]), at.evidence, at.context.state.fits
    before = Models(Window(evidence, u[0] * 0, 0.4), fits, ())
    lesson, variance = (
        variance_removed(before.groups["y0"], np.eye(1), u[0], u[0])[0, 0, 0],
        before.predict(u)[1][0, 0] ** 2,
    )
    evidence.read([None] * 10 + [Formula(evidence.problem, wavy).call(CallRequest(x, 0.1))])
    after = Models(Window(evidence, u[0] * 0, 0.4), fits, ())
    assert after.window.length == before.window.length
    assert lesson == pytest.approx(variance - after.predict(u)[1][0, 0] ** 2, 1e-4)


def test_tuning_finds_the_variable_that_does_not_matter():
    data, prior, _ = sample(1, 40)
    data, theta = replace(data, z=np.sin(3 * data.u[:, :2]).sum(axis=1)[:, None]), prior.mean
    for _ in range(3):
        theta = tune(data, prior, theta)[0]
    assert theta[2] > theta[:2].max() + 2


def test_a_kink_across_the_axes_is_found_as_a_ridge():
    across, cube = np.array([2, -2, 1]) / 3, [Variable(name, -0.5, 0.5, 0) for name in "abc"]
    at = situation(lambda x, f: (abs(x @ across) + 0.1 * x[2],), variables=cube)
    ridge = np.array(at.context.state.fits["y0"].ridges[0])
    assert abs(ridge @ across) > 0.98 * np.linalg.norm(ridge) > 0
    assert at.models.groups["y0"].parameters.kinks > 0.02


def test_signs_alone_place_an_edge_between_them():
    at = situation(lambda x, f: (x[1], 1.0 if x[0] > 0.15 else -1.0), "objective constraint")
    mean = at.models.predict(np.array([[a, 0.1] for a in (-0.4, 0.0, 0.3, 0.45)]))[0][:, 1]
    assert at.models.censored.tolist() == [False, True] and np.sign(mean).tolist() == [-1, -1, 1, 1]


def test_expected_improvement_is_its_integral():
    at, x = situation(wavy, counts=(5,)), (-0.3, -0.4)
    mean, sd = at.value(x), at.value(x) - at.value(x, 1.0)
    wanted = integrate.quad(
        lambda y: (at.incumbent - y) * stats.norm.pdf(y, mean, sd), -20, at.incumbent
    )
    assert np.exp(at.log_improvements([x])[0]) == pytest.approx(wanted[0], 1e-4)


def test_warps_rise_invert_and_know_their_slopes():
    y = np.array([0.5, 1.0, 3.0, 20.0])
    assert len(warps := warps_for(y)) > 4
    for warp in warps:
        assert warp.inverse(warp(y)) == pytest.approx(y)
        assert warp.slopes(y) == pytest.approx((warp(y + 1e-7) - warp(y)) / 1e-7, 1e-4)


def test_the_last_digit_is_found_for_significant_digits_and_for_decimals():
    exact = np.array([3.14159265, 27.1828183, 1.41421356, 17.3205081, 2.2360680, 26.4575131])
    assert not resolution(exact).any()
    assert resolution(exact.round(2)) == pytest.approx([0.01] * 6)
    assert resolution(np.array([float(f"{v:.3g}") for v in exact])) == pytest.approx(
        [0.01, 0.1] * 3
    )


def test_the_subproblem_gives_a_known_optimum_and_its_multiplier():
    at = situation(lambda x, f: (x[0] + x[1], x[0] ** 2 + x[1] ** 2 - 0.08), "objective constraint")
    assert at.subproblem.best(0.0) == pytest.approx([-0.2, -0.2], abs=2e-3)
    objective, disc = (group.scale[0] for group in at.models.groups.values())
    assert at.subproblem.multipliers[1] * objective / disc == pytest.approx(2.5, rel=0.03)


@pytest.mark.parametrize("sharpness", [10, 200])
def test_a_step_keeps_limits_whose_multipliers_exceed_the_usual_penalty(sharpness):
    def wedge(x, fidelity):
        half_width = (0.1 - x[0]) / sharpness
        return -x[0], x[1] - half_width, -x[1] - half_width

    at = situation(wedge, "objective constraint constraint")
    assert at.subproblem.best(0.0) == pytest.approx([0.1, 0.0], abs=0.02)
    objective, side, _ = (group.scale[0] for group in at.models.groups.values())
    expected = sharpness / 2
    assert at.subproblem.multipliers[1] * objective / side == pytest.approx(expected, rel=0.1)


def test_limits_that_no_step_can_repair_keep_the_usual_penalty():
    at = situation(lambda x, f: (x[0], 1 + x[1], 1 - x[1]), "objective constraint constraint")
    at.subproblem.best(0.0)
    assert at.subproblem.multipliers.sum() == pytest.approx(at.tuning.penalty)


def test_coordinates_invert_and_choices_are_all_equally_far_apart():
    variables = [
        Variable("size", 1e-6, 1, 1e-3),
        Variable("free", start=-3),
        Variable("alloy", 0, 2, 0, True, choices=("a", "b", "c")),
    ]
    space = Space(problem := make_problem(variables=variables), problem.start)
    assert space.decode(space.encode([(0.02, 5e4, 0)])[0], problem.start) == (0.02, 5e4, 0)
    a, b, c = space.encode([(1e-3, 0, k) for k in range(3)])
    assert np.linalg.norm(a - b) == np.linalg.norm(a - c) > 0


@pytest.mark.parametrize(
    ("cheap", "least", "most"),
    [
        (lambda x: wavy(x, 1)[0], 1, 1),
        (lambda x: wavy(x, 1)[0] / 50 - 7, 0.95, 1),
        (lambda x: np.sin(1e4 * x[0] + 3e4 * x[1]), 0, 0.3),
        (lambda x: 100.0, 0, 0),
    ],
    ids=["exact", "in other units", "useless", "blind"],
)
def test_a_level_is_trusted_as_far_as_it_follows_the_truth(cheap, least, most):
    at = situation(lambda x, f: wavy(x, 1) if f == 1 else (cheap(x),), counts=(30, 12))
    assert least <= at.models.groups["y0"].trust()[0] <= most


@pytest.mark.parametrize("over", ["worst", "mean"])
def test_slopes_of_the_scenarios_models_match_differences(over):
    def simulate(x, fidelity, load):
        return wavy(x, fidelity)[0] * load, np.cos(3 * x[0] * load) * x[1] + 0.1 * fidelity

    raw = {
        "variables": [{"name": name, "lower": -0.5, "upper": 0.5, "start": 0} for name in "ab"],
        "outputs": [
            {"name": "f", "type": "objective", "over": over},
            {"name": "c", "type": "constraint"},
        ],
        "scenarios": {"load": [1, 1.5, 3]},
        "blackbox": {"fidelities": [0.1, 1]},
    }
    problem = build_campaign(raw, Path()).problem
    evidence, rng = Evidence(Domain(problem, problem.start)), np.random.default_rng(1)
    points = [problem.start, *map(tuple, rng.uniform(-0.5, 0.5, (7, 2)).tolist())]
    calls = []
    for x, fidelity, case in product(points, problem.fidelities, layout_of(problem).cases):
        if x == problem.start or rng.random() < 0.5:
            y = simulate(x, fidelity, view_of(problem, case).conditions["load"])
            calls.append(Call(x, fidelity, Status.OK, fidelity, y, case=case))
    evidence.read(calls)
    models = settled(evidence, Region(problem.start, radius=0.4)).models
    assert models.has_rivals and len(models.columns) >= 4
    point = np.array([0.3, -0.2])
    found = models.slopes(point)
    for k in (0, 1):
        assert found[k] == pytest.approx(models.predict(point[None])[k][0])
        slopes = approx_fprime(point, lambda u, k=k: models.predict(u[None])[k][0], 1e-6)
        assert abs(slopes).max(axis=1).min() > 1e-3
        assert found[2 + k] == pytest.approx(slopes, rel=1e-3, abs=1e-4)
