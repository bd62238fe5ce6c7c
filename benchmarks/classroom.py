"""A class on one server, on loopback: each visitor uploads a table, all fit at once, and then all leave.

One more visitor, in a browser of their own, changes page all the while. The class's browser runs at a low
priority, since a real class would bring its own machines.
"""

import argparse
import contextlib
import re
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Browser, expect, sync_playwright

from benchmarks.app_speed import change_page
from benchmarks.common import show
from mixcore.datasets.designs import regular_design
from tests.app.conftest import CHROMIUM_FLAGS, Visitor, running_app

PRESS = """(moment) => {
  const button = () => [...document.querySelectorAll("button")].findLast((own) => own.innerText.endsWith("Find K"));
  setTimeout(() => button().click(), moment - Date.now());
}"""
PATIENCE_SECONDS = 300
KEEP_MINUTES = 2.2  # past the two after which Streamlit would by default drop a session without freeing it


def true_k(number: int) -> int:
    return 2 + number % 3


def arrive(browser: Browser, address: str, n_visitors: int) -> list[Visitor]:
    visitors = [Visitor(browser.new_page(viewport={"width": 1000, "height": 700})) for _ in range(n_visitors)]
    for visitor in visitors:
        visitor.page.goto(address)
    for number, visitor in enumerate(visitors):
        table = regular_design(true_k(number), 4, "", 9).sample(20_000 + number, number)[0].round(3)
        visitor.upload(f"visitor {number}.csv", table.to_csv(index=False).encode())
    for visitor in visitors:
        expect(visitor.page.locator("h3").first).to_contain_text("visitor")
        visitor.go("Find K")
    return visitors


def sees_only_their_own(visitor: Visitor, number: int) -> bool:
    visitor.skip()
    text = visitor.page.locator("body").text_content() or ""
    facts = (f"{20_000 + number:,} rows", f"{true_k(number)} groups, on")
    is_right = set(re.findall(r"visitor (\d+)", text)) == {str(number)} and all(fact in text for fact in facts)
    if not is_right:
        print(f"Visitor {number} sees: {visitor.page.locator('body').inner_text()!r}", visitor.shown("h3"))
    return is_right


def leave_during_a_fit(visitor: Visitor, server: psutil.Process) -> tuple[float, float]:
    """The server's use of a core during a fit that would take minutes, and 15 s after its tab has closed."""
    visitor.go("Copula maps")
    visitor.start_endless_copula()
    during = server.cpu_percent(3)
    visitor.page.close()
    time.sleep(15)
    return during, server.cpu_percent(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visitors", type=int, default=20)
    n_visitors = parser.parse_args().visitors
    with (
        tempfile.TemporaryDirectory() as folder,
        running_app(Path(folder), options=["--keep-minutes", str(KEEP_MINUTES)]) as address,
        sync_playwright() as playwright,
    ):
        server = next(own for own in psutil.Process().children() if "mixcore" in own.cmdline())
        settings = {"executable_path": shutil.which("chromium"), "args": CHROMIUM_FLAGS}
        watcher = Visitor(playwright.chromium.launch(**settings).new_page())
        watcher.open(address)
        watcher.page.wait_for_timeout(4000)
        quiet = [change_page(watcher, title) for title in ("Fixed K", "Data") * 3]
        memory, others = {"one visitor": server.memory_info().rss}, psutil.Process().children(recursive=True)

        browser = playwright.chromium.launch(**settings)
        visitors = arrive(browser, address, n_visitors)
        for process in set(psutil.Process().children(recursive=True)) - set(others):
            with contextlib.suppress(psutil.NoSuchProcess):
                for thread in process.threads():
                    psutil.Process(thread.id).nice(10)
        moment = time.time() + 0.2 * n_visitors
        for visitor in visitors:
            visitor.page.evaluate(PRESS, 1000 * moment)
        time.sleep(max(moment - time.time(), 0))
        waiting, busy = list(visitors), []
        while waiting and time.time() < moment + PATIENCE_SECONDS:
            busy += [change_page(watcher, title) for title in ("Fixed K", "Data")]
            while waiting and waiting[-1].page.get_by_text("Why this K").count():
                waiting.pop()
        took, memory["all have a result"] = time.time() - moment, server.memory_info().rss
        n_right = sum(sees_only_their_own(visitor, number) for number, visitor in enumerate(visitors))
        captions = " ".join(text for visitor in visitors for text in visitor.shown(".mx-caption"))
        browser.close()
        time.sleep(60 * KEEP_MINUTES + 8)
        memory["their time is up"] = server.memory_info().rss
        during, after = leave_during_a_fit(watcher, server)

    print(f"{n_right} of {n_visitors} visitors saw their own table and K, and nobody else's, within {took:.0f} s.")
    print("The furthest place in line that was shown:", max(map(int, re.findall(r"number (\d+)", captions)), default=0))
    print(f"A change of page took {np.median(quiet):.1f} s on the quiet server.")
    print(
        f"While the class fitted, {len(busy)} took a median of {np.median(busy):.1f} s and at most {max(busy):.1f} s."
    )
    print(f"A long fit used {during:.0f}% of a core, and {after:.0f}% after its tab had closed.")
    show("The server's memory", [{"when": when, "MB": round(size / 2**20)} for when, size in memory.items()])


if __name__ == "__main__":
    main()
