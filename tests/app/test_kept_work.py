"""Work outlives the server, for its own browser only; and the app outlives Streamlit's internals."""

import json
import os
import re
import shutil
import sys
import time
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from mixcore import EMMD, InputError
from mixcore.datasets.business import customers
from mixcore.io.options import ReadOptions
from mixcore.project.choices import changed
from mixcore.results.dataset import Dataset, File
from mixcore.results.notes import Notes
from mixcore.storage import shelf
from mixcore.storage.files import load_project
from pages.panels import review
from pages.runtime import autosave, internals
from pages.runtime.workspace import Workspace
from tests.app.conftest import PATIENCE, App, running_app
from tests.storage.samples import FORMAT_1


def holds(folder, text):
    for path in folder.rglob("*.mixcore"):
        with suppress(FileNotFoundError), zipfile.ZipFile(path) as archive:
            if json.dumps(text) in archive.read("manifest.json").decode():
                return True
    return False


def wait_until_kept(folder, text):
    for _ in range(PATIENCE // 100):
        if holds(folder, text):
            return
        time.sleep(0.1)
    pytest.fail(f"{text} was never kept")


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_work_survives_a_killed_server_for_its_own_browser_until_it_is_forgotten(visitor, tmp_path):
    page, offer, content = visitor.page, "Reopen März.csv", customers(200).iloc[:, 1:5].to_csv(index=False).encode()
    with running_app(tmp_path) as address:
        visitor.open(address)
        visitor.load("März.csv", content)
        visitor.button("Find K now").click()
        page.get_by_role("link", name="See the classes").click()
        page.get_by_role("textbox", name="Name of Class 2").fill("Regulars")
        page.keyboard.press("Enter")
        wait_until_kept(tmp_path, "Regulars")
    kept = max(tmp_path.rglob("*.mixcore"), key=os.path.getmtime)
    if os.name == "posix":
        assert [own.stat().st_mode & 0o777 for own in (kept, kept.parent)] == [0o600, 0o700]

    with running_app(tmp_path, port=int(address.rpartition(":")[2])):
        expect(page.get_by_text("Mixcore was restarted")).to_be_visible()
        visitor.button(offer).click()
        expect(page.get_by_role("textbox", name="Name of Class 2")).to_have_value("Regulars")

        (cookie,) = [own for own in page.context.cookies() if own["name"] == "mixcore_browser"]
        assert cookie["expires"] > time.time() + 365 * 86_400
        page.context.clear_cookies()
        other = visitor.in_new_tab(address)
        expect(other.page.get_by_text("offered to this browser only")).to_be_visible()
        expect(other.page.get_by_text(offer)).to_have_count(0)

        page.context.add_cookies([cookie])
        other.open(address)
        other.load("März.csv", content)
        expect(other.button("Save project: this table and its result")).to_be_visible()
        other.button("Forget my work").click()
        other.button("Delete it all").click()
        expect(other.page.locator(".st-key-player-welcome")).to_be_attached()
        expect(page.get_by_text("There is no result yet")).to_be_visible()
        for tab in (page, other.page):
            expect(tab.get_by_text("März")).to_have_count(0)
        other.check_columns()
        other.load("later.csv", content)
        wait_until_kept(tmp_path, "later.csv")
        assert on_disk(tmp_path) == [("later.csv", 0)]


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_a_failed_write_shows_without_a_click_and_a_full_shelf_asks_what_to_delete(visitor, tmp_path):
    page, content = visitor.page, customers(30).iloc[:, 1:4].to_csv(index=False).encode()
    (tmp_path / "mixcore").write_text("a file, where the folder should be")
    with running_app(tmp_path) as address:
        visitor.open(address)
        visitor.upload("a.csv", content)
        expect(page.get_by_text("Your work on a.csv could not be kept on disk. Cannot write")).to_be_visible()

        (tmp_path / "mixcore").unlink()
        (cookie,) = [own for own in page.context.cookies() if own["name"] == "mixcore_browser"]
        large = shelf.Shelf(tmp_path / "mixcore" / "autosave").put(cookie["value"], "large.csv", b"", 0, 0).path
        os.truncate(large, shelf.MAX_MB * 2**20)
        visitor.set_role("ID", "orders")
        expect(page.get_by_text("the limit is 1,000 MB. Delete a table")).to_be_visible()
        assert large.exists()
        visitor.settle()
        page.get_by_role("button", name="Delete a table").first.click()
        visitor.button(re.compile("Delete large.csv.* 1,000 MB")).click()
        expect(page.get_by_text("could not be kept")).to_have_count(0)
        wait_until_kept(tmp_path, "made orders the ID column")
        assert on_disk(tmp_path) == [("a.csv", 0)]


def test_the_shelf_keeps_owners_apart_and_refuses_what_passes_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(shelf, "MAX_MB", 2500 / 2**20)
    kept = shelf.Shelf(tmp_path)
    kept.put("theirs", "theirs", b"x" * 2000, 1, 1)
    first, second = (kept.put("ours", title, b"x" * 1000, 2, 7) for title in ("../first", "second"))
    with pytest.raises(InputError, match="the limit is"):
        kept.put("ours", "third", b"x" * 1000, 0, 0)
    third = kept.put("ours", "third", b"x" * 1500, 0, 0, [second])
    assert (set(kept.entries("ours")), len(kept.entries("theirs"))) == ({first, third}, 1)
    assert (first.title, first.n_results, first.last_number) == (".. first", 2, 7)


@pytest.fixture
def new_tab(tmp_path, monkeypatch):
    """Makes workspaces of one browser, as a new tab or a restart does, and uploads a table to each."""
    monkeypatch.setattr(autosave, "shelf", shelf.Shelf(tmp_path))

    def make(name=None):
        space = Workspace(browser="browser")
        if name:
            space.go_to(table(name))
        return space

    return make


def table(name, n_rows=30):
    return Dataset.of(File(name, customers(n_rows).iloc[:, 1:4].to_csv(index=False).encode()), ReadOptions())


def add_results(space, *sizes):
    models = {size: EMMD(size, kinds=space.dataset.kinds, n_init=1).fit(space.dataset.table) for size in set(sizes)}
    for size in sizes:
        space.adopt(models[size])
    space.save_changes()


def sizes_by_number(space):
    return {number: result.model.n_components_ for number, result in space.table.results.items()}


def on_disk(folder):
    return sorted((own.dataset.title, len(own.results)) for own in map(load_project, folder.rglob("*.mixcore")))


def test_no_number_of_results_tables_or_days_pushes_anything_out(new_tab, tmp_path):
    add_results(space := new_tab("first"), *[1] * 35)
    os.utime(next(tmp_path.rglob("*.mixcore")), (0, time.time() - 1000 * 86_400))
    for number in range(14):
        space.go_to(table(f"table {number}"))
        add_results(space, 1)
    assert len(space.tables) == len(new_tab().autosave.earlier()) == 15
    space.go_to(table("first"))
    assert list(space.table.results) == list(new_tab("first").table.results) == list(range(1, 36))


def test_after_a_restart_the_same_file_comes_back_as_it_was_left_and_another_of_its_name_does_not(new_tab, tmp_path):
    space = new_tab("a")
    space.use(changed(space.dataset, "a choice", id_column="orders"))
    add_results(space, 1, 2)
    space.select(1)
    space.save_changes()
    again = new_tab("a")
    again.save_changes()
    assert (again.dataset.id_column, len(again.dataset.steps), again.table.selected) == ("orders", 1, 1)
    assert on_disk(tmp_path) == [("a", 2)]
    (other := new_tab()).go_to(table("a", 31))
    assert (other.dataset.id_column, other.table.results) == (None, {})


def test_a_result_keeps_its_number_and_a_deleted_ones_is_not_given_again(new_tab):
    add_results(space := new_tab("a"), 1, 2, 3, 1)
    for number in (1, 4):
        space.delete(number)
    space.go_to(table("b"))
    add_results(space, 3, 1)
    space = new_tab("b")
    assert sizes_by_number(space) == {1: 3, 2: 1}
    space.go_to(table("a"))
    add_results(space, 1)
    assert sizes_by_number(space) == {2: 2, 3: 3, 5: 1}


def test_a_fit_before_the_kept_work_is_reopened_takes_none_of_its_numbers(new_tab):
    add_results(new_tab(), 1, 2)
    add_results(space := new_tab(), 3)
    assert space.reopen(space.autosave.earlier()[0]) == {}
    assert sizes_by_number(space) == {1: 1, 2: 2, 3: 3}


def test_a_project_says_which_of_its_results_had_to_take_another_number():
    add_results(ours := Workspace(table("a")), 1)
    add_results(theirs := Workspace(table("a")), 2, 3)
    assert ours.open(theirs.table.as_project()) == {1: 3}
    assert sizes_by_number(ours) == {1: 1, 2: 3, 3: 2}


def test_two_tabs_on_one_table_lose_neithers_work(new_tab, tmp_path):
    add_results(first := new_tab("a"), 1)
    second = new_tab("a")
    add_results(first, 2, 2)
    second.table.result.rename(0, "named")
    second.save_changes()
    assert on_disk(tmp_path) == [("a", 1), ("a", 3)]


def test_a_deleted_table_is_gone_from_the_tab_and_the_disk_and_the_others_stay(new_tab, tmp_path):
    add_results(space := new_tab("a"), 1)
    space.go_to(table("b"))
    add_results(space, 2)
    space.remove(space.table)
    space.save_changes()
    assert (space.dataset.title, len(space.tables), on_disk(tmp_path)) == ("a", 1, [("a", 1)])


def test_work_that_the_release_of_format_4_kept_is_offered_and_opens_whole(new_tab, tmp_path):
    shutil.copytree(FORMAT_1.parent / "kept_format_4", tmp_path, dirs_exist_ok=True)
    entries = {entry.title: entry for entry in new_tab().autosave.earlier()}
    assert {title: entry.n_results for title, entry in entries.items()} == {"Tea co.csv": 2, "bare.csv": 0}
    upload = Dataset.of(load_project(entries["Tea co.csv"].path).dataset.file, ReadOptions())
    for _ in range(2):  # from the release's file, and then from the one that replaced it
        (space := new_tab()).go_to(upload)
        space.save_changes()
        assert (space.dataset.label_column, sizes_by_number(space), space.table.selected) == ("town", {2: 2, 3: 3}, 2)
        assert space.table.result.names == {0: "Low"}
        assert space.table.result.notes == Notes(is_starred=True, classes={1: "Call first"}, report_title="Two towns")
        assert on_disk(tmp_path) == [("Tea & co.csv", 2), ("bare.csv", 0)]


@pytest.mark.parametrize(
    "path", sorted(FORMAT_1.parent.glob("format_[123]/project.mixcore")), ids=lambda path: path.parent.name
)
def test_work_that_an_earlier_release_kept_opens_whole_and_is_kept_again(new_tab, path):
    space, saved = new_tab("a"), load_project(path)
    (folder := autosave.shelf.folder("browser")).mkdir()
    (folder / "r0123456789ab old.mixcore").write_bytes(path.read_bytes())
    space.reopen(space.autosave.earlier()[0])
    space.save_changes()
    [kept] = [project for project in map(load_project, folder.iterdir()) if project.results]
    ours, theirs = (
        [(result.number, result.names, result.fingerprint) for result in own.results] for own in (kept, saved)
    )
    assert (ours, kept.dataset.choices) == (theirs, saved.dataset.choices)


def test_a_failed_save_is_news_and_is_tried_again(new_tab, tmp_path, monkeypatch):
    monkeypatch.setattr(autosave, "_RETRY_SECONDS", 0)
    news = (space := new_tab("a")).news
    with monkeypatch.context() as full:
        full.setattr(shelf, "MAX_MB", 0)
        space.save_changes()
    assert (list(space.autosave.problems), space.news != news) == (["a"], True)
    space.save_changes()
    assert (space.news, on_disk(tmp_path)) == (news, [("a", 0)])


def test_tests_and_intervals_outlast_a_predictor_another_result_and_a_restart(new_tab, monkeypatch):
    monkeypatch.setattr(review, "_N_REPLICATES", 19)
    rows = pd.DataFrame({"x": np.arange(60) % 2 * 9 + np.sin(np.arange(60)), "town": ["p", "q", "r"] * 20})
    (space := new_tab()).go_to(Dataset.of(File("a", rows.to_csv(index=False).encode()), ReadOptions()))
    space.use(changed(space.dataset, "a choice", profile_columns=("town",)))
    for size in (1, 2):
        space.adopt(space.dataset.configured(EMMD(size, margins="auto")).fit(space.dataset.table))
    app = App(space)
    app.go("clusters", "Would it pass review?")
    app.set("slider", "K from and to", (2, 2))
    app.set("checkbox", "With the bootstrap test", True)
    app.press("Fit these K")
    app.go("clusters", "Columns", "intervals fold")
    app.set("number_input", "Replicates", 40)
    app.press("Compute 95% intervals")
    app.go("clusters", "Who is in them?")
    app.press("Compare them")
    made = dict(space.table.result.studies)
    app.set("multiselect", "Predictors", ["town"])
    for number in (1, 2):
        space.select(number)
        app.go("clusters", "Columns", "intervals fold")
    space.save_changes()
    (restarted := new_tab()).go_to(space.dataset)
    for visit in (app, App(restarted)):
        visit.go("clusters", "Columns", "intervals fold")
        assert "interval from 40 replicates" in visit.messages("caption")
        assert "p_value" in visit.space.table.result.fit_table()
        assert list(visit.space.table.result.studies) == list(made)
        for key, study in visit.space.table.result.studies.items():
            pd.testing.assert_frame_equal(study, made[key], check_dtype=False)
            assert study.attrs == made[key].attrs


@pytest.mark.parametrize("is_restarted", [False, True])
def test_the_button_that_reads_another_sheet_leaves_each_as_it_was_set_up(new_tab, shared, is_restarted):
    content = (shared.SHARED / "inputs" / "faults" / "two_years.xlsx").read_bytes()
    app, left = App(new_tab()), {}
    app.upload(content, "two_years.xlsx")
    app.unfold("reading")
    for place, sheet in enumerate(reversed(app.space.dataset.reading.findings.sheets)):
        app.set("selectbox", "Sheet", sheet)
        app.set_role("label", app.space.dataset.table.columns[place])
        left[sheet] = app.space.dataset.choices
    if is_restarted:
        app.space.save_changes()
        (app := App(new_tab())).upload(content, "two_years.xlsx")
    app.press('Read "2024"')
    assert app.space.dataset.choices == left.pop("2024")
    app.press("two_years.xlsx (2023)")
    assert app.space.dataset.choices == left["2023"]


def test_changed_internals_raise_nothing(monkeypatch):
    for name in ("streamlit.runtime", "streamlit.runtime.pages_manager", "streamlit.runtime.scriptrunner"):
        monkeypatch.setitem(sys.modules, name, None)
    internals.ignore_the_pages_folder()
    internals.close_session("any")
    assert internals.session_id() is None
