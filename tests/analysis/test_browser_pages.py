"""The pages in headless Chromium."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from support.live_run import until
from support.pages import ODD_NAMES, SCHEMES, Page, oddly_named, paused_run, tiny
from support.run import run

from gridlet.analysis.dashboard.server import serving
from gridlet.analysis.pages import label, write_page
from gridlet.analysis.report.write import write_report
from gridlet.testbed.live.control_client import ControlClient

pytestmark = pytest.mark.browser
PATIENCE_MS = 240_000
"""Only keeps a broken test from hanging."""


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "these tests need Chromium: apt-get install chromium, or name it in CHROMIUM"
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def page(browser):
    """`page.errors` and `page.requests` take down what it complains of and what it fetches."""
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.set_default_timeout(PATIENCE_MS)
    page.errors, page.requests = [], []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: page.requests.append(request.url))
    yield page
    page.close()


def visit(page, address):
    page.goto(address)
    page.wait_for_selector("body[data-drawn]")


def assert_fits_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    for _ in range(PATIENCE_MS // 100):
        if page.evaluate("document.documentElement.scrollWidth") <= 390:
            return
        page.wait_for_timeout(100)
    pytest.fail("the page is wider than the window")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_s_report_draws_every_figure_with_no_error_and_no_request(page, scheme, tmp_path):
    summary = run(tiny(scheme), tmp_path / "run", faults=["drop probability=0.2 steps=1-3"])
    report = write_report(tmp_path / "run")
    visit(page, report.as_uri())
    expect(page.locator("h1")).to_have_text(summary["answer"])
    drawn = page.locator("figure", has=page.locator(".cartesianlayer .trace path"))
    assert drawn.count() == sum(map(len, Page(report).plots.values())) >= 3
    assert_fits_a_phone(page)
    assert page.errors == []
    assert page.requests == [report.as_uri()]


def test_a_run_of_several_days_draws_its_dates(page, tmp_path):
    run(tiny("interconnected"), tmp_path / "run", sets=["step_minutes=1440", "start=2016-04-11 00:00"])
    report = write_report(tmp_path / "run")
    visit(page, report.as_uri())
    drawn = page.locator("figure", has=page.locator(".cartesianlayer .trace path"))
    assert drawn.count() == sum(map(len, Page(report).plots.values()))
    expect(page.locator(".x2tick text").first).to_contain_text("Apr")
    assert page.errors == []


def test_the_slider_takes_the_network_out_of_its_outage_and_a_figure_can_be_saved(page, tmp_path):
    run(tiny("interconnected"), tmp_path / "run", faults=["line_outage line=north steps=3"])
    visit(page, write_report(tmp_path / "run").as_uri())
    network = page.get_by_role("figure", name="Network", exact=True)
    dead_lines = network.locator(".scatterlayer path.js-line[style*='dasharray']")
    expect(network.locator("output")).to_have_text("step 3")
    expect(dead_lines).to_have_count(1)
    network.get_by_role("slider").fill("0")
    expect(network.locator("output")).to_have_text("step 0")
    expect(dead_lines).to_have_count(0)
    network.hover()
    with page.expect_download() as download:
        network.locator(".modebar-btn").first.click()
    assert "windy" in download.value.path().read_text()
    assert page.errors == []


@pytest.mark.parametrize("served", [False, True])
def test_names_stay_text_in_labels_legends_and_hover_texts(page, tmp_path, served):
    line = ODD_NAMES["north"]
    run(oddly_named(tmp_path), tmp_path / "run", faults=[f'line_outage line="{line}" steps=2'])
    with serving(tmp_path / "run") as address:
        visit(page, address if served else write_report(tmp_path / "run").as_uri())
        sites = [ODD_NAMES[name] for name in ("windy", "sunny", "town")]
        assert page.get_by_role("figure", name="Network", exact=True).locator(".textpoint").all_text_contents() == sites
        flows = page.get_by_role("figure", name="Line flows")
        assert line in flows.locator(".legendtext").all_text_contents()
        flows.locator(".nsewdrag").first.hover(force=True)
        expect(flows.locator(".hoverlayer")).to_contain_text(line)
        expect(page.locator(".annotation-text").first).to_contain_text("$x^2$</a><br>")
        if served:
            expect(page.locator("#controllers button")).to_have_text(["coordinator", *sites])
            expect(page.locator("#log")).to_contain_text(ODD_NAMES["sunny"])
        assert page.locator("img, svg a").count() == 0
        assert page.errors == []


def test_a_page_of_figures_works_offline(page, tmp_path):
    figure = {"data": [{"x": [0, 1], "y": [3, 2], "name": label("<i>a")}], "layout": {"showlegend": True}}
    path = write_page(tmp_path / "sweep.html", "A study", "Loss costs time.", [figure])
    visit(page, path.as_uri())
    expect(page.locator(".legendtext")).to_have_text("<i>a")
    assert (page.errors, page.requests) == ([], [path.as_uri()])


def test_a_fault_injected_from_the_dashboard_drops_messages_until_it_is_healed(page, tmp_path):
    # With `hold` a round asks once. Forty repeats would be all the recent messages, and show both ends as cut off.
    with paused_run(tiny("islanding"), tmp_path / "run", sets=["tuning.on_missing=hold"]) as (address, summary):
        visit(page, address)
        expect(page.locator("#standing")).to_contain_text("Paused before round 1 of")
        page.locator("#step").click()
        expect(page.locator("#log tr.delivered")).to_have_count(6)

        page.locator("#keys [name=probability]").fill("1")
        page.locator("#keys [name=to]").fill("home2")
        expect(page.locator("#fault")).to_have_value("drop probability=1 to=home2")
        page.get_by_role("button", name="Inject").click()
        expect(page.locator("#faults")).to_contain_text("drop to=home2 probability=1")
        page.locator("#step").click()
        expect(page.locator("#standing")).to_contain_text("Paused before round 3 of")
        expect(page.locator("#log tr.dropped").first).to_contain_text("drop (fault 1)")
        expect(page.locator("#controllers [data-state=lossy]")).to_have_text(["coordinator", "home2"])
        expect(page.get_by_role("figure", name="Timeline")).to_contain_text("lost: drop (fault 1)")

        page.locator("#filter [name=fate]").select_option("dropped")
        expect(page.locator("#log tr.delivered")).to_have_count(0)
        dropped = page.locator("#log tr.dropped").count()

        page.get_by_role("button", name="Heal fault 1").click()
        expect(page.locator("#faults li")).to_have_count(0)
        page.get_by_role("button", name="Resume").click()
        expect(page.locator("#standing")).to_have_text("The run has ended")
        expect(page.locator("h1")).to_have_text(summary.result(120)["answer"])
        assert summary.result()["messages"]["dropped"] == dropped > 0
        expect(page.get_by_role("button", name="Inject")).to_be_disabled()
        assert_fits_a_phone(page)
        assert page.errors == []
        assert all(url.startswith(address.partition("?")[0]) for url in page.requests)


def test_a_zoom_outlasts_new_steps_until_a_double_click_shows_them_all(page, tmp_path):
    with paused_run(tiny("dispatch"), tmp_path / "run") as (address, _):
        operator = ControlClient.of(tmp_path / "run")
        operator.allow(3)
        done = operator.wait_until_paused()["done"]
        visit(page, address)
        canvas = page.locator("[data-plots=scheme] .js-plotly-plot").first
        area = canvas.locator(".nsewdrag").first
        area.drag_to(
            area, source_position={"x": 100, "y": 50}, target_position={"x": 300, "y": 50}, force=True, steps=3
        )
        zoomed = canvas.evaluate("plot => plot.layout.xaxis.range")
        assert -0.5 < zoomed[0] < zoomed[1] < done - 0.5
        operator.allow(None)
        until(lambda: canvas.evaluate("plot => plot.data[0].y.length") == 6 + 2)
        assert canvas.evaluate("plot => plot.layout.xaxis.range") == zoomed
        area.dblclick(force=True)
        until(lambda: canvas.evaluate("plot => plot.layout.xaxis.range") == [-0.5, 5.5])


def test_a_mistyped_fault_is_explained_and_a_closed_dashboard_says_so(page, tmp_path):
    with paused_run(tiny("islanding"), tmp_path / "run") as (address, _):
        visit(page, address)
        page.locator("#fault").fill("<b>drop probability=1")
        page.locator("#fault").press("Enter")
        expect(page.locator("#answer")).to_have_text(re.compile(r"'<b>drop' is no kind of fault.*fix: ", re.DOTALL))
    expect(page.locator("#standing")).to_contain_text("The dashboard has closed")
