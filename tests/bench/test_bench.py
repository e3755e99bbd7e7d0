import math
from dataclasses import replace

from fidctl.bench.results import Row, markdown, ratios, read_rows, same_seed
from support import ROOT, fidctl, sql


def rows(costs, sampling=0.0):
    return [
        Row("wall", "guided", seed, 100, 5, sampling, 100, 5, False, (0, 0, cost))
        for seed, cost in enumerate(costs)
    ]


def test_the_ratio_equals_a_hand_calculation_and_a_run_that_never_arrives_counts_against():
    base = rows([40, 80, math.inf])
    assert ratios(base, rows([8, 20, math.inf])) == [0, 4, 10]
    assert ratios(base, rows([8, 20, math.inf], sampling=12), with_sampling=True) == [0, 2.5, 4]


def test_seeds_are_paired_only_where_both_runs_arrive():
    assert same_seed(rows([40, 80, math.inf]), rows([8, math.inf, 10, 10])) == [5]


def test_a_base_case_that_finds_nothing_feasible_gives_only_a_bound():
    base = [replace(row, method="base", final=math.inf) for row in rows([math.inf])]
    assert markdown(base + rows([25])).splitlines()[2:] == [
        "| wall | base | 0 of 1 | 0.00 (0.00 to 0.00) | 0.00 |  | infeasible |",
        "| wall | guided | 1 of 1 | > 4.00 (4.00 to 4.00) | > 4.00 |  | 5 |",
    ]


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
