import math
import os
from contextlib import closing
from dataclasses import replace

import pytest

from fidctl import InputError
from fidctl.bench.campaigns import Selection, run_case
from fidctl.bench.case_results import CaseResults, cost_at
from fidctl.bench.cases import CASES
from fidctl.bench.paper import experiment
from fidctl.bench.results import ResultRow
from fidctl.bench.scores import costs, standing
from fidctl.blackboxes.simulator import Simulator
from fidctl.method.calls import CallRequest
from fidctl.problems import EXTERNAL_NAMES, SPAR_NAMES
from support import fidctl, sql

FIRST, BEST = CASES["bracket"].gap
NINETY, ALL = BEST + 0.09 * (FIRST - BEST), BEST


def rows(method, arrivals, sampling=0.0):
    """Each run closes 90% of the gap at half its cost, and all of it at its cost."""
    curves = [[(1, FIRST), (cost / 2, NINETY), (cost, ALL)] for cost in arrivals]
    return [ResultRow("bracket", method, k, 80, ALL, c, 80, sampling) for k, c in enumerate(curves)]


def test_all_cost_counts_and_a_run_that_never_arrives_is_charged_twice_its_budget():
    assert costs(rows("guided", [8, 20, 81]), 0.01) == [8, 20, 160]
    assert costs(rows("paper-eb", [8, 20, 81], sampling=12), 0.1) == [16, 22, 52.5]


def test_the_level_is_99_percent_unless_no_peer_gets_there():
    methods = {"guided": rows("guided", [8, 10, 30]), "cobyla": rows("cobyla", [40, 100, 120])}
    loose = standing(methods)
    assert (loose.tau, loose.ratio("cobyla")) == (0.1, 10)
    tight = standing(methods | {"slsqp": rows("slsqp", [60, 70, 500])})
    assert (tight.tau, tight.best_peer, tight.ratio("slsqp")) == (0.01, "slsqp", 7)


def test_rows_survive_their_file_and_another_budget_replaces_them(tmp_path):
    results, first = CaseResults(tmp_path / "runs.csv"), rows("guided", [8, math.pi])
    results.add(first)
    assert [cost_at(row, 0.01) for row in results.rows()] == [8, pytest.approx(math.pi, 1e-5)]
    results.add([replace(first[0], method="base", budget=5)])
    assert [row.method for row in results.rows()] == ["base"]


def test_a_file_that_lacks_columns_is_left_alone_and_read_once_they_are_added(tmp_path):
    results = CaseResults(tmp_path / "runs.csv")
    columns = (
        "problem,method,seed,budget,target,sampling,spent,final,cut_short,"
        "cost_at_tau_0.5,cost_at_tau_0.1,cost_at_tau_0,cost_at_tau_0.01,curve"
    )
    row = "bracket,base,1,80,1.15,0,80,1,0,7,7,7,7,1:2.2 7:1"
    results.path.write_text(text := f"{columns}\n{row}\n")
    with pytest.raises(InputError, match="lacks the column 'patience'"):
        results.add(rows("guided", [8]))
    assert results.path.read_text() == text
    results.path.write_text(f"{columns},patience,details\n{row},,\n")
    results.add(rows("guided", [8]))
    assert [(row.method, row.charge) for row in results.rows()] == [("base", 7), ("guided", 8)]
    assert results.path.read_text().startswith(f"{columns},")


def test_seeds_move_the_start_within_its_bounds():
    starts = [[v["start"] for v in CASES["solar4"].sections(seed)["variables"]] for seed in (0, 1)]
    assert starts[0][:3] == [22, 11, 200] and starts[0] != starts[1]
    assert starts[1] == pytest.approx(starts[0], rel=0.021)


@pytest.mark.slow
def test_a_benchmark_is_ordinary_campaigns_and_resumes(tmp_path):
    methods = "main,cobyqa,cobyla,slsqp,shifted"
    command = [
        "bench",
        "wall",
        "--dir",
        tmp_path,
        "--seeds",
        1,
        "--budget",
        8,
        "--methods",
        methods,
    ]
    first = fidctl(*command).stdout

    def calls():
        return [
            sql(f.parent, "FROM sub_evaluations") for f in sorted(tmp_path.rglob("fidctl.json"))
        ]

    before = calls()
    assert len(before) == 9 and all(before) and "| wall | shifted | " in first
    assert fidctl(*command).stdout == first and calls() == before
    assert (tmp_path / "profiles.png").read_bytes().startswith(b"\x89PNG")


def test_a_maximized_problem_stops_at_its_target_and_not_before(tmp_path):
    case = replace(CASES["spar-maximize"], gap=(-100, -150))
    (row,) = run_case(Selection(case, ["guided"], range(1), 30, stop_at_target=True), tmp_path)
    assert row.cut_short and row.final <= -149.5


def test_the_papers_experiment_is_stated_and_priced_before_it_runs(tmp_path):
    text = fidctl("bench", "--paper", "--estimate", cwd=tmp_path).stdout
    rows = [line.split() for line in text.splitlines() if line.startswith("  solar")]
    assert [row[1:4] for row in rows] == [["10,000", "19", "20"]] * 4
    assert not list(tmp_path.iterdir())


def test_the_papers_seeds_share_one_set_of_samples(tmp_path):
    (selection,) = experiment(["fin"], 0.0005, budget=3)
    rows = list(run_case(replace(selection, seeds=range(2)), tmp_path, workers=2))
    assert sorted((row.method, row.sampling > 0) for row in rows) == [
        *[("base", False)] * 2,
        *[("paper-eb", True)] * 2,
        *[("paper-pb", True)] * 2,
    ]
    query = "SELECT started FROM calls WHERE source = 'samples' ORDER BY 1"
    assert len({str(sql(folder, query)) for folder in tmp_path.glob("fin/paper-*/*")}) == 1


@pytest.mark.parametrize("name", [*EXTERNAL_NAMES, *SPAR_NAMES])
def test_a_problem_runs_at_every_fidelity_and_its_gap_begins_near_its_start(name):
    if name in EXTERNAL_NAMES and "FIDCTL_TEST_BENCH" not in os.environ:
        pytest.skip("needs the bench extra, and FIDCTL_TEST_BENCH=1")
    campaign = Selection(CASES[name], [], range(0), 1).campaign("guided", 0)
    problem, (first, best) = campaign.problem, CASES[name].gap
    with closing(Simulator(campaign.spec, problem)) as simulator:
        calls = [simulator.call(CallRequest(problem.start, f)) for f in problem.fidelities]
    assert all(call.ok for call in calls) and calls[0].cost < calls[-1].cost == 1
    if problem.feasible(calls[-1].y):
        assert calls[-1].y[problem.objective] == pytest.approx(first, abs=0.3 * (first - best))
