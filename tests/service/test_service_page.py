"""The page's regions, footprints and map, in a service without TAP, under a path prefix."""

import csv
import math
import re

import numpy as np
import psycopg
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from mocpy import MOC
from page_support import (
    PHONE,
    add,
    chromium,
    download,
    expect,
    middle_of,
    position_at,
    settle,
    tab,
    visit,
)
from service_support import DEC, FOOTPRINTS, HTML_NAME, RA, fill, running

from htmcore import Region
from htmcore.catalog.footprints import add_footprints, remove_footprints

pytestmark = pytest.mark.slow

LONG_NAME = "a_long_name_without_a_gap_" * 6


@pytest.fixture(scope="module")
def database(new_database):
    with new_database() as dsn:
        fill(dsn)
        yield dsn


@pytest.fixture(scope="module")
def kept_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("service")


@pytest.fixture(scope="module")
def url(database, kept_folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(kept_folder))
        service = running(database, "--cone", "stars", "--path-prefix", "/my/sky")
        with service as url:
            patch.undo()
            yield re.sub(r"(:\d+/).*", r"\1my/sky/", url)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def window(browser, url):
    """One for most tests, since opening it costs more than they do."""
    with visit(browser, url) as window:
        yield window


@pytest.fixture
def page(window, url):
    window.goto(url)
    settle(window)
    return window


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_footprints_are_found_by_name_place_and_overlap(page, database):
    expect(page.locator("#map .region")).to_have_count(len(FOOTPRINTS))
    expect(page.locator("[data-tab=query]")).to_be_hidden()
    tab(page, "footprints")
    expect(page.locator("#stored .name")).to_have_text(list(FOOTPRINTS))
    page.select_option("#frame", "galactic")
    page.mouse.click(*middle_of(page, "#map .region:nth-of-type(4) .fill"))
    expect(page.locator("#stored .name")).to_have_text(["middle"])
    page.click("#stored .name")
    center = position_at(page, *middle_of(page, "#map .current .fill"))
    assert center == pytest.approx((180, 0), abs=0.3)

    page.fill("#footprint-search", "BOLD")
    expect(page.locator("#stored .name")).to_have_text([HTML_NAME])
    page.click("#stored .name")
    expect(page.locator("#name")).to_have_text(HTML_NAME)
    page.click("#overlapping")
    expect(page.locator("#filter span")).to_have_text(f"Overlapping {HTML_NAME}")
    expect(page.locator("#stored .name")).to_have_text(["wrap", HTML_NAME])
    page.get_by_role("checkbox", name="Tick <img").check()
    assert page.locator("b, aside img, main img").count() == 0
    assert page.title() == "Sky archive"

    with psycopg.connect(database, autocommit=True) as conn:
        many = [(f"field {n}", Region.circle(n, -60, 0.1)) for n in range(150)]
        ids = add_footprints(conn, many)
        page.fill("#footprint-search", "149 field")
        expect(page.locator("#stored .name")).to_have_text(["field 149"])
        page.click("#stored .name")
        expect(page.locator("#name")).to_have_text("field 149")
        settle(page)
        remove_footprints(conn, ids)
    press(page, "Zoom out")
    expect(page.get_by_role("alert")).to_contain_text("“field 149”: it is no longer stored")
    page.fill("#footprint-search", "")
    expect(page.locator("#map .region")).to_have_count(len(FOOTPRINTS))


def test_positions(page):
    cases = {
        "00:42:44 +41:16:09": "00h42m44s +41d16m09s",
        "12 30 49.4 −00 23 28": "12h30m49.4s -00d23m28s",
        "5h34m31.9s+22°00′52″": "5h34m31.9s +22d00m52s",
        "23:59.5, -0:30": "23h59.5m -0d30m",
        "10.68, -4e1": "10.68d -40d",
        "359.5-.5": "359.5d -0.5d",
    }
    bad = ["10.68,", "10.68", "400 0", "-1 0", "0 91", "1 2 3", "1 2 3 4 5", "0x10 5", "1,5 2,5"]
    bad += ["25:00:00 +0:0:0", "0:60:00 +0:0:0", "0:0:0 +90:00:01", "NaN 0", "1e999 0", ""]
    parsed = page.evaluate(
        """async (texts) => {
          const { parsePosition } = await import("./static/text.js");
          return texts.map((it) => { try { return parsePosition(it); } catch { return null; } });
        }""",
        [*cases, *bad],
    )
    expected = SkyCoord(list(cases.values()))
    np.testing.assert_allclose(parsed[: len(cases)], np.c_[expected.ra.deg, expected.dec.deg])
    assert parsed[len(cases) :] == [None] * len(bad)

    for text, center in [("00:42:44 +41:16:09", (10.683, 41.269)), ("359, -1", (359, -1))]:
        page.fill("#position", text)
        page.press("#position", "Enter")
        assert position_at(page, *middle_of(page, "#map .border")) == pytest.approx(
            center, abs=0.03
        )
    expect(page.locator("#stored .name")).to_have_text(["wrap", HTML_NAME])
    page.fill("#position", "400 0")
    page.press("#position", "Enter")
    expect(page.get_by_role("alert")).to_contain_text("from 0 to 360")

    start = position_at(page, 800, 400)
    page.mouse.down()
    page.mouse.move(900, 350)
    page.mouse.up()
    assert position_at(page, 900, 350) == pytest.approx(start, abs=0.02)
    with page.expect_response("**/page/map"):
        page.mouse.wheel(0, -400)
    assert position_at(page, 900, 350) == pytest.approx(start, abs=0.02)


def test_files_are_sent_once_combined_and_outlive_a_reload(page, browser, kept_folder, tmp_path):
    hole = Region.circle(185, 5, 4)
    (tmp_path / "hole.reg").write_text("icrs\ncircle(185,5,4d)\n" + "# padding\n" * 10_000)
    (tmp_path / "bad.reg").write_text("icrs\ncircle(1,95,1d)\n")
    cards = {"NAXIS": 2, "NAXIS1": 99, "NAXIS2": 99, "CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    cards |= {"CDELT1": 0.01, "CDELT2": 0.01, "A_ORDER": 2, "B_ORDER": 2, "A_2_0": 1e-6}
    cards |= {"CRVAL1": 30, "CRVAL2": 30, "CRPIX1": 50, "CRPIX2": 50}
    fits.Header(cards).totextfile(tmp_path / "sip.hdr")
    large = []
    page.on("request", lambda sent: len(sent.post_data or "") > 100_000 and large.append(sent.url))
    page.set_input_files("#file", [tmp_path / name for name in ("hole.reg", "bad.reg", "sip.hdr")])
    expect(page.locator("#own .name")).to_have_text(["sip.hdr", "hole.reg"])
    expect(page.get_by_role("alert")).to_contain_text("Cannot read bad.reg")
    expect(page.locator("#messages .warning")).to_contain_text("sip.hdr: the header has SIP terms")
    expect(page.locator("#warnings")).to_contain_text("SIP terms")

    tab(page, "footprints")
    page.get_by_label("Tick middle", exact=True).check()
    page.fill("#footprint-search", "north")
    expect(page.locator("#stored .name")).to_have_text(["north"])
    tab(page, "regions")
    expect(page.get_by_role("button", name="Subtract")).to_be_disabled()
    page.get_by_label("Tick hole.reg", exact=True).check()
    expect(page.locator("#ticked .name")).to_have_text(["middle", "hole.reg"])
    expect(page.locator("#ticked .name").first).to_be_in_viewport()
    press(page, "Subtract")
    area_deg2 = FOOTPRINTS["middle"].area_deg2 - hole.area_deg2
    expect(page.locator("#name")).to_have_text("middle − hole.reg")
    page.select_option("#frame", "ecliptic")
    settle(page)
    press(page, "Zoom in")
    corner = position_at(page, 600, 200)
    assert len(large) == 1
    page.click("#share")
    expect(page.locator("#messages .warning")).to_contain_text("too large for a link")
    link = page.url

    def forget():
        for file in kept_folder.glob("htmcore-web-*/*"):
            file.unlink()

    forget()
    page.reload()
    expect(page.locator("#area")).to_have_text(f"{area_deg2:,.9g} deg²")
    expect(page.locator("#own .name")).to_have_text(["middle − hole.reg", "sip.hdr", "hole.reg"])
    assert position_at(page, 600, 200) == pytest.approx(corner, abs=0.02)
    assert len(large) == 2
    page.select_option("#output-format", "stcs")
    file = download(page, "#download")
    assert file.suggested_filename == "middle-hole-reg.stcs"
    assert Region.read(file.path()).area_deg2 == pytest.approx(area_deg2)

    with visit(browser, link) as other:
        expect(other.locator("#area")).to_have_text(f"{area_deg2:,.9g} deg²")
        forget()
        other.reload()
        expect(other.locator("#own .name")).to_have_text(["sip.hdr"])
        expect(other.locator("#messages")).to_contain_text("Cannot show “hole.reg”")
        expect(other.locator("#map .region")).to_have_count(2)


def test_a_double_click_adds_one_region_and_the_later_request_wins(page):
    page.fill("#text", "Circle ICRS 20 30 1")
    page.dblclick("#add-text")
    expect(page.locator("#area")).to_have_text("3.14151291 deg²")
    settle(page)
    assert page.locator("#own li").count() == 1 and page.inner_text("#messages") == ""

    held = []
    page.route("**/page/keep", lambda route: held.append(route), times=1)
    page.fill("#text", "Circle ICRS 1 1 1")
    page.click("#add-text")
    page.fill("#text", "Circle ICRS 2 2 2")
    page.click("#add-text")
    expect(page.locator("#name")).to_have_text("Circle ICRS 2 2 2")
    held.pop().continue_()
    settle(page)
    assert (page.locator("#own li").count(), page.inner_text("#name")) == (3, "Circle ICRS 2 2 2")

    tab(page, "footprints")
    page.route("**/api/region/measure", lambda route: held.append(route), times=1)
    press(page, "north")
    page.click("#stored .name >> text=wrap")
    expect(page.locator("#name")).to_have_text("wrap")
    held.pop().continue_()
    settle(page)
    assert page.inner_text("#name") == "wrap"


def test_a_moc_says_its_order_and_its_area(page):
    add(page, "Box ICRS 150 2 2 2")
    page.select_option("#output-format", "moc")
    for choice, least, most in [("", 1, 1.02), ("5", 2, 6)]:
        page.select_option("#moc-order", choice)
        settle(page)
        note = re.search(r"order (\d+) covers ([\d.]+) deg²", page.inner_text("#moc-note"))
        moc = MOC.from_fits(download(page, "#download").path())
        area_deg2 = moc.sky_fraction * 129600 / math.pi
        assert (int(note[1]), float(note[2])) == (moc.max_order, pytest.approx(area_deg2, rel=1e-5))
        assert least < area_deg2 / 4 < most
    expect(page.locator("#moc-note")).to_have_class(re.compile("doubtful"))


def test_on_a_phone(browser, url, tmp_path):
    with visit(browser, url, PHONE) as page:
        add(page, bow_tie := "Polygon ICRS 0 0 9 9 9 0 0 9")
        page.evaluate("scrollTo(0, 1e4)")
        expect(page.get_by_role("alert")).to_contain_text("cross")
        expect(page.get_by_role("alert")).to_be_in_viewport(ratio=1)
        expect(page.locator("#text")).to_have_value(bow_tie)

        (tmp_path / LONG_NAME).write_text("Circle ICRS 0 0 12")
        page.set_input_files("#file", tmp_path / LONG_NAME)
        expect(page.locator("#own .name")).to_have_text([LONG_NAME])
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(page.locator("#map .current")).to_be_in_viewport()
        page.tap("#find-sources")
        inside = np.flatnonzero(
            SkyCoord(RA, DEC, unit="deg").separation(SkyCoord("0d 0d")).deg < 12
        )
        expect(page.locator("#count")).to_have_text(f"{len(inside)} rows of stars")
        expect(page.locator("#rows td").first).to_have_text("a & <b>")
        with download(page, "#download-rows").path().open() as file:
            assert sorted(int(row["number"]) for row in csv.DictReader(file)) == inside.tolist()
        for selector in ("html", "#name", "#own .name"):
            assert page.locator(selector).evaluate("(it) => it.scrollWidth <= it.clientWidth")
        assert page.evaluate("innerWidth") == PHONE["viewport"]["width"]

        page.locator("#sky").scroll_into_view_if_needed()
        x, y = middle_of(page, "#map .border")
        before = page.locator("#map .current .fill").bounding_box()["width"]
        touch = page.context.new_cdp_session(page)
        for kind, gap in [("touchStart", 80), ("touchMove", 40), ("touchEnd", 0)]:
            points = [{"x": x + side * gap, "y": y} for side in (-1, 1) if gap]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        settle(page)
        after = page.locator("#map .current .fill").bounding_box()["width"]
        assert after == pytest.approx(before / 2, rel=0.05)


def test_a_damaged_address_and_the_openapi_page(page, url):
    page.goto(f"{url}#own=%5B%5B%22ab")
    expect(page.get_by_role("alert")).to_contain_text("address is damaged")
    page.get_by_role("link", name="API").click()
    expect(page.locator(".opblock-summary-path", has_text="/api/region/measure")).to_be_visible()
