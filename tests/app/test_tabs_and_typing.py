"""In a real browser: each tab has its own work, and a press that follows typing has the text."""

import re
from http.client import HTTPConnection

import pytest
from playwright.sync_api import expect

from mixcore.datasets.business import customers
from tests.app.conftest import Visitor, running_app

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
        expect(Visitor(opening.value).page.locator("h3").first).to_have_text("Palmer penguins")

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
