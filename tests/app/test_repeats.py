"""The search is repeated in spare time, and the verdict is filled in."""

import threading
import time

import pandas as pd
import pytest
from playwright.sync_api import expect

from mixcore import FitCancelled, InputError
from mixcore.handover.report import html_report
from mixcore.handover.snippet import snippet
from mixcore.results.comparison import results_table
from mixcore.selection import repeats as searches
from mixcore.storage.shelf import Shelf
from pages.runtime import autosave, jobs, repeats
from pages.runtime.jobs import Job, SpareJob
from tests.app.conftest import App

CAME_UP = "K = 2 was found in 5 of 5 repeats"


@pytest.fixture
def found(app, monkeypatch):
    """The app after Find K on Old Faithful. Its repeats are held up until `finish`."""
    monkeypatch.setattr(repeats, "LONGEST_FIT", 600)
    monkeypatch.setattr(jobs, "_urgent", {"held"})
    app.set("selectbox", "Or pick an example", "Old Faithful")
    app.go("find_k")
    app.set("number_input", "Seed", 4)
    app.press("Find K")
    return app


def finish(app):
    jobs._urgent.discard("held")
    if job := app.space.runner.repeats.job:
        job.wait(120)
    app.run()


def test_the_result_is_filled_in_after_a_reload_and_on_another_page(found, tmp_path, monkeypatch):
    monkeypatch.setattr(autosave, "shelf", Shelf(tmp_path / "kept"))
    space, result, job = found.space, found.space.table.result, found.space.runner.repeats.job
    space.autosave.browser = "a" * 48
    space.save_changes()
    assert "Repeating the search" in found.verdict
    assert "stability" not in results_table([result], result.dataset)
    assert "repeat_search" not in snippet(result)

    app, news = App(space), space.news
    app.go("clusters", "Would it pass review?")
    assert (space.runner.repeats.job, "was found in" in app.messages("code")) == (job, False)
    finish(app)
    assert (space.table.results, space.runner.repeats.job, space.news != news) == ({1: result}, None, True)
    assert CAME_UP in app.messages("code")
    app.go("find_k")
    assert CAME_UP in app.verdict
    assert "K = 3 was found in 0 of 5" in " ".join(app.player["tree"][2]["reasons"])
    assert (
        results_table([result], result.dataset)["stability"][0]
        == result.model.verdict_.classes["stability"].min()
        > 0.9
    )
    assert CAME_UP in html_report(result).decode()

    space.save_changes()
    (entry,) = autosave.shelf.entries(space.autosave.browser)
    assert CAME_UP in str(autosave.load(entry).results[0].model.verdict_)
    monkeypatch.chdir(tmp_path)
    (tmp_path / result.dataset.file_name).write_bytes(result.dataset.file.content)
    exec(snippet(result), names := {})
    pd.testing.assert_frame_equal(names["model"].evidence_, result.model.evidence_)


def test_other_k_and_edits_get_the_repeats_whether_made_before_or_after(found):
    found.keep(3)
    found.go("clusters")
    found.set("button", "Split it in two", True)
    finish(found)
    found.set("button", "Split it in two", True)
    found.space.select(1)
    found.go("find_k")
    found.keep(1)
    assert found.space.runner.repeats.job is None
    models = [result.model for result in found.space.table.results.values()]
    assert [model.n_components_ for model in models if CAME_UP in str(model.verdict_)] == [2, 3, 4, 5, 1]


def test_repeats_are_cancelled_asked_for_and_resumed_after_an_absence(found):
    first = found.space.runner.repeats.job
    found.set("button", "Cancel the repeats", True)
    assert (first.is_stopped, found.space.runner.repeats.job) == (True, None)
    found.set("button", "Repeat the search", True)
    second = found.space.runner.repeats.job
    found.space.stop_all()
    found.space.collect()
    assert (second.is_stopped, found.space.runner.repeats.job) == (True, None)
    found.run()
    finish(found)
    assert CAME_UP in found.verdict


def test_deleting_the_result_ends_its_repeats(found):
    job = found.space.runner.repeats.job
    found.space.delete(1)
    found.run()
    job.wait(120)
    assert (job.is_done, job.result, found.space.runner.repeats.job) == (True, None, None)


def test_a_long_fit_is_repeated_only_on_request_and_a_failure_is_told_and_not_tried_again(app, monkeypatch):
    def refuse(*_, **__):
        raise InputError("Too few rows are left.")

    monkeypatch.setattr(searches, "repeat_search", refuse)
    app.find_k()
    assert (app.space.runner.repeats.job, "press Repeat the search" in app.verdict) == (None, True)
    app.set("button", "Repeat the search", True)
    finish(app)
    assert (app.space.runner.repeats.job, "Too few rows are left." in app.verdict) == (None, True)


def test_spare_work_takes_no_worker_and_pauses_while_any_other_job_runs():
    steps, gate = [], threading.Event()

    def step_for_ever(job):
        while not job.check("stepping"):
            steps.append(time.sleep(0.001))

    spare = [SpareJob("", step_for_ever) for _ in range(30)]
    assert spare[0].has_begun.wait(60)
    others = [Job("", lambda job: job.check("running") or gate.wait(60)) for _ in range(2)]
    try:
        assert all(job.has_begun.wait(60) for job in others)
        n_steps = len(steps)
        time.sleep(0.2)
        assert (len(steps) <= n_steps + 1, jobs.has_line()) == (True, False)
    finally:
        gate.set()
    deadline = time.monotonic() + 60
    while len(steps) <= n_steps + 1:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_repeat_can_be_stopped_before_it_is_done(found):
    result, seen = found.space.table.result, []
    with pytest.raises(FitCancelled):
        searches.repeat_search(result.model, result.dataset.table, 3, callback=lambda *done: seen.append(done) or True)
    assert seen == [(0, 3)]


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_the_page_and_the_film_stay_still_as_the_repeats_arrive_and_another_page_hears_of_them(visitor, address):
    page = visitor.page
    visitor.open(address)
    visitor.button("Find K now").click()
    visitor.button("Cancel the repeats").click()
    expect(visitor.button("Repeat the search")).to_be_visible()
    visitor.settle()
    page.locator(".mx-scrub").fill("5")
    box = page.locator(".mx-player").bounding_box()
    visitor.button("Repeat the search").click()
    page.wait_for_function("mixcore.players.get('player find_k').data.ending.reasons.join().includes('of 5')")
    visitor.settle()
    assert (page.locator(".mx-player").bounding_box(), page.locator(".mx-scrub").input_value()) == (box, "5")

    visitor.button("Find K").click()
    visitor.button("Cancel the repeats").wait_for()
    visitor.go("Clusters")
    page.get_by_role("tab", name="Take it away").click()
    page.get_by_text("The same result in Python").click()
    expect(page.get_by_test_id("stCode")).to_contain_text("repeat_search(model, table, 5)")
