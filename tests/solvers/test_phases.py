"""What follows what, and that a decision is a function of its arguments alone."""

import json
import math
from copy import deepcopy

import pytest
from solvers.situations import evidence_of, settled

from fidctl.method.budget import BudgetLeft
from fidctl.method.problem import Variable
from fidctl.method.search import SolverOptions
from fidctl.solvers.guided import checkpoints
from fidctl.solvers.guided.decision import decide
from fidctl.solvers.guided.phases import full_calls, probing, restoration, succession
from fidctl.solvers.guided.region import BoldMove, Region, Target
from fidctl.solvers.guided.state import Descending, Probing, Proposal, Refining, State
from fidctl.storage.migrations.format_3 import upgraded_state
from support import make_problem

PLANE = [Variable("a", -5, 5, 0), Variable("b", -5, 5, 0)]
GRID = [(a, b) for a in (0.0, -1.0, 1.0) for b in (0.0, -1.0, 1.0)]


def bowl(x, fidelity):
    return (math.pi + x[0] ** 2 + x[1] ** 2 + 1 - fidelity,)


def at_the_optimum(variables=PLANE, fidelities=(1.0,), **options):
    problem = make_problem("objective", fidelities, variables)
    evidence = evidence_of(problem, bowl, [(x, f) for f in fidelities for x in GRID])
    return settled(evidence, Region((0.0, 0.0), 0.1), **options)


@pytest.mark.parametrize(
    ("options", "phase"),
    [
        ({}, Refining),
        ({"has_budget": True}, Probing),
        ({"has_budget": True, "scope": "local"}, Refining),
        ({"scope": "global"}, Probing),
    ],
)
def test_a_converged_region_is_followed_by_probing_only_as_the_scope_allows(options, phase):
    at = at_the_optimum(**options)
    assert succession.go_on(at) and isinstance(at.context.state.phase, phase)
    assert at.context.state.survey.optima == [(0, 0)]


def test_refining_takes_short_steps_at_fidelity_1_and_then_the_search_ends():
    at = at_the_optimum(fidelities=(0.1, 1.0))
    succession.go_on(at)
    steps = [proposal for proposal in at.context.state.open if proposal.level == 1]
    assert [proposal.x for proposal in steps] == [(0.01, 0), (0, 0.01)]
    assert at.context.levels() == [1] and at.context.hidden_rows()[: len(GRID)].all()
    assert not succession.go_on(at)


def test_a_best_point_that_has_left_the_measured_slopes_is_refined_again():
    at = at_the_optimum()
    at.context.state.survey.refined = (0.5, 0.0)
    assert succession.go_on(at) and at.context.state.survey.refined == (0, 0)


@pytest.mark.parametrize(("shortfalls", "levels"), [(0, [0, 1, 2]), (3, [1, 2])])
def test_a_rough_region_is_followed_by_a_hop_without_a_level_that_misled_it(shortfalls, levels):
    at = at_the_optimum(fidelities=(0.1, 0.3, 1.0), has_budget=True)
    at.region.roughness, at.region.shortfalls = 0.8, shortfalls
    assert succession.go_on(at)
    state = at.context.state
    assert state.region.is_fresh and 0 < max(map(abs, state.region.centre)) <= 1
    assert at.context.levels() == levels
    assert [proposal.level for proposal in state.open] == [levels[0]] * 3


def test_once_the_last_cheap_level_has_misled_it_full_calls_go_on_from_the_best_point_then_hop():
    at = at_the_optimum(fidelities=(0.1, 1.0), has_budget=True)
    at.region.roughness, at.region.shortfalls = 0.8, 3
    assert succession.go_on(at)
    context, state = at.context, at.context.state
    assert state.region.centre == (0, 0) and context.levels() == [1]
    assert not context.hidden_rows().any() and not state.open  # no stencil is paid for
    assert checkpoints.load(checkpoints.dump(state)).region == state.region

    at = settled(at.evidence, state.region, has_budget=True)
    at.region.roughness = 0.8
    assert succession.go_on(at)
    assert at.context.state.region.is_fresh and at.context.levels() == [1]


def test_a_region_with_no_feasible_point_measures_the_truth_along_an_unseen_variable():
    problem = make_problem(variables=PLANE, fidelities=(0.1, 1.0))
    calls = [*((x, 0.1) for x in GRID), ((0.0, 0.0), 1.0), ((0.5, 0.0), 1.0)]
    evidence = evidence_of(problem, lambda x, fidelity: (x[0], 1 + fidelity), calls)
    at = settled(evidence, Region((0.0, 0.0), 0.1))
    restoration.propose(at)
    assert [(p.x, p.level) for p in at.context.state.open] == [((0, 0.5), 1)]


@pytest.mark.parametrize(("purpose", "phase"), [("fill", Probing), ("step", Descending)])
def test_a_converged_region_waits_only_for_a_verdict_and_no_worker_idles(purpose, phase):
    evidence = at_the_optimum().evidence
    state = State((0.0, 0.0), Region((0.0, 0.0), 1e-11), steps=5)
    state.open = [Proposal((0.3, 0.3), 0, purpose, (0.0, 0.0))]
    options = SolverOptions(asynchronous=True, scope="global")
    after = decide(evidence, state, [], 3, options, BudgetLeft()).state
    assert isinstance(after.phase, phase) and len(after.open) == 4


def test_a_neighbouring_integer_comes_first_and_stays_pinned():
    at = at_the_optimum([PLANE[0], Variable("b", -5, 5, 0, True)], has_budget=True)
    assert succession.go_on(at)
    state = at.context.state
    assert state.region.is_pinned and abs(state.region.centre[1]) == 1
    assert isinstance(state.phase, Descending) and not state.region.is_first


def test_probes_keep_away_from_known_optima_and_a_round_ends_at_its_cost():
    at = at_the_optimum(has_budget=True)
    succession.go_on(at)
    context, phase = at.context, at.context.state.phase
    probing.advance(at, phase)
    (probe,) = context.state.open
    assert probe.purpose == "scatter" and not context.is_near(probe.x, [(0, 0)]) and phase.cost == 1
    phase.cost = 6
    probing.advance(at, phase)
    assert isinstance(context.state.phase, Descending)


def test_a_full_call_falls_due_once_cheap_steps_have_cost_enough():
    at, overdue = at_the_optimum(fidelities=(0.5, 1.0)), []
    for _ in range(10):
        at.region.note_cheap_step(0.5)
        overdue.append(full_calls.is_overdue(at))
    at.region.note_full_call()
    assert overdue == [False] * 8 + [True] * 2 and not full_calls.is_overdue(at)


def test_a_decision_changes_no_argument_and_is_the_same_after_a_checkpoint():
    evidence = at_the_optimum(fidelities=(0.1, 1.0)).evidence
    state, arguments = (
        State((0.0, 0.0), Region((1.0, 1.0), 0.3)),
        (2, SolverOptions(), BudgetLeft()),
    )
    for _ in range(3):
        before = deepcopy(state)
        decision = decide(evidence, state, state.open, *arguments)
        stored = checkpoints.load(checkpoints.dump(state))
        assert state == before and decide(evidence, stored, stored.open, *arguments) == decision
        state = decision.state
    assert state.steps == 3 and state.fits


FIT = {
    "theta": [1.0],
    "opaque": True,
    "warp": {"pole": None, "side": 1},
    "tunings": 2,
    "ridges": [],
}
FORMAT_3 = {
    "method": 3,
    "anchor": [0.0],
    "region": {
        "centre": [1.0], "radius": 0.2, "first_row": 4, "pinned": True, "fine": True,
        "caution": 2.0, "looks": [0.1], "hopes": [3.0], "multipliers": {"1": 0.5},
        "axes": [[0.25, 0.5]], "is_measured": True, "target": [1.0, 2.0], "ranges": [3.0, 4.0],
    },
    "survey": {
        "fits": {"f": FIT}, "optima": [[2.0]], "starts": [], "settled": [2.0], "probes": None,
        "rounds": 1, "fruitless": 1, "value": 7.0, "measured": True,
    },
    "steps": 9, "open": [], "fits": {"f": FIT}, "dropped": {"0": "dear"}, "stopped": [],
}  # fmt: skip


def loaded(state):
    return checkpoints.load(upgraded_state(json.dumps(state, separators=(",", ":"))))


def test_a_checkpoint_of_format_3_loses_nothing():
    state = loaded(FORMAT_3)
    region, survey = state.region, state.survey
    assert (region.is_pinned, region.unconfirmed, region.promises) == (True, [0.1], [3])
    assert region.bold_moves == [BoldMove(0.25, 0.5)] and region.has_measured_slopes
    assert region.target == Target([1, 2], [3, 4]) and state.phase == Refining()
    assert (survey.refined, survey.best_value, survey.has_final_stencil) == ((2,), 7, True)
    assert state.fits["f"].censored and survey.fits["f"].censored and state.dropped == {0: "dear"}
    probing_then = FORMAT_3 | {"survey": FORMAT_3["survey"] | {"probes": 1.5}}
    assert loaded(probing_then).phase == Probing(cost=1.5)
