import re

import pytest
from typer.testing import CliRunner

from daq.cli import app
from tests.daq.web.stores import MARKUP, RATE
from tests.storage.files.samples import truth

pytestmark = pytest.mark.xdist_group("web")


def shown(page):
    """The page's text once its charts are drawn; it must fit the screen and hold no user's tag."""
    page.wait_for_load_state()
    page.locator(".spinner").wait_for(state="detached")
    page.locator("figure.chart:not(.drawn)").first.wait_for(state="detached")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.locator("[onerror]").count() == 0
    return page.locator("main").inner_text()


def traces(page, place=0):
    drawn = page.locator(".js-plotly-plot").nth(place).evaluate("plot => plot.data")
    return {trace.get("name"): trace for trace in drawn}


def click_point(page, selector):
    point = page.locator(selector).last
    point.scroll_into_view_if_needed()
    box = point.bounding_box()
    with page.expect_navigation():
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, delay=50)


def test_from_the_first_page_to_a_flagged_sweep_and_an_overlay(page, server):
    page.goto(server.url("/"))
    text = shown(page)
    assert f"load1 is down: {MARKUP}" in text
    assert re.search(r"812\.0 W/m²\s+406\s+\d+ \w+ ago", text)
    assert re.search(r"back1\s+temp_module\s+open circuit", text)
    assert re.search(r"wind\s+–\s+–\s+never", text)
    assert "overdue" in text
    assert page.locator("svg.thumbnail polyline").count() == 3

    page.get_by_role("link", name="m1", exact=True).first.click()
    assert "Time (America/Denver)" in page.locator(".xtitle").text_content()
    assert "2 sweeps, 1 flagged" in shown(page)
    assert traces(page)["Pmp"]["x"] == ["2026-04-01 13:00:00", "2026-04-01 18:30:00"]
    assert traces(page)["Flagged"]["x"] == ["2026-04-01 18:30:00"]
    page.locator(".annotation", has_text="cleaning").hover(force=True)
    assert f"2026-04-01 13:00cleaning, m1{MARKUP[:14]}" in page.locator(".hovertext").text_content()

    click_point(page, ".subplot.xy .point")
    assert "It moved by 21 W/m², against a limit of 8 W/m²." in shown(page)
    curve = traces(page)
    assert curve["Single-diode fit"]["y"][0] == pytest.approx(curve["Measured"]["y"][0], rel=1e-3)
    assert traces(page, 1)["Irradiance"]["y"] == [989.5, 1000, 1010.5]
    assert all(url.startswith(server.url("/")) for url in page.fetched)


def test_undated_curves_with_markup_for_names_are_overlaid_as_text(page, server):
    page.goto(server.url("/module", module=MARKUP))
    assert f"{MARKUP}700" in shown(page)
    for box in page.get_by_role("checkbox").all():
        box.check()
    with page.expect_navigation():
        page.get_by_role("button", name="Overlay").click()
    shown(page)
    legend = page.locator(".js-plotly-plot").first.locator(".legendtext").all_text_contents()
    assert legend == [f"{MARKUP} undated {MARKUP}{poa}" for poa in (400, 700)]
    peaks = [max(trace["y"]) for trace in traces(page, 1).values()]
    assert peaks == pytest.approx([truth(poa)["p_mp"] for poa in (400, 700)], rel=2e-3)


def test_the_long_term_view_fills_in_by_itself(page, server):
    page.goto(server.url("/long-term", site="roof"))
    text = shown(page)
    assert re.search(rf"m1\s+−{-RATE:.2f}\d\s.*optical\s+weekly", text)
    assert MARKUP in page.locator(".note .written").all_inner_texts()
    (image,) = page.locator(".note img").all()
    image.scroll_into_view_if_needed()
    assert image.evaluate("image => image.decode().then(() => image.naturalWidth)") == 1


def test_the_report_stands_alone_with_units_on_every_axis_and_fits_paper(page, store, tmp_path):
    report = tmp_path / "report.html"
    done = CliRunner().invoke(
        app,
        [
            "report",
            "--db",
            str(store),
            "-o",
            str(report),
            "--site=roof",
            "--price=2",
            "--insolation=2000",
        ],
    )
    assert done.exit_code == 0, done.exception
    page.goto(report.as_uri())
    text = shown(page)
    assert [url for url in page.fetched if not url.startswith("data:")] == [report.as_uri()]
    assert page.locator("main a[href], .note img:not([src^='data:image/png'])").count() == 0
    assert re.search(rf"poa\s+2020-01-01\s+gain 2.0\s+{re.escape(MARKUP)}\s+2026-04-30\s+202", text)
    assert re.search(r"weekly_poa\s+800 to 1100 W/m²", text)
    cells = page.locator("tr.stacked").first.locator("td").all_inner_texts()
    lost, cost = (float(cell.split()[0].replace(",", "")) for cell in cells[3:5])
    assert cost == pytest.approx(2 * lost, abs=1)

    drawn = set(page.locator("figure:has(.main-svg)").evaluate_all("x => x.map(y => y.ariaLabel)"))
    assert {"Availability", "Flags over time", "Lifetime projection", "The trend of Pmp"} < drawn
    assert {"First and last curves, corrected", "Our values against the tracer's"} < drawn
    noted = set(
        page.locator("figure:has(.annotation)").evaluate_all("x => x.map(y => y.ariaLabel)")
    )
    assert {"Availability", "Flags over time", "Lifetime projection", "The trend of Pmp"} < noted
    assert "First and last curves, corrected" not in noted
    for title in page.locator(".xtitle, .ytitle").all_text_contents():
        assert re.search(r"\(.+\)$|^(Date|Month|Day of the month|Flags per 100 sweeps)$", title)

    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    widths = "all => all.map(x => x.querySelector('svg').clientWidth - x.clientWidth)"
    assert set(page.locator("figure.chart").evaluate_all(widths)) == {0}
