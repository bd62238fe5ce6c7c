"""The player in a lecture hall: its size, its keys, the demonstrations and the saved film."""

import base64
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from mixcore.datasets.designs import regular_design
from mixcore.lab.demonstrations import DEMONSTRATIONS, demonstrate
from pages.panels.lessons import FilmView

PROJECTOR = {"width": 1280, "height": 720}
IS_WHOLLY_IN_VIEW = "document.querySelector('.mx-player').getBoundingClientRect().bottom <= innerHeight"


def open_lesson(visitor, address, number):
    visitor.page.set_viewport_size(PROJECTOR)
    visitor.open(f"{address}/lab?view=demonstrations&demo={number}")
    expect(visitor.page.locator(".mx-player")).to_contain_text("Answer the question first")


def press(page, key, position):
    page.keyboard.press(key)
    expect(page.locator(".mx-scrub")).to_have_value(str(position))


def open_saved_film(visitor, browser, folder):
    """The film in a page of its own, and each request, dialog and error of that page."""
    with visitor.page.expect_download() as arrival:
        visitor.button("Save film").click()
    arrival.value.save_as(path := folder / "film.html")
    film, events = browser.new_page(), []
    film.on("request", lambda request: events.append(request.url))
    film.on("dialog", lambda dialog: (events.append("dialog"), dialog.dismiss()))
    film.on("console", lambda message: message.type == "error" and events.append(message.text))
    film.on("pageerror", lambda error: events.append(str(error)))
    film.goto(path.as_uri())
    return film, path, events


@pytest.mark.slow
def test_independent_columns_draw_upright_ellipses_and_a_copula_tilted_ones():
    tilts = {}
    for title, film in demonstrate(5).films.items():
        last = FilmView(film).encode(film.frames, 0)[-1]
        tilts[title] = np.frombuffer(base64.b64decode(last["outlines"])).reshape(-1, 5)[:, 3]
        assert (last["caption"], last["bic"]) == (film.ending, min(film.scores["bic"]))
    assert not tilts["Independent columns"].any()
    assert tilts["Copula"].min() < -0.3 < 0.3 < tilts["Copula"].max()


@pytest.mark.slow
def test_a_demonstration_waits_and_the_keys_drive_it_on_a_full_screen(visitor, address):
    page = visitor.page
    open_lesson(visitor, address, 1)
    page.wait_for_function(IS_WHOLLY_IN_VIEW)
    expect(page.locator(".mx-play")).to_have_text("Play")
    for key, position in (("ArrowRight", 1), ("PageDown", 2), ("PageDown", 3), ("PageUp", 2), ("ArrowLeft", 1)):
        press(page, key, position)
    expect(page.locator(".mx-play")).to_have_text("Play")

    visitor.button("Full screen").click()
    expect(page.locator(".mx-heading")).to_be_visible()
    expect(page.locator(".mx-heading")).to_contain_text("Can a step of EM ever make the fit worse?")
    assert page.locator(".mx-player").bounding_box() == {"x": 0, "y": 0} | PROJECTOR
    assert visitor.scene("scene.canvas.getContext('2d').getTransform().a") > 1.5
    press(page, "ArrowDown", 2)
    x, y = visitor.scene("scene.placeOf(0).map((value) => value * scene.theme.scale)")
    page.locator(".mx-scene").hover(position={"x": x, "y": y})
    expect(page.locator(".mx-tip b")).to_have_text("row 1")
    page.get_by_label("Speed").select_option("4")
    page.locator(".mx-scrub").fill(str(int(page.locator(".mx-scrub").get_attribute("max")) - 2))
    page.keyboard.press("Space")
    expect(page.locator(".mx-caption")).to_have_text(demonstrate(1).films["EM"].ending)
    visitor.button("Exit full screen").click()
    expect(page.locator(".mx-heading")).to_be_hidden()


@pytest.mark.slow
def test_a_clicker_plays_one_stage_and_other_widgets_keep_their_keys(visitor, address):
    page = visitor.page
    page.set_viewport_size(PROJECTOR)
    visitor.open(f"{address}/lab?rows=100")
    visitor.button(re.compile("Fit$")).click()
    expect(visitor.button("Save film")).to_be_enabled()
    visitor.settle()
    page.wait_for_function(IS_WHOLLY_IN_VIEW)
    phases = page.evaluate("mixcore.players.get('player lab').frames.map((frame) => frame.phase)")
    second_stage = next(position for position, phase in enumerate(phases) if phase != phases[0])
    assert second_stage > 2
    page.locator(".mx-scrub").fill("0")
    press(page, "PageDown", second_stage)
    expect(page.locator(".mx-play")).to_have_text("Play")

    page.get_by_role("spinbutton", name="Rows").focus()
    for key in ("ArrowLeft", "ArrowRight", "ArrowRight"):
        press(page, key, second_stage)
    visitor.button("Use on the other pages").focus()
    press(page, "Space", second_stage)
    expect(page.get_by_text("It is now the table on every page")).to_be_visible()
    press(page, "PageUp", 0)


@pytest.mark.slow
def test_a_saved_film_plays_offline_and_keeps_a_tables_text_as_text(visitor, address, browser, tmp_path):
    name = "</script><img src=x onerror=alert(1)><!--"
    table = regular_design(2, 2, "", 8).sample(80)[0].round(2).set_axis([name, "größe"], axis=1)
    visitor.open(address)
    visitor.load("odd.csv", table.to_csv(index=False).encode())
    visitor.go("Fixed K")
    expect(page_controls := visitor.page.locator(".mx-controls")).to_be_hidden()
    visitor.button(re.compile("Fit$")).click()
    expect(page_controls).to_contain_text("Replay")
    assert visitor.scene("scene.map.cells.columns[1].name") == "größe"
    size, label = visitor.page.locator(".mx-counter").text_content(), visitor.scene("scene.canvas.ariaLabel")
    assert "</script><img" in label

    film, path, events = open_saved_film(visitor, browser, tmp_path)
    expect(film.locator(".mx-status")).to_have_text("Press Play, or Space.")
    film.keyboard.press("Space")
    expect(film.locator(".mx-play")).to_have_text("Replay")
    expect(film.locator(".mx-counter")).to_have_text(size)
    expect(film.locator(".mx-scene")).to_have_attribute("aria-label", label)
    assert (events, film.locator("img").count()) == ([path.as_uri()], 0)
    assert not re.search('<img|"texts"', path.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, len(DEMONSTRATIONS) + 1))
def test_each_demonstration_fits_a_projector_and_its_saved_film_ends_on_its_lesson(
    visitor, address, browser, tmp_path, number
):
    first = next(iter(demonstrate(number).films.values()))
    open_lesson(visitor, address, number)
    visitor.page.wait_for_function(IS_WHOLLY_IN_VIEW)
    film, path, events = open_saved_film(visitor, browser, tmp_path)
    for page in (film, visitor.page):
        page.bring_to_front()
        page.locator(".mx-end").click()
        expect(page.locator(".mx-caption")).to_have_text(first.ending)
        expect(page.locator(".mx-counter")).to_have_text(f"K = {len(first.frames[-1].ids)}")
    assert events == [path.as_uri()]


@pytest.mark.slow
@pytest.mark.parametrize("title", ["Fixed K", "Copula maps", "Latent space"])
def test_the_buttons_of_a_pages_player_are_in_view_on_a_projector(visitor, address, title):
    page = visitor.page
    page.set_viewport_size(PROJECTOR)
    visitor.open(address)
    visitor.go(title)
    page.wait_for_function(f"document.querySelector('.mx-player') && {IS_WHOLLY_IN_VIEW}")
    visitor.button(re.compile("Fit$")).click()
    visitor.skip()
    expect(page.locator(".mx-play")).to_be_in_viewport(ratio=0.99)


def walk_the_controls(page):
    """From Play, Tab reaches each control in turn, and its own keys work it."""
    scrub, play = page.locator(".mx-scrub"), page.locator(".mx-play")
    last = int(scrub.get_attribute("max"))

    def tab_to(name, key="Tab"):
        page.keyboard.press(key)
        expect(page.locator(f".mx-{name}")).to_be_focused()

    play.focus()
    tab_to("scrub")
    for key, position in (("End", last), ("ArrowLeft", last - 1), ("Home", 0)):
        press(page, key, position)
    tab_to("back")
    tab_to("forward")
    press(page, "Enter", 1)
    press(page, "Space", 2)
    tab_to("back", "Shift+Tab")
    press(page, "Enter", 1)
    tab_to("forward")
    tab_to("speed")
    for speed in ("2", "4"):
        page.keyboard.press("ArrowDown")
        expect(page.locator(".mx-speed")).to_have_value(speed)
    if page.locator(".mx-save").is_visible():
        tab_to("save")
        with page.expect_download():
            page.keyboard.press("Enter")
    tab_to("full")
    for label in ("Exit full screen", "Full screen"):
        page.keyboard.press("Enter")
        expect(page.locator(".mx-full")).to_have_text(label)
    tab_to("end")
    press(page, "Enter", last)
    for key in ("Enter", "Space"):
        scrub.fill(str(last - 2))
        play.focus()
        press(page, key, last)


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_every_control_of_the_player_works_by_keyboard_also_in_a_saved_film(visitor, address, browser, tmp_path):
    open_lesson(visitor, address, 1)
    walk_the_controls(visitor.page)
    film, path, events = open_saved_film(visitor, browser, tmp_path)
    for name in ("scene", "play"):
        film.keyboard.press("Tab")
        expect(film.locator(f".mx-{name}")).to_be_focused()
    walk_the_controls(film)
    assert events == [path.as_uri()]
