"""Take the manual's pictures from the running app: python -m docs.pictures"""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Locator, sync_playwright

from mixcore.utils.paths import ASSETS
from tests.app.conftest import CHROMIUM_FLAGS, Visitor, running_app

FOLDER = Path(__file__).parent / "images"
WIDTH, HEIGHT, N_FRAMES = 1280, 760, 20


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
    player = visitor.page.locator(".mx-player")
    last = int(scrub.get_attribute("max"))
    for position in sorted({round(last * (step / (N_FRAMES - 1)) ** 2) for step in range(N_FRAMES)}):
        scrub.fill(str(position))
        visitor.page.wait_for_timeout(2000 if position == last else 200)  # ellipses glide, and at last the map turns
        frames.append(picture(visitor, round(player.bounding_box()["height"]) + 20, player))
    durations = [400] * (len(frames) - 1) + [4000]
    frames[0].save(FOLDER / "find-k.gif", save_all=True, append_images=frames[1:], duration=durations, loop=0)


def press(visitor: Visitor, label: str) -> None:
    visitor.page.get_by_text(label, exact=True).filter(visible=True).last.click()
    visitor.settle()


def penguins(visitor: Visitor) -> None:
    visitor.button("Find K now").click()
    skip_to_verdict(visitor)
    animate(visitor)
    visitor.go("Copula maps")
    visitor.page.locator(".mx-panels canvas").first.wait_for()
    save(visitor, "copula", HEIGHT)


def tutorial(visitor: Visitor) -> None:
    page = visitor.page
    visitor.go("Data")
    visitor.load("shoppers.csv", (ASSETS / "examples" / "shoppers.csv").read_bytes())
    press(visitor, "Leave as is")
    press(visitor, "Make it the weight column")
    visitor.choose_for("age, region, children", "Role", "profile")
    save(visitor, "roles", 215, page.get_by_label("Find columns"))
    visitor.button("Find K now").click()
    skip_to_verdict(visitor)
    save(visitor, "verdict", HEIGHT)
    press(visitor, "See the classes")
    for number, name in enumerate(["Thrifty", "Hurried", "Discerning", "Habitual"], 1):
        page.get_by_label(f"Name of Class {number}").fill(name)
        page.keyboard.press("Enter")
        visitor.settle()
    page.get_by_test_id("stMain").evaluate("(main) => main.scrollTo(0, 0)")
    save(visitor, "clusters", HEIGHT)


def latent_classes(visitor: Visitor) -> None:
    visitor.go("Data")
    visitor.pick("Or pick an example", "Attitudes to surveys, 1982 (items)")
    visitor.go("Find K")
    press(visitor, "Standard latent classes")
    visitor.button("Find K").click()
    visitor.skip()
    press(visitor, "See the classes")
    save(visitor, "items", HEIGHT)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, running_app(Path(folder)) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_FLAGS)
        visitor = Visitor(browser.new_page(viewport={"width": WIDTH, "height": HEIGHT}))
        visitor.open(address, is_newcomer=True)
        penguins(visitor)
        tutorial(visitor)
        latent_classes(visitor)


if __name__ == "__main__":
    main()
