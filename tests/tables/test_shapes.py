"""Undamaged tables of many shapes: none is misread, and what 0.3.0 read is still read."""

import json
import subprocess
import sys

import pytest

from fidctl.tables.columns import NoColumn, read_columns
from support import unpack
from table_shapes import shape

RELEASE = "cccd827df666688cfdc30f96cf69d3c8323cd42c"
SHAPES = [shape(seed) for seed in range(4000)]
READER = """
import json, os, sys
from fidctl.tables import columns
assert columns.__file__.startswith(os.getcwd())
for text, column in json.load(sys.stdin):
    try:
        print(json.dumps(columns.read_columns(text, [column])[0].values))
    except ValueError:
        print("null")
"""


def reading(text, column):
    try:
        return read_columns(text, [column])[0].values
    except NoColumn:
        return None


@pytest.fixture(scope="module")
def readings():
    return [reading(table.text, table.column) for table in SHAPES]


def test_each_is_read_rightly_or_refused(readings):
    for table, values in zip(SHAPES, readings, strict=True):
        assert values in (table.values, None), table.text
    assert readings.count(None) < len(SHAPES) / 100


def test_what_the_release_read_rightly_is_refused_only_for_an_ambiguous_line(readings, tmp_path):
    unpack(RELEASE, tmp_path / "release")
    asked = json.dumps([(table.text, table.column) for table in SHAPES])
    command = [sys.executable, "-c", READER]
    said = subprocess.check_output(command, input=asked, text=True, cwd=tmp_path / "release")
    theirs = [json.loads(line) for line in said.splitlines()]
    kept = [
        (table, ours)
        for table, old, ours in zip(SHAPES, theirs, readings, strict=True)
        if old == table.values and not table.is_ambiguous
    ]
    assert len(kept) > 0.8 * len(SHAPES)
    for table, ours in kept:
        assert ours == table.values, table.text


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        ("Solver v1.2.3\n332,-5\n", 2, [-5]),
        ("lift\n-4,\n2.5,\n", "lift", [-4, 2.5]),
        ("191.5;\n322.75;\n", 1, [191.5, 322.75]),
        ("-1,044169e+00\n", 1, [-1.044169]),
        ("0,446\n", 1, None),
        ("a,139,414\n# remark\nb,-2,0\nc,2,1\n", 3, [414, 0, 1]),
        ("grid 100 200\nname mass\nlid -2.8\n", 2, [-2.8]),
        ("grid 100 200\n1 1.79 0.04\n", 3, None),
        ("Cd T v p\n-465 -2 7 0\n0 errors, 2 warnings\n", "v", [7]),
        ("name a b\nlid 0.003 0.043\nWrote 5 files\n", "b", [0.043]),
        ("name a b\nlid 3 4\nbox 5 crashed\n", "b", None),
        ("Cd\n1.5\n# remark\n0.25\n", "Cd", [1.5, 0.25]),
        ("# Cd\n1.5\n# Cl\n0.25\n", "Cd", None),
        ("n;a;b;c\n1;-231.641;0.25;3.23286\n2;1.5;2.5;2.89539\n3;0.01;1.5;271.812", "c",
         [3.23286, 2.89539, 271.812]),
    ],
)  # fmt: skip
def test_a_line_beside_the_rows_is_told_from_them_or_refused(text, column, values):
    assert reading(text, column) == values
