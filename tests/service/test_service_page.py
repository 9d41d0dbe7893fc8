"""The page, driven in headless Chromium."""

import shutil

import pytest
from service_support import FOOTPRINTS, HTML_NAME, fill, running

from htmcore import Region

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=60_000)

pytestmark = pytest.mark.slow

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def url(new_database):
    with new_database() as dsn:
        fill(dsn)
        with running(dsn, "--cone", "stars") as url:
            yield url


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def page(browser, url):
    """Fails the test if a script throws, or if anything is asked of another host."""
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.set_default_timeout(60_000)
    faults, requested = [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on("request", lambda request: requested.append(request.url))
    page.goto(url)
    expect(page.locator("#map .region")).to_have_count(len(FOOTPRINTS))
    yield page
    page.close()
    assert faults == []
    assert all(each.removeprefix("blob:").startswith((url, "data:")) for each in requested)


def add(page, text):
    page.fill("#text", text)
    page.get_by_role("button", name="Add", exact=True).click()


def settle(page):
    expect(page.locator("body")).not_to_have_class("busy")


def test_a_name_that_is_html_stays_text(page):
    expect(page.locator("#stored .name")).to_have_text(list(FOOTPRINTS))
    page.locator("#stored .name").nth(2).click()
    expect(page.locator("#name")).to_have_text(HTML_NAME)
    page.click("#overlapping")
    expect(page.locator("#filter span")).to_have_text(f"Overlapping {HTML_NAME}")
    expect(page.locator("#stored .name")).to_have_text(["wrap", HTML_NAME])
    assert page.locator("b, aside img, main img").count() == 0
    assert page.title() == "Sky footprints"


def test_a_bad_region_gets_a_message_and_keeps_its_text(page):
    add(page, bow_tie := "Polygon ICRS 0 0 9 9 9 0 0 9")
    expect(page.get_by_role("alert")).to_contain_text("cross")
    expect(page.locator("#text")).to_have_value(bow_tie)
    expect(page.locator("#own li")).to_have_count(0)

    add(page, "Circle ICRS 20 30 1")
    expect(page.locator("#area")).to_have_text("3.14151291 deg²")
    expect(page.get_by_role("alert")).to_be_hidden()


def test_uploading_combining_and_downloading(page, tmp_path):
    hole = Region.circle(185, 5, 4)
    hole.write(tmp_path / "hole.ply")
    page.set_input_files("#file", tmp_path / "hole.ply")
    expect(page.locator("#name")).to_have_text("hole.ply")
    expect(page.get_by_role("button", name="Subtract")).to_be_disabled()
    page.get_by_label("Tick middle").check()
    page.get_by_label("Tick hole.ply").check()
    page.get_by_role("button", name="Subtract").click()
    area_deg2 = FOOTPRINTS["middle"].area_deg2 - hole.area_deg2
    expect(page.locator("#name")).to_have_text("middle − hole.ply")
    expect(page.locator("#area")).to_have_text(f"{area_deg2:,.9g} deg²")

    page.select_option("#output-format", "stcs")
    with page.expect_download() as download:
        page.click("#download")
    assert download.value.suggested_filename == "middle-hole-ply.stcs"
    assert Region.read(download.value.path()).area_deg2 == pytest.approx(area_deg2)


def test_clicking_the_map_finds_what_is_drawn_there(page):
    page.select_option("#frame", "galactic")
    settle(page)
    page.locator("#map .region .fill").nth(3).click(force=True)
    expect(page.locator("#stored .name")).to_have_text(["middle"])

    page.click("#stored .name")
    expect(page.locator("#map .current")).to_have_count(1)
    settle(page)
    page.locator("#map .current .fill").hover(force=True)
    ra, dec = map(float, page.inner_text("#pointer").split()[1:])
    assert (ra, dec) == pytest.approx((180, 0), abs=0.3)

    page.fill("#position", "359, -1")
    page.press("#position", "Enter")
    expect(page.locator("#stored .name")).to_have_text(["wrap", HTML_NAME])
    page.click("#show-all")
    expect(page.locator("#stored li")).to_have_count(len(FOOTPRINTS))


def test_the_map_follows_the_pointer(page):
    def position_at(x, y):
        settle(page)
        page.mouse.move(x, y)
        return [float(each) for each in page.inner_text("#pointer").split()[1:]]

    add(page, "Circle ICRS 20 30 1")
    expect(page.locator("#map .current")).to_have_count(1)
    start = position_at(800, 400)
    page.mouse.down()
    page.mouse.move(900, 350)
    page.mouse.up()
    assert position_at(900, 350) == pytest.approx(start, abs=0.02)

    with page.expect_response("**/page/map"):
        page.mouse.wheel(0, -400)
    position_at(901, 350)
    assert position_at(900, 350) == pytest.approx(start, abs=0.02)


def test_the_openapi_page(page):
    page.get_by_role("link", name="API").click()
    expect(page.locator(".opblock-summary-path", has_text="/api/region/measure")).to_be_visible()
