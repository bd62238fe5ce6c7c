"""The app in Chromium: its launch, a change of page, the first frame of a fit, and a table of 100,000 rows."""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from benchmarks.common import checkout, show
from benchmarks.shared_tables import SHARED
from mixcore.datasets.designs import regular_design
from tests.app.conftest import CHROMIUM_FLAGS, Visitor, running_app

PAGES = ("Find K", "Fixed K", "Copula maps", "Latent space", "Compare", "Clusters", "Lab", "Data")
# By the public interface, since older commits lack `compile_kernels`.
COMPILE_KERNELS = """import mixcore
model = mixcore.CopulaMixture(1, burn_in=0, n_draws=4, margins=None, kinds=["continuous", "ordinal", "count"])
model.fit([[row + 0.5, row % 3, row % 4] for row in range(12)])"""

# The seconds from a click until the screen has been drawn with the condition true.
CLICK_AND_WAIT = """(target, condition) => new Promise((resolve) => {
  const [start, heading] = [performance.now(), document.querySelector("h1").textContent];
  const isMet = new Function("heading", `return ${condition}`);
  const done = () => resolve((performance.now() - start) / 1000);
  const look = () => requestAnimationFrame(isMet(heading) ? done : look);
  target.click();
  look();
})"""
HAS_FRAME = r"/\d/.test(document.querySelector('.mx-counter')?.textContent)"
HAS_PAGE = """(document.querySelector("h1")?.textContent ?? heading) !== heading
  && document.querySelector("[data-test-script-state=notRunning]")"""
FRAME_GAPS = """() => new Promise((resolve) => {
  const times = [];
  const look = (time) => (times.push(time), time - times[0] < 4000 ? requestAnimationFrame(look) : resolve(times));
  requestAnimationFrame(look);
})"""


def change_page(visitor: Visitor, title: str) -> float:
    took = visitor.page.get_by_test_id("stTopNavLink").filter(has_text=title).first.evaluate(CLICK_AND_WAIT, HAS_PAGE)
    visitor.page.wait_for_timeout(700)
    return took


def launch(browser: Browser, folder: Path, **options: object) -> tuple[float, float]:
    """The seconds until a browser with an empty cache has the uploader, and those of a change of page."""
    visitor, start = Visitor(browser.new_page(viewport={"width": 1280, "height": 900})), time.perf_counter()
    with running_app(folder, **options) as address:
        visitor.page.goto(address)
        visitor.page.locator("input[type=file]").wait_for(state="attached")
        took = time.perf_counter() - start
        visitor.page.wait_for_timeout(4000)
        changes = [change_page(visitor, title) for title in ("Find K", "Data") * 4]
        visitor.page.close()
    return took, float(np.median(changes))


def visit(browser: Browser, address: str, name: str, content: bytes) -> dict[str, str]:
    visitor = Visitor(browser.new_page(viewport={"width": 1280, "height": 900}))
    visitor.open(address)
    visitor.page.wait_for_timeout(4000)
    start = time.perf_counter()
    visitor.load(name, content)
    line = {"table": name, "upload": f"{time.perf_counter() - start:.1f} s"}
    visitor.go("Find K")
    line["first frame"] = f"{visitor.button('Find K').evaluate(CLICK_AND_WAIT, HAS_FRAME):.2f} s"
    line["screens a second"] = f"{1000 / np.diff(visitor.page.evaluate(FRAME_GAPS)).mean():.0f}"
    visitor.page.get_by_text("Why this K").first.wait_for()
    change_page(visitor, "Data")
    for title in ("first visit to a page", "later visit"):
        times = [change_page(visitor, page) for page in PAGES]
        line[title] = f"{np.median(times):.2f} s, at most {max(times):.2f} ({PAGES[np.argmax(times)]})"
    visitor.page.close()
    return line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="to compare with")
    commit = parser.parse_args().commit
    with (
        tempfile.TemporaryDirectory() as name,
        checkout(commit) as old,
        checkout("HEAD") as new,
        sync_playwright() as playwright,
    ):
        browser, folder = (
            playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS),
            Path(name),
        )
        versions = {title: os.environ | {"PYTHONPATH": str(own)} for title, own in (("now", new), (commit, old))}
        for own in (new, old):  # as from the second launch on
            compileall.compile_dir(own, quiet=2)
            subprocess.run([sys.executable, "-W", "ignore", "-c", COMPILE_KERNELS], cwd=own, check=True)
        times = np.array([[launch(browser, folder, environment=own) for own in versions.values()] for _ in range(5)])
        lines = [
            {"step": step, "now": f"{now:.2f} s", "then": f"{then:.2f} s", "ratio": f"{now / then:.2f}"}
            for step, (now, then) in zip(("launch", "change of page"), np.median(times, axis=0).T, strict=True)
        ]
        show("Medians of five launches", lines)

        tables = {
            "heart.csv": (SHARED / "data" / "heart.csv").read_bytes(),
            "100000 rows.csv": regular_design(4, 7, "BPM", 6).sample(100_000)[0].round(3).to_csv(index=False).encode(),
        }
        with running_app(folder, versions["now"]) as address:
            show("Find K, then every page twice", [visit(browser, address, *own) for own in tables.items()])


if __name__ == "__main__":
    main()
