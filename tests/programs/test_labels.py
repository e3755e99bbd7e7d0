"""A labelled output that failed is never passed over for another match."""

import math

import pytest

from fidctl.blackboxes.places import Source, Unreadable
from fidctl.blackboxes.sources import CallFiles

NUMBER = r"lift = ([-\d.e]+) N"


def read(folder, text, name="lift", **options):
    (folder / "log").write_text(text)
    call_files = CallFiles(folder, "log")
    call_files.gather({0: Source(name, **options)})
    return call_files


@pytest.mark.parametrize(
    ("text", "options", "right"),
    [
        ('{"Lift": 1, "wing": {"lift": 2}}', {}, 2),
        ('{"Lift": 1}\nlift = 2', {}, 2),
        ('{"units": {"lift": "N"}, "result": {"lift": 2}}', {}, 2),
        ('{"lift": 2.0D0,}', {}, 2),
        ("Error: lift = 7 is no valid start\nlift = 2", {}, 2),
        ("lift = 2\nWarning: lift = 2 is low", {"take": "max"}, 2),
        ("Error: 0.001 lift = 2", {}, 2),
        ("case 3: lift = 2 (check failed)", {}, 2),
        ("lift: computing\nlift: 2", {}, 2),
        ("lift = nan N\nlift = 2 N", {"pattern": NUMBER, "take": "last"}, 2),
        ("ERROR: lift = 2 N", {"pattern": "ERROR: " + NUMBER}, 2),
        ("part,lift\nwing,3\ntail,-1\nNet,2\n", {"column": "lift", "take": "last"}, 2),
    ],
)
def test_the_result_is_told_from_what_is_like_it(tmp_path, text, options, right):
    assert read(tmp_path, text, **options).values[0] == right


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("lift = 2\nlift = diverged", {"take": "last"}),
        ("lift = 2\nlift = n/a\nlift = 1", {"take": "max"}),
        ("lift = 2\n meas tran lift when v(out)=2 failed!", {"take": "max"}),
        ("lift = 2\n meas tran lift when v(out)=2 failed!", {}),
        ("lift = 2 N\nlift = -nan", {"pattern": NUMBER, "take": "last"}),
        ("lift = 2 N\nlift = ****** N\nlift = 1 N", {"pattern": NUMBER, "take": "min"}),
        ('[{"lift": 2}, {"lift": "diverged"}]', {"take": "max"}),
        ('{"lift": 2}\n{"lift": nan}', {"take": "last"}),
    ],
)
def test_a_match_with_no_number_is_nan_and_its_line_is_quoted(tmp_path, text, options):
    call_files = read(tmp_path, text, **options)
    assert math.isnan(call_files.values[0]) and "lift is in log, line" in call_files.gaps[0]


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("Error: cannot reach lift = 9", {}, "no result.*line 1"),
        ("lift = 2\nWarning: lift = 9 is clipped", {"take": "max"}, "no result.*line 2"),
        ("lift = 2\nlift =\n", {"take": "last"}, "no result.*line 2"),
        ('{"lift": 2}\n{"step": 2, "lift": 1.2', {"take": "last"}, "cut short.*line 2"),
        ('{"lift": 2, "lift": 3}', {}, "2 values"),
        ("lift = 1.5+2j", {}, "not a plain number"),
        ("lift = 1 2 3\nlift = 4 5", {"size": 3, "take": "last"}, "not all there.*line 2"),
        ("part,lift\nwing,3\ntail,1\nTotal,4\n", {"column": "lift", "take": "max"}, "a total"),
        ("f lift\n1 2+3j\n", {"column": "lift"}, "complex"),
    ],
)
def test_a_text_in_doubt_is_refused(tmp_path, text, options, said):
    with pytest.raises(Unreadable, match=said):
        read(tmp_path, text, **options)


def test_a_value_that_was_not_computed_is_not_hidden_by_a_minimum(tmp_path):
    assert read(tmp_path, "lift = 2\nlift = 1e20", take="min").values[0] == 1e20
