import asyncio
import time

import numpy as np
import pytest
from scipy.optimize import Bounds

import fidctl

BOX = [(-5, 5), (-5, None)]


def bowl(x, fidelity):
    return x @ x, [1 - x.sum()]


def test_a_closure_resumes_from_its_folder_and_no_call_is_repeated(tmp_path):
    calls = []

    def simulate(x, fidelity, shift):
        calls.append((*x, fidelity))
        return x @ x + shift, 1 - x.sum()

    def run(budget):
        options = {"fidelities": [0.1, 1], "args": (2,), "directory": tmp_path, "solver": "nomad"}
        return fidctl.minimize(
            simulate, [3, 3], bounds=Bounds(-5, 5), max_evaluations=budget, **options
        )

    first, second = run(10), run(40)
    assert (first.nfev, second.nfev, first.run_id) == (10, 40, second.run_id)
    assert second.success and 2.5 <= second.fun < 4 and second.constr[0] <= 0
    assert second.fun == second.x @ second.x + 2 and (*second.x, 1.0) in calls
    assert len(calls) == len(set(calls)) + 1  # the check for noise, made once


def test_it_needs_no_folder_and_works_inside_a_notebooks_event_loop():
    async def cell():
        return fidctl.minimize(bowl, [3, 3], bounds=BOX, integrality=[0, 1], max_evaluations=20)

    result = asyncio.run(cell())
    assert result.fun < 2 and result.x[1] == round(result.x[1]) and result.directory is None


def test_a_timeout_runs_a_closure_in_a_worker():
    slow_below = 2.5

    def simulate(x, fidelity):
        time.sleep(99 * (x[0] < slow_below))
        return x[0]

    result = fidctl.minimize(simulate, [3], bounds=[(0, 5)], timeout=0.5, max_evaluations=4)
    assert slow_below <= result.fun <= 3 and result.cost >= 0.5


def test_a_generator_streams():
    def simulate(x, top):
        for fidelity in (0.5, 1):
            yield fidelity, bowl(x, fidelity)

    options = {
        "outputs": ["objective", "constraint"],
        "fidelities": [0.5, 1],
        "max_evaluations": 15,
    }
    assert fidctl.minimize(simulate, [3, 3], bounds=BOX, **options).fun < 18


def test_no_feasible_point_is_said_plainly():
    result = fidctl.minimize(lambda x, f: [x[0], 1.0], [1], bounds=[(0, 2)], max_evaluations=5)
    assert not result.success and np.isnan(result.fun) and "No feasible point" in result.message


@pytest.mark.parametrize(
    "bad", [{"bounds": [(0, 9)] * 3}, {"bounds": [(0, 1)] * 2}, {"epsilon": 2}]
)
def test_bad_arguments_are_refused_before_any_call(bad):
    with pytest.raises(ValueError, match="bounds|epsilon"):
        fidctl.minimize(lambda *_: pytest.fail("called"), [3, 3], **bad)
