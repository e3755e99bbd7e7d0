import os
import shutil
import subprocess

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from fidctl import problems
from fidctl.blackboxes.simulator import Simulator
from fidctl.campaign.files.campaign import build_campaign, load_campaign
from fidctl.method.calls import CallRequest
from fidctl.problems import beam, fin, wall
from support import ROOT, Toy

SOLAR = shutil.which(os.environ.get("SOLAR_BIN") or "solar")
needs_solar = pytest.mark.skipif(not SOLAR, reason="SOLAR is not at SOLAR_BIN or on PATH")


def test_the_beam_agrees_with_beam_theory():
    depth, thickness = 0.1, 0.02
    mass, _, stress, deflection, frequency = beam.simulate(np.array([100.0] * 5 + [20.0] * 2), 1)
    stiffness, length = beam.YOUNG * thickness * depth**3 / 12, beam.LENGTH
    assert mass == pytest.approx(beam.DENSITY * length * depth * thickness)
    bending = beam.LOAD * 0.95 * length * 6 / (thickness * depth**2)
    assert (stress + 1) * beam.MOST_STRESS == pytest.approx(bending, rel=0.06)
    tip = beam.LOAD * length**3 / (3 * stiffness)
    assert (deflection + 1) * beam.MOST_DEFLECTION == pytest.approx(tip, rel=0.02)
    hertz = 3.516 / (2 * np.pi) * np.sqrt(stiffness / (mass * length**3))
    assert (1 - frequency) * beam.LEAST_FREQUENCY == pytest.approx(hertz, rel=0.02)


def test_the_beam_solves_on_one_thread_and_gives_the_others_back(monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, factorize = [], beam.cholesky_banded

    def watched(*arguments, **options):
        seen.append(threads())
        return factorize(*arguments, **options)

    monkeypatch.setattr(beam, "cholesky_banded", watched)
    with threadpool_limits(2):
        beam.simulate(np.array([100.0] * 5 + [20.0] * 2), 0.1)
        assert (seen, threads()) == ([{1}], {2})


def test_the_fin_agrees_with_the_closed_form():
    m = np.sqrt(2 * fin.FILM / (fin.CONDUCTIVITY * 2e-3))
    heat = fin.CONDUCTIVITY * 2e-3 * m * fin.BASE * np.tanh(m * 0.05)
    assert -fin.simulate(np.array([2.0] * 5 + [50.0]), 1)[0] == pytest.approx(heat, rel=0.01)


def test_the_walls_cheap_fidelities_err_towards_feasible():
    x = np.full(6, 100.0)
    constraints = np.array([wall.simulate(x, fidelity)[1:-1] for fidelity in wall.FIDELITIES])
    assert (np.diff(constraints, axis=0) >= 0).all() and constraints[
        0
    ].max() < 0 < constraints.max()


@pytest.mark.parametrize(
    "name", [*problems.QUICK_NAMES, *(pytest.param(f"solar{k}", marks=needs_solar) for k in (3, 4))]
)
def test_the_start_point_is_feasible(name):
    campaign = build_campaign({"blackbox": {"builtin": name}}, ROOT)
    simulator = Simulator(campaign.spec, campaign.problem)
    assert campaign.problem.feasible(simulator.call(CallRequest(campaign.start, 1.0)).y)
    simulator.close()


@needs_solar
@pytest.mark.parametrize("name", problems.SOLAR_NAMES)
def test_solars_own_help_agrees_with_the_bundled_problem(name):
    campaign = load_campaign(ROOT / "examples" / f"{name}.toml")
    problem = campaign.problem
    lines = subprocess.run([SOLAR, "-h", name[-1]], capture_output=True, text=True).stdout.split(
        "\n"
    )
    for word, side in (("LOWER_BOUND", 0), ("UPPER_BOUND", 1)):
        (line,) = [line for line in lines if word in line]
        bounds = [float("inf" if v == "-" else v) for v in line.split()[2:-1]]
        assert bounds == [variable.bounds[side] for variable in problem.variables]
    y = Simulator(campaign.spec, problem).call(CallRequest(problem.start, 0.0)).y
    assert tuple(j for j in problem.constraints if y[j] is not None) == problem.a_priori
    assert len(problem.fidelities) == 19


@needs_solar
def test_solar_called_by_hand_confirms_the_best_point(tmp_path):
    toy = Toy(tmp_path)
    toy.file.write_text('[blackbox]\nbuiltin = "solar4"\n[search]\nmax_evaluations = 4\n')
    best = toy.run().best
    (tmp_path / "x.txt").write_text(" ".join(map(str, best.x.values())))
    printed = subprocess.run([SOLAR, "4", tmp_path / "x.txt"], capture_output=True).stdout
    objective, *constraints = map(float, printed.split())
    assert objective == best.y["objective"] < 2.35e8 and max(constraints) <= 0
