"""What a page says agrees with its controls, its table and its names."""

import io
import re
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import mixcore
from mixcore.datasets.designs import regular_design
from mixcore.handover.report import html_report
from mixcore.storage.files import load_project, project_bytes
from tests.app.conftest import App


def blobs(seed=0, size=3):
    return regular_design(size, 2, "", 9).sample(120, seed)[0].round(2).to_csv(index=False)


def values(app, **kinds):
    return [app.widget(kind, label).value for kind, labels in kinds.items() for label in labels]


def test_settings_belong_to_their_table_and_agree_with_the_result_shown(app):
    def shown(app):
        app.go("fixed_k")
        return values(app, number_input=["K", "Seed"], selectbox=["Outliers", "Algorithm"], checkbox=["Equal"])

    app.upload(blobs(0), "first.csv")
    defaults, chosen = shown(app), [3, 7, "noise", "cem", True]
    app.press("Fit")
    app.set("number_input", "K", 3)
    app.set("number_input", "Seed", 7)
    app.set("selectbox", "Outliers", "noise")
    app.set("selectbox", "Algorithm", "cem")
    app.set("checkbox", "Equal", True)
    app.press("Fit")
    assert shown(App(app.space)) == shown(app) == chosen
    first = app.space.dataset
    app.go("data")
    app.upload(blobs(1), "second.csv")
    assert shown(app) == defaults
    app.space.go_to(first)
    assert shown(app) == chosen
    app.space.select(1)
    assert shown(app) == defaults


@pytest.mark.slow
def test_a_failed_fit_leaves_its_settings_to_be_mended(app):
    app.go("fixed_k")
    app.press("Fit")
    app.set("selectbox", "Shape of a class", "sal")
    app.set("selectbox", "Covariance model", "subspace")
    app.press("Fit")
    app.go("data")
    app.go("fixed_k")
    assert values(app, selectbox=["Shape of a class", "Covariance model"]) == ["sal", "subspace"]


def test_a_reload_during_a_search_shows_its_bounds_and_another_table_has_none(app, monkeypatch):
    def bounds(app):
        app.go("find_k")
        return values(app, number_input=["Smallest K", "Largest K"], selectbox=["Smallest class"])

    is_seen, defaults = threading.Event(), bounds(app)
    app.interrupt(monkeypatch, mixcore.AutoMixture, lambda snapshot: True, lambda: is_seen.wait(120))
    app.space.fit("find_k", mixcore.AutoMixture(min_components=4, max_components=6, min_share=0.05))
    try:
        reloaded = App(app.space)
        assert bounds(reloaded) == [4, 6, 0.05]
    finally:
        app.space.runner.attempt.job.abandon()
        is_seen.set()
    reloaded.go("data")
    reloaded.upload(blobs())
    assert bounds(reloaded) == defaults


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "tab", "button", "before", "after"),
    [
        ("fixed_k", None, "Run the sweep", [("slider", "K from", (1, 2))], ("slider", "K from", (1, 3))),
        (
            "copula_maps",
            "Sweep K and structures",
            "Run the sweep",
            [("slider", "K from", (1, 1)), ("number_input", "Burn-in", 5), ("number_input", "Sweeps kept", 20)],
            ("number_input", "Sweeps kept", 30),
        ),
        ("lab", None, "Run the benchmark", [("number_input", "Repetitions", 1)], ("number_input", "Repetitions", 2)),
    ],
)
def test_old_output_stays_and_is_marked_until_its_settings_are_back(app, page, tab, button, before, after):
    def state():
        return "earlier settings" in app.messages("info"), len(app.test.get("plotly_chart")) > 0

    app.upload(blobs())
    app.test.query_params = {"view": "benchmarks"} if page == "lab" else {}
    app.go(page, tab)
    for setting in before:
        app.set(*setting)
    app.press(button)
    assert state() == (False, True)
    app.set(*after)
    assert state() == (True, True)
    app.set(*before[-1])
    assert state() == (False, True)


def test_a_change_that_affects_nothing_is_not_called_done(app):
    lines = blobs().splitlines()
    for content, is_done in ((lines, False), (lines + lines[1:30], True)):
        app.upload("\n".join(content), f"{is_done}.csv")
        app.unfold("rows")
        app.set("multiselect", "Also leave out", ["duplicates"])
        said = app.messages("markdown")
        assert ("Done:" in said, "Nothing changed" in said, len(app.space.dataset.table)) == (is_done, not is_done, 120)


def by_name(result):
    return {name: (result.colours[at], result.notes.classes.get(at)) for at, name in enumerate(result.class_names)}


@pytest.mark.parametrize(
    "estimator", [mixcore.AutoMixture(4), pytest.param(mixcore.EMMD(4), marks=pytest.mark.slow)], ids=["found", "given"]
)
def test_a_merge_and_a_split_leave_other_classes_alone_and_sentences_use_the_names(app, estimator):
    centres = np.repeat([[0, 0], [40, 0], [0, 15], [15, 15]], [70, 60, 50, 40], axis=0)
    app.upload(pd.DataFrame(np.random.default_rng(0).normal(centres)).add_prefix("x").round(2).to_csv(index=False))
    app.space.adopt(app.space.dataset.configured(estimator).fit(app.space.dataset.table))
    first = app.space.table.result
    for index, name in enumerate(["Oak", "Elm", "Ash", "Yew"]):
        first.rename(index, name)
        first.notes.write(index, f"On {name}.")
    app.go("clusters")
    app.set("multiselect", "Classes to merge", [2, 3])
    app.press("Merge them")  # the merged class is now the largest, so every number changes
    merged = app.space.table.result
    assert merged.class_names == ["Ash + Yew", "Oak", "Elm"]
    assert by_name(merged) == {"Oak": (0, "On Oak."), "Elm": (1, "On Elm."), "Ash + Yew": (2, "On Ash. On Yew.")}
    app.set("selectbox", "Class to split", 1)
    app.press("Split it in two")
    split = load_project(project_bytes(app.space.table.as_project())).results[-1]
    parts = {"Oak 1": (0, "On Oak."), "Oak 2": (3, "On Oak.")}
    assert by_name(split) == {name: by_name(merged)[name] for name in ("Elm", "Ash + Yew")} | parts
    assert 'classes "Ash" and "Yew" were merged; then the former class "Oak" was split' in str(split)
    for result in (first, merged, split):
        assert not re.search(r"[Cc]lass(es)? \d\b", " ".join(result.verdict.reasons if result.verdict else ()))
    if first.verdict:
        assert re.search(r'between "(Oak|Ash)" and "(Ash|Yew)"', str(first))
        assert not re.search(r"between classes \d", html_report(first).decode())


def test_two_files_of_one_name_are_told_apart_and_either_can_be_deleted(app):
    def labels():
        return [label for button in app.test.button if (label := button.label.replace("\\", "")).startswith("data")]

    for seed in (0, 1):
        app.upload(blobs(seed), "data.csv")
    assert labels() == ["data.csv (1) · 120 rows", "data.csv (2) · 120 rows"]
    app.press("data.csv (1)")
    app.go("compare")
    assert "**data.csv (1)**" in app.messages("caption")
    app.go("data")
    app.press("Delete data.csv (1)")
    assert [table.dataset.file.content for table in app.space.tables] == [blobs(1).encode()]
    assert "(" not in app.messages("subheader")


def test_a_table_of_categories_is_offered_nothing_that_needs_measurements(app):
    def words():
        boxes = [f"{box.label} {box.options}" for box in (*app.test.selectbox, *app.test.multiselect)]
        messages = [app.messages(kind) for kind in ("markdown", "caption", "info", "subheader", "toast")]
        return " ".join([*boxes, *messages, *(table.value.to_string() for table in app.test.dataframe)])

    rng = np.random.default_rng(0)
    answers = rng.random((200, 5)) < rng.choice([0.15, 0.85], (200, 1))
    app.upload(pd.DataFrame(np.where(answers, "yes", "no")).add_prefix("q").to_csv(index=False))
    app.go("fixed_k", fold="how fixed k works")
    app.set("slider", "K from", (1, 2))
    app.press("Run the sweep")
    app.press("Make it the result")
    said = words()
    assert "BIC is lowest for **K = 2**." in said
    app.space.fit("fixed_k", mixcore.EMMD(2))
    said += app.space.runner.status(app.space.dataset)
    app.space.runner.attempt.job.wait(120)
    app.go("compare")
    assert re.findall("(?i)covariance|VVV|gaussian|noise|label column|k-prototypes", said + words()) == []
    assert [tab.label for tab in app.test.tabs] == ["All results", "Flows"]


def test_a_start_from_too_many_labels_is_refused_in_the_pages_words(app):
    app.go("fixed_k")
    app.set("number_input", "K", 2)
    app.set("selectbox", "Start", "labels")
    app.set("button", "Fit", True)
    assert app.messages("toast").startswith("The label column has 3 levels, and K is 2. Set K to 3")


@pytest.mark.parametrize("name", ["work.mixcore", "book.xlsx"])
def test_a_damaged_archive_is_refused_without_another_librarys_words(app, name):
    buffer = io.BytesIO(project_bytes(app.space.table.as_project()) if name == "work.mixcore" else b"")
    if name == "book.xlsx":
        app.space.dataset.table.to_excel(buffer)
    content = bytearray(buffer.getvalue())
    for entry in zipfile.ZipFile(buffer).infolist():  # no compressed stream begins like this
        content[entry.header_offset + 30 + len(entry.filename)] = 0xFF
    app.upload(bytes(content), name)
    assert "damaged" in app.messages("error")
    assert not re.search(r"(?i)error|decompress|\(", app.messages("error"))


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_space_plays_a_lesson_that_was_just_clicked_and_the_playground_stays(visitor, address):
    page = visitor.page
    visitor.open(f"{address}/lab?view=demonstrations&demo=2&seed=5")
    for button, query in ((page.get_by_text("1 · EM"), "seed=5$"), (visitor.button("Another sample"), "sample=1$")):
        button.click()
        expect(page).to_have_url(re.compile(f"demonstrations&(seed=5&)?{query}"))
        expect(page.locator(".mx-player")).to_contain_text("Answer the question first")
        visitor.settle()
        url = page.url
        page.keyboard.press("Space")
        expect(page.locator(".mx-scrub")).not_to_have_value("0")
        visitor.settle()
        assert page.url == url
    page.get_by_text("Playground", exact=True).click()
    visitor.button("More").click()
    expect(page.get_by_role("spinbutton", name="Seed")).to_have_value("5")
