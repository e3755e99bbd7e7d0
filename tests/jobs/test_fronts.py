"""Several objectives give a front, each point of which was run at fidelity 1."""

import csv
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fidctl
from fidctl.method import pareto
from fidctl.method.budget import Slice
from support import Toy, fidctl_json, sql
from support import fidctl as command

BOX = {"bounds": [(-2, 2)] * 2, "fidelities": [0.1, 1]}
OUTPUTS = ["objective", "objective", "constraint", "cost"]


def two_bowls(x, fidelity):
    """The front is the segment from (0, 0) to (1, 1), as far as the limit allows."""
    error = (1 - fidelity) * (0.2 + 0.1 * x[0])
    return x @ x + error, (x - 1) @ (x - 1) - error, 0.2 - x[0] + error / 4, fidelity


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=8))
def test_the_front_and_its_volume_are_those_of_brute_force(points):
    values = np.array(points, float)
    beaten = {p for p in points for q in points if q != p and all(np.less_equal(q, p))}
    assert sorted(map(tuple, values[pareto.undominated(values)])) == sorted({*points} - beaten)
    cells = sum((values <= c).all(axis=1).any() for c in itertools.product(range(4), repeat=3))
    assert pareto.hypervolume(values, np.full(3, 4.0)) == cells


def test_the_front_is_true_spread_out_and_the_same_everywhere(tmp_path):
    result = fidctl.minimize(
        two_bowls, [-1, 1.5], outputs=OUTPUTS, max_cost=24, directory=tmp_path, **BOX
    )
    values = np.array([point.fun for point in result.front])
    assert len(values) >= 10 and len(pareto.undominated(values)) == len(values)
    for point in result.front:
        assert (*point.fun, *point.constr) == two_bowls(point.x, 1)[:3] and point.constr[0] <= 0
    t = np.linspace(0.2, 1, 500)
    best = pareto.hypervolume(np.column_stack([2 * t**2, 2 * (1 - t) ** 2]), np.array([2.2, 1.4]))
    assert pareto.hypervolume(values, np.array([2.2, 1.4])) > 0.94 * best
    shares = (values - values.min(axis=0)) / np.ptp(values, axis=0)
    assert result.fun.tolist() == values[shares.max(axis=1).argmin()].tolist()
    (status,) = fidctl_json("status", tmp_path)
    exported = list(csv.DictReader(command("export", tmp_path).stdout.splitlines()))
    assert [point["fun"] for point in status["front"]] == values.tolist()
    assert sql(tmp_path, "SELECT [y.f0, y.f1] FROM front ORDER BY 1") == [
        (v,) for v in values.tolist()
    ]
    assert [[float(row["f0"]), float(row["f1"])] for row in exported] == values.tolist()
    assert f"The front has {len(values)} points" in command("status", tmp_path).stdout


def test_worst_keeps_the_budget_away_from_the_rest_and_maximize_holds():
    outputs = ["objective", {"name": "gain", "type": "objective", "maximize": True, "worst": -0.3}]
    result = fidctl.minimize(
        lambda x: (x @ x, -(x - 1) @ (x - 1)),
        [-1, 1.5],
        bounds=BOX["bounds"],
        outputs=outputs,
        max_evaluations=25,
    )
    assert len(result.front) >= 8 and min(point.fun[1] for point in result.front) >= -0.3
    assert np.median(result.history()["gain"].to_pylist()[-12:]) >= -0.3


def test_four_objectives_with_a_known_constraint_and_noise():
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])

    def distances(x, seed):
        return ((x - corners) ** 2).sum(axis=1) + np.random.default_rng(seed).normal(0, 0.02, 4)

    options = {"outputs": ["objective"] * 4, "constraints": "x0 <= x1", "max_evaluations": 45}
    result = fidctl.minimize(distances, [-1, 1.5], bounds=BOX["bounds"], noisy=True, **options)
    assert result.success and len(result.front) >= 3
    for point in result.front:
        assert (
            point.replications >= 4
            and point.x[0] <= point.x[1]
            and (abs(point.x - 0.5) < 0.7).all()
        )
        assert point.fun == pytest.approx(((point.x - corners) ** 2).sum(axis=1), abs=0.05)


def test_a_limit_becomes_an_objective_and_back_with_every_call_kept(toy):
    first = toy.run(max_evaluations=6)
    toy.content["outputs"][3] = {"name": "stress", "type": "objective"}
    seen = toy.edit().run(max_evaluations=6)
    assert seen.run.continues == first.run_id and seen.front and seen.evaluations == 6
    front = toy.run(max_evaluations=16).front
    picked = front[len(front) // 2]
    toy.content["outputs"][3] = {
        "name": "stress",
        "type": "constraint",
        "upper": picked.y["stress"],
    }
    assert len(front) >= 4 and toy.edit().run(max_evaluations=16).best.y == picked.y
    assert toy.run(max_evaluations=19).objective <= picked.y["mass"]
    assert len(toy.log()) == len(set(toy.log()))


def test_slices_give_the_front_of_an_unbroken_run(tmp_path):
    whole, pieces = (Toy(tmp_path / name, search={"max_evaluations": 10}) for name in "ab")
    for toy in (whole, pieces):
        toy.content["outputs"][3] = {"name": "stress", "type": "objective"}
    while pieces.edit().run(Slice(cost=3)).status == "paused":
        pass
    assert (
        pieces.run().as_json() == whole.edit().run().as_json()
        and pieces.history() == whole.history()
    )


def test_nomad_finds_a_front_by_dmulti_mads():
    result = fidctl.minimize(
        two_bowls, [1, 1.5], outputs=OUTPUTS, solver="nomad", max_evaluations=60, **BOX
    )
    assert len(result.front) >= 8 and all(point.constr[0] <= 0 for point in result.front)
    assert np.ptp([point.fun[0] for point in result.front]) > 1


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"solver": "cobyqa"}, "cannot take several objectives"),
        ({"policy": "paper"}, "default policy"),
        ({"outputs": ["objective"] * 5}, "a front can have 4"),
        ({"outputs": [{"name": "f", "type": "objective", "worst": 1}]}, "one of several"),
        ({"max_cost": None}, "never stops by itself"),
    ],
)
def test_what_cannot_give_a_front_is_refused_before_any_call(options, said):
    with pytest.raises(fidctl.InputError, match=said):
        fidctl.minimize(
            lambda x, f: pytest.fail(),
            [0, 0],
            **BOX | {"outputs": OUTPUTS, "max_cost": 9} | options,
        )


def test_three_hundred_limits_are_one_output():
    angles = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    outputs = ["objective", {"name": "reach", "type": "constraint", "size": 300, "upper": 1}]

    def polygon(x):
        return {"f": -x[0] - x[1], "reach": x[0] * np.cos(angles) + x[1] * np.sin(angles)}

    result = fidctl.minimize(
        polygon, [0, 0], bounds=BOX["bounds"], outputs=outputs, target=-1.41, max_evaluations=14
    )
    assert result.fun <= -1.41 and result.constr.tolist() == polygon(result.x)["reach"].tolist()
    assert result.outputs["reach[75]"] == pytest.approx(result.x[1])


def test_a_front_goes_on_beyond_a_forbidden_band():
    def rotor(x):
        aside = 5 * (x[1] - 0.3) ** 2
        return x[0] ** 2 / 10 + aside, 10 / x[0] + aside, 2 / (1 + (x[0] - 5) ** 2) - 1

    options = {"bounds": [(1, 9), (0, 1)], "outputs": OUTPUTS[:3], "max_evaluations": 40}
    speeds = np.array([point.x[0] for point in fidctl.minimize(rotor, [2, 0.8], **options).front])
    assert (speeds <= 4).sum() >= 3 and (speeds >= 6).sum() >= 3
