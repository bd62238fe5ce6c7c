"""In a real browser: each tab has its own work, and a press that follows typing has the text."""

import re
from http.client import HTTPConnection

import pytest
from playwright.sync_api import expect

from mixcore.datasets.business import customers
from mixcore.storage.files import load_project
from tests.app.conftest import running_app

pytestmark = pytest.mark.xdist_group("browser")


@pytest.mark.slow
def test_on_a_shared_server_each_tab_has_its_own_work_and_the_cookie_is_secure(visitor, tmp_path):
    content = customers(30).iloc[:, 1:4].to_csv(index=False).encode()
    with running_app(tmp_path, options=["--public-url", "https://class.localhost"]) as address:
        connection = HTTPConnection(address.removeprefix("http://"))
        connection.request("GET", "/")
        assert re.search("mixcore_browser=[^,]*; Secure", connection.getresponse().getheader("set-cookie"))
        connection.close()

        tabs = {name: visitor.in_new_tab(address) for name in ("first.csv", "second.csv")}
        for name, tab in tabs.items():
            tab.load(name, content)
        with tabs["first.csv"].page.expect_popup() as opening:  # which, like a duplicate, gets the tab's storage
            tabs["first.csv"].page.evaluate("void open(location.href)")
        expect(opening.value.locator(".st-key-player-welcome")).to_be_attached()
        expect(opening.value.get_by_text("first.csv")).to_have_count(0)

        for tab in tabs.values():
            tab.page.goto("about:blank")
        for name, tab in tabs.items():
            tab.open(address)
            expect(tab.page.locator("h3").first).to_have_text(name)
        for name, tab in tabs.items():
            tab.page.reload()
            expect(tab.page.locator("h3").first).to_have_text(name)
            tab.page.close()
        visitor.open(address)
        expect(visitor.page.locator("h3").first).to_have_text("Palmer penguins")
        expect(visitor.page.get_by_text(re.compile("(first|second).csv"))).to_have_count(0)


def type_and_press(visitor, label, text, button, milliseconds=100):
    """With no Enter in between, and the mouse down for as long as a hand holds it."""
    page = visitor.page
    visitor.settle()
    page.get_by_label(label, exact=True).first.fill(text)
    visitor.button(button).hover()
    page.mouse.down()
    page.wait_for_timeout(milliseconds)
    page.mouse.up()


@pytest.mark.slow
def test_a_press_straight_after_typing_acts_once_and_with_the_text(visitor, address):
    page, downloads = visitor.page, []
    page.on("download", lambda download: downloads.append(download))

    def saved(*press):
        with page.expect_download() as arrival:
            type_and_press(visitor, *press)
        return arrival.value.path()

    visitor.open(f"{address}/fixed_k")
    type_and_press(visitor, "K", "2", re.compile("Fit$"))
    expect(page.get_by_role("heading", name="Result 1: K = 2")).to_be_visible()
    visitor.go("Clusters")
    assert "Tall ones" in saved("Name of Class 1", "Tall ones", "Download rows").read_text()
    visitor.button("Edit").click()
    type_and_press(visitor, "Name of the result", "Two kinds", "Star")
    expect(page.get_by_role("combobox", name="Result").first).to_have_value(re.compile("^★ Two kinds"))
    page.keyboard.press("Escape")

    page.get_by_role("tab", name="Take it away").click()
    for milliseconds in (100, 0, 600):
        title = f"Pressed for {milliseconds} ms"
        assert f"<h1>{title}</h1>" in saved(
            "Title of the report and the slides", title, "Report", milliseconds
        ).read_text("utf-8")
    project = load_project(saved("Your reason for K = 2", "Two teams", "Save project"))
    assert project.results[0].notes.reason == "Two teams"

    visitor.settle()
    page.get_by_label("Title of the report and the slides").fill("By keyboard")
    with page.expect_download() as arrival:
        visitor.button("Report").press("Enter")
    assert "<h1>By keyboard</h1>" in arrival.value.path().read_text("utf-8")
    assert len(downloads) == 6
