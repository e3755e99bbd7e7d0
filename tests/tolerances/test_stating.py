"""Scatters, yields and units as people write them, and what cannot go with them."""

import pytest

from fidctl import InputError
from fidctl.campaign.files.campaign import load_campaign
from fidctl.method.scatter import Scatter
from plate import OUTPUTS, VARIABLES, Plate, minimize


def with_first(**keys):
    return [VARIABLES[0] | keys, VARIABLES[1]]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *((text, Scatter(0.015, True)) for text in ("1.5%", " 1,5 %", "±1.5%", "+/-1.5%")),
        *((value, Scatter(0.05)) for value in (0.05, "0.05", "0,05", "5e-2")),
    ],
)
def test_a_scatter_is_read_as_it_is_meant(tmp_path, written, meant):
    plate = Plate(tmp_path, variables=with_first(scatter=written))
    assert load_campaign(plate.file).problem.variables[0].scatter == meant


@pytest.mark.parametrize("written", [0.999, "99.9%", "99,9 %"])
def test_a_least_yield_may_be_a_percentage(tmp_path, written):
    plate = Plate(tmp_path, search={"min_yield": written})
    assert load_campaign(plate.file).problem.min_yield == 0.999


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"variables": with_first(scatter=0)}, "greater than 0"),
        ({"variables": with_first(scatter=-1)}, "greater than 0"),
        ({"variables": with_first(scatter="1 ohm")}, 'a percentage such as "1%"'),
        ({"variables": with_first(scatter="1,000")}, 'a percentage such as "1%"'),
        ({"variables": with_first(scatter="150%")}, "below 100%"),
        ({"variables": with_first(scatter=True)}, "should be a number"),
        ({"variables": with_first(distribution="gauss")}, "normal, uniform"),
        ({"variables": with_first(scatter=None, distribution="uniform")}, "needs a scatter"),
        ({"variables": with_first(type="integer")}, "whole number"),
        ({"variables": with_first(lower=0, upper=0, start=0, scatter="1%")}, "percentage of 0"),
        ({"min_yield": 99}, '"99%" in quotes'),
        ({"min_yield": 1}, "less than or equal to 0.9999999"),
        ({"min_yield": 0.9, "variables": [v | {"scatter": None} for v in VARIABLES]}, "a scatter"),
        ({"min_yield": 0.9, "solver": "nomad"}, "Use the default solver"),
        ({"min_yield": 0.9, "policy": "paper", "solver": "guided"}, "Use the default policy"),
        ({"min_yield": 0.9, "noisy": True}, "cannot take blackbox.noisy"),
        ({"min_yield": 0.9, "scope": "global"}, "cannot take search.scope"),
        ({"constraints": ["a + b == 9"]}, "No built part could keep the equality"),
        ({"outputs": OUTPUTS[:1]}, "no constraint for a built part"),
        ({"title": 3}, "title should be a text"),
    ],
)
def test_a_mistake_is_refused_before_any_call(options, said):
    def never(x, fidelity, seed=None):
        raise SystemExit("it was called")

    with pytest.raises(InputError, match=said):
        minimize(never, **options)


def test_a_title_or_a_unit_changes_no_run(tmp_path):
    plate = Plate(tmp_path, search={"max_evaluations": 5})
    before, calls = plate.run(), plate.log()
    plate.edit(variables=with_first(unit="in"))
    plate.file.write_text('title = "Plate B"\n' + plate.file.read_text())
    after = plate.run()
    assert (after.run_id, plate.log()) == (before.run_id, calls)
    assert after.run.settings["title"] == "Plate B"
    assert after.run.settings["variables"][0]["unit"] == "in"
