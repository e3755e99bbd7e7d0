"""A plain problem is the one with a single scenario and analysis, and has no code of its own."""

import re

import pytest
from test_packaging import MODULES

import fidctl
from support import ROOT, sql

SOURCES = {
    "/".join(path.parts[1:]): (ROOT / path).read_text("utf-8")
    for path in MODULES
    if path.suffix == ".py"
}
HAS_SCENARIOS = re.compile(
    r"is_split|isinstance\(\w[\w.]*, Scenario"
    r"|(if|not|and|bool\() ?(?!output)[\w.]+\.scenarios\b[^[]"
    r"|len\([\w.]*problem\.scenarios\) *[<>=]"
)
READING = (
    "campaign/files/",
    "campaign/record/identity.py",
    "method/problem.py",
    "storage/descriptions.py",
)
PRESENTING = (
    "campaign/api/",
    "cli/",
    "report/",
    "storage/call_table.py",
    "storage/database.py",
    "storage/points.py",
    "storage/scenario_use.py",
    "storage/summary.py",
    "surrogates/answering.py",
)
IS_ONE_CALL = re.compile(
    r"(layout|layout_of\([\w.]+\)|self)\.size [=>]=? 1|truth (<|==) [\w.]+\.top|opens_with_a_sweep"
)
# A sweep may be one call with scenarios, and several without. These rules depend on which it is.
BY_THE_SIZE_OF_A_SWEEP = {
    "campaign/steps/lifecycle.py": 1,  # less than a sweep of the budget may be left over
    "campaign/steps/search_step.py": 2,  # the start's sweep takes the place of the samples
    "method/climbing.py": 1,  # a stream waits only if its point has no other
    "method/scenarios/layout.py": 1,  # what max_evaluations counts
    "solvers/guided/cases.py": 1,  # these three ration sweeps, where one true call is cheaper
    "solvers/guided/phases/descent.py": 1,
    "solvers/guided/phases/full_calls.py": 1,
    "solvers/guided/driver.py": 3,  # the first sweep, the last, and whether a policy judges one
    "surrogates/account.py": 1,  # whether one true call is a level of its own
}


def count_outside_reading_and_presenting(pattern):
    own = {
        name: text for name, text in SOURCES.items() if not name.startswith(READING + PRESENTING)
    }
    return {name: count for name, text in own.items() if (count := len(pattern.findall(text)))}


def test_only_reading_a_campaign_and_presenting_results_ask_whether_it_has_scenarios():
    assert HAS_SCENARIOS.search(SOURCES["cli/summaries.py"])
    assert count_outside_reading_and_presenting(HAS_SCENARIOS) == {}


def test_no_further_rule_depends_on_whether_a_sweep_is_one_call():
    assert count_outside_reading_and_presenting(IS_ONE_CALL) == BY_THE_SIZE_OF_A_SWEEP


def post(x, fidelity, load=4.0):
    stress = load / (x[0] * x[1]) * (0.9 + 0.1 * fidelity)
    return {"mass": x[0] + 2 * x[1], "stress": stress, "work": fidelity}


@pytest.mark.parametrize("solver", ["guided", "nomad"])
def test_one_scenario_makes_the_calls_that_none_does(tmp_path, solver):
    def calls(name, **more):
        outputs = [
            {"name": "mass", "type": "objective"},
            {"name": "stress", "type": "constraint", "upper": 1},
            {"name": "work", "type": "cost"},
        ]
        options = {"fidelities": [0.2, 1], "max_evaluations": 8, "solver": solver, **more}
        bounds, folder = [(0.5, 8)] * 2, tmp_path / name
        fidctl.minimize(post, [6, 5], bounds=bounds, outputs=outputs, directory=folder, **options)
        return sql(folder, "SELECT x, fidelity FROM calls WHERE NOT reused ORDER BY started")

    plain = calls("plain")
    assert len(plain) >= 8 and calls("one", scenarios=[{"load": 4.0}]) == plain
