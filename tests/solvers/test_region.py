import math
import re

import numpy as np
import pytest

from fidctl.solvers.guided.region import Outcome, Region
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
    assert radius_after(Outcome(1, 0.5, length)) == pytest.approx(radius)


@pytest.mark.parametrize(("variables", "failures"), [(2, 3), (20, 12)])
def test_more_variables_take_more_failures_to_shrink_it(variables, failures):
    outcomes = [Outcome(1, 0.05, 0.1)] * failures
    assert radius_after(*outcomes, variables=variables) == pytest.approx(0.1 / math.e)


def test_a_loss_is_no_success_though_a_greater_one_was_predicted():
    assert radius_after(Outcome(-1, -0.01, 0.1)) < 0.1


def test_an_outcome_counts_only_as_far_as_noise_cannot_explain_it():
    rng = np.random.default_rng(0)
    for predicted, real, length in rng.uniform((0.1, -1, 0), (1, 1, 0.1), (50, 3)):
        exact, noisy, lost = (
            radius_after(Outcome(predicted, real, length, s)) for s in (0, 1, 1e4)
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
