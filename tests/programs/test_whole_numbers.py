"""A number is read whole or not at all, and every row and every file is accounted for."""

import pytest

from fidctl.blackboxes.number_lines import LineFinder
from fidctl.blackboxes.places import Source, Unreadable
from fidctl.blackboxes.sources import CallFiles


def read(folder, text, **options):
    (folder / "log").write_text(text, encoding="utf-8")
    call_files = CallFiles(folder, "log")
    call_files.gather({0: Source("delay", **options)})
    return call_files.values[0]


@pytest.mark.parametrize(
    ("printed", "unit", "right"),
    [
        ("950.0000p", None, 9.5e-10),
        ("1.0500n  targ= 3.0n", "s", 1.05e-9),
        ("2.2k", None, 2200),
        ("3Meg", None, 3e6),
        ("4.7 u", None, 4.7e-6),
        ("950.0m", "V", 0.95),
        ("12m", "m", 12),
        ("300K", "K", 300),
        ("12 m", None, 12),
        ("41.5kPa", "kPa", 41.5),
        ("10N", None, 10),
        ("1'234'567.5", None, 1234567.5),
        ("1\u202f200 N", None, 1200),
        ("1.5 x 10^-3 s", None, 1.5e-3),
        ("1.5×10⁻³", None, 1.5e-3),
        ("2*10**6", None, 2e6),
        ("10^3", None, 1000),
        ("1.000 e 6", None, 1e6),
        ("2.5 million", None, 2.5e6),
        ("12.5 100", None, 12.5),
        ("7 at node 100", None, 7),
    ],
)
def test_a_suffix_a_grouping_and_a_power_are_parts_of_a_number(tmp_path, printed, unit, right):
    assert read(tmp_path, f"delay = {printed}\n", unit=unit) == right
    assert read(tmp_path, f"delay is {printed}\n", unit=unit, pattern=r"is ([\d.]+)") == right


@pytest.mark.parametrize(
    ("printed", "unit"),
    [
        *((text, None) for text in ("12m", "5M", "4k7", "1 200", "1,200", "3/4", "2^10", "1:23")),
        *((text, None) for text in ("2.75-", "1.5x10-3", "1_2")),
        ("5M", "V"),
        ("950p", "ps"),
    ],
)
def test_a_number_with_two_readings_is_refused(tmp_path, printed, unit):
    with pytest.raises(Unreadable, match="not a plain number"):
        read(tmp_path, f"delay = {printed}\n", unit=unit)


def test_it_holds_in_json_in_vectors_and_in_lines_of_numbers_too(tmp_path):
    assert read(tmp_path, '{"delay": "1.05n"}') == 1.05e-9
    with pytest.raises(Unreadable, match="not all there"):
        read(tmp_path, "delay = 1 2 3k", size=3)
    finder = LineFinder()
    finder.feed(b"4 5\n12.5 1.05n\n")
    assert finder.answer(2, b"", may_count=False).refused


def test_a_pattern_that_names_the_suffix_reads_the_digits_alone(tmp_path):
    assert read(tmp_path, "delay = 950p\n", pattern=r"= ([\d.]+)p") == 950


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("delay = 950 ps\ndelay = 1.05 ns\n", {}),
        ("corner delay unit\nff 950 ps\nss 1.05 ns\n", {"column": "delay"}),
    ],
)
def test_values_in_different_units_are_not_compared(tmp_path, text, options):
    with pytest.raises(Unreadable, match="several units"):
        read(tmp_path, text, take="max", **options)


@pytest.mark.parametrize("column", ["delay", 2])
@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize(
    "row", ["slow corner 9", "T=125 9", "top of lid 9", "ss 9k", "ss >9", "ss at 125 9", "ss nan"]
)
def test_no_row_is_dropped_wherever_it_stands(tmp_path, row, place, column):
    rows = ["ff 1", "tt 2", "fs 3"]
    rows.insert(place, row)
    try:
        value = read(tmp_path, "\n".join(["corner delay", *rows, ""]), column=column, take="max")
    except Unreadable as error:
        assert row in str(error)
    else:
        assert not value <= 3


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def test_every_numbered_case_counts_and_none_may_lack_its_file(tmp_path):
    write(tmp_path, {f"cases/{k}/out": f"delay = {v}" for k, v in ((1, 7), (2, 9), (10, 3))})
    assert read(tmp_path, "", file="cases/*/out", take="max") == 9
    assert read(tmp_path, "", file="cases/*/out", take="last") == 3
    with pytest.raises(Unreadable, match="gave 3 values"):
        read(tmp_path, "", file="cases/*/out")
    (tmp_path / "cases/2/out").unlink()
    with pytest.raises(Unreadable, match="no out in cases/2"):
        read(tmp_path, "", file="cases/*/out", take="max")


def test_openfoams_history_goes_on_after_a_restart_but_its_last_state_stands_alone(tmp_path):
    for time, value in ((0, 9), (2, 4)):
        write(tmp_path, {f"postProcessing/a/{time}/f.dat": f"# Time delay\n{time + 1} {value}\n"})
        write(tmp_path, {f"postProcessing/b/{time}/f.dat": f"# x delay\n0.5 {value}\n"})
    options = {"column": "delay", "take": "max"}
    assert read(tmp_path, "", file="postProcessing/a/*/f.dat", **options) == 9
    assert read(tmp_path, "", file="postProcessing/b/*/f.dat", **options) == 4
