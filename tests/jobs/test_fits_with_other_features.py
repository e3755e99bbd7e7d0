"""A fit that streams, one that begins from earlier results, and one that must reach a yield."""

import numpy as np
import pytest

import fidctl
from support import sql

TIMES = np.linspace(0, 1, 6)
CURVE = {"name": "curve", "type": "fit", "data": (4 + 3 * TIMES).tolist()}
VARIABLES = [{"name": name, "lower": 1, "upper": 8, "start": 7} for name in "ab"]


def line(x, fidelity):
    return {"curve": x[0] + x[1] * TIMES + (1 - fidelity), "top": x[0] + x[1]}


def fit(folder, simulate=line, outputs=(CURVE,), variables=VARIABLES, **options):
    return fidctl.minimize(
        simulate, variables=variables, outputs=outputs, directory=folder, **options
    )


def test_each_line_of_a_stream_has_its_own_curve(tmp_path):
    def stream(x, top):
        for fidelity in (0.3, 0.6, 1.0):
            yield fidelity, line(x, fidelity)

    options = {"stream": True, "max_evaluations": 12}
    found = fit(tmp_path, stream, fidelities=[0.3, 1], **options)
    assert found.x == pytest.approx([4, 3], abs=1e-3)
    fit(tmp_path, stream, fidelities=[0.6, 1], **options | {"max_evaluations": 14})
    query = "SELECT x.a + 1 - fidelity, curves[1].values[1] FROM calls WHERE status = 'ok'"
    expected, recorded = zip(*sql(tmp_path, query), strict=True)
    assert recorded == pytest.approx(expected)


def test_a_fit_begins_at_the_best_of_the_misfits_that_it_imports(tmp_path):
    rows = [(a, b, ((a - 4 + (b - 3) * TIMES) ** 2).sum()) for a, b in [(6, 6), (4.1, 3), (2, 1)]]
    results = tmp_path / "results.csv"
    results.write_text("a,b,curve\n" + "".join(f"{a},{b},{misfit}\n" for a, b, misfit in rows))
    first = fit(tmp_path / "one", results=results, max_evaluations=1)
    assert first.fun <= rows[1][2] * (1 + 1e-9)
    found = fit(tmp_path / "more", results=results, max_evaluations=15)
    assert found.x == pytest.approx([4, 3], abs=1e-3)


@pytest.mark.slow
def test_a_curve_is_matched_as_well_as_the_yield_allows_and_a_target_waits_for_that(tmp_path):
    options = {
        "outputs": [CURVE, {"name": "top", "type": "constraint", "upper": 7}],
        "variables": [VARIABLES[0] | {"scatter": 0.1}, VARIABLES[1]],
        "min_yield": 0.99,
        "max_evaluations": 80,
    }
    found = fit(tmp_path / "whole", **options)
    # 99% of the parts lie within 2.326 standard deviations.
    assert found.success and 7 - 0.25 < sum(found.x) < 7 - 2.326 * 0.1
    early = fit(tmp_path / "early", target=1.0, **options)
    assert early.success and early.yield_shown and "target is reached" in early.message
    assert early.nfev < found.nfev
