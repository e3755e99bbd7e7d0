"""Whole campaigns on a folder, with a real simulator process and real NOMAD."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from os import getpid

import pytest

from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.errors import BusyError, StorageError
from fidctl.method.budget import Slice
from support import COMMAND, Toy, sql

METHODS = [
    ("none", "nomad", 1),
    ("paper", "nomad", 1),
    ("adaptive", "nomad", 3),
    ("adaptive", "guided", 1),
    ("adaptive", "guided", 2),
    ("paper", "cobyqa", 1),
    ("adaptive", "optuna", 2),
]


def method(home, policy, solver, workers):
    search = {"solver": solver, "workers": workers, "max_evaluations": 10, "asynchronous": False}
    return Toy(home, control={"policy": policy}, search=search, sampling={"size": 12})


@pytest.mark.parametrize(("policy", "solver", "workers"), METHODS)
def test_slices_and_a_growing_budget_give_the_history_of_one_long_run(
    tmp_path, policy, solver, workers
):
    whole, pieces = (method(tmp_path / name, policy, solver, workers) for name in "ab")
    result = whole.run()
    assert result.evaluations == 10 and result.objective < 13
    assert pieces.run(Slice(cost=4)).status == "paused"
    assert pieces.run(max_evaluations=6).evaluations == 6
    pieces.run(Slice(cost=3))
    assert pieces.run().as_json() == result.as_json()
    assert pieces.history() == whole.history()
    assert sorted(pieces.log()) == sorted(set(whole.log()))
    assert result.search_cost == pytest.approx(
        whole.sql("SELECT sum(cost) FROM sub_evaluations")[0][0]
    )


def test_a_new_epsilon_policy_solver_or_seed_never_resamples_or_repeats_a_call(toy):
    first = toy.edit(sampling={"size": 30, "workers": 3}).run(policy="paper")
    samples = toy.history()[0]
    changes = [{"epsilon": 0.3}, {"seed": 1}, {"solver": "cobyqa"}, {"policy": "adaptive"}]
    others = [toy.run(**{"policy": "paper", "max_evaluations": 8} | change) for change in changes]
    assert len({first.run_id, *(run.run_id for run in others)}) == 5
    assert toy.history()[0] == samples
    assert len(toy.log()) == len(set(toy.log()))
    calls = "FROM samples UNION ALL BY NAME FROM sub_evaluations"
    paid = f"SELECT count(*) FROM ({calls}) WHERE NOT reused"
    assert toy.sql(paid) == [(len(toy.log()),)]


def test_the_base_case_samples_only_for_a_start_point_and_starts_from_the_best(toy):
    assert toy.edit(sampling={"size": 30}).run(policy="none", max_evaluations=2).sampled == 0
    toy.edit(
        variables=[{k: v for k, v in x.items() if k != "start"} for x in toy.content["variables"]]
    )
    run = toy.run(policy="none", max_evaluations=2)
    feasible = "fidelity = 1 AND greatest(y.fits, y.area, y.stress) <= 0"
    best = toy.sql(f"SELECT x FROM samples WHERE {feasible} ORDER BY y.mass LIMIT 1")
    assert (
        toy.sql(f"SELECT x FROM evaluations WHERE run_id = '{run.run_id}' AND evaluation = 0")
        == best
    )
    assert toy.sql("SELECT DISTINCT fidelity FROM sub_evaluations") == [(1,)]


def test_the_points_solver_picks_the_best_of_a_list_in_order(toy):
    (toy.home / "list.csv").write_text("a,b,n\n4,3,4\n1,1,1\n2,2,3\n8,8,1\n3,3,3\n")
    run = toy.edit(search={"solver": "points", "points": "list.csv"}).run(policy="none")
    assert run.best.x == {"a": 2, "b": 2, "n": 3}
    outcomes = [row[0] for row in toy.sql("SELECT outcome FROM evaluations ORDER BY evaluation")]
    assert outcomes == ["improved", "infeasible", "improved", "infeasible", "feasible"]


def test_too_few_usable_samples_are_reported(toy, caplog):
    toy.edit(sampling={"size": 5}).run(policy="paper", max_evaluations=1)
    assert "Too few samples" in caplog.text and "sampling.size" in caplog.text


def test_a_new_version_starts_afresh(toy):
    toy.run(policy="none", max_evaluations=3)
    toy.edit(blackbox={"version": "2"}).run(policy="none", max_evaluations=3)
    assert len(toy.log()) == 6


def test_diverging_replay_says_so_keeps_the_record_and_goes_on_from_the_best(toy, caplog):
    solver = (
        "def solve(search):\n"
        "    for k in range(1, 99):\n"
        "        search.evaluate([(search.start[0] - k * {}, 3, 4)])\n"
    )
    toy.edit(search={"solver": "mine.py:solve"}, control={"policy": "none"})
    (toy.home / "mine.py").write_text(solver.format(0.25))
    toy.run(max_evaluations=4)
    before = toy.history()[2]
    (toy.home / "mine.py").write_text(solver.format(0.125))
    toy.run(max_evaluations=6)
    assert caplog.text.count("Replay diverged") == 1
    toy.run(max_evaluations=7)
    assert caplog.text.count("Replay diverged") == 1 and toy.history()[2][:4] == before
    visited = [row[0] for row in toy.sql("SELECT x.a FROM evaluations ORDER BY evaluation")]
    assert visited == [4, 3.75, 3.5, 3.25, 3.125, 3, 2.875] and len(toy.log()) == 7
    assert toy.sql("SELECT restart FROM runs") == [(4,)]


def test_a_second_writer_is_refused_with_the_owner_named(toy):
    with open_job(load_campaign(toy.file), toy.folder), ThreadPoolExecutor() as pool:
        assert toy.sql("SELECT status FROM runs") == [("running",)]
        with pytest.raises(BusyError, match=f"process {getpid()} on"):
            pool.submit(toy.run).result()


def test_a_truncated_file_is_named_and_only_its_calls_are_repeated(toy):
    toy.edit(sampling={"size": 10}).run(policy="paper", max_evaluations=6)
    before, calls = toy.history(), len(toy.log())
    (part,) = toy.folder.glob("runs/*/sub_evaluations/*.parquet")
    part.write_bytes(part.read_bytes()[:-20])
    with pytest.raises(StorageError, match=part.name):
        toy.run(policy="paper", max_evaluations=6)
    part.unlink()
    toy.run(policy="paper", max_evaluations=6)
    assert toy.history() == before and len(toy.log()) == calls + len(before[1])


@pytest.mark.parametrize(
    "how",
    [
        {"function": "toy_simulator.py:stream"},
        {"command": [*COMMAND, "stream"]},
    ],
)
@pytest.mark.slow
def test_a_streamed_point_costs_no_more_than_one_full_run(tmp_path, how):
    sections = {"sampling": {"size": 25}, "search": {"max_evaluations": 16}}
    whole, pieces = (
        Toy(tmp_path / name, blackbox={"stream": True, **how}, **sections) for name in "ab"
    )
    run = whole.run(policy="paper")
    assert whole.sql("SELECT max(c) FROM (SELECT sum(cost) c FROM samples GROUP BY point)") == [
        (1,)
    ]
    assert whole.sql("SELECT DISTINCT cost FROM evaluations WHERE outcome = 'improved'") == [(1,)]
    assert run.outcomes["stopped"] and run.search_cost < run.evaluations
    pieces.run(Slice(cost=25), policy="paper")
    pieces.run(policy="paper")
    assert pieces.history() == whole.history()
    assert whole.run(policy="adaptive", max_evaluations=5).objective < 10


def test_a_folder_can_be_copied_and_queried_elsewhere(finished, tmp_path):
    copy = shutil.copytree(finished.folder, tmp_path / "a [copy] k=v")
    assert sql(copy, "FROM evaluations") == finished.sql("FROM evaluations")
