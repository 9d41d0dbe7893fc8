"""Headless Chromium, and steps that the tests of the page share."""

import shutil
from contextlib import contextmanager

import pytest

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=60_000)

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-software-rasterizer",
]
DESK = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 375, "height": 667}, "is_mobile": True, "has_touch": True}


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=FLAGS)


@contextmanager
def visit(browser, url, device=DESK):
    """A new visitor. Fails if a script throws, or if anything outside the service is asked for."""
    page = browser.new_page(**device, reduced_motion="reduce")
    page.set_default_timeout(60_000)
    faults, requested = [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on("request", lambda request: requested.append(request.url))
    try:
        page.goto(url)
        settle(page)
        yield page
    finally:
        page.close()
    assert faults == []
    allowed = (url.partition("#")[0], "data:", "blob:")
    assert [each for each in requested if not each.startswith(allowed)] == []


def settle(page):
    """Waits until the map is drawn, and nothing more is being asked for."""
    page.evaluate("""async () => {
        for (let quiet = 0, end = Date.now() + 60000; quiet < 3; ) {
          if (Date.now() > end) throw new Error("the page stays busy");
          await new Promise((resolve) => setTimeout(resolve, 20));
          if (quiet === 1) await new Promise(requestAnimationFrame); // which tells of a resize
          const isDrawn = document.querySelector("#map .border");
          quiet = isDrawn && !document.body.classList.contains("busy") ? quiet + 1 : 0;
        }
    }""")


def tab(page, name):
    page.click(f"#tabs [data-tab={name}]")


def add(page, text):
    tab(page, "regions")
    page.fill("#text", text)
    page.click("#add-text")
    settle(page)


def position_at(page, x, y):
    settle(page)
    page.mouse.move(x + 1, y)
    page.mouse.move(x, y)
    return [float(each) for each in page.inner_text("#pointer").split()[1:]]


def middle_of(page, selector):
    settle(page)
    box = page.locator(selector).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def download(page, button):
    with page.expect_download() as started:
        page.click(button)
    return started.value
