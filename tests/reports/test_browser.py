"""The report in real Chromium. Every page that a test opens must log nothing and ask for nothing but itself."""

import re
import shutil
import subprocess
from itertools import combinations, product
from pathlib import Path

import pytest

import queuecast
from queuecast.reports.charts import axes
from queuecast.reports.charts.plot import Chart, Guide
from queuecast.reports.outputs import render_files
from tests.reports.documents import HOSTILE, document, history

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None)
pytestmark = pytest.mark.skipif(not BROWSER, reason="The browser tests need Chromium or Chrome on PATH.")


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="The browser tests need Playwright.")
    with api.sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=BROWSER)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    results = {
        "plain": document(history=history()),
        "hostile": document(HOSTILE, title=HOSTILE[1]),
        "large": document(tuple(f"s{n}" for n in range(40)), load=2.5, details={}, timeline=None),
    }
    for name, result in results.items():
        (folder / f"{name}.html").write_text(render_files(result)["report.html"], encoding="utf-8")
    return folder


@pytest.fixture
def visit(browser, reports):
    faults, contexts = [], []

    def opened(name="plain", **options):
        address = (reports / f"{name}.html").as_uri()
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda request: request.url == address or faults.append(request.url))
        page.goto(address)
        return page

    yield opened
    for context in contexts:
        context.close()
    assert faults == []


def stations(page):
    return page.locator("#table-stations tbody th:visible").all_inner_texts()


def test_the_verdict_is_on_the_first_screen(visit):
    page = visit(viewport={"width": 1280, "height": 800})
    assert "room for 33% more load" in page.inner_text(".headline")
    box = page.locator(".findings").bounding_box()
    assert box["y"] + box["height"] < 800


@pytest.mark.parametrize("width", [375, 1280])
def test_the_labels_of_close_guides_are_all_shown_and_apart(visit, width):
    # The boxes are the browser's own, in the page's type for that width.
    charts = []
    for today, step, level in product((0.05, 1, 3.4), (0, 0.03, 0.2), (0.02, 0.9, 1)):
        labels = ("today", "saturation", "latest", "doubles")
        guides = [Guide("x", today + step * place, label) for place, label in zip((0, 3, 1, 2), labels, strict=True)]
        guides.append(Guide("y", level, "objective: 200 ms"))
        charts.append(Chart("", "", axes.linear(4), axes.linear(1), [], guides).svg())
    drawn = visit(viewport={"width": width, "height": 800}).evaluate(
        """charts => charts.map(svg => {
            const plot = document.querySelector("#whatif .plot");
            plot.innerHTML = svg;
            return [...plot.querySelectorAll("text")].map(t => [t.textContent, t.getBoundingClientRect().toJSON()]);
        })""",
        charts,
    )
    for texts in drawn:
        assert {*labels, "objective: 200 ms"} <= {text for text, _ in texts}
        for (one, a), (other, b) in combinations(texts, 2):
            across = min(a["right"], b["right"]) - max(a["left"], b["left"])
            down = min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])
            assert min(across, down) < 1, (one, other)


def test_the_slider_moves_the_figures_and_the_cursor_by_keyboard(visit):
    page = visit()
    readout, chart = page.locator("#slider dl:visible"), page.locator("#whatif .plot").first

    def cursor_is_over(label):
        tick, cursor = chart.get_by_text(label, exact=True).bounding_box(), chart.locator(".cursor").bounding_box()
        return abs(tick["x"] + tick["width"] / 2 - cursor["x"]) < 3

    assert re.search(r"1×\s+today.*50%", readout.inner_text(), re.S)
    assert cursor_is_over("1×")
    page.focus("#slider input")
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    assert re.search(r"1\.5×.*75%.*missed", readout.inner_text(), re.S)
    assert cursor_is_over("1.5×")
    page.keyboard.press("End")
    assert "unbounded" in readout.inner_text()


def test_a_chart_tells_its_values_by_keyboard(visit):
    page = visit()
    chart = page.get_by_role("application", name="Wait against load")
    reading = chart.get_by_role("status")
    chart.focus()
    assert reading.inner_text().startswith("0.25×")
    for _ in range(3):
        page.keyboard.press("ArrowRight")
    # The three M/M/1 queues wait 11, 500 and 1 ms, and the document's ranges are 0.8 to 1.3 times that.
    assert reading.inner_text() == "1×, today\nmean: 510 ms\nrange: 410 ms to 670 ms"
    page.keyboard.press("End")
    assert reading.inner_text() == "2×, overloaded"
    page.keyboard.press("Escape")
    assert reading.inner_text() == ""

    week = page.get_by_role("application", name="by hour and weekday")
    week.focus()
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowRight")
    assert week.get_by_role("status").inner_text() == "Tuesday 01:00: 1.13/s"  # 1 + sin(π/12) / 2.


@pytest.mark.parametrize("width", [1280, 360])
def test_a_chart_tells_the_value_under_the_pointer(visit, width):
    page = visit(viewport={"width": width, "height": 800})
    for name, label, words in (("Wait against load", "1.5×", "1.5×\nmean: 1.5 s"), ("Load. Jobs", "4 Mar", "Mar 2026")):
        chart = page.get_by_role("application", name=name)
        chart.scroll_into_view_if_needed()
        tick = chart.locator("text:visible", has_text=label).bounding_box()
        page.mouse.move(middle := tick["x"] + tick["width"] / 2, tick["y"] - 40)
        assert words in chart.get_by_role("status").inner_text()
        assert abs(chart.locator(".marker").bounding_box()["x"] - middle) < 5
        assert page.evaluate("document.documentElement.scrollWidth") == width
        page.mouse.move(0, 0)
        assert chart.get_by_role("status").inner_text() == ""


def test_results_and_models_share_a_notebook_without_touching_it(visit, reports):
    stations = {name: {"service": 0.1, "routes": {HOSTILE[1]: 0.5}} for name in HOSTILE[:2]}
    model = queuecast.Model.model_validate({"stations": stations, "arrivals": [{"station": HOSTILE[0], "rate": 1}]})
    shown = [document(), document(HOSTILE, title=HOSTILE[4]), document(HOSTILE, command="whatif"), model]
    cells = "".join(each._repr_html_() for each in shown)
    (reports / "notebook.html").write_text(f'<meta charset="utf-8"><h2>Mine</h2>{cells}', encoding="utf-8")
    page = visit("notebook")
    plain, hostile, whatif, drawn = (page.frame_locator("iframe").nth(n) for n in range(4))
    assert page.locator("body > *").count() == 5
    assert page.evaluate("getComputedStyle(document.querySelector('h2')).borderTopWidth") == "0px"
    plain.get_by_role("link", name="What if").click()
    plain.locator("#slider input").fill("0")
    assert plain.locator("#slider dl:visible").get_attribute("data-says") == "0.25×"
    assert hostile.locator("#slider dl:visible").get_attribute("data-says") == "1×"
    assert f"Launch of {HOSTILE[0]}" in whatif.locator("#summary .bars").inner_text()
    assert set(drawn.locator("#table-stations tbody th").all_inner_texts()) == set(HOSTILE[:2])
    assert [frame.evaluate("window.harmed") for frame in page.frames] == [None] * 5


def test_a_closed_system_slides_through_its_users(visit, reports):
    queuecast.report(Path(__file__).parents[2] / "configs/closed-model.toml", output=reports / "closed")
    page = visit("closed/report")
    page.locator("#slider input").fill("0")
    assert re.match(r"Users\s+1\s+Throughput", page.locator("#slider dl:visible").inner_text())
    assert page.locator("#whatif .plot").get_by_text("knee").count() == 2


def test_columns_sort_by_value_and_not_by_wording(visit):
    page = visit()
    header = page.locator("#table-stations th", has_text="Mean response")
    header.get_by_role("button").click()
    assert stations(page) == ["db", "web", "cache"]  # 1 s, 110 ms, 34 ms.
    page.keyboard.press("Enter")
    assert stations(page) == ["cache", "web", "db"]
    assert header.get_attribute("aria-sort") == "ascending"
    page.locator("#table-stations thead button").first.click()
    assert stations(page) == ["cache", "db", "web"]


def test_unbounded_sorts_as_largest_and_a_long_table_filters(visit):
    page = visit("large")
    button = page.locator("#table-stations").get_by_role("button", name="Mean wait")
    button.click()
    assert stations(page)[:2] == ["s1", "s0"]
    button.click()
    assert stations(page)[-1] == "s1"
    page.get_by_label("Filter: Stations").fill("s39")
    assert stations(page) == ["s39"]


def test_hostile_names_stay_text(visit):
    page = visit("hostile")
    page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")
    assert page.evaluate("window.harmed") is None
    assert page.locator("img, [onerror], [onfocus]").count() == 0
    assert page.locator("script").count() == 1
    assert page.title() == HOSTILE[1]
    assert {*HOSTILE[:3], *HOSTILE[4:]} <= set(stations(page))
    assert HOSTILE[0] in page.locator(".network title").all_text_contents()


def test_it_reads_and_exports_with_scripts_off(visit):
    page = visit(java_script_enabled=False)
    assert stations(page) == ["db", "web", "cache"]
    assert page.locator("#whatif .plot svg").first.is_visible()
    assert not page.locator("#slider").is_visible()
    page.get_by_text("Against load, by replay").click()
    assert "unbounded" in page.locator("#table-sweep-1-load").inner_text()
    with page.expect_download() as download:
        page.get_by_label("Download as CSV: Stations").click()
    saved = Path(download.value.path()).read_text(encoding="utf-8-sig")
    assert saved == render_files(document(details={}, timeline=None), csv=True)["tables/stations.csv"]


@pytest.mark.parametrize("name", ["plain", "hostile", "large"])
def test_it_fits_a_phone_with_legible_charts(visit, name):
    page = visit(name, viewport={"width": 360, "height": 740})
    page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    heights = page.locator(".plot text:visible").evaluate_all(
        "(all) => all.map((each) => each.getBoundingClientRect().height)"
    )
    assert min(heights) >= 10


def test_the_keyboard_reaches_every_kind_of_control(visit):
    page, reached = visit(), set()
    for _ in range(60):
        page.keyboard.press("Tab")
        reached.add(
            page.evaluate("document.activeElement.tagName + getComputedStyle(document.activeElement).outlineStyle")
        )
    assert {"Asolid", "BUTTONsolid", "INPUTsolid", "SUMMARYsolid"} <= reached


def luminance(colour):
    """WCAG 2's relative luminance."""
    channels = [int(each) / 255 for each in re.findall(r"\d+", colour)[:3]]
    red, green, blue = (each / 12.92 if each <= 0.04045 else ((each + 0.055) / 1.055) ** 2.4 for each in channels)
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_text_and_charts_stand_out_in_both_schemes(visit, scheme):
    page = visit(color_scheme=scheme)
    paper = luminance(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert (paper < 0.1) == (scheme == "dark")
    inks = page.locator("svg text").evaluate_all("(all) => all.map((each) => getComputedStyle(each).fill)")
    inks += page.locator("dd, small, a, td .mark").evaluate_all(
        "(all) => all.map((each) => getComputedStyle(each).color)"
    )
    for ink in set(inks):
        dark, light = sorted((paper, luminance(ink)))
        assert (light + 0.05) / (dark + 0.05) >= 4.5, ink


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="Reading the PDF back needs pdftotext, from Poppler.")
def test_it_prints_with_nothing_folded_away_or_cut_off(visit, tmp_path):
    visit().pdf(path=tmp_path / "plain.pdf", format="A4")
    visit("large").pdf(path=tmp_path / "large.pdf", format="A4")
    plain, large = (
        subprocess.run(
            ["pdftotext", "-layout", tmp_path / name, "-"], capture_output=True, text=True, check=True
        ).stdout
        for name in ("plain.pdf", "large.pdf")
    )
    assert "room for 33% more load" in plain.split("\f")[0]
    assert plain.count("Burstiness") == 3
    assert "CSV" not in plain
    assert re.search(r"^ *s39 +1 +2\.5/s", large, re.M)
