"""A cheap level must earn its say, for each output."""

import zlib
from itertools import product

import numpy as np
import pytest
from solvers.situations import evidence_of, settled

import fidctl
from fidctl.method.problem import Variable
from fidctl.solvers.guided import agreement, sources
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.tuning import TUNING
from support import make_problem, sql

GOAL = np.array([-1.0, 0.5, 1.5])


def truth(x):
    return ((x - GOAL) ** 2 * [1, 2, 3]).sum() + 1, 0.5 - x[0] - x[1] / 3


def at_random(x):
    return np.random.default_rng(zlib.crc32(x.tobytes())).normal(30, 10)


def search(tmp_path, *cheap_levels):
    """It gives the number of calls at each fidelity, the cheapest first."""
    fidelities = [0.05, 0.2][: len(cheap_levels)] + [1]
    functions = dict(zip(fidelities, [*cheap_levels, truth], strict=True))
    result = fidctl.minimize(
        lambda x, fidelity: (*functions[fidelity](x), fidelity),
        [3, 3, -3],
        bounds=[(-4, 4)] * 3,
        outputs=[{"name": "mass", "type": "objective"}, "constraint", "cost"],
        fidelities=fidelities,
        target=2.8,
        max_cost=40,
        directory=tmp_path,
    )
    assert result.fun <= 2.8
    rows = sql(
        tmp_path, "SELECT count(*) FROM calls WHERE NOT reused GROUP BY fidelity ORDER BY fidelity"
    )
    return [count for (count,) in rows]


def shifted(x):
    return truth(x + 0.1)


def test_a_useful_level_is_never_audited(tmp_path, caplog):
    search(tmp_path, shifted)
    assert not sql(tmp_path, "FROM solver_steps WHERE purpose = 'audit'")
    assert "no longer used" not in caplog.text


@pytest.mark.parametrize(
    "objective",
    [at_random, lambda x: truth(x * [1, 1, 0])[0], lambda x: -truth(x)[0]],
    ids=["random", "blind", "upside down"],
)
def test_an_exact_constraint_does_not_keep_a_wrong_objective_trusted(tmp_path, caplog, objective):
    search(tmp_path, lambda x: (objective(x), truth(x)[1]))
    assert "Fidelity 0.05 is no longer used: its mass does not follow" in caplog.text
    assert sql(tmp_path, "SELECT last(trust[1] ORDER BY step) FROM solver_steps") == [(0,)]


@pytest.mark.parametrize(("binds", "least", "most"), [(True, 0, 0.5), (False, 0.99, 1)])
def test_the_trust_that_is_shown_is_that_of_the_worst_output_that_matters(binds, least, most):
    def simulate(x, fidelity):
        x = np.array(x)
        return truth(x)[0], truth(x)[1] if fidelity == 1 else at_random(x) / 10 - 3

    variables = [Variable(name, -4, 4, 0) for name in "abc"]
    problem = make_problem("objective constraint", (0.1, 1.0), variables)
    points = map(tuple, np.random.default_rng(0).uniform(-2, 2, (15, 3)).tolist())
    evidence = evidence_of(problem, simulate, list(product(points, problem.fidelities)))
    region = Region((0.0, 0.0, 0.0), 0.3, multipliers={1: 1.0} if binds else {})
    assert least <= sources.least_trust(settled(evidence, region))[0] <= most


def test_a_level_with_a_wrong_constraint_keeps_its_say_on_the_objective(tmp_path, caplog):
    search(tmp_path, lambda x: (shifted(x)[0], x[0] - 5))
    assert "Fidelity 0.05 is no longer used for c" in caplog.text
    assert "no longer used:" not in caplog.text


def test_the_next_level_up_judges_a_bad_one_and_then_takes_its_place(tmp_path, caplog):
    _, middle, full = search(tmp_path, lambda x: (at_random(x), truth(x)[1]), shifted)
    assert "its mass does not follow that of fidelity 0.2" in caplog.text
    assert "Fidelity 0.2 is no longer" not in caplog.text and middle > full


def column(*values):
    return np.array(values, float)[:, None]


def test_agreement_is_of_changes_whatever_their_scale_and_offset():
    rng = np.random.default_rng(0)
    for _ in range(50):
        true = rng.normal(size=(8, 1))
        cheap = true * 10 ** rng.uniform(-3, 3) + rng.normal(0, 100)
        assert not agreement.is_unrelated(cheap, true, TUNING)
        assert not agreement.is_blind(cheap, true, TUNING)
        assert agreement.is_unrelated(-cheap, true, TUNING)


def test_a_level_is_blind_only_if_what_it_misses_matters():
    cheap = column(5, 7, 5)
    assert agreement.is_blind(cheap, column(1, np.nan, 2), TUNING)
    assert not agreement.is_blind(cheap, column(1, np.nan, 1.01), TUNING)
    assert not agreement.is_blind(cheap, column(1, np.nan, np.nan), TUNING)


def test_a_forecast_misses_only_by_much_of_the_change_and_of_the_range():
    claimed, true = np.array([-5, -10, 1, 0.01]), np.array([-10, -1, -5, -0.01])
    assert agreement.misses(claimed, true, np.full(4, 10), TUNING).tolist() == [0, 1, 1, 0]
