"""Each line of a table is understood, or the reader quotes it."""

import math
from pathlib import Path

import pytest

from fidctl.tables.columns import NoColumn, read_columns

SAMPLES = Path(__file__).with_name("samples")  # from runs of SU2 8.5 and XFOIL 6.99
FLUENT_REPORT = """"drag-rfile"
"Time Step" "drag etc.."
("Time Step" "flow-time" "drag")
0 0 0.5
1 0.1 0.25
"""
FLUENT_PLOT = """(title "Static Pressure")
(labels "Position" "Static Pressure")

((xy/key/label "upper")
0\t5
1\t6
)

((xy/key/label "lower")
0.5\t7
)
"""
FLUENT_TRANSCRIPT = """  iter  continuity  x-velocity  drag     time/iter
     1  1.0000e+00  2.1000e-03  3.0000e-01  0:00:03   99
 reversed flow in 12 faces on pressure-outlet 5.
     2  6.2000e-01  1.5000e-03  2.0000e-01  0:00:02   98
Flow time = 1.2000e-02s, time step = 120
880 more time steps
  iter  continuity  x-velocity  drag     time/iter
     3  9.8000e-06  1.1000e-07  1.0000e-01  0:00:00    0
!    3 solution is converged
"""
TWO = "Displacements\n1 0.5 0.25\n2 0.6 0.75\n\nForces\n1 50 25\n2 60 75\n"


def values(text, column, table=None):
    return read_columns(text, [column], table)[0].values


@pytest.mark.parametrize(
    ("text", "column", "right"),
    [
        (FLUENT_REPORT, "drag", [0.5, 0.25]),
        (FLUENT_PLOT, "Static Pressure", [5, 6, 7]),
        (FLUENT_TRANSCRIPT, "drag", [0.3, 0.2, 0.1]),
        ("bolt,class,load\n7,8.8,3\nrim,A2-70,40\n", "load", [3, 40]),
        ('note,load\n"two\nlines, and a comma",3\nplain,4\n', "load", [3, 4]),
        ("when power\n2026-03-01 01:00:00 2.5\n2026-03-01 02:00:00 3\n", "power", [2.5, 3]),
        ("day;power\n01.03.2026;2,5\n02.03.2026;3,25\n", "power", [2.5, 3.25]),
        ("t,U,p\n1,(1, 2, 3),5\n2,[4, 5, 6],6\n", "p", [5, 6]),
        ("Part name   Peak stress\ntop flange   40\nweb          9\n", "Peak stress", [40, 9]),
        ("t T\n0 300\n1 310\n", "T", [300, 310]),
        ("step a\n1 5\n\nstep b\n1 7\n\nstep b a\n2 8 6\n", "a", [5, 6]),
        ("step a\n1 5\n2 6\nSaving state\n3 7\n", "a", [5, 6, 7]),
        ("Computing a for you\nstep b a\n1 2 3\n", "a", [3]),
        ("# time a b\n# a in mm\n1 2 3\n", "a", [2]),
        ("step a\n- mm\n1 5\n2 6\nElapsed time: 3.2\n0 errors, 2 warnings\n", "a", [5, 6]),
        ("time a time b\n0 1 0 2\n1 3 1 4\n", "time", [0, 1]),
        ("3\n1 5\n2 6\n3 7\n", 2, [5, 6, 7]),
        ("Computing the lift for the part\n1, -4.5\n2, 6.25\n", 2, [-4.5, 6.25]),
        ("nodes 2\n1 5.5\n2 6.5\n", 2, [5.5, 6.5]),
        ("run 1\n1 5\n2 6\n\nrun 2\n1 7\n2 8\n", 2, [5, 6, 7, 8]),
    ],
)
def test_a_table_is_read_whole(text, column, right):
    assert values(text, column) == right


def test_the_screen_and_the_history_of_su2_agree_and_xfoil_is_read_below_its_page_of_text():
    screen, history = ((SAMPLES / f"su2-{k}").read_text() for k in ("screen.txt", "history.csv"))
    assert values(screen, "CD") == pytest.approx(values(history, "CD"), abs=1e-6)
    assert len(values(history, "rms[Rho]")) == 5
    polar = (SAMPLES / "xfoil-polar.txt").read_text()
    assert values(polar, "CD") == values(polar, 3) == [0.00838]


@pytest.mark.parametrize(
    "cell", ["-nan(ind)", "1.#QNAN", "*****", "diverged", "#DIV/0!", "1.5-2.5", "3.1x", "n/a"]
)
@pytest.mark.parametrize("gap", [" ", ",", "\t"])
def test_a_row_whose_cell_is_no_number_keeps_its_place(cell, gap):
    rows = [["step", "a", "b"], ["1", "5.5", "1"], ["2", "6.5", "1"], ["3", cell, cell]]
    first, second, last = values("\n".join(map(gap.join, rows)) + "\n", "a")
    assert (first, second) == (5.5, 6.5) and math.isnan(last)


@pytest.mark.parametrize(
    ("text", "column", "said"),
    [
        ("step a b\n1 5 1\n2 6.0-1.0\n", "a", "2 cells in line 3.*6.0-1.0"),
        ("step,a,b\n1,5.25,1\n2,6.\n", "a", "2 cells in line 3"),
        ("step a\n1 5.125\n2 6.250\n3 7.375\n4 8.", "a", "middle of a number, in line 5"),
        ("step a\n1 5\n2 6\nERROR: Lost atoms\n", "a", "ends in a failure, in line 4"),
        ("step a\n1 5\n2 6\nSolution diverged\n", "a", "line 4"),
        ("step a\n1 5\n2 6\nElapsed 3.2\n", "a", "line 4: Elapsed"),
        ("step a\n1 5\n2 6\n3 7\nwhat was that?\n5 9\n", "a", "in the place of a row, in line 5"),
        ("step a\n1 5\nRestarting now.\nstep a\n", "a", "no row of numbers below its header"),
        ("step a\n1 5\n\nstep b a\n2 6\n", "a", "2 cells in line 5, but 3"),
        ('note,a\n"open,3\nplain,4\nmore,5\n', "a", "quote that does not close|line 2"),
        ("t v(a)\n0 1\n\nt v(b)\n0 2\n", "v", r'"v\(a\)" and "v\(b\)"'),
        ("t U\n1 (1 2 3)\n", "U", "has a vector"),
        ("t;a\n500;1\n1.000;2\n", "t", "thousands separator"),
        ("nodes 2\n1 5\n2 6\n", 2, "line 1: nodes"),
        ("1 5\n2 6\nElapsed 3.2\n", 2, "line 3: Elapsed"),
        (TWO, 2, "2 tables with a column 2(?s:.*)Displacements(?s:.*)Forces"),
    ],
)
def test_a_line_in_doubt_is_quoted(text, column, said):
    with pytest.raises(NoColumn, match=said):
        values(text, column)


def test_one_of_several_tables_is_chosen_by_its_title_or_its_number():
    assert values(TWO, 2, "forces") == values(TWO, 2, 2) == [50, 60]
    runs = "Warm-up\nstep a\n1 5\n2 6\n\nProduction\nstep a\n1 7\n"
    assert values(runs, "a", "production") == values(runs, "a", 2) == [7]
    with pytest.raises(NoColumn, match='no table "stresses"'):
        values(TWO, 2, "stresses")
