"""Take the manual's pictures from the running app: python -m docs.pictures"""

import io
import re
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Locator, expect, sync_playwright

from tests.app.conftest import CHROMIUM_FLAGS, Visitor, running_app

FOLDER = Path(__file__).parent / "images"
WIDTH, N_FRAMES = 1280, 18


def picture(visitor: Visitor, height: int, start: Locator | None = None) -> Image.Image:
    """The page from the top, or from just above `start`."""
    visitor.settle()
    visitor.page.mouse.move(0, 0)
    top = start.bounding_box()["y"] - 12 if start else 0
    content = visitor.page.screenshot(clip={"x": 0, "y": top, "width": WIDTH, "height": height})
    return Image.open(io.BytesIO(content)).convert("RGB").quantize(128, dither=Image.Dither.NONE)


def save(visitor: Visitor, name: str, height: int, start: Locator | None = None) -> None:
    visitor.page.wait_for_timeout(1500)  # charts are drawn after the script has ended
    picture(visitor, height, start).save(FOLDER / f"{name}.png", optimize=True)


def skip_to_end(visitor: Visitor) -> None:
    expect(visitor.button("Stop")).to_be_disabled()
    visitor.settle()
    visitor.page.locator(".mx-end").dispatch_event("click")


def animate(visitor: Visitor) -> None:
    scrub, frames = visitor.page.locator(".mx-scrub"), []
    last = int(scrub.get_attribute("max"))
    for position in sorted({round(last * (step / (N_FRAMES - 1)) ** 2) for step in range(N_FRAMES)}):
        scrub.fill(str(position))
        frames.append(picture(visitor, 520, visitor.page.locator(".mx-player")))
    durations = [450] * (len(frames) - 1) + [3000]
    frames[0].save(FOLDER / "find-k.gif", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def tour(visitor: Visitor) -> None:
    page = visitor.page
    save(visitor, "data", 960)
    visitor.button("Find K now").click()
    page.get_by_text("The shortlist:").wait_for()
    skip_to_end(visitor)
    save(visitor, "verdict", 900)
    save(visitor, "shortlist", 450, page.get_by_text("The shortlist:"))
    animate(visitor)
    visitor.go("Clusters")
    save(visitor, "clusters", 900)
    for title, name in (("Copula maps", "copula"), ("Latent space", "latent")):
        visitor.go(title)
        visitor.button(re.compile("Fit$")).click()
        page.wait_for_timeout(1000)
        skip_to_end(visitor)
        save(visitor, name, 900)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, running_app(Path(folder)) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
        visitor = Visitor(browser.new_page(viewport={"width": WIDTH, "height": 2000}))
        visitor.open(address)
        tour(visitor)


if __name__ == "__main__":
    main()
