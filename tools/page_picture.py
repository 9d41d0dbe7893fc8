"""Takes docs/images/page.png from the demo's tables: `htmcore demo`, then this module.

It needs chromium on the PATH. Arguments, such as `--dsn`, go to `htmcore web`.
"""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

PATH = Path(__file__).resolve().parent.parent / "docs" / "images" / "page.png"
REGION = "Union ICRS (Circle 186 12 4\n    Box 190 10.5 8 5)"
ADQL = f"""SELECT name, type, messier, ra, dec
FROM openngc
WHERE type = 'G' AND 1 = CONTAINS(
  POINT(ra, dec),
  REGION('{REGION}'))
ORDER BY messier"""


def stage(page: Page) -> None:
    page.click("[data-tab=regions]")
    page.fill("#text", REGION)
    page.click("#add-text")
    page.click("#close-details")
    page.click("[data-tab=query]")
    page.click("#tables summary >> text=hipparcos")
    page.click("#tables summary >> text=openngc")
    page.fill("#adql", ADQL)
    page.click("#run")
    page.click("#rows tbody tr >> nth=2")
    page.mouse.move(0, 0)
    page.wait_for_timeout(500)
    page.wait_for_selector("body:not(.busy)")


def main() -> None:
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        sys.exit("chromium is not on the PATH")
    with tempfile.TemporaryDirectory() as jobs, sync_playwright() as driver:
        command = [sys.executable, "-m", "htmcore", "web", "--port", "0", "--tap-job-folder", jobs]
        command += ["--tap", "openngc", "--tap", "hipparcos", *sys.argv[1:]]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as service:
            try:
                if not (url := service.stdout and service.stdout.readline().strip()):
                    sys.exit("the service did not start")
                flags = ["--disable-background-networking", "--disable-component-update"]
                browser = driver.chromium.launch(executable_path=program, args=flags)
                page = browser.new_page(viewport={"width": 1280, "height": 760})
                page.goto(url)
                stage(page)
                picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
            finally:
                service.terminate()
    picture.save(PATH, optimize=True)


if __name__ == "__main__":
    main()
