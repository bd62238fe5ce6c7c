"""The pages' logic, without a browser."""

import io
import threading
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import mixcore
from benchmarks.tied_designs import tied_table
from mixcore.datasets.business import customers
from mixcore.datasets.examples import EXAMPLES
from mixcore.handover.report import html_report
from mixcore.models.registry import spec_of
from mixcore.results.comparison import results_table
from mixcore.results.result import Result
from mixcore.storage.files import load_project, model_bytes
from pages.ui import widgets
from pages.ui.remedies import remedy_for
from tests.app.conftest import App
from tests.storage.samples import FORMAT_1

ONE_OF_EACH_SORT = ("Palmer penguins", "Simulated: shopper survey", "Biochemists (counts)", "Tic-tac-toe end boards")


@pytest.mark.parametrize(
    "title", [title if title in ONE_OF_EACH_SORT else pytest.param(title, marks=pytest.mark.slow) for title in EXAMPLES]
)
def test_every_example_goes_from_data_to_clusters(app, title):
    app.set("selectbox", "Or pick an example", title)
    app.find_k()
    app.go("clusters")
    result = app.space.table.results[1]
    assert result.dataset.file.name == title
    assert result.model.kinds_.get(EXAMPLES[title].label, "ignore") == "ignore"
    if result.model.n_components_ == 1:
        assert title.startswith(("Biochemists", "Tic-tac-toe"))
        assert "Who is in them?" not in [tab.label for tab in app.test.tabs]
    else:
        assert len(app.test.get("plotly_chart")) == 1
        assert app.messages("caption").count("**Rule:**") == result.model.n_components_


def test_one_correlated_cloud_is_described_by_its_axes(app):
    rng = np.random.default_rng(0)
    app.upload(pd.DataFrame(rng.normal(size=(300, 4)) + rng.normal(size=(300, 1))).add_prefix("x").to_csv(index=False))
    app.find_k()
    assert app.verdict.startswith("No clear groups: one class, along a continuum.\n")
    app.go("clusters")
    assert "The axes of the continuum" in app.messages("markdown")


@pytest.mark.slow
def test_the_first_verdict_shows_while_all_the_rows_are_fitted(app, monkeypatch):
    has_verdict, is_seen = threading.Event(), threading.Event()

    def pause():
        has_verdict.set()
        is_seen.wait(120)

    app.interrupt(monkeypatch, mixcore.AutoMixture, lambda snapshot: snapshot.verdict, pause)
    points = np.random.default_rng(0).normal(size=(2400, 2)) + 8 * (np.arange(2400) % 3)[:, None]
    app.upload(pd.DataFrame(points, columns=["x", "y"]).to_csv(index=False))
    app.go("find_k")
    app.set("button", "Find K", True)
    has_verdict.wait(120)
    app.run()
    first = app.verdict.splitlines()[0]
    is_seen.set()
    app.space.runner.attempt.job.wait(120)
    app.run()
    assert first == f"So far: {app.verdict.splitlines()[0]}"
    assert first.startswith("So far: 3 groups, on")


@pytest.mark.slow
def test_another_fit_mentions_the_verdict_only_if_it_disagrees(app):
    app.find_k()
    app.go("fixed_k")
    app.press("Fit")
    assert "Find K says" not in app.messages("info")
    app.set("number_input", "K", 6)
    app.press("Fit")
    headline = app.space.table.results[1].model.verdict_.headline
    assert f"Find K says of this table: **{headline}** This fit has K = 6." in app.messages("info")


def test_clusters_before_any_fit_points_the_way(app):
    app.go("clusters")
    assert "no result yet" in app.messages("info")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "kinds", "message"),
    [
        ("a,b\n1.5,2\n2.5,-1\n3.5,4\n", {"b": "count"}, 'negative count: "-1" in row 2'),
        ("a,b\n1.5,2\ninf,1\n3.5,4\n", {}, 'infinite value: "inf" in row 2'),
    ],
)
def test_a_table_that_cannot_be_fitted_says_why_and_stays(app, text, kinds, message):
    app.find_k()
    app.go("data")
    app.upload(text)
    app.space.use(replace(app.space.dataset, chosen_kinds=kinds))
    app.find_k()
    assert message in app.messages("error")
    assert app.space.dataset.file.content == text.encode()
    assert [list(table.results) for table in app.space.tables] == [[], [1]]


@pytest.mark.slow
def test_changing_the_data_marks_results_stale_and_changing_back_clears_it(app):
    app.find_k()
    for role, is_stale in (("ID", True), ("fitted", False)):
        app.go("data")
        app.set_role(role, "island")
        app.go("clusters")
        assert ("stale" in app.messages("warning")) == is_stale


def test_reading_controls_change_the_table(app):
    app.upload("x;size\n1.234;b\n2.500;a\n3.125;c\n4.000;a\n")
    assert "ambiguous" in app.messages("markdown")
    app.tab = "reading", True
    app.run()
    app.set("selectbox", "Decimal mark", ",")
    assert app.space.dataset.table["x"].tolist() == [1234, 2500, 3125, 4000]
    assert "ambiguous" not in app.messages("markdown")


def test_a_flagged_code_is_declared_missing_with_one_click(app):
    app.upload("x,y\n1.5,-999\n2.5,7\n3.5,8\n4.5,9.5\n")
    app.press("Treat")
    assert app.space.dataset.table["y"].isna().tolist() == [True, False, False, False]
    app.press("Undo")
    assert app.space.dataset.table["y"].min() == -999


def survey_text():
    rng, group = np.random.default_rng(0), np.arange(120) % 2
    columns = {"x": rng.normal(8 * group), "y": rng.normal(8 * group), "wave": ["pilot"] * 10 + ["main"] * 110}
    return pd.DataFrame(columns).assign(w=300.5 + 601 * group).round(3).to_csv(index=False)


def test_weights_and_a_filter_reach_the_result(app):
    app.upload(survey_text())
    app.set_role("weight", "wave")
    assert "no weight" in app.messages("error")
    app.set_role("weight", "w")
    app.tab = "rows", True
    app.run()
    app.set("multiselect", "Leave out the rows", ["pilot"])
    app.find_k()
    app.go("clusters")
    assert "55 rows (75%, weighted)" in app.messages("markdown")


def test_a_saved_model_scores_an_uploaded_table(app):
    model = mixcore.EMMD(2, kinds={"w": "ignore"}).fit(mixcore.read_table(survey_text().encode()))
    app.test.file_uploader[0].set_value(("model.mixcore", model_bytes(model), "application/zip"))
    app.run()
    app.upload(survey_text())
    assert "Scored: 120 rows of table.csv" in app.messages("markdown")


def test_levels_can_be_reordered(app):
    app.upload("x,size\n" + "1.5,low\n2.5,medium\n3.5,high\n" * 5)
    app.choose_for(["size"], "Recode", "Order the levels…")
    app.set("multiselect", "Pick the levels", ["high", "medium"])
    app.press("Use this order")
    assert list(app.space.dataset.table["size"].cat.categories) == ["high", "medium", "low"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["empirical", "parametric", "score"])
def test_intervals_by_each_method(app, method):
    app.find_k()
    app.go("clusters", "Columns", "intervals fold")
    app.set("number_input", "Replicates", 40)
    app.set("selectbox", "Method", method)
    n_charts = len(app.test.get("plotly_chart"))
    app.press("Compute 95% intervals")
    assert len(app.test.get("plotly_chart")) == n_charts + 1


@pytest.mark.slow
def test_fixed_k_shows_flagged_rows_and_explains_an_impossible_request(app):
    app.go("fixed_k")
    app.set("selectbox", "Outliers", "trim")
    app.set("selectbox", "Start", "labels")
    app.press("Fit")
    assert "17 of the 344 rows are flagged" in app.messages("markdown")
    app.set("selectbox", "Shape of a class", "sal")
    app.set("selectbox", "Covariance model", "subspace")
    app.press("Fit")
    assert "“Skewed (SAL)” has no subspace model" in app.messages("error")
    app.go("clusters")
    assert "17 of the 344 rows are flagged" in app.messages("markdown")


@pytest.mark.slow
@pytest.mark.parametrize(("sizes", "is_close"), [((3, 4), True), ((1, 2), False), ((3, 3), False)])
def test_a_sweep_names_a_k_that_is_nearly_as_good(app, sizes, is_close):
    app.go("fixed_k")
    app.set("slider", "K from", sizes)
    app.press("Run the sweep")
    assert ("the table supports both" in app.messages("markdown")) == is_close


@pytest.mark.slow
def test_changing_the_table_stops_its_sweep_and_names_it_beside_a_running_fit(app):
    app.go("fixed_k")
    app.set("button", "Run the sweep", True)
    app.go("copula_maps")
    app.set("number_input", "Sweeps kept", 100_000)
    app.set("button", "Fit", True)
    app.go("data")
    app.set("selectbox", "Or pick an example", "Old Faithful")
    app.go("clusters")
    assert app.space.runner.studies["sweep"].job.is_stopped
    assert "on the earlier table, Palmer penguins" in app.messages("info")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n" + "x,u\ny,v\nz,w\nx,w\n" * 5, "The maps need"),
        ("a\n1.5\n2.5\n9.5\n9.75\n", "The maps need"),
        ("a,b\n" + "".join(f"{row**1.5:.3f},{2 * round(row**1.5, 3):.3f}\n" for row in range(80)), "The maps need"),
    ],
    ids=["all nominal", "one column", "a perfect pair"],
)
def test_copula_maps_on_awkward_tables(app, text, message):
    app.upload(text)
    app.go("copula_maps")
    app.set("selectbox", "K", 2)
    app.set("number_input", "Sweeps kept", 20)
    app.set("number_input", "Burn-in", 20)
    app.press("Fit")
    assert app.space.table.results[1].model.n_components_ == 2
    assert any(message in app.messages(kind) for kind in ("info", "warning", "markdown"))
    app.go("clusters")


@pytest.mark.slow
def test_an_invalid_architecture_is_told_a_valid_one_which_then_fits(app):
    app.go("latent_space")
    app.set("selectbox", "K", 3)
    app.set("number_input", "Most iterations", 2)
    for typed in ("2, 5", "three"):
        app.set("text_input", "Dimension", typed)
        app.press("Fit")
        assert "For this table, (3, 2) is valid" in app.messages("error")
    app.set("text_input", "Dimension", "(3, 2)")
    app.set("text_input", "Components of the deeper", "2")
    app.set("selectbox", "Model", "m2")
    app.set("text_input", "Layers of the continuous", "3 x 2")
    app.press("Fit")
    layers = app.space.table.results[3].model.layers_
    assert layers.loc[["continuous 1", "layer 1", "layer 2"]].to_numpy().tolist() == [[3, 2], [3, 3], [2, 2]]
    (reloaded := App(app.space)).go("latent_space")
    assert [box.value for box in reloaded.test.text_input[:4]] == ["3, 2", "2", "", "3x2"]
    for colour in (("mixcore partition", "layer 2"), "body_mass_g", "sex"):
        app.set("selectbox", "Colour by", colour)
    app.go("clusters")


@pytest.mark.slow
def test_three_k_side_by_side(app):
    app.set("selectbox", "Or pick an example", "Old Faithful")
    app.go("latent_space", tab="K = 2, 3 and 4 side by side")
    app.press("Fit K = 2, 3")
    app.press("Make K = 3")
    assert len(app.test.get("plotly_chart")) == 3
    assert "Result 1: K = 3, DGMM" in app.messages("subheader")


@pytest.mark.slow
def test_compare_lists_all_results_but_only_comparable_criteria(app):
    app.find_k()
    app.go("data")
    app.set_role("ID", "island")
    app.go("fixed_k")
    app.press("Fit")
    app.go("compare")
    app.press("Add the baselines")
    table = app.test.dataframe[0].value
    assert table["model"].tolist()[2:] == ["k-modes", "k-means", "hierarchical", "DBSCAN", "self-organising map"]
    assert table["BIC"].notna().tolist() == [True, *[False] * 6]
    assert "Result 1: other columns or kinds" in app.messages("caption")
    as_if = replace(app.space.dataset, label_column="island", id_column=None)
    assert results_table([app.space.table.results[1]], as_if)["note"][0].endswith("label column, so it is not scored")
    assert table["adjusted Rand"].iloc[:2].min() > 0.9
    app.go("compare", tab="Against labels")
    assert app.test.dataframe[0].value.sum().to_dict() == {"Adelie": 152, "Gentoo": 124, "Chinstrap": 68}
    app.space.select(1)
    app.go("compare", tab="Flows")
    assert len(app.test.get("plotly_chart")) == 1


@pytest.mark.slow
def test_a_new_file_is_scored_and_a_wrong_one_refused(app):
    app.set("selectbox", "Or pick an example", "Old Faithful")
    app.find_k()
    app.go("clusters")
    app.set("text_input", "Name of Class 2", "short")
    app.set("text_input", "Name of Class 1", "short")
    assert "already called" in app.messages("toast")
    app.go("clusters", "Map", "telling rows")
    assert app.test.dataframe[0].value["class"].tolist() == ["Class 1"] * 3 + ["short"] * 3
    app.go("clusters", tab="Take it away")
    app.unfold("Choose the typing tool's questions")
    app.set("slider", "Questions", 2)
    assert len(app.space.table.result.typing_tool().columns) == 2
    app.set("button", "Score a new file", True)
    app.go("data")
    model = app.space.saved_model[1]
    app.upload("waiting;eruptions\n50;1,9\n85;\n")
    assert app.test.dataframe[0].value["class name"].tolist() == ["short", "Class 1"]
    first, second = model.typing_tools_[-1].columns
    short = {"waiting": "waiting\n50\n85\n", "eruptions": "eruptions\n1.9\n4.5\n"}
    app.upload(short[first])
    assert app.test.dataframe[0].value["class name"].tolist() == ["short", "Class 1"]
    assert "typing tool of 1 question" in app.messages("warning")
    app.upload(short[second])
    assert f'lacks the fitted column "{first}"' in app.messages("error")


@pytest.mark.slow
def test_a_project_holds_one_table_and_the_results_on_it(app, monkeypatch):
    offered = {}
    monkeypatch.setattr(widgets, "download", lambda label, content, *_, **__: offered.update({label: content}))
    app.find_k()
    app.go("data")
    app.upload("x\n" + "\n".join(f"{n / 7:.2f}" for n in range(30)))
    content = offered["Save project: this table"]()
    assert (load_project(content).results, load_project(content).selected) == ((), None)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert not any(b"Adelie" in archive.read(name) for name in archive.namelist())

    app.find_k()
    for title in ("Palmer penguins", "table.csv"):
        app.go("data")
        app.press(f"{title} · 1 result")
        app.go("clusters", "Take it away")
        project = load_project(offered["Save project: this table and its result"]())
        assert (project.dataset.title, [result.number for result in project.results]) == (title, [1])


def test_an_old_project_with_two_tables_opens_whole(app):
    content = (FORMAT_1 / "two_tables.mixcore").read_bytes()
    app.test.file_uploader[0].set_value(("old.mixcore", content, "application/zip"))
    app.run()
    numbers = {table.dataset.title: list(table.results) for table in app.space.tables}
    assert numbers == {"second.csv": [1, 2, 4], "it's.csv": [3]}
    for page, number in (("copula_maps", 1), ("latent_space", 2), ("find_k", 4)):
        app.space.select(number)
        app.go(page)
        assert app.space.table.result_of(page).number == number
        assert (app.verdict if page == "find_k" else app.messages("subheader")).startswith(f"Result {number}")
    app.go("data")
    app.press("it's.csv · 1 result")
    app.go("clusters")
    assert [box.value for box in app.test.text_input if box.label.startswith("Name of Class")] == ["Class 1", "rest"]


def test_a_damaged_project_keeps_the_table_and_the_results(app):
    app.find_k()
    app.go("data")
    app.test.file_uploader[0].set_value(("old.mixcore", b"PK\x03\x04 cut short", "application/zip"))
    app.run()
    assert "could not be opened" in app.messages("error")
    assert (app.space.dataset.title, list(app.space.table.results)) == ("Palmer penguins", [1])


@pytest.mark.slow
@pytest.mark.parametrize(("page", "sizes"), [("fixed_k", (2, 3)), ("find_k", None)])
def test_the_snippet_repeats_a_chosen_cell_or_rung(app, page, sizes, tmp_path, monkeypatch):
    app.go(page)
    if sizes:
        app.set("slider", "K from", sizes)
        app.press("Run the sweep")
        app.press("Make it the result")
    else:
        app.press("Find K")
        app.keep(2)
    app.go("clusters", tab="Take it away")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Palmer penguins.csv").write_bytes(app.space.dataset.file.content)
    exec(app.test.code[0].value, variables := {})
    assert variables["model"].log_likelihood_ == app.space.table.result.model.log_likelihood_


@pytest.mark.slow
def test_the_playground_fits_apart_from_the_visitors_results_and_can_hand_over_its_table(app):
    app.test.query_params = {"k": "2", "rows": "200", "missing": "10", "outliers": "2", "discrete": "3", "model": "em"}
    app.go("lab")
    app.set("button", "Fit", True)
    if attempt := app.space.lab.runner.attempt:
        attempt.job.wait(60)
    app.run()
    assert "The fit has **K = 2**, and the truth is 2" in app.messages("markdown")
    assert (app.space.table.results, app.space.dataset.title) == ({}, "Palmer penguins")
    app.press("Use on the other pages")
    app.find_k()
    assert app.space.table.results[1].dataset.table.shape == (200, 6)


@pytest.mark.slow
def test_the_benchmark_runs_in_the_page(app):
    app.test.query_params = {"view": "benchmarks"}
    app.go("lab")
    app.set("number_input", "Repetitions", 3)
    app.set("multiselect", "Rows", [100, 200])
    app.press("Run the benchmark")
    assert (len(app.test.dataframe[0].value), len(app.test.get("plotly_chart"))) == (8, 4)


@pytest.mark.slow
def test_one_click_makes_a_shortlisted_grouping_the_result_and_other_pages_start_from_it(app):
    app.find_k()
    assert "3 groups, on" in app.verdict
    second = app.space.table.result.model.shortlist_[1]
    app.keep(second.n_components_)
    assert f"{second.n_components_} classes, as asked" in app.verdict
    app.go("fixed_k")
    assert app.test.session_state[f"emmd n_components {app.space.dataset.key}"] == second.n_components_ != 3


@pytest.mark.slow
def test_a_columns_margin_can_be_changed_and_the_papers_method_switched_on(app):
    app.find_k()
    app.tab = "how find k works", True
    app.run()
    app.set("selectbox", "Change a column", "body_mass_g")
    app.set("selectbox", "Model it as", "asinh")
    app.press("Fit again")
    assert app.space.table.result.model.margins_.loc["body_mass_g", ["margin", "reason"]].tolist() == [
        "asinh",
        "You chose it.",
    ]
    app.set("toggle", "DEM-MD as published", True)
    app.press("Find K")
    assert app.space.table.result.model.get_params()["margins"] is None
    (reloaded := App(app.space)).go("find_k")
    assert reloaded.widget("toggle", "DEM-MD as published").value
    assert "The competition alone stopped" in app.verdict


@pytest.mark.slow
def test_compare_gives_criteria_only_to_fits_at_a_maximum(app):
    app.find_k()
    app.go("latent_space")
    app.test.button_group(key=f"is held latent_space {app.space.table.result.key}").set_value(False)
    app.run()
    app.set("toggle", "The MDGMM as published", True)
    app.set("selectbox", "K", 3)
    app.press("Fit")
    app.go("compare")
    assert app.test.dataframe[0].value["BIC"].isna().tolist() == [True, False]


def test_compare_does_not_rank_a_class_that_rests_on_one_value(app):
    values = np.random.default_rng(0).normal(size=(200, 2)).clip([-0.3, -9])
    app.upload(pd.DataFrame(values, columns=["a", "b"]).to_csv(index=False))
    app.go("fixed_k")
    app.press("Fit")
    result = app.space.table.result
    assert "a class has collapsed" in results_table([result], result.dataset)["note"][0]


def test_a_customer_table_becomes_a_finding(app):
    app.upload(customers(500).to_csv(index=False))
    app.set_role("profile", "age", "churned")
    app.find_k()
    app.go("clusters")
    app.set("button", "Use the suggested names", True)
    assert "High average basket" in " ".join(app.space.table.result.class_names)
    app.go("data")
    app.set_role("profile", "customer_id")
    assert '"customer_id" has 500 different texts' in app.messages("error")
    app.go("clusters", "Who is in them?")
    assert len(app.test.dataframe) == 2  # no odds, since a profile column is an outcome until the user says otherwise
    app.set("multiselect", "Predictors", ["age", "churned"])
    app.set("selectbox", "Level of churned", "no")
    app.set("selectbox", "Reference class", 2)
    tests, pairs, odds = (table.value for table in app.test.dataframe)
    assert (pairs.shape, odds.columns[0]) == ((6, 2), f"odds against {app.space.table.result.class_names[2]}")
    assert tests.iloc[:, -1].tolist() == ["< 0.001"] * 2
    assert odds.iloc[:, 0].tolist() == ["age: 10 more", "churned: no against yes"]
    app.go("clusters", "Would it pass review?")
    assert "4 ◀" in app.test.dataframe[0].value["K"].tolist()
    assert "BCH" in app.messages("code")
    app.go("clusters", "Columns", "intervals fold")
    app.set("number_input", "Replicates", 40)
    app.press("Compute 95% intervals")
    assert "40 replicates" in app.messages("caption")


@pytest.mark.slow
def test_a_review_adds_other_k_and_leads_to_the_model_that_allows_the_dependence(app):
    app.set("selectbox", "Or pick an example", "Simulated: dependent columns")
    app.go("fixed_k")
    app.set("number_input", "K", 2)
    app.press("Fit")
    app.go("clusters", "Would it pass review?")
    assert app.test.dataframe[0].value["K"].tolist() == ["1", "2 ◀", "3", "4", "5", "6"]
    app.set("slider", "K from and to", (1, 4))
    app.press("Fit these K")
    assert app.test.dataframe[0].value["K"].tolist() == ["1", "2 ◀", "3", "4"]
    app.press("Fit a copula")
    model = app.space.table.result_of("copula_maps").model
    assert (type(model), model.n_components_) == (mixcore.CopulaMixture, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "phase"),
    [
        (mixcore.AutoMixture(), "weighing"),
        (mixcore.DEMMD("student"), "ladder"),
        (mixcore.EMMD(3, outliers="noise"), "em"),
        (mixcore.CopulaMixture(3, margins="auto"), "sampling"),
        (mixcore.MDGMM(3), "training"),
    ],
)
def test_stop_keeps_a_model_that_every_page_can_show(app, monkeypatch, estimator, phase):
    monkeypatch.setattr("mixcore.base.progress.HEARTBEAT_SECONDS", 0)  # or a quick fit reports no trial runs
    app.interrupt(monkeypatch, type(estimator), lambda snapshot: snapshot.phase == phase, app.space.runner.stop_fit)
    app.space.fit(page := spec_of(estimator).page, estimator)
    app.space.runner.attempt.job.wait(120)
    app.go(page)
    result = app.space.table.result
    assert (result.title.endswith("unfinished"), result.model.converged_) == (True, False)
    assert "stopped before" in app.messages("warning")
    assert adjusted_rand_score(result.dataset.table["species"], result.model.labels_) > 0.5
    app.go("clusters", "Would it pass review?")
    app.go("compare")
    assert mixcore.load(model_bytes(result.model)).solution_.is_unfinished


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "button"),
    [
        (mixcore.EMMD(2), "Leave out twin"),
        (mixcore.EMMD(2), "Adapt to each column"),
        (mixcore.EMMD(4, max_iter=1, init="random"), "Allow more iterations"),
        (mixcore.DEMMD(max_components=2), "Try up to K = 4"),
        (mixcore.CopulaMixture(burn_in=2, n_draws=20, margins=None), "Run the chains for longer"),
    ],
)
def test_a_warnings_button_applies_its_remedy(app, estimator, button):
    table = customers(150).iloc[:, 1:4].assign(**{"twin": lambda own: own["orders"]} if "twin" in button else {})
    app.upload(table.to_csv(index=False))
    app.space.use(replace(app.space.dataset, chosen_kinds={"orders": "count", "twin": "count"}))
    app.space.fit(spec_of(estimator).page, estimator)
    app.space.runner.attempt.job.wait(120)
    app.go("clusters")
    before = app.space.table.result
    app.press(button)
    mended = next(own for own in before.model.warnings_ if getattr(remedy_for(own, before), "label", "") == button)
    after = app.space.table.result.model
    assert app.space.table.result.number == 2
    assert mended not in after.warnings_ or after.log_likelihood_ > before.model.log_likelihood_ + 1


def test_remedies_suit_the_model_and_read_no_advice_into_a_columns_name(app, monkeypatch):
    monkeypatch.setattr("pages.ui.remedies.workspace", lambda: app.space)
    app.upload(customers(60).iloc[:, 1:4].set_axis(["Flower k.", "b", "c"], axis=1).to_csv(index=False))
    data = app.space.dataset
    result = Result.numbered(1, "fixed_k", "", data, mixcore.EMMD(2, kinds=data.kinds).fit(data.table))
    assert remedy_for('Column "Flower k." has very rare levels', result).settings == {}
    assert remedy_for("EM had not converged. Raise max_iter.", result).settings["max_iter"] > result.model.n_iter_


@pytest.mark.slow
def test_a_tie_is_told_undone_and_sought_again(app):
    app.upload(tied_table("dummies", 1, 0)[0].to_csv(index=False))
    assert 'fitted as one column, "region"' in app.messages("markdown").replace("\u2060", "")
    app.find_k()
    assert (app.space.table.result.model.n_components_, len(app.space.table.result.model.ties_)) == (1, 1)
    assert b"fitted as one column" in html_report(app.space.table.result)
    app.go("data")
    app.set("button", "Fit as given", True)
    assert app.space.table.is_stale(app.space.table.results[1])
    app.find_k()
    assert app.space.table.result.model.ties_.empty
    app.go("data")
    app.set("button", "Look for redundant columns again", True)
    assert not app.space.table.is_stale(app.space.table.results[1])


def test_a_skip_that_is_in_doubt_is_applied_by_its_button_and_undo_asks_again(app):
    def shown():
        return "Were those questions skipped" in app.messages("info"), len(app.space.dataset.schema.redundancies)

    table = tied_table("skipped with zeros", 1, 0)[0]
    table.loc[table.index[table["car"] == "No"][:3], "use 0"] = 1
    app.upload(table.to_csv(index=False))
    assert shown() == (True, 0)
    app.press("They were skipped")
    assert shown() == (False, 1)
    assert app.space.dataset.configured(mixcore.EMMD(1)).filter_questions == ("car",)
    app.press("Undo")
    assert shown() == (True, 0)


@pytest.mark.slow
def test_a_direct_effect_is_removed_and_added_beside_the_residuals(app):
    def pairs():
        return [set(pair) for pair in app.space.table.result.model.direct_effects_]

    app.upload(tied_table("questions that nearly agree", 3, 0)[0].to_csv(index=False))
    app.go("fixed_k")
    app.set("checkbox", "Adapt", True)
    app.press("Fit")
    app.go("clusters", "Would it pass review?")
    assert pairs() == [{"married", "partner"}]
    app.press("Remove, and fit again")
    assert {"married", "partner"} not in pairs()
    app.press("Add, and fit again")
    assert pairs() == [{"married", "partner"}]
    app.go("data")
    app.upload(tied_table("nothing tied", 3, 0)[0].to_csv(index=False))
    app.find_k()
    assert app.space.table.result.model.direct_effects is None


@pytest.mark.slow
def test_the_effective_sample_size_is_shown(app):
    app.upload(customers(100).iloc[:, 1:4].assign(w=[1, 3] * 50).to_csv(index=False))
    app.set_role("weight", "w")
    assert "as much evidence as 80 unweighted" in app.messages("caption")
    app.find_k()
    assert "effective sample size of 80" in app.messages("caption")
    assert app.space.table.result.model.solution_.criteria.n_rows == pytest.approx(80)


@pytest.mark.slow
def test_copula_maps_name_the_level_that_a_column_rises_towards(app):
    rng = np.random.default_rng(0)
    liking = rng.normal(size=200)
    cancelled = np.where(liking + rng.normal(size=200) > 0, "Stayed", "Cancelled")
    app.upload(pd.DataFrame({"liking": liking, "Cancelled": cancelled}).to_csv(index=False))
    app.go("copula_maps", "All classes")
    app.set("selectbox", "K", 1)
    app.press("Fit")
    assert "Cancelled = Stayed" in app.test.get("plotly_chart")[0].proto.spec
    app.go("copula_maps", "Mixing")
    line = app.test.dataframe[0].value.query("parameter == 'correlation'").iloc[0]
    assert {line["column"], line["detail"]} == {"liking", "Cancelled = Stayed"}
    assert line["value"] > 0.4
