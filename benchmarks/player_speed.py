"""How smoothly the player shows 20,000 rows, and what recording them adds to a fit."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

from mixcore import AutoMixture, Result
from mixcore.datasets.designs import regular_design
from mixcore.results.recording import Recording
from tests.app.conftest import CHROMIUM_FLAGS

N_ROWS = 20_000
# Plays the film, and at every screen places and paints all rows anew, as if they moved. Gives the time of each screen.
PLAY = """() => new Promise((resolve) => {
  const [player, times] = [mixcore.players.get("film"), []];
  const look = (time) => {
    times.push(time);
    if (player.scene.places === look.places) Object.assign(player.scene, { placed: null }).paint();
    look.places = player.scene.places;
    if (player.isPlaying || player.scene.isTurning) requestAnimationFrame(look);
    else resolve(times);
  };
  player.seek(0, true);
  requestAnimationFrame(look);
})"""


def recorded_fit(result: Result, recording: Recording) -> float:
    """In seconds of the processor."""
    start = time.process_time()
    AutoMixture().fit(result.table, callback=recording)
    return time.process_time() - start


def play(page: Page) -> str:
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy_seconds() -> float:
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

    start = busy_seconds()
    gaps = np.diff(page.evaluate(PLAY))
    return (
        f"{page.evaluate('mixcore.players.get(`film`).scene.count'):,} rows at {1000 / gaps.mean():.0f} screens a "
        f"second, and {1000 * (busy_seconds() - start) / len(gaps):.1f} ms of the processor for each"
    )


def main() -> None:
    table = regular_design(5, 4, "", 9).sample(N_ROWS)[0]
    result = Result(AutoMixture().fit(table), table)
    result.recording = Recording.of(result.dataset)
    few, many = recorded_fit(result, Recording(result.dataset.shown)), recorded_fit(result, result.recording)
    print(f"The fit takes {few:.2f} s of the processor with 1,500 rows recorded, and {many:.2f} s with all.")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        result.film().to_html(path := Path(folder) / "film.html")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
        for density in (1, 2):
            page = browser.new_page(viewport={"width": 1280, "height": 720}, device_scale_factor=density)
            page.goto(path.as_uri())
            print(f"At 1280 × 720 and a pixel density of {density}, with no GPU: {play(page)}.")
            page.close()


if __name__ == "__main__":
    main()
