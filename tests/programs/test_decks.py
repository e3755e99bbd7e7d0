"""Filling decks, and finding outputs in what programs print."""

import math
import sys
from pathlib import Path

import pytest

from fidctl.blackboxes.places import Source, Unreadable
from fidctl.blackboxes.sources import CallFiles
from fidctl.campaign.files.campaign import load_campaign
from fidctl.decks.templates import Unfit, faults, fill
from fidctl.errors import InputError
from support import Toy, fidctl

VALUES = {"t": 2.5, "n": 3, "alloy": "a{{ n }}$(x)", "wall size": 1e-7}


def read(folder, source, text):
    (folder / "log").write_text(text)
    call_files = CallFiles(folder, "log")
    call_files.gather({0: source})
    return call_files.values[0]


@pytest.mark.parametrize(
    ("deck", "filled"),
    [
        (b"{{t}} {{ n }} {{ wall size }}\r\n", b"2.5 3 1.0e-07\r\n"),
        (b"|{{ t :8.3f }}|{{ n :4d }}|{{ 2 * t + n }}", b"|   2.500|   3|8.0"),
        (b"\xb5 {a} {# x #} {% y %} ${#v} {{1, 2}, {3, 4}}", None),
        (b"{{{ t }}} {{ alloy }}", b"{2.5} a{{ n }}$(x)"),
    ],
)
def test_only_placeholders_change(deck, filled):
    assert fill(deck, VALUES) == (filled or deck)


def test_a_deck_cannot_reach_python_or_shift_its_columns():
    assert "unknown name" in next(faults(b"\n{{ tt }}", VALUES))
    for deck in (b"{{ t.__class__.__mro__ }}", b"{{ t :2.3f }}"):
        with pytest.raises(Unfit):
            fill(deck, VALUES)


@pytest.mark.parametrize(
    ("text", "options", "value"),
    [
        ("stress = 1.0D+03 MPa", {}, 1000),
        ("Stress [MPa]: 12\nyield stress = 250", {}, 12),
        ("7.5 stress\n1 mass", {}, 7.5),
        ('log\n{"results": {"stress": 3e2}}', {}, 300),
        ("stress=1\nstress=9\nstress=4", {"take": "max"}, 9),
        ("stress=1\nstress=9\nstress=4", {"take": "last"}, 4),
        ("max. stress   41.5kPa", {"pattern": r"max\. stress\s+(\S+)"}, 41.5),
    ],
)
def test_an_output_is_found(tmp_path, text, options, value):
    assert read(tmp_path, Source("stress", **options), text) == value


@pytest.mark.parametrize(
    ("text", "options", "quoted"),
    [
        ("stress=1\nstress=9", {}, "stress=9"),
        ("mass = 2\nstres = 4", {}, "stres = 4"),
        ("stress = 12,5", {}, "12,5"),
        ("stress 1.5e3", {"pattern": r"stress ([\d.]+)"}, "1.5e3"),
    ],
)
def test_a_doubtful_output_is_refused_with_the_text_nearby(tmp_path, text, options, quoted):
    with pytest.raises(Unreadable, match="stress") as caught:
        read(tmp_path, Source("stress", **options), text)
    assert quoted in str(caught.value)


def test_a_nan_in_a_table_is_not_passed_over(tmp_path):
    assert math.isnan(read(tmp_path, Source("s", take="max"), "s=1\ns=NaN\ns=2"))


SOLVE = """
import json, os, sys
deck = dict(line.split(" ", 1) for line in open("mesh.txt"))
with open(sys.argv[1] + "/calls.log", "a") as log:
    log.write(repr([deck, sys.argv[2]]) + "\\n")
if float(deck["t"]) < 1.2:
    sys.exit("too thin")
json.dump({"stress": float(os.environ["LOAD"]) / float(deck["t"])}, open("out.json", "w"))
"""


@pytest.fixture
def job(tmp_path):
    blackbox = {
        "function": None,
        "commands": [
            ["cp", "job.inp", "mesh.txt"],
            [sys.executable, "-IS", "solve.py", "{here}", "{cells}"],
        ],
        "templates": {"job.inp": "job.inp.in"},
        "fidelities": [0.5, 1],
        "parameters": {"cells": [4, 16]},
        "env": {"LOAD": "600"},
    }
    outputs = [
        {"name": "mass", "type": "objective", "expression": "3 * t"},
        {"name": "stress", "type": "constraint", "upper": 250, "file": "out.json"},
        {"name": "room", "type": "constraint", "upper": 6, "expression": "t"},
    ]
    variables = [{"name": "t", "lower": 1, "upper": 9, "start": 5}]
    toy = Toy(tmp_path, variables=variables, outputs=outputs, blackbox=blackbox)
    (tmp_path / "job.inp.in").write_text("t {{ t }}\n")
    (tmp_path / "solve.py").write_text(SOLVE)
    return toy


def test_programs_run_in_turn_and_the_best_and_failed_folders_are_kept(job):
    (job.home / "list.csv").write_text("t\n5\n8\n1\n3\n2\n")
    run = job.edit(search={"solver": "points", "points": "list.csv"}).run(policy="none")
    assert run.best.y == {"mass": 9, "stress": 200, "room": 3}
    assert len(job.log()) == 4 and all("'16'" in line for line in job.log())  # 8 was free
    assert (Path(run.best.folder) / "job.inp").read_text() == "t 3.0\n"
    kept = job.sql("SELECT x.t, status FROM calls WHERE folder IS NOT NULL ORDER BY 1")
    assert kept == [(1, "failed"), (3, "ok")]


@pytest.mark.parametrize("edit", ["template", "env"])
def test_templates_and_env_are_part_of_the_simulator(job, edit):
    assert job.run(max_evaluations=8).objective == pytest.approx(7.2, 0.01)
    if edit == "template":
        (job.home / "job.inp.in").write_text("t {{ t / 2 }}\n")
    job.edit(blackbox={"env": {"LOAD": "1200" if edit == "env" else "600"}})
    assert job.run(max_evaluations=8).objective == pytest.approx(14.4, 0.01)


def test_an_unknown_name_or_an_unsafe_expression_is_refused_before_any_call(job):
    (job.home / "job.inp.in").write_text("t {{ thick }}\n")
    job.content["outputs"][0]["expression"] = "__import__('os').getpid()"
    with pytest.raises(InputError) as caught:
        load_campaign(job.edit().file)
    assert "thick" in str(caught.value) and "mass" in str(caught.value)


def test_check_shows_the_deck_and_where_each_output_was(job):
    text = fidctl("check", job.file).stdout
    assert "t 5.0" in text and 'out.json, line 1: {"stress": 120.0}' in text


def test_init_starts_from_a_deck(tmp_path):
    (tmp_path / "a.cir.in").write_text("R1 {{ ohms }} {{ 2 * farads :.3e }} {{ fidelity }}\n")
    fidctl("init", "--from-deck", "a.cir.in", cwd=tmp_path)
    campaign = load_campaign(tmp_path / "campaign.toml")
    assert [v.name for v in campaign.problem.variables] == ["ohms", "farads"]
    assert campaign.spec.command == ("ngspice", "-b", "a.cir") and "a.cir" in campaign.spec.decks
