import math
import re

import numpy as np
import pytest

from fidctl.solvers.guided.region import Region, StepOutcome
from fidctl.solvers.guided.tuning import TUNING
from support import ROOT


def radius_after(*outcomes, variables=2):
    region = Region((0.0,), 0.1)
    for outcome in outcomes:
        region.resize(outcome, variables, TUNING)
    return region.radius


@pytest.mark.parametrize(
    ("length", "radius"), [(0.1, 0.2), (0.04, 0.1), (0.001, 0.05), (0.4, TUNING.largest_radius)]
)
def test_after_a_success_the_radius_follows_the_steps_length(length, radius):
    assert radius_after(StepOutcome(1, 0.5, length)) == pytest.approx(radius)


@pytest.mark.parametrize(("variables", "failures"), [(2, 3), (20, 12)])
def test_more_variables_take_more_failures_to_shrink_it(variables, failures):
    outcomes = [StepOutcome(1, 0.05, 0.1)] * failures
    assert radius_after(*outcomes, variables=variables) == pytest.approx(0.1 / math.e)


def test_a_loss_is_no_success_though_a_greater_one_was_predicted():
    assert radius_after(StepOutcome(-1, -0.01, 0.1)) < 0.1


def test_an_outcome_counts_only_as_far_as_noise_cannot_explain_it():
    rng = np.random.default_rng(0)
    for predicted, real, length in rng.uniform((0.1, -1, 0), (1, 1, 0.1), (50, 3)):
        exact, noisy, lost = (
            radius_after(StepOutcome(predicted, real, length, s)) for s in (0, 1, 1e4)
        )
        assert min(exact, 0.1) <= noisy <= max(exact, 0.1) and lost == pytest.approx(0.1)


def test_margins_widen_after_broken_constraints_within_bounds_and_narrow_again():
    region, cautions = Region((0.0,), 0.1), []
    for is_feasible in [False] * 9 + [True] * 9:
        region.note_verdict(is_feasible, TUNING)
        cautions.append(region.caution)
    assert (cautions[0], cautions[8], cautions[-1]) == (1.25, TUNING.most_caution, 1)


def test_nothing_else_changes_the_radius():
    sources = (ROOT / "fidctl" / "solvers" / "guided").rglob("*.py")
    writers = [path.name for path in sources if re.search(r"\.radius [-+*/]?= ", path.read_text())]
    assert writers == ["region.py"]


def test_cheap_failures_and_stalls_stop_at_the_floor_and_call_for_the_truth():
    region = Region((0.0,), 0.2, floor=0.1)
    for _ in range(8):
        region.note_stall(TUNING)
        region.resize(StepOutcome(1, -1, 0.1, is_cheap=True), 2, TUNING)
    assert region.radius == 0.1 and region.is_held_back
    region.note_full_call()
    assert not region.is_held_back


def test_the_floor_falls_far_only_once_a_full_call_has_borne_the_models_out():
    failed, confirmed = Region((0.0,), 0.1, floor=0.1), Region((0.0,), 0.1, floor=0.1)
    failed.resize(StepOutcome(1, -1, 0.05), 2, TUNING)
    confirmed.resize(StepOutcome(1, 1, 0.05), 2, TUNING)
    assert failed.floor == failed.radius == pytest.approx(0.1 * math.exp(-1 / 3))
    assert (confirmed.radius, confirmed.floor) == (0.1, 0.1 / TUNING.confirmed_floor)


def test_a_level_has_misled_a_region_once_it_breaks_three_more_promises_than_it_keeps():
    region, verdicts = Region((0.0,), 0.1), []
    for real in (1, 1, 0, 0.2, 0.9, -1, 0):
        region.note_delivery(1, real, TUNING)
        verdicts.append(region.is_misled(TUNING))
    assert verdicts == [False] * 6 + [True]
