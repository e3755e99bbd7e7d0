"""What guards a plain search guards one with scenarios: audits, prices, penalties and restarts."""

import zlib
from itertools import pairwise

import numpy as np
import pytest

import fidctl
from fidctl.method.calls import Call, Key, Status
from fidctl.method.scenarios.sweep import Sweep
from fidctl.solvers.guided.tuning import TUNING
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence
from support import make_problem, sql

GOAL = np.array([-1.0, 0.5, 1.5])
OUTPUTS = [{"name": "mass", "type": "objective"}, "constraint", "cost"]


def truth(x, load):
    return ((x - GOAL) ** 2 * [1, 2, 3]).sum() + 1, load - x[0] - x[1] / 3


def search(folder, cheap, price=0.05, **options):
    def simulate(x, fidelity, load):
        return (*truth(x, load), 1) if fidelity == 1 else (*cheap(x, load), price)

    return fidctl.minimize(
        simulate,
        [3, 3, -3],
        bounds=[(-4, 4)] * 3,
        outputs=OUTPUTS,
        fidelities=[0.05, 1],
        scenarios={"load": [0.1, 0.3, 0.5]},
        directory=folder,
        **{"target": 2.8, "max_cost": 60} | options,
    )


def at_random(x, load):
    return np.random.default_rng(zlib.crc32(x.tobytes())).normal(30, 10), truth(x, load)[1]


@pytest.mark.parametrize(
    "cheap",
    [at_random, lambda x, load: (-truth(x, load)[0], truth(x, load)[1])],
    ids=["random", "upside down"],
)
def test_a_level_that_misleads_fails_an_audit_in_one_scenario(tmp_path, caplog, cheap):
    assert search(tmp_path, cheap).fun <= 2.8
    assert "Fidelity 0.05 is no longer used: its mass does not follow" in caplog.text


def test_a_useful_level_is_kept(tmp_path, caplog):
    assert search(tmp_path, lambda x, load: truth(x + 0.1, load)).fun <= 2.8
    assert "no longer used" not in caplog.text


def test_a_level_that_saves_little_is_dropped(tmp_path, caplog):
    assert search(tmp_path, truth, price=0.8).fun <= 2.8
    assert "no longer used: a call costs 80% of one at fidelity 1" in caplog.text


def test_a_huge_value_that_marks_a_failure_does_not_swamp_the_models(tmp_path):
    def simulate(x, fidelity, load):
        mass, limit = truth(x, load)
        return 1e30 if x[2] > 2.5 or x[0] > 3.5 else mass, limit, 1

    options = {"scenarios": {"load": [0.1, 0.5]}, "target": 2.8, "max_cost": 60}
    bounds = [(-4, 4)] * 3
    found = fidctl.minimize(
        simulate, [3, 3, 2], bounds=bounds, outputs=OUTPUTS, directory=tmp_path, **options
    )
    assert sql(tmp_path, "FROM calls WHERE y.mass > 1e29") and found.fun <= 2.8


@pytest.mark.slow
def test_a_rough_search_starts_again_nearby_without_a_sweep(tmp_path):
    def simulate(x, fidelity, load):
        return abs(x - 1).sum() + 0.2 * abs(np.sin(9 * x)).sum(), load - x[0], 1

    options = {"scenarios": {"load": [0.1, 0.3, 0.5]}, "max_cost": 110, "directory": tmp_path}
    fidctl.minimize(simulate, [3, -3], bounds=[(-4, 4)] * 2, outputs=OUTPUTS, **options)
    steps = sql(tmp_path, "SELECT step, radius, purpose FROM solver_steps ORDER BY step")
    restarts = [
        step
        for (_, before, _), (step, radius, purpose) in pairwise(steps)
        if purpose == "geometry" and before < radius == TUNING.first_radius
    ]
    query = f"SELECT x FROM sub_evaluations WHERE step - {restarts[0]} IN (0, 1, 2)"
    assert len(set(map(str, sql(tmp_path, query)))) == 3  # its centre, and a step in each variable


def test_todays_failure_prevails_over_a_result_from_before_an_edit():
    problem = make_problem()
    x, y = problem.start, (1.0,) * len(problem.outputs)
    stale = Call(x, 1.0, Status.OK, 1.0, y, binding=False)
    failed = Call(x, 1.0, Status.FAILED, 1.0, (None,) * len(y))
    for calls in ([stale, failed], [failed, stale]):
        assert Sweep(problem, Key(x, 1.0), calls).whole() == failed


def test_an_output_that_an_imported_row_lacks_is_no_failure():
    problem = make_problem("objective constraint")
    evidence = Evidence(Domain(problem, problem.start))
    evidence.read([Call(problem.start, 1.0, Status.OK, 0.0, (1.0, None), binding=False)])
    assert evidence.y[0, -1] == -1
