"""The stage: the first screen, the film's story, the tree of K, and reaching into a map."""

import base64
import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import mixcore
from mixcore.handover.film import film_data
from mixcore.storage.files import project_bytes
from tests.app.conftest import App

# At each refresh of the screen, once there is a frame: where the map and the side are, and at which K a verdict shows.
WATCH_LAYOUT = """() => {
  window.seen = { layouts: new Set(), verdicts: new Set(), screens: 0 };
  const look = () => {
    const player = document.querySelector(".st-key-stage .mx-player:not(.mx-idle)");
    const boxOf = (name) => JSON.stringify(player.querySelector(name).getBoundingClientRect());
    if (player) seen.layouts.add(boxOf(".mx-map") + boxOf(".mx-side")), seen.screens++;
    if (player?.querySelector(".mx-verdict h3")) seen.verdicts.add(player.querySelector(".mx-counter").textContent);
    requestAnimationFrame(look);
  };
  look();
}"""


def unpacked(text, dtype):
    return np.frombuffer(base64.b64decode(text), dtype)


def three_clouds(n_rows):
    centres = np.array([[0, 0], [9, 0], [0, 9]])[np.arange(n_rows) % 3]
    return pd.DataFrame(centres + np.random.default_rng(0).normal(size=(n_rows, 2)), columns=["x", "y"]).round(3)


def test_the_first_screen_has_a_picture_and_no_table_until_it_is_asked_for_or_there_is_a_file():
    app = App(is_newcomer=True)
    assert (app.player["map"]["total"], len(app.test.dataframe), len(app.test.selectbox)) == (344, 0, 1)
    app.set("toggle", "Check the columns", True)
    assert app.messages("subheader").startswith("Palmer penguins")
    app.set("toggle", "Check the columns", False)
    app.upload("\n")
    assert "The file is empty" in app.messages("error")
    app.upload(three_clouds(30).to_csv(index=False), "clouds.csv")
    assert app.messages("subheader").startswith("clouds.csv")


def test_every_drawn_row_has_its_own_place_and_class_in_the_last_frame_and_in_each_preview(app):
    table = three_clouds(1800)
    app.upload(table.to_csv(index=False))
    app.find_k()
    data, model = app.player, app.space.table.result.model
    rows = unpacked(data["map"]["cells"]["numbers"], "<u4") - 1
    assert sorted(rows) == list(range(len(table)))
    np.testing.assert_array_equal(unpacked(data["map"]["points"]["values"], "<f8").reshape(-1, 2), table.iloc[rows])
    np.testing.assert_array_equal(unpacked(data["frames"][-1]["labels"], "i1"), model.labels_[rows])
    previews = {line["frame"]["k"]: unpacked(line["frame"]["labels"], "i1") for line in data["tree"][::-1]}
    assert sorted(previews) == sorted(model.fits_)
    for size in (1, 2, 3):
        np.testing.assert_array_equal(previews[size], model.with_components(size).labels_[rows])


def test_on_items_the_profiles_are_the_weighted_shares_of_those_who_answered():
    rng = np.random.default_rng(0)
    chances = np.where(np.arange(240) % 3, 0.85, 0.15)[:, None]
    table = pd.DataFrame(np.where(rng.random((240, 4)) < chances, "yes", "no"), columns=list("abcd"))
    table = table.mask(rng.random(table.shape) < 0.1)
    weights = rng.integers(1, 5, len(table))
    result = mixcore.Result(mixcore.EMMD(2).fit(table, sample_weight=weights), table, sample_weight=weights)
    result.film()
    data = film_data(result)
    members = pd.DataFrame(result.probabilities).mul(weights, axis=0)
    expected = [members[table[name] == "yes"].sum() / members[table[name].notna()].sum() for name in table]
    assert data["map"]["answers"] == [(name, "yes") for name in table]
    profiles = unpacked(data["frames"][-1]["profiles"], "<f4").reshape(2, 4)
    np.testing.assert_allclose(profiles, np.transpose(expected), atol=2e-3)
    np.testing.assert_array_equal(unpacked(data["map"]["counts"], "<f8"), weights)


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
@pytest.mark.parametrize(
    ("name", "scheme"),
    [(None, "light"), ("lca/gss82.csv", "dark"), ("business/campaign.csv", "light"), ("shapes/r15.csv", "dark")],
)
def test_the_stage_never_moves_and_ends_on_a_verdict_that_is_wholly_in_view(visitor, address, shared, name, scheme):
    page = visitor.page
    page.set_viewport_size({"width": 1280, "height": 720})
    page.emulate_media(color_scheme=scheme)
    visitor.open(address, is_newcomer=True)
    if name:
        visitor.upload("table.csv", (shared.SHARED / "data" / name).read_bytes())
        expect(page.locator("h3", has_text="table.csv")).to_be_visible()
    visitor.go("Find K")
    page.locator(".mx-speed").evaluate("(speed) => (speed.value = 4)")
    page.evaluate(WATCH_LAYOUT)
    visitor.button("Find K").click()
    expect(visitor.button("Replay")).to_be_visible()
    visitor.settle()
    layouts, verdicts, n_screens = page.evaluate("[seen.layouts.size, [...seen.verdicts], seen.screens]")
    assert (layouts, verdicts, n_screens > 1) == (1, [page.locator(".mx-counter").text_content()], True)
    for part in (".mx-player", ".mx-verdict li:last-child", ".mx-tree [aria-selected=true]", ".st-key-foot"):
        expect(page.locator(part)).to_be_in_viewport(ratio=0.95)
    if name == "lca/gss82.csv":
        patterns = pd.read_csv(shared.SHARED / "data" / name).value_counts()
        assert visitor.scene("scene.stacks.stacks.map((stack) => stack.count)") == patterns[patterns > 1].tolist()


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_the_first_screens_film_says_who_dies_and_who_takes_the_rows(visitor, address):
    page = visitor.page
    visitor.open(address, is_newcomer=True)
    expect(page.locator(".mx-counter")).to_have_text(re.compile(r"\d"))
    frames = page.evaluate("mixcore.players.get('player welcome').frames")
    ids = [unpacked(frame["ids"], "<u2") for frame in frames]
    position = max(at for at in range(1, len(frames)) if len(set(ids[at - 1]) - set(ids[at])) == 1)
    page.locator(".mx-scrub").fill(str(position))
    expect(page.locator(".mx-fate")).to_have_text(re.compile(r"^\w+ dies\. Its rows go to \w+ \(\d+%\)"))
    dead, *heirs = page.locator(".mx-fate b").all_text_contents()
    living = visitor.scene("scene.shot.tags")
    assert (dead in living, set(heirs) <= set(living), page.locator(".mx-verdict h3").count()) == (False, True, 0)
    page.locator(".mx-scrub").fill(str(position - 1))
    assert dead in visitor.scene("scene.shot.tags")
    visitor.button("Skip to the verdict").click()
    expect(page.locator(".mx-verdict h3")).to_contain_text("3 groups")


@pytest.mark.xdist_group("browser")
def test_a_lasso_and_the_keys_reach_into_a_reopened_result(visitor, address):
    page, table, app = visitor.page, three_clouds(150), App()
    app.upload(table.to_csv(index=False))
    app.find_k()
    visitor.open(address, is_newcomer=True)
    visitor.upload("clouds.mixcore", project_bytes(app.space.table.as_project()))
    expect(page.get_by_text("is open.")).to_be_visible()
    visitor.go("Find K")
    expect(page.locator(".mx-verdict h3")).to_contain_text("3 groups")
    expect(page.locator(".mx-controls")).to_be_hidden()  # a file holds no film

    tree, drawer = page.get_by_role("listbox", name="K"), page.locator(".st-key-drawer")
    tree.press("ArrowUp")
    assert (page.locator(".mx-counter").text_content(), visitor.scene("scene.tags.length")) == ("K = 2", 2)
    tree.press("Escape")
    expect(page.locator(".mx-counter")).to_have_text("K = 3")

    box, edge = page.locator(".mx-scene").bounding_box(), visitor.scene("scene.box")
    left, top = int(box["x"] + edge["left"]), int(box["y"] + edge["top"])
    right, bottom = left + int(edge["width"] / 5), top + int(edge["height"])
    page.mouse.move(left, top)
    page.mouse.down()
    for corner in ((right, top), (right, bottom), (left, bottom)):
        page.mouse.move(*corner)
    page.mouse.up()
    limit = edge["ranges"][0][0] + np.ptp(edge["ranges"][0]) * (right - box["x"] - edge["left"]) / edge["width"]
    inside = (table["x"] < limit).tolist()
    assert 10 < sum(inside) < 90
    expect(drawer).to_contain_text(f"{sum(inside)} rows")
    visitor.go("Clusters")
    page.get_by_role("tab", name="Map").click()
    expect(page.locator(".st-key-player-map .mx-scene")).to_be_visible()
    assert visitor.scene("[...scene.shot.selected]") == inside

    visitor.settle()
    for key, text in (("ArrowRight", "Class 1: 50 rows"), ("ArrowDown", re.compile(r"Row \d+"))):
        page.locator(".mx-scene").press(key)
        page.keyboard.press("Enter")
        expect(drawer).to_contain_text(text)
        visitor.settle()
    page.keyboard.press("Escape")
    expect(drawer).to_have_count(0)
    visitor.settle()
    tree.press("ArrowUp")
    tree.press("Enter")
    expect(page.locator(".mx-verdict h3")).to_contain_text("2 classes, as asked")
