"""`sampling.results`: calls made elsewhere."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fidctl.campaign.files.campaign import load_campaign
from toy_simulator import outputs

NAMES = ["a", "b", "n", "mass", "fits", "area", "stress"]
POINTS = [(2.0, 2.5, 4), (3.0, 3.0, 3), (1.0, 1.0, 2), (2.5, 2.0, 3)]
ROWS = [[*x, *outputs(x, 1)[:4]] for x in POINTS]


def table(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def imported(toy, name):
    campaign = load_campaign(toy.edit(sampling={"results": name}).file)
    return [[*call.x, *call.values[:4]] for call in campaign.results]


@pytest.mark.parametrize(
    "text",
    [
        table([NAMES, *ROWS]),
        "\ufeffStudy of May\n\n" + table([[n.upper() for n in NAMES], ["mm"] * 7, *ROWS]),
        table([row[::-1] for row in (NAMES, *ROWS)], ";").replace(".", ",").replace("\n", "\r\n"),
        table([[*row, 1] for row in ROWS], " "),  # NOMAD's history
    ],
)
def test_files_read_as_people_save_them(toy, text):
    (toy.home / "old.txt").write_text(text)
    assert imported(toy, "old.txt") == ROWS


def test_parquet_reads_and_a_missing_value_stays_missing(toy):
    pq.write_table(pa.table(list(zip(*ROWS, strict=True)), NAMES), toy.home / "old.parquet")
    assert imported(toy, "old.parquet") == ROWS
    (toy.home / "old.csv").write_text(table([NAMES, [*ROWS[0][:-1], "n/a"]]))
    assert imported(toy, "old.csv") == [[*ROWS[0][:-1], None]]


def test_rows_cost_nothing_are_marked_and_the_best_is_run_before_it_is_reported(toy):
    (toy.home / "old.csv").write_text(table([NAMES, *ROWS]))
    run = toy.edit(sampling={"results": "old.csv"}).run(max_evaluations=2)
    assert run.objective <= 8.5 and toy.log().count("[2.0, 2.5, 4.0] 1.0") == 1
    assert toy.sql("SELECT count(*), sum(cost) FROM calls WHERE imported") == [(4, 0)]


@pytest.mark.parametrize("policy", ["adaptive", "paper", "none"])
def test_a_false_row_is_never_the_best_and_is_reported(toy, policy, caplog):
    (toy.home / "old.csv").write_text(table([NAMES, *ROWS, [1, 1, 1, 0.1, -1, -1, -1]]))
    run = toy.edit(sampling={"results": "old.csv", "size": 4}).run(policy=policy, max_evaluations=4)
    assert "does not match the simulator" in caplog.text
    assert run.objective == outputs(list(run.best.x.values()), 1)[0] > 7


def test_a_column_that_is_missing_is_named(toy, caplog):
    (toy.home / "old.csv").write_text(table(row[:-1] for row in (NAMES, *ROWS)))
    toy.edit(sampling={"results": "old.csv"}).run(max_evaluations=1)
    assert "old.csv has no values for stress" in caplog.text


def test_one_false_row_does_not_cost_the_rest_of_the_file(toy, caplog):
    (toy.home / "old.csv").write_text(table([NAMES, *ROWS, [1, 1, 1, 0.1, -1, -1, -1]]))
    run = toy.edit(sampling={"results": "old.csv"}).run(max_evaluations=1)
    assert "It is left out, and the next best is tried" in caplog.text
    assert run.objective <= 8.5 and "[2.0, 2.5, 4.0] 1.0" in toy.log()
