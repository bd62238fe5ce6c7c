"""In Chromium: the time from pressing Find K to the first frame, on the heart table."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.common import show
from benchmarks.shared_tables import SHARED
from tests.app.conftest import CHROMIUM_FLAGS, Visitor, running_app

CLICK_AND_WAIT = """(button) => new Promise((resolve) => {
  const start = performance.now();
  const look = () => /\\d/.test(document.querySelector(".mx-counter")?.textContent)
    ? requestAnimationFrame(() => resolve((performance.now() - start) / 1000))
    : requestAnimationFrame(look);
  button.click();
  look();
})"""


def main() -> None:
    lines = []
    with tempfile.TemporaryDirectory() as folder, running_app(Path(folder)) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
        for start in ("Find K", "Data"):
            times = []
            for _ in range(3):
                visitor = Visitor(browser.new_page(viewport={"width": 1280, "height": 900}))
                visitor.open(address)
                visitor.load("heart.csv", (SHARED / "data" / "heart.csv").read_bytes())
                visitor.go(start)
                visitor.page.wait_for_timeout(1500)
                times.append(visitor.button("Find K").evaluate(CLICK_AND_WAIT))
                visitor.page.close()
            lines.append({"pressed on the page": start, "seconds": ", ".join(f"{time:.2f}" for time in times)})
    show("From the click to the first frame, three new visitors each", lines)


if __name__ == "__main__":
    main()
