"""Looking beyond a column, covariates, bounds and edits, as the pages offer them."""

import io

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from benchmarks.steering import survey
from mixcore.handover.report import html_report
from mixcore.handover.snippet import snippet
from mixcore.handover.workbook import workbook
from mixcore.metrics import micro_precision
from mixcore.storage.files import load_project, project_bytes
from tests.app.conftest import App


@pytest.mark.slow
def test_one_button_looks_beyond_a_column_that_was_not_fitted_and_undo_comes_back(app):
    app.find_k()
    assert "nearly the column “species”" in app.verdict
    app.press("Look beyond species")
    result, sexes = app.space.table.result, app.space.dataset.table["sex"]
    assert (result.model.adjust_for, "beyond species" in result.title) == (["species"], True)
    assert "adjusted for species" in app.messages("caption")
    two = result.model.with_components(2)
    assert micro_precision(sexes, two.labels_) > 0.85
    app.go("copula_maps")
    assert 'has no **Look beyond**, which you set to "species"' in app.messages("info")
    app.go("data")
    app.press("Undo")
    assert (app.space.dataset.label_column, app.space.table.is_stale(app.space.table.results[1])) == ("species", False)


@pytest.mark.slow
def test_classes_that_are_a_fitted_column_have_that_button_too(app):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)), columns=list("abc"))
    levels = table.index % 2
    app.upload(table.assign(a=np.where(levels, "yes", "no"), b=table["b"] + 8 * levels).to_csv(index=False))
    app.find_k()
    app.press("Look beyond a")
    assert (app.verdict[:15], app.space.dataset.fitted_columns) == ("No clear groups", ["b", "c"])


@pytest.mark.slow
def test_covariates_and_the_comparison_of_groups_reach_the_page_the_report_and_the_workbook(app):
    app.upload(survey(0, 500, 1.0)[0].to_csv(index=False))
    app.set_role("profile", "site")
    app.set_role("covariate", "score", "site")
    app.set_role("look beyond and covariate", "site")
    assert (app.space.dataset.profile_columns, app.space.dataset.covariates) == ((), ("score", "site"))
    app.set_role("covariate", "site")
    app.go("fixed_k")
    app.press("Fit")
    app.go("clusters", "Who is in them?")
    app.set("selectbox", "Reference class", 2)
    odds = app.test.dataframe[0].value
    assert odds["odds against Class 3"].tolist() == ["score: 1 more", "site: B against A"]
    app.press("Compare them")
    assert "have the classes in other shares" in app.messages("markdown")
    report = html_report(app.space.table.result).decode()
    for text in ("site: B against A", "other profiles", "multinomial logit in score, site"):
        assert text in report
    assert len(pd.read_excel(io.BytesIO(workbook(app.space.table.result)), "covariates", engine="openpyxl")) == 6


@pytest.mark.slow
def test_bounds_and_edits_make_results_that_are_saved_and_repeated_by_the_snippet(app, tmp_path, monkeypatch):
    app.go("find_k")
    app.set("number_input", "Smallest K", 4)
    app.set("selectbox", "Smallest class", 0.1)
    app.set("toggle", "DEM-MD as published", True)
    app.set("button", "Find K", True)
    assert (app.space.runner.attempt, "has no smallest K" in app.messages("toast")) == (None, True)
    app.set("toggle", "DEM-MD as published", False)
    app.press("Find K")
    first = app.space.table.result
    assert "segments, as asked" in app.verdict
    app = App(app.space)
    app.go("find_k")
    assert (app.widget("number_input", "Smallest K").value, app.widget("selectbox", "Smallest class").value) == (4, 0.1)

    app.go("clusters")
    app.set("multiselect", "Classes to merge", [0, 1])
    app.press("Merge them")
    app.set("selectbox", "Class to split", 1)
    app.press("Split it in two")
    assert [result.model.n_components_ - first.model.n_components_ for result in app.space.table.results.values()] == [
        0,
        -1,
        0,
    ]
    for tab in ("Columns", "Map", "Who is in them?", "Would it pass review?", "Take it away"):
        app.go("clusters", tab)
    for page in ("find_k", "compare"):
        app.go(page)
    result = load_project(project_bytes(app.space.table.as_project())).results[-1]
    assert "classes 1 and 2 were merged; then the former class 2 was split in two" in html_report(result).decode()
    monkeypatch.chdir(tmp_path)
    (tmp_path / result.dataset.file_name).write_bytes(result.dataset.file.content)
    exec(snippet(result), names := {})
    np.testing.assert_array_equal(names["classes"], result.model.labels_ + 1)


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_the_map_shows_the_adjusted_rows(visitor, address):
    visitor.open(address)
    visitor.button("Find K now").click()
    visitor.button("Look beyond species").click()
    expect(visitor.page.get_by_text("Steered: beyond species")).to_be_visible()
    expect(visitor.page.get_by_text("Why this K")).to_be_visible()
    visitor.page.locator(".mx-scrub").fill("0")
    assert "FAMD axis 1, adjusted" in visitor.page.locator(".mx-scene").get_attribute("aria-label")


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_bounds_outlast_their_fold_and_a_reload(visitor, address):
    page = visitor.page
    visitor.open(address)
    visitor.go("Find K")
    visitor.button("Settings").click()
    page.get_by_label("Largest K").fill("2")
    page.keyboard.press("Enter")
    fold = visitor.button("Steered: 1 to 2 classes")
    fold.click()
    expect(page.get_by_label("Largest K")).to_be_hidden()
    visitor.button("Find K").click()
    expect(page.get_by_text("Why this K")).to_be_visible()
    expect(visitor.verdict()).to_contain_text("2 ")
    for _ in range(2):
        fold.click()
        expect(page.get_by_label("Largest K")).to_have_value("2")
        visitor.open(page.url)
