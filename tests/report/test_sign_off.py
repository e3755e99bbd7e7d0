"""The page as the person who signs a design off reads it."""

import re

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from fidctl.report.facts import gather
from fidctl.report.page import write_report
from fidctl.storage.folder import Folder
from plate import OUTPUTS, PLAIN, minimize, simulate
from support import CHROMIUM, CHROMIUM_FLAGS, Toy


def parts_of(result):
    body, _, appendix = result.report().read_text().partition('id="appendix"')
    return body, appendix


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
def test_it_has_the_title_units_margins_and_yield_and_prints_within_the_page(tmp_path):
    def loaded(x, load):
        return x[0] + 2 * x[1], load / x[0], 4 / x[1] ** 2, 1

    title = "Plate <b>B</b>, 2nd revision"
    options = {"scenarios": {"load": [200, 300]}, "min_yield": 0.99, "title": title}
    result = minimize(loaded, directory=tmp_path, **options)
    body, appendix = parts_of(result)
    assert result.run_id in appendix and result.run_id not in body and str(tmp_path) not in body
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=CHROMIUM_FLAGS).new_page()
        page.goto(result.report().as_uri())
        assert page.inner_text("h1") == title
        assert re.search(r"\d{4}-\d\d-\d\d", page.inner_text("header"))
        margin = 100 - result.outputs["stress"]
        answer = " ".join(page.inner_text("#answer").split())
        assert f"{result.fun:.8g} kg" in answer and "a (mm)" in answer and "σ 0.2" in answer
        assert f"<= 100 {margin:.3g} ({margin / 100:.1%}) load=300" in answer
        assert "reaches the 99% asked" in page.inner_text("#yield")
        assert page.locator("#slices img").count() == 2
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 688, "height": 1000})  # A4, less its margins
        assert page.evaluate("document.documentElement.scrollWidth") <= 688
        assert 2 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 5


def test_effects_have_signs_and_slices_follow_the_truth(tmp_path):
    result = minimize(variables=PLAIN, directory=tmp_path)
    near = gather(Folder(tmp_path)).design.surroundings
    for effect, direction in zip(near.effects, np.eye(2), strict=True):
        rises = np.subtract(simulate(result.x + effect.step * direction), simulate(result.x))[:3]
        slopes = [change[0] / effect.step for change in effect.changes]
        assert np.allclose(slopes, rises / effect.step, rtol=0.02, atol=0.02)
    along_a = near.slices[0]
    assert along_a.values[0] < result.x[0] < along_a.values[-1]
    assert along_a.estimates[1].mean == pytest.approx(300 / along_a.values, rel=0.01)
    assert not near.sobol and "There is a cliff" not in parts_of(result)[0]


def test_sobol_indices_come_once_the_calls_cover_the_box(tmp_path):
    minimize(variables=PLAIN, samples=40, directory=tmp_path, max_evaluations=5)
    assert not gather(Folder(tmp_path)).design.surroundings.sobol  # the samples are near the start
    anywhere = [{key: v[key] for key in v if key != "start"} for v in PLAIN]
    minimize(variables=anywhere, samples=40, directory=tmp_path / "wide", max_evaluations=5)
    mass, stress, *_ = gather(Folder(tmp_path / "wide")).design.surroundings.sobol
    assert mass.total == pytest.approx({"a": 0.2, "b": 0.8}, abs=0.02)
    assert stress.first == pytest.approx({"a": 1, "b": 0}, abs=0.02)


@pytest.mark.parametrize("crashes", [False, True])
def test_a_recorded_call_at_a_cliff_is_warned_of_without_any_scatter(tmp_path, crashes):
    (tmp_path / "points.csv").write_text("a,b\n6,5\n4,2\n3.84,2\n")
    toy = Toy(tmp_path, variables=PLAIN, outputs=OUTPUTS)
    (tmp_path / "steep.py").write_text(
        "def simulate(x, fidelity):\n"
        f"    assert x[0] > 3.9 or not {crashes}, 'it buckles'\n"
        "    return x[0] + 2 * x[1], (1500 if x[0] < 3.9 else 300) / x[0], 4 / x[1] ** 2, 1\n"
    )
    toy.edit(blackbox={"function": "steep.py:simulate", "fidelities": [1]})
    toy.edit(search={"solver": "points", "points": "points.csv"}).run()
    (cliff,) = gather(Folder(toy.folder)).design.cliffs
    assert cliff.changes == {"a": (4, 3.84)} and cliff.distance == pytest.approx(0.04)
    assert (cliff.output, cliff.after) == ((None, None) if crashes else ("stress", 1500 / 3.84))
    page = write_report(Folder(toy.folder), tmp_path / "page.html").read_text()
    body = page.partition('id="appendix"')[0]
    assert "a at 3.84 in place of 4" in body and "it buckles" not in body


def test_a_misfit_is_not_labelled_with_the_unit_of_its_curve(tmp_path):
    t = np.linspace(0, 2, 9)
    outputs = [{"name": "trace", "type": "fit", "unit": "V", "data": (3 * np.exp(-2 * t)).tolist()}]
    curve = lambda x, fidelity: {"trace": x[0] * np.exp(-x[1] * t)}  # noqa: E731
    body = parts_of(minimize(curve, variables=PLAIN, outputs=outputs, directory=tmp_path))[0]
    assert "<td>misfit of trace</td>" in body and "(V)" not in body
    effects = body[body.index('id="effects"') : body.index('id="slices"')]
    assert effects.count("<td>+") == 2 and "<td>-" not in effects  # any change spoils the fit
