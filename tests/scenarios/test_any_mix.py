"""Features drawn at random, together: the promises hold, by brute force on the simulator itself."""

import os

import pytest

import fidctl
from scenario_mix import Mix
from support import sql

SEEDS = range(*map(int, os.environ.get("FIDCTL_TEST_SEEDS", "0 6").split()))


@pytest.mark.parametrize("seed", [1, 3, 15])
def test_a_start_that_a_cheap_analysis_rules_out_still_leads_to_a_feasible_point(seed):
    mix = Mix(seed)
    arguments = mix.arguments() | {"workers": 1}
    arguments["variables"][1]["start"] = 1
    early, late = (fidctl.minimize(max_evaluations=most, **arguments) for most in (1, 16))
    assert "The nearest has stress = " in early.message
    assert "success: False" in repr(early)
    assert late.fun == pytest.approx(mix.truth(late.x), rel=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_answer_is_true_and_a_larger_budget_repeats_no_call(tmp_path, seed):
    mix = Mix(seed)
    arguments = mix.arguments() | {"directory": tmp_path}
    results = [fidctl.minimize(max_evaluations=most, **arguments) for most in (4, 16)]
    for result in (result for result in results if result.success):
        assert result.fun == pytest.approx(mix.truth(result.x), rel=1e-12)
    # A flag that fails at the start shows no way to a feasible point.
    is_blind = mix.is_a_flag and arguments["variables"][1]["start"] < max(mix.loads)
    assert results[1].success or is_blind or "solver" in arguments
    assert results[1].nfev <= 16
    made = sql(tmp_path, "SELECT x, fidelity, scenario, analysis FROM sub_evaluations")
    assert len(made) == len(set(map(str, made)))
    assert ("Margins in each scenario" in results[1].report().read_text()) == results[1].success
