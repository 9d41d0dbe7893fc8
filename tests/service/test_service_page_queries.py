"""The page's tables, ADQL and rows, in a service with TAP."""

import re

import numpy as np
import psycopg
import pytest
from astropy.table import Table
from page_support import (
    PHONE,
    add,
    chromium,
    download,
    expect,
    position_at,
    settle,
    tab,
    visit,
)
from service_support import DEC, HTML_NAME, RA, fill, running

from htmcore import Region

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def url(new_database, tmp_path_factory):
    with new_database() as dsn:
        fill(dsn)
        with psycopg.connect(dsn) as conn:
            conn.execute(f"COMMENT ON TABLE stars IS '{HTML_NAME}'")
            conn.execute("CREATE VIEW slow AS SELECT 1 AS one FROM pg_sleep(600)")
        options = ["--tap", "stars", "--tap", "slow", "--path-prefix", "/sky", "--max-rows", "99"]
        with running(dsn, *options, "--tap-job-folder", tmp_path_factory.mktemp("jobs")) as url:
            yield re.sub(r"(:\d+/).*", r"\1sky/", url)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def run(page, adql):
    page.fill("#adql", adql)
    page.press("#adql", "Control+Enter")


def test_browsing_querying_and_sharing(browser, url):
    with visit(browser, url) as page:
        expect(page.locator("#tap-address")).to_have_text(f"{url}tap")
        page.fill("#table-search", "bold")
        page.click("#tables summary")
        expect(page.locator("#tables .hint").first).to_have_text(HTML_NAME)
        page.click("#tables .peek")
        expect(page.locator("#count")).to_have_text("100 rows")
        expect(page.locator("#rows td").first).to_have_text("a & <b>")
        page.fill("#adql", "SELECT")
        page.click("#tables li button >> nth=0")
        expect(page.locator("#adql")).to_have_value('SELECT "note <%>"')
        assert page.locator("b, aside img, main img").count() == 0

        page.select_option("#examples", label="The ten nearest in stars")
        page.click("#run")
        expect(page.locator("#count")).to_have_text("10 rows")

        run(page, "SELECT ra,\n  nothing FROM stars")
        expect(page.get_by_role("alert")).to_contain_text("no column nothing")
        expect(page.locator("#result")).to_be_hidden()
        selected = "(it) => it.value.slice(it.selectionStart, it.selectionEnd)"
        assert page.locator("#adql").evaluate(selected) == "nothing"

        run(page, "SELECT * FROM slow")
        page.click("#stop")
        expect(page.locator("#stop")).to_be_hidden()
        run(page, "SELECT * FROM slow")
        run(
            page, f"SELECT number + {2**62} AS id, ra, dec FROM stars WHERE number < 150 ORDER BY 1"
        )
        expect(page.locator("#count")).to_have_text("150 rows")
        page.click("#next-rows")
        page.click("#rows tbody tr >> nth=1")
        expect(page.locator("tr.chosen td").first).to_have_text(str(2**62 + 101))
        for frame in ("icrs", "galactic"):
            page.select_option("#frame", frame)
            settle(page)
            box = page.locator("#map .chosen").bounding_box()
            place = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
            assert position_at(page, *place) == pytest.approx((RA[101], DEC[101]), abs=1)
        page.click("#previous-rows")
        page.mouse.click(*place)
        expect(page.locator("tr.chosen td").first).to_have_text(str(2**62 + 101))

        run(page, "SELECT a.number FROM stars AS a, stars AS b WHERE b.number < 2")
        expect(page.locator("#count")).to_have_text("The first 5,000 rows")
        expect(page.locator("#overflow")).to_contain_text("There are more")
        page.select_option("#rows-format", "fits")
        assert len(Table.read(download(page, "#download-rows").path(), format="fits")) == 10_000
        page.click("#share")
        link = page.url

    with visit(browser, link, PHONE) as page:
        expect(page.locator("#count")).to_have_text("The first 5,000 rows")
        expect(page.locator("#frame")).to_have_value("galactic")
        run(page, "SELECT TOP 3 * FROM stars")
        expect(page.locator("#count")).to_have_text("3 rows")
        expect(page.locator("#rows")).to_be_in_viewport()
        assert page.evaluate("innerWidth") == PHONE["viewport"]["width"]


def test_the_sources_in_a_region_are_those_that_it_holds(browser, url, tmp_path):
    def check(region):
        inside = np.flatnonzero(region.contains(RA, DEC)).tolist()
        page.click("#find-sources")
        expect(page.locator("#count")).to_have_text(f"{len(inside):,} rows of stars")
        assert page.get_attribute("#map .sources", "d").count("M") == len(inside) > 100
        page.select_option("#rows-format", "votable")
        rows = Table.read(download(page, "#download-rows").path(), format="votable")
        assert sorted(rows["number"]) == inside

    with visit(browser, url) as page:
        add(page, ring := "Difference ICRS (Circle 0 70 40 Box 10 60 30 20)")
        check(Region.parse(ring, "stcs"))
        tab(page, "query")
        expect(page.locator("#adql")).to_have_value(re.compile("FROM stars.*REGION", re.S))

        # This one goes as an upload.
        dots = Region.union_all(map(Region.circle, RA[:200], DEC[:200], [1.0] * 200))
        dots.write(tmp_path / "dots.stcs")
        page.set_input_files("#file", tmp_path / "dots.stcs")
        expect(page.locator("#name")).to_have_text("dots.stcs")
        check(dots)
