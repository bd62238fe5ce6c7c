"""Work outlives the server, for its own browser only; and the app outlives Streamlit's internals."""

import json
import os
import sys
import time
import zipfile

import pytest
from playwright.sync_api import expect

from mixcore import InputError
from mixcore.datasets.business import customers
from mixcore.storage import shelf
from pages.runtime import internals
from tests.app.conftest import running_app


def holds(folder, text):
    for path in folder.rglob("*.mixcore"):
        with zipfile.ZipFile(path) as archive:
            if json.dumps(text) in archive.read("manifest.json").decode():
                return True
    return False


@pytest.mark.xdist_group("browser")
def test_work_survives_a_killed_server(visitor, tmp_path):
    page, offer = visitor.page, "Reopen März.csv"
    with running_app(tmp_path) as address:
        visitor.open(address)
        visitor.load("März.csv", customers(200).iloc[:, 1:5].to_csv(index=False).encode())
        visitor.button("Find K now").click()
        page.get_by_role("link", name="See the classes").click()
        page.get_by_role("textbox", name="Name of Class 2").fill("Regulars")
        page.keyboard.press("Enter")
        for _ in range(600):
            if holds(tmp_path, "Regulars"):
                break
            time.sleep(0.1)
    (kept,) = tmp_path.rglob("*.mixcore")
    assert [own.stat().st_mode & 0o777 for own in (kept, kept.parent)] == [0o600, 0o700]

    with running_app(tmp_path) as address:
        (cookie,) = [own for own in page.context.cookies() if own["name"] == "mixcore_browser"]
        assert cookie["expires"] > time.time() + 86_400
        page.context.clear_cookies()
        visitor.open(address)
        expect(page.get_by_text("offered to this browser only")).to_be_visible()
        expect(page.get_by_text(offer)).to_have_count(0)

        page.context.add_cookies([cookie])
        visitor.open(f"{address}/clusters")
        visitor.button(offer).click()
        expect(page.get_by_role("textbox", name="Name of Class 2")).to_have_value("Regulars")
        visitor.go("Data")
        visitor.button("Forget my work").click()
        expect(page.get_by_text("The kept work is deleted")).to_be_visible()
        page.wait_for_timeout(1200)
        assert list(tmp_path.rglob("*.mixcore")) == []


def test_the_shelf_keeps_owners_apart_and_within_its_bounds(tmp_path, monkeypatch):
    kept = shelf.Shelf(tmp_path)
    kept.put("theirs", "0", "old.csv", b"x")
    os.utime(kept.entries("theirs")[0].path, (0, time.time() - 31 * 86_400))
    for number in range(10):
        kept.put("ours", str(number), f"../table/{number}", b"x" * 1000)
        os.utime(kept.entries("ours")[0].path, (0, time.time() - 100 + number))
    kept.put("ours", "9", "renamed", b"x" * 1000)
    assert [entry.title for entry in kept.entries("ours")] == ["renamed", *(f".. table {n}" for n in range(8, 1, -1))]
    assert kept.entries("theirs") == []
    monkeypatch.setattr(shelf, "MAX_MB", 3500 / 2**20)
    kept.tidy()
    assert len(kept.entries("ours")) == 3
    with pytest.raises(InputError, match="larger than"):
        kept.put("ours", "a", "large", b"x" * 2000)


def test_changed_internals_raise_nothing(monkeypatch):
    for name in ("streamlit.runtime", "streamlit.runtime.pages_manager", "streamlit.runtime.scriptrunner"):
        monkeypatch.setitem(sys.modules, name, None)
    internals.ignore_the_pages_folder()
    internals.close_session("any")
    assert internals.session_id() is None
