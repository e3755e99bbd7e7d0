import math
import os
import threading
from dataclasses import replace
from functools import partial

import pytest

from fidctl.bench.results import ResultRow, Results
from fidctl.bench.runner import Run, run_all
from fidctl.errors import InputError

ROW = ResultRow(
    "a problem", "a method", 1, budget=50, target=1.0, curve=[(2, 9.0), (12, 1.0)], spent=12
)


@pytest.fixture
def results(tmp_path):
    return Results(tmp_path / "new" / "runs.csv")


def runs(makers):
    return [Run((ROW.problem, ROW.method, k), partial(make, k)) for k, make in enumerate(makers)]


def ordinary(seed):
    return replace(ROW, seed=seed, details={"process": os.getpid()})


@pytest.mark.parametrize(
    ("changes", "charge"),
    [
        ({}, 12),
        ({"sampling": 5}, 17),
        ({"target": 0.5}, 100),
        ({"budget": 10}, 20),
        ({"target": 0.5, "patience": 30}, 30),
        ({"target": 0.5, "patience": 70}, 100),
    ],
)
def test_what_a_run_is_charged(changes, charge):
    assert replace(ROW, **changes).charge == charge


def test_every_field_survives_the_file(results):
    details = {"front": [[1.5, -2]], "words": 'a, "b"\nc', "share": None}
    row = replace(ROW, sampling=3, cut_short=True, patience=20, details=details)
    results.add([row, replace(ROW, seed=2, curve=[])])
    assert results.rows() == [row, replace(ROW, seed=2, curve=[])]
    assert results.rows()[1].final == math.inf


def test_a_budget_of_many_digits_is_not_taken_for_another(results):
    for seed in (1, 2):
        results.add([replace(ROW, seed=seed, budget=100 / 3)])
    assert len(results.rows()) == 2


def test_rows_can_be_dropped_to_the_last(results):
    results.add([ROW, replace(ROW, seed=2)])
    results.drop({ROW.key})
    assert [row.seed for row in results.rows()] == [2]
    results.drop({results.rows()[0].key})
    assert results.rows() == []


def test_a_damaged_file_is_named(results):
    results.add([ROW])
    results.path.write_text(results.path.read_text().replace("12:1", "12"))
    with pytest.raises(InputError, match=r"runs\.csv is not as"):
        results.rows()


def test_a_run_is_kept_while_an_earlier_one_is_still_under_way(results):
    kept = threading.Event()

    def slow(seed):
        assert kept.wait(60)
        return ordinary(seed)

    rows = run_all(runs([slow, ordinary]), results, workers=2)
    assert next(rows).seed == 1 and [row.seed for row in results.rows()] == [1]
    kept.set()
    assert [row.seed for row in rows] == [0]


def test_after_a_failure_the_runs_under_way_are_kept_and_no_more_begin(results):
    failed = threading.Event()

    def failing(_):
        threading.Timer(0.5, failed.set).start()
        raise InputError("no licence")

    def slow(seed):
        assert failed.wait(60)
        return ordinary(seed)

    with pytest.raises(InputError, match="no licence"):
        list(run_all(runs([slow, failing, ordinary]), results, workers=2))
    assert [row.seed for row in results.rows()] == [0]


def test_processes_make_runs_that_pickle_could_not_send(results):
    rows = list(run_all(runs([lambda k: ordinary(k)] * 3), results, 2, in_processes=True))
    assert results.rows() == sorted(rows, key=lambda row: row.seed) and len(rows) == 3
    assert os.getpid() not in {row.details["process"] for row in rows}
