"""Data and curves as experiments give them: own headings, complex values, loops and early ends."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import fidctl
from fidctl.method.curves import Curve, Measured, Uncovered
from support import sql


def fit(function, start, bounds, evaluations=25, directory=None, **table):
    outputs = [{"name": "y", "type": "fit", **table}]
    return fidctl.minimize(
        function, start, bounds=bounds, outputs=outputs, max_evaluations=evaluations,
        scope="local", directory=directory,
    )  # fmt: skip


@pytest.mark.parametrize(
    "headings",
    [
        {"against": "time", "data_against": "t", "data_column": "T"},
        {"against": "time", "data_against": 1, "data_column": 3},
        {"against": "t", "data_column": "T"},
    ],
)
def test_the_data_have_headings_of_their_own(tmp_path, headings):
    (tmp_path / "d.csv").write_text("t [s],run,T [K]\n0,a,0\n1,a,3\n2,b,6\n")
    result = fit(
        lambda x: ([0, 1, 2], x * [0, 1, 2]), [1], [(0, 9)], data=tmp_path / "d.csv", **headings
    )
    assert result.x == pytest.approx([3], abs=1e-3)


OMEGA = np.geomspace(0.1, 10, 9)


def impedance(x):
    return x[0] / (1 + 1j * OMEGA * x[1])


@pytest.mark.parametrize("form", ["list", "cells", "columns"])
def test_both_parts_of_a_complex_curve_are_fitted_and_recorded(tmp_path, form):
    z, file = impedance([2, 0.5]), tmp_path / "z.csv"
    rows = (f"{v.real:.9f}{v.imag:+.9f}i,{v.real},{v.imag}" for v in z)
    file.write_text("\n".join(["y,re,im", *rows]))
    table = {
        "list": {"data": z},
        "cells": {"data": file},
        "columns": {"data": file, "data_column": ["re", "im"]},
    }[form]
    # The real part alone cannot tell the sign of the second parameter.
    options = {"bounds": [(0, 5), (-2, 2)], "directory": tmp_path / "record", **table}
    result = fit(impedance, [1, -0.4], evaluations=40, **options)
    assert result.x == pytest.approx([2, 0.5], abs=0.01)
    again = fit(impedance, [1, -0.4], evaluations=1, sigma=0.5, **options)
    assert again.fun == pytest.approx(4 * result.fun) and result.report().is_file()


@pytest.mark.parametrize(
    ("outputs", "said"),
    [([{"name": "y", "type": "fit", "data": [1] * 9}], "complex y"), (["objective"] * 1, "real")],
)
def test_an_imaginary_part_is_never_dropped(outputs, said):
    function = impedance if isinstance(outputs[0], dict) else lambda x: impedance(x)[0]
    with pytest.raises(fidctl.FidctlError, match=said):
        fidctl.minimize(function, [1, 1], outputs=outputs, max_evaluations=3)


def loop(width, points):
    phase = np.linspace(0, 2 * np.pi, points)
    return np.sin(phase), np.sin(phase) + width * np.cos(phase)


def test_a_loop_is_compared_sweep_by_sweep():
    data = np.array(loop(0.4, 30)).T
    result = fit(lambda x: loop(x[0], 800), [0.1], [(-1, 1)], against="field", data=data)
    assert result.x == pytest.approx([0.4], abs=0.01)


def test_one_sweep_of_a_loop_can_be_named():
    curve = Curve("y", (0, 1, 2, 5, 8), (0, 1, 2, 1, 0))
    with pytest.raises(Uncovered, match="in 2 sweeps.*set sweep"):
        Measured((0.5, 1.5), (0, 0), None, 2, "x").predicted(curve)
    for sweep, right in ((1, [0.5, 1.5]), ("last", [6.5, 3.5])):
        assert (
            Measured((0.5, 1.5), (0, 0), None, 2, "x", sweep=sweep).predicted(curve).tolist()
            == right
        )


def discharge(x):
    """It stops at its cut-off voltage, 3."""
    time = np.linspace(0, min(x[0], 10), 60)
    return time, 4 - time / x[0]


def test_a_discharge_that_stops_early_does_not_end_the_run(tmp_path, caplog):
    data = [[t, 4 - t / 12] for t in range(11)]
    result = fit(discharge, [5], [(2, 20)], against="t", data=data, directory=tmp_path)
    assert result.x == pytest.approx([12], abs=0.02) and "last value stands" in caplog.text
    assert sql(
        tmp_path, "SELECT DISTINCT x.x0 < 10, warning IS NOT NULL FROM calls ORDER BY 1"
    ) == [
        (False, False),
        (True, True),
    ]


def test_the_user_says_what_follows_the_end():
    short, padded = Curve("y", (4, 3), (0, 1)), Curve("y", (4, 3, np.nan), (0, 1, 2))
    for beyond, right in (("hold", [4, 3, 3]), (0.0, [4, 3, 0])):
        data = Measured((0, 1, 2), (0, 0, 0), None, 3, "t", beyond=beyond)
        assert data.predicted(short).tolist() == data.predicted(padded).tolist() == right
        assert data.predicted(Curve("y", (4, 3))).tolist() == right and not data.shortfall(short)
    with pytest.raises(Uncovered, match="does not cover"):
        Measured((0, 1, 2), (0, 0, 0), None, 3, "t", beyond="fail").predicted(short)


def test_a_range_that_is_set_too_short_stops_the_run_early():
    calls = []

    def model(x):
        calls.append(x)
        return [0, 1], [0, x[0]]

    with pytest.raises(fidctl.FidctlError, match="Every call gave y for t from 0 to 1"):
        fit(model, [1], [(0, 9)], evaluations=50, against="t", data=[[0, 0], [1, 3], [2, 5]])
    assert len(calls) <= 6


def test_standard_errors_do_not_depend_on_a_bound_that_is_far_away():
    time = np.linspace(0, 3, 12)
    data = 2 * np.exp(-0.6 * time) + np.random.default_rng(0).normal(0, 0.03, 12)
    result = fidctl.minimize(
        lambda x: {"y": x[0] * np.exp(-x[1] * time)},
        [1.5, 0.4],
        bounds=[(1, 4), (0, 800)],
        outputs=[{"name": "y", "type": "fit", "data": data}],
        max_evaluations=60,
        scope="local",
    )
    covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), time, data, result.x)[1]
    assert result.x_error == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.01)
