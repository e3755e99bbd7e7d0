"""Calibration to measured data, with standard errors."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import fidctl
from fidctl.campaign.files.campaign import build_campaign
from support import fidctl_json

TIME = np.linspace(0.1, 4, 25)
BOX = [(0, 5), (0, 3), (-1, 2)]


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


DATA = decay(TIME, 2, 0.9, 0.5) + np.random.default_rng(0).normal(0, 0.02, len(TIME))


def fit(function, x0=(1, 2, 0), bounds=BOX, data=DATA, more=(), table=None, **options):
    outputs = [{"name": "y", "type": "fit", "data": data, **(table or {})}, *more]
    usual = {"max_evaluations": 40, "scope": "local"}
    return fidctl.minimize(function, x0, bounds=bounds, outputs=outputs, **usual | options)


@pytest.mark.parametrize("sigma", [None, 0.03])
def test_parameters_errors_and_correlations_are_curve_fits(sigma, tmp_path):
    result = fit(lambda p: decay(TIME, *p), table={"sigma": sigma}, directory=tmp_path)
    weights = {"sigma": np.full(25, sigma), "absolute_sigma": True} if sigma else {}
    best, covariance = curve_fit(decay, TIME, DATA, [2, 1, 0], **weights)
    errors = np.sqrt(covariance.diagonal())
    assert result.x == pytest.approx(best, abs=1e-3) and result.x_error == pytest.approx(
        errors, 0.01
    )
    assert result.correlation == pytest.approx(covariance / np.outer(errors, errors), abs=0.01)
    assert result.fun == pytest.approx(
        ((decay(TIME, *result.x) - DATA) ** 2).sum() / (sigma or 1) ** 2
    )
    assert (
        list(fidctl_json("status", tmp_path)[0]["fit"]["errors"].values())
        == result.x_error.tolist()
    )
    assert "the fitted curve and the residuals" in result.report().read_text()


@pytest.mark.parametrize("points", [13, 14, 15])
def test_a_search_that_its_budget_ends_has_errors_of_its_last_best_point(points):
    errors = np.sqrt(curve_fit(decay, TIME, DATA, [2, 1, 0])[1].diagonal())
    result = fit(lambda p: decay(TIME, *p), max_evaluations=points)
    assert result.x_error == pytest.approx(errors, 0.1)


def test_residuals_need_far_fewer_calls_than_their_sum():
    exact = decay(TIME, 2, 0.9, 0.5)
    target = 1e-5 * ((decay(TIME, 1, 2, 0) - exact) ** 2).sum()
    summed = fidctl.minimize(
        lambda p: ((decay(TIME, *p) - exact) ** 2).sum(),
        [1, 2, 0],
        bounds=BOX,
        target=target,
        max_evaluations=40,
    )
    modelled = fit(lambda p: decay(TIME, *p), data=exact, target=target)
    assert modelled.fun <= target and modelled.nfev < 0.6 * summed.nfev


def test_parameters_that_only_their_product_shows_are_named():
    result = fit(
        lambda p: decay(TIME, p[0] * p[1], p[2], 0.5), (1, 1, 2), [(0.2, 5), (0.2, 5), (0, 3)]
    )
    assert result.undetermined == ["x0", "x1"] and "cannot determine x0, x1" in result.message
    assert result.x_error[2] < 0.05


def test_coarse_curves_are_interpolated_and_new_data_repeat_no_call(tmp_path):
    calls = []

    def simulate(p, steps):
        calls.append((*p, steps))
        return (t := np.linspace(0, 4, steps)), decay(t, *p)

    def run(values, sigma, most):
        table, data = {"against": "t", "sigma": sigma}, np.column_stack([TIME, values])
        return fit(
            simulate,
            data=data,
            table=table,
            fidelities=[12, 2000],
            directory=tmp_path,
            max_evaluations=most,
        )

    first, count = run(DATA, 0.02, 10), len(calls)
    assert first.x == pytest.approx([2, 0.9, 0.5], abs=0.05) and {call[-1] for call in calls} == {
        12,
        2000,
    }
    again = run(DATA, 0.04, first.nfev)
    assert len(calls) == count and again.fun == pytest.approx(first.fun / 4)
    moved = run(np.where(TIME < 3.8, DATA + 0.3, np.nan), 0.02, 22)
    assert moved.x == pytest.approx([2, 0.9, 0.8], abs=0.05) and len(calls) <= len(set(calls)) + 1


def test_two_curves_add_up_under_a_constraint():
    more = [
        {"name": "z", "type": "fit", "data": [2.0], "sigma": 0.1},
        {"name": "c", "type": "constraint", "upper": 0.4},
    ]
    result = fit(
        lambda p: {"y": decay(TIME, *p), "z": p[:1], "c": p[2]}, more=more, table={"sigma": 0.02}
    )
    assert result.fun == result.outputs["y"] + result.outputs["z"] and 0.399 < result.x[2] <= 0.4


def test_a_curve_that_stops_short_is_an_error_and_its_call_is_kept(tmp_path):
    calls = []

    def short(p):
        calls.append(tuple(p))
        return (t := np.linspace(0, 3, 50)), decay(t, *p)

    options = {"table": {"against": "t"}, "directory": tmp_path, "max_evaluations": 1}
    with pytest.raises(
        fidctl.FidctlError, match="0 to 3, which does not cover the data's range, 0.1 to 4"
    ):
        fit(short, data=[TIME, DATA], **options)
    assert fit(short, data=[TIME[:9], DATA[:9]], **options).success and calls == [(1, 2, 0)]


CLEAN = "time,T\n0.5,1.25\n1,2.5\n2,1200.5\n"


def measured(folder, text, encoding="utf-8", **keys):
    (folder / "data.csv").write_bytes(text.encode(encoding))
    output = {"name": "T", "type": "fit", "against": "time", "data": "data.csv", **keys}
    raw = {"variables": [{"name": "a"}], "outputs": [output], "blackbox": {"function": "a:b"}}
    return build_campaign(raw, folder).problem.outputs[0].data


@pytest.mark.parametrize(
    ("text", "encoding", "gaps"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-16", 0),
        ("Run 7\n\nTime [s];T [°C];note\n0,5;1,25;a\n1;2,5;\n2;1.200,5;b\n;;\n", "utf-8-sig", 0),
        ("# time T\n0.5 1.25\n1   2.5\n2 1.2005D+3\n", "utf-8", 0),
        ("T\ttime\n1.25\t0.5\n\t0.7\n2.5\t1\n#N/A\t1.5\n1200.5\t2\n", "utf-8", 2),
    ],
)
def test_data_read_as_people_save_them_and_gaps_are_counted(tmp_path, text, encoding, gaps):
    data = measured(tmp_path, text, encoding)
    assert (data.at, data.values, data.gaps) == ((0.5, 1, 2), (1.25, 2.5, 1200.5), gaps)


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (CLEAN.replace("2.5", "2.5x"), {}, 'line 3, column "T"'),
        (CLEAN.replace("T", "U"), {}, "no column for T"),
        (CLEAN, {"sigma": [1, 2]}, "sigma must be one number or 3"),
    ],
)
def test_bad_data_are_named(tmp_path, text, keys, said):
    with pytest.raises(fidctl.InputError, match=said):
        measured(tmp_path, text, **keys)
