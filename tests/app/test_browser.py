"""The app in Chromium, as a visitor uses it."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from mixcore import EMMD, AutoMixture, read_table
from mixcore.datasets.designs import regular_design
from mixcore.datasets.examples import EXAMPLES
from mixcore.results.latent import most_parting
from mixcore.selection import sweep
from tests.app.conftest import SCENE

pytestmark = pytest.mark.xdist_group("browser")

# At each refresh of the screen: is it the same canvas, and does it have coloured pixels?
WATCH = """() => {
  const canvas = document.querySelector(".mx-scene");
  const small = new OffscreenCanvas(100, 50).getContext("2d", { willReadFrequently: true });
  window.screens = { blank: 0, coloured: 0 };
  const look = () => {
    small.clearRect(0, 0, 100, 50);
    small.drawImage(canvas, 0, 0, 100, 50);
    const pixels = small.getImageData(0, 0, 100, 50).data;
    screens.blank += !canvas.isConnected || !pixels.some(Boolean);
    const isColoured = (red, at) => at % 4 === 0 && pixels[at + 3] > 60 && Math.abs(red - pixels[at + 2]) > 80;
    screens.coloured += pixels.some(isColoured);
    if (!screens.isDone) requestAnimationFrame(look);
  };
  look();
}"""


def test_the_main_job(visitor, address, shared):
    page, wines = visitor.page, shared.SHARED / "data" / "labelled" / "cultivars27.csv"
    expected = AutoMixture(kinds={"label": "ignore"}).fit(read_table(wines))
    visitor.open(address)
    visitor.load("wines.csv", wines.read_bytes())
    visitor.set_role("label", "label")
    visitor.go("Find K")
    visitor.expect_map(178)
    visitor.button("View").click()
    page.get_by_role("radio", name="All columns (FAMD)").click()
    page.keyboard.press("Escape")
    visitor.settle()

    whole, box = visitor.scene("scene.box.ranges"), page.locator(".mx-map").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    page.keyboard.down("Alt")
    page.mouse.down()
    page.mouse.move(box["x"] + 600, box["y"] + 350, steps=4)
    page.mouse.up()
    page.keyboard.up("Alt")
    zoomed = visitor.scene("scene.box.ranges")
    assert (np.subtract(zoomed, whole) * [1, -1] > 0).all()

    page.evaluate(WATCH)
    page.locator(".mx-speed").evaluate("(speed) => (speed.value = 4)")
    visitor.button("Find K").click()
    expect(visitor.button("Replay")).to_be_visible()
    screens = page.evaluate("Object.assign(screens, { isDone: true })")
    shown = [int(text[4:]) for text in visitor.shown(".mx-counter") if text[4:].isdigit()]
    assert shown[0] > 30
    assert shown[:5] == sorted(set(shown[:5]), reverse=True)
    assert (shown[-1], screens["blank"], screens["coloured"] > 0) == (expected.n_components_, 0, True)
    assert visitor.scene("scene.box.ranges") == zoomed

    page.locator(".mx-scrub").fill("1")
    expect(page.locator(".mx-counter")).to_have_text(f"K = {shown[1]}")
    visitor.go("Clusters")
    labelled = pd.read_csv(visitor.download())
    pd.testing.assert_frame_equal(labelled.iloc[:, :28], pd.read_csv(wines))
    np.testing.assert_array_equal(labelled["class"], expected.labels_ + 1)
    visitor.go("Find K")
    expect(page.locator(".mx-counter")).to_have_text(f"K = {shown[1]}")
    assert visitor.scene("scene.box.ranges") == zoomed

    visitor.skip()
    page.get_by_role("option", name="K = 1:").click()
    expect(page.locator(".mx-verdict h3")).to_contain_text("One class, as asked")
    visitor.go("Clusters")
    assert set(pd.read_csv(visitor.download())["class"]) == {1}


@pytest.mark.slow
def test_a_long_fit_streams_survives_a_page_change_and_stops(visitor, address):
    page = visitor.page
    visitor.open(address)
    visitor.load("long.csv", regular_design(2, 3, "P", 4).sample(5000)[0].round(3).to_csv(index=False).encode())
    visitor.go("Copula maps")
    visitor.start_endless_copula()
    # Later polls send only the new frames, which must join the earlier ones.
    frames = "mixcore.players.get('player copula_maps').frames"
    page.wait_for_function(f"window.mixcore && {frames}.length > 8")
    iterations = page.evaluate(f"{frames}.map((frame) => frame.iteration)")
    assert iterations == sorted({1, *iterations})
    expect(page.locator(".mx-status")).to_contain_text(re.compile("about .* left"))
    for title in ("Clusters", "Data"):
        visitor.go(title)
        expect(page.get_by_text("Still running. Copula")).to_be_visible()
    expect(visitor.button("Find K now")).to_have_count(0)
    visitor.go("Copula maps")
    page.get_by_test_id("stMain").get_by_role("button", name="Stop").click()
    expect(page.get_by_text("stopped before it had finished")).to_be_visible()
    expect(visitor.button(re.compile("Fit$"))).to_be_enabled()
    visitor.expect_map(1500)


@pytest.mark.slow
def test_a_poll_that_arrives_after_the_fit_has_ended_is_ignored(visitor, address):
    """To answer it, Streamlit would drop whatever it had not yet sent of the finished page."""
    page, answers = visitor.page, []
    page.add_init_script("""
      const send = WebSocket.prototype.send;
      WebSocket.prototype.send = function (message) {
        const copy = message.slice();
        (window.repeats ??= []).push(() => send.call(this, copy));
        send.call(this, message);
      };""")
    page.on("websocket", lambda socket: socket.on("framereceived", lambda frame: answers.append(frame)))
    visitor.open(address)
    visitor.go("Copula maps")
    visitor.start_endless_copula()
    page.wait_for_function("window.mixcore?.players.get('player copula_maps').data.since > 0")
    page.evaluate("() => { window.latePoll = repeats.at(-1); }")
    page.get_by_test_id("stMain").get_by_role("button", name="Stop").click()
    expect(page.get_by_text("stopped before it had finished")).to_be_visible()
    visitor.settle()
    answers.clear()
    page.evaluate("latePoll()")
    page.wait_for_timeout(1000)
    assert [frame for frame in answers if b"copula_maps" in frame] == []


@pytest.mark.slow
def test_a_kind_can_be_changed_and_an_unreadable_file_keeps_the_table_until_it_is_settled(visitor, address):
    page = visitor.page
    visitor.open(address)
    grid = page.get_by_test_id("stDataFrame").first.bounding_box()
    page.mouse.dblclick(grid["x"] + 380, grid["y"] + 35 * 3.5, delay=80)  # the kind of bill_length_mm
    page.get_by_role("option", name="count", exact=True).click()
    expect(page.get_by_text("That change was not made")).to_contain_text("a count that is not a whole number")
    visitor.settle()
    grid = page.get_by_test_id("stDataFrame").first.bounding_box()
    page.mouse.dblclick(grid["x"] + 270, grid["y"] + 35 * 3.5, delay=80)  # its role
    page.get_by_role("option", name="unused", exact=True).click()
    expect(page.get_by_text("Done: set bill_length_mm to “unused”")).to_be_visible()

    visitor.upload("empty.csv", b"\n")
    expect(page.get_by_text("The file is empty")).to_be_visible()
    expect(page.locator("h3").first).to_have_text("Palmer penguins")
    visitor.upload("inches.csv", b'x,size\n1.5,"5\n2.5,6\n')
    expect(page.get_by_text("A quotation mark")).to_be_visible()
    page.get_by_text("Read that file another way").click()
    visitor.settle()
    page.wait_for_timeout(500)  # the panel slides open
    page.get_by_text("Quotation marks enclose cells").click()
    expect(page.locator("h3").first).to_have_text("inches.csv")


@pytest.mark.slow
def test_an_expander_stays_open_when_its_title_changes(visitor, address):
    page = visitor.page
    page.set_viewport_size({"width": 1280, "height": 1600})  # scrolling would close the list
    visitor.open(address)
    page.get_by_text("Leave out or join rows").click()
    visitor.settle()
    page.get_by_role("combobox", name="Leave out the rows").click()
    page.get_by_role("option", name="Adelie").click()
    expect(page.get_by_text("152 left out")).to_be_visible()
    visitor.settle()
    expect(page.get_by_text("Those rows are not fitted")).to_be_visible()
    page.keyboard.press("Escape")
    page.get_by_text("Leave out or join rows").click()
    expect(page.get_by_text("Those rows are not fitted")).to_have_count(0)


@pytest.mark.slow
def test_text_stays_text(visitor, address):
    page, name = visitor.page, "<b>x</b> **y** $z$ :red[w]"
    levels = ["<a href='u'>a</a>", "![i](/i.png) :smile: -> www.example.org", "=1+1"]
    cells = [levels[2], levels[0]] * 5 + [levels[0], levels[2]] * 55 + [levels[1]]
    table = pd.DataFrame({name: cells, "<i>n</i>": np.sin(np.arange(121)) + 9 * (np.arange(121) % 2)})
    visitor.open(address)
    visitor.load("_a_ `b` [c](d).csv", table.to_csv(index=False).encode())
    expect(page.locator("h3").first).to_have_text("_a_ `b` [c](d).csv")
    visitor.button("Find K now").click()
    expect(visitor.verdict()).to_contain_text("groups, on")
    expect(page.locator(".mx-scene")).to_have_attribute("aria-label", f"Map of 121 rows: <i>n</i> against {name}")
    x, y = visitor.scene("scene.placeOf(120)")
    page.locator(".mx-scene").hover(position={"x": x, "y": y})
    expect(page.locator(".mx-tip")).to_contain_text(f"{name}: {levels[1][:23]}…")
    warning = page.get_by_role("alert").filter(has_text="very rare")
    assert f'"{name}"' in warning.inner_text().replace("\u2060", "")
    assert levels[1] in warning.inner_text().replace("\u2060", "")
    expect(warning.locator("a, img, strong, b")).to_have_count(0)
    visitor.go("Clusters")
    expect(page.locator(".ytick").filter(has_text=name[:20])).to_have_count(3)
    page.get_by_role("tab", name="Columns").click()
    visitor.pick("Column", name)
    expect(page.locator(".xtick").filter(has_text=levels[0])).to_have_count(1)
    expect(page.get_by_role("combobox", name="Column")).to_have_value(name)
    assert "'=1+1" in set(pd.read_csv(visitor.download())[name])


@pytest.mark.slow
def test_fixed_k_plays_sweeps_and_gives_intervals(visitor, address):
    page = visitor.page
    visitor.open(f"{address}/fixed_k")
    visitor.button("Fit").click()
    expect(page.get_by_text("Result 1: K = 3, EM Gaussian VVV")).to_be_visible()
    assert "refits the classes" in " ".join(visitor.shown(".mx-caption"))
    visitor.button("Run the sweep").click()
    penguins = read_table(EXAMPLES["Palmer penguins"].content()).drop(columns=["species", "sex", "year"])
    size, code = sweep(EMMD(), penguins).best()
    expect(page.get_by_text(f"BIC is lowest for K = {size}, {code}")).to_be_visible()
    visitor.settle()
    page.locator(".st-key-sweep-chart .scatterlayer .trace").first.locator(".point").nth(1).click(force=True)
    expect(page.get_by_text("Result 2: K = 2")).to_be_visible()
    expect(page.locator(".mx-counter")).to_have_text("K = 2")
    page.get_by_role("tab", name="Intervals").click()
    visitor.button("Compute 95% intervals").click()
    expect(page.locator(".st-key-interval-chart .errorbar")).to_have_count(12)


@pytest.mark.slow
def test_copula_maps(visitor, address):
    page = visitor.page
    visitor.open(address)
    visitor.pick("Or pick an example", "Old Faithful")
    visitor.go("Copula maps")
    visitor.button("Fit").click()
    expect(page.get_by_text("The classes differ most in how")).to_be_visible()
    expect(page.locator("[class*=st-key-circle-] .js-plotly-plot")).to_have_count(2)
    page.get_by_role("tab", name="One class").click()
    points, circle = page.locator(".st-key-class-map .scatterlayer .point"), page.locator(".st-key-circle")
    expect(points).to_have_count(272)
    page.locator(".mx-end").dispatch_event("click")
    expect(page.locator(".mx-panels button")).to_have_text(
        [re.compile(r"Class 1 \(6\d%\)"), re.compile(r"Class 2 \(3\d%\)")]
    )
    sizes = [int(text[4:]) for text in visitor.shown(".mx-counter")[1:]]
    assert sizes[0] == 8
    assert sizes == sorted(sizes, reverse=True)
    one, other = (canvas.bounding_box() for canvas in page.locator(".mx-panels canvas").all())
    assert one["y"] == other["y"] < 450
    expect(page.locator(".mx-panels canvas").first).to_have_attribute("aria-label", re.compile("waiting.* against"))
    expect(circle.locator(".annotation-text")).to_have_text([re.compile("eruptions|waiting")] * 2)
    first_place = points.first.get_attribute("transform")
    page.get_by_role("radio", name="Class 2").click()
    expect(page.get_by_text("The rows as Class 2 sees them")).to_be_visible()
    expect(points.first).not_to_have_attribute("transform", first_place)
    visitor.pick("Axis across", "axis 2")
    expect(circle.locator(".xtitle")).to_have_text("axis 2")

    points.first.hover(force=True)
    expect(page.locator(".st-key-class-map .hovertext")).to_contain_text("waiting: ")
    box = page.locator(".st-key-class-map .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 5, box["y"] + box["height"] - 5)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 40, steps=5)
    page.mouse.move(box["x"] + box["width"] - 5, box["y"] + box["height"] - 5, steps=5)
    page.mouse.up()
    expect(page.get_by_text(re.compile(r"Selected, \d+ rows"))).to_be_visible()
    visitor.go("Clusters")
    page.get_by_role("tab", name="Columns").click()
    page.get_by_text("Intervals for the classes").click()
    expect(page.get_by_text("95% credible interval")).to_be_visible()


@pytest.mark.slow
def test_latent_space(visitor, address):
    page = visitor.page
    visitor.open(f"{address}/latent_space")
    visitor.button(re.compile("Fit$")).click()
    expect(page.get_by_text("Result 1: K =")).to_be_visible()
    page.locator(".mx-end").dispatch_event("click")
    with page.expect_download() as arrival:
        visitor.button("Download rows").click()
    written = pd.read_csv(arrival.value.path())
    points, labels = written.filter(like="layer 1 axis").to_numpy(), written["class"].to_numpy() - 1
    best = ["1, 2", "1, 3", "2, 3"][most_parting(points, labels, [(0, 1), (0, 2), (1, 2)])]
    expect(page.get_by_role("combobox", name="Axes")).to_have_value(f"Axes {best}")
    visitor.pick("Axes", "Axes 1, 2")
    for layer in ("Layer 1", "Layer 2"):
        visitor.pick("Layer", layer)
        expected = written.filter(regex=f"{layer.lower()} axis [12]").to_numpy()[:3].ravel().tolist()
        page.wait_for_function(f"{expected}.every((value, at) => Math.abs(value - {SCENE}.now[at]) < 1e-3)")
    page.locator(".mx-scrub").fill("0")
    expect(page.locator(".mx-counter")).to_have_text("K = 6")
    expect(page.locator(".mx-weights")).to_have_attribute("aria-label", re.compile("layer 1: 3 dimensions, 6 comp"))
    before, halfway, after = visitor.scene(
        "(scene.glide(scene.start + scene.duration / 2), [scene.origin[0], scene.now[0], scene.target[0]])"
    )
    assert halfway == pytest.approx((before + after) / 2)
    assert before != after
    visitor.pick("Colour by", "Colour by species")
    expect(page.locator(".mx-legend span")).to_have_text(["Adelie", "Chinstrap", "Gentoo"])


@pytest.mark.slow
def test_from_a_recommendation_to_a_report_and_a_project_that_reopens(visitor, address, tmp_path):
    page = visitor.page

    def saved(button):
        with page.expect_download() as arrival:
            visitor.button(button).click()
        arrival.value.save_as(path := tmp_path / arrival.value.suggested_filename)
        return path

    page.set_viewport_size({"width": 1280, "height": 720})
    visitor.open(f"{address}/find_k")
    visitor.button("Find K").click()
    expect(visitor.verdict()).to_contain_text("3 groups, on")
    page.set_viewport_size({"width": 1280, "height": 1000})
    visitor.go("Clusters")
    name = "</script><b>Gentoo</b>"
    page.get_by_role("textbox", name="Name of Class 2").fill(name)
    page.keyboard.press("Enter")
    expect(page.locator(".annotation-text").filter(has_text=name)).to_have_count(1)
    page.get_by_role("tab", name="Take it away").click()
    visitor.settle()
    report, project = saved("Report"), saved("Save project")

    page.reload()
    expect(page.get_by_role("textbox", name="Name of Class 2")).to_have_value(name)
    visitor.go("Find K")
    page.locator(".mx-counter").wait_for()
    assert page.evaluate("mixcore.players.get('player find_k').isAtEnd")  # a film that was seen is not played again

    page.context.clear_cookies()
    visitor.open(address)
    visitor.upload(project.name, project.read_bytes())
    expect(page.get_by_text("is open.")).to_be_visible()
    visitor.go("Clusters")
    expect(page.get_by_role("textbox", name="Name of Class 2")).to_have_value(name)

    reader, events = page.context.new_page(), []
    reader.on("request", lambda request: events.append(request.url))
    reader.on("pageerror", lambda error: events.append(str(error)))
    reader.on("console", lambda message: message.type == "error" and events.append(message.text))
    reader.goto(report.as_uri())
    expect(reader.locator(".js-plotly-plot")).to_have_count(4)
    expect(reader.locator(".card h3").filter(has_text=name)).to_have_count(1)
    assert events == [report.as_uri()]


@pytest.mark.slow
def test_each_demonstration_opens_and_a_shared_link_repeats_the_playground(visitor, address):
    page = visitor.page
    visitor.open(f"{address}/lab?view=demonstrations&rows=99999999999&k=2")
    expect(page.get_by_role("alert")).to_contain_text("rows is not a whole number from 30 to 20,000")
    page.locator(".mx-play").click()
    page.wait_for_function("shown['.mx-caption']?.some((text) => text.includes('E-step'))")
    page.get_by_role("radio", name="6 ·").click()
    expect(page.locator(".mx-caption")).to_contain_text("BIC")
    page.locator(".mx-play").click()
    page.wait_for_function("shown['.mx-counter'].includes('K = 6')")
    page.get_by_text("The lesson").click()
    expect(page.locator(".annotation-text").filter(has_text="ICL: K = 3")).to_have_count(1)

    page.get_by_role("radio", name="Playground").click()
    page.get_by_role("spinbutton", name="Rows").fill("123")
    page.keyboard.press("Enter")
    visitor.expect_map(123)
    expect(page).to_have_url(f"{address}/lab?demo=6&k=2&rows=123")
    before = visitor.scene("[...scene.now]")
    visitor.open(page.url)
    visitor.expect_map(123)
    assert visitor.scene("[...scene.now]") == before
    page.get_by_role("spinbutton", name="Rows").fill("150")
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile("rows=150"))
    visitor.expect_map(150)
    page.wait_for_timeout(1000)
    page.go_back()
    visitor.expect_map(123)


@pytest.mark.slow
def test_a_link_opens_the_result_beside_it_and_undo_takes_one_step_after_a_reload(visitor, address):
    page = visitor.page
    visitor.open(address)
    visitor.button("Find K now").click()
    expect(visitor.verdict()).to_contain_text("3 groups, on")
    visitor.go("Fixed K")
    visitor.button(re.compile("Fit$")).click()
    expect(page.get_by_role("heading", name="Result 2")).to_be_visible()
    visitor.go("Latent space")
    page.get_by_role("radio", name="Search for its own").click()
    visitor.pick("Model", "Discrete columns (DDGMM)")
    visitor.button(re.compile("Fit$")).click()
    expect(refusal := page.get_by_test_id("stAlertContentError")).to_be_visible()
    visitor.go("Find K")
    visitor.go("Latent space")
    expect(refusal).to_have_count(0)
    visitor.go("Find K")
    page.get_by_role("link", name="See the classes").click()
    expect(page.get_by_role("combobox", name="Result").first).to_have_value(re.compile("Result 1: K = 3, Find K"))
    tabs = page.get_by_role("tab", name="Take it away")
    assert tabs.bounding_box()["y"] < 600

    visitor.go("Data")
    visitor.set_role("ID", "island")
    visitor.set_role("weight", "year")
    page.reload()
    expect(visitor.button("Undo")).to_be_visible()
    visitor.settle()
    # A double click, whose second click arrives only after the first has had its effect.
    visitor.button("Undo").click()
    expect(page.get_by_text("Done: made island the ID column")).to_be_visible()
    visitor.settle()
    visitor.button("Undo").hover()
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    visitor.go("Compare")  # the server answers in order
    visitor.go("Data")
    expect(page.get_by_text("Done: made island the ID column")).to_be_visible()


@pytest.mark.slow
def test_a_phone_can_read_the_doubts_and_the_profile(visitor, address):
    page = visitor.page
    visitor.open(address)
    visitor.button("Find K now").click()
    page.get_by_role("link", name="See the classes").click()
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.querySelector('.st-key-panels .main-svg')?.clientWidth > 600")
    page.goto(address)
    visitor.load("codes.csv", ("a,b\n1,-99\n" + "".join(f"{row / 7:.2f},{row % 5}\n" for row in range(90))).encode())
    assert page.get_by_text("-99").or_(page.get_by_text("−99")).first.bounding_box()["width"] > 250


@pytest.mark.slow
def test_a_typed_missing_code_is_taken_as_typed(visitor, address):
    page = visitor.page
    visitor.open(address)
    visitor.load("ages.csv", ("age,x\n" + "".join(f"{row + 40},{row / 7:.2f}\n" for row in range(60))).encode())
    page.get_by_text("How the file was read").click()
    expect(box := page.get_by_role("combobox", name="Also means missing")).to_be_visible()
    visitor.settle()
    box.click()
    box.press_sequentially("99")
    expect(page.get_by_role("option").first).to_be_visible()
    page.keyboard.press("Enter")
    expect(page.get_by_text("1 cell(s) are declared missing")).to_be_visible()
