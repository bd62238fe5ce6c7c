"""Take the manual's pictures from the running app: python -m docs.pictures"""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Locator, sync_playwright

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


def skip_to_verdict(visitor: Visitor) -> None:
    """With what the repeats of the search add to it."""
    visitor.skip()
    visitor.page.locator(".mx-verdict").get_by_text("was found in").wait_for()


def animate(visitor: Visitor) -> None:
    scrub, frames = visitor.page.locator(".mx-scrub"), []
    last = int(scrub.get_attribute("max"))
    for position in sorted({round(last * (step / (N_FRAMES - 1)) ** 2) for step in range(N_FRAMES)}):
        scrub.fill(str(position))
        visitor.page.wait_for_timeout(1500 if position == last else 200)  # ellipses glide, and at last the map turns
        frames.append(picture(visitor, 660, visitor.page.locator(".mx-player")))
    durations = [450] * (len(frames) - 1) + [3000]
    frames[0].save(FOLDER / "find-k.gif", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def worked_analysis(visitor: Visitor) -> None:
    page = visitor.page
    visitor.go("Data")
    visitor.pick("Or pick an example", "Simulated: shopper survey")
    save(visitor, "data", 900)
    find_k(visitor)
    save(visitor, "verdict", 830)
    visitor.go("Clusters")
    save(visitor, "clusters", 1000)
    page.get_by_role("tab", name="Who is in them?").click()
    save(visitor, "members", 800, page.get_by_role("tab", name="Who is in them?"))


def steered_analysis(visitor: Visitor) -> None:
    page = visitor.page
    visitor.go("Data")
    visitor.pick("Or pick an example", "US workers, 1985")
    visitor.go("Find K")
    visitor.button("Settings").click()
    visitor.settle()
    page.get_by_role("combobox", name="Look beyond").click()
    page.keyboard.type("gender")
    page.get_by_role("option", name="gender").click()
    page.get_by_text("Steer it").click()  # closes the list, and not the menu
    for label, size in (("Smallest K", "2"), ("Largest K", "3")):
        visitor.settle()
        page.get_by_role("spinbutton", name=label).fill(size)
        page.keyboard.press("Enter")
    visitor.settle()
    visitor.pick("Smallest class", "20% of the rows")
    page.keyboard.press("Escape")
    visitor.button("Find K").click()
    skip_to_verdict(visitor)
    save(visitor, "steered", 830)


def find_k(visitor: Visitor) -> None:
    visitor.button("Find K now").click()
    skip_to_verdict(visitor)


def tour(visitor: Visitor) -> None:
    find_k(visitor)
    animate(visitor)
    for title, name, height in (("Copula maps", "copula", 740), ("Latent space", "latent", 900)):
        visitor.go(title)
        visitor.page.locator(".mx-player").wait_for()
        visitor.settle()
        save(visitor, name, height)
    worked_analysis(visitor)
    steered_analysis(visitor)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, running_app(Path(folder)) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
        visitor = Visitor(browser.new_page(viewport={"width": WIDTH, "height": 2000}))
        visitor.open(address)
        tour(visitor)


if __name__ == "__main__":
    main()
