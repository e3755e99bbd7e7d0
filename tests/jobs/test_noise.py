"""A simulator that draws random numbers gets a true answer, announced or not."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fidctl
from fidctl.method import answers, seeds
from fidctl.method.budget import Slice
from fidctl.method.calls import Call, CallRequest, Status
from fidctl.method.problem import Output
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import Evidence
from fidctl.surrogates.models import tuned
from fidctl.surrogates.window import Window
from support import Toy, fidctl_json, make_problem, sql
from support import fidctl as command

MODEL = """
import os, random

def simulate(x, fidelity, seed):
    with open(os.path.join(os.path.dirname(__file__), "calls.log"), "a") as log:
        log.write(f"{x.tolist()} {fidelity} {seed}\\n")
    rng, spread = random.Random(SEED), 0.2 / fidelity**0.5
    f = x[0] ** 2 + x[1] ** 2 + rng.gauss(SHIFT, spread)
    return f, 1 - x[0] - x[1] + rng.gauss(0, spread), fidelity
"""
# Noise that differs at each call, and is the same in each run of the test.
LENGTH_OF_LOG = "len(open(log.name).readlines())"
OPTIONS = {"bounds": [(-3, 3)] * 2, "outputs": ["objective", "constraint", "cost"], "max_cost": 40}


def draw(x, fidelity, seed=None):
    """A point's last digits differ from machine to machine, so they do not draw its noise."""
    noise = np.random.default_rng([seed, *abs(x.round(3)).view(np.uint64).tolist()]).normal(
        0, 0.2, 2
    )
    return *np.add([x @ x, 1 - x.sum()], noise / fidelity**0.5), fidelity


def write_model(toy, seed="seed", shift=0):
    (toy.home / "model.py").write_text(MODEL.replace("SEED", seed).replace("SHIFT", str(shift)))


def noisy_toy(home, **model):
    toy = Toy(
        home,
        variables=[{"name": name, "lower": -3, "upper": 3, "start": 2} for name in "ab"],
        outputs=[{"name": n, "type": t} for n, t in zip("fcw", OPTIONS["outputs"], strict=True)],
        blackbox={"function": "model.py:simulate", "fidelities": [0.3, 1], "noisy": True},
        search={"max_evaluations": None, "max_cost": 25},
    )
    write_model(toy, **model)
    return toy


def test_the_answer_is_the_mean_of_fresh_replications_and_is_truly_feasible(tmp_path):
    result = fidctl.minimize(
        draw, [2, 2], fidelities=[0.2, 1], noisy=True, directory=tmp_path, **OPTIONS
    )
    assert result.success and result.x.sum() > 1 and result.x @ result.x < 1 and result.cost <= 40
    rows = sql(tmp_path, "SELECT seed, y.f, x.x0 FROM calls ORDER BY ended")
    fresh = rows[-result.replications :]
    assert not {row[0] for row in fresh} & {row[0] for row in rows[: -result.replications]}
    assert len({row[0] for row in fresh}) == 8 and {row[2] for row in fresh} == {result.x[0]}
    values = [row[1] for row in fresh]
    assert (result.fun, result.error) == pytest.approx((np.mean(values), stats.sem(values)))
    assert sql(tmp_path, "SELECT y.f, error.f, replications FROM front") == [
        (result.fun, result.error, 8)
    ]
    page = result.report().read_text()
    assert "95% interval" in page and "Halving these intervals would take 17 more" in page


def test_intervals_and_verdicts_keep_their_stated_confidence():
    problem, rng = make_problem(noisy=True), np.random.default_rng(0)
    covered = called = 0
    for _ in range(2000):  # the constraint's true mean is just on the wrong side
        calls = [
            Call((0, 0), 1.0, Status.OK, 1, tuple(y)) for y in rng.normal([5, 1e-9], 1, (6, 2))
        ]
        found = answers.estimate(problem, calls, True)
        covered += abs(found.values[0] - 5) < stats.t.ppf(0.975, 5) * found.errors[0]
        called += found.confidence >= 0.95
    assert (covered, called) == pytest.approx((1900, 100), abs=30)


def test_an_answer_that_cannot_be_shown_feasible_says_how_sure_it_is():
    def barely(x, fidelity, seed):
        return x @ x, np.random.default_rng(seed).normal(0.3, 1), 1

    result = fidctl.minimize(barely, [2, 2], noisy=True, **OPTIONS | {"max_cost": 20})
    assert (result.success, result.status) == (False, 2) and result.confidence < 0.95
    assert f"we are {result.confidence:.0%} sure" in result.message


def test_slices_give_the_unbroken_history_and_a_cut_run_says_it_is_unconfirmed(tmp_path):
    whole, pieces = (noisy_toy(tmp_path / name) for name in "ab")
    result = whole.run()
    assert pieces.run(Slice(cost=9)).status == "paused"
    assert "not yet confirmed" in command("status", pieces.folder).stdout
    assert fidctl_json("status", pieces.folder)[0]["best"]["feasible"] is False
    while pieces.run(Slice(cost=4)).status == "paused":
        pass
    assert pieces.run().as_json() == result.as_json() and pieces.log() == whole.log()
    assert len(whole.log()) == len(set(whole.log())) and result.best.confirmed
    more = whole.run(max_cost=40)
    assert more.best.confirmed and more.best.replications == 8 > result.best.replications


def test_verify_tests_new_seeds_and_an_edit_is_told_apart_from_noise(tmp_path, caplog):
    toy = noisy_toy(tmp_path, seed=LENGTH_OF_LOG)  # it ignores the seed
    first, before = toy.run(), toy.log()
    write_model(toy, seed=f"{LENGTH_OF_LOG} + 1")
    assert toy.run().run.continues == first.run_id and "no more than its noise" in caplog.text
    assert toy.run().best.y == pytest.approx(first.best.y, abs=0.2) and not toy.run().best.confirmed
    assert toy.run().best.replications >= first.best.replications
    assert len(toy.log()) <= len(before) + 2  # the check, and what was left of the budget
    write_model(toy, shift=30)
    assert "f had a mean of" in command("verify", toy.file, status=1).stderr
    assert len({line.split()[-1] for line in toy.log()[-5:]} - {b.split()[-1] for b in before}) == 5
    toy.run(max_cost=5)
    assert "Its answers differ: f was" in caplog.text


def test_verify_passes_a_simulator_that_is_as_it_was(tmp_path):
    toy = noisy_toy(tmp_path)
    toy.run()
    for _ in range(3):
        assert "Verified by 5" in command("verify", toy.file).stdout
    assert len(toy.log()) == len(set(toy.log()))  # its seeds are new each time


def models_of(function, outputs):
    problem = make_problem("objective", (1.0,), noisy=True)
    if "error" in outputs:
        problem = replace(problem, outputs=(*problem.outputs, Output("e", "error", of="y0")))
    evidence = Evidence(Domain(problem, problem.start))
    points = np.random.default_rng(0).uniform(-5, 5, (60, 2)).tolist()
    keys = [CallRequest(tuple(x), 1.0, seed=1 + k % 12) for k, x in enumerate(points)]
    evidence.read([Call(r.x, 1.0, Status.OK, 1, function(r), seed=r.seed) for r in keys])
    models = tuned(Window(evidence, np.zeros(2), 0.5), rounds=12)
    return models.groups["y0"], models


@pytest.mark.parametrize("common", [True, False])
def test_the_data_show_the_noise_and_whether_a_seed_repeats_it_elsewhere(common):
    def function(request):
        rng = np.random.default_rng(request.seed if common else abs(hash(request.x)))
        return (request.x[0] + rng.normal(0, 0.5),)

    group, models = models_of(function, "objective")
    assert models.noise[0] * group.scale[0] == pytest.approx(0.5, rel=0.35)
    assert group.parameters.common > 0.95 if common else group.parameters.common < 0.3


def test_a_simulators_own_standard_errors_weigh_its_calls():
    def function(request):
        error = 20.0 if request.seed % 2 else 0.01
        return request.x[0] + np.random.default_rng(abs(hash(request.x))).normal(0, error), error

    group, models = models_of(function, "objective error")
    assert group.unscaled(models.predict(np.array([[0.2, 0]]))[0][0]) == pytest.approx(
        [2], abs=0.03
    )


def test_a_command_gets_its_seed_in_a_deck_and_as_an_argument(tmp_path):
    (tmp_path / "deck.in").write_text("{{ a }} {{ b }} {{ seed }}")
    script = "read a b s < deck; [ $s = $0 ] && echo $a -1 1"
    toy = noisy_toy(tmp_path).edit(
        blackbox={
            "command": ["sh", "-c", script, "{seed}"],
            "templates": {"deck": "deck.in"},
            "fidelities": [1],
        },
        search={"max_cost": 8},
    )
    assert toy.run().best.replications == 3
    assert toy.sql("SELECT bool_and(status = 'ok' AND seed > 0) FROM calls") == [(True,)]


def test_seeds_fit_32_bits_and_those_that_confirm_are_their_own():
    made = [seeds.for_search(0, f, k) for f, k in itertools.product((0.1, 1), range(500))]
    fresh = [seeds.for_confirmation(0, 50, k) for k in range(500)]
    assert len({*made, *fresh}) == 1500 and 0 < min(made) < max(fresh) < 2**31
    assert all(map(seeds.confirms, fresh)) and not any(map(seeds.confirms, made))


@pytest.mark.parametrize(("size", "warns"), [(0.2, True), (1e-9, False), (0, False)])
def test_unannounced_noise_costs_one_announced_repeat_and_jitter_is_no_noise(
    size, warns, tmp_path, caplog
):
    calls, rng = [], np.random.default_rng(0)

    def simulate(x, fidelity):
        calls.append((*x, fidelity))
        return x @ x + rng.normal(0, size), 1 - x.sum() + rng.normal(0, size), fidelity

    for most in (8, 14):
        result = fidctl.minimize(
            simulate, [2, 2], directory=tmp_path, **OPTIONS | {"max_cost": most}
        )
    assert len(calls) == len(set(calls)) + 1 and caplog.text.count("as a check") == 1
    assert ("Set noisy = true" in result.message, result.success) == (warns, not warns)
    assert ("noisy = true" in result.report().read_text()) == warns
    if warns:  # what it says to do keeps the calls
        result = fidctl.minimize(simulate, [2, 2], directory=tmp_path, noisy=True, **OPTIONS)
        assert result.replications > 1 and sql(tmp_path, "SELECT count(*) FROM inherited") == [
            (14,)
        ]
        assert json.dumps(result.error) != "0.0"


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"policy": "paper"}, "fix the simulator's seed"),
        ({"max_cost": None}, "never stops by itself"),
        ({"target": 1}, "search.target"),
        ({"confidence": 95}, "confidence"),
        (
            {"noisy": False, "outputs": ["objective", {"name": "e", "type": "error", "of": "f"}]},
            "noisy = true",
        ),
    ],
)
def test_what_cannot_go_with_noise_is_refused_before_any_call(options, said):
    with pytest.raises(fidctl.InputError, match=said):
        fidctl.minimize(pytest.fail, [2, 2], **OPTIONS | {"noisy": True} | options)


def test_the_reserve_goes_to_a_point_that_has_worked_at_fidelity_1():
    def brittle(x, fidelity, seed):
        if fidelity == 1 and x.sum() < 3.9:
            return np.nan, 1.0, fidelity  # a broken limit, and so no objective
        return x @ x + np.random.default_rng(seed).normal(0, 0.1), -1.0, fidelity

    result = fidctl.minimize(
        brittle,
        [2, 2],
        bounds=[(-3, 3)] * 2,
        outputs=["objective", "constraint", "cost"],
        fidelities=[0.1, 1],
        noisy=True,
        max_cost=9,
    )
    assert result.success and result.replications >= 2 and result.x.sum() >= 3.9
