"""A run spends its budget: not more with many workers, and not less after a kill or a raise."""

import numpy as np
import pytest

import fidctl
from fidctl.method import seeds
from fidctl.method.budget import Slice
from support import Toy, sql


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (2, {}),
        (12, {}),
        (2, {"asynchronous": False}),
        (2, {"solver": "nomad", "policy": "none"}),
    ],
)
def test_calls_in_flight_count_against_the_cost(size, options):
    def bowl(x):
        return float(x @ x), 1.0

    result = fidctl.minimize(
        bowl, [3] * size, bounds=[(-3, 4)] * size, outputs=["objective", "cost"], max_cost=6,
        workers=8, **options,
    )  # fmt: skip
    assert result.cost == 6


def test_a_block_that_the_budget_cut_short_goes_on_as_the_whole_block_would(tmp_path):
    sections = {"control": {"policy": "none"}, "search": {"workers": 4, "max_evaluations": None}}
    parted, whole = (Toy(tmp_path / name, **sections) for name in "ab")
    parted.run(max_cost=3)
    parted.run(max_cost=10), whole.run(max_cost=10)
    assert parted.history() == whole.history()


def shop(x, fidelity, seed):
    return x[0] ** 2 + np.random.default_rng(seed).normal(0, 0.01)


NOISY = {"bounds": [(-3, 3)], "noisy": True}


@pytest.mark.parametrize("outputs", [None, ["objective"]])
def test_a_crash_on_the_first_seed_is_no_broken_simulator(outputs):
    seen = []

    def unlucky(x, fidelity, seed):
        seen.append(seed)
        return shop(x, fidelity, seed) / (seed != seen[0])

    with np.errstate(divide="raise"):
        result = fidctl.minimize(unlucky, [2], outputs=outputs, max_evaluations=20, **NOISY)
    assert abs(result.x[0]) < 0.3 and seen.count(seen[0]) == 1


@pytest.mark.parametrize("outputs", [None, ["objective"]])
def test_a_rerun_tries_other_seeds_than_those_that_stopped_the_run(tmp_path, outputs):
    offered = seeds.for_samples(0, 1.0, 0)
    bad = {next(offered) for _ in range(seeds.START_ATTEMPTS)}

    def unlucky(x, fidelity, seed):
        return float("nan") if seed in bad and 1 / 0 else shop(x, fidelity, seed)

    options = {"outputs": outputs, "max_evaluations": 8, "directory": tmp_path, **NOISY}
    with pytest.raises(fidctl.FidctlError, match="failed at the start"):
        fidctl.minimize(unlucky, [2], **options)
    assert fidctl.minimize(unlucky, [2], **options).success


def test_a_slightly_larger_budget_gives_the_answer_more_replications(tmp_path):
    first, then = (
        fidctl.minimize(shop, [2], max_evaluations=n, directory=tmp_path, **NOISY) for n in (20, 24)
    )
    assert (then.nfev, then.replications) == (24, first.replications + 4) and then.x == first.x


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_kill_as_confirmation_begins_forfeits_none_of_it(tmp_path, asynchronous):
    (tmp_path / "model.py").write_text(
        "import random\ndef simulate(x, fidelity, seed):\n"
        "    return x[0] ** 2 + random.Random(seed).gauss(0, 0.01), 1"
    )
    toy = Toy(
        tmp_path,
        variables=[{"name": "a", "lower": -3, "upper": 3, "start": 2}],
        outputs=[{"name": "f", "type": "objective"}, {"name": "work", "type": "cost"}],
        blackbox={"function": "model.py:simulate", "fidelities": [1], "noisy": True},
        search={"max_evaluations": 20, "asynchronous": asynchronous},
    )
    before = toy.run(Slice(cost=15)).evaluations
    while not sql(toy.folder, f"FROM calls WHERE seed > {2**30}"):
        before = toy.run(Slice(cost=1)).evaluations
    assert sql(toy.folder, f"SELECT count(*) FROM calls WHERE seed > {2**30}") == [(1,)]
    assert before <= 18
    for path in toy.folder.glob("runs/*/solver_steps/*"):  # checkpoints are written lazily
        path.unlink()
    run = toy.run()
    assert (run.evaluations, run.best.replications) == (20, 21 - before)


def two_basins(x):
    return min(((x - 2) ** 2).sum() + 1, 3 * ((x + 3) ** 2).sum())


@pytest.mark.parametrize("solver", ["guided", "cobyqa"])
def test_the_search_goes_on_from_an_edited_start_though_that_is_not_the_best(tmp_path, solver):
    options = {"bounds": [(-5, 5)] * 2, "scope": "local", "directory": tmp_path, "solver": solver}
    assert fidctl.minimize(two_basins, [3, 3], max_evaluations=15, **options).fun >= 1
    result = fidctl.minimize(two_basins, [-4, -3.5], max_evaluations=45, **options)
    assert result.fun < 0.01
    assert sql(tmp_path, "SELECT count(*) FROM calls WHERE x.x0 = -4 AND x.x1 = -3.5") == [(1,)]


def test_an_edited_start_waits_for_a_budget_and_says_so(tmp_path, caplog):
    options = {"bounds": [(-5, 5)] * 2, "directory": tmp_path}
    fidctl.minimize(two_basins, [3, 3], max_evaluations=5, **options)
    assert fidctl.minimize(two_basins, [-3, -3], max_evaluations=5, **options).fun > 1
    assert "The new start is not run" in caplog.text
    assert fidctl.minimize(two_basins, [-3, -3], max_evaluations=6, **options).fun == 0


@pytest.mark.parametrize("noisy", [False, True])
def test_an_edited_start_is_asked_for(tmp_path, noisy):
    options = {"bounds": [(-5, 5)] * 2, "directory": tmp_path, "noisy": noisy, "max_cost": 30}
    optimizer = fidctl.Optimizer([3, 3], **options)
    for _ in range(4):
        (request,) = optimizer.ask()
        optimizer.tell(request.id, two_basins(request.x))
    assert fidctl.Optimizer([-3, -3], **options).ask()[0].x.tolist() == [-3, -3]
