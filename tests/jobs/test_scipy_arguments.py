"""What people who come from SciPy or Ax write first."""

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds

import fidctl
from fidctl.integrations import scipy_method
from support import sql


def shifted(x, centre=1.0):
    return ((x - centre) ** 2).sum()


@pytest.mark.parametrize(
    ("call", "answer"),
    [
        (lambda m: m(lambda x: x @ x, [1, 2]), [0, 0]),
        (
            lambda m: m(lambda x, power=2: (abs(x - 1) ** power).sum() + power * x[0], [1, 2]),
            [0, 1],
        ),
        (lambda m: m(shifted, [1, 2], (3,), "SLSQP", tol=1e-6, options={"maxiter": 60}), [3, 3]),
        (lambda m: m(shifted, [1, 2], args=3.0, bounds=Bounds(0, 2)), [2, 2]),
        (
            lambda m: m(
                lambda x: (x @ x, 2 * x), [1, 2], jac=True, bounds=[(0.5, None), (None, 4)]
            ),
            [0.5, 0],
        ),
        (
            lambda m: m(
                shifted, [3, 0], constraints=({"type": "ineq", "fun": lambda x: x[0] - 2},)
            ),
            [2, 1],
        ),
    ],
)
def test_a_script_for_scipy_gives_scipys_answer(call, answer):
    for minimize in (scipy.optimize.minimize, fidctl.minimize):
        result = call(minimize)
        assert result.success and result.x == pytest.approx(answer, abs=0.01) and result.nit > 0


def test_callbacks_come_in_scipys_forms_and_stopping_follows_scipy_only_in_its_method():
    seen = []

    def stop(intermediate_result):
        seen.append(intermediate_result.fun)
        raise StopIteration

    ours = fidctl.minimize(shifted, [3, 3], callback=stop)
    theirs = scipy.optimize.minimize(shifted, [3, 3], method=scipy_method, callback=stop)
    assert (ours.success, ours.status, theirs.success, theirs.status) == (True, 99, False, 99)
    assert seen == [8, 8]
    for callback in (seen.append, lambda x, state: seen.append(x + 0 * state.fun)):
        seen.clear()
        result = fidctl.minimize(shifted, [3, 3], callback=callback, max_evaluations=5)
        assert len(seen) > 1 and seen[-1].tolist() == result.x.tolist()


def test_scipys_custom_method_takes_our_options():
    def coarse(x, fidelity, centre):
        return shifted(x, centre) + 1 - fidelity, fidelity

    options = {"fidelities": [0.1, 1], "outputs": ["objective", "cost"], "max_cost": 9}
    limit = scipy.optimize.LinearConstraint([[1, 1]], ub=2)
    result = scipy.optimize.minimize(
        coarse, [0, 0], (2,), scipy_method, bounds=[(-3, 3)] * 2, constraints=limit, options=options
    )
    assert result.x == pytest.approx([1, 1], abs=0.02) and result.cost < 10


@pytest.mark.parametrize("levels", [["coarse", "fine"], [5000, 80000], [0.1, 0.01], [4, 2, 1]])
def test_fidelities_in_the_users_terms_reach_the_function_and_the_last_is_the_truth(
    levels, tmp_path
):
    seen = set()

    def simulate(x, level):
        seen.add(level)
        return x @ x + (level == levels[-1]), 0.1 if level != levels[-1] else 1

    result = fidctl.minimize(
        simulate,
        [1],
        fidelities=levels,
        outputs=["objective", "cost"],
        max_cost=4,
        directory=tmp_path,
    )
    assert seen == {*levels} and 1 <= result.fun < 1.1
    assert sql(tmp_path, "SELECT DISTINCT level FROM calls WHERE fidelity = 1") == [
        (str(levels[-1]),)
    ]


def test_a_level_added_between_two_names_repeats_no_call(tmp_path):
    calls = []

    def simulate(x, level):
        calls.append((x[0], level))
        return x @ x + len(level)

    for levels in (["coarse", "fine"], ["coarse", "medium", "fine"]):
        fidctl.minimize(simulate, [1], fidelities=levels, max_evaluations=1, directory=tmp_path)
    assert calls.count((1, "coarse")) == calls.count((1, "fine")) == 1


@pytest.mark.parametrize(
    ("function", "levels", "said"),
    [
        (lambda x: 0, [0.1, 1], r"Write def fun\(x, fidelity\)"),
        (lambda x, a, b: 0, [1], r"cannot be called as fun\(x, fidelity\)"),
        (lambda x, f: 0, [10, 40, 20], "rise or fall to the truth"),
        (lambda x, f: 0, ["coarse", 1], "all numbers, or all names"),
        (lambda x, f: 0, [0.1, 0.5], "must include 1"),
    ],
)
def test_the_error_says_what_to_write(function, levels, said):
    with pytest.raises(fidctl.InputError, match=said):
        fidctl.minimize(function, [1], fidelities=levels)


@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_a_broken_constraint_shows_the_way_out_where_there_is_no_objective(missing):
    def simulate(x):
        return x @ x if x.sum() >= 1 else missing, 1 - x.sum()

    result = fidctl.minimize(
        simulate, [-1, -1], bounds=[(-2, 2)] * 2, target=0.52, max_evaluations=30
    )
    assert result.fun <= 0.52 and set(result.history()["status"].to_pylist()) == {"ok"}


@pytest.mark.parametrize("solver", ["guided", "nomad"])
def test_without_an_objective_it_finds_a_feasible_design_and_stops(solver):
    options = {"bounds": [(-5, 5)] * 2, "outputs": ["constraint"], "solver": solver}
    result = fidctl.minimize(lambda x: shifted(x) - 0.5, [-3, 4], **options)
    values = result.history()["c0"].to_pylist()
    assert result.success and "no objective" in result.message
    assert next(v for v in values if v <= 0) == values[-1] == result.constr[0]


@pytest.mark.parametrize(
    ("function", "args"),
    [
        (lambda x, phi=0.3: (x[0] - phi) ** 2, ()),
        (lambda x, confidence=0.3: (x[0] - confidence) ** 2, ()),
        (lambda x, level, power=2: abs(x[0] - level) ** power, (0.3,)),
        (lambda x, shift=0.3, fidelity=0: (x[0] - shift * fidelity) ** 2, ()),
    ],
)
def test_a_functions_own_default_is_not_taken_for_the_fidelity(function, args):
    result = fidctl.minimize(function, [2], args, bounds=[(-5, 5)], max_evaluations=15)
    assert result.x == pytest.approx([0.3], abs=0.01)


def test_nor_is_it_in_a_campaign_file_or_where_there_are_several(toy):
    (toy.home / "m.py").write_text("def f(x, shift=7):\n    return shift, -1, -1, -1, 1")
    toy.edit(blackbox={"function": "m.py:f"})
    with pytest.raises(fidctl.FidctlError, match="takes no fidelity"):
        toy.run()
    assert toy.edit(blackbox={"fidelities": [1]}).run(max_evaluations=1).objective == 7


def test_scipys_cache_of_gradients_does_not_answer_a_full_call_from_a_cheap_one():
    def with_slope(x, fidelity):
        return (x[0] - 1) ** 2 + 10 * fidelity, 2 * (x - 1)

    options = {"fidelities": [0.1, 1], "max_evaluations": 1}
    result = scipy.optimize.minimize(
        with_slope, [3], jac=True, method=scipy_method, options=options
    )
    assert result.fun == 14
