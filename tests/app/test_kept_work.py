"""Work outlives the server, for its own browser only; and the app outlives Streamlit's internals."""

import json
import os
import sys
import time
import zipfile
from contextlib import suppress
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from mixcore import EMMD, InputError
from mixcore.datasets.business import customers
from mixcore.io.options import ReadOptions
from mixcore.results.dataset import Dataset, File
from mixcore.storage import shelf
from mixcore.storage.files import load_project
from pages.runtime import autosave, internals
from pages.runtime.state import Workspace
from tests.app.conftest import PATIENCE, running_app
from tests.storage.samples import FORMAT_1


def holds(folder, text):
    for path in folder.rglob("*.mixcore"):
        with suppress(FileNotFoundError), zipfile.ZipFile(path) as archive:
            if json.dumps(text) in archive.read("manifest.json").decode():
                return True
    return False


@pytest.mark.slow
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
    kept = max(tmp_path.rglob("*.mixcore"), key=os.path.getmtime)
    if os.name == "posix":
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
        page.get_by_role("button", name=offer).first.click()
        expect(page.get_by_role("textbox", name="Name of Class 2")).to_have_value("Regulars")
        visitor.go("Data")
        visitor.button("Forget my work").click()
        expect(visitor.button("Delete it all")).to_be_visible()
        assert list(tmp_path.rglob("*.mixcore"))
        visitor.button("Delete it all").click()
        expect(page.get_by_text("The kept work is deleted")).to_be_visible()
        page.wait_for_timeout(1200)
        assert list(tmp_path.rglob("*.mixcore")) == []


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_a_tab_that_stays_open_through_a_restart_says_so_and_offers_the_work_back(visitor, tmp_path):
    page = visitor.page
    with running_app(tmp_path) as address:
        visitor.open(address)
        visitor.button("Find K now").click()
        page.get_by_role("link", name="See the classes").click()
        page.get_by_role("textbox", name="Name of Class 2").fill("Gentoos")
        page.keyboard.press("Enter")
        for _ in range(PATIENCE // 100):
            if holds(tmp_path, "Gentoos"):
                break
            time.sleep(0.1)
    with running_app(tmp_path, port=int(address.rpartition(":")[2])):
        expect(page.get_by_text("Mixcore was restarted")).to_be_visible()
        visitor.button("Reopen Palmer penguins").click()
        expect(page.get_by_role("textbox", name="Name of Class 2")).to_have_value("Gentoos")


def test_the_shelf_keeps_owners_apart_and_within_its_bounds(tmp_path, monkeypatch):
    kept = shelf.Shelf(tmp_path)
    os.utime(kept.put("theirs", "old.csv", b"x", True).path, (0, time.time() - 31 * 86_400))
    for number in range(11):
        entry = kept.put("ours", f"../table/{number}", b"x" * 1000, number == 0)
        os.utime(entry.path, (0, time.time() - 100 + number))
    kept.put("ours", "renamed", b"x" * 1000, False, entry)
    assert [own.title for own in kept.entries("ours")] == ["renamed", *(f".. table {n}" for n in (*range(9, 2, -1), 0))]
    assert kept.entries("theirs") == []
    monkeypatch.setattr(shelf, "MAX_MB", 2500 / 2**20)
    kept.tidy()
    assert [own.title for own in kept.entries("ours")] == ["renamed", ".. table 0"]
    with pytest.raises(InputError, match="larger than"):
        kept.put("ours", "large", b"x" * 2000, True)


@pytest.fixture
def tab(tmp_path, monkeypatch):
    """Makes workspaces of one browser, each on a table of its own."""
    monkeypatch.setattr(autosave, "shelf", shelf.Shelf(tmp_path))
    return lambda name: Workspace(table(name), autosave=autosave.Autosave(tmp_path.name))


def table(name):
    return Dataset.of(File(name, customers(30).iloc[:, 1:4].to_csv(index=False).encode()), ReadOptions())


def add_runs(space, n_runs):
    model = EMMD(2, kinds=space.dataset.kinds).fit(space.dataset.table)
    for _ in range(n_runs):
        space.adopt(model)
        space.save_changes()


def on_disk(folder):
    return sorted((own.dataset.title, len(own.runs)) for own in map(load_project, folder.rglob("*.mixcore")))


def test_two_tabs_on_one_project_lose_neithers_work_and_forget_together(tab, tmp_path):
    first, second = tab("a"), tab("b")
    add_runs(first, 1)
    second.autosave.reopen(second, second.autosave.earlier()[0])
    add_runs(first, 2)
    second.result.rename(0, "named")
    second.save_changes()
    assert on_disk(tmp_path) == [("a", 1), ("a", 3), ("b", 0)]
    first.autosave.forget()
    add_runs(second, 1)
    assert on_disk(tmp_path) == []


def test_work_on_another_table_takes_nothing_from_the_first(tab, tmp_path, monkeypatch):
    monkeypatch.setattr("pages.runtime.state.MAX_RUNS", 3)
    add_runs(space := tab("a"), 3)
    space.use(replace(space.dataset, id_column="orders"))
    space.save_changes()
    space.use(table("b"))
    add_runs(space, 4)
    assert on_disk(tmp_path) == [("a", 3), ("b", 3)]
    earlier = {entry.title: entry for entry in tab("c").autosave.earlier()}
    assert (load_project(earlier["a"].path).dataset.id_column, earlier["a"].n_runs) == ("orders", 3)


def test_results_with_a_name_or_a_star_are_never_pushed_out_and_old_tables_stay_on_disk(tab, monkeypatch):
    monkeypatch.setattr("pages.runtime.state.MAX_RUNS", 2)
    monkeypatch.setattr("pages.runtime.state.MAX_TABLES", 2)
    add_runs(space := tab("a"), 1)
    space.result.notes.is_starred = True
    add_runs(space, 1)
    space.result.rename(0, "first")
    add_runs(space, 1)
    space.result.rename(0, "second")
    add_runs(space, 4)
    assert list(space.runs) == [1, 2, 6, 7]  # the later ones carry on the name "second"
    for name in "bc":
        space.use(table(name))
        add_runs(space, 1)
    assert [kept.title for kept in space.tables] == ["c", "b"]
    assert [(entry.title, entry.n_runs) for entry in space.autosave.earlier()] == [("a", 4)]


@pytest.mark.parametrize(("days", "is_kept"), [(29.9, True), (30.1, False)])
def test_work_is_kept_for_thirty_days(tab, tmp_path, days, is_kept):
    add_runs(tab("a"), 1)
    os.utime(next(tmp_path.rglob("*.mixcore")), (0, time.time() - days * 86_400))
    autosave.shelf.tidy()
    assert on_disk(tmp_path) == [("a", 1)] * is_kept


@pytest.mark.parametrize(
    "path", sorted(FORMAT_1.parent.glob("format_[123]/project.mixcore")), ids=lambda path: path.parent.name
)
def test_work_that_an_earlier_release_kept_opens_whole_and_is_kept_again(tab, tmp_path, path):
    space, saved = tab("a"), load_project(path)
    (folder := autosave.shelf.folder(tmp_path.name)).mkdir()
    (folder / "r0123456789ab old.mixcore").write_bytes(path.read_bytes())
    space.autosave.reopen(space, space.autosave.earlier()[0])
    space.save_changes()
    [kept] = [project for project in map(load_project, folder.iterdir()) if project.runs]
    assert [(run.names, run.fingerprint) for run in kept.runs] == [(run.names, run.fingerprint) for run in saved.runs]
    assert kept.dataset.choices == saved.dataset.choices


def test_a_failed_save_is_shown_and_tried_again(tab, tmp_path, monkeypatch):
    monkeypatch.setattr(autosave, "_FIRST_RETRY_SECONDS", 0)
    with monkeypatch.context() as full:
        full.setattr(shelf, "MAX_MB", 0)
        (space := tab("a")).save_changes()
    assert "larger than" in space.autosave.problem
    space.save_changes()
    assert (space.autosave.problem, on_disk(tmp_path)) == ("", [("a", 0)])


def test_changed_internals_raise_nothing(monkeypatch):
    for name in ("streamlit.runtime", "streamlit.runtime.pages_manager", "streamlit.runtime.scriptrunner"):
        monkeypatch.setitem(sys.modules, name, None)
    internals.ignore_the_pages_folder()
    internals.close_session("any")
    assert internals.session_id() is None
