"""A plain problem is one with a single scenario and analysis, so few modules may tell."""

import re

from test_packaging import MODULES

from support import ROOT

ASKS = re.compile(
    r"is_split|is_answered_by_a_call|is_modelled_by_scenario|chooses_cases|has_cases"
    r"|isinstance\(\w[\w.]*, Scenario|(layout|layout_of\([\w.]+\)|self)\.size [=>]=? 1"
    r"|(if|not|and) [\w.]+\.scenarios\b[^[]"
)
READING = ("campaign/files/", "method/problem.py", "storage/descriptions.py")
PRESENTING = ("cli/", "report/", "campaign/api/", "storage/call_table.py", "storage/points.py")
# These should not ask either. The list may only grow shorter.
STILL_ASKING = (
    "blackboxes/spec.py",
    "campaign/changes/edits.py",
    "campaign/changes/known_answers.py",
    "campaign/record/identity.py",
    "campaign/record/verification.py",
    "campaign/steps/",
    "flows/cluster.py",
    "method/answers.py",
    "method/climbing.py",
    "method/controller.py",
    "method/scenarios/",
    "solvers/guided/",
    "storage/database.py",
    "storage/old_cases.py",
    "storage/records.py",
    "storage/scenario_use.py",
    "storage/statistics.py",
    "storage/summary.py",
    "surrogates/",
    "tolerances/",
)


def test_no_further_module_asks_whether_a_problem_has_scenarios():
    sources = {"/".join(p.parts[1:]): ROOT / p for p in MODULES if p.suffix == ".py"}
    asking = [name for name, path in sources.items() if ASKS.search(path.read_text("utf-8"))]
    assert [n for n in asking if not n.startswith(READING + PRESENTING + STILL_ASKING)] == []
    assert [own for own in STILL_ASKING if not any(n.startswith(own) for n in asking)] == []
