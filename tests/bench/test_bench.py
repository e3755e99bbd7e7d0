import math

from fidctl.bench.results import Row, markdown, ratios, read_rows
from support import ROOT, fidctl, sql


def rows(costs, sampling=0.0):
    return [Row("wall", "m", 1, 100, 5, sampling, 100, 5, False, (0, 0, cost)) for cost in costs]


def test_the_ratio_equals_a_hand_calculation_and_a_run_that_never_arrives_counts_against():
    base = rows([40, 80, math.inf])
    assert ratios(base, rows([8, 20, math.inf])) == [0, 4, 10]
    assert ratios(base, rows([8, 20, math.inf], sampling=12), with_sampling=True) == [0, 2.5, 4]


def test_a_benchmark_is_ordinary_campaigns_and_resumes(tmp_path):
    command = ["bench", "wall", "--dir", tmp_path, "--seeds", 1, "--budget", 8]
    first = fidctl(*command).stdout
    count = "SELECT count(DISTINCT run_id), count(*) FROM sub_evaluations"
    before = sql(tmp_path / "wall" / "seed-1", count)
    assert before[0][0] == 5 and "| wall | base | 1 of 1 | 1.00" in first
    assert fidctl(*command).stdout == first and sql(tmp_path / "wall" / "seed-1", count) == before
    assert (tmp_path / "profiles.png").read_bytes().startswith(b"\x89PNG")


def test_the_published_table_is_what_its_runs_give():
    results = ROOT / "docs" / "results"
    assert markdown(read_rows(results / "runs.csv")) == (results / "table.md").read_text("utf-8")
