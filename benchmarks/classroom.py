"""A class on one server, on loopback: each visitor uploads a table, all fit at once, and then all leave.

The browsers share the machine with the server, so times are far longer than a real class would see.
"""

import argparse
import re
import shutil
import tempfile
import time
from pathlib import Path

import psutil
from playwright.sync_api import expect, sync_playwright

from benchmarks.common import show
from mixcore.data.designs import regular_design
from tests.app.conftest import CHROMIUM_FLAGS, Visitor, running_app

# At the agreed moment, press the button; and keep every place in line that the page shows.
PRESS = """(moment) => {
  window.places = new Set();
  setInterval(() => places.add(document.querySelector(".mx-caption")?.textContent.match(/number (\\d+)/)?.[1]), 200);
  const button = () => [...document.querySelectorAll("button")].findLast((own) => own.innerText.endsWith("Find K"));
  setTimeout(() => button().click(), moment - Date.now());
}"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visitors", type=int, default=20)
    n_visitors = parser.parse_args().visitors
    expect.set_options(timeout=300_000)
    with (
        tempfile.TemporaryDirectory() as folder,
        running_app(Path(folder), options=["--keep-minutes", "0"]) as address,
        sync_playwright() as playwright,
    ):
        server = next(own for own in psutil.Process().children() if "mixcore" in own.cmdline())
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
        visitors, memory = [], {}
        for number in range(n_visitors):
            visitor = Visitor(browser.new_context(viewport={"width": 1000, "height": 700}).new_page())
            visitor.page.set_default_timeout(300_000)
            visitor.open(address)
            memory.setdefault("one visitor", server.memory_info().rss)
            table = regular_design(2 + number % 3, 2, "", 9).sample(20_000 + number, number)[0].round(3)
            visitor.load(f"visitor {number}.csv", table.add_suffix(f" of {number}").to_csv(index=False).encode())
            visitor.go("Find K")
            visitors.append(visitor)

        moment = time.time() + 0.25 * n_visitors
        for visitor in visitors:
            visitor.page.evaluate(PRESS, 1000 * moment)
        n_right = 0
        for number, visitor in enumerate(visitors):
            expect(visitor.page.get_by_text("The result: K =")).to_be_visible()
            text = visitor.page.locator("body").text_content() or ""
            owners = set(re.findall(r"(?:visitor|x\d of) (\d+)", text))
            n_right += owners == {str(number)} and f"The result: K = {2 + number % 3}" in text
        took, memory["all have a result"] = time.time() - moment, server.memory_info().rss
        places = [int(own) for visitor in visitors for own in visitor.page.evaluate("[...places].filter(Boolean)")]
        browser.close()
        time.sleep(15)
        memory["15 s after all left"] = server.memory_info().rss

    print(f"{n_right} of {n_visitors} visitors saw their own table and K, and nobody else's, within {took:.0f} s.")
    print(f"The furthest place in line that was shown: {max(places, default=0)}.")
    show("The server's memory", [{"when": when, "MB": round(size / 2**20)} for when, size in memory.items()])


if __name__ == "__main__":
    main()
