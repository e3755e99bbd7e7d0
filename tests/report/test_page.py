import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from fidctl import minimize
from fidctl.campaign.files.campaign import load_campaign
from fidctl.campaign.steps.lifecycle import open_job
from fidctl.report.facts import gather
from fidctl.report.page import write_report
from fidctl.storage.folder import Folder
from support import CHROMIUM, CHROMIUM_FLAGS, Toy, fidctl

NAME = "<img src=x onerror=alert(1)> $a$ {{ 7 * 7 }}"


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
def test_the_page_works_offline_at_both_widths_and_names_stay_text(tmp_path):
    toy = Toy(tmp_path, sampling={"size": 30, "rho": 0.5})
    toy.content["variables"][0]["name"] = toy.content["outputs"][2]["name"] = NAME
    toy.edit().set_mode("crashes-below 1.0")
    best = min(
        (toy.run(policy=p, solver="nomad") for p in ("paper", "adaptive")),
        key=lambda b: b.objective,
    )
    fidctl("report", toy.folder, "--output", tmp_path / "page.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=CHROMIUM_FLAGS).new_page()
        events = []
        for event in ("request", "dialog", "pageerror", "console"):
            page.on(event, lambda what: events.append(what))
        page.goto((tmp_path / "page.html").as_uri())
        answer = page.inner_text("#answer")
        assert f"mass = {best.objective:.8g}" in answer and "From 13 at the start" in answer
        assert answer.count(NAME) == 2 and "mesh is tangled" in page.inner_text("#failures")
        assert "control.policy" in page.inner_text("#runs")
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 8
        for width in (1280, 375):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert [event.url for event in events if not event.url.startswith("data:")] == [page.url]


@pytest.mark.slow
def test_the_saving_is_taken_against_the_base_case_when_the_folder_has_one(toy):
    base = toy.run(policy="none", max_evaluations=1)
    toy.run()
    saving = gather(Folder(toy.folder)).saving
    assert (saving.objective, saving.without) == (base.objective, 1)
    assert saving.spent == pytest.approx(1.29)  # the opening design


@pytest.mark.parametrize("price", [0.1, 0.84])
def test_what_holds_a_design_back_is_its_lagrange_multipliers(tmp_path, price):
    """The most of 3 a + 4 b + c with a^2 + b^2 <= 25 is 5 sqrt(25), which gains 1/2 a unit."""
    variables = [{"name": name, "lower": -9, "upper": 9, "start": 1} for name in "abcd"]
    outputs = [
        {"name": "yield", "type": "objective", "maximize": True},
        {"name": "size", "type": "constraint", "upper": 25},
        {"name": "idle", "type": "constraint", "lower": -50},
        {"name": "work", "type": "cost"},  # the clock would make each run another
    ]

    def simulate(x, fidelity):
        idle, work = (x[0], 1.0) if fidelity == 1 else (-x[0], price)
        return x[:3] @ (3, 4, 1), x[:2] @ x[:2] + 1 - fidelity, idle, work

    options = {"fidelities": [0.1, 1], "max_evaluations": 14, "directory": tmp_path}
    minimize(simulate, variables=variables, outputs=outputs, **options)
    design = gather(Folder(tmp_path)).design
    gains = {h.name: h.gain / (h.relaxed - h.limit) for h in design.sensitivity.holds}
    assert gains == pytest.approx({"size": 0.5, "c": 1.0}, rel=0.05)
    wanted = {"a": 5.4, "b": 7.2, "c": 1.8, "d": 0}
    assert design.sensitivity.effects == pytest.approx(wanted, abs=0.1)
    tracked = design.tracking[0.1]
    assert tracked["yield"].grade == "exact" and tracked["size"].error == pytest.approx(0.9)


def test_a_fidelity_that_misled_the_search_has_no_say_in_which_variables_matter(tmp_path):
    def simulate(x, fidelity):
        false_optima = 30 * np.sin(x[1]) * (fidelity < 1)
        return x @ (3, 4, 1) + false_optima, x @ x - 26, fidelity

    options = {"fidelities": [0.1, 1], "max_cost": 10, "directory": tmp_path}
    outputs = ["objective", "constraint", "cost"]
    minimize(simulate, [1, 1, 1], bounds=[(-9, 9)] * 3, outputs=outputs, **options)
    assert Folder(tmp_path).runs()[0].distrusted == [0.1]
    effects = gather(Folder(tmp_path)).design.sensitivity.effects
    assert list(effects.values()) == pytest.approx([5.4, 7.2, 1.8], rel=0.01)


def test_a_campaign_that_has_only_just_started_has_a_page(toy, tmp_path):
    with open_job(load_campaign(toy.file), toy.folder):
        text = write_report(Folder(toy.folder), tmp_path / "page.html").read_text()
    assert "No feasible point" in text and "which is running" in text


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
def test_each_design_of_a_front_shows_its_values_on_hover(tmp_path):
    result = minimize(
        lambda x: (x[0], 1 / x[0]),
        variables=[{"name": NAME, "lower": 1, "upper": 4, "start": 2}],
        outputs=[{"name": name, "type": "objective"} for name in ("mass", "sag")],
        max_evaluations=6,
    )
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=CHROMIUM_FLAGS).new_page()
        page.goto(result.report(tmp_path / "page.html").as_uri())
        dots, tips = page.locator("#front .dot"), page.locator("#front .tip:visible")
        assert dots.count() == len(result.front) > 3 and tips.count() == 0
        dots.last.hover()
        mass, sag = (f"{value:.6g}" for value in result.front[-1].fun)
        lines = [f"mass = {mass}", f"sag = {sag}", f"{NAME} = {mass}"]
        assert tips.inner_text().splitlines()[:3] == lines
