"""A formula's own fault is found at once, and is not blamed on the simulator."""

import math

import pytest

import fidctl
from fidctl.method import expressions
from support import Toy
from support import fidctl as command


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("log(a - 4) <= 1", "At the start.*has no value at a = 4"),
        ("b / (n - 4) <= 9", "At the start.*division by zero"),
        ("a * (n ** 999999 ** 999999 > 1) <= 3", "too large"),
        ("a" + " + a" * 2000 + " <= 3", "nested more than 250 deep"),
        ("(" * 300 + "a" + ")" * 300 + " <= 3", "nested more than 250 deep"),
        ("a + " * 30_000 + "a <= 3", "longer than 100,000"),
    ],
    ids=lambda text: text[:12],
)
def test_it_is_refused_before_any_call(toy, formula, said):
    with pytest.raises(fidctl.InputError, match=said):
        toy.edit(constraints=[formula]).run()
    assert not toy.log()


def test_so_is_one_in_an_output_or_a_deck(toy):
    toy.content["outputs"].append({"name": "r", "type": "constraint", "expression": "sqrt(-a)"})
    assert "formula of r has no value" in command("check", toy.edit().file, status=2).stderr
    deck = Toy(toy.home / "deck", blackbox={"command": ["cat", "{input}", "{fidelity}"]})
    (deck.home / "in").write_text("{{ a + 999999 ** 999999 ** n }}")
    deck.edit(blackbox={"templates": {"deck": "in"}})
    assert "range error" in command("check", deck.file, status=2).stderr


def test_a_long_sum_is_computed():
    assert expressions.evaluate(" + ".join(["a"] * 240), {"a": 1}) == 240


def test_one_of_the_simulators_outputs_is_named_as_the_formulas_fault():
    outputs = [
        {"name": "y", "type": "ignore"},
        {"name": "f", "type": "objective", "expression": "log(y)"},
    ]
    with pytest.raises(
        fidctl.FidctlError, match="(?s)formula of f has no value at y = -1.*not at fault"
    ):
        fidctl.minimize(lambda x: x[0], [-1], outputs=outputs)


def test_a_point_at_which_it_is_undefined_costs_no_call(toy):
    toy.content["outputs"].append({"name": "r", "type": "constraint", "expression": "-sqrt(a - 3)"})
    (toy.home / "list.csv").write_text("a,b,n\n4,3,4\n2,3,4\n")
    run = toy.edit(search={"solver": "points", "points": "list.csv"}).run(policy="none")
    assert run.best.x["a"] == 4 and len(toy.log()) == 1


@pytest.mark.parametrize("formula", ["max(1, y)", "min(y, 1)", "0 if y > 5 else 1"])
def test_no_formula_hides_an_output_that_is_nan(formula):
    assert math.isnan(expressions.evaluate(formula, {"y": math.nan}))


def test_too_many_vectors_are_refused_before_they_are_built(monkeypatch):
    monkeypatch.setattr("fidctl.campaign.files.campaign.problem_of", None)
    outputs = [{"name": f"v{k}", "type": "constraint", "size": 2000} for k in range(499)]
    with pytest.raises(fidctl.InputError, match="more than 2,000 members"):
        fidctl.minimize(lambda x: 0, [0], outputs=["objective", *outputs])
