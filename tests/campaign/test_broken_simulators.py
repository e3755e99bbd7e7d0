import pytest

from fidctl.errors import SimulatorError
from support import COMMAND, Toy


def without_reuse(history):
    """The rows, but for the flag on calls that were finished before the breakdown."""
    return [[[v for v in row if not isinstance(v, bool)] for row in table] for table in history]


@pytest.mark.parametrize(
    ("policy", "mode"),
    [
        pytest.param("none", "broken", marks=pytest.mark.slow),
        pytest.param("paper", "broken", marks=pytest.mark.slow),
        ("adaptive", "broken"),
        pytest.param("none", "breaks-after 3", marks=pytest.mark.slow),
        ("none", "breaks-after 10"),
        ("paper", "breaks-after 10"),
        ("adaptive", "breaks-after 10"),
    ],
)
def test_a_broken_simulator_stops_the_campaign_and_does_not_poison_the_record(
    tmp_path, policy, mode
):
    sections = {
        "control": {"policy": policy},
        "search": {"max_evaluations": 6 if policy == "adaptive" else 16},
        "sampling": {"size": 20} if policy == "paper" else {},
    }
    healthy, mended = (Toy(tmp_path / name, **sections) for name in "ab")
    healthy.run()
    mended.set_mode(mode)
    for _ in range(2):
        with pytest.raises(SimulatorError, match="licence server is down"):
            mended.run()
    assert len(mended.log("started.log")) - len(mended.log()) < 80
    assert mended.sql("SELECT status FROM runs") == [("failed",)]
    mended.set_mode("")
    mended.run()
    assert without_reuse(mended.history()) == without_reuse(healthy.history())
    assert sorted(mended.log()) == sorted(healthy.log())


def test_a_long_streak_of_real_failures_is_kept_once_a_probe_shows_the_simulator_works(toy):
    rows = ["4,3,4", *(f"{2 + k / 10},0.6,4" for k in range(14)), "2,2,3"]
    (toy.home / "list.csv").write_text("\n".join(["a,b,n", *rows]))
    toy.set_mode("crashes-below 1")
    toy.edit(search={"solver": "points", "points": "list.csv"}, blackbox={"command": COMMAND})
    run = toy.run(policy="none")
    assert run.outcomes == {"failed": 14, "improved": 2}
    assert toy.sql("SELECT reason, status FROM set_aside") == [("probe", "ok")]
    errors = toy.sql("SELECT DISTINCT error FROM sub_evaluations WHERE status = 'failed'")
    assert errors[0][0].endswith("exited with status 1\nmesh is tangled")


def test_a_missing_simulator_costs_nothing_and_leaves_no_run(toy):
    toy.edit(blackbox={"command": ["./simulate", "{input}", "{fidelity}"]})
    with pytest.raises(SimulatorError, match="./simulate was not found"):
        toy.run()
    (toy.home / "simulate").write_text("echo 1 -1 -1 -1 1")
    with pytest.raises(SimulatorError, match="chmod"):
        toy.run()
    assert toy.sql("FROM runs") == []


def test_a_failed_start_is_explained_and_the_best_sample_replaces_it(toy, caplog):
    toy.set_mode("crashes-below 3.1")
    with pytest.raises(SimulatorError, match="(?s)at the start point.*mesh is tangled"):
        toy.run()
    assert toy.edit(sampling={"size": 12}).run(max_evaluations=3).best
    assert "The start point failed" in caplog.text


def test_an_infeasible_start_is_explained(toy, caplog):
    toy.content["variables"][1]["start"] = 0.75
    assert toy.edit().run().best
    assert "infeasible at fidelity 1: area = 1 " in caplog.text
